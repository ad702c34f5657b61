"""Greedy LD clumping, by PLINK's rules, with r² over the samples called at both variants."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from placid_mr.core.compute import blocks, compiled, in_parallel
from placid_mr.core.rows import row_blocks
from placid_mr.data.genome import UNKNOWN, Genome
from placid_mr.data.genotypes import filled
from placid_mr.io.genotypes.source import GenotypeSource
from placid_mr.stats.projections import standardised
from placid_mr.stats.screening import as_calls

UNCLAIMED = -1
_CALLS_IN_MEMORY = 2**26  # 256 MiB
_ROUNDING = 1e-12  # so that an r² at the threshold does not pass it


def moments(calls: NDArray) -> NDArray:
    """Each variant's sum and sum of squares; NaN if it has a missing call."""
    return np.column_stack([calls.sum(axis=1, dtype=float), np.einsum("ij,ij->i", calls, calls)])


@compiled
def squared_correlations(index: NDArray, calls: NDArray, sums: NDArray, rows: NDArray) -> NDArray:
    """r² of one variant with some rows of `calls`, whose `moments` are `sums`. It is 0 where either is constant.

    Sums of calls are whole numbers that float32 holds exactly, so ties with a threshold are exact too.
    """
    result = np.zeros(len(rows))
    zero, one = np.float32(0), np.float32(1)
    index_sum, index_squares = index.astype(np.float64).sum(), (index.astype(np.float64) ** 2).sum()
    for place, row in enumerate(rows):
        n32 = sx32 = sy32 = sxx32 = syy32 = sxy32 = zero
        if np.isnan(index_sum + sums[row, 0]):
            for sample in range(len(index)):
                x, y = index[sample], calls[row, sample]
                both = (x == x) & (y == y)
                x, y = x if both else zero, y if both else zero
                n32 += one if both else zero
                sx32, sy32, sxx32, syy32, sxy32 = sx32 + x, sy32 + y, sxx32 + x * x, syy32 + y * y, sxy32 + x * y
            n, sx, sy, sxx, syy = (
                np.float64(n32),
                np.float64(sx32),
                np.float64(sy32),
                np.float64(sxx32),
                np.float64(syy32),
            )
        else:
            for sample in range(len(index)):
                sxy32 += index[sample] * calls[row, sample]
            n, sx, sy, sxx, syy = np.float64(len(index)), index_sum, sums[row, 0], index_squares, sums[row, 1]
        spread = (n * sxx - sx * sx) * (n * syy - sy * sy)
        if spread > _ROUNDING:
            result[place] = min((n * sxy32 - sx * sy) ** 2 / spread, 1.0)
    return result


@dataclass(frozen=True)
class Clumping(ABC):
    genome: Genome
    r2: float
    kb: float

    @abstractmethod
    def _correlations(self, variants: NDArray) -> Callable[[int, NDArray], NDArray]:
        """r² of one place in `variants` with others."""

    @abstractmethod
    def r2_within(self, groups: Sequence[NDArray]) -> Iterator[NDArray]:
        """A matrix for each of some small groups of variants."""

    @abstractmethod
    def frequencies(self, variants: NDArray) -> NDArray:
        """Of the counted alleles."""

    def _clump_together(self, variants: NDArray, priority: NDArray, may_lead: NDArray) -> NDArray:
        """`variants` are in order of chromosome and position, those with none first."""
        chrom, correlations = self.genome.variant_chrom[variants], self._correlations(variants)
        # Chromosomes laid end to end, so far apart that no window spans two.
        window = min(self.kb * 1000, 1e11)
        along = np.unique(chrom, return_inverse=True)[1] * 1e12 + self.genome.variant_pos[variants] * (chrom != UNKNOWN)
        unplaced = np.flatnonzero(chrom == UNKNOWN)
        leader = np.full(len(variants), UNCLAIMED)
        for index in np.flatnonzero(may_lead)[np.argsort(priority[may_lead], kind="stable")]:
            if leader[index] != UNCLAIMED:
                continue
            leader[index] = index
            if chrom[index] == UNKNOWN:
                near = np.arange(len(variants))
            else:
                first = np.searchsorted(along, along[index] - window, "right")
                near = np.append(unplaced, np.arange(first, np.searchsorted(along, along[index] + window, "left")))
            near = near[leader[near] == UNCLAIMED]
            leader[near[correlations(index, near) > self.r2 + _ROUNDING]] = index
        return leader

    def clump(self, variants: NDArray, priority: NDArray, may_lead: NDArray, threads: int) -> NDArray:
        """For each of some distinct variants, the place of its index variant, or UNCLAIMED.

        The lowest priority leads first, and ties go to the earlier variant. A variant with no
        position is clumped by r² alone.
        """
        chrom = self.genome.variant_chrom[variants]
        order = np.lexsort([variants, self.genome.variant_pos[variants], chrom])
        apart = np.empty(0, int) if (chrom == UNKNOWN).any() else np.flatnonzero(np.diff(chrom[order])) + 1
        groups = [group for group in np.split(order, apart) if may_lead[group].any()]
        leader = np.full(len(variants), UNCLAIMED)
        found = in_parallel(lambda g: self._clump_together(variants[g], priority[g], may_lead[g]), groups, threads)
        for group, within in zip(groups, found, strict=True):
            leader[group] = np.where(within == UNCLAIMED, UNCLAIMED, group[within])
        return leader


