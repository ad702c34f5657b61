"""Distance covariance for a screen, which needs exact p-values only where they are small."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from placid_mr.core.rows import row_blocks
from placid_mr.stats.bounds import BinnedGenotypes
from placid_mr.stats.dependence import DistanceTest
from placid_mr.stats.distances import NORMAL_SCORES, SortedGenes

_PAIRS_FOR_ROUNDING = 2_000_000  # A screen of this many pairs rounds dosages to calls, whose kernel is far faster.
_MAX_DOSAGE = 2.01  # An instrument that reaches this is not taken for a dosage.
_SAMPLES_FOR_BOUND = 500  # With fewer, the bound is too loose to spare much work.
_PAIRS_FOR_BOUND = 2**24  # A smaller screen keeps so many of its pairs that the exact kernel is the quicker.
_CALLS_FOR_BOUND = 2**22  # The exact kernel holds 16 bytes for each call, so this many calls get the bound as well.


def _are_calls(values: NDArray) -> bool:
    is_call = (values == 0) | (values == 1) | (values == 2)
    return bool(is_call.all())


def as_calls(instruments: NDArray) -> NDArray:
    """Return the instruments, (instruments, samples), in C order, and as bytes if every value is 0, 1 or 2."""
    blocks = row_blocks(*instruments.shape)
    if instruments.dtype != np.uint8 and all(_are_calls(instruments[block]) for block in blocks):
        return instruments.astype(np.uint8, order="C")
    return np.ascontiguousarray(instruments)


def _with_dosages_rounded(instruments: NDArray) -> NDArray:
    """Round each row that lies within the range of a dosage, and that would keep both a 0 and a larger call."""
    lowest = instruments.min(axis=1, keepdims=True)
    highest = instruments.max(axis=1, keepdims=True)
    is_in_range = (lowest >= 0) & (highest < _MAX_DOSAGE)
    still_varies = (lowest < 0.5) & (highest > 0.5)
    return np.where(is_in_range & still_varies, np.rint(instruments), instruments)


class ScreeningTest(DistanceTest):
    """A test of the instruments whose indices are `rows`, for a screen against a given number of genes.

    A large screen rounds dosages to calls, and bounds the statistic before it works out the exact one. Estimation
    never rounds.
    """

    def __init__(self, instruments: NDArray, rows: NDArray, genes: int) -> None:
        chosen = instruments[rows]  # (instruments, samples)
        pairs = len(chosen) * genes
        if pairs >= _PAIRS_FOR_ROUNDING and chosen.dtype.kind == "f":
            for block in row_blocks(*chosen.shape):
                chosen[block] = _with_dosages_rounded(chosen[block])
        self._is_large = pairs >= _PAIRS_FOR_BOUND or chosen.size >= _CALLS_FOR_BOUND
        self._binned: BinnedGenotypes | None = None  # `_prepare_kernel` sets this if the bound is used.
        super().__init__(chosen)

    def _prepare_kernel(self, levels: NDArray, shares: NDArray, weights: NDArray) -> None:
        uses_bound = self._is_large and self.samples >= _SAMPLES_FOR_BOUND and len(levels) > 0
        if uses_bound:
            # With these weights, and gaps over the gene's mean distance, the sums are the statistics themselves.
            statistic_weights = weights * self.samples / self._mean_distances[self.genotypes, None]
            self._binned = BinnedGenotypes(levels, shares, statistic_weights)
        else:
            super()._prepare_kernel(levels, shares, weights)

    def _with_continuous(self, of_genotypes: NDArray, genes: SortedGenes) -> NDArray:
        """Extend the estimates and bounds, (2, genes, genotypes), to (2, genes, instruments).

        A continuous instrument gets its exact statistic for both.
        """
        if len(self.continuous) == 0:
            return of_genotypes
        gene_mean_distances = genes.mean_distances[NORMAL_SCORES, :, None]
        to_statistic = self.samples / self._mean_distances[self.continuous] / gene_mean_distances
        statistics = np.empty((2, len(genes.order), len(self._spectra)))
        statistics[..., self.genotypes] = of_genotypes
        statistics[..., self.continuous] = self._continuous_covariances(genes) * to_statistic
        return statistics

    def screened_log_p(self, genes: NDArray, could_pass: Callable[[NDArray], NDArray]) -> NDArray:
        """Return log p, (genes, instruments), for a block of genes, (genes, samples).

        `could_pass` takes a lower bound on every log p, and returns a mask of those that must be exact. Any other
        value may be an estimate, and is no smaller than its bound.
        """
        if self._binned is None:
            return self.log_p(genes)
        sorted_genes = SortedGenes.of(genes, also_as_given=False)
        gene_mean_distances = sorted_genes.mean_distances[NORMAL_SCORES, :, None]
        gaps = np.diff(sorted_genes.values[NORMAL_SCORES], axis=1) / gene_mean_distances
        of_genotypes = self._binned.estimates_and_bounds(sorted_genes.order, gaps)
        statistics, bounds = self._with_continuous(of_genotypes, sorted_genes)

        needs_exact = could_pass(self._log_tails(bounds, sorted_genes))
        needs_exact[:, self.continuous] = False
        gene_indices, instrument_indices = np.divmod(np.flatnonzero(needs_exact), needs_exact.shape[1])
        statistics[gene_indices, instrument_indices] = self._binned.exact(
            order=sorted_genes.order,
            gaps=gaps,
            genes=gene_indices,
            genotypes=self.genotypes.searchsorted(instrument_indices),
        )
        return self._log_tails(statistics, sorted_genes)
