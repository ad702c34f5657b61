"""Rows of cells from text, a spreadsheet, Parquet or a DataFrame. No header is assumed yet."""

import csv
import datetime
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import Any

import pandas as pd

from placid_mr.core.errors import InputError
from placid_mr.core.journal import Journal
from placid_mr.core.rows import MOST_IN_DOUBLE
from placid_mr.io.files import existing_file, first_bytes, is_path, text_lines
from placid_mr.io.tables.cells import Numbers, text
from placid_mr.io.tables.frames import Frame, MemoryFrame, ParquetFrame
from placid_mr.io.tables.wide import WideLine

Row = tuple[int, list[Any]]  # line number, cells

_GCT_VERSIONS = ("#1.2", "#1.3")
_HEAD_LINES = 200
_HEAD_CELLS = 20_000
_WIDE = 200  # cells
_SEPARATORS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "spaces"}


@dataclass
class Sheet:
    where: str
    head: list[Row]  # the first rows, from which the layout is worked out
    rest: Iterator[Row]
    numbers: Numbers
    form: str
    has_header: bool = False  # true where the format itself says so
    frame: Frame | None = None  # the same rows, where they can be read by column


def is_comment(cells: list[Any]) -> bool:
    return isinstance(cells[0], str) and cells[0].startswith("#") and cells[0].upper() != "#N/A"


def _split(line: str, separator: str | None) -> list[str]:
    if separator == " " and '"' not in line:
        return line.split() or [""]
    if separator and '"' not in line:
        return line.split(separator)
    if separator == " ":
        line = line.replace("\t", " ").strip()
    try:
        return next(csv.reader([line], delimiter=separator or "\t", skipinitialspace=True, strict=True))
    except csv.Error:  # A stray quote is part of its cell.
        return line.split(separator if separator != " " else None) if separator else [line]


