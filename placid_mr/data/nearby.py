"""The variants and genotypes around a locus."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from placid_mr.data.genome import CHROMOSOME_LENGTH, UNKNOWN, Genome
from placid_mr.data.genotypes import AdjustedGenotypes
from placid_mr.stats.linkage import FARTHEST_LD
from placid_mr.stats.projections import NEGLIGIBLE

_USUAL_REACH = 500_000  # LD in people seldom reaches beyond this many base pairs.
_LEAST_NEIGHBOURS = 25  # on each side. LD reaches farther in a cross, where the markers are sparse too.
_MOST_HELD = 2**21  # This many genotypes take 16 MiB.


@dataclass(frozen=True)
class Neighbourhoods:
    """Finds the variants that lie near enough to a given one to be of the same locus. Their LD then tells which are."""

    genome: Genome
    # However sparse the variants are, none that is more base pairs away than this is of the same locus.
    farthest: int = field(default=FARTHEST_LD, kw_only=True)

    @cached_property
    def _in_order(self) -> tuple[NDArray, NDArray]:
        """The variants that have a position, in order along the genome, and their positions along it."""
        placed = np.flatnonzero(self.genome.variant_chrom != UNKNOWN)
        placed = placed[np.argsort(self.genome.along(placed), kind="stable")]
        return placed, self.genome.along(placed)

    def _neighbours(self, position: int) -> NDArray:
        """Return the variants around one position along the genome."""
        variants, positions = self._in_order

        # Take those within the usual reach, or the nearest few on each side if they are more.
        first, middle, stop = np.searchsorted(positions, [position - _USUAL_REACH, position, position + _USUAL_REACH])
        first = min(first, middle - _LEAST_NEIGHBOURS)
        stop = max(stop, middle + _LEAST_NEIGHBOURS)

        # Leave out any that are too far away, or on another chromosome.
        chromosome_start = position - position % CHROMOSOME_LENGTH
        lower_bound = max(position - self.farthest, chromosome_start)
        upper_bound = min(position + self.farthest + 1, chromosome_start + CHROMOSOME_LENGTH)
        first_allowed, stop_allowed = np.searchsorted(positions, [lower_bound, upper_bound])
        return variants[max(first, first_allowed) : min(stop, stop_allowed)]

    def around(self, variants: NDArray) -> NDArray:
        """Return the given variants and their neighbours, each once and in order of index."""
        placed = variants[self.genome.variant_chrom[variants] != UNKNOWN]
        positions = np.unique(self.genome.along(placed))
        neighbours = [self._neighbours(position) for position in positions]
        return np.unique(np.concatenate([variants, *neighbours]))


@dataclass(frozen=True)
class NearbyGenotypes(Neighbourhoods):
    """Neighbourhoods whose genotypes can be read. `AdjustedGenotypes` describes the methods."""

    genotypes: AdjustedGenotypes

    def held_if_few(self) -> "NearbyGenotypes":
        """Return genotypes that are read once and held, if they are few. In a cross, many loci ask for each."""
        variants = len(self.genome.variant_pos)
        if variants * self.genotypes.phenotypes.n > _MOST_HELD:
            return self
        everything = np.arange(variants)
        return _HeldGenotypes(
            self.genome,
            self.genotypes,
            per_allele=self.read_per_allele(everything),
            passes=np.abs(self.read_passing(everything)).sum(axis=1) > 0,
        )

    def read(self, variants: NDArray) -> NDArray:
        return self.genotypes.read(variants)

    def read_passing(self, variants: NDArray) -> NDArray:
        return self.genotypes.read_passing(variants)

    def read_per_allele(self, variants: NDArray) -> NDArray:
        return self.genotypes.read_per_allele(variants)

    def correlations(self, variants: NDArray, rows: NDArray) -> NDArray:
        return self.genotypes.correlations(variants, rows)


@dataclass(frozen=True)
class _HeldGenotypes(NearbyGenotypes):
    per_allele: NDArray  # (all variants, samples)
    passes: NDArray  # (all variants,) mask of those that can be used

    @cached_property
    def _lengths(self) -> NDArray:
        squares = np.einsum("ij,ij->i", self.per_allele, self.per_allele)
        return np.sqrt(np.where(squares > NEGLIGIBLE, squares, np.inf))

    def read(self, variants: NDArray) -> NDArray:
        return self.per_allele[variants] * (1 / self._lengths[variants, None])

    def read_per_allele(self, variants: NDArray) -> NDArray:
        return self.per_allele[variants]

    def correlations(self, variants: NDArray, rows: NDArray) -> NDArray:
        lengths = np.where(self.passes[variants], self._lengths[variants], np.nan)
        return self.per_allele[variants] @ rows.T / lengths[:, None]
