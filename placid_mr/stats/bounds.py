"""A quick upper bound on the distance covariance of genotypes with a gene, so that few pairs need the exact sum.

A genotype has two indicators: the *low* one, of being above 0, and the *high* one, of being above 1. A carrier is a
sample whose indicator is set. For each indicator the sum is Σ gap_t · S_t², where S_t is the running total of the
centred indicator along the sorted gene.

Counting carriers in bins of samples takes one byte's addition for each sample, and gives S at the ends of the bins.
Write S = L + D, where L is straight between those ends and D is the deviation from it. In the norm that the gaps
define, ‖S‖ ≤ ‖L‖ + ‖D‖. With k carriers among a bin's s samples and m = k (s − k):

- no |D_t| passes m / s;
- Σ D_t², a two-sample Cramér–von Mises statistic, is largest when the carriers come first, at m (2m + 1) / 6s.

The bound holds for any data, whatever the form of the dependence.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from placid_mr.core.compute import blocks, compiled

# One byte holds both indicators of a genotype, the low one in its low half. Bytes of this many samples, a *group*,
# can be added before a half overflows.
_GROUP_SIZE = 15
_PACKED_INDICATORS = np.array([0x00, 0x01, 0x11], np.uint8)  # for the levels 0, 1 and 2
_MAX_GROUPS_PER_BIN = 255 // _GROUP_SIZE  # A bin's count of carriers must fit a byte.
_ROOT_SAMPLES_PER_GROUP = 70  # A bin has √n over this many groups. The bound is tight while a bin is small against √n.
_WIDTH = 128  # A *tile* holds this many genotypes side by side.
_ROUNDING_MARGIN = 1.001  # The bound is raised by far more than single precision can lose.

# The positions on the last axis of `_BinTerms.coefficients`. The kernel reads all three together.
_ON_END_SQUARED = 0
_ON_END_TIMES_START = 1
_ON_M_SQUARED = 2


class _BinTerms(NamedTuple):
    """What the bound needs to know of some genes' gaps."""

    # (genes, bins, 3). The first two give ‖L‖² from S at the ends of the bins, and the third bounds ‖D‖² from m².
    coefficients: NDArray
    null_deviations: NDArray  # (genes,) the mean of ‖D‖² under independence, for an indicator of variance 1


def _bin_terms(gaps: NDArray, bin_sizes: NDArray) -> _BinTerms:
    """Sum the gaps, (genes, bins, samples of a bin), into each bin's coefficients."""
    # Within a bin, L = (1 − along) · S at its start + along · S at its end.
    along = np.minimum(np.arange(1, gaps.shape[2] + 1) / bin_sizes[:, None], 1)
    on_start = np.einsum("gbs,bs->gb", gaps, (1 - along) ** 2)
    on_both = np.einsum("gbs,bs->gb", gaps, along * (1 - along))
    on_end = np.einsum("gbs,bs->gb", gaps, along**2)
    on_end[:, :-1] += on_start[:, 1:]  # One bin's end is the next one's start.

    by_largest_deviation = gaps.sum(axis=2) / bin_sizes**2
    # Since m is 0 or at least s − 1, m (2m + 1) is at most m² (2 + 1 / (s − 1)).
    by_cramer_von_mises = gaps.max(axis=2) * (2 + 1 / np.maximum(bin_sizes - 1, 1)) / (6 * bin_sizes)
    on_m_squared = np.minimum(by_largest_deviation, by_cramer_von_mises)
    return _BinTerms(
        coefficients=np.stack([on_end, 2 * on_both, on_m_squared], axis=2).astype(np.float32),
        null_deviations=on_both @ bin_sizes,
    )


