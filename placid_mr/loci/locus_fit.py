"""A locus's variants, candidates and targets as rows over the same individuals."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from placid_mr.loci.evidence import GeneticEvidence
from placid_mr.loci.finemap import Signal
from placid_mr.loci.genetic import CandidatePredictions, CisModel, CrossProducts
from placid_mr.loci.problem import Genotypes
from placid_mr.stats.projections import orthonormal, unit_length, without
from placid_mr.stats.subsets import Subset


@dataclass(frozen=True, kw_only=True)
class TargetSet:
    """Some of a locus's targets that are analysed alike: ordinary genes, genes that drive a factor, or traits."""

    nodes: list[int]
    rows: NDArray  # (targets, samples) at unit length
    markers: NDArray  # (the candidates' markers, samples) at unit length
    genotypes: Genotypes  # in the same samples
    subset: Subset | None = None  # the samples that have the traits. It is None for genes.


@dataclass(frozen=True, kw_only=True)
class LocusVariants:
    """The variants on which a locus is weighed."""

    variants: NDArray  # (variants,) indices in the genotypes, ascending
    possible: int  # how many variants could have been a cause, whether they are weighed or not
    signals: Sequence[Sequence[Signal]]  # of each candidate. Their variants are all among those above.


@dataclass(frozen=True, kw_only=True)
class LocusFit:
    """A locus's variants, its candidates and some of its targets, in the same samples and free of the same factors."""

    factors: NDArray  # (factors, samples) orthonormal
    genotypes: NDArray  # (variants, samples) at unit length
    candidates: NDArray  # (candidates, samples) at unit length
    targets: NDArray  # (targets, samples) at unit length
    products: CrossProducts
    with_candidates: NDArray  # (variants, candidates) correlations
    models: list[CisModel]  # one for each candidate

    @classmethod
    def of(
        cls,
        variants: LocusVariants,
        *,
        factors: NDArray,
        df: int,
        genotypes: NDArray,
        candidates: NDArray,
        targets: NDArray,
    ) -> "LocusFit":
        """Return the fit of rows that still have the factors in them, and have `df` degrees of freedom."""
        genotypes = unit_length(without(genotypes, factors))
        candidates = unit_length(without(candidates, factors))
        targets = unit_length(without(targets, factors))
        products = CrossProducts(
            variants=variants.variants,
            ld=genotypes @ genotypes.T,
            with_targets=genotypes @ targets.T,
            df=df - len(factors),
        )
        with_candidates = genotypes @ candidates.T
        models = [
            CisModel(products, signals, with_gene)
            for signals, with_gene in zip(variants.signals, with_candidates.T, strict=True)
        ]
        return cls(
            factors=factors,
            genotypes=genotypes,
            candidates=candidates,
            targets=targets,
            products=products,
            with_candidates=with_candidates,
            models=models,
        )

    @property
    def df(self) -> int:
        return int(self.products.df)

    @cached_property
    def predictions(self) -> list[CandidatePredictions]:
        """How well the targets follow each candidate."""
        return [model.predictions() for model in self.models]

    @cached_property
    def target_residuals(self) -> NDArray:
        """The targets apart from their lead variants, (targets, samples), at unit length."""
        slopes = self.products.lead_correlations
        return unit_length(self.targets - self.genotypes[self.products.leads] * slopes[:, None])

    @cached_property
    def candidate_residuals(self) -> NDArray:
        """The candidates apart from their own signals, (candidates, samples), at the length that those leave them."""
        residuals = []
        for candidate, model in zip(self.candidates, self.models, strict=True):
            signals = orthonormal(unit_length(model.effects @ self.genotypes))
            residuals.append(without(candidate, signals))
        return np.array(residuals)

    def genetic_evidence(self, possible_variants: int) -> GeneticEvidence:
        products = self.products
        one_variant_log_bf = products.one_variant_log_bf(possible_variants)
        return GeneticEvidence(
            lead_variants=products.variants[products.leads],
            gene_log_bf=np.column_stack([candidate.whole.log_bf for candidate in self.predictions]),
            signal_log_bf=np.column_stack([candidate.signal_log_bf for candidate in self.predictions]),
            one_variant_log_bf=one_variant_log_bf,
            two_variants_log_bf=products.two_variants_log_bf(one_variant_log_bf, possible_variants),
        )
