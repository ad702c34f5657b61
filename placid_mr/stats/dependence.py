"""Distance covariance of instruments with genes, and its p-value.

The statistic is the paper's, on the values as given. The p-value comes from the same statistic on
each gene's normal scores, so its null distribution does not depend on the gene's tails or skew.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from placid_mr.core.compute import blocks, in_parallel
from placid_mr.core.rows import Rows, row_blocks
from placid_mr.stats import tails
from placid_mr.stats.kernels import LANES, UNROLL, continuous_covariances, indicator_sums
from placid_mr.stats.ranks import ROUNDING, sorted_scores

_EXACT_IN_FLOAT32 = 8192  # Running sums are whole numbers up to n²/4, and float32 holds those to 2²⁴.
_MILD_TIES = 0.005  # Ties that change Σμ² by less than this share leave the null distribution as it is.


@dataclass(frozen=True)
class Dependence:
    """Each array is (genes, instruments)."""

    dcor: NDArray
    statistic: NDArray
    log_p: NDArray
    p_value: NDArray


@dataclass(frozen=True)
class _Ranked:
    """A block of genes, each sorted. The first axis of all but `order` is the scale: normal scores, then as given."""

    order: NDArray
    values: NDArray
    row_means: NDArray
    mean_distance: NDArray
    squares: NDArray


def genes_per_block(n: int) -> int:
    return int(np.clip(2**17 // n, 8, 128))


def _row_means(values: NDArray) -> NDArray:
    """Each sorted value's mean distance to all values, along the last axis."""
    n = values.shape[-1]
    running = np.cumsum(values, axis=-1)
    return (values * (2 * np.arange(1, n + 1) - n) - 2 * running + running[..., -1:]) / n


def _distance_moments(values: NDArray, row_means: NDArray) -> tuple[NDArray, NDArray]:
    """Mean distance, and distance variance over its square, which is Σ eigenvalue²."""
    mean = row_means.mean(axis=-1)
    variance = 2 * values.var(axis=-1) + mean**2 - 2 * (row_means**2).mean(axis=-1)
    varies = mean > 0
    mean = np.where(varies, mean, 1.0)
    return mean, np.where(varies, variance / mean**2, 1.0)


def _unit_range(ordered: NDArray) -> NDArray:
    spread = ordered[:, -1:] - ordered[:, :1]
    return (ordered - ordered[:, :1]) / np.where(spread > 0, spread, 1.0)


@lru_cache(maxsize=8)
def _untied_null(n: int) -> tuple[NDArray, NDArray, float, NDArray]:
    """Normal scores of n distinct values, their spectrum, its Σμ² and the genotype table."""
    scores = sorted_scores(np.arange(n, dtype=float)[None])[0]
    spectrum = tails.spectrum(scores)
    squares = float(_distance_moments(scores, _row_means(scores))[1])
    return scores, spectrum, squares, tails.genotype_table(spectrum, squares)


