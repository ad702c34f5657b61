"""The values of a matrix, gathered block by block. A large one is held in single precision."""

from collections.abc import Callable, Iterable

import numpy as np
from numpy.typing import NDArray

from placid_mr.core.journal import Journal
from placid_mr.core.rows import MOST_IN_DOUBLE, row_blocks, rows_per_block

_FINEST_STEP = 1e-4  # of a gene's range. Rounding this small adds under a millionth to its variance.


def _fits_single(block: NDArray) -> bool:
    """Not if values lie close together far from zero, or are out of range. Genes may run either way."""
    for axis in (0, 1):
        low, high = np.fmin.reduce(block, axis), np.fmax.reduce(block, axis)
        size, single = np.maximum(np.abs(low), np.abs(high)), np.finfo(np.float32)
        with np.errstate(invalid="ignore"):
            lost = (high > low) & (np.maximum(size * single.epsneg, single.tiny) > _FINEST_STEP * (high - low))
        # A few values of one gene can lie close by chance.
        if (np.isfinite(size) & (size > single.max)).any() or (block.shape[axis] >= 16 and lost.any()):
            return False
    return True


class Values:
    """Rows are added in blocks, and the array grows in place."""

    def __init__(self, width: int, where: str, journal: Journal) -> None:
        self._values: NDArray = np.empty((0, width))
        self._filled, self._fits, self._where, self._journal = 0, True, where, journal

    def add(self, block: NDArray) -> None:
        stop, width = self._filled + len(block), self._values.shape[1]
        self._fits = self._fits and (not block.size or _fits_single(block))
        if stop * width > MOST_IN_DOUBLE:
            self._values = self._values.astype(np.float32 if self._fits else float, copy=False)
            if not self._fits:
                self._journal.note(
                    f"{self._where} is held in double precision, as single would blur some of its values."
                )
        if stop > len(self._values):
            self._values.resize((stop + stop // 16, width), refcheck=False)
        self._values[self._filled : stop], self._filled = block, stop

    def add_each(self, rows: Iterable[NDArray]) -> None:
        waiting, size = [], rows_per_block(self._values.shape[1])
        for row in rows:
            waiting.append(row)
            if len(waiting) == size:
                self.add(np.array(waiting))
                waiting.clear()
        if waiting:
            self.add(np.array(waiting))

    def finished(self) -> NDArray:
        self._values.resize((self._filled, self._values.shape[1]), refcheck=False)
        return self._values


def gathered(read: Callable[[slice], NDArray], shape: tuple[int, ...], where: str, journal: Journal) -> NDArray:
    """A copy of a matrix whose shape is known."""
    values = Values(shape[1], where, journal)
    for part in row_blocks(shape[0], shape[1]):
        values.add(np.asarray(read(part), float))
    return values.finished()
