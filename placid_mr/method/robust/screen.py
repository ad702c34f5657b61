"""The screen of every regulator against every gene. Only pairs that could matter are kept."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import special

from placid_mr.compute import compiled, in_parallel
from placid_mr.limits import MAX_ESTIMATED_PAIRS
from placid_mr.method.results import Problem
from placid_mr.method.robust.regulators import Regulator, own_residuals
from placid_mr.stats.dependence import DistanceTest, for_screening
from placid_mr.stats.multiplicity import benjamini_hochberg

_BINS_PER_UNIT, _BINS = 200, 5400  # A histogram of √(−log p), which reaches the end of float64.


@dataclass(frozen=True)
class Screen:
    sources: NDArray
    targets: NDArray
    log_p: NDArray
    histogram: NDArray  # of all pairs tested, kept or not

    @classmethod
    def join(cls, parts: Sequence["Screen"]) -> "Screen":
        """The same result however the genes were split up."""
        sources = np.concatenate([np.empty(0, int), *(part.sources for part in parts)])
        targets = np.concatenate([np.empty(0, int), *(part.targets for part in parts)])
        log_p = np.concatenate([np.empty(0), *(part.log_p for part in parts)])
        order = np.lexsort((targets, sources))
        histogram = sum((part.histogram for part in parts), np.zeros(_BINS, np.int64))
        return cls(sources[order], targets[order], log_p[order], histogram)

    @property
    def pairs_tested(self) -> int:
        return int(self.histogram.sum())

    def passing(self, level: float) -> list[tuple[int, int]]:
        passed = benjamini_hochberg(np.exp(self.log_p), self.pairs_tested) <= level
        return list(zip(self.sources[passed].tolist(), self.targets[passed].tolist(), strict=True))

    def _minus_log_p_at(self, ranks: NDArray) -> NDArray:
        """Rank 0.5 is the smallest p-value."""
        filled = np.flatnonzero(self.histogram)[::-1]
        through = np.cumsum(self.histogram[filled])
        index = np.searchsorted(through, ranks)
        within = (through[index] - ranks) / self.histogram[filled[index]]
        return ((filled[index] + within) / _BINS_PER_UNIT) ** 2

    def inflation(self) -> float:
        """Genomic control's λ: the median test as a χ²₁, over the median expected."""
        if not self.pairs_tested:
            return float("nan")
        median = max(float(np.exp(-self._minus_log_p_at(np.array([self.pairs_tested / 2]))[0])), 1e-300)
        return float(special.chdtri(1, median) / special.chdtri(1, 0.5))

    def qq_points(self) -> NDArray:
        if not self.pairs_tested:
            return np.empty((0, 2))
        ranks = np.unique(np.rint(np.geomspace(1, self.pairs_tested, 200))) - 0.5
        return np.column_stack([-np.log10(ranks / self.pairs_tested), self._minus_log_p_at(ranks) / np.log(10)])


@compiled
def _combine(log_p: NDArray, ends: NDArray, tested: NDArray, histogram: NDArray) -> NDArray:
    """Fisher's method over each regulator's instruments, which lie side by side."""
    combined = np.zeros(tested.shape)
    for gene in range(tested.shape[0]):
        start = 0
        for regulator, end in enumerate(ends):
            if tested[gene, regulator]:
                evidence = max(-log_p[gene, start:end].sum(), 0.0)
                if end - start > 1:
                    term = series = 1.0
                    for power in range(1, end - start):
                        term *= evidence / power
                        series += term
                    evidence = max(evidence - np.log(series), 0.0)
                combined[gene, regulator] = -evidence
                histogram[min(int(np.sqrt(evidence) * _BINS_PER_UNIT), _BINS - 1)] += 1
            start = end
    return combined


def tested_mask(problem: Problem, sources: NDArray, part: slice) -> NDArray:
    """(genes of the block, regulators), true for the pairs to test."""
    tested = np.ones((part.stop - part.start, len(sources)), bool)
    column_of = np.full(len(problem.panel.genes), -1)
    column_of[sources] = np.arange(len(sources))
    left_out = problem.untested[:, part].tocoo()
    rows = np.concatenate([left_out.col, np.arange(len(tested))])
    columns = np.concatenate([column_of[left_out.row], column_of[part]])
    tested[rows[columns >= 0], columns[columns >= 0]] = False
    tested[problem.panel.scale[part] == 0] = False
    return tested


def screen_blocks(
    problem: Problem, regulators: Mapping[int, Regulator], parts: Sequence[slice], level: float, threads: int
) -> Iterator[Screen]:
    """Distance covariance of each regulator's instruments with each gene's own residual."""
    if not regulators:
        return
    sources = np.array(list(regulators))
    instruments = problem.instruments[[i for own in regulators.values() for i in own.instruments]]
    test = DistanceTest(for_screening(instruments, len(problem.panel.genes)))
    ends = np.cumsum([len(own.instruments) for own in regulators.values()])
    # No pair above this p-value can pass, unless more pairs pass than could be estimated.
    cutoff = np.log(level * min(1, 2 * MAX_ESTIMATED_PAIRS / (len(sources) * len(problem.panel.genes))))

    def screen(part: slice) -> Screen:
        residuals = own_residuals(problem.panel, regulators, range(part.start, part.stop))
        histogram = np.zeros(_BINS, np.int64)
        log_p = _combine(test.log_p(residuals), ends, tested_mask(problem, sources, part), histogram)
        genes, columns = np.nonzero(log_p < cutoff)
        return Screen(sources[columns], genes + part.start, log_p[genes, columns], histogram)

    yield from in_parallel(screen, parts, threads)
