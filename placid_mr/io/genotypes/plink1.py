"""PLINK 1 filesets. They count the .bim's first allele."""

import csv
import io
import os
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from placid_mr.core.compute import blocks
from placid_mr.core.errors import InputError, counted, some
from placid_mr.core.journal import Journal
from placid_mr.core.limits import MAX_SAMPLES, MAX_VARIANTS, refuse_above
from placid_mr.core.rows import RowFile
from placid_mr.io.files import existing_file, first_bytes, is_path, readable, text_lines
from placid_mr.io.genotypes.source import SourceOnDisk, checked_samples, variant_table
from placid_mr.io.ids import Samples

_MAGIC = b"\x6c\x1b\x01"
# A byte holds four calls, the first in its lowest bits. Looking them up is several times quicker than bed-reader.
_CALLS_OF_BYTE = np.array([2, -1, 1, 0], np.int8)[np.arange(256)[:, None] >> [0, 2, 4, 6] & 3]
_SEX_CODES = {"0", "1", "2", "M", "F", "NA"}


def fileset_prefix(value: Any, suffixes: tuple[str, ...]) -> str:
    """The prefix, whether it or one of the three files was given."""
    if not is_path(value):
        raise InputError(f"Expected a PLINK prefix, but got a {type(value).__name__}. Pass objects as genotypes=.")
    prefix = os.path.expanduser(value)
    stem, suffix = os.path.splitext(prefix)
    return stem if suffix in suffixes and not os.path.exists(prefix + suffixes[0]) else prefix


def _fields(line: str, header: list[str] | None) -> list[str]:
    """PLINK splits at any white space. Tabs alone do where they fit the columns, so that an ID may hold a space."""
    tabbed = line.rstrip().split("\t")
    fits = len(tabbed) == len(header) if header else len(tabbed) >= 6 and tabbed[4].strip() in _SEX_CODES
    return tabbed if fits else line.split()


def read_sample_file(path: Path, journal: Journal) -> Samples:
    """A .fam, or a .psam, whose header says whether it has FID and SID columns."""
    family, ids, sources, header = [], [], [], None
    for number, line in text_lines(path, journal):
        if line.startswith("#"):
            header = line.split() if line.split()[0] in {"#FID", "#IID"} else header
            continue
        if len(fields := _fields(line, header)) < (len(header) if header else 5):
            raise InputError(
                f"{path}, line {number} has {len(fields)} fields, but {len(header) if header else 6} were "
                "expected. The file may be cut short: copy it again."
            )
        has_family = not header or header[0] == "#FID"
        family.append(fields[0].strip() if has_family else "")
        ids.append(fields[min(has_family, len(fields) - 1)].strip())
        sources.append(fields[header.index("SID")].strip() if header and "SID" in header else "0")
        refuse_above(MAX_SAMPLES, len(ids), "samples", str(path), "Keep the samples that have expression.")
    times = Counter(zip(family, ids, strict=True))
    if repeats := [
        row for row, key in enumerate(zip(family, ids, strict=True)) if times[key] > 1 and sources[row] != "0"
    ]:
        for row in repeats:
            ids[row] += f"_{sources[row]}"
        journal.note(f"{path}: samples that share an IID are named IID_SID ({some(ids[row] for row in repeats)}).")
    return checked_samples(family, ids, path)


def _read_bim(path: Path) -> pd.DataFrame:
    expected = "Expected six fields a line: chromosome, ID, cM (which may be left out), position and two alleles"
    width = len(next(text_lines(path, Journal()), (0, ""))[1].split())
    if width not in (5, 6):
        raise InputError(f"{path}, line 1 has the wrong number of fields. {expected}.")
    types = dict.fromkeys(range(width), "object") | {width - 3: "int64"}
    try:
        with readable(path):
            table = pd.read_csv(
                path, sep=r"\s+", header=None, dtype=types, na_filter=False, quoting=csv.QUOTE_NONE,
                encoding_errors="replace", compression=None,
            )  # fmt: skip
    except (ValueError, OverflowError) as error:
        raise InputError(f"{path} is not a whole .bim file ({str(error).strip()}). {expected}.") from error
    if (short := table[width - 1] == "").any():
        raise InputError(f"{path}, line {np.argmax(short) + 1} has the wrong number of fields. {expected}.")
    return variant_table(table[1], table[0], *(table[column] for column in range(width - 3, width)))


@dataclass(init=False, eq=False, repr=False)
class Plink1Source(SourceOnDisk):
    file_format = "plink1"
    _bed: Path
    _count: int  # of the variants in the file
    _kept: NDArray | None  # the records in use, if some are excluded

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
        self._kept = None
        if (excluded := self.variants["pos"].to_numpy() < 0).any():
            names, self._kept = some(self.variants["variant_id"][excluded]), np.flatnonzero(~excluded)
            if not len(self._kept):
                raise InputError(f"{bim} has only negative positions, which exclude a variant. Write 0 for unknown.")
            journal.note(f"{bim}: {counted(excluded.sum(), 'variant')} excluded by a negative position ({names}).")
            self.variants = self.variants[~excluded].reset_index(drop=True)

    def _check_padding(self, fam: Path, per_variant: int) -> None:
        """A .fam that lost up to three lines still fits the size, but leaves varying calls in the padding."""
        used_bits = 2 * (len(self.samples) % 4)
        start = np.frombuffer(first_bytes(self._bed, 3 + per_variant * min(self._count, 200))[3:], np.uint8)
        if used_bits and len(np.unique(start[per_variant - 1 :: per_variant] >> used_bits)) > 1:
            raise InputError(
                f"{self.where} holds calls for more samples than the {len(self.samples):,} expected from {fam}. "
                "Use the .fam that was written with it; to drop samples, use --keep."
            )

    @cached_property
    def _records(self) -> RowFile:
        return RowFile(io.FileIO(self._bed), len(_MAGIC), (self._count, -(-len(self.samples) // 4)), np.uint8)

    def read_compact(self, variants: NDArray, samples: NDArray) -> NDArray:
        variants, count = variants if self._kept is None else self._kept[variants], len(self.samples)
        everyone = len(samples) == count and np.array_equal(samples, np.arange(count))
        calls = np.empty((len(variants), len(samples)), np.int8)
        with readable(self._bed):
            for part in blocks(len(variants), max(2**20 // count, 1)):
                records = self._records[variants[part]]
                if len(samples) < count // 8:
                    calls[part] = _CALLS_OF_BYTE[records[:, samples // 4], samples % 4]
                else:
                    whole = _CALLS_OF_BYTE.view(np.int32).ravel().take(records).view(np.int8)
                    calls[part] = whole[:, :count] if everyone else whole.take(samples, axis=1)
        return calls

    def read(self, variants: NDArray, samples: NDArray) -> NDArray:
        values = (calls := self.read_compact(variants, samples)).astype(np.float32)
        values[calls < 0] = np.nan
        return values
