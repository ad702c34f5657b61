"""The screen of every regulator against every gene. Only the pairs that could matter are kept."""

import threading
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import special

from placid_mr.core.compute import compiled, in_parallel
from placid_mr.core.limits import MAX_ESTIMATED_PAIRS
from placid_mr.core.rows import Rows, row_blocks
from placid_mr.loci.pairs import Pair
from placid_mr.method.results import SMALLEST_P, Problem
from placid_mr.method.strength import adjusted_instruments
from placid_mr.stats.multiplicity import benjamini_hochberg
from placid_mr.stats.score import needs_score_test, score_log_p
from placid_mr.stats.screening import ScreeningTest

_BINS_PER_UNIT = 200  # The histogram is of √(−log p), and has this many bins for each unit of that.
_BINS = 5400  # The last bin then reaches the smallest p-values that double precision holds.
_QQ_POINTS = 200  # A QQ plot has at most this many points, evenly spaced in the log of the rank.
_NOT_A_SOURCE = -1


@dataclass(frozen=True)
class Screen:
    """The pairs whose p-values could pass the screen, and a histogram of the p-values of all the pairs tested."""

    sources: NDArray  # (kept pairs,)
    targets: NDArray  # (kept pairs,)
    log_p: NDArray  # (kept pairs,)
    histogram: NDArray  # (bins,) counts of √(−log p), so that the first bin holds p = 1
    unscreened: int = 0  # further pairs, into genes that nobody asked about, which only the linear tests look at

    @classmethod
    def empty(cls) -> "Screen":
        """Return the screen of no pairs."""
        return cls.join([])

    @classmethod
    def of_target(cls, target: int, sources: NDArray, log_p: NDArray, *, cutoff: float, unlisted: int = 0) -> "Screen":
        """Return the screen of one target, from the log p of its tested sources, which are kept if below `cutoff`.

        `unlisted` counts further pairs that a study tested, and left out as not significant. They count as p = 1.
        """
        all_tested = np.ones((1, len(log_p)), bool)
        histogram = _histogram(log_p[None], all_tested)
        histogram[0] += unlisted
        kept = log_p < cutoff
        return cls(sources=sources[kept], targets=np.full(kept.sum(), target), log_p=log_p[kept], histogram=histogram)

    @classmethod
    def join(cls, parts: Sequence["Screen"]) -> "Screen":
        """Return one screen from those of different targets. It is the same however the targets were split up."""
        sources = np.concatenate([np.empty(0, int), *(part.sources for part in parts)])
        targets = np.concatenate([np.empty(0, int), *(part.targets for part in parts)])
        log_p = np.concatenate([np.empty(0), *(part.log_p for part in parts)])
        histogram = np.zeros(_BINS, np.int64)
        for part in parts:
            histogram += part.histogram
        unscreened = sum(part.unscreened for part in parts)
        order = np.lexsort((targets, sources))
        return cls(
            sources=sources[order],
            targets=targets[order],
            log_p=log_p[order],
            histogram=histogram,
            unscreened=unscreened,
        )

    @property
    def pairs_screened(self) -> int:
        return int(self.histogram.sum())

    @property
    def pairs_tested(self) -> int:
        return self.pairs_screened + self.unscreened

    def passing(self, level: float) -> list[Pair]:
        """Return the pairs that pass Benjamini–Hochberg among all the pairs tested."""
        passed = benjamini_hochberg(np.exp(self.log_p), self.pairs_tested) <= level
        return list(zip(self.sources[passed].tolist(), self.targets[passed].tolist(), strict=True))

    def _minus_log_p_at(self, ranks: NDArray) -> NDArray:
        """Return −log p at some ranks, by interpolation in the histogram. The smallest p-value has rank 0.5."""
        filled_bins = np.flatnonzero(self.histogram)[::-1]  # with the smallest p-values first
        last_ranks = np.cumsum(self.histogram[filled_bins])
        index = np.searchsorted(last_ranks, ranks)
        bins = filled_bins[index]
        share_of_bin = (last_ranks[index] - ranks) / self.histogram[bins]
        return ((bins + share_of_bin) / _BINS_PER_UNIT) ** 2

    def inflation(self) -> float:
        """Return genomic control's λ: the median test as a χ² on 1 df, over the median expected."""
        if not self.pairs_screened:
            return float("nan")
        [median_minus_log_p] = self._minus_log_p_at(np.array([self.pairs_screened / 2]))
        median_p = max(float(np.exp(-median_minus_log_p)), SMALLEST_P)
        return float(special.chdtri(1, median_p) / special.chdtri(1, 0.5))

    def qq_points(self) -> NDArray:
        """Return the expected and the observed −log₁₀ p, (points, 2)."""
        if not self.pairs_screened:
            return np.empty((0, 2))
        whole_ranks = np.unique(np.rint(np.geomspace(1, self.pairs_screened, _QQ_POINTS)))
        ranks = whole_ranks - 0.5
        expected = -np.log10(ranks / self.pairs_screened)
        observed = self._minus_log_p_at(ranks) / np.log(10)
        return np.column_stack([expected, observed])


