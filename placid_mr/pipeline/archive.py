"""Stage files: ZIP archives of one JSON document and NumPy arrays, which `numpy.load` opens too.

Reading one builds only plain values and the classes that the caller lists, from their fields. It calls nothing that
the file names, so a file on a shared disk cannot run code.
"""

import io
import json
import math
import struct
import zipfile
from collections import Counter, defaultdict
from collections.abc import Collection, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.lib import format as npy
from numpy.typing import NDArray
from scipy import sparse

from placid_mr.core.rows import ComputedRows, RowFile, Rows, row_blocks

_HEADER, _CONTENTS = "header.json", "contents.json"
_MAPPED_FROM = 2**20  # bytes. A larger array has a member of its own, and is read only as far as it is used.
_ALIGNMENT = 64
_ZIP_ENTRY = struct.Struct("<26xHH")  # A member's own header ends with the lengths of its name and its extra field.
_ZIP64_FIELD, _PADDING_ID = 20, 0xD935
_SEQUENCES = {kind.__name__: kind for kind in (tuple, set)}
_MAPPINGS = {kind.__name__: kind for kind in (dict, Counter)}


class _Writer:
    def __init__(self, archive: zipfile.ZipFile, classes: Collection[type]) -> None:
        self.archive, self.classes = archive, classes
        # Thousands of small arrays are laid end to end, in one member for each type.
        self.small: dict[str, list[NDArray]] = defaultdict(list)
        self.filled: Counter[str] = Counter()

    def member(self, name: str, values: NDArray | RowFile) -> str:
        """Padded so that the values start on a boundary, as fast code needs of a mapped array."""
        entry = zipfile.ZipInfo(name := f"{name}.npy")
        padding = -(self.archive.start_dir + _ZIP_ENTRY.size + len(name) + 4 + _ZIP64_FIELD) % _ALIGNMENT
        entry.extra = struct.pack("<HH", _PADDING_ID, padding) + bytes(padding)
        with self.archive.open(entry, "w", force_zip64=True) as stream:
            npy.write_array_header_1_0(
                stream, {"descr": values.dtype.str, "fortran_order": False, "shape": values.shape}
            )
            for part in row_blocks(*values.shape) if len(values.shape) == 2 else [slice(None)]:
                stream.write(np.ascontiguousarray(values[part]).tobytes())
        return name

    def _array(self, values: NDArray) -> Any:
        if values.dtype.kind not in "biuf":
            return {"cells": self.encode(values.tolist()), "dtype": values.dtype.str}
        if values.nbytes >= _MAPPED_FROM:
            return {"array": self.member(str(len(self.archive.filelist)), values)}
        start = self.filled[name := values.dtype.name]
        self.small[name].append(values.ravel())
        self.filled[name] += values.size
        return {"within": name, "start": start, "shape": values.shape}

    def _column(self, column: pd.Series) -> Any:
        if isinstance(column.dtype, pd.CategoricalDtype):
            return [self._array(column.cat.codes.to_numpy()), column.cat.categories.tolist()]
        return [self._array(column.to_numpy()), None]

    def encode(self, value: Any) -> Any:
        value = value.item() if isinstance(value, np.generic) else value
        if isinstance(value, float) and not math.isfinite(value):
            return {"float": repr(value)}
        if value is None or isinstance(value, str | int | float):
            return value
        if isinstance(value, list):
            return value if set(map(type, value)) <= {str, int} else list(map(self.encode, value))
        if isinstance(value, tuple | set):
            return {type(value).__name__: self.encode(list(value))}
        if isinstance(value, Mapping):
            kind = "Counter" if isinstance(value, Counter) else "dict"
            return {kind: [self.encode(list(value)), self.encode(list(value.values()))]}
        if isinstance(value, np.ndarray):
            return self._array(value)
        if isinstance(value, Rows) and not isinstance(value.stored, ComputedRows):
            return {"rows": self.member(str(len(self.archive.filelist)), value.stored)}
        if isinstance(value, pd.DataFrame):
            return {"table": [[name, self._column(value[name])] for name in value], "index": self._index(value.index)}
        if sparse.issparse(value):
            value = sparse.csr_array(value)
            return {"sparse": self.encode([value.data, value.indices, value.indptr]), "shape": value.shape}
        if isinstance(value, Path):
            return {"path": str(value)}
        if type(value) not in self.classes:
            raise TypeError(f"A stage file cannot hold a {type(value).__name__}.")
        cached = {name for name in vars(value) if isinstance(getattr(type(value), name, None), cached_property)}
        state = {name: each for name, each in vars(value).items() if name not in cached}
        return {"class": type(value).__name__, "fields": [[name, self.encode(each)] for name, each in state.items()]}

    def _index(self, index: pd.Index) -> Any:
        return None if index.equals(pd.RangeIndex(len(index))) else self._array(index.to_numpy())


