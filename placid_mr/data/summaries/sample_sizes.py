"""What the standard errors tell: each row's sample size, where a meta-analysis gives none, or one number for all.

A z-score grows with the root of its row's n, so rows of unequal size would seem to break the pattern of LD. But the
standard errors tell the size: n + z² = K / (2f(1 − f) se²), where K is the phenotype's variance (Yang et al. 2012).
"""

import numpy as np
from numpy.typing import NDArray

_FEWEST_ROWS, _COMMON_MAF = 20, 0.05  # A rare variant's error says little, as programs correct it in their own ways.
_WEAK_SHARE = 0.05  # A row that explains more of the phenotype has a smaller error for that reason alone.
_FULL_QUANTILE = 0.9  # The most precise tenth of the rows is taken to have everyone.
_CLEARLY_MORE, _FEWEST_FULL = 1.6, 0.01  # Men's 0 or 2 alone makes the rows of X up to 1.5 times as precise.
_LEAST_SHORTFALL, _CHANCE_SDS = 1.1, 3  # A row is short of people if it falls below that by both of these together.
_SHORT_SHARE = 0.03  # Fewer short rows than this are outliers, which the check of LD allows for.
_MODEL_ERROR = 0.03  # Covariates, missing calls and departures from Hardy–Weinberg move an error about so much.
_LEAST_SPREAD = 0.2  # of log 2f(1 − f). Frequencies more alike than this show no slope.
PER_SD_SLOPE, PER_ALLELE_SLOPE = 0.25, 0.75  # The slope is 0 or 1, give or take its noise.
_DRIFT = 0.005  # F_ST between a study and a reference of the same continent


def _heterozygosity(records: NDArray, reference_frequency: NDArray) -> NDArray:
    """2f(1 − f), by the row's own frequency if it has one."""
    frequency = np.where(np.isnan(records["maf"]), reference_frequency, records["maf"]).astype(float)
    return 2 * frequency * (1 - frequency)


def _informative(records: NDArray, heterozygosity: NDArray, n: float) -> NDArray:
    """A mask of the rows whose error depends on their size and frequency alone."""
    is_weak = (records["beta"] / records["se"]) ** 2 < _WEAK_SHARE * n
    return is_weak & (records["se"] > 0) & (heterozygosity > 2 * _COMMON_MAF * (1 - _COMMON_MAF))


def slope_on_frequency(records: NDArray, reference_frequency: NDArray, n: float) -> float:
    """Of log 1 / se² on log 2f(1 − f): 1 for effects of one allele, and 0 for those of one SD of the genotype.

    NaN if the rows cannot tell.
    """
    heterozygosity = _heterozygosity(records, reference_frequency)
    judged = _informative(records, heterozygosity, n)
    spread = np.log(heterozygosity[judged])
    if judged.sum() < _FEWEST_ROWS or spread.std() < _LEAST_SPREAD:
        return np.nan
    return float(np.cov(spread, -2 * np.log(records["se"][judged]), bias=True)[0, 1] / spread.var())


def _precision_with_everyone(precision: NDArray) -> float:
    """That of the most precise tenth of the rows, unless some stand clear above it, as those on every array can."""
    usual = float(np.quantile(precision, _FULL_QUANTILE))
    above = precision[precision > _CLEARLY_MORE * usual]
    return float(np.median(above)) if len(above) > _FEWEST_FULL * len(precision) else usual


def variance_if_sizes_vary(records: NDArray, reference_frequency: NDArray, n: float, reference_size: float) -> float:
    """K for one phenotype, from a sample of its rows; NaN if their sizes are given, or seem to be equal."""
    given = records["n"][np.isfinite(records["n"])]
    if len(given) and np.quantile(given, _SHORT_SHARE) * _LEAST_SHORTFALL < np.quantile(given, 1 - _FEWEST_FULL):
        return np.nan
    heterozygosity = _heterozygosity(records, reference_frequency)
    judged = _informative(records, heterozygosity, n)
    if judged.sum() < _FEWEST_ROWS or slope_on_frequency(records, reference_frequency, n) < PER_SD_SLOPE:
        return np.nan
    records, heterozygosity = records[judged], heterozygosity[judged]
    precision = 1 / (heterozygosity * records["se"].astype(float) ** 2)
    full = _precision_with_everyone(precision)
    # This is the variance of log 2f(1 − f), where f is read from other people than the study's.
    borrowed = (1 / heterozygosity - 2) * (1 / reference_size + 1 / n + 2 * _DRIFT) * np.isnan(records["maf"])
    chance = np.sqrt(_MODEL_ERROR**2 + 1 / n + borrowed)
    is_short = np.log(full / precision) > np.log(_LEAST_SHORTFALL) + _CHANCE_SDS * chance
    return float(n / full) if is_short.mean() > _SHORT_SHARE else np.nan


def implied_sizes(records: NDArray, reference_frequency: NDArray, variance: NDArray, n: NDArray) -> NDArray:
    """At most n, and n itself where the phenotype has no K or the row no frequency."""
    with np.errstate(divide="ignore"):
        implied = variance / (_heterozygosity(records, reference_frequency) * records["se"].astype(float) ** 2)
    return np.fmin(implied, n)
