"""PLINK 1 filesets. The first allele of the .bim is counted."""

import csv
import io
import math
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
from placid_mr.core.rows import RowFile
from placid_mr.io.files import existing_file, first_bytes, readable, text_lines
from placid_mr.io.genotypes.plink_files import fileset_prefix, read_sample_file
from placid_mr.io.genotypes.source import SourceOnDisk, refuse_too_many_variants, variant_table

_SUFFIXES = (".bed", ".bim", ".fam")
_MAGIC = b"\x6c\x1b\x01"  # A variant-major .bed starts with these bytes. A record for each variant follows.
_BITS_PER_CALL = 2
_CALLS_PER_BYTE = 4
_CALLS_PER_BLOCK = 2**20  # About so many calls are decoded at once.
_FEW_SAMPLES_ONE_IN = 8  # Fewer than one sample in so many are picked out before decoding, rather than after.
_RECORDS_CHECKED_FOR_PADDING = 200  # The first records stand for the whole file.
_BIM_WIDTHS = (5, 6)  # The number of fields in a line of a .bim, without and with its centimorgans.


def _decode_every_byte() -> NDArray:
    """Return the four calls that each byte holds, as (256, 4) int8 with −1 for missing."""
    call_of_code = np.array([2, -1, 1, 0], np.int8)
    shifts = _BITS_PER_CALL * np.arange(_CALLS_PER_BYTE)  # The first call is in the lowest bits.
    codes = (np.arange(256)[:, None] >> shifts) & 0b11
    return call_of_code[codes]


# Looking the calls up is several times quicker than bed-reader.
_CALLS_OF_BYTE = _decode_every_byte()  # (256, 4)
_PACKED_CALLS_OF_BYTE = _CALLS_OF_BYTE.view(np.int32).ravel()  # (256,) One look-up here fetches all four calls.


def _read_bim(path: Path) -> pd.DataFrame:
    expected = "Expected six fields a line: chromosome, ID, cM (which may be left out), position and two alleles"
    _, first_line = next(text_lines(path, Journal()), (0, ""))
    width = len(first_line.split())
    if width not in _BIM_WIDTHS:
        raise InputError(f"{path}, line 1 has the wrong number of fields. {expected}.")
    chrom_column, id_column, *_, pos_column, counted_column, other_column = range(width)
    dtypes = dict.fromkeys(range(width), "object")
    dtypes[pos_column] = "int64"
    try:
        with readable(path):
            table = pd.read_csv(
                path,
                sep=r"\s+",
                header=None,
                dtype=dtypes,
                na_filter=False,
                quoting=csv.QUOTE_NONE,
                encoding_errors="replace",
                compression=None,
            )
    except (ValueError, OverflowError) as error:
        raise InputError(f"{path} is not a whole .bim file ({str(error).strip()}). {expected}.") from error
    is_short = table[other_column] == ""
    if is_short.any():
        raise InputError(f"{path}, line {np.argmax(is_short) + 1} has the wrong number of fields. {expected}.")
    return variant_table(
        ids=table[id_column],
        chroms=table[chrom_column],
        positions=table[pos_column],
        counted=table[counted_column],
        other=table[other_column],
    )


