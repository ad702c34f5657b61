"""Read the small tables: gene and sample lists, sample maps, instruments, pairs, groups and association results.

Throughout, `genes` is a table with the columns gene_id and label. It may have alias and measured too.
"""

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
from placid_mr.io.tables.cells import commonest_spellings, is_level, is_missing, text
from placid_mr.io.tables.codes import PLINK_MISSING
from placid_mr.io.tables.orientation import best_sample_column
from placid_mr.io.tables.tables import Table, read_named_table

# The two columns of a table of gene pairs go by these names.
PAIR_NAMES = ("source", "target", "gene1", "gene2", "genea", "geneb", "regulator", "from", "to", "geneid1", "geneid2")
# Those of a table of directed edges go by these, as in CollecTRI, DoRothEA and OmniPath.
_SOURCE_NAMES = names.spellings("sourcegenesymbol source regulator tf transcriptionfactor factor from")
_TARGET_NAMES = names.spellings("targetgenesymbol target targetgene to")
# The two columns of a sample map go by these.
_GENOTYPE_ID_NAMES = ("genotypeid", "genotype", "genotypes", "geno", "dna", "dnaid", "iid")
_EXPRESSION_ID_NAMES = ("expressionid", "expression", "expr", "rna", "rnaid", "rnaseq")
_OTHER_P_VALUE_NAMES = ("pvalue", "pval", "pvalnominal")


@dataclass(frozen=True)
class Listing:
    """A small table, as columns of text."""

    where: str  # the name of the source in messages
    header: list[str]  # every name is empty if the table has no header
    columns: list[list[str]]

    @classmethod
    def read(
        cls, source: Any, *, what: str, known: names.Names, fewest_columns: int, expected: str, journal: Journal
    ) -> "Listing":
        """Read a table, without any column of row numbers that it can spare. `expected` words its contents."""
        table = read_named_table(source, what, known, journal)
        if table.width < fewest_columns:
            raise InputError(f"{table.where} has {counted(table.width, 'column')}. Expected {expected}.")
        rows = [cells for _, cells in table.rows]
        first_column = 1 if table.has_row_numbers and table.width > fewest_columns else 0
        header = table.header or [""] * table.width
        columns = []
        for column in range(first_column, table.width):
            columns.append([text(cells[column]) for cells in rows])
        return cls(where=table.where, header=header[first_column:], columns=columns)

    @property
    def has_header(self) -> bool:
        return any(self.header)


def _report_unmatched(
    ids: Sequence[str], indexes: NDArray, *, where: str, kind: str, sought_in: str, journal: Journal
) -> None:
    """Note the IDs whose index is −1, or refuse the list if that is all of them."""
    absent = list(dict.fromkeys(name for name, index in zip(ids, indexes, strict=True) if index < 0))
    if not absent:
        return
    if (indexes < 0).all():
        raise InputError(
            f"{where}: none of its {kind}s ({some(absent, most=3)}) is in {sought_in}. Use the IDs of {sought_in}."
        )
    journal.note(f"{where}: {counted(len(absent), kind)} not in {sought_in} ({some(absent)}).")


def gene_indexes(ids: list[str], genes: pd.DataFrame, where: str = "", journal: Journal | None = None) -> NDArray:
    """Return the row of `genes` that each ID or symbol means, or −1, with shape (ids,)."""
    labels = genes["label"].astype(object)
    if "measured" in genes:  # A measured gene keeps its symbol, though a copy on a patch has the same.
        labels = labels.where(genes["measured"] | ~labels.isin(labels[genes["measured"]]), "")
    aliases = genes["alias"].tolist() if "alias" in genes else []
    known = genes["gene_id"].tolist()
    return match_genes(ids, known, where=where, journal=journal or Journal(), labels=labels.tolist(), aliases=aliases)


def _reported_gene_indexes(ids: list[str], genes: pd.DataFrame, where: str, journal: Journal) -> NDArray:
    indexes = gene_indexes(ids, genes, where, journal)
    has_unmeasured = "measured" in genes and not genes["measured"].all()
    sought_in = "the expression or --genes" if has_unmeasured else "the expression"
    _report_unmatched(ids, indexes, where=where, kind="gene", sought_in=sought_in, journal=journal)
    return indexes


