"""The data from which loci are found and weighed."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from placid_mr.core.journal import Journal
from placid_mr.core.rows import Rows
from placid_mr.data.layers import Layers
from placid_mr.loci.absent import with_absent_predicted
from placid_mr.loci.finemap import Signal
from placid_mr.loci.leads import Leads
from placid_mr.loci.markers import OF_NO_GENE, GenotypedMarkers, Markers, linked_markers
from placid_mr.stats.factors import HiddenFactors
from placid_mr.stats.mixed import MixedModel
from placid_mr.stats.phenotypes import Phenotypes
from placid_mr.stats.projections import NEGLIGIBLE, unit_length
from placid_mr.stats.subsets import Subset, TraitSamples

_RIDGE = NEGLIGIBLE**1.5  # This keeps a gene's regression solvable if its markers are collinear.


class Associations(Protocol):
    """What it takes to find loci, from individuals or from summary statistics."""

    @property
    def markers(self) -> Markers: ...

    @property
    def leads(self) -> Leads:
        """Those of the trans scan that passed. Each one's variant is among the markers."""

    @property
    def gene_chrom(self) -> NDArray:
        """Each node's chromosome, (nodes,), which is negative if it is unknown."""

    @property
    def layers(self) -> Layers | None: ...

    def tested(self, sources: NDArray, targets: NDArray) -> NDArray:
        """Return a mask of the pairs that are tested. The indices are both (pairs,), or come from `np.meshgrid`."""

    def as_rows(self, markers: NDArray, target: int) -> tuple[NDArray, NDArray]:
        """Return a row for each of some markers and one for a target, whose products are their correlations."""

    def df_of(self, target: int) -> float:
        """Return the degrees of freedom of a target's correlations."""


class Genotypes(Protocol):
    """The genotypes of individuals at any variant."""

    def around(self, variants: NDArray) -> NDArray:
        """Return the variants near some others, ascending."""

    def read(self, variants: NDArray) -> NDArray:
        """Return rows, (variants, samples), that are free of the covariates and at unit length."""

    def read_passing(self, variants: NDArray) -> NDArray:
        """Return the same in single precision, with a row of zeros for a variant that fails the filters."""

    def read_per_allele(self, variants: NDArray) -> NDArray:
        """Return rows that are free of the covariates, in copies of the counted allele."""

    def correlations(self, variants: NDArray, rows: NDArray) -> NDArray:
        """Return the correlations, (variants, rows), with NaN for a variant that fails the filters."""


def _fit_on_markers(gene: NDArray, genotypes: NDArray) -> tuple[NDArray, NDArray]:
    """Return the markers' weights in a gene's prediction, and the gene's residual. Both of those have length 1.

    `gene` is (samples,), and `genotypes` is (markers, samples).
    """
    slopes = np.linalg.solve(genotypes @ genotypes.T + _RIDGE * np.eye(len(genotypes)), genotypes @ gene)
    fitted = slopes @ genotypes
    length = max(float(fitted @ fitted), NEGLIGIBLE) ** 0.5
    return slopes / length, unit_length(gene - fitted)


@dataclass(frozen=True)
class CisFits:
    """Each gene fitted on its own markers. This takes passes over all genes, and so is done once for all shards."""

    phenotypes: Phenotypes
    markers: GenotypedMarkers
    weights: NDArray  # (markers,) of each in its gene's cis prediction, which has length 1
    # This also holds the residuals. Other genes' markers, even those in LD with a gene's own, are left to the locus.
    factors: HiddenFactors

    @classmethod
    def of(
        cls, phenotypes: Phenotypes, markers: GenotypedMarkers, traits: Sequence[int], journal: Journal
    ) -> "CisFits":
        phenotypes = with_absent_predicted(phenotypes, markers)
        residuals = Rows.zeros(*phenotypes.rows.shape)
        weights = np.zeros(len(markers.genes))
        blocks = residuals.parts()
        for block in journal.track(blocks, "Fitting cis signals", len(blocks)):
            rows = phenotypes.rows[block].copy()
            for row, gene in enumerate(range(block.start, block.stop)):
                own_markers = markers.of_gene.get(gene)
                if own_markers is not None:
                    weights[own_markers], rows[row] = _fit_on_markers(rows[row], markers.genotypes[own_markers])
            residuals[block] = rows
        factors = HiddenFactors.find(residuals, phenotypes.df, traits, phenotypes.layers)
        return cls(phenotypes=phenotypes, markers=markers, weights=weights, factors=factors)

    def under(self, mixed: MixedModel | None) -> "CisFits":
        """Return the same fits, with this as the phenotypes' mixed model."""
        return replace(self, phenotypes=replace(self.phenotypes, mixed=mixed))


