"""What the data, be they individuals or summary statistics, show of one locus and the genes near it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import Enum
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from placid_mr.causes.genes import GeneMap
from placid_mr.causes.nearness import Stretches
from placid_mr.data.genome import UNKNOWN
from placid_mr.loci.edges import LocusEdges

LEAST_R2 = 0.1  # A variant in less LD than this with every lead variant could hardly be behind one.
_MOST_VARIANTS = 500  # Beyond this many, those in the weakest LD are left out.
# Another study's lead variant is sought among so many of a lead's best proxies, down to PLINK's default r² for a clump.
_MOST_PROXIES = 20
_PROXY_R2 = 0.5


class Factor(Enum):
    """The hidden factor, if any, that a locus shifts a little, and that carries its effect on the targets.

    That is what a change in a cell type's share looks like, which may come through no gene in the cells at hand.
    """

    NONE = "none"
    NARROW = "narrow"  # It has few genes, as the activity of one regulator does.
    BROAD = "broad"  # It runs through the whole transcriptome.


@dataclass(frozen=True, kw_only=True)
class Region:
    """The variants at which a locus's cause may lie, and the genes through which it may act."""

    chrom: int  # UNKNOWN if the locus has no position. Then the only genes are those whose eQTL it is.
    variants: NDArray  # (variants,)
    stretches: Stretches | None  # None if the locus has no position
    genes: NDArray  # (genes,) ascending

    @classmethod
    def of(cls, edges: LocusEdges, nearby: NDArray, r2: NDArray, gene_map: GeneMap) -> "Region":
        """Return the region among some `nearby` variants, ascending, from their largest `r2` with a lead variant."""
        with_eqtl = gene_map.gene_of_node[list(edges.locus.genes)]
        chrom = int(gene_map.genome.variant_chrom[edges.span[0]])
        is_here = gene_map.genome.variant_chrom[nearby] == chrom
        nearby = nearby[is_here]
        strongest_first = np.argsort(-r2[is_here].round(6), kind="stable")
        in_ld = max(np.count_nonzero(r2[is_here] > LEAST_R2), 1)
        kept = np.sort(strongest_first[: min(in_ld, _MOST_VARIANTS)])
        if chrom == UNKNOWN:
            return cls(chrom=chrom, variants=nearby[kept], stretches=None, genes=np.unique(with_eqtl))
        stretches = gene_map.spacing.stretches(nearby[kept])
        genes = np.union1d(gene_map.near(chrom, stretches), with_eqtl)
        return cls(chrom=chrom, variants=nearby[kept], stretches=stretches, genes=genes)


def most_in_any_layer(values: NDArray, places: NDArray, genes: int) -> NDArray:
    """Return (variants, genes) from (variants, nodes), with NaN for a gene with no node. See `GeneMap.nodes_of`."""
    of_genes = np.full((genes, len(values)), np.nan)
    np.fmax.at(of_genes, places, values.T)
    return of_genes.T


@dataclass(frozen=True, kw_only=True)
class Coexpression:
    """Bayes factors that a gene's level varies with the targets more than other genes' do. NaN is not measured."""

    with_all: NDArray  # (genes,) with what the targets share
    with_each: NDArray  # (targets, genes)
    has_leader: bool  # whether one of the genes follows what the targets share as only its cause would


@dataclass(frozen=True, kw_only=True)
class Proxies:
    """The variants in LD with a locus's lead variants, which include those themselves. Each array is (proxies,)."""

    leads: NDArray
    variants: NDArray
    r: NDArray  # between their counted alleles

    @classmethod
    def of(cls, leads: NDArray, variants: NDArray, r: NDArray | None) -> "Proxies":
        """Return the strongest among some variants. `r` is (variants, leads), or None if the LD is unknown."""
        r = np.zeros((len(variants), len(leads))) if r is None else np.where(variants[:, None] == leads, 0, r)
        r = np.nan_to_num(r).clip(-1, 1).round(3)
        strongest = np.argsort(-np.abs(r), axis=0, kind="stable")[:_MOST_PROXIES]
        ranks, columns = np.nonzero(np.take_along_axis(r, strongest, axis=0) ** 2 >= _PROXY_R2)
        rows = strongest[ranks, columns]
        return cls(
            leads=np.append(leads, leads[columns]),
            variants=np.append(leads, variants[rows]),
            r=np.append(np.ones(len(leads)), r[rows, columns]),
        )


@dataclass(frozen=True, kw_only=True)
class Measures:
    region: Region
    proxies: Proxies
    chi2: NDArray  # (variants, targets) likelihood ratio statistics, given each target's other loci
    # The share of the targets' summed χ² that is independent. It is 1 if their noise is, and 1 / targets if they are
    # copies of each other.
    independent_share: float
    eqtl_r2: NDArray  # (variants, genes) of each gene's own level, in its best layer, or NaN if it is not measured
    coexpression: Coexpression | None  # None for summaries, and where the genes are too few to compare
    shifted_factor: Factor
    # (targets,) mask of the edges that only a pair's test found, in LD with a stronger association of the target
    may_be_echo: NDArray
    effects: NDArray  # (targets,) of one copy of the lead variant's counted allele, in the target's units
    standard_errors: NDArray  # (targets,)


@dataclass(frozen=True, kw_only=True)
class Mediation:
    """A locus edge's z-score before and after some genes' levels are held fixed, on the same scale."""

    z_before: float
    z_left: float


class Measuring(Protocol):
    def measure(self, edges: LocusEdges) -> Measures: ...

    def mediation(self, edges: LocusEdges, mediators: Mapping[int, Sequence[int]]) -> dict[int, Mediation]:
        """Hold some nodes fixed for some of a locus's targets. Both dicts go by row. The result may be empty."""
