"""Formats that can only be read from the top are read once, into a scratch file with random access."""

import os
import tempfile
import weakref
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from placid_mr.core.errors import InputError, counted
from placid_mr.core.journal import Journal
from placid_mr.core.limits import MAX_VARIANTS, refuse_above
from placid_mr.io.genotypes.source import SourceOnDisk, variant_table

_UNIT = 16384  # Steps per allele copy, as in a .pgen.
_MISSING = 65535
_NAMED = 10

Record = tuple[tuple[str, str, int, str, str], NDArray]  # a row of the variant table, and its values


@dataclass(frozen=True)
class Spooling:
    folder: Path | None = None  # where to keep the scratch file; by default a temporary one
    first_records: int | None = None  # stop early, for a quick look


def expected_copies(chances: NDArray, haploid: NDArray | bool = False) -> NDArray:
    """From the probabilities of 0, 1 and 2 copies, or of 0 and 1 for a haploid sample, which counts 0 or 2."""
    chances = np.pad(chances, ((0, 0), (0, max(3 - chances.shape[1], 0))), constant_values=np.nan)
    total = np.nansum(chances, axis=1)
    copies = np.where(haploid | np.isnan(chances[:, 2]), 2 * chances[:, 1], chances[:, 1] + 2 * chances[:, 2])
    return copies / np.where(total > 0, total, np.nan)


class Skipped:
    """The records that a reader could not use: how many of each kind, and the first few by name."""

    MULTI_ALLELIC = "multi-allelic record"

    def __init__(self) -> None:
        self._counts: Counter[str] = Counter()
        self._names: dict[str, list[str]] = defaultdict(list)

    def add(self, kind: str, row: tuple[str, str, int, str, str]) -> None:
        self._counts[kind] += 1
        if self._counts[kind] <= _NAMED:
            self._names[kind].append(row[0] if row[0] != "." else f"{row[1]}:{row[2]}")

    def sentences(self) -> list[str]:
        return [
            f"{counted(count, kind)} skipped ({', '.join(self._names[kind])}{', ...' * (count > _NAMED)})."
            for kind, count in self._counts.items()
        ]


@dataclass(init=False, eq=False, repr=False)
class SpooledSource(SourceOnDisk):
    file_format = "spool"
    _spool: Path
    _shape: tuple[int, int]  # (variants, samples)

    def spool(
        self, records: Iterable[Record], spooling: Spooling, journal: Journal, skipped: Skipped | None = None
    ) -> None:
        rows, skipped = [], skipped or Skipped()
        try:
            handle, name = tempfile.mkstemp(prefix="genotypes-", suffix=".spool", dir=spooling.folder)
            self._spool = Path(name).resolve()
            if spooling.folder is None:
                weakref.finalize(self, self._spool.unlink, missing_ok=True)
            with os.fdopen(handle, "wb") as stream:
                for row, values in islice(records, spooling.first_records):
                    self._check_range(row[0], values)
                    stream.write(np.where(np.isnan(values), _MISSING, np.rint(values * _UNIT)).astype(np.uint16).data)
                    rows.append(row)
                    refuse_above(MAX_VARIANTS, len(rows), "variants", self.where, "Filter to common variants first.")
        except OSError as error:
            raise InputError(
                f"{self.where} needs scratch space of two bytes a genotype, but writing it failed ({error.strerror}). "
                "Point TMPDIR at a larger disk, or convert the file with plink2 --make-pgen."
            ) from error
        if not rows:
            said = " ".join(["Expected records with two alleles that pass any FILTER.", *skipped.sentences()])
            raise InputError(f"{self.where} holds no usable variant. {said}")
        for sentence in skipped.sentences():
            journal.note(f"{self.where}: {sentence}")
        if len(rows) == spooling.first_records:
            self.complete = False
            journal.note(f"{self.where}: only the first {len(rows):,} variants were read for this check.")
        self.variants = variant_table(*zip(*rows, strict=True))
        self._shape = (len(rows), len(self.samples))

    def _check_range(self, variant: str, values: NDArray) -> None:
        outside = (values < 0) | (values > 2.001)
        if outside.any():
            sample = int(np.argmax(outside))
            raise InputError(
                f"{self.where}: variant {variant} is {values[sample]:g} in sample {self.samples.ids[sample]}. "
                "Expected an allele count or dosage from 0 to 2, or NA for a missing call."
            )

    def read(self, variants: NDArray, samples: NDArray) -> NDArray:
        stored = np.memmap(self._spool, np.uint16, "r", shape=self._shape)[variants].take(samples, axis=1)
        return np.where(stored == _MISSING, np.float32("nan"), stored / np.float32(_UNIT))
