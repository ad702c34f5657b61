"""Result tables as TSV, and their Frictionless schemas."""

import csv
from pathlib import Path
from typing import Any

import pandas as pd

from placid_mr.core.errors import InputError
from placid_mr.core.spreadsheets import guarded, unguarded
from placid_mr.tables.spec import Column, TableSpec

_SCHEMA_TYPES = {"id": "string", "position": "integer"}
_SPELLINGS = {"nan": "NA", "<NA>": "NA", "inf": "Inf", "-inf": "-Inf"}
_TEXT = ("id", "string")


def _written(column: pd.Series, kind: str) -> list[str]:
    values = column.to_numpy(object if kind != "number" else float).tolist()
    if kind in _TEXT:
        escaped = {value: guarded(value) for value in set(values)}
        return [escaped[value] for value in values]
    if kind == "boolean":
        return ["true" if value else "false" for value in values]
    return [_SPELLINGS.get(text, text) for text in map(str, values)]


def _parsed(cell: str, kind: str) -> Any:
    if kind in _TEXT:
        return unguarded(cell)
    if kind == "boolean":
        return {"true": True, "false": False}[cell]
    if cell == "NA":
        return None
    return float(cell) if kind == "number" else int(cell)


def write_table(table: pd.DataFrame, spec: TableSpec, folder: Path) -> None:
    columns = [_written(table[column.name], column.kind) for column in spec.columns]
    with (folder / spec.file).open("w", encoding="utf-8", newline="") as stream:
        writer = csv.writer(stream, delimiter="\t", lineterminator="\n")
        writer.writerow(column.name for column in spec.columns)
        writer.writerows(zip(*columns, strict=True))


def read_table(spec: TableSpec, folder: Path, rows: int, version: int) -> pd.DataFrame:
    """A column that came after the folder's format version is empty."""
    path = folder / spec.file
    csv.field_size_limit(max(csv.field_size_limit(), 2**26))  # A locus can hold thousands of genes.
    stored = [column for column in spec.columns if column.since <= version]
    later = {
        column.name: column.before if column.kind in _TEXT else None
        for column in spec.columns
        if column.since > version
    }
    try:
        with path.open(encoding="utf-8", newline="") as stream:
            records = csv.DictReader(stream, delimiter="\t", strict=True)
            later |= {c.name: c.before for c in stored if c.optional and c.name not in (records.fieldnames or ())}
            stored = [column for column in stored if column.name not in later]
            table = spec.frame({c.name: _parsed(row[c.name], c.kind) for c in stored} | later for row in records)
    except (OSError, ValueError, KeyError, TypeError, AttributeError, csv.Error) as error:
        raise InputError(
            f"{path} is missing or not as placid-mr wrote it ({error!r}). Restore it, or run again."
        ) from error
    if len(table) != rows:
        raise InputError(f"{path} has {len(table):,} rows, but {rows:,} were written. Restore it, or run again.")
    return table


def _field(column: Column) -> dict[str, Any]:
    field: dict[str, Any] = {
        "name": column.name,
        "type": _SCHEMA_TYPES.get(column.kind, column.kind),
        "description": column.description,
    }
    if column.kind in _TEXT:
        field["missingValues"] = []  # A gene may be called NA.
    if column.constraints:
        field["constraints"] = dict(column.constraints)
    return field


def table_schema(spec: TableSpec) -> dict[str, Any]:
    return {
        "title": spec.file,
        "description": spec.description,
        "fields": [_field(column) for column in spec.columns],
        "primaryKey": list(spec.key),
        "missingValues": ["NA"],
    }
