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

MOST_IN_DOUBLE = 2**22  # This many values take 32 MiB. Up to here single precision would save nothing that matters.
MOST_IN_MEMORY = 2**25  # This many values take 128 MiB. A run has about five such matrices at a time.

_VALUES_PER_BLOCK = 2**19  # This many take 4 MiB in double precision, which suits steps that make several copies.
_MIN_BLOCK_ROWS = 16
_MAX_BLOCK_ROWS = 256
_PRODUCT_BLOCK_ROWS = 512  # tall enough for a matrix product to run at full speed
_SINGLES_PER_GIB = 2**28  # A value in single precision takes four bytes.


def rows_per_block(samples: int) -> int:
    """Return how many rows of this length to work on at once."""
    rows = _VALUES_PER_BLOCK // max(samples, 1)
    return int(np.clip(rows, _MIN_BLOCK_ROWS, _MAX_BLOCK_ROWS))


def row_blocks(stop: int, samples: int, start: int = 0) -> list[slice]:
    """Return blocks of the rows from `start` to `stop` that are small enough to copy several times."""
    return blocks(stop, rows_per_block(samples), start)


def product_blocks(stop: int) -> list[slice]:
    """Return blocks of rows for a matrix product."""
    return blocks(stop, _PRODUCT_BLOCK_ROWS)


def _scratch_error(error: OSError, shape: tuple[int, ...]) -> InputError:
    rows, samples = shape
    gib = rows * samples / _SINGLES_PER_GIB
    return InputError(
        f"A cohort this large needs scratch files of {gib:.1f} GiB each, about five at a time, "
        f"but writing one failed ({error.strerror or error}). Point TMPDIR at a larger disk."
    )


class RowFile:
    """A matrix in an open file, from the byte `offset` on.

    Unlike a memory map it holds nothing that it has read, and a full disk is an error.
    """

    def __init__(self, stream: io.FileIO, offset: int, shape: tuple[int, ...], dtype: Any) -> None:
        self.shape = shape
        self.dtype = np.dtype(dtype)
        self._stream = stream
        self._offset = offset
        self._lock = threading.Lock()
        self._row_bytes = shape[1] * self.dtype.itemsize
        weakref.finalize(self, stream.close)

    @property
    def location(self) -> tuple[int, int]:
        """The file's descriptor, and the byte at which the matrix starts."""
        return self._stream.fileno(), self._offset

    def _row_indices(self, index: Any) -> NDArray:
        """Return the rows that a slice, a mask, an index or a list of indices selects."""
        if isinstance(index, slice):
            return np.arange(*index.indices(self.shape[0]))
        rows = np.asarray(index)
        if rows.dtype == bool:
            return np.flatnonzero(rows)
        return rows

    def _move(self, rows: NDArray, values: NDArray, transfer: Callable[[memoryview], int]) -> None:
        """Move some rows between the file and `values`, (rows, samples). `transfer` either reads or writes.

        A run of neighbouring rows moves in one call.
        """
        # No row follows row -2, so the first row always starts a run.
        starts_run = np.diff(rows, prepend=-2) != 1
        starts = np.flatnonzero(starts_run).tolist()
        stops = [*starts[1:], len(rows)]
        with self._lock:
            for start, stop in zip(starts, stops, strict=False):
                self._stream.seek(self._offset + int(rows[start]) * self._row_bytes)
                remaining = values[start:stop].data.cast("B")
                while len(remaining):
                    bytes_moved = transfer(remaining)
                    if not bytes_moved:
                        raise OSError("the file is cut short")
                    remaining = remaining[bytes_moved:]

    def __getitem__(self, index: Any) -> NDArray:
        rows = self._row_indices(index)
        values = np.empty((rows.size, self.shape[1]), self.dtype)
        self._move(rows.ravel(), values, self._stream.readinto)
        return values.reshape(*rows.shape, self.shape[1])

    def __setitem__(self, index: Any, values: NDArray) -> None:
        rows = self._row_indices(index).ravel()
        contiguous = np.ascontiguousarray(np.atleast_2d(values), self.dtype)
        try:
            self._move(rows, contiguous, self._stream.write)
        except OSError as error:
            raise _scratch_error(error, self.shape) from error


