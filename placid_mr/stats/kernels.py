"""Compiled loops for distance covariance. Neither builds a matrix of samples by samples.

Both walk through the samples in the order of a gene's values. A gene can come on one *scale* or two: as normal scores,
and as given. The loops are written out so that the compiler can use vector instructions.
"""

import numpy as np
from numpy.typing import NDArray

from placid_mr.core.compute import compiled

LANES = 64  # A *tile* holds this many indicators side by side. One of 1,000 samples stays in the L2 cache.
UNROLL = 4  # `indicator_sums` takes this many samples in each step.


@compiled
def indicator_sums(
    tiles: NDArray,  # (tiles, samples, LANES) centred indicators
    order: NDArray,  # (genes, padded samples) each gene's samples by rank, padded to a multiple of UNROLL
    gaps: NDArray,  # (scales, genes, padded samples) from each sorted value to the next
) -> NDArray:
    """Return Σ_t gap_t · S_t² for each gene and indicator, (scales, genes, tiles · LANES).

    S_t is the running total of the indicator over the samples up to the gene's rank t.
    """
    scales, genes, padded_samples = gaps.shape
    sums = np.empty((scales, genes, tiles.shape[0] * LANES))
    running = np.empty(LANES, tiles.dtype)
    first_sums = np.empty(LANES, tiles.dtype)  # on the first scale
    second_sums = np.empty(LANES, tiles.dtype)  # on the second
    for tile_index in range(tiles.shape[0]):
        tile = tiles[tile_index]
        for gene in range(genes):
            running[:] = 0
            first_sums[:] = 0
            second_sums[:] = 0
            for rank in range(0, padded_samples, UNROLL):
                sample0 = order[gene, rank]
                sample1 = order[gene, rank + 1]
                sample2 = order[gene, rank + 2]
                sample3 = order[gene, rank + 3]
                gap0 = gaps[0, gene, rank]
                gap1 = gaps[0, gene, rank + 1]
                gap2 = gaps[0, gene, rank + 2]
                gap3 = gaps[0, gene, rank + 3]
                if scales == 1:
                    for lane in range(LANES):
                        s0 = running[lane] + tile[sample0, lane]
                        s1 = s0 + tile[sample1, lane]
                        s2 = s1 + tile[sample2, lane]
                        s3 = s2 + tile[sample3, lane]
                        running[lane] = s3
                        first_sums[lane] += gap0 * s0 * s0 + gap1 * s1 * s1 + gap2 * s2 * s2 + gap3 * s3 * s3
                    continue

                second_gap0 = gaps[1, gene, rank]
                second_gap1 = gaps[1, gene, rank + 1]
                second_gap2 = gaps[1, gene, rank + 2]
                second_gap3 = gaps[1, gene, rank + 3]
                for lane in range(LANES):
                    s0 = running[lane] + tile[sample0, lane]
                    s1 = s0 + tile[sample1, lane]
                    s2 = s1 + tile[sample2, lane]
                    s3 = s2 + tile[sample3, lane]
                    running[lane] = s3
                    square0 = s0 * s0
                    square1 = s1 * s1
                    square2 = s2 * s2
                    square3 = s3 * s3
                    first_sums[lane] += gap0 * square0 + gap1 * square1 + gap2 * square2 + gap3 * square3
                    second_sums[lane] += (
                        second_gap0 * square0 + second_gap1 * square1 + second_gap2 * square2 + second_gap3 * square3
                    )
            for lane in range(LANES):
                sums[0, gene, tile_index * LANES + lane] = first_sums[lane]
                if scales == 2:
                    sums[1, gene, tile_index * LANES + lane] = second_sums[lane]
    return sums


@compiled
def continuous_covariances(
    instrument_ranks: NDArray,  # (instruments, samples)
    instrument_values: NDArray,  # (instruments, samples) as whole numbers below 2**value_bits
    value_bits: int,
    instrument_row_means: NDArray,  # (instruments, samples) each sample's mean distance to all the samples
    order: NDArray,  # (genes, samples) each gene's samples by rank
    gene_values: NDArray,  # (scales, genes, samples) in that order
    gene_row_means: NDArray,  # (scales, genes, samples) in that order
) -> NDArray:
    """Return the squared distance covariance, V², (scales, genes, instruments), in O(n log n) for each pair.

    On the walk up the gene, a binary tree over the instrument's ranks gives the count and the sum of the smaller
    values met so far. Those give the sample's distance to all the earlier samples. The count is in the high bits of one
    integer and the sum in its low bits, and the walk has no branch to mispredict.
    """
    scales, genes, samples = gene_values.shape
    depth = 1
    while (1 << depth) < samples:
        depth += 1
    sum_bits = value_bits + depth
    count_of_one = np.int64(1) << sum_bits
    sum_mask = count_of_one - 1
    tree = np.empty(2 << depth, np.int64)  # The children of entry i are 2i and 2i + 1, and the leaves are the ranks.
    signed_distances = np.empty(samples)  # the distances to earlier samples less those to later ones, over n
    centring_terms = np.empty(samples)
    covariances = np.empty((scales, genes, len(instrument_ranks)))

    for instrument in range(len(instrument_ranks)):
        mean_distance = instrument_row_means[instrument].mean()
        for gene in range(genes):
            tree[:] = 0
            sum_of_earlier = 0
            for rank in range(samples):
                sample = order[gene, rank]
                value = instrument_values[instrument, sample]
                entry = np.uint64(instrument_ranks[instrument, sample] + (1 << depth))
                smaller = 0
                for _ in range(depth):
                    # The sibling of a right child holds smaller values. The mask has all bits set for a right child.
                    sibling = tree[entry ^ np.uint64(1)]
                    right_child_mask = -np.int64(entry & np.uint64(1))
                    smaller += sibling & right_child_mask
                    tree[entry] += count_of_one + value
                    entry >>= np.uint64(1)
                count_of_smaller = smaller >> sum_bits
                sum_of_smaller = smaller & sum_mask
                distance_to_earlier = value * (2 * count_of_smaller - rank) - 2 * sum_of_smaller + sum_of_earlier
                sum_of_earlier += value
                signed_distances[rank] = 2.0 * distance_to_earlier / samples - instrument_row_means[instrument, sample]
                centring_terms[rank] = mean_distance - 2.0 * instrument_row_means[instrument, sample]

            for scale in range(scales):
                total = 0.0
                for rank in range(samples):
                    total += 2.0 * gene_values[scale, gene, rank] * signed_distances[rank]
                    total += gene_row_means[scale, gene, rank] * centring_terms[rank]
                covariances[scale, gene, instrument] = total / samples
    return covariances
