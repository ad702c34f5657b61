"""The small tables: gene and sample lists, ID maps, instruments, pairs, groups and association results."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from placid_mr.core.errors import InputError, counted, some
from placid_mr.core.journal import Journal
from placid_mr.io.ids import Samples, match_genes
from placid_mr.io.tables import names
from placid_mr.io.tables.cells import is_level, is_missing, one_spelling, text
from placid_mr.io.tables.matrices import sample_column
from placid_mr.io.tables.tables import read_named_table

_SAMPLE_NAMES = (*names.SAMPLE, *names.FAMILY, "id")
_GENOTYPE_SIDE = ("genotypeid", "genotype", "genotypes", "geno", "dna", "dnaid", "iid")
_EXPRESSION_SIDE = ("expressionid", "expression", "expr", "rna", "rnaid", "rnaseq")
PAIR_NAMES = ("source", "target", "gene1", "gene2", "genea", "geneb", "regulator", "from", "to", "geneid1", "geneid2")


@dataclass(frozen=True)
class Listing:
    """A small table as columns of text. The header's names are empty if it has none."""

    where: str
    header: list[str]
    columns: list[list[str]]

    @classmethod
    def read(cls, source: Any, what: str, known: names.Names, least: int, expected: str, journal: Journal) -> "Listing":
        table = read_named_table(source, what, known, journal)
        if table.width < least:
            raise InputError(f"{table.where} has {counted(table.width, 'column')}. Expected {expected}.")
        rows = [[text(cell) for cell in cells] for _, cells in table.rows]
        kept = range(table.has_row_numbers and table.width > least, table.width)
        header = table.header or [""] * table.width
        return cls(table.where, [header[c] for c in kept], [[cells[c] for cells in rows] for c in kept])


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


def _best_gene_columns(listing: Listing, named: names.Names, count: int, genes: pd.DataFrame) -> list[list[str]]:
    """The columns with those names; failing that, those that name the most genes."""
    places = names.find_columns(listing.header, named)
    if len(places) < count:
        known, labels = genes["gene_id"].tolist(), genes["label"].tolist()
        found = [(match_genes(column, known, "", Journal(), labels) >= 0).sum() for column in listing.columns]
        places = sorted(range(len(found)), key=lambda place: -found[place])
    return [listing.columns[place] for place in places[:count]]


def read_selection(source: Any, genes: pd.DataFrame, journal: Journal) -> NDArray:
    listing = Listing.read(source, "select", names.GENE, 1, "gene IDs", journal)
    [ids] = _best_gene_columns(listing, names.GENE, 1, genes)
    if len(ids) == 1 and not any(listing.header):  # All on one line.
        ids = [column[0] for column in listing.columns]
    places = _genes(ids, genes, listing.where, journal)
    return np.unique(places[places >= 0])


def read_gene_pairs(source: Any, genes: pd.DataFrame, journal: Journal) -> NDArray:
    """(pairs, 2) rows of `genes`."""
    listing = Listing.read(source, "exclude_pairs", PAIR_NAMES, 2, "two gene IDs a line", journal)
    first, second = _best_gene_columns(listing, PAIR_NAMES, 2, genes)
    pairs = _genes(first + second, genes, listing.where, journal).reshape(2, -1).T
    pairs = pairs[(pairs >= 0).all(axis=1)]
    tell = journal.note if len(pairs) else journal.warn
    tell(f"{listing.where}: {len(pairs):,} of {counted(len(first), 'pair')} join two genes of the expression.")
    return pairs


def instrument_rows(source: Any, journal: Journal) -> tuple[str, list[tuple[str, str]]]:
    """The table's name, and its genes and variants."""
    table = read_named_table(source, "instruments", names.GENE + names.VARIANT, journal)
    gene, variant = table.require(gene_id=tuple(n for n in names.GENE if n != "id"), variant_id=names.VARIANT)
    return table.where, [(text(cells[gene]), text(cells[variant])) for _, cells in table.rows]


def read_instruments(source: Any, genes: pd.DataFrame, journal: Journal) -> pd.DataFrame:
    """gene (a row of `genes`) and variant_id."""
    where, rows = instrument_rows(source, journal)
    places = _genes([name for name, _ in rows], genes, where, journal)
    listed = pd.DataFrame({"gene": places, "variant_id": [name for _, name in rows]})
    return listed[listed["gene"] >= 0].drop_duplicates(ignore_index=True)


def _listed_samples(
    listing: Listing, plink_layout: bool, samples: Samples, journal: Journal
) -> tuple[set[int], NDArray]:
    """The columns that identify samples, and each row's sample. With no header, PLINK's FID and IID may lead."""
    header = ["FID", "IID"] if plink_layout and not any(listing.header) else listing.header
    column, ids, _ = sample_column(header, listing.columns[: len(header)], samples)
    places = samples.match(ids, listing.where, journal)
    _report_unmatched(listing.where, ids, places, "sample", "the genotypes", journal)
    return {column, *names.find_columns(header, _SAMPLE_NAMES)}, places