def write_archive(path: Path, header: dict[str, Any], content: Any, classes: Collection[type]) -> None:
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr(zipfile.ZipInfo(_HEADER), json.dumps(header))
        writer = _Writer(archive, classes)
        document = json.dumps(writer.encode(content), allow_nan=False)
        archive.writestr(zipfile.ZipInfo(_CONTENTS), document)
        for name, arrays in writer.small.items():
            writer.member(name, np.concatenate(arrays))


class Archive:
    """Raises OSError, BadZipFile, or an error of value, type or lookup if the file is not as it was written."""

    def __init__(self, path: Path, classes: Collection[type]) -> None:
        self.path, self._classes = path, {kind.__name__: kind for kind in classes}
        self._small: dict[str, NDArray] = {}
        self.header = json.loads(self._whole(_HEADER))

    def _whole(self, name: str) -> bytes:
        with zipfile.ZipFile(self.path) as archive:
            return archive.read(name)

    def is_intact(self) -> bool:
        """Reads everything. Otherwise the checksums of the large arrays go unchecked."""
        with zipfile.ZipFile(self.path) as archive:
            return archive.testzip() is None

    def content(self) -> Any:
        return json.loads(self._whole(_CONTENTS), object_hook=self._decode)

    def _layout(self, name: str) -> tuple[int, tuple[int, ...], np.dtype]:
        with zipfile.ZipFile(self.path) as archive, self.path.open("rb") as stream:
            stream.seek((entry := archive.getinfo(name)).header_offset)
            start = stream.seek(sum(_ZIP_ENTRY.unpack(stream.read(_ZIP_ENTRY.size))), io.SEEK_CUR)
            npy.read_magic(stream)
            shape, _, dtype = npy.read_array_header_1_0(stream)
            if dtype.kind not in "biuf" or stream.tell() + math.prod(shape) * dtype.itemsize != start + entry.file_size:
                raise ValueError(name)
            return stream.tell(), shape, dtype

    def _table(self, columns: dict[str, Any], index: NDArray | None) -> pd.DataFrame:
        cells = {
            name: values if categories is None else pd.Categorical.from_codes(values, categories)
            for name, (values, categories) in columns.items()
        }
        return pd.DataFrame(cells, index)

    def _decode(self, node: dict[str, Any]) -> Any:
        """Called on each JSON object, the innermost first."""
        match node:
            case {"class": str(name), "fields": list(fields)}:
                restored: Any = object.__new__(self._classes[name])
                vars(restored).update(fields)
                return restored
            case {"within": str(name), "start": start, "shape": shape}:
                if name not in self._small:
                    self._small[name] = np.load(io.BytesIO(self._whole(f"{name}.npy")), allow_pickle=False)
                return self._small[name][start : start + math.prod(shape)].reshape(shape)
            case {"array": str(name)}:
                offset, shape, dtype = self._layout(name)
                return np.asarray(np.memmap(self.path, dtype, "c", offset, shape))
            case {"rows": str(name)}:
                return Rows(RowFile(io.FileIO(self.path), *self._layout(name)))
            case {"cells": cells, "dtype": dtype}:
                return np.array(cells, dtype)
            case {"table": list(columns), "index": index}:
                return self._table(dict(columns), index)
            case {"sparse": parts, "shape": shape}:
                matrix = sparse.csr_array(tuple(parts), shape=tuple(shape))
                matrix.check_format()
                return matrix
            case {"float": text}:
                return float(text)
            case {"path": text}:
                return Path(text)
        [(kind, items)] = node.items()
        return _SEQUENCES[kind](items) if kind in _SEQUENCES else _MAPPINGS[kind](dict(zip(*items, strict=True)))
