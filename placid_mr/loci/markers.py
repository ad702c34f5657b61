"""The markers, and the LD among them. They are the lead variants of all genes' signals, and those of the trans scan."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from placid_mr.core.compute import blocks
from placid_mr.core.rows import Rows
from placid_mr.stats.linkage import FARTHEST_LD, linked

OF_NO_GENE = -1  # the gene of a marker that the trans scan found
RIVAL_R2 = 0.1  # This is the usual bar for calling two instruments independent.
_FAR_Z = 5.5  # Distant markers need this z, which is p = 4e-8, so that chance does not link two of the many pairs.
_BLOCK_MARKERS = 256  # This many markers are correlated with as many others at once.


def _linked_blocks(genotypes: Rows, chrom: NDArray, pos: NDArray, df: int) -> Iterator[tuple[NDArray, ...]]:
    """Yield, for each block of pairs, the markers that are in LD, their partners, and the r² between them."""
    for chromosome in np.unique(chrom):
        on_chromosome = np.flatnonzero(chrom == chromosome)
        # A marker whose chromosome is unknown may be linked to any other.
        possible_partners = np.flatnonzero((chrom == chromosome) | (chrom < 0) | (chromosome < 0))
        for block in blocks(len(on_chromosome), _BLOCK_MARKERS):
            markers = on_chromosome[block]
            rows = genotypes[markers]
            for partner_block in blocks(len(possible_partners), _BLOCK_MARKERS):
                partners = possible_partners[partner_block]
                correlations = rows @ genotypes[partners].T
                is_near = np.abs(pos[markers, None] - pos[partners]) <= FARTHEST_LD
                is_credible = is_near | (correlations**2 * df > _FAR_Z**2)
                is_another = markers[:, None] != partners
                row, column = np.nonzero(linked(correlations, df, RIVAL_R2) & is_credible & is_another)
                yield markers[row], partners[column], correlations[row, column] ** 2


def linked_markers(genotypes: Rows, chrom: NDArray, pos: NDArray, df: int) -> sparse.csr_array:
    """Return r², (markers, markers), where it is above RIVAL_R2 and beyond chance, and 1 on the diagonal."""
    count = len(chrom)
    diagonal = (np.arange(count), np.arange(count), np.ones(count))
    entries = [diagonal, *_linked_blocks(genotypes, chrom, pos, df)]
    markers, partners, r2 = (np.concatenate(column) for column in zip(*entries, strict=True))
    return sparse.csr_array((r2, (markers, partners)), shape=(count, count))


def values_at(matrix: sparse.csr_array, rows: NDArray, columns: NDArray) -> NDArray:
    """Return matrix[rows, columns] as a dense array. The indices are both (pairs,), or come from `np.meshgrid`."""
    if rows.ndim == 2:  # A grid is quicker to cut out whole.
        return matrix[rows[0]][:, columns[:, 0]].toarray().T
    if rows.size == 0:
        return np.zeros(0)
    return np.asarray(matrix[rows, columns]).ravel()


@dataclass(frozen=True)
class Markers:
    """All the markers, in the order of their genes. Any that are OF_NO_GENE come last."""

    variants: NDArray  # (markers,) indices in the genotypes
    genes: NDArray  # (markers,)
    ld: sparse.csr_array  # (markers, markers) r², as `linked_markers` gives it
    df: float  # of the sample that LD is read from
    structured: bool  # whether the cohort has relatives or ancestry

    @cached_property
    def _cis_genes(self) -> NDArray:
        return self.genes[self.genes != OF_NO_GENE]

    def counts(self, nodes: int) -> NDArray:
        """Return the number of markers of each of so many nodes."""
        return np.bincount(self._cis_genes, minlength=nodes)

    def of_leads(self, variants: NDArray) -> NDArray:
        """Return the markers of some of the trans scan's variants."""
        first = len(self._cis_genes)
        return first + self.variants[first:].searchsorted(variants)

    @cached_property
    def of_gene(self) -> dict[int, NDArray]:
        """The markers of each gene that has any."""
        genes, starts = np.unique(self._cis_genes, return_index=True)
        markers = np.split(np.arange(len(self._cis_genes)), starts[1:])
        return dict(zip(genes.tolist(), markers, strict=False))  # With no markers, np.split still gives one part.

    def of_genes(self, genes: Iterable[int]) -> NDArray:
        """Return the markers of some genes, gene by gene."""
        return np.concatenate([np.empty(0, int), *(self.of_gene[gene] for gene in genes)])

    def could_act(self, sources: NDArray, targets: NDArray, untested: sparse.csr_array) -> NDArray:
        """Return a mask of the pairs whose source has a marker, and which are not among the `untested`."""
        has_markers = self.counts(untested.shape[0])[sources] > 0
        is_untested = values_at(untested, sources, targets).astype(bool)
        return has_markers & (sources != targets) & ~is_untested

    def r2_with(self, marker: int) -> NDArray:
        """Return one row of `ld`, (markers,)."""
        entries = slice(self.ld.indptr[marker], self.ld.indptr[marker + 1])
        r2 = np.zeros(len(self.genes))
        r2[self.ld.indices[entries]] = self.ld.data[entries]
        return r2

    def in_ld(self, marker: int, others: NDArray | None = None, r2: float = RIVAL_R2) -> NDArray:
        """Return the markers whose r² with one marker is above a bar: some of `others`, or by default of them all."""
        if others is None:
            return np.flatnonzero(self.r2_with(marker) > r2)
        return others[self.r2_with(marker)[others] > r2]


@dataclass(frozen=True)
class GenotypedMarkers(Markers):
    """The markers of individuals, with their genotypes."""

    df: int
    genotypes: Rows  # (markers, samples) free of the covariates, at unit length
