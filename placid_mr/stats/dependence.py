"""Distance covariance of instruments with genes, and its p-value.

The statistic is the paper's (Zou, Li and Lin), on the values as given: n V² over the product of the two variables' mean
distances, where V² is the squared distance covariance. The p-value comes from the same statistic on each gene's normal
scores, so its null distribution does not depend on the gene's tails or skew.

Here a *genotype* is any instrument with up to three distinct values, its *levels*. Its distances are a weighted sum of
those of two indicators, of being above the lowest level and above the middle one, so a pair takes O(n). Any other
instrument is *continuous*, and takes O(n log n).
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from placid_mr.core.compute import blocks, in_parallel
from placid_mr.core.rows import Rows, row_blocks
from placid_mr.stats import tails
from placid_mr.stats.distances import (
    AS_GIVEN,
    NORMAL_SCORES,
    SortedGenes,
    distance_moments,
    distance_row_means,
    unit_range,
)
from placid_mr.stats.kernels import LANES, UNROLL, continuous_covariances, indicator_sums
from placid_mr.stats.ranks import sorted_scores

_MAX_SAMPLES_IN_FLOAT32 = 8192  # Running sums are whole numbers up to n²/4, and float32 holds those up to 2²⁴.
_SMALL_JOB = 10**8  # Below this many pairs times samples, double precision costs nothing that one would notice.
_MILD_TIES = 0.005  # Ties that change a gene's Σμ² by less than this share leave the null distribution as it is.
_INTEGER_BITS = 61  # The kernel's count and sum of a continuous instrument's values share this many bits of an int64.
_FRACTION_BITS = 52  # A float64 has this many, so no instrument is rounded more finely.

_VALUES_PER_BLOCK = 2**17  # A block of genes holds about this many values, within the next two limits.
_MIN_BLOCK_GENES = 8
_MAX_BLOCK_GENES = 128
_MANY_CONTINUOUS = 64  # With more continuous instruments than this, `all_pairs` takes small blocks of genes.
_SMALL_BLOCK_GENES = 16


@dataclass(frozen=True)
class Dependence:
    """The tests of some genes against some instruments. Each array is (genes, instruments)."""

    dcor: NDArray  # distance correlation
    statistic: NDArray
    log_p: NDArray
    p_value: NDArray


def genes_per_block(samples: int) -> int:
    """Return how many genes to test at once."""
    return int(np.clip(_VALUES_PER_BLOCK // samples, _MIN_BLOCK_GENES, _MAX_BLOCK_GENES))


class _UntiedNull(NamedTuple):
    """The null distribution that all genes without ties share, since they have the same normal scores."""

    spectrum: NDArray  # (tails.SPECTRUM_SIZE,)
    sum_of_squares: float
    genotype_table: NDArray


@lru_cache(maxsize=8)
def _untied_null(samples: int) -> _UntiedNull:
    [scores] = sorted_scores(np.arange(samples, dtype=float)[None])
    spectrum = tails.spectrum(scores)
    _, sum_of_squares = distance_moments(scores, distance_row_means(scores))
    return _UntiedNull(
        spectrum=spectrum,
        sum_of_squares=float(sum_of_squares),
        genotype_table=tails.genotype_table(spectrum, float(sum_of_squares)),
    )


class _Genotypes(NamedTuple):
    """The instruments that have up to three levels."""

    mask: NDArray  # (instruments,) true for these
    levels: NDArray  # (genotypes, samples) bytes of 0, 1 or 2
    shares: NDArray  # (genotypes, 2) of the samples that are above level 0, and above level 1
    widths: NDArray  # (genotypes, 2) from level 0 to 1 and from 1 to 2, as shares of the range


def _find_genotypes(instruments: NDArray) -> _Genotypes:
    count, samples = instruments.shape
    is_genotype = np.empty(count, bool)
    level_values = np.empty((count, 3))
    levels = np.empty(instruments.shape, np.uint8)
    shares = np.empty((count, 2))
    for block in row_blocks(count, samples):
        values = instruments[block]
        lowest = values.min(axis=1, keepdims=True)
        highest = values.max(axis=1, keepdims=True)
        above_lowest = values > lowest
        middle = np.where(above_lowest, values, highest).min(axis=1, keepdims=True)
        above_middle = values > middle

        is_genotype[block] = (~above_middle | (values == highest)).all(axis=1)
        level_values[block] = np.hstack([lowest, middle, highest])
        levels[block] = above_lowest.view(np.uint8) + above_middle
        shares[block, 0] = np.count_nonzero(above_lowest, axis=1) / samples
        shares[block, 1] = np.count_nonzero(above_middle, axis=1) / samples
    return _Genotypes(
        mask=is_genotype,
        levels=levels if is_genotype.all() else levels[is_genotype],  # A copy is made only if it is needed.
        shares=shares[is_genotype],
        widths=np.diff(unit_range(level_values[is_genotype]), axis=1),
    )


class DistanceTest:
    """Instruments, (instruments, samples), prepared once for testing against any number of genes.

    `double` asks for double precision even where the running sums are exact in single.
    """

    def __init__(self, instruments: NDArray, *, double: bool = False) -> None:
        count, self.samples = instruments.shape
        self._dtype = np.float64 if double or self.samples > _MAX_SAMPLES_IN_FLOAT32 else np.float32
        self._mean_distances = np.ones(count)
        self._sums_of_squares = np.ones(count)  # of the scaled eigenvalues
        self._spectra = np.zeros((count, tails.SPECTRUM_SIZE))

        genotypes = _find_genotypes(instruments)
        self.genotypes = np.flatnonzero(genotypes.mask)  # indices among the instruments
        self.continuous = np.flatnonzero(~genotypes.mask)  # the indices of the others
        self._prepare_genotypes(genotypes)
        self._prepare_continuous(instruments[self.continuous].astype(float))
        _untied_null(self.samples)  # Fill the cache before threads race to do so.

    def _prepare_genotypes(self, genotypes: _Genotypes) -> None:
        """Find each genotype's two eigenvalues, which are those of its weighted indicators' covariance."""
        shares = genotypes.shares
        variances = genotypes.widths * shares * (1 - shares)
        squared_covariance = genotypes.widths.prod(axis=1) * (shares[:, 1] * (1 - shares[:, 0])) ** 2
        varies = variances.any(axis=1)
        trace = np.where(varies, variances.sum(axis=1), 1.0)
        unscaled_squares = (variances**2).sum(axis=1) + 2 * squared_covariance
        sums_of_squares = np.where(varies, unscaled_squares / trace**2, 1.0)
        # The two scaled eigenvalues sum to 1, so the sum of their squares fixes them.
        first_eigenvalue = 0.5 + 0.5 * np.sqrt(np.clip(2 * sums_of_squares - 1, 0, 1))

        self._mean_distances[self.genotypes] = 2 * trace
        self._sums_of_squares[self.genotypes] = sums_of_squares
        self._spectra[self.genotypes, 0] = first_eigenvalue
        self._spectra[self.genotypes, 1] = 1 - first_eigenvalue
        weights = 4 * genotypes.widths / float(self.samples) ** 2
        self._prepare_kernel(genotypes.levels, shares, weights)

    def _prepare_kernel(self, levels: NDArray, shares: NDArray, weights: NDArray) -> None:
        """Lay the indicators out for `indicator_sums`. `weights`, (genotypes, 2), turns their sums into V²."""
        samples = self.samples
        genotypes_per_tile = LANES // 2
        tile_blocks = blocks(len(levels), genotypes_per_tile)
        lower_levels = np.array([[0], [1]], np.uint8)
        self._tiles = np.zeros((len(tile_blocks), samples, LANES), self._dtype)
        for tile, block in zip(self._tiles, tile_blocks, strict=True):
            # A genotype's two indicators take neighbouring lanes.
            indicators = (levels[block, None, :] > lower_levels).reshape(-1, samples)
            carriers = np.rint(samples * shares[block]).reshape(-1, 1)
            # A centred indicator times n is a whole number, which keeps the running sums exact.
            tile[:, : len(indicators)] = (samples * indicators - carriers).T
        self._indicator_weights = weights / float(samples) ** 2

    def _prepare_continuous(self, values: NDArray) -> None:
        """Round the continuous instruments to whole numbers for `continuous_covariances`, and find their spectra."""
        self._value_bits = min(_INTEGER_BITS - 2 * self.samples.bit_length(), _FRACTION_BITS)
        order = np.argsort(values, axis=1)
        ordered = unit_range(np.take_along_axis(values, order, axis=1))
        ordered = np.rint(ordered * (2**self._value_bits - 1))
        row_means = distance_row_means(ordered)

        # These three are in the order of the samples.
        self._ranks = np.argsort(order, axis=1).astype(np.int32)
        self._whole_values = np.take_along_axis(ordered, self._ranks, axis=1).astype(np.int64)
        self._row_means = np.take_along_axis(row_means, self._ranks, axis=1)

        mean_distances, sums_of_squares = distance_moments(ordered, row_means)
        self._mean_distances[self.continuous] = mean_distances
        self._sums_of_squares[self.continuous] = sums_of_squares
        for instrument, sorted_values in zip(self.continuous, ordered, strict=True):
            self._spectra[instrument] = tails.spectrum(sorted_values)

    def _genotype_covariances(self, genes: SortedGenes) -> NDArray:
        """Return V², (scales, genes, genotypes)."""
        scales, gene_count, samples = genes.values.shape
        padded_samples = math.ceil(samples / UNROLL) * UNROLL
        order = np.pad(genes.order, ((0, 0), (0, padded_samples - samples)))
        gaps = np.zeros((scales, gene_count, padded_samples), self._dtype)
        gaps[..., : samples - 1] = np.diff(genes.values, axis=-1)

        sums = indicator_sums(self._tiles, order, gaps)
        used_lanes = 2 * len(self.genotypes)
        first_sums = sums[..., 0:used_lanes:2]
        second_sums = sums[..., 1:used_lanes:2]
        return first_sums * self._indicator_weights[:, 0] + second_sums * self._indicator_weights[:, 1]

    def _continuous_covariances(self, genes: SortedGenes) -> NDArray:
        """Return V², (scales, genes, continuous instruments)."""
        return continuous_covariances(
            instrument_ranks=self._ranks,
            instrument_values=self._whole_values,
            value_bits=self._value_bits,
            instrument_row_means=self._row_means,
            order=genes.order,
            gene_values=genes.values,
            gene_row_means=genes.row_means,
        )

    def _covariances(self, genes: SortedGenes) -> NDArray:
        """Return V², (scales, genes, instruments)."""
        if len(self.genotypes) and not len(self.continuous):
            return self._genotype_covariances(genes)
        scales, gene_count, _ = genes.values.shape
        covariances = np.empty((scales, gene_count, len(self._spectra)))
        if len(self.genotypes):
            covariances[..., self.genotypes] = self._genotype_covariances(genes)
        if len(self.continuous):
            covariances[..., self.continuous] = self._continuous_covariances(genes)
        return covariances

    def _statistics(self, genes: SortedGenes) -> NDArray:
        """Return the statistics, (scales, genes, instruments)."""
        statistics = self._covariances(genes)
        statistics *= self.samples / self._mean_distances
        statistics /= genes.mean_distances[..., None]
        return statistics

    def _log_tails(self, statistics: NDArray, genes: SortedGenes) -> NDArray:
        """Return the log p of statistics on the normal scores. Both are (genes, instruments)."""
        untied = _untied_null(self.samples)
        gene_sums_of_squares = genes.sums_of_squares[NORMAL_SCORES]
        nearly_untied = np.abs(gene_sums_of_squares / untied.sum_of_squares - 1) < _MILD_TIES
        gene_spectra = np.tile(untied.spectrum, (len(nearly_untied), 1))
        for gene in np.flatnonzero(~nearly_untied):
            gene_spectra[gene] = tails.spectrum(genes.values[NORMAL_SCORES, gene])
        # Over permutations the statistic's mean is n / (n − 1), and the null distribution's is 1.
        rescaled = statistics * ((self.samples - 1) / self.samples)
        return tails.log_tails(
            statistics=rescaled,
            instrument_spectra=self._spectra,
            instrument_sums_of_squares=self._sums_of_squares,
            gene_spectra=gene_spectra,
            gene_sums_of_squares=gene_sums_of_squares,
            table=untied.genotype_table,
            fits_table=nearly_untied,
        )

    def log_p(self, genes: NDArray) -> NDArray:
        """Return log p, (genes, instruments), for a block of genes, (genes, samples)."""
        sorted_genes = SortedGenes.of(genes, also_as_given=False)
        statistics = self._statistics(sorted_genes)
        return self._log_tails(statistics[NORMAL_SCORES], sorted_genes)

    def dependence(self, genes: NDArray) -> Dependence:
        """Return the distance correlations, statistics and p-values of a block of genes, (genes, samples)."""
        sorted_genes = SortedGenes.of(genes, also_as_given=True)
        statistics = self._statistics(sorted_genes)
        log_p = self._log_tails(statistics[NORMAL_SCORES], sorted_genes)
        statistic = np.maximum(statistics[AS_GIVEN], 0)

        instrument_norms = np.sqrt(self._sums_of_squares)
        gene_norms = np.sqrt(sorted_genes.sums_of_squares[AS_GIVEN])
        squared_dcor = statistic / (self.samples * instrument_norms) / gene_norms[:, None]
        return Dependence(
            dcor=np.sqrt(np.minimum(squared_dcor, 1)),
            statistic=statistic,
            log_p=log_p,
            p_value=tails.p_from_log(log_p),
        )


def all_pairs(instruments: NDArray, genes: NDArray | Rows, threads: int) -> Dependence:
    """Test every gene, (genes, samples), against every instrument, (instruments, samples)."""
    test = DistanceTest(instruments, double=len(genes) * instruments.size < _SMALL_JOB)
    shape = (len(genes), len(instruments))
    result = Dependence(dcor=np.empty(shape), statistic=np.empty(shape), log_p=np.empty(shape), p_value=np.empty(shape))

    def fill(block: slice) -> None:
        tested = test.dependence(np.ascontiguousarray(genes[block], float))
        result.dcor[block] = tested.dcor
        result.statistic[block] = tested.statistic
        result.log_p[block] = tested.log_p
        result.p_value[block] = tested.p_value

    block_size = genes_per_block(test.samples) // 2  # Each gene is held on two scales.
    if len(test.continuous) > _MANY_CONTINUOUS:
        block_size = _SMALL_BLOCK_GENES
    for _ in in_parallel(fill, blocks(len(genes), block_size), threads):
        pass
    return result
