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
from placid_mr.io.genotypes.spool import Record, Skipped, SpooledSource, Spooling
from placid_mr.io.tables.cells import Numbers, looks_numeric
from placid_mr.journal import Journal

_BGZF_END = bytes.fromhex("1f8b08040000000000ff0600424302001b0003000000000000000000")  # SAM specification 4.1.2
_NO_SECOND_ALLELE = -2
_MISSING_INTEGERS = -(2**30)  # htslib's codes lie at the bottom of the range.
_NO_FAILURE = {"PASS", ".", "GENOTYPED", "GENOTYPED_ONLY", "IMPUTED"}  # Minimac puts a record's origin in FILTER.
_IMPUTATION_QUALITY = ("R2", "DR2", "INFO", "RSQ")  # of Minimac, Beagle, IMPUTE and MaCH
_LEAST_QUALITY = 0.3  # The usual bar (Li et al. 2010).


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


def _field(record: Any, name: str, samples: int) -> NDArray:
    """(samples, values), with NaN for a missing one whichever type the header declares."""
    values = np.asarray(record.format(name))
    if values.dtype.kind not in "if":  # Undeclared, or declared as text.
        cells = [str(cell.decode() if isinstance(cell, bytes) else cell).split(",") for cell in values.ravel()]
        width = max(map(len, cells))
        return np.array([Numbers().row(cell + ["."] * (width - len(cell))) for cell in cells])
    return np.where(values < _MISSING_INTEGERS, np.nan, values).reshape(samples, -1)


def _expected_copies(chances: NDArray) -> NDArray:
    """From GP, which was Phred-scaled up to VCF 4.2, though imputation programs never wrote it so."""
    if (chances > 1.01).any():
        chances = 10 ** (-chances / 10)
    chances = np.pad(chances, ((0, 0), (0, max(3 - chances.shape[1], 0))), constant_values=np.nan)
    total = np.nansum(chances, axis=1)
    copies = np.where(np.isnan(chances[:, 2]), 2 * chances[:, 1], chances[:, 1] + 2 * chances[:, 2])
    return copies / np.where(total > 0, total, np.nan)


def _values(record: Any, samples: int, tally: Counter[str]) -> NDArray:
    """Calls; or the dosages of DS or GP, where those leave fewer gaps."""
    values, haploid = np.full(samples, np.nan), np.zeros(samples, bool)
    if "GT" in record.FORMAT:
        alleles = record.genotype.array()[:, :-1]  # The last column is the phase.
        if alleles.shape[1] > 2:
            raise InputError("it is polyploid; only haploid and diploid calls are supported")
        first, second = alleles[:, 0], alleles[:, -1]
        haploid = (second == _NO_SECOND_ALLELE) | (alleles.shape[1] == 1)
        second = np.where(haploid, first, second)
        values, haploid = np.where((first < 0) | (second < 0), np.nan, first + second), haploid & (first >= 0)
        tally["haploid"] += int(haploid.sum())
    for name in ("DS", "GP"):
        if name in record.FORMAT and (gaps := np.isnan(values).sum()):
            field = _field(record, name, samples)
            if name == "GP":
                dosages = _expected_copies(field)
            else:  # A haploid dosage runs to 1, unless the file has doubled it already.
                dosages = field[:, 0] * (1 + haploid * (not (field[haploid, 0] > 1).any()))
            if np.isnan(dosages).sum() < gaps:
                values, tally["dosage"] = dosages, tally["dosage"] + 1
    return values


def _position(record: Any) -> int:
    """cyvcf2 cuts POS to 32 bits, which a wheat or conifer chromosome can pass. `start` counts from 0."""
    return record.start + 1


def _why_unusable(record: Any) -> str:
    if len(record.ALT) > 1:
        return Skipped.MULTI_ALLELIC
    if set((record.FILTER or "PASS").upper().split(";")) - _NO_FAILURE:
        return "FILTER failure"
    quality = next((value for name in _IMPUTATION_QUALITY if (value := record.INFO.get(name)) is not None), None)
    if quality is not None and looks_numeric(quality) and float(quality) < _LEAST_QUALITY:
        return f"poorly imputed (R2 or INFO below {_LEAST_QUALITY}) record"
    return ""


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
        skipped = Skipped()
        self.spool(self._records(reader, tally, skipped), spooling, journal, skipped)
        reader.close()
        if tally["haploid"]:
            journal.note(f"{path}: {counted(tally['haploid'], 'haploid call')} coded as 0 or 2.")
        if tally["dosage"]:
            journal.note(f"{path}: dosages used for {counted(tally['dosage'], 'record')} that lacked calls.")

    def _records(self, reader: Any, tally: Counter[str], skipped: Skipped) -> Iterator[Record]:
        done = 0
        try:
            for record in reader:
                row = (record.ID or ".", record.CHROM, _position(record), next(iter(record.ALT), "."), record.REF)
                if why := _why_unusable(record):
                    skipped.add(why, row)
                else:
                    yield row, _values(record, len(self.samples), tally)
                done += 1
        except Exception as error:
            raise InputError(
                f"{self.where}: record {done + 1:,} cannot be read ({error}). Expected a field for each of "
                f"{len(self.samples):,} samples; the file may be cut short."
            ) from error
