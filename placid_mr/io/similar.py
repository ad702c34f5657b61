"""Find pairs of genes that resemble each other, from a table that may be huge, or from their symbols."""

import re
from array import array
from dataclasses import dataclass
from itertools import permutations
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from placid_mr.core.errors import InputError, counted, some
from placid_mr.core.journal import Journal
from placid_mr.io.lists import PAIR_NAMES, gene_indexes
from placid_mr.io.tables import names
from placid_mr.io.tables.cells import is_missing, looks_numeric, text
from placid_mr.io.tables.tables import Table, read_named_table

# The human and mouse nomenclature committees name pseudogenes in the style of PIGHP1 and Rpl7-ps2.
_PSEUDOGENE = re.compile(r"(?P<parent>.{3,}?)(P\d+|-PS\d*)")
# In each alternative, the group is the stem that the copies share.
_COPY = re.compile(
    r"([A-Z]{2,}\d+)[A-Z]"  # RPL7A
    r"|([A-Z]{3}\d+)-\d+"  # YRF1-2
    r"|(HLA-D[PQR][AB])\d"  # HLA-DRB5
)
_YEAST_ORF = re.compile(r"Y[A-P][LR]\d{3}[WC]")  # Its last letter is a strand, and does not mark a copy.

_PARTNER_NAME = re.compile(r"(paralog|homolog)\w*gene|^(paralog(ue)?|partner)$")  # BioMart heads its columns so.
_SCORE_NAMES = {"score", "strength", "count"}


@dataclass(frozen=True)
class _Columns:
    """The indexes of the columns that are read from a table of similar genes."""

    gene: int
    partner: int
    score: int | None  # the pair's cross-mappability


def read_similar_pairs(source: Any, genes: pd.DataFrame, journal: Journal) -> NDArray:
    """Return the pairs that --similar-genes lists, as rows of `genes`, with shape (pairs, 2).

    In Saha and Battle's layout, any cross-mappability above zero counts.
    """
    table = read_named_table(source, "similar_genes", (*PAIR_NAMES, "genestableid"), journal)
    if table.width < 2 or not table.head:
        raise InputError(f"{table.where} holds no pairs. Expected two gene IDs a line.")
    columns = _find_columns(table, genes)
    ids, id_pairs = _read_pairs(table, columns)
    columns_read = 2 if columns.score is None else 3
    if table.width > columns_read:
        journal.note(
            f"{table.where}: genes from columns {columns.gene + 1} and {columns.partner + 1}. "
            "Any in other columns are not read."
        )

    gene_of_id = gene_indexes(ids, genes, table.where, journal).astype(np.int32)
    if ids and (gene_of_id < 0).all():
        raise InputError(
            f"{table.where}: none of its genes ({some(ids, most=3)}) is in the expression or --genes, which have "
            f"{some(genes['gene_id'].head(2))}. Use the same kind of gene ID."
        )
    listed = gene_of_id[id_pairs]
    pairs = listed[(listed >= 0).all(axis=1)]

    message = (
        f"{table.where}: {len(pairs):,} of {counted(len(listed), 'pair')} join genes of the expression or --genes."
    )
    if len(pairs):
        journal.note(message)
    else:
        journal.warn(message)
    return pairs


def _find_columns(table: Table, genes: pd.DataFrame) -> _Columns:
    """Choose, from the first rows, two columns of genes that are not the ID and the symbol of the same gene."""
    keys = [names.key(name) for name in table.header or [""] * table.width]
    indexes_by_column = []  # Each holds rows of `genes`, or −1, and has shape (first rows,).
    has_genes = []
    is_numeric = []
    for column in range(table.width):
        cells = [text(row[column]) for _, row in table.head]
        indexes = gene_indexes(cells, genes)
        indexes_by_column.append(indexes)
        has_genes.append(bool((indexes >= 0).any()))
        is_numeric.append(not has_genes[column] and any(looks_numeric(cell) for cell in cells))

    first_usable = 1 if table.has_row_numbers and table.width > 2 else 0
    # The gene is in the first column that has any, but the last column is left for its partner.
    gene = next((column for column in range(first_usable, table.width - 1) if has_genes[column]), first_usable)

    def preference(column: int) -> tuple[bool, ...]:
        is_named_partner = _PARTNER_NAME.search(keys[column]) is not None
        repeats_gene = _names_same_genes(indexes_by_column[column], indexes_by_column[gene])
        return not is_numeric[column], is_named_partner, not repeats_gene, has_genes[column]

    partner = max((column for column in range(first_usable, table.width) if column != gene), key=preference)
    return _Columns(gene=gene, partner=partner, score=_score_column(table, keys, is_numeric))


def _names_same_genes(indexes: NDArray, other_indexes: NDArray) -> bool:
    """Return whether over half of the genes that one column names stand in the same row of another."""
    is_known = indexes >= 0
    return bool(is_known.any() and np.mean(indexes[is_known] == other_indexes[is_known]) > 0.5)


def _score_column(table: Table, keys: list[str], is_numeric: list[bool]) -> int | None:
    """Return the numeric column that is named for cross-mappability or, failing that, the last of three if it fits."""
    for column, key in enumerate(keys):
        if "crossmap" in key and is_numeric[column]:
            return column
    last = table.width - 1
    if table.width == 3 and is_numeric[last] and (table.header is None or keys[last] in _SCORE_NAMES):
        return last
    return None


def _read_pairs(table: Table, columns: _Columns) -> tuple[list[str], NDArray]:
    """Return the distinct gene IDs, and the pairs as indexes into those, with shape (pairs, 2)."""
    index_of_id: dict[str, int] = {}
    flat_pairs = array("i")
    for line, cells in table.rows:
        if columns.score is not None:
            try:
                score = table.numbers.number(cells[columns.score])
            except ValueError:
                raise table.bad_cell(line, columns.score, cells[columns.score], wanted="a number") from None
            if score == 0:
                continue
        if is_missing(cells[columns.partner]):
            continue

        gene_index = index_of_id.setdefault(text(cells[columns.gene]).strip(), len(index_of_id))
        # One cell may list several partners, with commas or semicolons between.
        for partner in text(cells[columns.partner]).replace(";", ",").split(","):
            flat_pairs.append(gene_index)
            flat_pairs.append(index_of_id.setdefault(partner.strip(), len(index_of_id)))
    return list(index_of_id), np.frombuffer(flat_pairs, np.intc).reshape(-1, 2)


def pairs_by_symbol(symbols: list[str]) -> NDArray:
    """Return the pairs whose symbols resemble each other, as indexes, in both orders and with shape (pairs, 2).

    These are a gene and its pseudogenes, and copies that differ by a last letter or number.
    """
    symbols = [symbol.upper() for symbol in symbols]
    index_of_symbol = {symbol: index for index, symbol in enumerate(symbols)}
    families: dict[tuple[str, str], list[int]] = {}  # The key is the kind of family, and its parent or stem.
    for index, symbol in enumerate(symbols):
        pseudogene = _PSEUDOGENE.fullmatch(symbol)
        if pseudogene and pseudogene["parent"] in index_of_symbol:
            parent = pseudogene["parent"]
            family = families.setdefault(("pseudogenes", parent), [index_of_symbol[parent]])
            family.append(index)
            continue
        copy = _COPY.fullmatch(symbol)
        if copy and not _YEAST_ORF.fullmatch(symbol):
            stem = next(group for group in copy.groups() if group)
            families.setdefault(("copies", stem), []).append(index)

    pairs: list[tuple[int, ...]] = []
    for family in families.values():
        pairs.extend(permutations(family, 2))
    return np.array(pairs, int).reshape(-1, 2)