@compiled
def _estimates_and_bounds(
    tiles: NDArray,  # (tiles, samples + 1, _WIDTH) packed indicators. The last row is zero, and the padding reads it.
    tile_shares: NDArray,  # (tiles, 2 · _WIDTH) of carriers, for the low indicators and then for the high ones
    tile_weights: NDArray,  # (tiles, 2 · _WIDTH) of those indicators in the sum
    order: NDArray,  # (genes, bins, groups, _GROUP_SIZE) each gene's samples by rank
    bin_sizes: NDArray,  # (bins,)
    coefficients: NDArray,  # from `_BinTerms`
    null_deviations: NDArray,  # from `_BinTerms`
) -> NDArray:
    """Return the estimates of the sums and then their bounds, (2, genes, tiles · _WIDTH)."""
    genes, bins, groups, _ = order.shape
    results = np.empty((2, genes, len(tiles) * _WIDTH))
    packed_counts = np.zeros(_WIDTH, np.uint8)  # of one group
    carriers = np.zeros(2 * _WIDTH, np.uint8)  # of one bin
    running = np.empty(2 * _WIDTH, np.float32)  # S at the start of the bin
    line_squares = np.empty(2 * _WIDTH, np.float32)  # ‖L‖²
    deviation_squares = np.empty(2 * _WIDTH, np.float32)  # the bound on ‖D‖²
    for tile_index in range(len(tiles)):
        tile = tiles[tile_index]
        shares = tile_shares[tile_index]
        weights = tile_weights[tile_index]
        for gene in range(genes):
            running[:] = 0
            line_squares[:] = 0
            deviation_squares[:] = 0
            for bin_index in range(bins):
                # Count the bin's carriers.
                for group in range(groups):
                    # Five samples are written out, as only then does the compiler use vectors.
                    for first in range(0, _GROUP_SIZE, 5):
                        sample0 = order[gene, bin_index, group, first]
                        sample1 = order[gene, bin_index, group, first + 1]
                        sample2 = order[gene, bin_index, group, first + 2]
                        sample3 = order[gene, bin_index, group, first + 3]
                        sample4 = order[gene, bin_index, group, first + 4]
                        for lane in range(_WIDTH):
                            packed_counts[lane] += (
                                tile[sample0, lane]
                                + tile[sample1, lane]
                                + tile[sample2, lane]
                                + tile[sample3, lane]
                                + tile[sample4, lane]
                            )
                    for lane in range(_WIDTH):
                        carriers[lane] += packed_counts[lane] & 0x0F
                        carriers[_WIDTH + lane] += packed_counts[lane] >> 4
                        packed_counts[lane] = 0

                # Add the bin's part of ‖L‖² and of ‖D‖².
                size = bin_sizes[bin_index]
                on_end_squared = coefficients[gene, bin_index, _ON_END_SQUARED]
                on_end_times_start = coefficients[gene, bin_index, _ON_END_TIMES_START]
                on_m_squared = coefficients[gene, bin_index, _ON_M_SQUARED]
                for lane in range(2 * _WIDTH):
                    k = np.float32(carriers[lane])
                    end = running[lane] + k - size * shares[lane]
                    m = k * (size - k)
                    line_squares[lane] += end * (on_end_squared * end + on_end_times_start * running[lane])
                    deviation_squares[lane] += on_m_squared * m * m
                    running[lane] = end
                carriers[:] = 0

            # Join each genotype's two indicators.
            for low in range(_WIDTH):
                high = low + _WIDTH
                line = max(weights[low] * line_squares[low] + weights[high] * line_squares[high], 0.0)
                deviation = weights[low] * deviation_squares[low] + weights[high] * deviation_squares[high]
                bound = (np.sqrt(line) + np.sqrt(deviation)) ** 2
                low_variance = weights[low] * shares[low] * (1 - shares[low])
                high_variance = weights[high] * shares[high] * (1 - shares[high])
                estimate = line + (low_variance + high_variance) * null_deviations[gene]
                results[0, gene, tile_index * _WIDTH + low] = min(estimate, bound)
                results[1, gene, tile_index * _WIDTH + low] = bound * _ROUNDING_MARGIN
    return results


