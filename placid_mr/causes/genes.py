"""Every annotated gene, measured or not, as a possible cause."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from placid_mr.causes.nearness import REACH, Spacing, Stretches, nearness_between, total_nearness
from placid_mr.data.genome import UNKNOWN, Genome
from placid_mr.data.layers import Layers

_MOST_SAMPLED = 500  # This many variants show the usual density of genes.
_LEAST_UNMEASURED = 0.02  # No assay measures all but so small a share of a whole annotation.


@dataclass(frozen=True, kw_only=True)
class GeneMap:
    spacing: Spacing  # Its genome has all these genes. A trait is among them, with no position.
    scale: float  # of nearness, in base pairs
    gene_of_node: NDArray  # (nodes,)
    is_trait: NDArray  # (genes,) mask
    is_coding: NDArray | None  # (genes,) mask of those that code for a protein, or None if the annotation does not say
    is_unmeasured: NDArray  # (genes,) mask of those that only the annotation has
    layers: Layers | None = None

    def __len__(self) -> int:
        return len(self.is_trait)

    @property
    def genome(self) -> Genome:
        return self.spacing.genome

    @cached_property
    def _nodes_by_gene(self) -> sparse.csr_array:
        nodes = np.arange(len(self.gene_of_node))
        return sparse.csr_array((np.ones(len(nodes), bool), (self.gene_of_node, nodes)), shape=(len(self), len(nodes)))

    def nodes_of(self, genes: NDArray) -> tuple[NDArray, NDArray]:
        """Return the nodes of some genes, and the place of each one's gene among those. Each layer has one."""
        places, nodes = self._nodes_by_gene[genes].nonzero()
        return nodes.astype(int), places

    @cached_property
    def has_node(self) -> NDArray:
        """A mask, (genes,), of those whose level is in the run."""
        return np.diff(self._nodes_by_gene.indptr) > 0

    @cached_property
    def _placed(self) -> NDArray:
        return np.flatnonzero(self.is_placed)

    @cached_property
    def is_placed(self) -> NDArray:
        return self.genome.gene_chrom != UNKNOWN

    @cached_property
    def lists_unmeasured(self) -> bool:
        """Whether the annotation goes beyond the measured genes, and so is likely to be whole."""
        return bool(np.sum(self.is_unmeasured & self.is_placed) > _LEAST_UNMEASURED * self.is_placed.sum())

    @cached_property
    def has_gene_ends(self) -> bool:
        """Whether most genes have a length. With only a TSS, a variant deep in a long gene seems far from it."""
        is_a_point = self.genome.gene_end - self.genome.gene_start <= 1
        return bool(2 * np.sum(is_a_point & self.is_placed) <= self.is_placed.sum())

    @cached_property
    def total_nearness(self) -> NDArray:
        """Each gene's prior weight as a cause, (genes,), which is 0 if it has no position."""
        return np.where(self.is_placed, total_nearness(self.genome.gene_start, self.genome.gene_end, self.scale), 0)

    def near(self, chrom: int, stretches: Stretches) -> NDArray:
        """Return the genes within reach of some stretches of a chromosome."""
        genome = self.genome
        first = stretches.start.min() - REACH * self.scale
        last = stretches.end.max() + REACH * self.scale
        genes = self._placed[genome.gene_chrom[self._placed] == chrom]
        return genes[(genome.gene_end[genes] >= first) & (genome.gene_start[genes] <= last)]

    def nearness(self, chrom: int, stretches: Stretches, genes: NDArray) -> NDArray:
        """Return each gene's nearness summed over each stretch, (stretches, genes). It is 0 off the chromosome."""
        genome = self.genome
        within = nearness_between(
            stretches.start[:, None],
            stretches.end[:, None],
            start=genome.gene_start[genes],
            end=genome.gene_end[genes],
            scale=self.scale,
        )
        return np.where(genome.gene_chrom[genes] == chrom, within, 0)

    @cached_property
    def usual_density(self) -> float:
        """The nearness of all genes together, for each base pair that a typical variant stands for."""
        chroms, stretches = self.spacing.sample(_MOST_SAMPLED)
        densities = []
        for chrom in np.unique(chroms).tolist():
            own = stretches[chroms == chrom]
            densities.append(self.nearness(chrom, own, self.near(chrom, own)).sum(axis=1) / own.widths)
        return float(np.concatenate(densities).mean())
