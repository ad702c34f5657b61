"""Each gene's cis prediction from its instruments, and the test of a target on it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from placid_mr.data.summaries.statistics import Statistics
from placid_mr.stats.projections import NEGLIGIBLE
from placid_mr.stats.tails import log_t_tail


@dataclass(frozen=True)
class Predictions:
    """The instruments before any gene has lost one to another, in order of their genes."""

    variants: NDArray
    genes: NDArray
    weights: NDArray  # of each standardised genotype in its gene's prediction
    ld: sparse.csr_array

    @classmethod
    def of(cls, statistics: Statistics, variants: NDArray, genes: NDArray, ld: sparse.csr_array) -> "Predictions":
        weights = np.ones(len(variants))
        for own in np.split(np.arange(len(genes)), np.flatnonzero(np.diff(genes)) + 1):
            if len(own) > 1:
                [r] = statistics.slopes(genes[own[:1]], variants[own]).correlations
                weights[own] = np.linalg.lstsq(ld[own][:, own].toarray(), r, rcond=1e-6)[0]
        return cls(variants, genes, weights, ld)

    def of_rows(self, rows: NDArray) -> "Predictions":
        return Predictions(self.variants[rows], self.genes[rows], self.weights[rows], self.ld[rows][:, rows])

    def tests(self, statistics: Statistics, target: int) -> tuple[NDArray, NDArray, NDArray]:
        """The genes at whose instruments a target has a row; log p of each one's prediction from those instruments;
        and Bonferroni's log p over that and each of them alone."""
        slopes = statistics.slopes(np.array([target]), self.variants)[0]
        if not len(rows := np.flatnonzero(np.isfinite(slopes.beta))):
            return rows, np.empty(0), np.empty(0)
        ld, z, weights = self._own_ld, slopes.z[rows], self.weights * np.isfinite(slopes.beta)
        genes, starts, counts = np.unique(self.genes[rows], return_index=True, return_counts=True)
        variances = np.add.reduceat((weights * (ld @ weights))[rows], starts)
        whole = np.add.reduceat(weights[rows] * z, starts) / np.sqrt(np.maximum(variances, NEGLIGIBLE))
        df = np.minimum.reduceat(slopes.n[rows], starts) - 2
        best = np.maximum(np.abs(whole), np.maximum.reduceat(np.abs(z), starts))
        return genes, log_t_tail(whole, df), np.minimum(log_t_tail(best, df) + np.log(counts + (counts > 1)), 0)

    @cached_property
    def _own_ld(self) -> sparse.csr_array:
        ld = self.ld.tocoo()
        return sparse.csr_array((ld.data * (self.genes[ld.row] == self.genes[ld.col]), (ld.row, ld.col)), ld.shape)
