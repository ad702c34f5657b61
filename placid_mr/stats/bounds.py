"""A quick upper bound on the distance covariance of genotypes with a gene, so that few pairs need the exact sum.

The sum is Σ gap_t · S_t², where S_t is the running total of a centred indicator along the sorted gene. Counting
carriers in bins of samples takes one byte's addition a sample, and gives S at the ends of the bins. Write S = L + D,
with L straight between those ends. In the norm that the gaps define, ‖S‖ ≤ ‖L‖ + ‖D‖. With k carriers among a bin's
s samples and m = k (s − k), no |D_t| passes m / s; and Σ D_t², a two-sample Cramér–von Mises statistic, is largest
when the carriers come first, at m (2m + 1) / 6s. The bound holds for any data, whatever the form of the dependence.
"""

import numpy as np
from numpy.typing import NDArray

from placid_mr.core.compute import blocks, compiled

_GROUP = 15  # samples whose counts fit half a byte, so that one byte holds both indicators of a genotype
_WIDTH = 128  # genotypes side by side
_ROUNDING = 1.001  # far more than single precision can lose


@compiled
def _bounds(
    tiles: NDArray, shares: NDArray, weights: NDArray, order: NDArray, sizes: NDArray, terms: NDArray, lost: NDArray
) -> NDArray:
    """(estimate and bound, genes, genotypes).

    tiles: (tiles, n + 1, _WIDTH), with a last row of zeros. shares, weights: (tiles, 2 · _WIDTH).
    order: (genes, bins, groups, _GROUP). terms and lost: from `_bin_terms`.
    """
    genes, bins, groups, _ = order.shape
    found = np.empty((2, genes, len(tiles) * _WIDTH))
    packed, carriers = np.zeros(_WIDTH, np.uint8), np.zeros(2 * _WIDTH, np.uint8)
    running, straight = np.empty(2 * _WIDTH, np.float32), np.empty(2 * _WIDTH, np.float32)
    slack = np.empty(2 * _WIDTH, np.float32)
    for index in range(len(tiles)):
        tile, share, weight = tiles[index], shares[index], weights[index]
        for gene in range(genes):
            running[:] = 0
            straight[:] = 0
            slack[:] = 0
            for place in range(bins):
                for group in range(groups):
                    for step in range(0, _GROUP, 5):  # Written out, as only then does the compiler use vectors.
                        a, b = order[gene, place, group, step], order[gene, place, group, step + 1]
                        c, d = order[gene, place, group, step + 2], order[gene, place, group, step + 3]
                        e = order[gene, place, group, step + 4]
                        for lane in range(_WIDTH):
                            packed[lane] += (
                                tile[a, lane] + tile[b, lane] + tile[c, lane] + tile[d, lane] + tile[e, lane]
                            )
                    for lane in range(_WIDTH):
                        carriers[lane] += packed[lane] & 15
                        carriers[_WIDTH + lane] += packed[lane] >> 4
                        packed[lane] = 0
                size, square = sizes[place], terms[gene, place, 0]
                cross, most = terms[gene, place, 1], terms[gene, place, 2]
                for lane in range(2 * _WIDTH):
                    k = np.float32(carriers[lane])
                    end, m = running[lane] + k - size * share[lane], k * (size - k)
                    straight[lane] += end * (square * end + cross * running[lane])
                    slack[lane] += most * m * m
                    running[lane] = end
                carriers[:] = 0
            for lane in range(_WIDTH):
                high = lane + _WIDTH
                line = max(weight[lane] * straight[lane] + weight[high] * straight[high], 0.0)
                bound = (np.sqrt(line) + np.sqrt(weight[lane] * slack[lane] + weight[high] * slack[high])) ** 2
                spread = weight[lane] * share[lane] * (1 - share[lane]) + weight[high] * share[high] * (1 - share[high])
                found[0, gene, index * _WIDTH + lane] = min(line + spread * lost[gene], bound)
                found[1, gene, index * _WIDTH + lane] = bound * _ROUNDING
    return found