def _scratch_file(count: int, samples: int) -> RowFile:
    """Return a matrix of zeros in single precision, in a temporary file."""
    shape = (count, samples)
    try:
        stream: Any = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115  RowFile closes it.
        scratch = RowFile(stream, offset=0, shape=shape, dtype=np.float32)
        stream.truncate(count * samples * scratch.dtype.itemsize)
    except OSError as error:
        raise _scratch_error(error, shape) from error
    return scratch


@dataclass(frozen=True)
class ComputedRows:
    """A matrix that holds nothing, and works out each row when it is read."""

    compute: Callable[[NDArray], NDArray]  # from the indices of some rows to their values, (rows, samples)
    shape: tuple[int, ...]

    def __getitem__(self, index: Any) -> NDArray:
        rows = np.asarray(np.arange(self.shape[0])[index])
        values = self.compute(rows.ravel())
        return values.reshape(*rows.shape, self.shape[1])

    def __setitem__(self, index: Any, values: NDArray) -> None:
        raise TypeError("Computed rows cannot be written.")


class Rows:
    """A matrix that is read and written by rows, as an array is, wherever it is stored.

    What is read is in double precision. It may be a view, and must not be changed.
    """

    def __init__(self, stored: NDArray | RowFile | ComputedRows) -> None:
        self.stored = stored  # (rows, samples)

    @classmethod
    def zeros(cls, count: int, samples: int) -> "Rows":
        """Return a matrix of zeros. A large one is in single precision, and a larger one is in a scratch file."""
        size = count * samples
        if size > MOST_IN_MEMORY:
            return cls(_scratch_file(count, samples))
        dtype = np.float64 if size <= MOST_IN_DOUBLE else np.float32
        return cls(np.zeros((count, samples), dtype))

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
        """Return some rows in single precision, for large products."""
        return self.stored[index].astype(np.float32, copy=False)

    def part(self, start: int, stop: int) -> "Rows":
        """Return a range of the rows, without copying them."""
        if isinstance(self.stored, np.ndarray):
            return Rows(self.stored[start:stop])
        return Rows(ComputedRows(compute=lambda rows: self.stored[rows + start], shape=(stop - start, self.shape[1])))

    def followed_by(self, more: "Rows") -> "Rows":
        """Return these rows and then some more, as one matrix. If they are large, it copies neither."""
        if (len(self) + len(more)) * self.shape[1] <= MOST_IN_DOUBLE // 2:
            return Rows(np.vstack([self[:], more[:]]))

        def read(rows: NDArray) -> NDArray:
            is_here = rows < len(self)
            if is_here.all():
                return self[rows]
            values = np.empty((len(rows), self.shape[1]))
            values[is_here] = self[rows[is_here]]
            values[~is_here] = more[rows[~is_here] - len(self)]
            return values

        return Rows(ComputedRows(compute=read, shape=(len(self) + len(more), self.shape[1])))

    def parts(self) -> list[slice]:
        """Return blocks that cover all the rows."""
        return row_blocks(*self.shape)

    def dot(self, others: NDArray) -> NDArray:
        """Return `self @ others.T`, which is (rows, others). `others` is (others, samples)."""
        products = [np.empty((0, len(others)))]
        for block in self.parts():
            products.append(self[block] @ others.T)
        return np.vstack(products)

    def combined(self, weights: NDArray, rows: NDArray | None = None) -> NDArray:
        """Return `weights @ self[rows]`, which is (combinations, samples). By default all the rows count."""
        if rows is None:
            rows = np.arange(len(self))
        samples = self.shape[1]
        total = np.zeros((len(weights), samples))
        for block in row_blocks(len(rows), samples):
            total += weights[:, block] @ self[rows[block]]
        return total
