"""Read counts: telling them from normalised values, and scaling them by TMM (Robinson and Oshlack 2010)."""

import numpy as np
from numpy.typing import NDArray
from scipy import stats

LEAST_READS, LEAST_SHARE = 6, 0.2  # GTEx's filter: so many reads in such a share of the samples
_TRIM_RATIO, _TRIM_ABUNDANCE = 0.3, 0.05  # from each end, as in edgeR
_LARGE_COUNT = 10
_WHOLE_SHARE = 0.25  # Estimated counts, as of RSEM or Salmon, are whole only for genes with no ambiguous read.
_MOST_GENES = 2000


def look_like_counts(values: NDArray) -> bool:
    some = values[:: -(-len(values) // _MOST_GENES)]
    positive = some[some > 0]
    return bool(np.nanmin(some) >= 0 and np.nanmax(some) >= _LARGE_COUNT and np.mean(positive % 1 == 0) > _WHOLE_SHARE)


def library_spread(counts: NDArray) -> float:
    """The ninth decile of the samples' totals, over the first."""
    low, high = np.quantile(np.nansum(counts, axis=0), [0.1, 0.9])
    return float(high / max(low, 1))


def has_enough_reads(counts: NDArray) -> bool:
    return bool(np.mean(counts >= LEAST_READS) >= LEAST_SHARE)


def _untrimmed(values: NDArray, share: float) -> NDArray:
    cut, ranks = int(len(values) * share), stats.rankdata(values)
    return (ranks >= cut + 1) & (ranks <= len(values) - cut)


def effective_library_sizes(counts: NDArray) -> NDArray:
    """Each total, times the precision-weighted trimmed mean of its log ratios to a typical sample."""
    totals = np.nansum(counts, axis=0)
    quartiles = np.array([np.nanquantile(column, 0.75) for column in counts.T]) / totals
    typical, log_factors = int(np.argmin(np.abs(quartiles - quartiles.mean()))), np.zeros(len(totals))
    for sample, column in enumerate(counts.T):
        both = (column > 0) & (counts[:, typical] > 0)
        ours, theirs = column[both] / totals[sample], counts[both, typical] / totals[typical]
        ratios = np.log2(ours / theirs)
        kept = _untrimmed(ratios, _TRIM_RATIO) & _untrimmed(np.log2(ours) + np.log2(theirs), _TRIM_ABUNDANCE)
        variances = (1 / ours - 1) / totals[sample] + (1 / theirs - 1) / totals[typical]
        if (kept := kept & (variances > 0)).any():
            log_factors[sample] = np.average(ratios[kept], weights=1 / variances[kept])
    return totals * 2 ** (log_factors - log_factors.mean())
