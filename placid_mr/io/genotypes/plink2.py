"""PLINK 2 filesets, read through pgenlib. The ALT allele is counted, with dosages where the file has them."""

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
from placid_mr.io.genotypes.plink_files import fileset_prefix, read_sample_file
from placid_mr.io.genotypes.source import SourceOnDisk, variant_table

_MISSING = -9  # pgenlib gives this for a missing dosage.
_REF = 0  # The index of REF among a record's alleles.
_ALT = 1  # The index of ALT.


def _fileset_paths(value: Any) -> list[Path]:
    """Return the .pgen, the .pvar and the .psam. A compressed .pvar is used only if there is no plain one."""
    prefix = fileset_prefix(value, (".pgen", ".pvar", ".psam"))
    pvar = prefix + ".pvar"
    if not os.path.exists(pvar) and os.path.exists(pvar + ".zst"):
        pvar += ".zst"
    return [existing_file(name) for name in (prefix + ".pgen", pvar, prefix + ".psam")]


@dataclass(init=False, eq=False, repr=False)
class Plink2Source(SourceOnDisk):
    """A .pgen with its .pvar and .psam."""

    file_format = "plink2"
    _pgen: Path
    _count: int  # The number of records in the file.
    _kept: NDArray  # (variants,) The indices of the records with two alleles.
    _offsets: NDArray | None  # (records + 1,) pgenlib needs these if some records have more alleles.

    def __init__(self, prefix: Any, journal: Journal) -> None:
        self.files = _fileset_paths(prefix)
        pgen, pvar, psam = self.files
        self.where = str(pgen)
        self._pgen = pgen.resolve()
        pgenlib = optional_module("pgenlib", "pgen", pgen)
        self.samples = read_sample_file(psam, journal)
        try:
            pvar_reader = pgenlib.PvarReader(os.fsencode(pvar))
        except RuntimeError as error:
            raise InputError(f"{pvar} is not a whole .pvar file ({str(error).strip()}). Copy it again.") from error
        self._read_variants(pvar_reader, journal)

        # Reading the last variant finds a truncated file at once, rather than in the middle of a scan.
        last_variant = np.arange(len(self._kept))[-1:]
        self.read(last_variant, samples=np.array([0]))

    def _read_variants(self, pvar_reader: Any, journal: Journal) -> None:
        self._count = pvar_reader.get_variant_ct()
        kept = [index for index in range(self._count) if pvar_reader.get_allele_ct(index) == 2]
        self._kept = np.array(kept, np.uint32)
        self._offsets = None
        if len(kept) < self._count:
            self._offsets = np.array(pvar_reader.get_allele_idx_offsets())
            journal.note(f"{self.where}: {counted(self._count - len(kept), 'multi-allelic record')} skipped.")
        self.variants = variant_table(
            ids=[pvar_reader.get_variant_id(index).decode() for index in kept],
            chroms=[pvar_reader.get_variant_chrom(index).decode() for index in kept],
            positions=[pvar_reader.get_variant_pos(index) for index in kept],
            counted=[pvar_reader.get_allele_code(index, _ALT).decode() for index in kept],
            other=[pvar_reader.get_allele_code(index, _REF).decode() for index in kept],
        )

    @cached_property
    def _local(self) -> threading.local:
        return threading.local()

    def _pgen_reader(self) -> Any:
        """Return this thread's reader. A reader keeps state, so threads cannot share one."""
        local = self._local
        if not hasattr(local, "reader"):
            pgenlib = optional_module("pgenlib", "pgen", self.where)
            local.reader = pgenlib.PgenReader(
                os.fsencode(self._pgen), len(self.samples), self._count, allele_idx_offsets=self._offsets
            )
        return local.reader

    def read(self, variants: NDArray, samples: NDArray) -> NDArray:
        values = np.empty((len(variants), len(self.samples)), np.float32)
        try:
            reader = self._pgen_reader()
            if len(variants):
                reader.read_dosages_list(self._kept[variants], values)
        except RuntimeError as error:
            raise InputError(
                f"{self.where} does not hold the {self._count:,} variants and {len(self.samples):,} samples expected "
                f"from its .pvar and .psam ({str(error).strip()}). One of the three is truncated or from another "
                "fileset: copy them again."
            ) from error
        values = values.take(samples, axis=1)
        values[values == _MISSING] = np.nan
        return values