@dataclass(frozen=True)
class Clumper(Clumping):
    """By the LD in some genotypes."""

    source: GenotypeSource
    samples: NDArray

    def read(self, variants: NDArray) -> NDArray:
        return np.ascontiguousarray(self.source.read(variants, self.samples))

    def _correlations(self, variants: NDArray) -> Callable[[int, NDArray], NDArray]:
        """r² among places in `variants`, from memory if they fit there."""
        if len(variants) * len(self.samples) <= _CALLS_IN_MEMORY:
            calls = self.read(variants)
            sums = moments(calls)
            return lambda index, others: squared_correlations(calls[index], calls, sums, others)

        def from_source(index: int, others: NDArray) -> NDArray:
            own = self.read(variants[[index]])[0]
            parts = blocks(len(others), max(_CALLS_IN_MEMORY // 16 // len(self.samples), 1))
            read = (self.read(variants[others[part]]) for part in parts)
            return np.concatenate(
                [np.empty(0), *(squared_correlations(own, c, moments(c), np.arange(len(c))) for c in read)]
            )

        return from_source

    def r2_within(self, groups: Sequence[NDArray]) -> Iterator[NDArray]:
        for part in row_blocks(len(groups), 3 * len(self.samples)):
            calls = self.read(np.concatenate(groups[part])).astype(float)
            scaled = standardised(np.where(np.isnan(calls), np.nanmean(calls, axis=1, keepdims=True), calls))
            for own in np.split(scaled, np.cumsum([len(group) for group in groups[part]])[:-1]):
                yield (own @ own.T) ** 2

    def frequencies(self, variants: NDArray) -> NDArray:
        parts = row_blocks(len(variants), len(self.samples))
        return np.concatenate([[], *(np.nanmean(self.read(variants[part]), axis=1, dtype=float) for part in parts)]) / 2

    def calls(self, variants: NDArray, flipped: NDArray) -> NDArray:
        """Return (variants, samples) genotypes without gaps, which count the other allele of the flipped variants."""
        genotypes: NDArray = np.zeros((len(variants), len(self.samples)), np.uint8)
        for part in row_blocks(*genotypes.shape):
            calls = self.read(variants[part])
            calls = np.where(flipped[part, None], 2 - calls, calls)
            for row in np.flatnonzero(np.isnan(calls).any(axis=1)):
                calls[row] = filled(calls[row])
            calls = as_calls(calls)  # Bytes serve until the first dosage.
            genotypes = genotypes.astype(np.promote_types(genotypes.dtype, calls.dtype), copy=False)
            genotypes[part] = calls
        return genotypes


@dataclass(frozen=True)
class DistanceClumper(Clumping):
    """Variants within the window are taken to be in LD. Of those with no position, each gene keeps one."""

    frequency: NDArray

    def _correlations(self, variants: NDArray) -> Callable[[int, NDArray], NDArray]:
        placed = self.genome.variant_chrom[variants] != UNKNOWN
        return lambda index, others: (placed[index] & placed[others]).astype(float)

    def r2_within(self, groups: Sequence[NDArray]) -> Iterator[NDArray]:
        for variants in groups:
            along, unplaced = self.genome.along(variants), self.genome.variant_chrom[variants] == UNKNOWN
            yield ((np.abs(along[:, None] - along) < 1000 * self.kb) | unplaced | unplaced[:, None]).astype(float)

    def frequencies(self, variants: NDArray) -> NDArray:
        return self.frequency[variants].astype(float)