@compiled
def _exact_sums(
    levels: NDArray,  # (genotypes, samples)
    shares: NDArray,  # (genotypes, 2)
    weights: NDArray,  # (genotypes, 2)
    order: NDArray,  # (genes, samples)
    gaps: NDArray,  # (genes, samples − 1)
    genes: NDArray,  # (pairs,) each pair's gene
    genotypes: NDArray,  # (pairs,) each pair's genotype
) -> NDArray:
    """Return the sum of each pair, (pairs,)."""
    sums = np.empty(len(genes))
    samples_so_far = np.arange(1.0, gaps.shape[1] + 1)
    ranks = len(samples_so_far)
    low_carriers = np.empty(ranks, np.int32)  # up to each rank
    high_carriers = np.empty(ranks, np.int32)
    for pair in range(len(genes)):
        genotype = genotypes[pair]
        genotype_levels = levels[genotype]
        gene_order = order[genes[pair]]
        gene_gaps = gaps[genes[pair]]
        low_share = shares[genotype, 0]
        high_share = shares[genotype, 1]

        level_total = np.int64(0)
        high_total = np.int64(0)
        for rank in range(ranks):
            level = np.int64(genotype_levels[gene_order[rank]])
            level_total += level
            high_total += level >> 1
            low_carriers[rank] = level_total - high_total
            high_carriers[rank] = high_total

        # This loop is apart from the running totals, so that it runs on vectors.
        low_sum = 0.0
        high_sum = 0.0
        for rank in range(ranks):
            low_excess = low_carriers[rank] - samples_so_far[rank] * low_share
            high_excess = high_carriers[rank] - samples_so_far[rank] * high_share
            low_sum += gene_gaps[rank] * low_excess * low_excess
            high_sum += gene_gaps[rank] * high_excess * high_excess
        sums[pair] = weights[genotype, 0] * low_sum + weights[genotype, 1] * high_sum
    return sums


class BinnedGenotypes:
    """Genotypes, laid out for bounding their sums with any genes."""

    def __init__(
        self,
        levels: NDArray,  # (genotypes, samples) bytes of 0, 1 or 2
        shares: NDArray,  # (genotypes, 2) of the samples that carry the low and the high indicator
        weights: NDArray,  # (genotypes, 2) of the two indicators in the sum
    ) -> None:
        self._levels = levels
        self._shares = shares
        self._weights = weights
        genotypes, samples = levels.shape

        groups_per_bin = round(samples**0.5 / _ROOT_SAMPLES_PER_GROUP)
        self._groups_per_bin = int(np.clip(groups_per_bin, 1, _MAX_GROUPS_PER_BIN))
        bins = blocks(samples, self._groups_per_bin * _GROUP_SIZE)
        self._bin_sizes = np.array([each.stop - each.start for each in bins], np.float32)

        tiles = math.ceil(genotypes / _WIDTH)
        self._tiles = np.zeros((tiles, samples + 1, _WIDTH), np.uint8)
        self._tile_shares = np.zeros((tiles, 2, _WIDTH), np.float32)
        self._tile_weights = np.zeros((tiles, 2, _WIDTH), np.float32)
        for tile, block in enumerate(blocks(genotypes, _WIDTH)):
            lanes = block.stop - block.start
            self._tiles[tile, :samples, :lanes] = _PACKED_INDICATORS[levels[block]].T
            self._tile_shares[tile, :, :lanes] = shares[block].T
            self._tile_weights[tile, :, :lanes] = weights[block].T

    def estimates_and_bounds(self, order: NDArray, gaps: NDArray) -> NDArray:
        """Return the estimates of the sums and then their upper bounds, (2, genes, genotypes).

        `order` is (genes, samples), with each gene's samples by rank. `gaps` is (genes, samples − 1), from each sorted
        value to the next.
        """
        genes, samples = order.shape
        bins = len(self._bin_sizes)
        padded_shape = (genes, bins * self._groups_per_bin * _GROUP_SIZE)
        padded_order = np.full(padded_shape, samples, np.uint32)
        padded_order[:, :samples] = order
        padded_gaps = np.zeros(padded_shape)
        padded_gaps[:, : samples - 1] = gaps

        terms = _bin_terms(padded_gaps.reshape(genes, bins, -1), self._bin_sizes.astype(float))
        results = _estimates_and_bounds(
            tiles=self._tiles,
            tile_shares=self._tile_shares.reshape(-1, 2 * _WIDTH),
            tile_weights=self._tile_weights.reshape(-1, 2 * _WIDTH),
            order=padded_order.reshape(genes, bins, self._groups_per_bin, _GROUP_SIZE),
            bin_sizes=self._bin_sizes,
            coefficients=terms.coefficients,
            null_deviations=terms.null_deviations,
        )
        return results[..., : len(self._levels)]

    def exact(self, order: NDArray, gaps: NDArray, genes: NDArray, genotypes: NDArray) -> NDArray:
        """Return the exact sums of some pairs. `genes` and `genotypes` are (pairs,), and hold each pair's indices."""
        return _exact_sums(
            levels=self._levels,
            shares=self._shares,
            weights=self._weights,
            order=order,
            gaps=gaps,
            genes=genes,
            genotypes=genotypes,
        )
