"""The columns that repeat another's genes by their symbols, for people to read."""

from collections.abc import Mapping

import pandas as pd

from placid_mr.tables.spec import TableSpec


def symbols_by_id(*tables: pd.DataFrame) -> dict[str, str]:
    """Return each gene's label, from tables with the columns gene_id and label. The first table to have it counts."""
    symbols: dict[str, str] = {}
    for table in reversed(tables):
        symbols.update(zip(table["gene_id"].tolist(), table["label"].tolist(), strict=True))
    return symbols


def as_symbols(cell: str, symbols: Mapping[str, str]) -> str:
    """Return one ID, or a comma-separated list of them, with each replaced by its symbol."""
    if cell in symbols:
        return symbols[cell]
    return ",".join(symbols.get(gene_id, gene_id) for gene_id in cell.split(","))


def with_symbols(spec: TableSpec, table: pd.DataFrame, symbols: Mapping[str, str]) -> pd.DataFrame:
    """Return a table with those of its columns of symbols filled in that are still empty."""
    filled = {}
    for column in spec.columns:
        if column.symbols_of and (table[column.name] == "").all():
            codes, cells = pd.factorize(table[column.symbols_of])
            filled[column.name] = pd.Series([as_symbols(cell, symbols) for cell in cells], dtype=str).array.take(codes)
    return table.assign(**filled)
