"""The evidence at a locus from individuals: the genotypes, the residuals, and at a hotspot its activity."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, fields
from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray

from placid_mr.loci.evidence import Basis, Evidence, Profile, variants_to_weigh
from placid_mr.loci.finemap import Signal
from placid_mr.loci.genetic import CisModel, CrossProducts
from placid_mr.loci.hotspots import tracking_ratio
from placid_mr.loci.linear import Scores, correlation_log_p, unmoved
from placid_mr.loci.pairs import Pair
from placid_mr.loci.peaks import Locus
from placid_mr.loci.problem import Genotypes, LocusProblem
from placid_mr.loci.residual import RELIABILITIES, Confounding, reference_genes
from placid_mr.stats.phenotypes import Phenotypes
from placid_mr.stats.projections import NEGLIGIBLE, orthonormal, unit_length, without
from placid_mr.stats.score import score_log_p
from placid_mr.stats.subsets import Subset

_NEAR_GENES = 5_000_000  # Base pairs within which genes share too much to stand for unrelated ones.


def _confounding(problem: LocusProblem, screened: Collection[Pair]) -> Confounding | None:
    """The null of the residual evidence, from pairs that are neither neighbours nor screened."""
    genes = reference_genes(np.flatnonzero(problem.is_gene & (problem.cis.phenotypes.scale > 0)))
    chrom, pos = problem.gene_chrom[genes, None], problem.gene_pos[genes, None]
    related = (chrom == chrom.T) & (chrom >= 0) & (np.abs(pos - pos.T) < _NEAR_GENES)
    place = dict(zip(genes.tolist(), range(len(genes)), strict=True))
    for source, target in screened:
        if source in place and target in place:
            related[place[source], place[target]] = True
    unrelated, residuals = ~(related | related.T), problem.cis.factors.residuals.stored[genes]
    return Confounding.fit(genes, residuals, problem.cis.factors.basis, unrelated, problem.cis.markers.df)


@dataclass(frozen=True)
class _Targets:
    """Some of a locus's targets that are analysed alike: ordinary genes, those that drive a factor, or traits."""

    nodes: list[int]
    rows: NDArray  # (targets, samples) at unit length
    markers: NDArray  # (the locus's markers, samples) at unit length
    genotypes: Genotypes
    subset: Subset | None = None  # None for genes


@dataclass(frozen=True)
class _Fit:
    """A locus's variants, candidates and some of its targets in the same samples, free of the same factors."""

    factors: NDArray  # (factors, samples) orthonormal
    genotypes: NDArray  # (variants, samples) at unit length
    genes: NDArray  # (candidates, samples) at unit length
    targets: NDArray  # (targets, samples) at unit length
    products: CrossProducts
    on_genes: NDArray  # (variants, candidates) correlations
    models: list[CisModel]  # one for each candidate

    @classmethod
    def of(
        cls,
        variants: NDArray,
        signals: list[list[Signal]],
        factors: NDArray,
        df: int,
        *,
        genotypes: NDArray,
        genes: NDArray,
        targets: NDArray,
    ) -> "_Fit":
        genotypes, genes, targets = (unit_length(without(rows, factors)) for rows in (genotypes, genes, targets))
        products = CrossProducts(variants, genotypes @ genotypes.T, genotypes @ targets.T, df - len(factors))
        on_genes = genotypes @ genes.T
        models = [CisModel(products, own, on_gene) for own, on_gene in zip(signals, on_genes.T, strict=True)]
        return cls(factors, genotypes, genes, targets, products, on_genes, models)

    @property
    def df(self) -> int:
        return int(self.products.df)

    @cached_property
    def leads(self) -> NDArray:
        """The place of each target's most associated variant."""
        return np.argmax(np.round(self.products.on_targets**2, 12), axis=0)

    @cached_property
    def target_residuals(self) -> NDArray:
        """The targets apart from their lead variants, at unit length."""
        slopes = self.products.on_targets[self.leads, range(len(self.leads))]
        return unit_length(self.targets - self.genotypes[self.leads] * slopes[:, None])

    @cached_property
    def gene_residuals(self) -> NDArray:
        """The candidates apart from their own signals. The length of each is what those leave of it."""
        signals = [orthonormal(unit_length(model.effects @ self.genotypes)) for model in self.models]
        return np.array([without(gene, own) for gene, own in zip(self.genes, signals, strict=True)])


