"""The genotypes around a locus."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from placid_mr.instruments.calls import AdjustedGenotypes
from placid_mr.instruments.genome import UNKNOWN, Genome

# LD in people seldom reaches beyond 500 kb. It reaches farther in a cross, where markers are sparse too.
_REACH, _LEAST_NEIGHBOURS = 500_000, 25
_CHROMOSOME = 10**12


@dataclass(frozen=True)
class Neighbourhoods:
    genotypes: AdjustedGenotypes
    genome: Genome

    def _along(self, variants: NDArray) -> NDArray:
        return self.genome.variant_chrom[variants].astype(np.int64) * _CHROMOSOME + self.genome.variant_pos[variants]

    @cached_property
    def _ordered(self) -> tuple[NDArray, NDArray]:
        placed = np.flatnonzero(self.genome.variant_chrom != UNKNOWN)
        placed = placed[np.argsort(self._along(placed), kind="stable")]
        return placed, self._along(placed)

    def around(self, variants: NDArray) -> NDArray:
        placed, along = self._ordered
        found = [variants]
        for at in np.unique(self._along(variants[self.genome.variant_chrom[variants] != UNKNOWN])):
            origin = at - at % _CHROMOSOME
            first, low, middle, high, stop = np.searchsorted(
                along, [origin, at - _REACH, at, at + _REACH, origin + _CHROMOSOME]
            )
            low, high = min(low, middle - _LEAST_NEIGHBOURS), max(high, middle + _LEAST_NEIGHBOURS)
            found.append(placed[max(low, first) : min(high, stop)])
        return np.unique(np.concatenate(found))

    def read(self, variants: NDArray) -> NDArray:
        return self.genotypes.read(variants)

    def correlations(self, variants: NDArray, rows: NDArray) -> NDArray:
        return self.genotypes.correlations(variants, rows)
