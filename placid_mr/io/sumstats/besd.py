"""SMR's binary format: effects in a .besd, variants in the .esi beside it, and probes in the .epi.

After its header, a .besd has two runs of values for each probe: all its betas, and then their standard errors. In a
dense file each run covers every variant. A sparse file puts three things between the header and the values: the number
of values, where each run starts, and the index of each value's variant.
"""

import struct
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from placid_mr.core.errors import InputError
from placid_mr.io.files import existing_file, readable
from placid_mr.io.sumstats.source import CHUNK_ROWS, SumstatsFile

BESD_SUFFIXES = (".besd", ".esi", ".epi")

_FILE_START = struct.Struct("<ii")  # The code of the file's kind; and then, in a long header, the sample size.
_SHORT_HEADER_BYTES = 4
_LONG_HEADER_BYTES = 64
_VALUE_DTYPE = "<f4"
_ITEM_BYTES = 4  # The size of a value, and that of a variant's index, in every kind of file.
_MISSING = -9  # A missing effect has this for its standard error.

# The index of the column of each role.
_ESI_COLUMNS = {"chrom": 0, "id": 1, "pos": 3, "effect_allele": 4, "other_allele": 5, "eaf": 6}
_EPI_COLUMNS = {"gene_chrom": 0, "gene": 1, "gene_start": 3, "label": 4}
_NUMERIC_ROLES = {"pos", "eaf", "gene_start"}


@dataclass(frozen=True)
class _Kind:
    """One kind of .besd. The three types are those of what a sparse file has after its header."""

    header_bytes: int
    count_dtype: str = ""
    start_dtype: str = ""
    variant_dtype: str = ""

    @property
    def is_sparse(self) -> bool:
        return bool(self.count_dtype)


_KIND_OF_CODE = {
    0: _Kind(header_bytes=_SHORT_HEADER_BYTES),
    5: _Kind(header_bytes=_LONG_HEADER_BYTES),
    3: _Kind(header_bytes=_LONG_HEADER_BYTES, count_dtype="<u8", start_dtype="<i8", variant_dtype="<u4"),
    0x40400000: _Kind(header_bytes=_SHORT_HEADER_BYTES, count_dtype="<u8", start_dtype="<i8", variant_dtype="<u4"),
    # These two are the old sparse forms, in which Westra's eQTLs are published.
    0x40000000: _Kind(header_bytes=_SHORT_HEADER_BYTES, count_dtype="<u8", start_dtype="<u4", variant_dtype="<u4"),
    0x3F800000: _Kind(header_bytes=_SHORT_HEADER_BYTES, count_dtype="<f4", start_dtype="<f4", variant_dtype="<f4"),
}


class _Effects(NamedTuple):
    """Some of a file's effects."""

    probes: NDArray  # (effects,) Indices into the .epi.
    variants: NDArray  # (effects,) Indices into the .esi.
    beta: NDArray  # (effects,)
    se: NDArray  # (effects,)


def _read_listing(path: Path, columns: dict[str, int]) -> pd.DataFrame:
    """Return an .esi or an .epi with a column for each role. Only the frequency may be absent."""
    dtypes = {index: float if role in _NUMERIC_ROLES else object for role, index in columns.items()}
    try:
        with readable(path):
            table = pd.read_csv(path, sep=r"\s+", header=None, dtype=dtypes)
        by_role = {}
        for role, index in columns.items():
            if role != "eaf" or index in table:
                by_role[role] = table[index]
        return pd.DataFrame(by_role)
    except (ValueError, KeyError) as error:
        raise InputError(f"{path} is not as SMR writes it ({error}). Make the three files again with SMR.") from error


def _read_array(stream: IO[bytes], *, offset: int, dtype: str, count: int) -> NDArray:
    stream.seek(offset)
    return np.frombuffer(stream.read(count * np.dtype(dtype).itemsize), dtype)


def _read_indices(stream: IO[bytes], *, offset: int, dtype: str, count: int) -> NDArray:
    """Return (count,) integers. The oldest form writes them as floats, and a damaged one comes out negative."""
    indices = _read_array(stream, offset=offset, dtype=dtype, count=count)
    with np.errstate(invalid="ignore"):
        return np.where(np.isfinite(indices), indices, -1).astype(np.int64)


