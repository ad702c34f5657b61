"""Formats that can only be read from the top are read once into a spool: a scratch file with random access."""

import os
import tempfile
import weakref
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from placid_mr.core.errors import InputError, counted
from placid_mr.core.journal import Journal
from placid_mr.io.genotypes.source import MAX_DOSAGE, SourceOnDisk, refuse_too_many_variants, variant_table

_STEPS_PER_COPY = 16384  # A dosage is stored as a whole number of these steps, as in a .pgen.
_MISSING = 65535  # The largest 16-bit number stands for a missing dosage.
_MAX_NAMED = 10  # A note names this many of the skipped records of each kind.


class Variant(NamedTuple):
    """One row of the table of variants."""

    variant_id: str
    chrom: str
    pos: int
    counted_allele: str
    other_allele: str


Record = tuple[Variant, NDArray]  # A variant and its (samples,) dosages.


@dataclass(frozen=True)
class Spooling:
    """Where to keep a spool, and how much of the input to copy into it."""

    folder: Path | None = None  # By default the spool is a temporary file.
    first_records: int | None = None  # Reading stops after so many records, for a quick look.


def expected_copies(probabilities: NDArray, haploid: NDArray | bool = False) -> NDArray:
    """Return the (samples,) dosages, from the (samples, genotypes) probabilities of 0, 1 and 2 copies.

    A haploid sample has only the probabilities of 0 and 1 copies, and counts as 0 or 2. A sample is haploid if the
    (samples,) mask says so, or if it has no third probability.
    """
    absent_columns = max(3 - probabilities.shape[1], 0)
    probabilities = np.pad(probabilities, ((0, 0), (0, absent_columns)), constant_values=np.nan)
    total = np.nansum(probabilities, axis=1)
    one_copy = probabilities[:, 1]
    two_copies = probabilities[:, 2]
    copies = np.where(haploid | np.isnan(two_copies), 2 * one_copy, one_copy + 2 * two_copies)
    return copies / np.where(total > 0, total, np.nan)


class SkippedRecords:
    """The records that a reader could not use: how many of each kind, and the first few by name."""

    MULTI_ALLELIC = "multi-allelic record"

    def __init__(self) -> None:
        self._counts: Counter[str] = Counter()
        self._names: dict[str, list[str]] = defaultdict(list)

    def add(self, kind: str, variant: Variant) -> None:
        self._counts[kind] += 1
        if self._counts[kind] <= _MAX_NAMED:
            name = f"{variant.chrom}:{variant.pos}" if variant.variant_id == "." else variant.variant_id
            self._names[kind].append(name)

    def sentences(self) -> list[str]:
        """Return a sentence for the user about each kind of record."""
        sentences = []
        for kind, count in self._counts.items():
            names = ", ".join(self._names[kind])
            if count > _MAX_NAMED:
                names += ", ..."
            sentences.append(f"{counted(count, kind)} skipped ({names}).")
        return sentences


def _encode(dosages: NDArray) -> NDArray:
    """Return (samples,) dosages as the 16-bit numbers that a spool holds."""
    steps = np.rint(dosages * _STEPS_PER_COPY)
    return np.where(np.isnan(dosages), _MISSING, steps).astype(np.uint16)


@dataclass(init=False, eq=False, repr=False)
class SpooledSource(SourceOnDisk):
    """A source that is read from a spool. A subclass parses its own format, and passes the records to `spool`."""

    file_format = "spool"
    _spool: Path
    _shape: tuple[int, int]  # (variants, samples)

    def spool(
        self, records: Iterable[Record], spooling: Spooling, journal: Journal, skipped: SkippedRecords | None = None
    ) -> None:
        """Copy the records into a new spool, and set `variants`. The reader fills `skipped` as it gives the records."""
        try:
            variants = self._write(records, spooling)
        except OSError as error:
            raise InputError(
                f"{self.where} needs scratch space of two bytes a genotype, but writing it failed ({error.strerror}). "
                "Point TMPDIR at a larger disk, or convert the file with plink2 --make-pgen."
            ) from error

        about_skipped = [] if skipped is None else skipped.sentences()
        if not variants:
            explanation = " ".join(["Expected records with two alleles that pass any FILTER.", *about_skipped])
            raise InputError(f"{self.where} holds no usable variant. {explanation}")
        for sentence in about_skipped:
            journal.note(f"{self.where}: {sentence}")
        if len(variants) == spooling.first_records:
            self.complete = False
            journal.note(f"{self.where}: only the first {len(variants):,} variants were read for this check.")

        ids, chroms, positions, counted_alleles, other_alleles = zip(*variants, strict=True)
        self.variants = variant_table(ids, chroms, positions, counted=counted_alleles, other=other_alleles)
        self._shape = (len(variants), len(self.samples))

    def _write(self, records: Iterable[Record], spooling: Spooling) -> list[Variant]:
        """Write the dosages to a new spool, and return their variants."""
        descriptor, name = tempfile.mkstemp(prefix="genotypes-", suffix=".spool", dir=spooling.folder)
        self._spool = Path(name).resolve()
        if spooling.folder is None:
            weakref.finalize(self, self._spool.unlink, missing_ok=True)
        variants = []
        with os.fdopen(descriptor, "wb") as stream:
            for variant, dosages in islice(records, spooling.first_records):
                self._check_range(variant.variant_id, dosages)
                stream.write(_encode(dosages).data)
                variants.append(variant)
                refuse_too_many_variants(len(variants), self.where)
        return variants

    def _check_range(self, variant_id: str, dosages: NDArray) -> None:
        outside = (dosages < 0) | (dosages > MAX_DOSAGE)
        if outside.any():
            sample = int(np.argmax(outside))
            raise InputError(
                f"{self.where}: variant {variant_id} is {dosages[sample]:g} in sample {self.samples.ids[sample]}. "
                "Expected an allele count or dosage from 0 to 2, or NA for a missing call."
            )

    def _read_steps(self, variants: NDArray, samples: NDArray) -> NDArray:
        """Return the stored numbers, as (variants, samples) uint16."""
        spool = np.memmap(self._spool, dtype=np.uint16, mode="r", shape=self._shape)
        return spool[variants].take(samples, axis=1)

    def read(self, variants: NDArray, samples: NDArray) -> NDArray:
        steps = self._read_steps(variants, samples)
        return np.where(steps == _MISSING, np.float32("nan"), steps / np.float32(_STEPS_PER_COPY))