@dataclass(init=False, eq=False, repr=False)
class Plink1Source(SourceOnDisk):
    """A .bed with its .bim and .fam."""

    file_format = "plink1"
    _bed: Path
    _count: int  # The number of records in the file.
    _kept: NDArray | None  # (variants,) The index of each variant's record, if some records are excluded.

    def __init__(self, prefix: Any, journal: Journal) -> None:
        prefix = fileset_prefix(prefix, _SUFFIXES)
        self.files = [existing_file(prefix + suffix) for suffix in _SUFFIXES]
        bed, bim, fam = self.files
        self.where = str(bed)
        self._bed = bed.resolve()
        if first_bytes(bed, len(_MAGIC)) != _MAGIC:
            raise InputError(
                f"{bed} does not start as a variant-major PLINK 1 .bed does. Write it again with plink --make-bed."
            )
        self.samples = read_sample_file(fam, journal)

        # The size of the .bed tells the number of variants, so too many are refused before the .bim is read.
        bed_bytes = bed.stat().st_size
        refuse_too_many_variants((bed_bytes - len(_MAGIC)) // self._record_bytes, self.where)
        self.variants = _read_bim(bim)
        self._count = len(self.variants)
        expected_bytes = len(_MAGIC) + self._record_bytes * self._count
        if bed_bytes != expected_bytes:
            raise InputError(
                f"{bed} has {bed_bytes:,} bytes, but {expected_bytes:,} were expected for the {len(self.samples):,} "
                f"samples of {fam} and the {self._count:,} variants of {bim}. One of the three is truncated or from "
                "another fileset: copy them again."
            )
        self._check_padding(fam)
        self._kept = None
        self._exclude_negative_positions(bim, journal)

    @property
    def _record_bytes(self) -> int:
        return math.ceil(len(self.samples) / _CALLS_PER_BYTE)

    def _check_padding(self, fam: Path) -> None:
        """Refuse a .fam that has lost up to three lines.

        Such a file still fits the size of the .bed. But it leaves calls, which vary, in the bits that should only pad
        the last byte of each record.
        """
        used_bits = _BITS_PER_CALL * (len(self.samples) % _CALLS_PER_BYTE)
        if not used_bits:
            return
        record_count = min(self._count, _RECORDS_CHECKED_FOR_PADDING)
        start = first_bytes(self._bed, len(_MAGIC) + self._record_bytes * record_count)
        records = np.frombuffer(start.removeprefix(_MAGIC), np.uint8).reshape(record_count, self._record_bytes)
        padding = records[:, -1] >> used_bits
        if len(np.unique(padding)) > 1:
            raise InputError(
                f"{self.where} holds calls for more samples than the {len(self.samples):,} expected from {fam}. "
                "Use the .fam that was written with it; to drop samples, use --keep."
            )

    def _exclude_negative_positions(self, bim: Path, journal: Journal) -> None:
        excluded = self.variants["pos"].to_numpy() < 0
        if not excluded.any():
            return
        self._kept = np.flatnonzero(~excluded)
        if not len(self._kept):
            raise InputError(f"{bim} has only negative positions, which exclude a variant. Write 0 for unknown.")
        examples = some(self.variants["variant_id"][excluded])
        journal.note(f"{bim}: {counted(excluded.sum(), 'variant')} excluded by a negative position ({examples}).")
        self.variants = self.variants[~excluded].reset_index(drop=True)

    @cached_property
    def _records(self) -> RowFile:
        shape = (self._count, self._record_bytes)
        return RowFile(io.FileIO(self._bed), offset=len(_MAGIC), shape=shape, dtype=np.uint8)

    def read_compact(self, variants: NDArray, samples: NDArray) -> NDArray:
        record_indices = variants if self._kept is None else self._kept[variants]
        sample_count = len(self.samples)
        wants_few_samples = len(samples) < sample_count // _FEW_SAMPLES_ONE_IN
        wants_all_samples = len(samples) == sample_count and np.array_equal(samples, np.arange(sample_count))
        variants_per_block = max(_CALLS_PER_BLOCK // sample_count, 1)
        calls = np.empty((len(variants), len(samples)), np.int8)
        with readable(self._bed):
            for block in blocks(len(variants), variants_per_block):
                records = self._records[record_indices[block]]  # (variants, bytes)
                if wants_few_samples:
                    sample_bytes = records[:, samples // _CALLS_PER_BYTE]
                    calls[block] = _CALLS_OF_BYTE[sample_bytes, samples % _CALLS_PER_BYTE]
                    continue
                padded_calls = _PACKED_CALLS_OF_BYTE.take(records).view(np.int8)  # (variants, 4 × bytes)
                if wants_all_samples:
                    calls[block] = padded_calls[:, :sample_count]
                else:
                    calls[block] = padded_calls.take(samples, axis=1)
        return calls

    def read(self, variants: NDArray, samples: NDArray) -> NDArray:
        calls = self.read_compact(variants, samples)
        values = calls.astype(np.float32)
        values[calls < 0] = np.nan
        return values