def _separator(lines: list[str]) -> str | None:
    """The first separator that cuts the last lines, which are past any title, into even rows."""
    body = [line for line in lines if not line.startswith(("#", '"#'))] or lines
    body = body[len(body) // 3 :][-40:]
    evenness = {}
    for separator in _SEPARATORS:
        rows = [_split(line, separator) for line in body]
        width, count = Counter(map(len, rows)).most_common(1)[0]
        # Decimal commas between spaces also make even rows, but leave spaces inside most cells.
        spaced = separator == "," and sum(" " in cell.strip() for cell in rows[-1]) * 2 >= len(rows[-1])
        if width > 1:
            evenness[separator] = count / len(body) * (0.75 if spaced and _has_decimal_commas(body[-1]) else 1)
    if "\t" in evenness and " " in evenness and evenness["\t"] < evenness[" "] == 1 and evenness["\t"] < 0.8:
        return " "
    even = (separator for separator, share in evenness.items() if share >= 0.8)
    return next(even, max(evenness, key=evenness.__getitem__, default=None))


def _has_decimal_commas(line: str) -> bool:
    return Numbers.detect(line.split(), " ").decimal == ","


def _without_geo_headers(lines: Iterator[tuple[int, str]], path: Path, journal: Journal) -> Iterator[tuple[int, str]]:
    """GEO's series matrix and SOFT files describe the study in lines above and below the table."""
    first = list(islice(lines, 1))
    if not first or not re.match(r'"?(!series_|\^(database|dataset|series))', first[0][1], re.IGNORECASE):
        return chain(first, lines)
    journal.note(f"{path}: GEO's lines of description, which start with ! or ^, were skipped.")
    return (line for line in lines if not line[1].lstrip('"').startswith(("!", "^")))


def _large_matrix_rows(lines: Iterator[tuple[int, str]], separator: str, width: int) -> Iterator[tuple[int, Any]]:
    """Past the size at which values are held in single precision, their last bit in double no longer matters."""
    for number, line in lines:
        unsplit = number * width > MOST_IN_DOUBLE and '"' not in line
        yield number, WideLine(line, separator) if unsplit else _split(line, separator)


def _text_sheet(path: Path, what: str, journal: Journal) -> Sheet:
    lines = _without_geo_headers(text_lines(path, journal), path, journal)
    head: list[tuple[int, str]] = []
    for number, line in lines:
        if not (number == 1 and line.strip('"').lower().startswith("sep=")) and not line.startswith("##"):
            head.append((number, line))
        if len(head) >= _HEAD_LINES or (len(head) >= 20 and len(line) * len(head) > 2**22):
            break
    if head and head[0][1].strip() in _GCT_VERSIONS:
        del head[:2]  # The second line holds the matrix's size.
    if not head:
        raise InputError(f"{path} is empty. Expected a table.")
    separator = _separator([line for _, line in head])
    rows = ((number, _split(line, separator)) for number, line in chain(head, lines))
    first = list(islice(rows, len(head)))
    sample = (cell for _, cells in reversed(first) for cell in cells[1:400])
    form = f"text separated by {_SEPARATORS[separator]}" if separator else "text"
    numbers = Numbers.detect(islice(sample, _HEAD_CELLS), separator)
    if what == "expression" and separator and separator != " " and numbers.decimal != "," and len(first[-1][1]) > _WIDE:
        return Sheet(str(path), first, _large_matrix_rows(lines, separator, len(first[-1][1])), numbers, form)
    return Sheet(str(path), first, rows, numbers, form + (", decimal commas" if numbers.decimal == "," else ""))


def _workbook_rows(path: Path, journal: Journal) -> Iterator[Row]:
    import openpyxl

    def cell_of(value: Any) -> Any:
        # A date may be a gene name that the spreadsheet changed, so it is written as 2-Sep was.
        return f"{value.day}-{value:%b-%Y}" if isinstance(value, datetime.date) else value

    with path.open("rb") as stream:
        try:
            sheets = openpyxl.load_workbook(stream, read_only=True, data_only=True).worksheets
            for sheet in sheets:
                sheet.reset_dimensions()
            filled = [sheet for sheet in sheets if any(map(any, sheet.iter_rows(max_row=50, values_only=True)))]
            if len(filled) > 1:
                journal.note(f"{path} has {len(filled)} sheets; the first, {filled[0].title!r}, was read.")
            width = 0
            for number, values in enumerate(filled[0].iter_rows(values_only=True) if filled else [], start=1):
                width = max(width, len(values), 1)  # Empty cells at the end of a row are not stored.
                yield number, [cell_of(value) for value in values] + [None] * (width - len(values))
        except Exception as error:  # openpyxl has no error class for a damaged file.
            raise InputError(f"{path} is not a readable .xlsx workbook ({error}). Save it again, or as TSV.") from error


def _frame_sheet(frame: Frame, where: str, form: str) -> Sheet:
    if not frame.header:
        raise InputError(f"{where} is empty. Expected a table.")
    first = frame.first_rows(min(max(10 * _HEAD_CELLS // len(frame.header), 20), _HEAD_LINES))
    head, rest = list(enumerate([frame.header, *first], 1)), enumerate(frame.rows_from(len(first)), len(first) + 2)
    return Sheet(where, head, rest, Numbers(), form, has_header=True, frame=frame)


def open_sheet(source: Any, what: str, journal: Journal) -> Sheet:
    """`what` names an object in messages, as its path names a file. Contents tell the format, not the name."""
    if isinstance(source, dict):
        source = list(source.items())
    if isinstance(source, pd.Series):
        source = source.index[source] if source.dtype == bool and what in {"keep", "select"} else source.to_frame()
    if isinstance(source, pd.DataFrame):
        return _frame_sheet(MemoryFrame(source), f"the {what} table", "a DataFrame")
    if not is_path(source):
        if not hasattr(source, "__iter__") or not (items := list(source)):
            raise InputError(f"{what} must be a path, a DataFrame or a list with entries, not {source!r}.")
        listed = [list(item) if isinstance(item, list | tuple) and item else [text(item)] for item in items]
        return Sheet(f"the {what} list", list(enumerate(listed, start=1)), iter(()), Numbers(), "a list")
    path = existing_file(source)
    start = first_bytes(path)
    if start.startswith(b"PAR1\x15"):
        return _frame_sheet(ParquetFrame(path), str(path), "Parquet")
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old .xls workbook. Save it as .xlsx or as TSV.")
    if not start.startswith(b"PK\x03\x04"):
        return _text_sheet(path, what, journal)
    rows = _workbook_rows(path, journal)
    head = list(islice(rows, _HEAD_LINES))
    if not head:
        raise InputError(f"{path} is empty. Expected a table.")
    margin = min(
        (next((c for c, cell in enumerate(cells) if text(cell)), len(cells)) for _, cells in head if any(cells)),
        default=0,
    )
    head, rows = [(n, cells[margin:] or [None]) for n, cells in head], ((n, cells[margin:]) for n, cells in rows)
    written = (cell for _, cells in head for cell in cells[1:400] if isinstance(cell, str))
    return Sheet(str(path), head, rows, Numbers.detect(written, ","), "an xlsx workbook")
