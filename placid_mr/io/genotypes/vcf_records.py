"""One record of a VCF: whether it can be used, and its allele counts."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from placid_mr.core.errors import InputError
from placid_mr.io.genotypes.spool import SkippedRecords, expected_copies
from placid_mr.io.tables.cells import Numbers, looks_numeric

_NO_SECOND_ALLELE = -2  # cyvcf2 pads a haploid call with this.
_MISSING_BELOW = -(2**30)  # htslib's codes for a missing integer lie at the bottom of the range.
_MISSING_DOSAGES = (-1, -9)  # These codes are read as a missing dosage.
_MAX_PROBABILITY = 1.01  # A probability of 1, with room for rounding.
_PASSING_FILTERS = {"PASS", ".", "GENOTYPED", "GENOTYPED_ONLY", "IMPUTED"}  # Minimac puts a record's origin in FILTER.
# Minimac, Beagle, IMPUTE and MaCH give the quality of imputation under these keys of INFO.
_QUALITY_KEYS = ("R2", "DR2", "INFO", "RSQ", "Rsq", "AR2", "INFO_SCORE")
_MIN_QUALITY = 0.3  # This is the usual threshold (Li et al. 2010).


@dataclass
class Tally:
    """What reading a file's records involved, for the notes to the user."""

    haploid_calls: int = 0
    dosage_records: int = 0


def _format_field(record: Any, key: str, sample_count: int) -> NDArray:
    """Return a field of FORMAT as (samples, values), with NaN where missing, whichever type the header declares."""
    values = np.asarray(record.format(key))
    if values.dtype.kind in "if":
        return np.where(values < _MISSING_BELOW, np.nan, values).reshape(sample_count, -1)
    # The field is undeclared, or declared as text.
    texts = (cell.decode() if isinstance(cell, bytes) else str(cell) for cell in values.ravel())
    rows = [text.split(",") for text in texts]
    width = max(map(len, rows))
    padded_rows = (row + ["."] * (width - len(row)) for row in rows)
    return np.array([Numbers().row(row) for row in padded_rows])


def _calls(record: Any) -> tuple[NDArray, NDArray]:
    """Return the (samples,) allele counts of GT, and a (samples,) mask of the haploid calls, which count 0 or 2."""
    alleles = record.genotype.array()[:, :-1]  # (samples, ploidy) The column that is cut off holds the phase.
    ploidy = alleles.shape[1]
    if ploidy > 2:
        raise InputError("it is polyploid; only haploid and diploid calls are supported")
    first = alleles[:, 0]
    second = alleles[:, -1]
    has_one_allele = (second == _NO_SECOND_ALLELE) | (ploidy == 1)
    second = np.where(has_one_allele, first, second)
    is_missing = (first < 0) | (second < 0)
    counts = np.where(is_missing, np.nan, first + second)
    return counts, has_one_allele & (first >= 0)


def _dosages_from_ds(field: NDArray, haploid: NDArray) -> NDArray:
    """Return (samples,) dosages from the (samples, 1) values of DS and the (samples,) mask of haploid calls."""
    dosages = field[:, 0].astype(float)
    # A haploid dosage runs to 1, unless the file has doubled it already.
    is_doubled = (dosages[haploid] > 1).any()
    if not is_doubled:
        dosages[haploid] *= 2
    return dosages


def _dosages_from_gp(field: NDArray) -> NDArray:
    """Return (samples,) dosages from the (samples, genotypes) values of GP."""
    # GP was Phred-scaled up to VCF 4.2, though imputation programs never wrote it so.
    is_phred_scaled = (field > _MAX_PROBABILITY).any()
    probabilities = 10 ** (-field / 10) if is_phred_scaled else field
    return expected_copies(probabilities)


def allele_counts(record: Any, sample_count: int, tally: Tally) -> NDArray:
    """Return a record's (samples,) calls; or the dosages of DS or GP, where those leave fewer samples missing."""
    if "GT" in record.FORMAT:
        counts, haploid = _calls(record)
        tally.haploid_calls += int(haploid.sum())
    else:
        counts = np.full(sample_count, np.nan)
        haploid = np.zeros(sample_count, bool)

    for key in ("DS", "GP"):
        if key not in record.FORMAT:
            continue
        missing_count = np.isnan(counts).sum()
        if not missing_count:
            continue
        field = _format_field(record, key, sample_count)
        dosages = _dosages_from_ds(field, haploid) if key == "DS" else _dosages_from_gp(field)
        dosages = np.where(np.isin(dosages, _MISSING_DOSAGES), np.nan, dosages)
        if np.isnan(dosages).sum() < missing_count:
            counts = dosages
            tally.dosage_records += 1
    return counts


def _imputation_quality(record: Any) -> Any:
    """Return the value of the first key of quality that the record has, or None."""
    for key in _QUALITY_KEYS:
        quality = record.INFO.get(key)
        if quality is not None:
            return quality
    return None


def why_unusable(record: Any) -> str:
    """Return what a note calls this kind of unusable record, or an empty string if the record can be used."""
    if len(record.ALT) > 1:
        return SkippedRecords.MULTI_ALLELIC
    filters = (record.FILTER or "PASS").upper().split(";")
    if not _PASSING_FILTERS.issuperset(filters):
        return "FILTER failure"
    quality = _imputation_quality(record)
    if quality is not None and looks_numeric(quality) and float(quality) < _MIN_QUALITY:
        return f"poorly imputed (R2 or INFO below {_MIN_QUALITY}) record"
    return ""
