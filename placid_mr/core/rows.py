"""Matrices of genes or variants by samples, which may be too large for memory."""

import io
import tempfile
import threading
import weakref
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from placid_mr.core.compute import blocks
from placid_mr.core.errors import InputError

MOST_IN_DOUBLE = 2**22  # values, or 32 MiB. Up to here single precision would save nothing that matters.
MOST_IN_MEMORY = 2**25  # values, or 128 MiB. A run has about five such matrices at a time.


def rows_per_block(samples: int) -> int:
    """About 4 MiB in double precision, for steps that make several copies of a block."""
    return int(np.clip(2**19 // max(samples, 1), 16, 256))


def row_blocks(stop: int, samples: int, start: int = 0) -> list[slice]:
    return blocks(stop, rows_per_block(samples), start)


def product_blocks(stop: int) -> list[slice]:
    """Blocks that are tall enough for a matrix product to run at full speed."""
    return blocks(stop, 512)


class RowFile:
    """A matrix in an open file. Unlike a memory map it holds nothing that it has read, and a full disk is an error."""

    def __init__(self, stream: io.FileIO, offset: int, shape: tuple[int, ...], dtype: Any) -> None:
        self.shape, self.dtype = shape, np.dtype(dtype)
        self._stream, self._offset, self._lock = stream, offset, threading.Lock()
        self._row_bytes = shape[1] * self.dtype.itemsize
        weakref.finalize(self, stream.close)

    def _numbers(self, index: Any) -> NDArray:
        if isinstance(index, slice):
            return np.arange(*index.indices(self.shape[0]))
        return np.flatnonzero(index) if (rows := np.asarray(index)).dtype == bool else rows

    def _move(self, rows: NDArray, values: NDArray, transfer: Any) -> None:
        """Neighbouring rows move in one call."""
        starts = np.flatnonzero(np.diff(rows, prepend=-2) != 1).tolist()
        with self._lock:
            for start, stop in zip(starts, [*starts[1:], len(rows)], strict=False):
                self._stream.seek(self._offset + int(rows[start]) * self._row_bytes)
                left = values[start:stop].data.cast("B")
                while len(left):
                    if not (moved := transfer(left)):
                        raise OSError("the file is cut short")
                    left = left[moved:]

    def __getitem__(self, index: Any) -> NDArray:
        rows = self._numbers(index)
        values = np.empty((rows.size, self.shape[1]), self.dtype)
        self._move(rows.ravel(), values, self._stream.readinto)
        return values.reshape(*rows.shape, self.shape[1])

    def __setitem__(self, index: Any, values: NDArray) -> None:
        rows = self._numbers(index).ravel()
        try:
            self._move(rows, np.ascontiguousarray(np.atleast_2d(values), self.dtype), self._stream.write)
        except OSError as error:
            raise _no_scratch(error, self.shape) from error


def _no_scratch(error: OSError, shape: tuple[int, ...]) -> InputError:
    return InputError(
        f"A cohort this large needs scratch files of {shape[0] * shape[1] / 2**28:.1f} GiB each, about five at a time, "
        f"but writing one failed ({error.strerror or error}). Point TMPDIR at a larger disk."
    )


@dataclass(frozen=True)
class ComputedRows:
    """A matrix that holds nothing, and works out each row when it is read."""

    compute: Callable[[NDArray], NDArray]
    shape: tuple[int, ...]

    def __getitem__(self, index: Any) -> NDArray:
        rows = np.asarray(np.arange(self.shape[0])[index])
        return self.compute(rows.ravel()).reshape(*rows.shape, self.shape[1])

    def __setitem__(self, index: Any, values: NDArray) -> None:
        raise TypeError("Computed rows cannot be written.")


@dataclass(frozen=True, eq=False)
class Rows:
    """Read and written by rows, as an array is. What is read is in double precision, and must not be changed."""

    stored: NDArray | RowFile | ComputedRows

    @classmethod
    def zeros(cls, count: int, samples: int) -> "Rows":
        if count * samples <= MOST_IN_MEMORY:
            return cls(np.zeros((count, samples), float if count * samples <= MOST_IN_DOUBLE else np.float32))
        try:
            stream: Any = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115  RowFile closes it.
            scratch = RowFile(stream, 0, (count, samples), np.float32)
            stream.truncate(count * samples * scratch.dtype.itemsize)
        except OSError as error:
            raise _no_scratch(error, (count, samples)) from error
        return cls(scratch)

    def __len__(self) -> int:
        return self.stored.shape[0]

    @property
    def shape(self) -> tuple[int, ...]:
        return self.stored.shape

    def __getitem__(self, index: Any) -> NDArray:
        return self.stored[index].astype(float, copy=False)

    def __setitem__(self, index: Any, values: NDArray) -> None:
        self.stored[index] = values

    def single(self, index: Any) -> NDArray:
        """In single precision, for large products."""
        return self.stored[index].astype(np.float32, copy=False)

    def parts(self) -> list[slice]:
        return row_blocks(*self.shape)

    def dot(self, others: NDArray) -> NDArray:
        """(these rows, the other rows)."""
        return np.vstack([np.empty((0, len(others))), *(self[part] @ others.T for part in self.parts())])

    def combined(self, weights: NDArray, rows: NDArray | None = None) -> NDArray:
        """weights @ self[rows]."""
        rows = np.arange(len(self)) if rows is None else rows
        total = np.zeros((len(weights), self.shape[1]))
        for part in row_blocks(len(rows), self.shape[1]):
            total += weights[:, part] @ self[rows[part]]
        return total