def _by_genes_named(listing: Listing, genes: pd.DataFrame) -> list[int]:
    """Return the columns, from the one that names the most genes down."""
    matched = [(gene_indexes(ids, genes) >= 0).sum() for ids in listing.columns]
    return sorted(range(len(matched)), key=lambda column: -matched[column])


def _best_gene_columns(listing: Listing, genes: pd.DataFrame, spellings: names.Names, count: int) -> list[list[str]]:
    """Return `count` columns that have these names or, if there are too few, the columns that name the most genes."""
    best = names.find_columns(listing.header, spellings)
    if len(best) < count:
        best = _by_genes_named(listing, genes)
    return [listing.columns[column] for column in best[:count]]


def gene_names(source: Any, what: str, genes: pd.DataFrame, journal: Journal) -> tuple[str, list[str]]:
    """Return the name of a list of genes in messages, and the names in it. `what` is the option that gave it."""
    listing = Listing.read(source, what=what, known=names.GENE, fewest_columns=1, expected="gene IDs", journal=journal)
    [ids] = _best_gene_columns(listing, genes, spellings=names.GENE, count=1)
    if len(ids) == 1 and not listing.has_header:  # The genes are all on one line.
        ids = [column[0] for column in listing.columns]
    return listing.where, ids


def read_selection(source: Any, genes: pd.DataFrame, journal: Journal) -> NDArray:
    """Return the rows of `genes` that --select lists, sorted, with shape (selected,)."""
    where, ids = gene_names(source, "select", genes, journal)
    indexes = _reported_gene_indexes(ids, genes, where, journal)
    selected = np.unique(indexes[indexes >= 0])
    if "measured" in genes and not genes["measured"].iloc[selected].any():
        raise InputError(f"{where}: none of its genes ({some(ids, most=3)}) was measured. List some targets too.")
    return selected


def directed_pair_names(
    source: Any, what: str, genes: pd.DataFrame, journal: Journal
) -> tuple[str, list[str], list[str]]:
    """Return the name of a table of directed pairs in messages, and the names of its sources and of its targets.

    Where no header says which is which, they are the two columns that name the most genes, with the source first.
    """
    listing = Listing.read(
        source,
        what=what,
        known=_SOURCE_NAMES + _TARGET_NAMES,
        fewest_columns=2,
        expected="a source and a target on each line",
        journal=journal,
    )
    source_column = names.find_column(listing.header, _SOURCE_NAMES)
    target_column = names.find_column(listing.header, _TARGET_NAMES)
    if source_column is None or target_column is None:
        first, second = sorted(_by_genes_named(listing, genes)[:2])
        is_reversed = target_column == first or source_column == second
        source_column, target_column = (second, first) if is_reversed else (first, second)
        journal.note(f"{listing.where}: sources in column {source_column + 1}, targets in column {target_column + 1}.")
    return listing.where, listing.columns[source_column], listing.columns[target_column]


def read_gene_pairs(source: Any, genes: pd.DataFrame, journal: Journal) -> NDArray:
    """Return the pairs that --exclude-pairs lists, as rows of `genes`, with shape (pairs, 2)."""
    listing = Listing.read(
        source,
        what="exclude_pairs",
        known=PAIR_NAMES,
        fewest_columns=2,
        expected="two gene IDs a line",
        journal=journal,
    )
    first_ids, second_ids = _best_gene_columns(listing, genes, spellings=PAIR_NAMES, count=2)
    indexes = _reported_gene_indexes(first_ids + second_ids, genes, listing.where, journal)
    listed = indexes.reshape(2, -1).T
    pairs = listed[(listed >= 0).all(axis=1)]

    message = f"{listing.where}: {len(pairs):,} of {counted(len(listed), 'pair')} join two known genes."
    if len(pairs):
        journal.note(message)
    else:
        journal.warn(message)
    return pairs