@dataclass(frozen=True)
class TraitData:
    """What it takes to look at each trait in the samples that have it."""

    rows: tuple[int, ...]  # the nodes that are traits
    samples: TraitSamples
    calls: Callable[
        [NDArray], NDArray
    ]  # It gives the genotypes of some genes' markers as they were read, in all samples.
    genotypes_in: Callable[[Subset], Genotypes]


@dataclass(frozen=True)
class LocusProblem:
    """The `Associations` of individuals, with all else that it takes to examine their loci."""

    cis: CisFits
    markers: GenotypedMarkers  # those of `cis`, and then those of the leads
    leads: Leads
    genotypes: Genotypes
    signals: Mapping[int, Sequence[Signal]]  # by gene
    untested: sparse.csr_array  # (nodes, nodes) true at [source, target] for the pairs that are not distant
    gene_chrom: NDArray  # (nodes,) negative if unknown
    gene_pos: NDArray  # (nodes,)
    variant_chrom: NDArray  # (variants,)
    variant_pos: NDArray  # (variants,)
    # Given as many nodes as variants, this returns a mask of the pairs that lie far enough apart to be a locus edge.
    is_distant: Callable[[NDArray, NDArray], NDArray]
    traits: TraitData | None = None
    layers: Layers | None = None

    def with_leads(self, leads: Leads) -> "LocusProblem":
        """Return the problem with some leads, and with a marker for each of their variants."""
        cis = self.cis.markers
        variants = np.unique(leads.variants)
        if not len(variants):
            return replace(self, leads=leads)
        lead_rows = Rows.zeros(len(variants), self.cis.phenotypes.n)
        for part in lead_rows.parts():
            lead_rows[part] = self.genotypes.read(variants[part])
        genotypes = cis.genotypes.followed_by(lead_rows)

        all_variants = np.append(cis.variants, variants)
        genes = np.append(cis.genes, np.full(len(variants), OF_NO_GENE))
        # A gene's marker that has no position lies at the gene. Every lead has a position.
        is_placed = self.variant_chrom[all_variants] >= 0
        chrom = np.where(is_placed, self.variant_chrom[all_variants], self.gene_chrom[genes])
        pos = np.where(is_placed, self.variant_pos[all_variants], self.gene_pos[genes])
        ld = linked_markers(genotypes, chrom, pos, cis.df)
        markers = replace(cis, variants=all_variants, genes=genes, ld=ld, genotypes=genotypes)
        return replace(self, markers=markers, leads=leads)

    @cached_property
    def is_gene(self) -> NDArray:
        """A mask, (nodes,), of those that are not traits."""
        traits = () if self.traits is None else self.traits.rows
        return ~np.isin(np.arange(len(self.gene_chrom)), traits)

    @cached_property
    def _df(self) -> NDArray:
        """The degrees of freedom of each node as a target, (nodes,), or 0 if it cannot be tested."""
        df = np.where(self.is_gene & (self.cis.phenotypes.scale > 0), self.markers.df, 0)
        if self.traits is not None:
            for subset, traits in self.traits.samples.for_tests(self.traits.rows):
                df[traits] = subset.phenotypes.df
        return df

    def tested(self, sources: NDArray, targets: NDArray) -> NDArray:
        return self.markers.could_act(sources, targets, self.untested) & (self._df[targets] > 0)

    def as_rows(self, markers: NDArray, target: int) -> tuple[NDArray, NDArray]:
        if self.traits is None or self.is_gene[target]:
            return self.markers.genotypes[markers], self.cis.factors.residuals[target]
        [(subset, _)] = self.traits.samples.for_tests([target])
        is_lead = self.markers.genes[markers] == OF_NO_GENE
        marker_rows = np.empty((len(markers), subset.phenotypes.n))
        marker_rows[~is_lead] = subset.genotypes(self.traits.calls(markers[~is_lead]))
        if is_lead.any():
            marker_rows[is_lead] = self.traits.genotypes_in(subset).read(self.markers.variants[markers[is_lead]])
        [trait_row] = subset.phenotypes.normal_scores(np.array([target]))
        return marker_rows, trait_row

    def df_of(self, target: int) -> float:
        return float(self._df[target])
