"""The lead variants of all genes' signals, and the LD among them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from placid_mr.stats.linkage import linked

RIVAL_R2 = 0.1  # The usual bar for calling two instruments independent.
_NEAR = 10_000_000  # Base pairs. Farther LD is rare outside crosses, and there it is unmistakable.
_FAR_Z = 5.5  # p = 4e-8, so that chance does not link two of the many distant pairs.


@dataclass(frozen=True)
class Markers:
    """In order of their genes."""

    genotypes: NDArray  # (markers, samples) free of the covariates, at unit length
    variants: NDArray  # places in the genotypes
    genes: NDArray
    chrom: NDArray  # negative if unknown
    pos: NDArray
    df: int
    structured: bool = False  # whether the cohort has relatives or ancestry

    @cached_property
    def of_gene(self) -> dict[int, NDArray]:
        genes, starts = np.unique(self.genes, return_index=True)
        return dict(zip(genes.tolist(), np.split(np.arange(len(self.genes)), starts[1:]), strict=False))

    def in_ld(self, marker: int, others: NDArray | None = None, r2: float = RIVAL_R2) -> NDArray:
        """Those of the other markers, by default all, that are in LD with one."""
        others = np.arange(len(self.genes)) if others is None else others
        chrom = self.chrom[marker]
        others = others[(self.chrom[others] == chrom) | (self.chrom[others] < 0) | (chrom < 0)]
        correlations = self.genotypes[others] @ self.genotypes[marker]
        near = np.abs(self.pos[others] - self.pos[marker]) <= _NEAR
        clear = near | (correlations**2 * self.df > _FAR_Z**2)
        return others[(linked(correlations, self.df, r2) & clear) | (others == marker)]
