"""The lead variants of all genes' signals, and the LD among them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from placid_mr.core.compute import blocks
from placid_mr.core.rows import Rows
from placid_mr.stats.linkage import FARTHEST_LD, linked

RIVAL_R2 = 0.1  # The usual bar for calling two instruments independent.
_FAR_Z = 5.5  # p = 4e-8, so that chance does not link two of the many distant pairs.


def linked_markers(genotypes: Rows, chrom: NDArray, pos: NDArray, df: int) -> sparse.csr_array:
    """r² where it is above RIVAL_R2 and beyond chance, and 1 on the diagonal."""
    found = [(np.arange(len(chrom)), np.arange(len(chrom)), np.ones(len(chrom)))]
    for name in np.unique(chrom):
        own, others = np.flatnonzero(chrom == name), np.flatnonzero((chrom == name) | (chrom < 0) | (name < 0))
        for first in (own[part] for part in blocks(len(own), 256)):
            rows = genotypes[first]
            for second in (others[part] for part in blocks(len(others), 256)):
                correlations = rows @ genotypes[second].T
                clear = (np.abs(pos[first, None] - pos[second]) <= FARTHEST_LD) | (correlations**2 * df > _FAR_Z**2)
                row, column = np.nonzero(linked(correlations, df, RIVAL_R2) & clear & (first[:, None] != second))
                found.append((first[row], second[column], correlations[row, column] ** 2))
    markers, partners, r2 = (np.concatenate(column) for column in zip(*found, strict=True))
    return sparse.csr_array((r2, (markers, partners)), shape=(len(chrom),) * 2)


def values_at(matrix: sparse.csr_array, rows: NDArray, columns: NDArray) -> NDArray:
    if rows.ndim == 2:  # a grid from np.meshgrid, which is quicker to cut out whole
        return matrix[rows[0]][:, columns[:, 0]].toarray().T
    return np.asarray(matrix[rows, columns]).ravel() if rows.size else np.zeros(0)


@dataclass(frozen=True)
class Markers:
    """In order of their genes."""

    variants: NDArray  # places in the genotypes
    genes: NDArray
    ld: sparse.csr_array  # from `linked_markers`
    df: float  # of the sample that LD is read from
    structured: bool  # whether the cohort has relatives or ancestry

    @cached_property
    def of_gene(self) -> dict[int, NDArray]:
        genes, starts = np.unique(self.genes, return_index=True)
        return dict(zip(genes.tolist(), np.split(np.arange(len(self.genes)), starts[1:]), strict=False))

    def could_act(self, sources: NDArray, targets: NDArray, untested: sparse.csr_array) -> NDArray:
        """Whether each source has a marker, and a pair with its target that is to be tested."""
        has_markers = self.genes.searchsorted(sources, "right") > self.genes.searchsorted(sources)
        return has_markers & (sources != targets) & ~values_at(untested, sources, targets).astype(bool)

    def in_ld(self, marker: int, others: NDArray | None = None, r2: float = RIVAL_R2) -> NDArray:
        """Those of the other markers, by default all, that are in LD with one."""
        row = slice(*self.ld.indptr[marker : marker + 2])
        partners = self.ld.indices[row][self.ld.data[row] > r2]
        if others is None:
            return np.sort(partners).astype(int)
        is_partner = np.zeros(len(self.genes), bool)
        is_partner[partners] = True
        return others[is_partner[others]]


@dataclass(frozen=True)
class GenotypedMarkers(Markers):
    df: int
    genotypes: Rows  # (markers, samples) free of the covariates, at unit length
