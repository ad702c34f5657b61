"""Gather the values of a matrix block by block. A large one is held in single precision."""

from collections.abc import Callable, Iterable

import numpy as np
from numpy.typing import NDArray

from placid_mr.core.journal import Journal
from placid_mr.core.rows import MOST_IN_DOUBLE, row_blocks, rows_per_block

_MOST_ROUNDING = 1e-4  # This is a share of a gene's range. Rounding this small adds under a millionth to its variance.
_FEWEST_VALUES_FOR_RANGE = 16  # Fewer values of one gene can lie close together by chance.
_SPARE_ROWS_DIVISOR = 16  # A full array grows to a sixteenth more than it needs.


def _fits_single_precision(block: NDArray) -> bool:
    """Return False if a block of shape (rows, columns) has values out of range, or close together far from zero."""
    single = np.finfo(np.float32)
    for axis in (0, 1):  # Genes may run either way.
        low = np.fmin.reduce(block, axis)
        high = np.fmax.reduce(block, axis)
        magnitude = np.maximum(np.abs(low), np.abs(high))
        overflows = np.isfinite(magnitude) & (magnitude > single.max)
        if overflows.any():
            return False

        with np.errstate(invalid="ignore"):
            rounding = np.maximum(magnitude * single.epsneg, single.tiny)
            is_blurred = (high > low) & (rounding > _MOST_ROUNDING * (high - low))
        if block.shape[axis] >= _FEWEST_VALUES_FOR_RANGE and is_blurred.any():
            return False
    return True


class GrowingMatrix:
    """A matrix to which rows are added in blocks. Its array grows in place."""

    def __init__(self, width: int, where: str, journal: Journal) -> None:
        self._values: NDArray = np.empty((0, width))  # (rows and some spare ones, width)
        self._width = width
        self._length = 0
        self._fits_single = True
        self._where = where
        self._journal = journal

    def add_block(self, block: NDArray) -> None:
        """Append a block of shape (rows, width)."""
        new_length = self._length + len(block)
        if self._fits_single and block.size:
            self._fits_single = _fits_single_precision(block)
        if new_length * self._width > MOST_IN_DOUBLE:
            self._choose_precision()
        if new_length > len(self._values):
            capacity = new_length + new_length // _SPARE_ROWS_DIVISOR
            self._values.resize((capacity, self._width), refcheck=False)
        self._values[self._length : new_length] = block
        self._length = new_length

    def _choose_precision(self) -> None:
        if self._fits_single:
            self._values = self._values.astype(np.float32, copy=False)
        else:
            self._values = self._values.astype(float, copy=False)
            self._journal.note(f"{self._where} is held in double precision, as single would blur some of its values.")

    def add_rows(self, rows: Iterable[NDArray]) -> None:
        """Append rows of shape (width,), a block at a time."""
        block_length = rows_per_block(self._width)
        waiting = []
        for row in rows:
            waiting.append(row)
            if len(waiting) == block_length:
                self.add_block(np.array(waiting))
                waiting.clear()
        if waiting:
            self.add_block(np.array(waiting))

    def finished(self) -> NDArray:
        """Return the matrix, with shape (rows, width)."""
        self._values.resize((self._length, self._width), refcheck=False)
        return self._values


def copy_in_blocks(
    read_rows: Callable[[slice], NDArray], shape: tuple[int, ...], where: str, journal: Journal
) -> NDArray:
    """Return a copy of a matrix whose shape is known, in the precision that suits its size and values."""
    length, width = shape
    matrix = GrowingMatrix(width, where, journal)
    for rows in row_blocks(length, width):
        matrix.add_block(np.asarray(read_rows(rows), float))
    return matrix.finished()
