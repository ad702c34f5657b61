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
from placid_mr.loci.finemap import Signal
from placid_mr.loci.markers import GenotypedMarkers, Markers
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
    def gene_chrom(self) -> NDArray:
        """Each node's chromosome, (nodes,), which is negative if it is unknown."""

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
        factors = HiddenFactors.find(residuals, phenotypes.df, traits)
        return cls(phenotypes=phenotypes, markers=markers, weights=weights, factors=factors)

    def under(self, mixed: MixedModel | None) -> "CisFits":
        """Return the same fits, with this as the phenotypes' mixed model."""
        return replace(self, phenotypes=replace(self.phenotypes, mixed=mixed))


@dataclass(frozen=True)
class TraitData:
    """What it takes to look at each trait in the samples that have it."""

    rows: tuple[int, ...]  # the nodes that are traits
    samples: TraitSamples
    calls: Callable[[NDArray], NDArray]  # It gives the genotypes of some markers as they were read, in all samples.
    genotypes_in: Callable[[Subset], Genotypes]


@dataclass(frozen=True)
class LocusProblem:
    """The `Associations` of individuals, with all else that it takes to examine their loci."""

    cis: CisFits
    genotypes: Genotypes
    signals: Mapping[int, Sequence[Signal]]  # by gene
    untested: sparse.csr_array  # (nodes, nodes) true at [source, target] for the pairs that are not distant
    gene_chrom: NDArray  # (nodes,) negative if unknown
    gene_pos: NDArray  # (nodes,)
    traits: TraitData | None = None

    @property
    def markers(self) -> Markers:
        return self.cis.markers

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
            return self.cis.markers.genotypes[markers], self.cis.factors.residuals[target]
        [(subset, _)] = self.traits.samples.for_tests([target])
        marker_rows = subset.genotypes(self.traits.calls(markers))
        [trait_row] = subset.phenotypes.normal_scores(np.array([target]))
        return marker_rows, trait_row

    def df_of(self, target: int) -> float:
        return float(self._df[target])
