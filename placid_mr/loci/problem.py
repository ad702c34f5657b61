"""What the weighing of loci works on."""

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


class Genotypes(Protocol):
    def around(self, variants: NDArray) -> NDArray:
        """The variants near some others, ascending."""

    def read(self, variants: NDArray) -> NDArray:
        """Rows free of the covariates, at unit length."""

    def correlations(self, variants: NDArray, rows: NDArray) -> NDArray:
        """(variants, rows); NaN for a variant that fails the filters."""


@dataclass(frozen=True)
class CisFits:
    """Each gene fitted on its own markers. This takes passes over all genes, and so is done once for all shards."""

    phenotypes: Phenotypes
    markers: GenotypedMarkers
    weights: NDArray  # of each marker in its gene's cis prediction, which has length 1
    factors: HiddenFactors  # with the residuals. A gene's other markers, in LD with its own, are left to the locus.

    @classmethod
    def of(
        cls, phenotypes: Phenotypes, markers: GenotypedMarkers, traits: Sequence[int], journal: Journal
    ) -> "CisFits":
        residuals, weights = Rows.zeros(*phenotypes.rows.shape), np.zeros(len(markers.genes))
        for part in journal.track(parts := residuals.parts(), "Fitting cis signals", len(parts)):
            block = phenotypes.rows[part].copy()
            for row, gene in enumerate(range(part.start, part.stop)):
                if (own := markers.of_gene.get(gene)) is not None:
                    calls = markers.genotypes[own]
                    slopes = np.linalg.solve(calls @ calls.T + NEGLIGIBLE**1.5 * np.eye(len(own)), calls @ block[row])
                    fitted = slopes @ calls
                    weights[own] = slopes / max(float(fitted @ fitted), NEGLIGIBLE) ** 0.5
                    block[row] = unit_length(block[row] - fitted)
            residuals[part] = block
        return cls(phenotypes, markers, weights, HiddenFactors.find(residuals, phenotypes.df, traits))

    def under(self, mixed: MixedModel | None) -> "CisFits":
        return replace(self, phenotypes=replace(self.phenotypes, mixed=mixed))


class Associations(Protocol):
    """What it takes to find loci, from individuals or from summary statistics."""

    @property
    def markers(self) -> Markers: ...

    @property
    def gene_chrom(self) -> NDArray: ...

    def tested(self, sources: NDArray, targets: NDArray) -> NDArray: ...

    def as_rows(self, markers: NDArray, target: int) -> tuple[NDArray, NDArray]:
        """Rows for some markers and one for a target, whose products are their correlations."""

    def df_of(self, target: int) -> float: ...


@dataclass(frozen=True)
class TraitData:
    """What it takes to look at each trait in the samples that have it."""

    rows: tuple[int, ...]  # the last of the panel
    samples: TraitSamples
    calls: Callable[[NDArray], NDArray]  # of some markers, in all samples and as they were read
    genotypes_in: Callable[[Subset], Genotypes]


@dataclass(frozen=True)
class LocusProblem:
    cis: CisFits
    genotypes: Genotypes
    signals: Mapping[int, Sequence[Signal]]
    untested: sparse.csr_array  # (genes, genes), true at [source, target] for pairs that are not distant
    gene_chrom: NDArray  # negative if unknown
    gene_pos: NDArray
    traits: TraitData | None = None

    @property
    def markers(self) -> Markers:
        return self.cis.markers

    @cached_property
    def is_gene(self) -> NDArray:
        return ~np.isin(np.arange(len(self.gene_chrom)), self.traits.rows if self.traits else [])

    @cached_property
    def _df(self) -> NDArray:
        """For each target; 0 if it cannot be tested."""
        df = np.where(self.is_gene & (self.cis.phenotypes.scale > 0), self.markers.df, 0)
        for subset, traits in self.traits.samples.for_tests(self.traits.rows) if self.traits else ():
            df[traits] = subset.phenotypes.df
        return df

    def tested(self, sources: NDArray, targets: NDArray) -> NDArray:
        return self.markers.could_act(sources, targets, self.untested) & (self._df[targets] > 0)

    def as_rows(self, markers: NDArray, target: int) -> tuple[NDArray, NDArray]:
        if self.traits is None or self.is_gene[target]:
            return self.cis.markers.genotypes[markers], self.cis.factors.residuals[target]
        [(subset, _)] = self.traits.samples.for_tests([target])
        return subset.genotypes(self.traits.calls(markers)), subset.phenotypes.normal_scores(np.array([target]))[0]

    def df_of(self, target: int) -> float:
        return float(self._df[target])
