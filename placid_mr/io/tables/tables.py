"""The one table reader. It separates the header from the data, and checks every row's width."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import Any

from placid_mr.core.errors import InputError, counted, some
from placid_mr.core.journal import Journal
from placid_mr.io.tables import names
from placid_mr.io.tables.cells import Numbers, looks_numeric, text
from placid_mr.io.tables.descriptions import without_descriptions
from placid_mr.io.tables.frames import Frame
from placid_mr.io.tables.headers import filled_width, find_matrix_header, find_named_header
from placid_mr.io.tables.sheets import Row, Sheet, empty_table_error, is_comment, open_sheet

# Given the cells of the first rows and the width of the data, this returns the index of the header, if any.
_HeaderFinder = Callable[[list[list[Any]], int], int | None]


@dataclass
class Table:
    """A header, if there is one, and rows of data that all have the same width."""

    where: str  # the name of the source in messages
    form: str  # the name of its format in messages
    header: list[str] | None
    head: list[Row]  # the first data rows, which `rows` yields too
    rows: Iterator[Row]
    numbers: Numbers
    width: int
    frame: Frame | None = None  # the same rows, and any blank ones, where they can be read by column

    def column(self, spellings: names.Names) -> int | None:
        """Return the index of the column with one of these names, or None."""
        return names.find_column(self.header or [], spellings)

    @property
    def has_row_numbers(self) -> bool:
        """Whether the first column has no name and holds whole numbers. They are IDs only if nothing else is."""
        if not self.header or self.header[0]:
            return False
        return all(text(cells[0]).isdigit() for _, cells in self.head)

    def require(self, **wanted: names.Names) -> list[int]:
        """Return the index of each wanted column. Each keyword is what an error calls that column."""
        columns = []
        for spellings in wanted.values():
            column = self.column(spellings)
            if column is None:
                raise self.missing_columns(**wanted)
            columns.append(column)
        return columns

    def missing_columns(self, **wanted: names.Names) -> InputError:
        """Return the error for a table that lacks some of the wanted columns."""
        absent = [name for name, spellings in wanted.items() if self.column(spellings) is None]
        if self.header:
            first_line = self.header
        else:
            _, first_line = self.head[0]
        return InputError(
            f"{self.where} has no {' or '.join(absent)} column. Its first line has: "
            f"{some(first_line, most=8)}. Give it a header with {', '.join(wanted)}."
        )

    def bad_cell(self, line: int, column: int, cell: Any, wanted: str) -> InputError:
        """Return the error for a cell that is not what was wanted, such as "a number"."""
        name = repr(self.header[column]) if self.header else column + 1
        if looks_numeric(cell) and wanted == "a number":
            advice = "It is unclear which mark is the decimal one: use points throughout, and no thousands mark."
        else:
            advice = "Correct it, or write NA if it is missing."
        return InputError(f"{self.where}, line {line}, column {name}: {some([repr(cell)])} is not {wanted}. {advice}")

    def position(self, row: Row, column: int) -> float:
        """Return the position in base pairs that a cell holds, or NaN if it is missing."""
        line, cells = row
        cell = cells[column]
        try:
            return self.numbers.position(cell)
        except ValueError:
            error = self.bad_cell(line, column, cell, wanted="a position in base pairs")
            has_fraction = self.numbers.is_number(cell) and self.numbers.number(cell) % 1 != 0
            if has_fraction:
                error = InputError(f"{error} If positions are in megabases, multiply them by a million.")
            raise error from None


def read_matrix_table(source: Any, what: str, journal: Journal) -> Table:
    """Read a table whose header holds IDs. `what` is the option that gave the source."""
    return _read_table(source, what, journal, find_header=find_matrix_header)


def read_named_table(source: Any, what: str, known: names.Names, journal: Journal) -> Table:
    """Read a table with named columns. Its header is None if no line holds a known name."""
    return _read_table(source, what, journal, find_header=partial(find_named_header, known=known))


def refuse_repeats(ids: Sequence[str], what: str, where: str) -> None:
    if len(set(ids)) < len(ids):
        repeated = [name for name, count in Counter(ids).items() if count > 1]
        raise InputError(f"{where} repeats {what} IDs: {some(repeated, most=10)}. Remove or rename the repeats.")


def _read_table(source: Any, what: str, journal: Journal, find_header: _HeaderFinder) -> Table:
    sheet = without_descriptions(open_sheet(source, what, journal), journal)
    head = [(line, cells) for line, cells in sheet.head if filled_width(cells)]
    if not head:
        raise empty_table_error(sheet.where)
    head_cells = [cells for _, cells in head]
    usual_length, width = _measure_rows(head_cells, skip_comments=not sheet.has_header)

    header_index = 0 if sheet.has_header else find_header(head_cells, width)
    if header_index is None:
        header = None
        # Without a header, a title is whatever stands above the first full row.
        table_start = next((index for index, cells in enumerate(head_cells) if filled_width(cells) == width), 0)
        data_start = table_start
    else:
        header = _column_names(head_cells[header_index], usual_length, width)
        width = len(header)
        table_start = header_index
        data_start = header_index + 1
    _note_title(head_cells[:table_start], sheet.where, journal)

    first_rows = list(_checked_rows(sheet, head[data_start:], width, journal))
    if not first_rows and header is None:
        raise InputError(f"{sheet.where} holds only comments. Expected a table.")

    # A frame serves only if the table has all of its columns, under its own header.
    first_line, _ = head[0]
    frame_fits = sheet.frame is not None and len(sheet.frame.header) == width and first_line == 1
    return Table(
        where=sheet.where,
        form=sheet.form,
        header=header,
        head=first_rows,
        rows=chain(first_rows, _checked_rows(sheet, sheet.rest, width, journal)),
        numbers=sheet.numbers,
        width=width,
        frame=sheet.frame if frame_fits else None,
    )


def _measure_rows(rows: list[list[Any]], *, skip_comments: bool) -> tuple[int, int]:
    """Return the commonest number of cells in a row, and the number of columns that such rows fill."""
    if skip_comments:
        rows = [cells for cells in rows if not is_comment(cells)] or [rows[-1]]
    # Counting from below gives a tie to the later rows, which are past any title.
    lengths = Counter(len(cells) for cells in reversed(rows))
    [(usual_length, _)] = lengths.most_common(1)
    width = max(filled_width(cells) for cells in rows if len(cells) == usual_length)
    return usual_length, width


def _column_names(cells: list[Any], usual_length: int, width: int) -> list[str]:
    """Return the names in a header row. R writes no name for the first column, which gets an empty one."""
    filled = filled_width(cells)
    header = [text(cell) for cell in cells[: max(filled, width)]]
    if len(cells) == usual_length - 1 and filled == width - 1:
        header = header[:filled]  # This is R's short header, with a separator at the end of every line.
    if len(header) == width - 1:
        header.insert(0, "")
    return header


def _note_title(rows_above: list[list[Any]], where: str, journal: Journal) -> None:
    title_rows = [cells for cells in rows_above if not is_comment(cells)]
    if title_rows:
        title = " ".join(text(cell) for cell in title_rows[0] if text(cell))
        journal.note(f"{where}: {counted(len(title_rows), 'line')} above the table skipped ({some([title])}).")


def _checked_rows(sheet: Sheet, rows: Iterable[Row], width: int, journal: Journal) -> Iterator[Row]:
    """Yield the rows that are neither comments nor blank, and refuse any that has the wrong width."""
    comments_like_data = 0
    for line, cells in rows:
        if not sheet.has_header and is_comment(cells):
            if len(cells) == width and filled_width(cells) > 1:
                comments_like_data += 1
            continue
        # The first cell is tried first, because reading the last one would split a WideLine.
        if not text(cells[0]) and not filled_width(cells):
            continue
        if len(cells) < width or (len(cells) > width and filled_width(cells) > width):
            raise InputError(
                f"{sheet.where}, line {line} has {counted(len(cells), 'field')}, but {width} were expected. "
                "The file may be cut short, or a cell may hold the separator: mend that line."
            )
        yield line, cells[:width]
    if comments_like_data:
        journal.note(f"{sheet.where}: {counted(comments_like_data, 'row')} starting with # skipped as comments.")