def instrument_rows(source: Any, journal: Journal) -> tuple[str, list[tuple[str, str]]]:
    """Return the name of the --instruments table in messages, and the gene ID and variant ID of each of its rows."""
    table = read_named_table(source, "instruments", names.GENE + names.VARIANT, journal)
    gene_names = tuple(name for name in names.GENE if name != "id")  # A column called ID holds the variants.
    gene_column, variant_column = table.require(gene_id=gene_names, variant_id=names.VARIANT)
    rows = [(text(cells[gene_column]), text(cells[variant_column])) for _, cells in table.rows]
    return table.where, rows


def read_instruments(source: Any, genes: pd.DataFrame, journal: Journal) -> pd.DataFrame:
    """Return the distinct instruments of known genes, in the columns gene (a row of `genes`) and variant_id."""
    where, rows = instrument_rows(source, journal)
    gene_ids = [gene_id for gene_id, _ in rows]
    variant_ids = [variant_id for _, variant_id in rows]
    indexes = _reported_gene_indexes(gene_ids, genes, where, journal)
    listed = pd.DataFrame({"gene": indexes, "variant_id": variant_ids})
    return listed[listed["gene"] >= 0].drop_duplicates(ignore_index=True)


def _listed_samples(
    listing: Listing, samples: Samples, journal: Journal, *, may_lead_with_fid: bool
) -> tuple[set[int], NDArray]:
    """Return the columns that identify samples, and each row's index into `samples`, or −1, with shape (rows,).

    With `may_lead_with_fid`, a table that has no header is taken to start with PLINK's FID and IID.
    """
    header = ["FID", "IID"] if may_lead_with_fid and not listing.has_header else listing.header
    best = best_sample_column(header, listing.columns[: len(header)], samples)
    indexes = samples.match(best.ids, listing.where, journal)
    _report_unmatched(best.ids, indexes, where=listing.where, kind="sample", sought_in="the genotypes", journal=journal)
    id_columns = {best.index, *names.find_columns(header, names.ANY_SAMPLE_ID)}
    return id_columns, indexes


def read_keep(source: Any, samples: Samples, journal: Journal) -> NDArray:
    """Return the indexes of the samples that --keep lists, sorted, with shape (kept,)."""
    listing = Listing.read(
        source, what="keep", known=names.ANY_SAMPLE_ID, fewest_columns=1, expected="sample IDs", journal=journal
    )
    _, indexes = _listed_samples(listing, samples, journal, may_lead_with_fid=len(listing.columns) > 1)
    return np.unique(indexes[indexes >= 0])


def read_groups(source: Any, samples: Samples, journal: Journal) -> dict[int, str]:
    """Map the index of each genotyped sample that has a group to the group's name."""
    listing = Listing.read(
        source,
        what="groups",
        known=names.ANY_SAMPLE_ID + names.PLAINLY_GROUP,
        fewest_columns=2,
        expected="a sample ID and a group on each line",
        journal=journal,
    )
    id_columns, indexes = _listed_samples(listing, samples, journal, may_lead_with_fid=len(listing.columns) > 2)
    cells = listing.columns[_group_column(listing, id_columns)]
    spellings = commonest_spellings(cells, listing.where, journal)

    groups: dict[int, str] = {}
    for index, cell in zip(indexes.tolist(), cells, strict=True):
        group = spellings[cell]
        if index < 0 or not is_level(group) or group == str(PLINK_MISSING):
            continue
        if index in groups and groups[index] != group:
            raise InputError(f"{listing.where} puts sample {samples.ids[index]} in two groups. Keep one.")
        groups[index] = group
    return groups


def _group_column(listing: Listing, id_columns: set[int]) -> int:
    named = names.find_column(listing.header, names.GROUP)
    if named is not None:
        return named
    others = [column for column in range(len(listing.columns)) if column not in id_columns]
    if len(others) != 1:
        raise InputError(f"{listing.where} has {counted(len(others), 'column')} beside the IDs. Name one group.")
    return others[0]


def read_sample_map(source: Any, journal: Journal, ids: str = "an expression ID and a genotype ID") -> Listing:
    """Read a --sample-map. Which column is which is left to `with_aliases`, as that needs the genotypes."""
    return Listing.read(
        source,
        what="sample_map",
        known=names.ANY_SAMPLE_ID + _GENOTYPE_ID_NAMES + _EXPRESSION_ID_NAMES,
        fewest_columns=2,
        expected=f"{ids} on each line",
        journal=journal,
    )