@compiled
def fisher_log_p(log_p: NDArray, ends: NDArray) -> NDArray:
    """Combine each regulator's instruments by Fisher's method, and return log p, (genes, regulators).

    `log_p` is (genes, instruments). A regulator's instruments lie side by side, and stop at its entry of `ends`. For
    m instruments and x = −Σ log p, 2x is a χ² on 2m df, whose tail is exp(−x) Σ x^k / k! over k from 0 to m − 1.
    """
    combined = np.empty((len(log_p), len(ends)))
    for gene in range(len(log_p)):
        start = 0
        for regulator in range(len(ends)):
            count = ends[regulator] - start
            minus_log_p = 0.0
            for column in range(start, start + count):
                minus_log_p -= log_p[gene, column]
            if count > 1 and minus_log_p > 0:
                term = 1.0
                series = 1.0
                for power in range(1, count):
                    term *= minus_log_p / power
                    series += term
                minus_log_p -= np.log(series)
            combined[gene, regulator] = -max(minus_log_p, 0.0)
            start += count
    return combined


@compiled
def _histogram(log_p: NDArray, tested: NDArray) -> NDArray:
    """Count the tested pairs in each bin of √(−log p). Both arrays are (genes, regulators)."""
    histogram = np.zeros(_BINS, np.int64)
    for gene in range(tested.shape[0]):
        for regulator in range(tested.shape[1]):
            bin_index = int(np.sqrt(-log_p[gene, regulator]) * _BINS_PER_UNIT)
            histogram[min(bin_index, _BINS - 1)] += tested[gene, regulator]
    return histogram


def log_p_cutoff(level: float, pairs: int) -> float:
    """Return a log p above which no pair can pass Benjamini–Hochberg, unless more pass than could be estimated."""
    largest_passing_share = min(1, 2 * MAX_ESTIMATED_PAIRS / pairs)
    return float(np.log(level * largest_passing_share))


def tested_mask(problem: Problem, sources: NDArray, block: slice) -> NDArray:
    """Return a mask of the pairs to test, (nodes of the block, sources)."""
    block_size = block.stop - block.start
    column_of = np.full(len(problem.phenotypes.rows), _NOT_A_SOURCE)
    column_of[sources] = np.arange(len(sources))

    # These are the untested pairs, followed by each node's pair with itself.
    untested = problem.untested[:, block].tocoo()
    rows = np.concatenate([untested.col, np.arange(block_size)])
    columns = np.concatenate([column_of[untested.row], column_of[block]])
    has_column = columns != _NOT_A_SOURCE

    tested = np.ones((block_size, len(sources)), bool)
    tested[rows[has_column], columns[has_column]] = False
    tested[~problem.gene_targets(block)] = False
    return tested