@dataclass(frozen=True)
class _ResidualEvidence:
    correlations: NDArray  # (targets, candidates)
    gene_sds: NDArray  # (candidates,) of their residuals, where the genes of the fit have 1
    widening: NDArray | None  # (targets, candidates) of the null; None if there is no null


@dataclass(frozen=True)
class _TargetEvidence:
    """The fields of Evidence that have a row for each target."""

    lead_variants: NDArray
    linear_log_p: NDArray
    gene_log_bf: NDArray
    one_variant_log_bf: NDArray
    two_variants_log_bf: NDArray
    signal_log_bf: NDArray
    residual_bf: NDArray
    signal_residual_bf: NDArray
    residual_correlations: NDArray


class Examiner:
    def __init__(self, problem: LocusProblem, screened: Collection[Pair]) -> None:
        self.problem, self.cis, self.markers = problem, problem.cis, problem.cis.markers
        self.factors, self.confounding = problem.cis.factors, _confounding(problem, screened)
        self.basis = Basis(residuals=self.confounding is not None)
        self._targets_of: dict[int, list[int]] = {}
        for source, target in screened:
            self._targets_of.setdefault(source, []).append(target)

    def _markers_of(self, locus: Locus) -> NDArray:
        return np.concatenate([self.markers.of_gene[gene] for gene in locus.genes])

    def _target_genes(self, locus: Locus) -> list[int]:
        return [target for target in locus.targets if self.problem.is_gene[target]]

    def _sets_of_targets(self, locus: Locus) -> Iterator[_Targets]:
        markers, genes, traits = self._markers_of(locus), self._target_genes(locus), self.problem.traits
        drives = self.factors.driven[:, genes].any(axis=0)
        for mask in (~drives, drives):
            if own := np.array(genes, int)[mask].tolist():
                rows = self.factors.residuals[own]
                yield _Targets(own, rows, self.markers.genotypes[markers], self.problem.genotypes)
        if traits:
            for subset, own in traits.samples.for_tests(sorted(set(locus.targets) - set(genes))):
                rows, calls = subset.phenotypes.normal_scores(np.array(own)), subset.genotypes(traits.calls(markers))
                yield _Targets(own, rows, calls, traits.genotypes_in(subset), subset)

    def _variants(self, locus: Locus, signals: list[list[Signal]], sets: list[_Targets]) -> tuple[NDArray, int]:
        """The variants to weigh, and how many are in LD with the signals."""
        leads = self.markers.variants[self._markers_of(locus)]
        nearby = self.problem.genotypes.around(leads)
        r2, strengths = np.zeros((2, len(nearby)))
        for targets in sets:
            correlations = targets.genotypes.correlations(nearby, np.vstack([targets.markers, targets.rows]))
            squared = np.nan_to_num(correlations) ** 2
            r2 = np.maximum(r2, squared[:, : len(leads)].max(axis=1))
            strengths = np.maximum(strengths, squared[:, len(leads) :].max(axis=1))
        own = [signal.variants for each in signals for signal in each]
        return variants_to_weigh(nearby, r2, strengths, [leads, *own])

    def examine(self, locus: Locus) -> Evidence:
        """Bayes factors as in `genetic` and `residual`.

        For genes, the factors are held fixed that the locus does not move and no target drives. For traits none is.
        """
        signals = [[signal.likeliest() for signal in self.problem.signals[gene]] for gene in locus.genes]
        sets = list(self._sets_of_targets(locus))
        variants, among = self._variants(locus, signals, sets)
        genes = self._target_genes(locus)
        rebuilt = self.factors.rebuilt_without({*locus.genes, *genes})
        whole = self._fit_genes(locus, genes, rebuilt, variants, signals)

        def fit_of(targets: _Targets) -> _Fit:
            if targets.subset is not None:
                return self._fit_traits(locus, targets, targets.subset.phenotypes, variants, signals)
            may_hold = self.factors.not_driven_by(targets.nodes)
            if may_hold.all() and targets.nodes == genes:
                return whole
            return self._fit_genes(locus, targets.nodes, rebuilt[may_hold], variants, signals)

        fits = [fit_of(targets) for targets in sets]
        parts = [self._weigh(locus, targets, fit, whole, among) for targets, fit in zip(sets, fits, strict=True)]

        order = np.argsort([node for targets in sets for node in targets.nodes])
        by_target = {
            field.name: np.concatenate([getattr(part, field.name) for part in parts])[order]
            for field in fields(_TargetEvidence)
        }
        on_targets = np.vstack([fit.products.on_targets.T for fit in fits])[order]
        df = np.concatenate([np.full(len(fit.targets), fit.df) for fit in fits])[order]
        df = np.append(df, np.full(len(locus.genes), whole.df))
        profile = Profile.of(variants, np.vstack([on_targets, whole.on_genes.T]), df[:, None])
        tracking = self._tracking(genes, whole, orthonormal(without(rebuilt, whole.factors)))
        return Evidence(locus, tracking=tracking, profile=profile, **by_target)

    def _fit_genes(
        self, locus: Locus, targets: list[int], factors: NDArray, variants: NDArray, signals: list[list[Signal]]
    ) -> _Fit:
        """After those of the factors that the locus does not move."""
        peaks = self.markers.genotypes[list(locus.peaks)]
        return _Fit.of(
            variants,
            signals,
            unmoved(factors, peaks, self.markers.df),
            self.markers.df,
            genotypes=self.problem.genotypes.read(variants),
            genes=self.cis.phenotypes.rows[list(locus.genes)],
            targets=self.factors.residuals[np.array(targets, int)],
        )

    def _fit_traits(
        self, locus: Locus, targets: _Targets, phenotypes: Phenotypes, variants: NDArray, signals: list[list[Signal]]
    ) -> _Fit:
        return _Fit.of(
            variants,
            signals,
            targets.rows[:0],
            phenotypes.df,
            genotypes=targets.genotypes.read(variants),
            genes=phenotypes.normal_scores(np.array(locus.genes)),
            targets=targets.rows,
        )

    def _residual_evidence(self, locus: Locus, subset: Subset | None, fit: _Fit, whole: _Fit) -> _ResidualEvidence:
        """The candidates are always free of the factors, or those would confound them with a target that keeps any."""
        genes, sds = unit_length(whole.gene_residuals), np.linalg.norm(whole.gene_residuals, axis=1)
        candidates = self.cis.phenotypes.rows[list(locus.genes)]
        sds *= np.linalg.norm(without(candidates, whole.factors), axis=1)
        if subset is None:
            sds /= np.maximum(np.linalg.norm(without(candidates, fit.factors), axis=1), NEGLIGIBLE)
        correlations = fit.target_residuals @ (genes if subset is None else subset.carried(genes)).T
        if not self.confounding:
            return _ResidualEvidence(correlations, sds, None)
        involved = np.union1d(locus.genes, locus.targets)
        if subset is None:
            of_targets = self.confounding.excess(without(fit.target_residuals, whole.factors), whole.factors, involved)
        else:
            of_targets = self.confounding.excess_in(subset, fit.target_residuals, whole.factors, involved)
        of_candidates = self.confounding.excess(genes, whole.factors, involved)
        return _ResidualEvidence(correlations, sds, np.outer(of_targets, of_candidates))

    def _weigh(self, locus: Locus, targets: _Targets, fit: _Fit, whole: _Fit, among: int) -> _TargetEvidence:
        residuals = self._residual_evidence(locus, targets.subset, fit, whole)
        shape = residuals.correlations.shape
        gene_log_bf, signal_log_bf = np.empty((2, *shape))
        residual_bf, signal_residual_bf = np.ones((2, *shape, len(RELIABILITIES)))
        for column, model in enumerate(fit.models):
            bayes_factors = None
            if self.confounding and residuals.widening is not None:
                bayes_factors = partial(
                    self.confounding.bayes_factors,
                    residuals.correlations[:, column],
                    residuals.widening[:, column],
                    sd_ratio=residuals.gene_sds[column] / fit.products.unexplained**0.5,
                )
            gene_log_bf[:, column], signal_log_bf[:, column], *with_residuals = model.explanations(bayes_factors)
            residual_bf[:, column], signal_residual_bf[:, column] = with_residuals
        # Feedback adds its own correlation, which can cancel the gene's. The residuals then cannot count against it.
        feedback = self._feeds_back(targets.nodes, locus)
        residual_bf[feedback] = np.maximum(residual_bf[feedback], 1)
        signal_residual_bf[feedback] = np.maximum(signal_residual_bf[feedback], 1)
        one_variant_log_bf, two_variants_log_bf = fit.products.free_variants(among)
        return _TargetEvidence(
            lead_variants=fit.products.variants[fit.leads],
            linear_log_p=self._linear_log_p(locus, targets, fit),
            gene_log_bf=gene_log_bf,
            one_variant_log_bf=one_variant_log_bf,
            two_variants_log_bf=two_variants_log_bf,
            signal_log_bf=signal_log_bf,
            residual_bf=residual_bf,
            signal_residual_bf=signal_residual_bf,
            residual_correlations=residuals.correlations,
        )

    def _feeds_back(self, targets: list[int], locus: Locus) -> NDArray:
        """(targets, candidates), true where the target's own eQTLs move the candidate."""
        found = np.zeros((len(targets), len(locus.genes)), bool)
        for row, target in enumerate(targets):
            if target in self._targets_of:
                found[row] = np.isin(locus.genes, self._targets_of[target])
        return found

    def _tracking(self, targets: list[int], fit: _Fit, moved_factors: NDArray) -> NDArray:
        """Each candidate's tracking_ratio, among the targets that are genes."""
        ratios = np.full(len(fit.models), np.inf)
        if not self.confounding or not targets:
            return ratios

        def moved_by(row: int) -> NDArray:
            return np.isin(targets, self._targets_of.get(targets[row], []))

        for column, (model, gene) in enumerate(zip(fit.models, unit_length(fit.gene_residuals), strict=True)):
            prediction = unit_length(model.effects.sum(axis=0) @ fit.genotypes)
            ratios[column] = tracking_ratio(gene, prediction, fit.targets, moved_factors, moved_by, fit.df)
        return ratios

    def _linear_log_p(self, locus: Locus, targets: _Targets, fit: _Fit) -> NDArray:
        """Bonferroni's p over each candidate's markers and its whole prediction."""
        markers = self._markers_of(locus)
        scores = Scores.of(self.markers.genes[markers], self.cis.weights[markers])
        tests = unit_length(without(scores.from_markers(targets.markers), fit.factors))
        log_p = correlation_log_p(fit.targets @ tests.T, fit.df)
        # The t-test needs one variance for all samples, which ties, weights and traits do not promise.
        phenotypes = targets.subset.phenotypes if targets.subset else self.cis.phenotypes
        uneven = phenotypes.split_ties[targets.nodes] | (phenotypes.weights is not None or targets.subset is not None)
        if uneven.any():
            log_p[uneven] = score_log_p(phenotypes, fit.targets[uneven], tests, len(fit.factors))
        return scores.best(log_p)
