"""PLINK 2 filesets through pgenlib. It counts the ALT allele, and gives dosages where the file has them."""

import os
import threading
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from placid_mr.core.errors import InputError, counted
from placid_mr.core.journal import Journal
from placid_mr.io.files import existing_file, optional_module
from placid_mr.io.genotypes.plink1 import fileset_prefix, read_sample_file
from placid_mr.io.genotypes.source import SourceOnDisk, variant_table

_MISSING = -9


@dataclass(init=False, eq=False, repr=False)
class Plink2Source(SourceOnDisk):
    file_format = "plink2"
    _pgen: Path
    _count: int  # of the variants in the file
    _kept: NDArray  # the records with two alleles
    _offsets: NDArray | None  # pgenlib needs these if some records have more alleles.

    def __init__(self, prefix: Any, journal: Journal) -> None:
        prefix = fileset_prefix(prefix, (".pgen", ".pvar", ".psam"))
        compressed = not os.path.exists(prefix + ".pvar") and os.path.exists(prefix + ".pvar.zst")
        suffixes = (".pgen", ".pvar.zst" if compressed else ".pvar", ".psam")
        self.files = pgen, pvar, psam = [existing_file(prefix + suffix) for suffix in suffixes]
        self.where, self._pgen = str(pgen), pgen.resolve()
        pgenlib = optional_module("pgenlib", "pgen", pgen)
        self.samples = read_sample_file(psam, journal)
        try:
            records = pgenlib.PvarReader(os.fsencode(pvar))
        except RuntimeError as error:
            raise InputError(f"{pvar} is not a whole .pvar file ({str(error).strip()}). Copy it again.") from error
        self._count = records.get_variant_ct()
        kept = [index for index in range(self._count) if records.get_allele_ct(index) == 2]
        self._kept = np.array(kept, np.uint32)
        self._offsets = np.array(records.get_allele_idx_offsets()) if len(kept) < self._count else None
        if self._offsets is not None:
            journal.note(f"{pgen}: {counted(self._count - len(kept), 'multi-allelic record')} skipped.")
        self.variants = variant_table(
            [records.get_variant_id(index).decode() for index in kept],
            [records.get_variant_chrom(index).decode() for index in kept],
            [records.get_variant_pos(index) for index in kept],
            [records.get_allele_code(index, 1).decode() for index in kept],
            [records.get_allele_code(index, 0).decode() for index in kept],
        )
        self.read(np.arange(len(kept))[-1:], np.arange(1))  # Finds a truncated file now, not mid-scan.

    @cached_property
    def _local(self) -> threading.local:
        return threading.local()

    def read(self, variants: NDArray, samples: NDArray) -> NDArray:
        values, local = np.empty((len(variants), len(self.samples)), np.float32), self._local
        try:
            if not hasattr(local, "reader"):  # A reader keeps state, so each thread has its own.
                local.reader = optional_module("pgenlib", "pgen", self.where).PgenReader(
                    os.fsencode(self._pgen), len(self.samples), self._count, allele_idx_offsets=self._offsets
                )
            if len(variants):
                local.reader.read_dosages_list(self._kept[variants], values)
        except RuntimeError as error:
            raise InputError(
                f"{self.where} does not hold the {self._count:,} variants and {len(self.samples):,} samples expected "
                f"from its .pvar and .psam ({str(error).strip()}). One of the three is truncated or from another "
                "fileset: copy them again."
            ) from error
        values = values.take(samples, axis=1)
        values[values == _MISSING] = np.nan
        return values