class _ScoreScreen:
    """The linear score test of some instruments. Most screens never need it, so they are adjusted at its first use."""

    def __init__(self, problem: Problem, instruments: NDArray) -> None:
        self._problem = problem
        self._instruments = instruments  # (instruments,) indices into `problem.instruments`
        self._adjusted: Rows | None = None  # (instruments, samples)
        self._lock = threading.Lock()

    def log_p(self, targets: NDArray) -> NDArray:
        """Return log p, (targets, instruments), for adjusted rows, (targets, samples)."""
        phenotypes = self._problem.phenotypes
        instrument_blocks = row_blocks(len(self._instruments), phenotypes.n)
        with self._lock:
            if self._adjusted is None:
                self._adjusted = Rows.zeros(len(self._instruments), phenotypes.n)
                for block in instrument_blocks:
                    values = self._problem.instruments[self._instruments[block]]
                    self._adjusted[block] = adjusted_instruments(phenotypes, values)
        return np.hstack([score_log_p(phenotypes, targets, self._adjusted[block]) for block in instrument_blocks])


def screen_blocks(
    problem: Problem,
    instruments_of: Mapping[int, list[int]],
    *,
    residuals: Rows,  # (nodes, samples) each node after its own instruments
    gene_blocks: Sequence[slice],
    level: float,
    threads: int,
) -> Iterator[Screen]:
    """Yield the screen of each block of genes, which tests every regulator's instruments against their residuals.

    The test is distance covariance where that is valid for the gene, and otherwise a linear score test.
    """
    sources = np.array(list(instruments_of))
    instruments = np.concatenate(list(instruments_of.values()))
    instrument_counts = np.array([len(own) for own in instruments_of.values()])
    ends = np.cumsum(instrument_counts)
    source_of_instrument = np.repeat(np.arange(len(sources)), instrument_counts)
    distance_test = ScreeningTest(problem.instruments, instruments, len(residuals))
    score_test = _ScoreScreen(problem, instruments)
    cutoff = log_p_cutoff(level, pairs=len(sources) * len(residuals))
    is_wanted = np.ones(len(residuals), bool)
    if problem.question is not None:
        is_wanted = np.isin(np.arange(len(residuals)), [target for _, target in problem.question.both_ways])

    def screen_block(block: slice) -> Screen:
        could_be_tested = tested_mask(problem, sources, block)
        tested = could_be_tested & is_wanted[block, None]
        unscreened = int(np.count_nonzero(could_be_tested) - np.count_nonzero(tested))
        is_target = problem.gene_targets(block) & is_wanted[block]
        if not is_target.any():
            return replace(Screen.empty(), unscreened=unscreened)
        rows = residuals[block]
        needs_score = needs_score_test(problem.phenotypes, np.arange(block.start, block.stop), rows)
        by_distance = is_target & ~needs_score
        by_score = is_target & needs_score

        def could_pass(least_log_p: NDArray) -> NDArray:
            """Return the tests, (genes, instruments), of the pairs that could pass, given lower bounds on log p."""
            pair_could_pass = (fisher_log_p(least_log_p, ends) < cutoff) & tested[by_distance]
            return pair_could_pass.take(source_of_instrument, axis=1)

        log_p = np.zeros(tested.shape)
        if by_distance.any():
            log_p[by_distance] = fisher_log_p(distance_test.screened_log_p(rows[by_distance], could_pass), ends)
        if by_score.any():
            log_p[by_score] = fisher_log_p(score_test.log_p(rows[by_score]), ends)

        kept = (log_p < cutoff) & tested
        genes, columns = np.divmod(np.flatnonzero(kept), len(sources))
        return Screen(
            sources=sources[columns],
            targets=genes + block.start,
            log_p=log_p[genes, columns],
            histogram=_histogram(log_p, tested),
            unscreened=unscreened,
        )

    yield from in_parallel(screen_block, gene_blocks, threads)
