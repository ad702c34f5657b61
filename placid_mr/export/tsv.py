"""Writing and reading result tables as TSV, and their Frictionless schemas."""

import csv
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from placid_mr.core.errors import InputError
from placid_mr.core.spreadsheets import guarded, unguarded
from placid_mr.tables.spec import Column, ColumnKind, TableSpec

_TEXT_KINDS = ("id", "string")
_SCHEMA_TYPES = {"id": "string", "position": "integer"}  # Every other kind has the same name in Frictionless.
_MISSING = "NA"
_NUMBER_SPELLINGS = {"nan": _MISSING, "<NA>": _MISSING, "inf": "Inf", "-inf": "-Inf"}
_BOOLEANS = {"true": True, "false": False}
_LONGEST_CELL = 2**26  # One cell lists the genes of a locus, and there can be thousands.


def _format_column(column: pd.Series, kind: ColumnKind) -> list[str]:
    dtype = float if kind == "number" else object
    values = column.to_numpy(dtype).tolist()
    if kind in _TEXT_KINDS:
        escaped = {value: guarded(value) for value in set(values)}
        return [escaped[value] for value in values]
    if kind == "boolean":
        return ["true" if value else "false" for value in values]
    return [_NUMBER_SPELLINGS.get(text, text) for text in map(str, values)]


def write_table(table: pd.DataFrame, spec: TableSpec, folder: Path) -> None:
    """Write the declared columns of a table to its file in the folder."""
    columns = [_format_column(table[column.name], column.kind) for column in spec.columns]
    with (folder / spec.file).open("w", encoding="utf-8", newline="") as stream:
        writer = csv.writer(stream, delimiter="\t", lineterminator="\n")
        writer.writerow(column.name for column in spec.columns)
        writer.writerows(zip(*columns, strict=True))


def _parse_cell(cell: str, kind: ColumnKind) -> Any:
    if kind in _TEXT_KINDS:
        return unguarded(cell)
    if kind == "boolean":
        return _BOOLEANS[cell]
    if cell == _MISSING:
        return None
    return float(cell) if kind == "number" else int(cell)


def _parse_rows(reader: csv.DictReader, spec: TableSpec, format_version: int) -> Iterator[dict[str, Any]]:
    """Yield each row with every declared column, including those that a file of this version lacks."""
    header = reader.fieldnames or ()
    stored = []
    absent_cells = {}
    for column in spec.columns:
        added_later = column.since_version > format_version
        left_out = column.optional and column.name not in header
        if added_later or left_out:
            absent_cells[column.name] = column.text_if_absent if column.kind in _TEXT_KINDS else None
        else:
            stored.append(column)

    for row in reader:
        cells = {column.name: _parse_cell(row[column.name], column.kind) for column in stored}
        yield cells | absent_cells


def read_table(spec: TableSpec, folder: Path, *, n_rows: int, format_version: int) -> pd.DataFrame:
    """Read a table from a result folder, and check that it still has the number of rows that were written.

    A column that came after the folder's format version is empty.
    """
    path = folder / spec.file
    csv.field_size_limit(max(csv.field_size_limit(), _LONGEST_CELL))
    try:
        with path.open(encoding="utf-8", newline="") as stream:
            reader = csv.DictReader(stream, delimiter="\t", strict=True)
            table = spec.frame(_parse_rows(reader, spec, format_version))
    except (OSError, ValueError, KeyError, TypeError, AttributeError, csv.Error) as error:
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