@compiled
def _exact(
    levels: NDArray, shares: NDArray, weights: NDArray, order: NDArray, gaps: NDArray, genes: NDArray, columns: NDArray
) -> NDArray:
    sums, steps = np.empty(len(genes)), np.arange(1.0, gaps.shape[1] + 1)
    lows, highs = np.empty(len(steps), np.int32), np.empty(len(steps), np.int32)
    for pair in range(len(genes)):
        own, ranked, widths = levels[columns[pair]], order[genes[pair]], gaps[genes[pair]]
        share_low, share_high = shares[columns[pair], 0], shares[columns[pair], 1]
        copies, high, first, second = np.int64(0), np.int64(0), 0.0, 0.0
        for t in range(len(steps)):
            level = np.int64(own[ranked[t]])
            copies, high = copies + level, high + (level >> 1)
            lows[t], highs[t] = copies - high, high
        for t in range(len(steps)):  # Apart from the running totals, so that it runs on vectors.
            below, above = lows[t] - steps[t] * share_low, highs[t] - steps[t] * share_high
            first += widths[t] * below * below
            second += widths[t] * above * above
        sums[pair] = weights[columns[pair], 0] * first + weights[columns[pair], 1] * second
    return sums


def _bin_terms(gaps: NDArray, sizes: NDArray) -> tuple[NDArray, NDArray]:
    """gaps: (genes, bins, samples of a bin).

    Returns each bin's weights: on the square of S at its end, on that end times its start, and on m². Then the mean
    of ‖D‖² under independence, for an indicator of variance 1.
    """
    along = np.minimum(np.arange(1, gaps.shape[2] + 1) / sizes[:, None], 1)
    at_start, between, at_end = (
        np.einsum("gbs,bs->gb", gaps, form) for form in ((1 - along) ** 2, along * (1 - along), along**2)
    )
    at_end[:, :-1] += at_start[:, 1:]
    evenly = gaps.max(axis=2) * (2 + 1 / np.maximum(sizes - 1, 1)) / (6 * sizes)  # m is 0, or at least s − 1.
    most = np.minimum(gaps.sum(axis=2) / sizes**2, evenly)
    return np.stack([at_end, 2 * between, most], axis=2).astype(np.float32), between @ sizes


class BinnedGenotypes:
    """levels: (genotypes, n) bytes of 0, 1 or 2. shares, weights: (genotypes, 2), of being above 0 and above 1."""

    def __init__(self, levels: NDArray, shares: NDArray, weights: NDArray) -> None:
        self.levels, self.shares, self.weights = levels, shares, weights
        count, n = levels.shape
        # The bound is tight while a bin is small against √n. Its counts must fit a byte.
        self.groups = int(np.clip(round(n**0.5 / 70), 1, 255 // _GROUP))
        self.sizes = np.array([part.stop - part.start for part in blocks(n, self.groups * _GROUP)], np.float32)
        parts = blocks(count, _WIDTH)
        self.tiles = np.zeros((len(parts), n + 1, _WIDTH), np.uint8)
        self.lanes = np.zeros((2, len(parts), 2, _WIDTH), np.float32)
        for index, part in enumerate(parts):
            used = slice(part.stop - part.start)
            self.tiles[index, :n, used] = np.array([0, 0x01, 0x11], np.uint8)[levels[part]].T
            self.lanes[:, index, :, used] = shares[part].T, weights[part].T

    def estimates_and_bounds(self, order: NDArray, gaps: NDArray) -> NDArray:
        """(2, genes, genotypes). order: (genes, n) each gene's samples, sorted. gaps: (genes, n − 1)."""
        (genes, n), bins = order.shape, len(self.sizes)
        padded = np.full((genes, bins * self.groups * _GROUP), n, np.uint32)
        steps = np.zeros(padded.shape)
        padded[:, :n], steps[:, : n - 1] = order, gaps
        found = _bounds(
            self.tiles,
            *self.lanes.reshape(2, len(self.tiles), -1),
            padded.reshape(genes, bins, self.groups, _GROUP),
            self.sizes,
            *_bin_terms(steps.reshape(genes, bins, -1), self.sizes.astype(float)),
        )
        return found[..., : len(self.levels)]

    def exact(self, order: NDArray, gaps: NDArray, genes: NDArray, columns: NDArray) -> NDArray:
        """The sum for each of some pairs."""
        return _exact(self.levels, self.shares, self.weights, order, gaps, genes, columns)
