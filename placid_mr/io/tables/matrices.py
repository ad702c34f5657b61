"""Numeric tables with labels on both sides, and which side holds the samples."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np
from numpy.typing import NDArray

from placid_mr.core.errors import InputError
from placid_mr.core.journal import Journal
from placid_mr.core.limits import refuse_above
from placid_mr.core.rows import row_blocks
from placid_mr.io.ids import Samples
from placid_mr.io.tables import names
from placid_mr.io.tables.cells import looks_numeric, text
from placid_mr.io.tables.frames import Frame
from placid_mr.io.tables.tables import Table
from placid_mr.io.tables.values import Values
from placid_mr.io.tables.wide import WideLine

_MOST_ANNOTATION = 30


@dataclass(frozen=True)
class Layout:
    """Which columns of a table label its rows, and which hold values."""

    labels: list[int]
    values: list[int]

    @classmethod
    def of(cls, table: Table, also_labels: Sequence[str] = (), *, scattered: bool = False) -> "Layout":
        """scattered: whether columns of text, of sample IDs or about wells may stand among the values too."""
        header = table.header or []
        if not table.head or len(header) < 2:
            raise InputError(
                f"{table.where} has no values. Expected a header of IDs, then rows of an ID and its numbers."
            )
        known = names.ANNOTATION.union(also_labels)

        def holds_words(column: int) -> bool:
            cells = [row[column] for _, row in table.head[:50]]
            return not all(map(table.numbers.is_number, cells)) and not any(map(looks_numeric, cells))

        def holds_fractions(column: int) -> bool:
            cells = [row[column] for _, row in table.head[:50] if table.numbers.is_number(row[column])]
            return bool((table.numbers.row(cells) % 1 > 0).any())

        def is_label(column: int) -> bool:
            return holds_words(column) or names.key(header[column]) in known

        places = names.find_columns(header[:_MOST_ANNOTATION], tuple(known & {*names.CHROM, *names.END, "strand"}))
        places = [column for column in places if column < 8 or not holds_fractions(column)]  # A gene may be called END.
        first = max(places, default=0) + 1  # All before a position column is annotation, known by name or not.
        while first < min(len(header), _MOST_ANNOTATION) and is_label(first):
            first += 1
        last = len(header)
        while last > max(first, len(header) - _MOST_ANNOTATION) and is_label(last - 1):
            last -= 1
        ids_come_last = names.find_columns(header[last:], (*names.GENE[:3], *names.SAMPLE, *names.VARIANT))
        if ids_come_last and first == 1 and header[0] and not is_label(0):
            first = 0
        if first == last:
            raise InputError(f"{table.where} has no column of numbers. Check that it is the file you meant.")

        def stands_among_values(column: int) -> bool:
            if names.describes_a_well(header[column]) or names.key(header[column]) in names.SAMPLE:
                return True
            return len(table.head) > 2 and not looks_numeric(table.head[0][1][column]) and holds_words(column)

        among = set(filter(stands_among_values, range(first, last))) if scattered else set()
        among = among if len(among) < last - first else set()
        values = [column for column in range(first, last) if column not in among]
        return cls([*range(first), *sorted(among), *range(last, len(header))], values)

    def read(self, table: Table) -> Iterator[tuple[int, list[str], NDArray]]:
        """Line number, labels and values of each row."""
        first, stop = self.values[0], self.values[-1] + 1
        unbroken = stop - first == len(self.values)
        for line, cells in table.rows:
            try:
                values = cells.numbers(first, stop) if unbroken and isinstance(cells, WideLine) else None
                if values is None:
                    values = table.numbers.row(cells[first:stop] if unbroken else [cells[c] for c in self.values])
            except ValueError:
                column = next(column for column in self.values if not table.numbers.is_number(cells[column]))
                raise table.bad_cell(line, column, cells[column], "a number") from None
            yield line, [text(cells[column]) for column in self.labels], values

    def _read_by_column(self, frame: Frame, where: str, journal: Journal) -> tuple[list[list[str]], NDArray] | None:
        """None if some values are not stored as numbers."""
        gathered, filled = Values(frame.length, where, journal), np.zeros(frame.length, bool)
        for part in row_blocks(len(self.values), frame.length):
            if (block := frame.numbers(self.values[part])) is None:
                return None
            gathered.add(block.T)
            filled |= ~np.isnan(block).all(axis=1)
        labels = [list(map(text, frame.column(c).to_numpy(object, na_value=None).tolist())) for c in self.labels]
        filled |= np.array([any(cells) for cells in zip(*labels, strict=True)] or False)
        values = gathered.finished().T
        return [list(compress(column, filled)) for column in labels], values if filled.all() else values[filled]

    def read_whole(self, table: Table, most_rows: int, journal: Journal) -> tuple[list[list[str]], NDArray]:
        """Each column of labels, and the values."""
        fix = "Check that it is an expression matrix."
        refuse_above(most_rows, table.frame.length if table.frame else 0, "rows", table.where, fix)
        if table.frame and (found := self._read_by_column(table.frame, table.where, journal)):
            return found
        labels, gathered = [], Values(len(self.values), table.where, journal)

        def rows() -> Iterator[NDArray]:
            for _, own, values in self.read(table):
                labels.append(own)
                refuse_above(most_rows, len(labels), "rows", table.where, fix)
                yield values

        gathered.add_each(rows())
        return [list(column) for column in zip(*labels, strict=True)], gathered.finished()


def sample_column(
    header: Sequence[str], columns: Sequence[Sequence[str]], samples: Samples
) -> tuple[int, list[str], int]:
    """The column that names the samples, its IDs, and how many samples they find.

    A column called IID or the like wins if it finds any. Otherwise the best does, and one with no name last,
    because row numbers can look like IDs. FID joins IID where that finds more.
    """
    family, options = names.find_column(header, names.FAMILY), []
    for place, column in enumerate(columns):
        spellings = [list(column)]
        if family is not None and family != place:
            spellings.append([f"{a}_{b}" for a, b in zip(columns[family], column, strict=True)])
        for ids in spellings:
            found = len(set(samples.match(ids).tolist()) - {-1})
            is_named = names.key(header[place]) in (*names.SAMPLE, "id")
            options.append(((bool(found) and is_named, found, bool(header[place]), place != family), place, ids))
    (_, found, *_), place, ids = max(options, key=lambda option: option[0])
    return place, ids, found


def samples_in_columns(
    where: str, corner: str, across: Sequence[str], down: tuple[int, list[str], int], samples: Samples
) -> bool:
    """Tell the two ways round apart by where the sample IDs are."""
    in_header, in_rows = int((samples.match(across) >= 0).sum()), down[2]
    if not in_header and not in_rows:
        raise samples.none_in_common(where, across, down[1])
    if min(in_header, in_rows) * 2 < max(in_header, in_rows):
        return in_header > in_rows
    if names.key(corner) in names.SAMPLE + names.FAMILY:
        return False
    if names.key(corner) in set(names.GENE) - {"id", "name"}:
        return True
    raise InputError(
        f"{where}: both the header and the first column hold sample IDs, so it could be either way round. "
        "Name the first column sample_id or gene_id."
    )
