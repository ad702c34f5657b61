"""The screen of every regulator against every gene. Only pairs that could matter are kept."""

import threading
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import special

from placid_mr.core.compute import compiled, in_parallel
from placid_mr.core.limits import MAX_ESTIMATED_PAIRS
from placid_mr.core.rows import Rows, row_blocks
from placid_mr.method.results import Problem
from placid_mr.stats.multiplicity import benjamini_hochberg
from placid_mr.stats.projections import standardised, unit_length
from placid_mr.stats.score import needs_score_test, score_log_p
from placid_mr.stats.screening import ScreeningTest

_BINS_PER_UNIT, _BINS = 200, 5400  # A histogram of √(−log p), which reaches the end of float64.


@dataclass(frozen=True)
class Screen:
    sources: NDArray
    targets: NDArray
    log_p: NDArray
    histogram: NDArray  # of all pairs tested, kept or not

    @classmethod
    def empty(cls) -> "Screen":
        """Return the screen of no pairs."""
        return cls.join([])

    @classmethod
    def of_target(cls, target: int, sources: NDArray, log_p: NDArray, cutoff: float, unlisted: int) -> "Screen":
        """unlisted: pairs that were tested and left out for not being significant. They count as p = 1."""
        histogram, kept = _histogram(log_p[None], np.ones((1, len(log_p)), bool)), log_p < cutoff
        histogram[0] += unlisted
        return cls(sources[kept], np.full(kept.sum(), target), log_p[kept], histogram)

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
def fisher_log_p(log_p: NDArray, ends: NDArray) -> NDArray:
    """Fisher's method, −2 Σ log p ~ χ² on 2m df, over each regulator's m instruments, which lie side by side."""
    combined = np.empty((len(log_p), len(ends)))
    for gene in range(len(log_p)):
        start = 0
        for regulator in range(len(ends)):
            evidence, count = 0.0, ends[regulator] - start
            for column in range(start, start + count):
                evidence -= log_p[gene, column]
            if count > 1 and evidence > 0:
                term = series = 1.0
                for power in range(1, count):
                    term *= evidence / power
                    series += term
                evidence -= np.log(series)
            combined[gene, regulator] = -max(evidence, 0.0)
            start += count
    return combined


@compiled
def _histogram(log_p: NDArray, tested: NDArray) -> NDArray:
    histogram = np.zeros(_BINS, np.int64)
    for gene in range(tested.shape[0]):
        for regulator in range(tested.shape[1]):
            histogram[min(int(np.sqrt(-log_p[gene, regulator]) * _BINS_PER_UNIT), _BINS - 1)] += tested[gene, regulator]
    return histogram


def log_p_cutoff(level: float, pairs: int) -> float:
    """No pair above this can pass, unless more pairs pass than could be estimated."""
    return float(np.log(level * min(1, 2 * MAX_ESTIMATED_PAIRS / pairs)))


def tested_mask(problem: Problem, sources: NDArray, part: slice) -> NDArray:
    """(genes of the block, regulators), true for the pairs to test."""
    tested = np.ones((part.stop - part.start, len(sources)), bool)
    column_of = np.full(len(problem.phenotypes.rows), -1)
    column_of[sources] = np.arange(len(sources))
    left_out = problem.untested[:, part].tocoo()
    rows = np.concatenate([left_out.col, np.arange(len(tested))])
    columns = np.concatenate([column_of[left_out.row], column_of[part]])
    tested[rows[columns >= 0], columns[columns >= 0]] = False
    tested[~problem.gene_targets(part)] = False
    return tested


class _ScoreScreen:
    """The score test of some instruments. Most screens never need it, so they are adjusted only when one does."""

    def __init__(self, problem: Problem, instruments: NDArray) -> None:
        self._problem, self._instruments = problem, instruments
        self._adjusted: Rows | None = None
        self._lock = threading.Lock()

    def log_p(self, targets: NDArray) -> NDArray:
        phenotypes = self._problem.phenotypes
        parts = row_blocks(len(self._instruments), phenotypes.n)
        with self._lock:
            if self._adjusted is None:
                self._adjusted = Rows.zeros(len(self._instruments), phenotypes.n)
                for part in parts:
                    calls = self._problem.instruments[self._instruments[part]].astype(float)
                    self._adjusted[part] = unit_length(phenotypes.adjusted(standardised(calls)))
        return np.hstack([score_log_p(phenotypes, targets, self._adjusted[part]) for part in parts])


def screen_blocks(
    problem: Problem,
    instruments_of: Mapping[int, list[int]],
    residuals: Rows,
    parts: Sequence[slice],
    level: float,
    threads: int,
) -> Iterator[Screen]:
    """Each regulator's instruments against each gene's own residual: by distance covariance where that is valid."""
    sources, counts = np.array(list(instruments_of)), np.array([len(own) for own in instruments_of.values()])
    instruments = np.concatenate(list(instruments_of.values()))
    test = ScreeningTest(problem.instruments, instruments, len(residuals))
    score_test = _ScoreScreen(problem, instruments)
    ends, owners = np.cumsum(counts), np.repeat(np.arange(len(sources)), counts)
    cutoff = log_p_cutoff(level, len(sources) * len(residuals))

    def screen(part: slice) -> Screen:
        tested = tested_mask(problem, sources, part)
        rows = residuals[part]
        by_score = needs_score_test(problem.phenotypes, np.arange(part.start, part.stop), rows)
        by_distance = ~by_score & problem.gene_targets(part)
        by_score &= problem.gene_targets(part)

        def could_pass(least: NDArray) -> NDArray:
            return ((fisher_log_p(least, ends) < cutoff) & tested[by_distance]).take(owners, axis=1)

        log_p = np.zeros(tested.shape)
        if by_distance.any():
            log_p[by_distance] = fisher_log_p(test.screened_log_p(rows[by_distance], could_pass), ends)
        if by_score.any():
            log_p[by_score] = fisher_log_p(score_test.log_p(rows[by_score]), ends)
        genes, columns = np.divmod(np.flatnonzero((log_p < cutoff) & tested), len(sources))
        return Screen(sources[columns], genes + part.start, log_p[genes, columns], _histogram(log_p, tested))

    yield from in_parallel(screen, parts, threads)
