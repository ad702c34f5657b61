"""Read counts: telling them from normalised values, and scaling them by TMM (Robinson and Oshlack 2010)."""

import numpy as np
from numpy.typing import NDArray

from placid_mr.core.compute import thinned
from placid_mr.core.rows import MOST_IN_DOUBLE

LEAST_READS, LEAST_SHARE = 6, 0.2  # GTEx's filter: so many reads in such a share of the samples
_TRIM_RATIO, _TRIM_ABUNDANCE = 0.3, 0.05  # from each end, as in edgeR
_LARGE_COUNT, _INTENSITY = 10, 1e5  # A typical value above the second is a mass spectrometer's.
_MOST_GENES, _FEWEST_FOR_LEVEL = 2000, 20  # to judge a sample's level: more add nothing, and fewer are noise
_LARGEST_LOG = 50  # No count has a larger logarithm, so larger values are not logs.
# Libraries this unequal were not normalised. Whole numbers need less proof than RSEM's or Salmon's estimated counts.
_UNEQUAL, _UNEQUAL_IF_WHOLE = 1.5, 1.25
_LEVEL_SHARE = 0.5  # of the median gene's variance


def _some_genes(values: NDArray) -> NDArray:
    return thinned(values, int(np.clip(MOST_IN_DOUBLE // values.shape[1], _MOST_GENES // 10, _MOST_GENES)))


def are_whole(values: NDArray) -> bool:
    some = _some_genes(values)
    if np.nanmin(some) < 0 or np.nanmax(some) < _LARGE_COUNT:
        return False
    return bool(np.mean(some[some > 0] % 1 == 0) > 0.5 and np.median(some[some > 0]) < _INTENSITY)


def unequal_libraries(values: NDArray) -> float | None:
    """The ninth decile of the samples' sizes over the first, if that is too large for normalised values.

    A sample's size is its median ratio to the genes' geometric means. Small values are taken to be log₂ already.
    """
    some = _some_genes(values)
    if np.nanmin(some) < 0 or not len(some := some[(some > 0).mean(axis=1) > 0.9]):
        return None
    whole = are_whole(some)
    logs = np.log2(some + 0.5) if whole or np.nanmax(some) > _LARGEST_LOG else some
    centred = np.nan_to_num(logs - np.nanmean(logs, axis=1, keepdims=True))
    levels = np.median(centred, axis=0)
    spread = float(2 ** np.ptp(np.quantile(levels, [0.1, 0.9])))
    if whole:
        return spread if spread > _UNEQUAL_IF_WHOLE else None
    shared = len(some) >= _FEWEST_FOR_LEVEL and levels.var() > _LEVEL_SHARE * np.median(centred.var(axis=1))
    return spread if shared and spread > _UNEQUAL else None


def have_enough_reads(counts: NDArray, present: NDArray) -> NDArray:
    """present: how many samples have a value for each gene."""
    return np.sum(counts >= LEAST_READS, axis=1) / np.maximum(present, 1) >= LEAST_SHARE


def _untrimmed(values: NDArray, share: float) -> NDArray:
    from scipy.stats import rankdata  # It takes a second to import.

    cut, ranks = int(len(values) * share), rankdata(values)
    return (ranks >= cut + 1) & (ranks <= len(values) - cut)


def effective_library_sizes(counts: NDArray) -> NDArray:
    """Each total, times the precision-weighted trimmed mean of its log ratios to a typical sample."""
    totals = np.array([np.nansum(column, dtype=float) for column in counts.T])
    quartiles = np.array([np.nanquantile(column, 0.75) for column in counts.T]) / totals
    typical, log_factors = int(np.argmin(np.abs(quartiles - quartiles.mean()))), np.zeros(len(totals))
    for sample, column in enumerate(counts.T):
        both = (column > 0) & (counts[:, typical] > 0)
        ours, theirs = (counts[both, each].astype(float) / totals[each] for each in (sample, typical))
        ratios = np.log2(ours / theirs)
        kept = _untrimmed(ratios, _TRIM_RATIO) & _untrimmed(np.log2(ours) + np.log2(theirs), _TRIM_ABUNDANCE)
        variances = (1 / ours - 1) / totals[sample] + (1 / theirs - 1) / totals[typical]
        if (kept := kept & (variances > 0)).any():
            log_factors[sample] = np.average(ratios[kept], weights=1 / variances[kept])
    return totals * 2 ** (log_factors - log_factors.mean())
