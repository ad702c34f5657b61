"""Tell a table's columns of labels from its columns of values, and read both."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from placid_mr.core.errors import InputError
from placid_mr.core.journal import Journal
from placid_mr.core.limits import refuse_above
from placid_mr.core.rows import row_blocks
from placid_mr.io.tables import names
from placid_mr.io.tables.cells import looks_numeric, text
from placid_mr.io.tables.frames import Frame, as_texts
from placid_mr.io.tables.tables import Table
from placid_mr.io.tables.values import GrowingMatrix
from placid_mr.io.tables.wide import WideLine

TOO_LARGE_ADVICE = "Check that it is an expression matrix."

_MOST_LABEL_COLUMNS = 30  # At most this many columns at either end of a table are taken for labels.
_ROWS_EXAMINED = 50  # A column is judged by this many of its first cells.
_COLUMNS_TRUSTED_BY_NAME = 8  # Further right, a column called END may be a gene, so its values are checked too.


@dataclass(frozen=True)
class Layout:
    """The indexes of the columns that label a table's rows, and of those that hold values."""

    labels: list[int]
    values: list[int]

    @classmethod
    def of(cls, table: Table, also_labels: Sequence[str] = (), *, scattered: bool = False) -> "Layout":
        """Work out a table's layout from its header and first rows.

        Labels stand before and after the values. `also_labels` are further names that mark a column as labels. With
        `scattered`, columns of text, of sample IDs or of facts about the samples may stand among the values too.
        """
        header = table.header or []
        if not table.head or len(header) < 2:
            raise InputError(
                f"{table.where} has no values. Expected a header of IDs, then rows of an ID and its numbers."
            )
        span = _span_of_values(table, header, names.ANNOTATION.union(also_labels))
        if not span:
            raise InputError(f"{table.where} has no column of numbers. Check that it is the file you meant.")

        values = list(span)
        if scattered:
            # If every column looks like labels, none is set aside.
            values = [column for column in span if not _is_scattered_label(table, header, column)] or values
        labels = sorted(set(range(len(header))).difference(values))
        return cls(labels=labels, values=values)

    def read(self, table: Table) -> Iterator[tuple[int, list[str], NDArray]]:
        """Yield each row's line number, its labels, and its values with shape (value columns,)."""
        for line, cells in table.rows:
            try:
                values = self._row_values(table, cells)
            except ValueError:
                column = next(column for column in self.values if not table.numbers.is_number(cells[column]))
                raise table.bad_cell(line, column, cells[column], wanted="a number") from None
            yield line, [text(cells[column]) for column in self.labels], values

    def _row_values(self, table: Table, cells: list[Any]) -> NDArray:
        first = self.values[0]
        stop = self.values[-1] + 1
        is_contiguous = stop - first == len(self.values)
        if not is_contiguous:
            return table.numbers.row([cells[column] for column in self.values])
        if isinstance(cells, WideLine):
            values = cells.numbers(first, stop)
            if values is not None:
                return values
        return table.numbers.row(cells[first:stop])

    def read_whole(self, table: Table, most_rows: int, journal: Journal) -> tuple[list[list[str]], NDArray]:
        """Return each column of labels, and the values with shape (rows, value columns)."""
        if table.frame is not None:
            refuse_above(most_rows, table.frame.length, "rows", table.where, TOO_LARGE_ADVICE)
            labels_and_values = self._read_by_column(table.frame, table.where, journal)
            if labels_and_values is not None:
                return labels_and_values
        return self._read_by_row(table, most_rows, journal)

    def _read_by_row(self, table: Table, most_rows: int, journal: Journal) -> tuple[list[list[str]], NDArray]:
        labels_by_row = []

        def value_rows() -> Iterator[NDArray]:
            for _, labels, values in self.read(table):
                labels_by_row.append(labels)
                refuse_above(most_rows, len(labels_by_row), "rows", table.where, TOO_LARGE_ADVICE)
                yield values

        matrix = GrowingMatrix(len(self.values), table.where, journal)
        matrix.add_rows(value_rows())
        label_columns = [list(column) for column in zip(*labels_by_row, strict=True)]
        return label_columns, matrix.finished()

    def _read_by_column(self, frame: Frame, where: str, journal: Journal) -> tuple[list[list[str]], NDArray] | None:
        """Read a frame without its blank rows. Return None if some values are not stored as numbers."""
        transposed = GrowingMatrix(frame.length, where, journal)
        is_filled = np.zeros(frame.length, bool)  # (rows,)
        for columns in row_blocks(len(self.values), frame.length):
            block = frame.numbers(self.values[columns])
            if block is None:
                return None
            transposed.add_block(block.T)
            is_filled |= ~np.isnan(block).all(axis=1)

        label_columns = [as_texts(frame.column(column)) for column in self.labels]
        for labels in label_columns:
            is_filled |= np.array([label != "" for label in labels], bool)

        values = transposed.finished().T
        if is_filled.all():
            return label_columns, values
        return [list(compress(labels, is_filled)) for labels in label_columns], values[is_filled]


def _span_of_values(table: Table, header: list[str], label_names: frozenset[str]) -> range:
    """Return the columns that lie between the labels on the left and those on the right."""

    def is_label(column: int) -> bool:
        return _holds_words(table, column) or names.key(header[column]) in label_names

    # Everything up to a column of positions is labels, whether or not its name is known.
    first = max(_position_columns(table, header, label_names), default=0) + 1
    while first < min(len(header), _MOST_LABEL_COLUMNS) and is_label(first):
        first += 1

    stop = len(header)
    while stop > max(first, len(header) - _MOST_LABEL_COLUMNS) and is_label(stop - 1):
        stop -= 1

    # The first column has been taken for IDs, but it may hold values if the IDs are on the right.
    ids_come_last = bool(names.find_columns(header[stop:], names.PLAINLY_GENE + names.SAMPLE + names.VARIANT))
    if ids_come_last and first == 1 and header[0] and not is_label(0):
        first = 0
    return range(first, stop)


def _position_columns(table: Table, header: list[str], label_names: frozenset[str]) -> list[int]:
    """Return the columns on the left that hold a chromosome, an end or a strand."""
    position_names = tuple(label_names & {*names.CHROM, *names.END, "strand"})
    named = names.find_columns(header[:_MOST_LABEL_COLUMNS], position_names)
    return [column for column in named if column < _COLUMNS_TRUSTED_BY_NAME or not _holds_fractions(table, column)]


def _is_scattered_label(table: Table, header: list[str], column: int) -> bool:
    if names.describes_a_sample(header[column]) or names.key(header[column]) in names.SAMPLE:
        return True
    _, first_row = table.head[0]
    return len(table.head) > 2 and not looks_numeric(first_row[column]) and _holds_words(table, column)


def _first_cells(table: Table, column: int) -> list[Any]:
    return [cells[column] for _, cells in table.head[:_ROWS_EXAMINED]]


def _holds_words(table: Table, column: int) -> bool:
    cells = _first_cells(table, column)
    if all(table.numbers.is_number(cell) for cell in cells):
        return False
    return not any(looks_numeric(cell) for cell in cells)


def _holds_fractions(table: Table, column: int) -> bool:
    numeric_cells = [cell for cell in _first_cells(table, column) if table.numbers.is_number(cell)]
    values = table.numbers.row(numeric_cells)
    return bool((values % 1 > 0).any())
