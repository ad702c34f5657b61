"""The one table reader: finds the header under titles and comments, and checks every row's width."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any

from placid_mr.core.errors import InputError, counted, some
from placid_mr.core.journal import Journal
from placid_mr.io.tables import names
from placid_mr.io.tables.cells import Numbers, is_missing, looks_numeric, text
from placid_mr.io.tables.descriptions import without_descriptions
from placid_mr.io.tables.frames import Frame
from placid_mr.io.tables.sheets import Row, Sheet, is_comment, open_sheet

_TITLE_LINES = 30
_PROBE_CELLS = 60
_HEADINGS = names.ANNOTATION | {"assay", "olinkid", "npx", "value"}  # Two of these make a line the header.


@dataclass
class Table:
    where: str
    form: str
    header: list[str] | None
    head: list[Row]  # the first data rows, which `rows` yields too
    rows: Iterator[Row]
    numbers: Numbers
    width: int
    frame: Frame | None = None  # the same rows, and any blank ones, where they can be read by column

    def column(self, spellings: names.Names) -> int | None:
        return names.find_column(self.header or [], spellings)

    @property
    def has_row_numbers(self) -> bool:
        """The first column has no name and holds whole numbers. They are IDs only if nothing else is."""
        return bool(self.header and not self.header[0]) and all(text(cells[0]).isdigit() for _, cells in self.head)

    def require(self, **wanted: names.Names) -> list[int]:
        """The place of each wanted column."""
        found = {name: self.column(spellings) for name, spellings in wanted.items()}
        if absent := [name for name, column in found.items() if column is None]:
            raise InputError(
                f"{self.where} has no {' or '.join(absent)} column. Its first line has: "
                f"{some(self.header or self.head[0][1], 8)}. Give it a header with {', '.join(wanted)}."
            )
        return [column for column in found.values() if column is not None]

    def bad_cell(self, line: int, column: int, cell: Any, wanted: str) -> InputError:
        name = repr(self.header[column]) if self.header else column + 1
        advice = "Correct it, or write NA if it is missing."
        if looks_numeric(cell) and wanted == "a number":
            advice = "It is unclear which mark is the decimal one: use points throughout, and no thousands mark."
        return InputError(f"{self.where}, line {line}, column {name}: {some([repr(cell)])} is not {wanted}. {advice}")

    def position(self, row: Row, column: int) -> float:
        try:
            return self.numbers.position(row[1][column])
        except ValueError:
            error = self.bad_cell(row[0], column, row[1][column], "a position in base pairs")
            fraction = self.numbers.is_number(row[1][column]) and self.numbers.number(row[1][column]) % 1
            raise (
                InputError(f"{error} If positions are in megabases, multiply them by a million.") if fraction else error
            ) from None


def _filled_width(cells: list[Any]) -> int:
    width = len(cells)
    while width and not text(cells[width - 1]):
        width -= 1
    return width


def _holds_numbers(cells: list[Any]) -> bool:
    probe = cells[1:_PROBE_CELLS]
    return any(map(looks_numeric, probe)) or (bool(probe) and all(map(is_missing, probe)))


def _matrix_header(head: list[Row], width: int) -> int:
    """The first line as wide as the data, or one field short as R writes it."""
    for index, (_, cells) in enumerate(head[:_TITLE_LINES]):
        filled, below = _filled_width(cells), [row for _, row in head[index + 1 :] if not is_comment(row)][:2]
        if filled < width - 1 or (filled < width and len(cells) >= width and filled == 1):
            continue  # A title, perhaps padded with empty cells.
        if filled == width and len(_HEADINGS.intersection(map(names.key, cells[:_PROBE_CELLS]))) > 1:
            return index
        if is_comment(cells):
            next_is_data = bool(below) and not is_comment(head[index + 1][1]) and _holds_numbers(below[0])
            if filled == width and (
                (next_is_data and text(cells[0]) != "#") or names.key(cells[0]) in names.ANNOTATION
            ):
                return index
        elif filled > width and not any(map(looks_numeric, cells[1:])) and below and not _holds_numbers(below[0]):
            continue
        elif len(below) < 2 or _holds_numbers(cells) or _holds_numbers(below[0]) or not _holds_numbers(below[1]):
            return index
    return next((index for index, (_, cells) in enumerate(head) if not is_comment(cells)), 0)


def _named_header(head: list[Row], width: int, known: names.Names) -> int | None:
    """The line that holds the most known column names; failing that, one above R's or pandas' row numbers."""
    rows = [cells for _, cells in head]

    def score(index: int) -> int:
        cells = rows[index]
        found = names.find_columns(cells, known) if width - 1 <= _filled_width(cells) <= width else []
        # A word that comes again in its column, such as "donor", is a value.
        return sum([row[column : column + 1] for row in rows].count([cells[column]]) == 1 for column in found)

    scores = [score(index) for index in range(min(len(rows), _TITLE_LINES))]
    if max(scores):
        return scores.index(max(scores))
    lacks_first_name = len(rows[0]) == width - 1 or not text(rows[0][0])
    return 0 if lacks_first_name and len(rows) > 1 and all(text(row[0]).isdigit() for row in rows[1:]) else None


def _checked_rows(sheet: Sheet, rows: Iterator[Row], width: int, journal: Journal) -> Iterator[Row]:
    commented = 0
    for line, cells in rows:
        if not sheet.has_header and is_comment(cells):
            commented += len(cells) == width and _filled_width(cells) > 1
        elif text(cells[0]) or _filled_width(cells):
            if len(cells) < width or (len(cells) > width and _filled_width(cells) > width):
                raise InputError(
                    f"{sheet.where}, line {line} has {counted(len(cells), 'field')}, but {width} were expected. "
                    "The file may be cut short, or a cell may hold the separator: mend that line."
                )
            yield line, cells[:width]
    if commented:
        journal.note(f"{sheet.where}: {counted(commented, 'row')} starting with # skipped as comments.")


def _table(source: Any, what: str, journal: Journal, find: Callable[[list[Row], int], int | None]) -> Table:
    sheet = without_descriptions(open_sheet(source, what, journal), journal)
    head = [row for row in sheet.head if _filled_width(row[1])]
    if not head:
        raise InputError(f"{sheet.where} is empty. Expected a table.")
    body = [cells for _, cells in head if sheet.has_header or not is_comment(cells)] or [head[-1][1]]
    length = Counter(map(len, reversed(body))).most_common(1)[0][0]
    width = max(_filled_width(cells) for cells in body if len(cells) == length)
    place = 0 if sheet.has_header else find(head, width)
    header = None
    if place is None:  # Without a header, a title is what stands above the first full row.
        start = next((row for row, (_, cells) in enumerate(head) if _filled_width(cells) == width), 0)
    else:
        cells, start = head[place][1], place + 1
        header = [text(cell) for cell in cells[: max(_filled_width(cells), min(width, len(cells)))]]
        if len(cells) == length - 1 and _filled_width(cells) == width - 1:
            header = header[: width - 1]  # R's short header, with a separator at the end of every line.
        if len(header) == width - 1:
            header.insert(0, "")
        width = len(header) if len(header) > width or len(header) < width - 1 else width
    skipped = [cells for _, cells in head[: start if place is None else place] if not is_comment(cells)]
    if skipped:
        shown = some([" ".join(filter(None, map(text, skipped[0])))])
        journal.note(f"{sheet.where}: {counted(len(skipped), 'line')} above the table skipped ({shown}).")
    first = list(_checked_rows(sheet, iter(head[start:]), width, journal))
    rows = chain(first, _checked_rows(sheet, sheet.rest, width, journal))
    if not first and header is None:
        raise InputError(f"{sheet.where} holds only comments. Expected a table.")
    frame = sheet.frame if sheet.frame and len(sheet.frame.header) == width and head[0][0] == 1 else None
    return Table(sheet.where, sheet.form, header, first, rows, sheet.numbers, width, frame)


def read_matrix_table(source: Any, what: str, journal: Journal) -> Table:
    """A table whose header holds IDs."""
    return _table(source, what, journal, _matrix_header)


def read_named_table(source: Any, what: str, known: names.Names, journal: Journal) -> Table:
    """A table with named columns. Its header is None if no line holds a known name."""
    return _table(source, what, journal, lambda head, width: _named_header(head, width, known))


def refuse_repeats(ids: Sequence[str], what: str, where: str) -> None:
    if len(set(ids)) < len(ids):
        repeated = [name for name, count in Counter(ids).items() if count > 1]
        raise InputError(f"{where} repeats {what} IDs: {some(repeated, 10)}. Remove or rename the repeats.")
