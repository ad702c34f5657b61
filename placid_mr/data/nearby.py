"""The genotypes around a locus."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from placid_mr.data.genome import CHROMOSOME_LENGTH, UNKNOWN, Genome
from placid_mr.data.genotypes import AdjustedGenotypes
from placid_mr.stats.linkage import FARTHEST_LD

# LD in people seldom reaches beyond 500 kb. It reaches farther in a cross, where markers are sparse too.
_REACH, _LEAST_NEIGHBOURS = 500_000, 25


@dataclass(frozen=True)
class Neighbourhoods:
    genome: Genome
    # However sparse the variants, none beyond this is of the same locus. Their LD then tells which of these are.
    farthest: int = field(default=FARTHEST_LD, kw_only=True)

    @cached_property
    def _ordered(self) -> tuple[NDArray, NDArray]:
        placed = np.flatnonzero(self.genome.variant_chrom != UNKNOWN)
        placed = placed[np.argsort(self.genome.along(placed), kind="stable")]
        return placed, self.genome.along(placed)

    def around(self, variants: NDArray) -> NDArray:
        placed, along = self._ordered
        found = [variants]
        for at in np.unique(self.genome.along(variants[self.genome.variant_chrom[variants] != UNKNOWN])):
            origin = at - at % CHROMOSOME_LENGTH
            bounds = max(at - self.farthest, origin), min(at + self.farthest + 1, origin + CHROMOSOME_LENGTH)
            first, stop = np.searchsorted(along, bounds)
            low, middle, high = np.searchsorted(along, [at - _REACH, at, at + _REACH])
            low, high = min(low, middle - _LEAST_NEIGHBOURS), max(high, middle + _LEAST_NEIGHBOURS)
            found.append(placed[max(low, first) : min(high, stop)])
        return np.unique(np.concatenate(found))


@dataclass(frozen=True)
class NearbyGenotypes(Neighbourhoods):
    genotypes: AdjustedGenotypes

    def read(self, variants: NDArray) -> NDArray:
        return self.genotypes.read(variants)

    def correlations(self, variants: NDArray, rows: NDArray) -> NDArray:
        return self.genotypes.correlations(variants, rows)
