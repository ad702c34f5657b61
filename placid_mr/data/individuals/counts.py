"""Read counts: telling them from normalised values, and scaling them by TMM (Robinson and Oshlack 2010)."""

import numpy as np
from numpy.typing import NDArray

from placid_mr.core.compute import thinned
from placid_mr.core.rows import MOST_IN_DOUBLE

MIN_READS = 6  # As in GTEx, a gene needs this many reads in some of the samples.
MIN_SHARE_WITH_READS = 0.2  # It needs them in this share of the samples, also as in GTEx.

_RATIO_TRIM = 0.3  # TMM trims this share of the genes from each end of the log ratios, as edgeR does.
_ABUNDANCE_TRIM = 0.05  # It trims this share from each end of the abundances, as edgeR does.

_MAX_GENES = 2000  # More genes add nothing to a judgement of a sample's level.
_GENES_IN_LARGEST_COHORT = 200  # Fewer are looked at where the samples are many, but never fewer than this.
_MIN_GENES_FOR_LEVEL = 20  # From fewer genes, a sample's level is noise.
_MIN_SHARE_EXPRESSED = 0.9  # A gene helps to judge the levels if it is above zero in over this share of the samples.
_LARGE_COUNT = 10  # Values that all lie below this are not taken for counts.
_TYPICAL_INTENSITY = 1e5  # A typical value above this is a mass spectrometer's intensity.
_LARGEST_LOG = 50  # No count has a larger logarithm, so larger values are not logs.
_UNEQUAL_FOLD = 1.5  # Libraries whose sizes differ by more than this factor were not normalised.
_UNEQUAL_FOLD_IF_WHOLE = 1.25  # Whole numbers need less proof than the estimated counts of RSEM or Salmon.
_MIN_LEVEL_VARIANCE = 0.5  # Unless values are whole, the levels must vary by this share of the median gene's variance.


def _some_genes(values: NDArray) -> NDArray:
    """Return a view of enough rows of `values`, (genes, samples), to judge the whole by."""
    samples = values.shape[1]
    genes = int(np.clip(MOST_IN_DOUBLE // samples, _GENES_IN_LARGEST_COHORT, _MAX_GENES))
    return thinned(values, genes)


def are_raw_counts(values: NDArray) -> bool:
    """Return whether the values, (genes, samples), are mostly whole numbers of the size of read counts."""
    values = _some_genes(values)
    if np.nanmin(values) < 0 or np.nanmax(values) < _LARGE_COUNT:
        return False
    positive = values[values > 0]
    are_mostly_whole = np.mean(positive % 1 == 0) > 0.5
    return bool(are_mostly_whole and np.median(positive) < _TYPICAL_INTENSITY)


def unequal_libraries(values: NDArray) -> float | None:
    """Return the ninth decile of the samples' sizes over the first, or None if normalised values could differ so much.

    `values` is (genes, samples), and small values are taken to be log₂ already. A sample's size is its median ratio to
    the genes' geometric means, and its level is the log₂ of that.
    """
    values = _some_genes(values)
    if np.nanmin(values) < 0:
        return None
    expressed = values[(values > 0).mean(axis=1) > _MIN_SHARE_EXPRESSED]
    if len(expressed) == 0:
        return None

    are_counts = are_raw_counts(expressed)
    needs_log = are_counts or np.nanmax(expressed) > _LARGEST_LOG
    logs = np.log2(expressed + 0.5) if needs_log else expressed
    log_ratios = np.nan_to_num(logs - np.nanmean(logs, axis=1, keepdims=True))
    levels = np.median(log_ratios, axis=0)
    fold = float(2 ** np.ptp(np.quantile(levels, [0.1, 0.9])))
    if are_counts:
        return fold if fold > _UNEQUAL_FOLD_IF_WHOLE else None

    if len(expressed) < _MIN_GENES_FOR_LEVEL:
        return None
    genes_share_levels = levels.var() > _MIN_LEVEL_VARIANCE * np.median(log_ratios.var(axis=1))
    return fold if genes_share_levels and fold > _UNEQUAL_FOLD else None


def have_enough_reads(counts: NDArray, present: NDArray) -> NDArray:
    """Return a mask of the genes that pass GTEx's filter.

    `counts` is (genes, samples). `present` is (genes,), and says how many samples have a value.
    """
    with_reads = np.sum(counts >= MIN_READS, axis=1)
    return with_reads / np.maximum(present, 1) >= MIN_SHARE_WITH_READS


def _survives_trimming(values: NDArray, share: float) -> NDArray:
    """Return a mask of the values, (genes,), that are left when a share of them is trimmed from each end."""
    from scipy.stats import rankdata  # It takes a second to import.

    trimmed = int(len(values) * share)
    ranks = rankdata(values)
    return (ranks >= trimmed + 1) & (ranks <= len(values) - trimmed)


def _trimmed_mean_log_ratio(counts: NDArray, totals: NDArray, *, sample: int, reference: int) -> float:
    """Return the precision-weighted trimmed mean of a sample's log₂ ratios to a reference sample.

    `counts` is (genes, samples) and `totals` is (samples,). The mean is zero if no gene is left for it.
    """
    in_both = (counts[:, sample] > 0) & (counts[:, reference] > 0)
    shares = counts[in_both, sample].astype(float) / totals[sample]
    reference_shares = counts[in_both, reference].astype(float) / totals[reference]
    log_ratios = np.log2(shares / reference_shares)
    abundances = np.log2(shares) + np.log2(reference_shares)
    variances = (1 / shares - 1) / totals[sample] + (1 / reference_shares - 1) / totals[reference]

    kept = _survives_trimming(log_ratios, _RATIO_TRIM) & _survives_trimming(abundances, _ABUNDANCE_TRIM)
    kept &= variances > 0
    if not kept.any():
        return 0.0
    return float(np.average(log_ratios[kept], weights=1 / variances[kept]))


def effective_library_sizes(counts: NDArray) -> NDArray:
    """Return each sample's total count times its TMM factor, (samples,). `counts` is (genes, samples).

    The reference is the sample whose upper quartile, as a share of its total, is nearest to the mean.
    """
    totals = np.array([np.nansum(column, dtype=float) for column in counts.T])
    upper_quartiles = np.array([np.nanquantile(column, 0.75) for column in counts.T]) / totals
    reference = int(np.argmin(np.abs(upper_quartiles - upper_quartiles.mean())))
    log_factors = np.zeros(len(totals))
    for sample in range(len(totals)):
        log_factors[sample] = _trimmed_mean_log_ratio(counts, totals, sample=sample, reference=reference)
    return totals * 2 ** (log_factors - log_factors.mean())
