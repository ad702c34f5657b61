"""Pairs of genes that resemble each other: from a table, which may be huge, or from their symbols."""

import re
from array import array
from collections import defaultdict
from itertools import permutations
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from placid_mr.core.errors import InputError, counted, some
from placid_mr.core.journal import Journal
from placid_mr.io.ids import match_genes
from placid_mr.io.lists import PAIR_NAMES
from placid_mr.io.tables import names
from placid_mr.io.tables.cells import is_missing, looks_numeric, text
from placid_mr.io.tables.tables import Table, read_named_table

# PIGHP1 and Rpl7-ps2, as the human and mouse nomenclature committees name pseudogenes.
_PSEUDOGENE = re.compile(r"(.{3,}?)(P\d+|-PS\d*)")
_COPY = re.compile(r"([A-Z]{2,}\d+)[A-Z]|([A-Z]{3}\d+)-\d+|(HLA-D[PQR][AB])\d")  # RPL7A, YRF1-2, HLA-DRB5
_PARTNER = re.compile(r"(paralog|homolog)\w*gene|^(paralog(ue)?|partner)$")  # as BioMart heads its columns


def _find(ids: list[str], genes: pd.DataFrame, where: str = "", journal: Journal | None = None) -> NDArray:
    return match_genes(ids, genes["gene_id"].tolist(), where, journal or Journal(), genes["label"].tolist())


def _columns(table: Table, genes: pd.DataFrame) -> tuple[int, int, int | None]:
    """Two columns of genes, not the ID and the symbol of one; and any of cross-mappability."""
    cells = [[text(row[column]) for _, row in table.head] for column in range(table.width)]
    places, keys = [_find(column, genes) for column in cells], [names.key(name) for name in table.header or ()]
    numeric = [
        any(map(looks_numeric, column)) and not (found >= 0).any() for column, found in zip(cells, places, strict=True)
    ]
    usable = range(table.has_row_numbers and table.width > 2, table.width)
    first = max(usable[:-1], key=lambda column: (places[column] >= 0).any())

    def fitness(column: int) -> tuple[bool, ...]:
        known = places[column] >= 0
        same = known.any() and np.mean(places[column][known] == places[first][known]) > 0.5
        named = bool(keys) and _PARTNER.search(keys[column]) is not None
        return not numeric[column], named, not same, bool(known.any())

    second = max((column for column in usable if column != first), key=fitness)
    scores = [column for column, key in enumerate(keys) if "crossmap" in key and numeric[column]]
    return (
        first,
        second,
        next(
            iter(scores),
            2 if table.width == 3 and numeric[2] and keys[2:] in ([], ["score"], ["strength"], ["count"]) else None,
        ),
    )


def read_similar_pairs(source: Any, genes: pd.DataFrame, journal: Journal) -> NDArray:
    """(pairs, 2) rows of `genes`. In Saha and Battle's layout, any cross-mappability above zero counts."""
    table = read_named_table(source, "similar_genes", (*PAIR_NAMES, "genestableid"), journal)
    if table.width < 2 or not table.head:
        raise InputError(f"{table.where} holds no pairs. Expected two gene IDs a line.")
    first, second, score = _columns(table, genes)
    number: dict[str, int] = {}
    listed = array("i")
    for line, cells in table.rows:
        if score is not None and not table.numbers.is_number(cells[score]):
            raise table.bad_cell(line, score, cells[score], "a number")
        if not is_missing(cells[second]) and (score is None or table.numbers.number(cells[score]) != 0):
            for partner in text(cells[second]).replace(";", ",").split(","):
                listed.extend(number.setdefault(name.strip(), len(number)) for name in (text(cells[first]), partner))
    if table.width > 2 + (score is not None):
        journal.note(
            f"{table.where}: genes from columns {first + 1} and {second + 1}. Any in other columns are not read."
        )
    places = _find(list(number), genes, table.where, journal).astype(np.int32)
    if len(places) and not (places >= 0).any():
        raise InputError(
            f"{table.where}: none of its genes ({some(number, 3)}) is in the expression or --genes, which have "
            f"{some(genes['gene_id'].head(2))}. Use the same kind of gene ID."
        )
    pairs = places[np.frombuffer(listed, np.intc)].reshape(-1, 2)
    known = pairs[(pairs >= 0).all(axis=1)]
    tell = journal.note if len(known) else journal.warn
    tell(f"{table.where}: {len(known):,} of {counted(len(pairs), 'pair')} join genes of the expression or --genes.")
    return known


def pairs_by_symbol(symbols: list[str]) -> NDArray:
    """(pairs, 2) places: a gene and its pseudogenes, and copies that differ by a last letter."""
    upper, families = [symbol.upper() for symbol in symbols], defaultdict[tuple[str, str], list[int]](list)
    parents = {symbol: place for place, symbol in enumerate(upper)}
    for place, symbol in enumerate(upper):
        if (found := _PSEUDOGENE.fullmatch(symbol)) and found[1] in parents:
            families["pseudogenes", found[1]] = families["pseudogenes", found[1]] or [parents[found[1]]]
            families["pseudogenes", found[1]].append(place)
        elif (found := _COPY.fullmatch(symbol)) and not re.fullmatch(r"Y[A-P][LR]\d{3}[WC]", symbol):  # a yeast ORF
            families["copies", found[found.lastindex or 1]].append(place)
    return np.array([pair for members in families.values() for pair in permutations(members, 2)], int).reshape(-1, 2)
