"""Read rows of cells from text, a workbook, Parquet, a DataFrame or a list. No header is assumed yet."""

import datetime
import re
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
from placid_mr.io.tables.separators import SEPARATOR_NAMES, detect_separator, split_line
from placid_mr.io.tables.wide import WideLine

Line = tuple[int, str]  # a line's number and its text
Row = tuple[int, list[Any]]  # a line's number and its cells

# The head of a sheet is its first rows, from which the layout is worked out.
_HEAD_LINES = 200
_FEWEST_HEAD_LINES = 20  # The head of a very wide table is cut short, but not below this.
_HEAD_CHARACTERS = 2**22  # The head of a text file is cut short at about this size.
_HEAD_CELLS = 200_000  # The head of a frame is cut short at about this size.

_CELLS_FOR_DECIMAL_MARK = 20_000  # At most this many cells of a text file are read to find its decimal mark.
_COLUMNS_FOR_DECIMAL_MARK = slice(1, 400)  # They come from these columns. The first is left out, as it holds IDs.
_WIDE_ROW_CELLS = 200  # An expression matrix with more columns than this may be read as WideLines.
_ROWS_TO_FIND_CONTENT = 50  # A workbook's sheet counts as empty if this many first rows are.

_GCT_VERSIONS = ("#1.2", "#1.3")
_GEO_FIRST_LINE = re.compile(r'"?(!series_|\^(database|dataset|series))', re.IGNORECASE)

# Files of these formats start with these bytes.
_PARQUET_MAGIC = b"PAR1\x15"
_XLS_MAGIC = b"\xd0\xcf\x11\xe0"
_XLSX_MAGIC = b"PK\x03\x04"


@dataclass
class Sheet:
    """All the rows of a table, with any title, comments and header still among them."""

    where: str  # the name of the source in messages
    form: str  # the name of its format in messages
    head: list[Row]  # the first rows, from which the layout is worked out
    rest: Iterator[Row]
    numbers: Numbers
    has_header: bool = False  # true where the format itself says so
    frame: Frame | None = None  # the same rows, where they can be read by column


def is_comment(cells: list[Any]) -> bool:
    first = cells[0]
    return isinstance(first, str) and first.startswith("#") and first.upper() != "#N/A"


def empty_table_error(where: object) -> InputError:
    return InputError(f"{where} is empty. Expected a table.")


def open_sheet(source: Any, what: str, journal: Journal) -> Sheet:
    """Open a path or an object. `what` is the option that gave it, which names an object in messages."""
    if isinstance(source, dict):
        source = list(source.items())
    if isinstance(source, pd.Series):
        is_mask = source.dtype == bool and what in {"keep", "select", "focus"}
        source = source.index[source] if is_mask else source.to_frame()

    if isinstance(source, pd.DataFrame):
        return _frame_sheet(MemoryFrame(source), where=f"the {what} table", form="a DataFrame")
    if is_path(source):
        return _file_sheet(existing_file(source), what, journal)
    return _list_sheet(source, what)


def _file_sheet(path: Path, what: str, journal: Journal) -> Sheet:
    """Open a file in the format that its contents show, whatever its name."""
    start = first_bytes(path)
    if start.startswith(_PARQUET_MAGIC):
        return _frame_sheet(ParquetFrame(path), where=str(path), form="Parquet")
    if start.startswith(_XLS_MAGIC):
        raise InputError(f"{path} is an old .xls workbook. Save it as .xlsx or as TSV.")
    if start.startswith(_XLSX_MAGIC):
        return _workbook_sheet(path, journal)
    return _text_sheet(path, what, journal)


def _list_sheet(source: Any, what: str) -> Sheet:
    items = list(source) if hasattr(source, "__iter__") else []
    if not items:
        raise InputError(f"{what} must be a path, a DataFrame or a list with entries, not {source!r}.")
    rows = []
    for number, item in enumerate(items, start=1):
        cells = list(item) if isinstance(item, list | tuple) and item else [text(item)]
        rows.append((number, cells))
    return Sheet(where=f"the {what} list", form="a list", head=rows, rest=iter(()), numbers=Numbers())


