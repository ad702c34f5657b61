"""Tables that are stored by column, as Parquet files and DataFrames are. Their numbers are read as arrays."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from placid_mr.core.errors import InputError
from placid_mr.core.rows import row_blocks
from placid_mr.io.files import optional_module


class Frame(ABC):
    """The index comes first, as columns like any other, unless it only numbers the rows."""

    def __init__(self, index: pd.Index, names: Sequence[Any]) -> None:
        numbering = index.name is None and index.equals(pd.RangeIndex(len(index)))
        self._levels = [] if numbering else [index.get_level_values(level) for level in range(index.nlevels)]
        self.header, self.length = [*(level.name for level in self._levels), *names], len(index)

    @abstractmethod
    def _read(self, places: list[int]) -> pd.DataFrame:
        """Some columns, counted without the index."""

    def column(self, place: int) -> pd.Series:
        if place < len(self._levels):
            return pd.Series(self._levels[place])
        return self._read([place - len(self._levels)]).iloc[:, 0]

    def numbers(self, places: list[int]) -> NDArray | None:
        """(rows, columns). None unless all are stored as numbers."""
        if min(places) < len(self._levels):
            return None
        block = self._read([place - len(self._levels) for place in places])
        if any(dtype.kind not in "biuf" for dtype in block.dtypes):
            return None
        return block.to_numpy(float, na_value=np.nan)

    def _cells(self, block: pd.DataFrame, start: int) -> list[list[Any]]:
        labels = [level[start : start + len(block)].tolist() for level in self._levels]
        cells = block.to_numpy(dtype=object, na_value=None).tolist()
        return [[level[row] for level in labels] + own for row, own in enumerate(cells)]

    def first_rows(self, count: int) -> list[list[Any]]:
        parts = row_blocks(len(self.header) - len(self._levels), self.length)
        tops = [self._read(list(range(part.start, part.stop))).iloc[:count].astype(object) for part in parts]
        return self._cells(pd.concat(tops, axis=1) if tops else self._read([]).iloc[:count], 0)

    def rows_from(self, first: int) -> Iterator[list[Any]]:
        """Cell by cell, for small tables and for numbers that are stored as text."""
        if first < self.length:
            whole = self._read(list(range(len(self.header) - len(self._levels))))
            for start in range(first, self.length, 256):
                yield from self._cells(whole.iloc[start : start + 256], start)


class MemoryFrame(Frame):
    def __init__(self, frame: pd.DataFrame) -> None:
        super().__init__(frame.index, list(frame.columns))
        self._frame = frame

    def _read(self, places: list[int]) -> pd.DataFrame:
        whole = places == list(range(self._frame.shape[1]))
        return (self._frame if whole else self._frame.iloc[:, places]).reset_index(drop=True)


class ParquetFrame(Frame):
    def __init__(self, path: Path) -> None:
        self._path, self._arrow = path, optional_module("pyarrow", "parquet", path)
        with self._reading():
            self._file = optional_module("pyarrow.parquet", "parquet", path).ParquetFile(path)
            schema, length = self._file.schema_arrow, self._file.metadata.num_rows
            levels = (schema.pandas_metadata or {}).get("index_columns", [])
            stored = [level for level in levels if isinstance(level, str)]
            index = self._file.read(stored, use_pandas_metadata=True).to_pandas().index if stored else None
            if index is None:  # pandas describes a range, and does not store it.
                steps = range(levels[0]["start"], levels[0]["stop"], levels[0]["step"]) if levels else range(length)
                index = pd.Index(steps, name=levels[0]["name"]) if levels and len(steps) == length else None
        self._names = [name for name in schema.names if name not in stored]
        if len(set(self._names)) < len(self._names):
            raise InputError(f"{path} repeats column names. Remove or rename the repeats.")
        super().__init__(pd.RangeIndex(length) if index is None else index, self._names)

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except (self._arrow.ArrowException, OSError) as error:
            raise InputError(f"{self._path} is not a readable Parquet file ({error}). Write it again.") from error

    def _read(self, places: list[int]) -> pd.DataFrame:
        if not places:
            return pd.DataFrame(index=range(self.length))
        with self._reading():
            names = [self._names[place] for place in places]
            table = self._file.read(names, use_threads=False).select(names).replace_schema_metadata()
            return table.to_pandas(use_threads=False)
