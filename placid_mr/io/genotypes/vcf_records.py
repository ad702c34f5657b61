"""One record of a VCF: whether it can be used, and its allele counts."""

from collections import Counter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from placid_mr.core.errors import InputError
from placid_mr.io.genotypes.spool import Skipped, expected_copies
from placid_mr.io.tables.cells import Numbers, looks_numeric

_NO_SECOND_ALLELE = -2
_MISSING_INTEGERS = -(2**30)  # htslib's codes lie at the bottom of the range.
_NO_FAILURE = {"PASS", ".", "GENOTYPED", "GENOTYPED_ONLY", "IMPUTED"}  # Minimac puts a record's origin in FILTER.
_IMPUTATION_QUALITY = ("R2", "DR2", "INFO", "RSQ", "Rsq", "AR2", "INFO_SCORE")  # of Minimac, Beagle, IMPUTE and MaCH
_LEAST_QUALITY = 0.3  # The usual bar (Li et al. 2010).


def _field(record: Any, name: str, samples: int) -> NDArray:
    """(samples, values), with NaN for a missing one whichever type the header declares."""
    values = np.asarray(record.format(name))
    if values.dtype.kind not in "if":  # Undeclared, or declared as text.
        cells = [str(cell.decode() if isinstance(cell, bytes) else cell).split(",") for cell in values.ravel()]
        width = max(map(len, cells))
        return np.array([Numbers().row(cell + ["."] * (width - len(cell))) for cell in cells])
    return np.where(values < _MISSING_INTEGERS, np.nan, values).reshape(samples, -1)


def allele_counts(record: Any, samples: int, tally: Counter[str]) -> NDArray:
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
                # It was Phred-scaled up to VCF 4.2, though imputation programs never wrote it so.
                dosages = expected_copies(10 ** (-field / 10) if (field > 1.01).any() else field)
            else:  # A haploid dosage runs to 1, unless the file has doubled it already.
                dosages = field[:, 0] * (1 + haploid * (not (field[haploid, 0] > 1).any()))
            dosages = np.where(np.isin(dosages, (-1, -9)), np.nan, dosages)
            if np.isnan(dosages).sum() < gaps:
                values, tally["dosage"] = dosages, tally["dosage"] + 1
    return values


def why_unusable(record: Any) -> str:
    if len(record.ALT) > 1:
        return Skipped.MULTI_ALLELIC
    if set((record.FILTER or "PASS").upper().split(";")) - _NO_FAILURE:
        return "FILTER failure"
    quality = next((value for name in _IMPUTATION_QUALITY if (value := record.INFO.get(name)) is not None), None)
    if quality is not None and looks_numeric(quality) and float(quality) < _LEAST_QUALITY:
        return f"poorly imputed (R2 or INFO below {_LEAST_QUALITY}) record"
    return ""
