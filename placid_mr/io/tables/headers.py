"""Find a table's header among its first rows, under any title and comments.

Throughout, `rows` holds the cells of those first rows, and `width` is the number of columns that the data fill.
"""

from typing import Any

from placid_mr.io.tables import names
from placid_mr.io.tables.cells import is_missing, looks_numeric, text
from placid_mr.io.tables.sheets import is_comment

_ROWS_SEARCHED = 30  # The header is sought among this many rows.
_CELLS_EXAMINED = 60  # A row is judged by this many of its cells.
_HEADER_NAMES = names.ANNOTATION | {"assay", "olinkid", "npx", "value"}  # Two of these make a row the header.


def filled_width(cells: list[Any]) -> int:
    """Return the number of cells, without the empty ones at the end."""
    width = len(cells)
    while width and not text(cells[width - 1]):
        width -= 1
    return width


def find_matrix_header(rows: list[list[Any]], width: int) -> int:
    """Return the index of a matrix's header: the first row as wide as the data, or one field short as R writes it."""
    for index, cells in enumerate(rows[:_ROWS_SEARCHED]):
        if _is_matrix_header(cells, rows[index + 1 :], width):
            return index
    for index, cells in enumerate(rows):
        if not is_comment(cells):
            return index
    return 0


def _is_matrix_header(cells: list[Any], rows_below: list[list[Any]], width: int) -> bool:
    filled = filled_width(cells)
    is_padded_title = filled == 1 and 1 < width <= len(cells)
    if filled < width - 1 or is_padded_title:
        return False

    if filled == width:
        known_names = _HEADER_NAMES.intersection(names.key(cell) for cell in cells[:_CELLS_EXAMINED])
        if len(known_names) > 1:
            return True
    if is_comment(cells):
        return filled == width and _is_commented_header(cells, rows_below)

    uncommented = [row for row in rows_below if not is_comment(row)]
    if not uncommented or _holds_numbers(uncommented[0]):
        return True

    # The next row holds no numbers, so it may be the header, and this row a title.
    is_long_title = filled > width and not any(looks_numeric(cell) for cell in cells[1:])
    if is_long_title:
        return False
    data_start_after_next = len(uncommented) > 1 and _holds_numbers(uncommented[1])
    return _holds_numbers(cells) or not data_start_after_next


def _is_commented_header(cells: list[Any], rows_below: list[list[Any]]) -> bool:
    """Return whether a row that starts with # is the header, as #chr is in a BED file."""
    if names.key(cells[0]) in names.ANNOTATION:
        return True
    if not rows_below or text(cells[0]) == "#":
        return False
    return not is_comment(rows_below[0]) and _holds_numbers(rows_below[0])


def _holds_numbers(cells: list[Any]) -> bool:
    """Return whether a row could be data: after its label it has a number, or nothing but missing values."""
    values = cells[1:_CELLS_EXAMINED]
    if not values:
        return False
    return any(looks_numeric(cell) for cell in values) or all(is_missing(cell) for cell in values)


def find_named_header(rows: list[list[Any]], width: int, known: names.Names) -> int | None:
    """Return the index of the row with the most known column names, or None if the table has no header.

    If no row has any, the first is still the header where it stands above R's or pandas' row numbers.
    """
    counts = [_count_known_names(cells, rows, width, known) for cells in rows[:_ROWS_SEARCHED]]
    if max(counts):
        return counts.index(max(counts))

    first, *others = rows
    lacks_first_name = len(first) == width - 1 or not text(first[0])
    if lacks_first_name and others and all(text(cells[0]).isdigit() for cells in others):
        return 0
    return None


def _count_known_names(cells: list[Any], rows: list[list[Any]], width: int, known: names.Names) -> int:
    if filled_width(cells) not in (width - 1, width):
        return 0
    count = 0
    for column in names.find_columns(cells, known):
        whole_column = [row[column] for row in rows if column < len(row)]
        # A word that comes again in its column, such as "donor", is a value.
        if whole_column.count(cells[column]) == 1:
            count += 1
    return count