def with_aliases(samples: Samples, maps: Sequence[Listing], journal: Journal) -> Samples:
    """Return the samples with the other names that the sample maps give them."""
    aliases: dict[str, str] = {}
    for listing in maps:
        expression_column, genotype_column = _sample_map_columns(listing, samples)
        journal.note(
            f"{listing.where}: expression IDs in column {expression_column + 1}, "
            f"genotype IDs in column {genotype_column + 1}."
        )
        rows = zip(listing.columns[expression_column], listing.columns[genotype_column], strict=True)
        for alias, genotype_id in rows:
            if is_missing(alias):
                continue
            if alias in aliases and aliases[alias] != genotype_id:
                raise InputError(f"{listing.where} maps {alias} to both {aliases[alias]} and {genotype_id}. Keep one.")
            aliases[alias] = genotype_id
    return replace(samples, aliases=aliases)


def _sample_map_columns(listing: Listing, samples: Samples) -> tuple[int, int]:
    """Return the column of expression IDs and that of genotype IDs.

    The header decides. Where it does not, the number of genotyped samples that each column finds does.
    """
    matched = [int((samples.match(ids) >= 0).sum()) for ids in listing.columns]
    if not any(matched):
        raise samples.none_in_common(listing.where, *listing.columns[:3])
    columns = range(len(listing.columns))
    family_columns = names.find_columns(listing.header, names.FAMILY)
    expression_column = names.find_column(listing.header, _EXPRESSION_ID_NAMES)
    genotype_column = names.find_column(listing.header, _GENOTYPE_ID_NAMES)

    if genotype_column is None or not matched[genotype_column]:
        most_matched = max(matched)
        eligible = [column for column in columns if column not in family_columns and column != expression_column]
        likely = [column for column in eligible if 2 * matched[column] >= most_matched]
        # Where several columns find about as many samples, the genotype IDs are the last.
        genotype_column = likely[-1] if likely else matched.index(most_matched)

    if expression_column is None or expression_column == genotype_column:
        others = [column for column in columns if column != genotype_column]
        eligible = [column for column in others if column not in family_columns] or others
        expression_column = min(eligible, key=lambda column: matched[column])
    return expression_column, genotype_column


def read_associations(source: Any, id_field: str, p_field: str, journal: Journal) -> pd.DataFrame:
    """Return association results, in the columns variant_id and p_value.

    The fields name the columns to read. For the default fields, SNP and P, other common names are taken too.
    """
    id_names: names.Names = (names.key(id_field),)
    if id_field == "SNP":
        id_names += names.VARIANT
    p_names: names.Names = (names.key(p_field),)
    if p_field == "P":
        p_names += _OTHER_P_VALUE_NAMES

    table = read_named_table(source, "association", id_names + p_names, journal)
    [variant_column] = table.require(**{id_field: id_names})
    [p_column] = table.require(**{p_field: p_names})
    results = _association_rows(table, variant_column, p_column)

    # PLINK writes a row for each covariate too, and marks the variant's own row as ADD.
    additive_rows = results["additive"].sum()
    if 0 < additive_rows < len(results):
        skipped = counted(len(results) - additive_rows, "row")
        journal.note(f"{table.where}: {skipped} skipped, as their TEST is not ADD.")
        results = results[results["additive"]]
    return results.drop(columns="additive")


def _association_rows(table: Table, variant_column: int, p_column: int) -> pd.DataFrame:
    """Return every row, in the columns variant_id, p_value (NaN if it is missing) and additive."""
    test_column = table.column(("test",))
    rows = []
    for line, cells in table.rows:
        cell = cells[p_column]
        p_value = table.numbers.number(cell) if table.numbers.is_number(cell) else None
        if p_value is None or p_value < 0 or p_value > 1:
            raise table.bad_cell(line, p_column, cell, wanted="a p-value")
        is_additive = test_column is not None and text(cells[test_column]) == "ADD"
        rows.append((text(cells[variant_column]), p_value, is_additive))
    return pd.DataFrame(rows, columns=["variant_id", "p_value", "additive"]).astype({"p_value": float})
