"""LD for summary statistics: from a reference panel, or with none, by distance alone."""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from placid_mr.core.compute import blocks
from placid_mr.data.genome import UNKNOWN, Genome
from placid_mr.data.summaries.reference import LdReference
from placid_mr.stats.linkage import FARTHEST_LD, linked

ONE_LOCUS = 1_000_000  # Base pairs within which variants may well be in LD, as in most clumping for MR and GWAS.
# A reference of m people gets a correlation r wrong by a variance of (1 − r²)/m, or up to twice that for genotypes.
# Holding fixed what explains z² of χ² so adds this many times z²/m to the variance of any other z-score.
LD_NOISE = 1.0


def effective_df(n: NDArray | float, explained: NDArray | float, reference_size: float) -> NDArray:
    """The sample size at which a study's noise would equal its own and that of the reference's LD together.

    1 / (1 / n + h² / m), where the locus explains h².
    """
    return 1 / (1 / (np.asarray(n) - 2) + LD_NOISE * explained / reference_size)


def _within(
    genome: Genome, variants: NDArray, reach: int, values: Callable[[NDArray, NDArray, NDArray], NDArray]
) -> sparse.csr_array:
    """A symmetric matrix. `values` takes two sets of variants and their distances, and is asked within the reach."""
    along = genome.along(variants) * (genome.variant_chrom[variants] != UNKNOWN)
    order, found = np.argsort(along, kind="stable"), [(np.empty(0, int), np.empty(0, int), np.empty(0))]
    for first in (order[part] for part in blocks(len(order), 128)):
        near = order[slice(*along[order].searchsorted([along[first[0]] - reach, along[first[-1]] + reach + 1]))]
        for second in (near[part] for part in blocks(len(near), 512)):
            gaps = np.abs(along[first, None] - along[second])
            block = np.where(
                first[:, None] == second, 1.0, values(variants[first], variants[second], gaps) * (gaps <= reach)
            )
            rows, columns = np.nonzero(block)
            found.append((first[rows], second[columns], block[rows, columns]))
    rows, columns, entries = map(np.concatenate, zip(*found, strict=True))
    return sparse.csr_array((entries, (rows, columns)), shape=(len(variants),) * 2)


@dataclass(frozen=True)
class Linkage:
    genome: Genome
    reference: LdReference | None

    @property
    def size(self) -> float:
        """Without a reference nothing is held fixed, so there is no noise from LD."""
        return self.reference.df if self.reference else inf

    def among(self, variants: NDArray) -> sparse.csr_array:
        """Correlations of variants that may lie anywhere. Without a reference, they must be of different loci."""
        if (reference := self.reference) is None:
            return sparse.csr_array(sparse.identity(len(variants)))

        def correlations(first: NDArray, second: NDArray, gaps: NDArray) -> NDArray:
            ld = reference.read(first) @ reference.read(second).T
            return ld * ((gaps <= ONE_LOCUS) | linked(ld, self.size))

        return _within(self.genome, variants, FARTHEST_LD, correlations)

    def one_locus(self, variants: NDArray) -> sparse.csr_array:
        """1 for variants that lie so near that they must be taken to be in LD."""
        placed = self.genome.variant_chrom != UNKNOWN
        return _within(self.genome, variants, ONE_LOCUS, lambda a, b, _: placed[a, None] | (a[:, None] == b))
