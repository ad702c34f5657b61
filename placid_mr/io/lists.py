"""The small tables: gene and sample lists, ID maps, instruments, pairs, groups and association results."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from placid_mr.errors import InputError, counted, some
from placid_mr.io import names
from placid_mr.io.cells import is_missing, text
from placid_mr.io.ids import Samples, match_genes
from placid_mr.io.matrices import row_samples
from placid_mr.io.tables import Table, read_named_table
from placid_mr.journal import Journal

_MAP_NAMES = (*names.SAMPLE, "expressionid", "genotypeid", "expression", "genotype")
_PAIR_NAMES = ("source", "target", "gene1", "gene2", "genea", "geneb", "regulator", "from", "to", "geneid1", "geneid2")


def _columns(table: Table, least: int, expected: str) -> list[list[str]]:
    if table.width < least:
        raise InputError(f"{table.where} has {counted(table.width, 'column')}. Expected {expected}.")
    rows = [[text(cell) for cell in cells] for _, cells in table.rows]
    return [[cells[column] for cells in rows] for column in range(table.width)]


def _report_unmatched(where: str, ids: Sequence[str], places: NDArray, kind: str, side: str, journal: Journal) -> None:
    absent = list(dict.fromkeys(name for name, place in zip(ids, places, strict=True) if place < 0))
    if len(ids) and not (places >= 0).any():
        raise InputError(f"{where}: none of its {kind}s ({some(absent, 3)}) is in {side}. Use the IDs of {side}.")
    if absent:
        journal.note(f"{where}: {counted(len(absent), kind)} not in {side} ({some(absent)}).")


def _genes(ids: list[str], genes: pd.DataFrame, where: str, journal: Journal) -> NDArray:
    places = match_genes(ids, genes["gene_id"].tolist(), where, journal, genes["label"].tolist())
    _report_unmatched(where, ids, places, "gene", "the expression", journal)
    return places


def read_selection(source: Any, genes: pd.DataFrame, journal: Journal) -> NDArray:
    table = read_named_table(source, "select", names.GENE, journal)
    places = _genes(_columns(table, 1, "gene IDs")[table.column(names.GENE) or 0], genes, table.where, journal)
    return np.unique(places[places >= 0])


def read_gene_pairs(source: Any, genes: pd.DataFrame, journal: Journal) -> NDArray:
    """(pairs, 2) rows of `genes`."""
    table = read_named_table(source, "exclude_pairs", _PAIR_NAMES, journal)
    columns = _columns(table, 2, "two gene IDs a line")
    named = sorted(names.find_columns(table.header or [], _PAIR_NAMES))
    first, second = named if len(named) == 2 else (0, 1)
    pairs = _genes(columns[first] + columns[second], genes, table.where, journal).reshape(2, -1).T
    return pairs[(pairs >= 0).all(axis=1)]


def read_instruments(source: Any, genes: pd.DataFrame, journal: Journal) -> pd.DataFrame:
    """gene (a row of `genes`) and variant_id."""
    table = read_named_table(source, "instruments", names.GENE + names.VARIANT, journal)
    gene, variant = table.require(gene_id=tuple(n for n in names.GENE if n != "id"), variant_id=names.VARIANT)
    columns = _columns(table, 2, "gene_id and variant_id")
    listed = pd.DataFrame({"gene": _genes(columns[gene], genes, table.where, journal), "variant_id": columns[variant]})
    return listed[listed["gene"] >= 0].drop_duplicates(ignore_index=True)


def _listed_samples(table: Table, columns: list[list[str]], samples: Samples, journal: Journal) -> NDArray:
    """From one column of IDs, or from PLINK's FID and IID."""
    header = table.header or (["FID", "IID"] if len(columns) > 1 else [""])
    ids, found = row_samples(header[: len(columns)], columns[: len(header)], samples)
    if not found:
        ids = columns[0]
    places = samples.match(ids, table.where, journal)
    _report_unmatched(table.where, ids, places, "sample", "the genotypes", journal)
    return places


def read_keep(source: Any, samples: Samples, journal: Journal) -> NDArray:
    table = read_named_table(source, "keep", names.SAMPLE + names.FAMILY, journal)
    places = _listed_samples(table, _columns(table, 1, "sample IDs"), samples, journal)
    return np.unique(places[places >= 0])


def read_groups(source: Any, samples: Samples, journal: Journal) -> dict[int, str]:
    """Genotyped sample → its group."""
    table = read_named_table(source, "groups", names.SAMPLE + names.FAMILY + names.GROUP[:2], journal)
    columns = _columns(table, 2, "a sample ID and a group on each line")
    group = table.column(names.GROUP) or table.width - 1
    groups: dict[int, str] = {}
    places = _listed_samples(table, columns[:group], samples, journal)
    for place, name in zip(places.tolist(), columns[group], strict=True):
        if place >= 0 and not is_missing(name) and groups.setdefault(place, name) != name:
            raise InputError(f"{table.where} puts sample {samples.ids[place]} in two groups. Keep one.")
    return groups


def read_sample_maps(sources: Sequence[Any], journal: Journal) -> list[tuple[str, list[list[str]]]]:
    tables = (read_named_table(source, "sample_map", _MAP_NAMES, journal) for source in sources)
    return [
        (table.where, _columns(table, 2, "an expression ID and a genotype ID on each line")[:2]) for table in tables
    ]


def with_aliases(samples: Samples, maps: list[tuple[str, list[list[str]]]], journal: Journal) -> Samples:
    """Expression ID comes first, unless the genotype IDs are plainly in the first column."""
    aliases: dict[str, str] = {}
    for where, (other, genotyped) in maps:
        in_first, in_second = ((samples.match(column) >= 0).sum() for column in (other, genotyped))
        if not in_first and not in_second:
            raise samples.none_in_common(where, other, genotyped)
        if in_first > 2 * in_second:
            other, genotyped = genotyped, other
            journal.note(f"{where}: the genotype IDs are in the first column.")
        for alias, name in zip(other, genotyped, strict=True):
            if aliases.setdefault(alias, name) != name:
                raise InputError(f"{where} maps {alias} to both {aliases[alias]} and {name}. Keep one.")
    return replace(samples, aliases=aliases)


def read_associations(source: Any, id_field: str, p_field: str, journal: Journal) -> pd.DataFrame:
    """variant_id and p_value. With the default fields, other common names are taken too."""
    id_names = names.VARIANT if id_field == "SNP" else ()
    p_names = ("pvalue", "pval", "pvalnominal") if p_field == "P" else ()
    id_names, p_names = (names.key(id_field), *id_names), (names.key(p_field), *p_names)
    table = read_named_table(source, "association", id_names + p_names, journal)
    variant, p_value = table.require(**{id_field: id_names, p_field: p_names})
    found = []
    for line, cells in table.rows:
        p = table.numbers.number(cells[p_value]) if table.numbers.is_number(cells[p_value]) else -1
        if p < 0 or p > 1:
            raise table.bad_cell(line, p_value, cells[p_value], "a p-value")
        found.append((text(cells[variant]), p))
    return pd.DataFrame(found, columns=["variant_id", "p_value"]).astype({"p_value": float})
