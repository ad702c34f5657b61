"""Distance covariance for a screen, which needs exact p-values only where they are small."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from placid_mr.core.rows import row_blocks
from placid_mr.stats.bounds import BinnedGenotypes
from placid_mr.stats.dependence import DistanceTest

_LARGE_SCREEN = 2_000_000  # pairs
_SAMPLES_FOR_BOUND = 500  # With fewer the bound is too loose to spare much work.
# A smaller screen keeps so many of its pairs that the exact kernel is the quicker. But that holds 16 bytes a call.
_PAIRS_FOR_BOUND, _CALLS_FOR_BOUND = 2**24, 2**22


def _are_calls(values: NDArray) -> bool:
    return bool(((values == 0) | (values == 1) | (values == 2)).all())


def as_calls(instruments: NDArray) -> NDArray:
    """As bytes if all values are 0, 1 or 2, and otherwise as they are."""
    parts = row_blocks(*instruments.shape)
    if instruments.dtype != np.uint8 and all(_are_calls(instruments[part]) for part in parts):
        return instruments.astype(np.uint8, order="C")
    return np.ascontiguousarray(instruments)


def _rounded(instruments: NDArray) -> NDArray:
    low, high = instruments.min(axis=1, keepdims=True), instruments.max(axis=1, keepdims=True)
    return np.where((low >= 0) & (low < 0.5) & (high > 0.5) & (high < 2.01), np.rint(instruments), instruments)


class ScreeningTest(DistanceTest):
    """In a large screen dosages are rounded to calls, whose kernel is far faster. Estimation never rounds."""

    def __init__(self, instruments: NDArray, rows: NDArray, genes: int) -> None:
        self._binned: BinnedGenotypes | None = None
        chosen = instruments[rows]
        self._is_large = len(chosen) * genes >= _PAIRS_FOR_BOUND or chosen.size >= _CALLS_FOR_BOUND
        if len(chosen) * genes >= _LARGE_SCREEN and chosen.dtype.kind == "f":
            for part in row_blocks(*chosen.shape):
                chosen[part] = _rounded(chosen[part])
        super().__init__(chosen)

    def _prepare_kernel(self, levels: NDArray, shares: NDArray, weights: NDArray) -> None:
        if self.n < _SAMPLES_FOR_BOUND or not self._is_large or not len(levels):
            super()._prepare_kernel(levels, shares, weights)
        else:
            self._binned = BinnedGenotypes(levels, shares, weights * self.n / self.mean_distance[self.genotypes, None])

    def screened_log_p(self, genes: NDArray, could_pass: Callable[[NDArray], NDArray]) -> NDArray:
        """(genes, instruments), exact wherever `could_pass` says so of a lower bound on all log p.

        Any other value is an estimate, and no smaller than its bound.
        """
        if self._binned is None:
            return self.log_p(genes)
        ranked = self._ranked(genes, as_given=False)
        gaps = np.diff(ranked.values[0], axis=1) / ranked.mean_distance[0, :, None]
        statistics = self._binned.estimates_and_bounds(ranked.order, gaps)
        if len(self.continuous):
            binned, statistics = statistics, np.empty((2, len(genes), len(self.squares)))
            scale = self.n / self.mean_distance[self.continuous] / ranked.mean_distance[0, :, None]
            statistics[..., self.genotypes] = binned
            statistics[..., self.continuous] = self._continuous_covariances(ranked) * scale
        wanted = could_pass(self._log_tails(statistics[1], ranked))
        wanted[:, self.continuous] = False
        rows, columns = np.divmod(np.flatnonzero(wanted), wanted.shape[1])
        statistics[0, rows, columns] = self._binned.exact(
            ranked.order, gaps, rows, self.genotypes.searchsorted(columns)
        )
        return self._log_tails(statistics[0], ranked)
