"""Writing and reading result tables as TSV, and their Frictionless schemas."""

import re
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray
from pyarrow import compute, csv

from placid_mr.core.errors import InputError
from placid_mr.core.spreadsheets import guarded, unguarded
from placid_mr.tables.spec import Column, ColumnKind, TableSpec

_TEXT_KINDS = ("id", "string")
_SCHEMA_TYPES = {"id": "string", "position": "integer"}  # Every other kind has the same name in Frictionless.
_MISSING = "NA"
_NEEDS_QUOTES = re.compile(r'[\t\r\n"]')
_ROWS_AT_ONCE = 10_000  # Only this many rows are held as text.
_BOOLEANS = {"true": True, "false": False}
_LONGEST_ROW = 2**26  # One cell lists the genes of a locus, and there can be thousands.


def _format_numbers(values: NDArray) -> list[str]:
    """Return the shortest text that reads back as each number. msgspec finds that several times as fast as `repr`."""
    if len(values) == 0:
        return []
    cells = msgspec.json.encode(values.tolist()).decode()[1:-1].replace("null", _MISSING).split(",")
    for index in np.flatnonzero(np.isinf(values)):
        cells[index] = "Inf" if values[index] > 0 else "-Inf"
    return cells


def _quoted(text: str) -> str:
    """Return text in quotes, as readers of CSV take them, if it holds a separator or a quote."""
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def _format_column(column: pd.Series, kind: ColumnKind) -> list[str]:
    """Return the cells as they stand in the file."""
    if kind == "number":
        return _format_numbers(column.to_numpy(float))
    codes, distinct = pd.factorize(column)
    if kind in _TEXT_KINDS:
        cells = [_quoted(guarded(value)) for value in distinct.tolist()]
    else:
        cells = [str(value).lower() for value in distinct.tolist()]
    return np.array([*cells, _MISSING], object)[codes].tolist()  # A missing value has the code −1.


def write_table(table: pd.DataFrame, spec: TableSpec, folder: Path) -> None:
    """Write the declared columns of a table to its file in the folder."""
    with (folder / spec.file).open("w", encoding="utf-8", newline="") as stream:
        stream.write("\t".join(column.name for column in spec.columns) + "\n")
        for first in range(0, len(table), _ROWS_AT_ONCE):
            rows = table.iloc[first : first + _ROWS_AT_ONCE]
            columns = [_format_column(rows[column.name], column.kind) for column in spec.columns]
            stream.write("\n".join(map("\t".join, zip(*columns, strict=True))) + "\n")


def _parse_column(cells: pa.ChunkedArray, kind: ColumnKind) -> Any:
    if kind in _TEXT_KINDS or kind == "boolean":
        codes, distinct = pd.factorize(cells.to_pandas())
        parse = _BOOLEANS.__getitem__ if kind == "boolean" else unguarded
        return np.array([parse(cell) for cell in distinct.tolist()], object)[codes]
    known = compute.if_else(compute.equal(cells, _MISSING), None, cells)
    return known.cast(pa.float64() if kind == "number" else pa.int64()).to_numpy()


def _parse_columns(path: Path, spec: TableSpec, format_version: int) -> pd.DataFrame:
    """Return every declared column, including those that a file of this version lacks."""
    stored = csv.read_csv(
        pa.BufferReader(path.read_bytes()),
        read_options=csv.ReadOptions(block_size=_LONGEST_ROW, use_threads=False),
        parse_options=csv.ParseOptions(delimiter="\t", newlines_in_values=True),
        convert_options=csv.ConvertOptions(column_types={column.name: pa.string() for column in spec.columns}),
    )
    columns = {}
    for column in spec.columns:
        added_later = column.since_version > format_version
        left_out = column.optional and column.name not in stored.column_names
        if added_later or left_out:
            absent = column.text_if_absent if column.kind in _TEXT_KINDS else None
            columns[column.name] = np.full(len(stored), absent, object)
        else:
            columns[column.name] = _parse_column(stored[column.name], column.kind)
    return pd.DataFrame(columns)


def read_table(spec: TableSpec, folder: Path, *, n_rows: int, format_version: int) -> pd.DataFrame:
    """Read a table from a result folder, and check that it still has the number of rows that were written.

    A column that came after the folder's format version is empty.
    """
    path = folder / spec.file
    try:
        table = spec.frame(_parse_columns(path, spec, format_version))
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"{path} is missing or not as placid-mr wrote it ({error!r}). Restore it, or run again."
        ) from error
    if len(table) != n_rows:
        raise InputError(f"{path} has {len(table):,} rows, but {n_rows:,} were written. Restore it, or run again.")
    return table


def _field_schema(column: Column) -> dict[str, Any]:
    field: dict[str, Any] = {
        "name": column.name,
        "type": _SCHEMA_TYPES.get(column.kind, column.kind),
        "description": column.description,
    }
    if column.kind in _TEXT_KINDS:
        field["missingValues"] = []  # A gene may be called NA.
    if column.constraints:
        field["constraints"] = dict(column.constraints)
    return field


def table_schema(spec: TableSpec) -> dict[str, Any]:
    """Return the Frictionless schema of a table."""
    return {
        "title": spec.file,
        "description": spec.description,
        "fields": [_field_schema(column) for column in spec.columns],
        "primaryKey": list(spec.key),
        "missingValues": [_MISSING],
    }