def _frame_sheet(frame: Frame, where: str, form: str) -> Sheet:
    if not frame.header:
        raise empty_table_error(where)
    affordable_rows = max(_HEAD_CELLS // len(frame.header), _FEWEST_HEAD_LINES)
    first_rows = frame.first_rows(min(affordable_rows, _HEAD_LINES))
    head = list(enumerate([frame.header, *first_rows], start=1))
    rest = enumerate(frame.rows_from(len(first_rows)), start=len(head) + 1)
    return Sheet(where=where, form=form, head=head, rest=rest, numbers=Numbers(), has_header=True, frame=frame)


def _text_sheet(path: Path, what: str, journal: Journal) -> Sheet:
    lines = _without_geo_headers(text_lines(path, journal), path, journal)
    head_lines = _take_head_lines(lines)
    if not head_lines:
        raise empty_table_error(path)

    separator = detect_separator([line for _, line in head_lines])
    head = [(number, split_line(line, separator)) for number, line in head_lines]
    cells_from_below = chain.from_iterable(cells[_COLUMNS_FOR_DECIMAL_MARK] for _, cells in reversed(head))
    numbers = Numbers.detect(islice(cells_from_below, _CELLS_FOR_DECIMAL_MARK), separator)

    form = f"text separated by {SEPARATOR_NAMES[separator]}" if separator else "text"
    if numbers.decimal == ",":
        form += ", decimal commas"

    _, last_cells = head[-1]
    is_wide_matrix = what == "expression" and len(last_cells) > _WIDE_ROW_CELLS
    if is_wide_matrix and separator and separator != " " and numbers.decimal != ",":
        rest = _wide_matrix_rows(lines, separator, width=len(last_cells))
    else:
        rest = ((number, split_line(line, separator)) for number, line in lines)
    return Sheet(where=str(path), form=form, head=head, rest=rest, numbers=numbers)


def _without_geo_headers(lines: Iterator[Line], path: Path, journal: Journal) -> Iterator[Line]:
    """Skip the lines, above and below the table, in which GEO's series matrix and SOFT files describe the study."""
    first = next(lines, None)
    if first is None:
        return lines
    _, first_line = first
    if not _GEO_FIRST_LINE.match(first_line):
        return chain([first], lines)
    journal.note(f"{path}: GEO's lines of description, which start with ! or ^, were skipped.")
    return ((number, line) for number, line in lines if not line.lstrip('"').startswith(("!", "^")))


def _take_head_lines(lines: Iterator[Line]) -> list[Line]:
    """Take the first lines from the iterator, and return those that are not a format's own preamble."""
    head: list[Line] = []
    for number, line in lines:
        names_the_separator = number == 1 and line.strip('"').lower().startswith("sep=")
        if not names_the_separator and not line.startswith("##"):
            head.append((number, line))
        is_large = len(head) >= _FEWEST_HEAD_LINES and len(line) * len(head) > _HEAD_CHARACTERS
        if is_large or len(head) >= _HEAD_LINES:
            break

    if head:
        _, first_line = head[0]
        if first_line.strip() in _GCT_VERSIONS:
            del head[:2]  # The line after the version holds the matrix's size.
    return head


def _wide_matrix_rows(lines: Iterator[Line], separator: str, width: int) -> Iterator[tuple[int, Any]]:
    """Yield rows, as WideLines once the matrix is large enough to be held in single precision.

    A WideLine may differ in the last bit of double precision, which from that size on does not matter.
    """
    for number, line in lines:
        if number * width > MOST_IN_DOUBLE and '"' not in line:
            yield number, WideLine(line, separator)
        else:
            yield number, split_line(line, separator)


def _workbook_sheet(path: Path, journal: Journal) -> Sheet:
    rows = _workbook_rows(path, journal)
    head = list(islice(rows, _HEAD_LINES))
    if not head:
        raise empty_table_error(path)

    # The table need not start in the first column.
    margin = min((_leading_blanks(cells) for _, cells in head if any(cells)), default=0)
    head = [(number, cells[margin:] or [None]) for number, cells in head]
    rest = ((number, cells[margin:]) for number, cells in rows)

    head_cells = chain.from_iterable(cells[_COLUMNS_FOR_DECIMAL_MARK] for _, cells in head)
    numbers = Numbers.detect((cell for cell in head_cells if isinstance(cell, str)), separator=",")
    return Sheet(where=str(path), form="an xlsx workbook", head=head, rest=rest, numbers=numbers)


def _leading_blanks(cells: list[Any]) -> int:
    for column, cell in enumerate(cells):
        if text(cell):
            return column
    return len(cells)


def _workbook_rows(path: Path, journal: Journal) -> Iterator[Row]:
    """Yield the rows of the first sheet that is not empty."""
    import openpyxl

    with path.open("rb") as stream:
        try:
            workbook = openpyxl.load_workbook(stream, read_only=True, data_only=True)
            for worksheet in workbook.worksheets:
                worksheet.reset_dimensions()
            filled = [worksheet for worksheet in workbook.worksheets if _has_content(worksheet)]
            if not filled:
                return
            if len(filled) > 1:
                journal.note(f"{path} has {len(filled)} sheets; the first, {filled[0].title!r}, was read.")

            width = 1
            for number, values in enumerate(filled[0].iter_rows(values_only=True), start=1):
                width = max(width, len(values))
                padding = [None] * (width - len(values))  # Empty cells at the end of a row are not stored.
                yield number, [_workbook_cell(value) for value in values] + padding
        except Exception as error:  # openpyxl has no error class for a damaged file.
            raise InputError(f"{path} is not a readable .xlsx workbook ({error}). Save it again, or as TSV.") from error


def _has_content(worksheet: Any) -> bool:
    return any(any(values) for values in worksheet.iter_rows(max_row=_ROWS_TO_FIND_CONTENT, values_only=True))


def _workbook_cell(value: Any) -> Any:
    # A date may be a gene name that the spreadsheet changed, so it is written in the style of 2-Sep.
    return f"{value.day}-{value:%b-%Y}" if isinstance(value, datetime.date) else value