def read_keep(source: Any, samples: Samples, journal: Journal) -> NDArray:
    listing = Listing.read(source, "keep", _SAMPLE_NAMES, 1, "sample IDs", journal)
    places = _listed_samples(listing, len(listing.columns) > 1, samples, journal)[1]
    return np.unique(places[places >= 0])


def read_groups(source: Any, samples: Samples, journal: Journal) -> dict[int, str]:
    """Genotyped sample → its group."""
    expected = "a sample ID and a group on each line"
    listing = Listing.read(source, "groups", _SAMPLE_NAMES + names.GROUP[:2], 2, expected, journal)
    id_columns, places = _listed_samples(listing, len(listing.columns) > 2, samples, journal)
    others = [column for column in range(len(listing.columns)) if column not in id_columns]
    candidates = names.find_columns(listing.header, names.GROUP)[:1] or others
    if len(candidates) != 1:
        raise InputError(f"{listing.where} has {counted(len(candidates), 'column')} beside the IDs. Name one group.")
    groups: dict[int, str] = {}
    spelling = one_spelling(listing.columns[candidates[0]], listing.where, journal)
    for place, name in zip(places.tolist(), map(spelling.__getitem__, listing.columns[candidates[0]]), strict=True):
        if place >= 0 and is_level(name) and name != "-9" and groups.setdefault(place, name) != name:
            raise InputError(f"{listing.where} puts sample {samples.ids[place]} in two groups. Keep one.")
    return groups


def read_sample_map(source: Any, journal: Journal) -> Listing:
    known = _SAMPLE_NAMES + _GENOTYPE_SIDE + _EXPRESSION_SIDE
    return Listing.read(source, "sample_map", known, 2, "an expression ID and a genotype ID on each line", journal)


def _map_sides(listing: Listing, samples: Samples) -> tuple[int, int]:
    """The expression's column and the genotypes'. A header decides; then which one the genotypes know."""
    found = [int((samples.match(column) >= 0).sum()) for column in listing.columns]
    if not any(found):
        raise samples.none_in_common(listing.where, *listing.columns[:3])
    other, genotyped = (names.find_column(listing.header, side) for side in (_EXPRESSION_SIDE, _GENOTYPE_SIDE))
    places = [place for place, name in enumerate(listing.header) if names.key(name) not in names.FAMILY]
    if genotyped is None or not found[genotyped]:  # Where both columns find about as many, it is the later one.
        likely = [place for place in places if place != other and 2 * found[place] >= max(found)]
        genotyped = max(likely, default=found.index(max(found)))
    if other is None or other == genotyped:
        other = min(
            (place for place in range(len(found)) if place != genotyped), key=lambda p: (p not in places, found[p])
        )
    return other, genotyped


def with_aliases(samples: Samples, maps: Sequence[Listing], journal: Journal) -> Samples:
    aliases: dict[str, str] = {}
    for listing in maps:
        other, genotyped = _map_sides(listing, samples)
        journal.note(f"{listing.where}: expression IDs in column {other + 1}, genotype IDs in column {genotyped + 1}.")
        for alias, name in zip(listing.columns[other], listing.columns[genotyped], strict=True):
            if not is_missing(alias) and aliases.setdefault(alias, name) != name:
                raise InputError(f"{listing.where} maps {alias} to both {aliases[alias]} and {name}. Keep one.")
    return replace(samples, aliases=aliases)


def read_associations(source: Any, id_field: str, p_field: str, journal: Journal) -> pd.DataFrame:
    """variant_id and p_value. With the default fields, other common names are taken too."""
    id_names = (names.key(id_field), *(names.VARIANT if id_field == "SNP" else ()))
    p_names = (names.key(p_field), *(("pvalue", "pval", "pvalnominal") if p_field == "P" else ()))
    table = read_named_table(source, "association", id_names + p_names, journal)
    [variant], [p_value] = table.require(**{id_field: id_names}), table.require(**{p_field: p_names})
    test, found = table.column(("test",)), []
    for line, cells in table.rows:
        p = table.numbers.number(cells[p_value]) if table.numbers.is_number(cells[p_value]) else -1
        if p < 0 or p > 1:
            raise table.bad_cell(line, p_value, cells[p_value], "a p-value")
        found.append((text(cells[variant]), p, test is not None and text(cells[test]) == "ADD"))
    results = pd.DataFrame(found, columns=["variant_id", "p_value", "additive"]).astype({"p_value": float})
    if 0 < (additive := results["additive"].sum()) < len(results):  # PLINK writes a row for each covariate too.
        journal.note(f"{table.where}: {counted(len(results) - additive, 'row')} skipped, as their TEST is not ADD.")
        results = results[results["additive"]]
    return results.drop(columns="additive")