class DistanceTest:
    """Instruments, (q, n), prepared once for testing against any number of genes."""

    def __init__(self, instruments: NDArray, *, double: bool = False) -> None:
        q, self.n = instruments.shape
        self.dtype = np.float64 if double or self.n > _EXACT_IN_FLOAT32 else np.float32
        self.mean_distance, self.squares = np.ones(q), np.ones(q)
        self.spectra = np.zeros((q, tails.LEADING))
        values, levels = np.empty((q, 3)), np.empty(instruments.shape, np.uint8)
        few_levels, shares = np.empty(q, bool), np.empty((q, 2))
        for part in row_blocks(q, self.n):
            block = instruments[part]
            low, high = block.min(axis=1, keepdims=True), block.max(axis=1, keepdims=True)
            middle = np.where(first := block > low, block, high).min(axis=1, keepdims=True)
            few_levels[part] = (~(second := block > middle) | (block == high)).all(axis=1)
            values[part], levels[part] = np.hstack([low, middle, high]), first.view(np.uint8) + second
            shares[part] = np.column_stack([np.count_nonzero(above, axis=1) for above in (first, second)]) / self.n
        self.genotypes, self.continuous = np.flatnonzero(few_levels), np.flatnonzero(~few_levels)
        levels = levels if few_levels.all() else levels[few_levels]
        self._prepare_genotypes(levels, shares[few_levels], np.diff(_unit_range(values[few_levels]), axis=1))
        self._prepare_continuous(instruments[self.continuous].astype(float))
        _untied_null(self.n)  # Fill the cache before threads race to do so.

    def _prepare_genotypes(self, levels: NDArray, share: NDArray, widths: NDArray) -> None:
        """Up to three levels: distance is a weighted sum of squared differences of two indicators."""
        variances = widths * share * (1 - share)
        trace = np.where(variances.any(axis=1), variances.sum(axis=1), 1.0)
        cross = widths.prod(axis=1) * (share[:, 1] * (1 - share[:, 0])) ** 2
        squares = np.where(variances.any(axis=1), ((variances**2).sum(axis=1) + 2 * cross) / trace**2, 1.0)
        largest = 0.5 + 0.5 * np.sqrt(np.clip(2 * squares - 1, 0, 1))
        self.mean_distance[self.genotypes], self.squares[self.genotypes] = 2 * trace, squares
        self.spectra[self.genotypes, 0], self.spectra[self.genotypes, 1] = largest, 1 - largest
        self._prepare_kernel(levels, share, 4 * widths / float(self.n) ** 2)

    def _prepare_kernel(self, levels: NDArray, shares: NDArray, weights: NDArray) -> None:
        n, per_tile = self.n, LANES // 2
        self.tiles = np.zeros((-(-len(levels) // per_tile), n, LANES), self.dtype)
        for tile, part in zip(self.tiles, blocks(len(levels), per_tile), strict=True):
            above = (levels[part, None, :] > np.array([[0], [1]], np.uint8)).reshape(-1, n)
            tile[:, : len(above)] = (n * above - np.rint(n * shares[part]).reshape(-1, 1)).T
        self.cut_weights = weights / float(n) ** 2

    def _prepare_continuous(self, values: NDArray) -> None:
        self.step_bits = min(61 - 2 * self.n.bit_length(), 52)
        order = np.argsort(values, axis=1)
        ordered = np.rint(_unit_range(np.take_along_axis(values, order, axis=1)) * (2**self.step_bits - 1))
        row_means = _row_means(ordered)
        self.ranks = np.argsort(order, axis=1).astype(np.int32)
        self.steps = np.take_along_axis(ordered, self.ranks, axis=1).astype(np.int64)
        self.row_means = np.take_along_axis(row_means, self.ranks, axis=1)
        self.mean_distance[self.continuous], self.squares[self.continuous] = _distance_moments(ordered, row_means)
        for column, row in zip(self.continuous, ordered, strict=True):
            self.spectra[column] = tails.spectrum(row)

    def _continuous_covariances(self, genes: _Ranked) -> NDArray:
        return continuous_covariances(
            self.ranks, self.steps, self.step_bits, self.row_means, genes.order, genes.values, genes.row_means
        )

    def _covariances(self, genes: _Ranked) -> NDArray:
        """V², (scales, genes, instruments)."""
        order, values = genes.order, genes.values
        covariances = np.empty((len(values), len(order), len(self.squares)))
        if len(self.genotypes):
            length = -(-self.n // UNROLL) * UNROLL
            gaps = np.zeros((*values.shape[:2], length), self.dtype)
            gaps[..., : self.n - 1] = np.diff(values, axis=-1)
            sums = indicator_sums(self.tiles, np.pad(order, ((0, 0), (0, length - self.n))), gaps)
            end = 2 * len(self.genotypes)
            both = sums[..., 0:end:2] * self.cut_weights[:, 0] + sums[..., 1:end:2] * self.cut_weights[:, 1]
            if not len(self.continuous):
                return both
            covariances[..., self.genotypes] = both
        if len(self.continuous):
            covariances[..., self.continuous] = self._continuous_covariances(genes)
        return covariances

    def _ranked(self, genes: NDArray, *, as_given: bool) -> _Ranked:
        order = np.argsort(genes, axis=1)
        ordered = _unit_range(np.take_along_axis(genes, order, axis=1))
        scores = sorted_scores(ordered, ROUNDING)
        values = np.stack([scores, ordered - ordered[:, [self.n // 2]]] if as_given else [scores])
        row_means = _row_means(values)
        return _Ranked(order.astype(np.uint32), values, row_means, *_distance_moments(values, row_means))

    def _log_tails(self, statistics: NDArray, genes: _Ranked) -> NDArray:
        _, spectrum, untied_squares, table = _untied_null(self.n)
        tabulated = np.abs(genes.squares[0] / untied_squares - 1) < _MILD_TIES
        spectra = np.tile(spectrum, (len(tabulated), 1))
        for gene in np.flatnonzero(~tabulated):
            spectra[gene] = tails.spectrum(genes.values[0, gene])
        unit_mean = statistics * ((self.n - 1) / self.n)  # Over permutations the mean is n / (n − 1).
        return tails.log_tails(unit_mean, self.spectra, self.squares, spectra, genes.squares[0], table, tabulated)

    def _test(self, genes: NDArray, *, as_given: bool) -> tuple[NDArray, NDArray, NDArray]:
        """log p; then the statistic and the genes' Σμ², on the last scale computed."""
        ranked = self._ranked(genes, as_given=as_given)
        statistics = self._covariances(ranked)
        statistics *= self.n / self.mean_distance
        statistics /= ranked.mean_distance[..., None]
        return self._log_tails(statistics[0], ranked), np.maximum(statistics[-1], 0), ranked.squares[-1]

    def log_p(self, genes: NDArray) -> NDArray:
        """(genes, instruments), for a block of genes in rows."""
        return self._test(genes, as_given=False)[0]

    def dependence(self, genes: NDArray) -> Dependence:
        log_p, statistic, squares = self._test(genes, as_given=True)
        squared = statistic / (self.n * np.sqrt(self.squares)) / np.sqrt(squares)[:, None]
        return Dependence(np.sqrt(np.minimum(squared, 1)), statistic, log_p, tails.p_from_log(log_p))


def all_pairs(instruments: NDArray, genes: NDArray | Rows, threads: int) -> Dependence:
    """Every gene against every instrument, both in rows."""
    shape = (len(genes), len(instruments))
    # Small jobs get double precision, which costs them nothing they would notice.
    test = DistanceTest(instruments, double=len(genes) * instruments.size < 10**8)
    result = Dependence(*(np.empty(shape) for _ in range(4)))

    def fill(part: slice) -> None:
        block = test.dependence(np.ascontiguousarray(genes[part], float))
        for name, values in vars(block).items():
            getattr(result, name)[part] = values

    size = 16 if len(test.continuous) > 64 else genes_per_block(test.n) // 2
    for _ in in_parallel(fill, blocks(len(genes), size), threads):
        pass
    return result
