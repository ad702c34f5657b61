"""Compiled loops for distance covariance. Neither builds an n × n matrix."""

import numpy as np
from numpy.typing import NDArray

from placid_mr.core.compute import compiled

LANES = 64  # Indicators summed side by side: one tile of 1,000 samples stays in the L2 cache.
UNROLL = 4


@compiled
def indicator_sums(tiles: NDArray, order: NDArray, gaps: NDArray) -> NDArray:
    """Σ_t gap_t · (running sum of an indicator, in the gene's order)², for each gene and indicator.

    tiles: (tiles, n, LANES) centred indicators. order: (genes, n padded to UNROLL).
    gaps: (scales, genes, padded n) steps between sorted values, on one or two scales.
    Returns (scales, genes, tiles · LANES).
    """
    scales, genes, length = gaps.shape
    sums = np.empty((scales, genes, tiles.shape[0] * LANES))
    running = np.empty(LANES, tiles.dtype)
    first = np.empty(LANES, tiles.dtype)
    second = np.empty(LANES, tiles.dtype)
    for index in range(tiles.shape[0]):
        tile = tiles[index]
        for gene in range(genes):
            running[:] = 0
            first[:] = 0
            second[:] = 0
            for t in range(0, length, UNROLL):
                i0, i1, i2, i3 = order[gene, t], order[gene, t + 1], order[gene, t + 2], order[gene, t + 3]
                g0, g1 = gaps[0, gene, t], gaps[0, gene, t + 1]
                g2, g3 = gaps[0, gene, t + 2], gaps[0, gene, t + 3]
                if scales == 1:
                    for lane in range(LANES):
                        s0 = running[lane] + tile[i0, lane]
                        s1 = s0 + tile[i1, lane]
                        s2 = s1 + tile[i2, lane]
                        s3 = s2 + tile[i3, lane]
                        running[lane] = s3
                        first[lane] += g0 * s0 * s0 + g1 * s1 * s1 + g2 * s2 * s2 + g3 * s3 * s3
                    continue
                h0, h1 = gaps[1, gene, t], gaps[1, gene, t + 1]
                h2, h3 = gaps[1, gene, t + 2], gaps[1, gene, t + 3]
                for lane in range(LANES):
                    s0 = running[lane] + tile[i0, lane]
                    s1 = s0 + tile[i1, lane]
                    s2 = s1 + tile[i2, lane]
                    s3 = s2 + tile[i3, lane]
                    running[lane] = s3
                    s0, s1, s2, s3 = s0 * s0, s1 * s1, s2 * s2, s3 * s3
                    first[lane] += g0 * s0 + g1 * s1 + g2 * s2 + g3 * s3
                    second[lane] += h0 * s0 + h1 * s1 + h2 * s2 + h3 * s3
            for lane in range(LANES):
                sums[0, gene, index * LANES + lane] = first[lane]
                if scales == 2:
                    sums[1, gene, index * LANES + lane] = second[lane]
    return sums


@compiled
def continuous_covariances(
    ranks: NDArray, steps: NDArray, step_bits: int, row_means: NDArray, order: NDArray, values: NDArray,
    value_row_means: NDArray,
) -> NDArray:  # fmt: skip
    """V² of every continuous instrument with every gene, in O(n log n) a pair.

    ranks, steps, row_means: (instruments, n) rank, value as a whole number below 2**step_bits, and
    mean distance to all samples. values, value_row_means: (scales, genes, n) in each gene's order.

    Walking up the gene, a binary tree over the instrument's ranks gives the count and the sum of
    the smaller values met so far. Both share one integer, and the walk has no branch to mispredict.
    """
    scales, genes, n = values.shape
    depth = 1
    while (1 << depth) < n:
        depth += 1
    sum_bits = step_bits + depth
    one, sum_mask = np.int64(1) << sum_bits, (np.int64(1) << sum_bits) - 1
    tree = np.empty(2 << depth, np.int64)
    signed, centred = np.empty(n), np.empty(n)
    covariances = np.empty((scales, genes, len(ranks)))
    for column in range(len(ranks)):
        grand_mean = row_means[column].mean()
        for gene in range(genes):
            tree[:] = 0
            total = 0
            for t in range(n):
                sample = order[gene, t]
                step = steps[column, sample]
                node = np.uint64(ranks[column, sample] + (1 << depth))
                below = 0
                for _ in range(depth):
                    below += tree[node ^ np.uint64(1)] & -np.int64(node & np.uint64(1))
                    tree[node] += one + step
                    node >>= np.uint64(1)
                to_earlier = step * (2 * (below >> sum_bits) - t) - 2 * (below & sum_mask) + total
                total += step
                signed[t] = 2.0 * to_earlier / n - row_means[column, sample]
                centred[t] = grand_mean - 2.0 * row_means[column, sample]
            for scale in range(scales):
                covariance = 0.0
                for t in range(n):
                    covariance += 2.0 * values[scale, gene, t] * signed[t]
                    covariance += value_row_means[scale, gene, t] * centred[t]
                covariances[scale, gene, column] = covariance / n
    return covariances
