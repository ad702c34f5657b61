"""The screen on summary statistics: each instrument, and each regulator's whole prediction, against each target."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from placid_mr.core.journal import Journal
from placid_mr.data.summaries.statistics import Statistics
from placid_mr.loci.linear import LinearScreen
from placid_mr.method.results import rows_in_column
from placid_mr.method.robust.screen import Screen, log_p_cutoff
from placid_mr.stats.phenotypes import NEGLIGIBLE
from placid_mr.stats.tails import log_t_tail

_JOINED_AT_ONCE = 200  # Each piece has its own histogram.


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


def screen_targets(
    statistics: Statistics,
    predictions: Predictions,
    untested: sparse.csc_array,
    level: float,
    journal: Journal,
    wanted: NDArray | None = None,
) -> tuple[Screen, LinearScreen]:
    """A pair without a row is not tested. But if only significant rows were kept, it was, and counts as such.

    wanted: a mask of the phenotypes, to test only the pairs among those.
    """
    is_target = statistics.has_distant_rows | statistics.selected
    if wanted is not None:
        predictions, is_target = predictions.of_rows(np.flatnonzero(wanted[predictions.genes])), is_target & wanted
    sources, targets = np.unique(predictions.genes), np.flatnonzero(is_target)
    cutoff, screens, linear = log_p_cutoff(level, max(len(sources) * len(targets), 1)), list[Screen](), []
    for target in journal.track(targets.tolist(), "Screening pairs", len(targets)):
        left_out = np.append(rows_in_column(untested, target), target)
        genes, whole, best = predictions.tests(statistics, target)
        tested = ~np.isin(genes, left_out)
        unlisted = (np.count_nonzero(~np.isin(sources, left_out)) - tested.sum()) * statistics.selected[target]
        screens.append(Screen.of_target(target, genes[tested], whole[tested], cutoff, unlisted))
        kept = tested & (best < cutoff) & ~statistics.is_trait[genes]
        linear.append(LinearScreen(genes[kept], np.full(kept.sum(), target), best[kept]))
        if len(screens) > _JOINED_AT_ONCE:
            screens = [Screen.join(screens)]
    return Screen.join(screens), LinearScreen.join(linear)
