"""VCF and BCF through cyvcf2. The ALT allele is counted."""

import gzip
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from placid_mr.errors import InputError, counted
from placid_mr.io.files import existing_file, first_bytes, optional_module, readable
from placid_mr.io.genotypes.source import checked_samples
from placid_mr.io.genotypes.spool import Record, SpooledSource, Spooling
from placid_mr.journal import Journal

_BGZF_END = bytes.fromhex("1f8b08040000000000ff0600424302001b0003000000000000000000")  # SAM specification 4.1.2
_NO_SECOND_ALLELE = -2


def _refuse_truncated(path: Path) -> None:
    """htslib takes a compressed file that stops between records for a whole one."""
    start = first_bytes(path, 16)
    with readable(path):
        if start[:2] == b"\x1f\x8b" and start[12:14] == b"BC":
            with path.open("rb") as stream:
                stream.seek(max(path.stat().st_size - len(_BGZF_END), 0))
                if stream.read() != _BGZF_END:
                    raise InputError(f"{path} is truncated: expected the bgzip end-of-file block. Copy it again.")
        elif start[:2] == b"\x1f\x8b":
            with gzip.open(path) as unzipped:
                while unzipped.read(2**24):
                    pass


def _values(record: Any, samples: int, tally: Counter[str]) -> NDArray:
    """Calls; for a record with no call at all, its DS dosages."""
    values = np.full(samples, np.nan)
    if "GT" in record.FORMAT:
        alleles = record.genotype.array()[:, :-1]  # The last column is the phase.
        if alleles.shape[1] > 2:
            raise InputError("it is polyploid; only haploid and diploid calls are supported")
        first, second = alleles[:, 0], alleles[:, -1]
        haploid = (second == _NO_SECOND_ALLELE) | (alleles.shape[1] == 1)
        second = np.where(haploid, first, second)
        values = np.where((first < 0) | (second < 0), np.nan, first + second)
        tally["haploid"] += int((haploid & (first >= 0)).sum())
    if "DS" in record.FORMAT and np.isnan(values).all():
        values = np.asarray(record.format("DS"), float).reshape(samples, -1)[:, 0]
        tally["dosage"] += not np.isnan(values).all()
    return values


class VcfSource(SpooledSource):
    def __init__(self, source: Any, spooling: Spooling, journal: Journal) -> None:
        path = existing_file(source)
        self.where, self.files = str(path), [path]
        cyvcf2 = optional_module("cyvcf2", "vcf", path)
        cyvcf2.cyvcf2.set_htslib_log_level(0)
        if spooling.first_records is None or path.stat().st_size < 2**26:
            _refuse_truncated(path)
        try:
            reader = cyvcf2.VCF(str(path.resolve()))
        except Exception as error:  # cyvcf2 raises the base class.
            raise InputError(
                f"{path} is not a readable VCF or BCF. Expected a ##fileformat line, then a #CHROM line that "
                "names each sample once."
            ) from error
        self.samples = checked_samples([""] * len(reader.samples), reader.samples, path)
        tally: Counter[str] = Counter()
        self.spool(self._records(reader, tally), spooling, journal)
        reader.close()
        if tally["skipped"]:
            journal.note(f"{path}: {counted(tally['skipped'], 'multi-allelic record')} skipped.")
        if tally["haploid"]:
            journal.note(f"{path}: {counted(tally['haploid'], 'haploid call')} coded as 0 or 2.")
        if tally["dosage"]:
            journal.note(f"{path}: dosages used for {counted(tally['dosage'], 'record')} without calls.")

    def _records(self, reader: Any, tally: Counter[str]) -> Iterator[Record]:
        done = 0
        try:
            for record in reader:
                if len(record.ALT) > 1:
                    tally["skipped"] += 1
                else:
                    row = (record.ID or ".", record.CHROM, record.POS, next(iter(record.ALT), "."), record.REF)
                    yield row, _values(record, len(self.samples), tally)
                done += 1
        except Exception as error:
            raise InputError(
                f"{self.where}: record {done + 1:,} cannot be read ({error}). Expected a field for each of "
                f"{len(self.samples):,} samples; the file may be cut short."
            ) from error
