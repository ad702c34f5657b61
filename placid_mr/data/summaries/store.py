"""All harmonised rows, in a scratch file sorted by phenotype and variant. Only an index of its pages is held."""

import tempfile
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from placid_mr.core.compute import blocks
from placid_mr.core.errors import InputError
from placid_mr.core.rows import RowFile

# A negative se marks an effect for one SD of the genotype, and not for one allele.
RECORD = np.dtype([("key", "<i8"), ("beta", "<f4"), ("se", "<f4"), ("n", "<f4"), ("maf", "<f2")])
_PAGE, _PAGES_AT_ONCE = 256, 4096  # 6 kB, and 23 MB
_BUCKETS = 128  # Each is sorted in memory by itself.
_BUCKET_SHIFT, _PHENOTYPE_SHIFT = 56, 32
_SAME_Z = 0.01  # Two rows agree if their z-scores are this near, as a share of the larger or of 1.


def _keys(phenotypes: Any, variants: Any) -> NDArray:
    phenotypes = np.asarray(phenotypes, np.int64)
    return phenotypes % _BUCKETS << _BUCKET_SHIFT | phenotypes << _PHENOTYPE_SHIFT | variants


def variants_of(records: NDArray) -> NDArray:
    return records["key"] % 2**_PHENOTYPE_SHIFT


@dataclass(frozen=True)
class Store:
    pages: RowFile  # (pages, bytes of a page)
    first_keys: NDArray  # (pages,) the key of each page's first row

    def _read(self, pages: Any) -> NDArray:
        return self.pages[pages].reshape(-1).view(RECORD)

    def rows_of(self, phenotype: int) -> Iterator[NDArray]:
        """In order of variant, a million at a time."""
        low, high = _keys(phenotype, 0), _keys(phenotype, 2**_PHENOTYPE_SHIFT - 1)
        first, stop = self.first_keys.searchsorted([low, high], "right")
        for part in blocks(int(stop), _PAGES_AT_ONCE, max(int(first) - 1, 0)):
            records = self._read(part)
            yield records[(records["key"] >= low) & (records["key"] < high)]

    def look_up(self, phenotypes: NDArray, variants: NDArray) -> NDArray:
        """(phenotypes, variants) records, which hold NaN where there is no row."""
        keys = _keys(np.asarray(phenotypes)[:, None], np.asarray(variants, np.int64)).ravel()
        found, page = (
            np.full(len(keys), np.array((0, np.nan, np.nan, np.nan, np.nan), RECORD)),
            self.first_keys.searchsorted(keys, "right") - 1,
        )
        pages = np.unique(page[page >= 0])
        for part in blocks(len(pages), _PAGES_AT_ONCE):
            records = self._read(pages[part])
            stored = np.ascontiguousarray(records["key"])
            at = np.minimum(stored.searchsorted(keys), len(stored) - 1)
            hit = stored[at] == keys
            found[hit] = records[at[hit]]
        return found.reshape(len(phenotypes), len(variants))


class StoreBuilder:
    def __init__(self) -> None:
        self._spool: IO[bytes] = tempfile.TemporaryFile()  # noqa: SIM115  `finish` closes it.
        self._runs: list[NDArray] = []  # for each chunk, where its buckets start
        self._written = 0
        self.repeats = 0
        self.conflicts: Counter[int] = Counter()  # phenotype → its variants with rows that disagree

    def _no_room(self, error: OSError) -> InputError:
        return InputError(
            f"Summary statistics need scratch space of {2 * RECORD.itemsize} bytes a row, but writing failed after "
            f"{self._written:,} rows ({error.strerror or error}). Point TMPDIR at a larger disk."
        )

    def add(self, phenotypes: NDArray, variants: NDArray, **numbers: NDArray) -> None:
        """numbers: each of the other fields of a RECORD."""
        records = np.empty(len(variants), RECORD)
        records["key"] = _keys(phenotypes, variants)
        for name, values in numbers.items():
            records[name] = values
        buckets = (phenotypes % _BUCKETS).astype(np.uint8)
        self._runs.append(self._written + np.append(0, np.cumsum(np.bincount(buckets, minlength=_BUCKETS))))
        try:
            self._spool.write(records[np.argsort(buckets, kind="stable")].tobytes())
        except OSError as error:
            raise self._no_room(error) from error
        self._written += len(records)

    def _bucket(self, bucket: int) -> NDArray:
        records, filled = np.empty(sum(run[bucket + 1] - run[bucket] for run in self._runs), RECORD), 0
        for start, stop in (run[bucket : bucket + 2].tolist() for run in self._runs):
            if stop > start:
                self._spool.seek(start * RECORD.itemsize)
                records[filled : (filled := filled + stop - start)] = np.frombuffer(
                    self._spool.read((stop - start) * RECORD.itemsize), RECORD
                )
        records = records[np.argsort(records["key"], kind="stable")]
        again = np.flatnonzero(records["key"][1:] == records["key"][:-1]) + 1
        z, before = (records["beta"][rows] / np.abs(records["se"][rows]) for rows in (again, again - 1))
        disputed = np.unique(records["key"][again[np.abs(z - before) > _SAME_Z * np.maximum(np.abs(z), 1)]])
        self.conflicts.update((disputed % 2**_BUCKET_SHIFT >> _PHENOTYPE_SHIFT).tolist())
        dropped = np.isin(records["key"], disputed)
        self.repeats += int((~dropped[again]).sum())
        dropped[again] = True
        return records[~dropped] if len(again) else records

    def finish(self) -> Store:
        """Of rows that repeat each other one is kept, and of rows that disagree none."""
        first_keys = [np.empty(0, np.int64)]
        try:
            with self._spool:
                stream: Any = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115  RowFile closes it.
                for bucket in range(_BUCKETS):
                    if len(records := self._bucket(bucket)):
                        padding = np.zeros(-len(records) % _PAGE, RECORD)
                        padding["key"] = (bucket + 1 << _BUCKET_SHIFT) - 1
                        records.tofile(stream)
                        padding.tofile(stream)
                        first_keys.append(records["key"][::_PAGE].copy())
        except OSError as error:
            raise self._no_room(error) from error
        keys = np.concatenate(first_keys)
        return Store(pages=RowFile(stream, 0, (len(keys), _PAGE * RECORD.itemsize), np.uint8), first_keys=keys)