class _BesdFile:
    """A .besd whose size and runs have been checked against the numbers of variants and probes."""

    sample_size: float  # This is NaN if the header does not give it.
    _kind: _Kind
    _run_starts: NDArray  # (2 × probes + 1,) The index of each run's first value, and then the number of values.
    _variants_offset: int  # In a sparse file, the byte at which the indices of the variants start.
    _values_offset: int  # The byte at which the values start.

    def __init__(self, path: Path, *, variant_count: int, probe_count: int) -> None:
        self._path = path
        self._variant_count = variant_count
        self._probe_count = probe_count
        file_bytes = path.stat().st_size
        with readable(path), path.open("rb") as stream:
            self._read_header(stream)
            if self._kind.is_sparse:
                self._locate_sparse_runs(stream, file_bytes)
            else:
                self._run_starts = np.arange(2 * probe_count + 1) * variant_count
                self._values_offset = self._kind.header_bytes
        self._check_runs(file_bytes)

    @property
    def _value_count(self) -> int:
        return int(self._run_starts[-1])

    def _mismatch(self) -> InputError:
        return InputError(
            f"{self._path} does not fit its .esi and .epi, which list {self._variant_count:,} variants and "
            f"{self._probe_count:,} probes. It may be cut short, or not SMR's. Copy all three again."
        )

    def _read_header(self, stream: IO[bytes]) -> None:
        # The padding of a file that is too short reads as a negative number, which is no code and no sample size.
        start = stream.read(_FILE_START.size).ljust(_FILE_START.size, b"\xff")
        code, sample_size = _FILE_START.unpack(start)
        if code not in _KIND_OF_CODE:
            raise self._mismatch()
        self._kind = _KIND_OF_CODE[code]
        has_sample_size = self._kind.header_bytes == _LONG_HEADER_BYTES and sample_size > 0
        self.sample_size = float(sample_size) if has_sample_size else np.nan

    def _locate_sparse_runs(self, stream: IO[bytes], file_bytes: int) -> None:
        kind = self._kind
        start_count = 2 * self._probe_count + 1
        starts_offset = kind.header_bytes + np.dtype(kind.count_dtype).itemsize
        self._variants_offset = starts_offset + np.dtype(kind.start_dtype).itemsize * start_count
        if file_bytes < self._variants_offset:
            raise self._mismatch()
        self._run_starts = _read_indices(stream, offset=starts_offset, dtype=kind.start_dtype, count=start_count)
        self._values_offset = self._variants_offset + _ITEM_BYTES * self._value_count

    def _check_runs(self, file_bytes: int) -> None:
        expected_bytes = self._values_offset + _ITEM_BYTES * self._value_count
        run_lengths = np.diff(self._run_starts)
        beta_counts, se_counts = run_lengths.reshape(-1, 2).T
        if file_bytes != expected_bytes or (run_lengths < 0).any() or (beta_counts != se_counts).any():
            raise self._mismatch()

    def _read_values(self, stream: IO[bytes], first: int, count: int) -> NDArray:
        """Return (count,) betas or standard errors, from the value with the index `first`."""
        offset = self._values_offset + _ITEM_BYTES * first
        return _read_array(stream, offset=offset, dtype=_VALUE_DTYPE, count=count)

    def _read_variants(self, stream: IO[bytes], first: int, count: int) -> NDArray:
        """Return the (count,) variants of a sparse file's values, from the value with the index `first`."""
        offset = self._variants_offset + _ITEM_BYTES * first
        return _read_indices(stream, offset=offset, dtype=self._kind.variant_dtype, count=count)

    def effects(self) -> Iterator[_Effects]:
        """Yield the effects that are not missing, for one probe and at most one chunk of its variants at a time."""
        starts_by_probe = self._run_starts[:-1].reshape(-1, 2).tolist()
        with readable(self._path), self._path.open("rb") as stream:
            for probe, (beta_start, se_start) in enumerate(starts_by_probe):
                run_length = se_start - beta_start
                for done in range(0, run_length, CHUNK_ROWS):
                    count = min(CHUNK_ROWS, run_length - done)
                    beta = self._read_values(stream, beta_start + done, count)
                    se = self._read_values(stream, se_start + done, count)
                    if self._kind.is_sparse:
                        variants = self._read_variants(stream, beta_start + done, count)
                    else:
                        variants = np.arange(done, done + count)
                    if variants.min() < 0 or variants.max() >= self._variant_count:
                        raise self._mismatch()
                    known = se != _MISSING
                    yield _Effects(
                        probes=np.full(known.sum(), probe), variants=variants[known], beta=beta[known], se=se[known]
                    )


def _look_up(listing: pd.DataFrame, indices: NDArray) -> dict[str, Any]:
    """Return each column of an .esi or .epi at (effects,) indices. Text has only the categories that are used."""
    distinct_indices, inverse = np.unique(indices, return_inverse=True)
    distinct_rows = listing.iloc[distinct_indices]
    columns = {}
    for role, cells in distinct_rows.items():
        if role not in _NUMERIC_ROLES:
            cells = cells.astype("category")
        columns[role] = cells.array[inverse]
    return columns


def _as_chunk(pieces: list[_Effects], *, variants: pd.DataFrame, probes: pd.DataFrame, n: float) -> pd.DataFrame:
    """Join some effects into one table, with the columns of their variants and probes."""
    columns = _look_up(variants, np.concatenate([piece.variants for piece in pieces]))
    columns |= _look_up(probes, np.concatenate([piece.probes for piece in pieces]))
    columns["beta"] = np.concatenate([piece.beta for piece in pieces]).astype(float)
    columns["se"] = np.concatenate([piece.se for piece in pieces]).astype(float)
    columns["n"] = n
    return pd.DataFrame(columns)


def _chunks(besd: Path, esi: Path, epi: Path) -> Iterator[pd.DataFrame]:
    variants = _read_listing(esi, _ESI_COLUMNS)
    probes = _read_listing(epi, _EPI_COLUMNS)
    file = _BesdFile(besd, variant_count=len(variants), probe_count=len(probes))
    pieces = []
    row_count = 0
    for piece in file.effects():
        pieces.append(piece)
        row_count += len(piece.beta)
        if row_count >= CHUNK_ROWS:
            yield _as_chunk(pieces, variants=variants, probes=probes, n=file.sample_size)
            pieces = []
            row_count = 0
    if row_count:
        yield _as_chunk(pieces, variants=variants, probes=probes, n=file.sample_size)


def read_besd(path: Path) -> SumstatsFile:
    """Open a .besd, given any of its three files. Nothing is read until its chunks are asked for."""
    files = [existing_file(path.with_suffix(suffix)) for suffix in BESD_SUFFIXES]
    besd, esi, epi = files
    return SumstatsFile(
        where=str(besd),
        name=besd.stem,
        has_genes=True,
        chunks=_chunks(besd, esi, epi),
        files=files,
        read_as="BESD; the effect allele is A1 of the .esi",
    )
