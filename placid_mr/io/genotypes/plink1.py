"""PLINK 1 filesets. bed-reader decodes the .bed, and counts the .bim's first allele."""

import csv
import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from bed_reader import open_bed
from numpy.typing import NDArray

from placid_mr.errors import InputError
from placid_mr.io.files import existing_file, first_bytes, is_path, readable, text_lines
from placid_mr.io.genotypes.source import GenotypeSource, checked_samples, variant_table
from placid_mr.io.ids import Samples
from placid_mr.journal import Journal
from placid_mr.limits import MAX_SAMPLES, MAX_VARIANTS, refuse_above

_MAGIC = b"\x6c\x1b\x01"


def fileset_prefix(value: Any, suffixes: tuple[str, ...]) -> str:
    """The prefix, whether it or one of the three files was given."""
    if not is_path(value):
        raise InputError(f"Expected a PLINK prefix, but got a {type(value).__name__}. Pass objects as genotypes=.")
    prefix = os.path.expanduser(value)
    stem, suffix = os.path.splitext(prefix)
    return stem if suffix in suffixes and not os.path.exists(prefix + suffixes[0]) else prefix


def read_sample_file(path: Path, journal: Journal) -> Samples:
    """A .fam, or a .psam, whose header says whether it has a FID column."""
    family, ids, header = [], [], None
    for number, line in text_lines(path, journal):
        fields = line.split("\t") if line.count("\t") >= 5 else line.split()
        if line.startswith("#"):
            header = fields if fields[0] in {"#FID", "#IID"} else header
            continue
        if len(fields) < (len(header) if header else 5):
            raise InputError(
                f"{path}, line {number} has {len(fields)} fields, but {len(header) if header else 6} were "
                "expected. The file may be cut short: copy it again."
            )
        has_family = not header or header[0] == "#FID"
        family.append(fields[0].strip() if has_family else "")
        ids.append(fields[min(has_family, len(fields) - 1)].strip())
        refuse_above(MAX_SAMPLES, len(ids), "samples", str(path), "Keep the samples that have expression.")
    return checked_samples(family, ids, path)


def _read_bim(path: Path) -> pd.DataFrame:
    expected = "Expected six fields a line: chromosome, ID, cM, position and two alleles"
    types = {0: object, 1: object, 2: object, 3: "int64", 4: object, 5: object}
    try:
        with readable(path):
            table = pd.read_csv(
                path, sep=r"\s+", header=None, dtype=types, na_filter=False, quoting=csv.QUOTE_NONE,
                encoding_errors="replace", compression=None,
            )  # fmt: skip
    except (ValueError, OverflowError) as error:
        raise InputError(f"{path} is not a whole .bim file ({str(error).strip()}). {expected}.") from error
    if table.shape[1] != 6 or (table[5] == "").any():
        line = int(np.argmax(table[5] == "")) + 1 if table.shape[1] == 6 else 1
        raise InputError(f"{path}, line {line} has the wrong number of fields. {expected}.")
    return variant_table(table[1], table[0], table[3], table[4], table[5])


class Plink1Source(GenotypeSource):
    def __init__(self, prefix: Any, journal: Journal) -> None:
        prefix = fileset_prefix(prefix, (".bed", ".bim", ".fam"))
        self.files = bed, bim, fam = [existing_file(prefix + suffix) for suffix in (".bed", ".bim", ".fam")]
        self.where, self._bed = str(bed), bed.resolve()
        if first_bytes(bed, 3) != _MAGIC:
            raise InputError(
                f"{bed} does not start as a variant-major PLINK 1 .bed does. Write it again with plink --make-bed."
            )
        self.samples = read_sample_file(fam, journal)
        size, per_variant = bed.stat().st_size, -(-len(self.samples) // 4)
        refuse_above(
            MAX_VARIANTS, (size - 3) // per_variant, "variants", self.where, "Filter to common variants first."
        )
        self.variants = _read_bim(bim)
        self._count = len(self.variants)
        if size != (expected := 3 + per_variant * self._count):
            raise InputError(
                f"{bed} has {size:,} bytes, but {expected:,} were expected for the {len(self.samples):,} samples "
                f"of {fam} and the {self._count:,} variants of {bim}. One of the three is truncated or from "
                "another fileset: copy them again."
            )
        self._check_padding(fam, per_variant)

    def _check_padding(self, fam: Path, per_variant: int) -> None:
        """A .fam that lost up to three lines still fits the size, but leaves varying calls in the padding."""
        used_bits = 2 * (len(self.samples) % 4)
        start = np.frombuffer(first_bytes(self._bed, 3 + per_variant * min(self._count, 200))[3:], np.uint8)
        if used_bits and len(np.unique(start[per_variant - 1 :: per_variant] >> used_bits)) > 1:
            raise InputError(
                f"{self.where} holds calls for more samples than the {len(self.samples):,} expected from {fam}. "
                "Use the .fam that was written with it; to drop samples, use --keep."
            )

    def read(self, variants: NDArray, samples: NDArray) -> NDArray:
        with open_bed(self._bed, iid_count=len(self.samples), sid_count=self._count, num_threads=1) as bed:
            return bed.read((samples, variants), dtype="float32", order="F").T
