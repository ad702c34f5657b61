"""All the evidence at one locus, for each of its targets and candidate genes."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from placid_mr.compute import evenly
from placid_mr.loci.finemap import Signal
from placid_mr.loci.genetic import CisModel, CrossProducts
from placid_mr.loci.hotspots import tracking_ratio
from placid_mr.loci.linear import Scores, correlation_log_p, unmoved
from placid_mr.loci.pairs import Pair
from placid_mr.loci.peaks import Locus
from placid_mr.loci.problem import LocusProblem
from placid_mr.loci.residual import RELIABILITIES, Confounding, reference_genes
from placid_mr.stats.factors import HiddenFactors
from placid_mr.stats.panel import NEGLIGIBLE, orthonormal, unit_length, without

_FREE_R2 = 0.1  # A variant in less LD than this with every signal could hardly have made a signal pass the screen.
_MOST_FREE = 400  # The most associated of them. The rest count in the prior, and add next to nothing to the sum.
_PROFILE_POINTS = 60  # enough to draw a locus
_NEAR_GENES = 5_000_000  # Base pairs within which genes share too much to stand for unrelated ones.


@dataclass(frozen=True)
class Profile:
    """A locus thinned for plots: z-scores of its targets, then of its candidates, along its variants."""

    variants: NDArray
    z: NDArray  # NaN where summary statistics have no row

    @classmethod
    def of(cls, variants: NDArray, correlations: NDArray, df: int | NDArray) -> "Profile":
        """Each gene's best variant, and others spread evenly."""
        even = evenly(len(variants), _PROFILE_POINTS)
        shown = np.union1d(even, np.argmax(np.round(np.nan_to_num(correlations) ** 2, 12), axis=1))
        squared = np.minimum(correlations[:, shown] ** 2, 1 - NEGLIGIBLE)
        return cls(variants[shown], np.sqrt(-df * np.log1p(-squared)).astype(np.float32))


@dataclass(frozen=True)
class Basis:
    """What the evidence at all loci rests on."""

    residuals: bool = False
    summaries: bool = False
    selected_rows: bool = False  # whether those hold only the significant rows


@dataclass(frozen=True)
class Evidence:
    """Arrays have targets first and candidate genes second. Bayes factors are against no association."""

    locus: Locus
    lead_variants: NDArray
    linear_log_p: NDArray  # Bonferroni's, over each gene's tests
    gene_log_bf: NDArray  # the gene's whole cis prediction
    one_variant_log_bf: NDArray
    two_variants_log_bf: NDArray
    signal_log_bf: NDArray  # one of the gene's signals alone
    # The residual evidence that goes with the gene, and with a signal. RELIABILITIES are third. 1 if there is none.
    residual_bf: NDArray
    signal_residual_bf: NDArray
    residual_correlations: NDArray
    tracking: NDArray  # (genes,) each one's tracking_ratio
    profile: Profile
    one_instrument: NDArray | bool = False  # for summaries, which have no other evidence of a route

    @property
    def outranked(self) -> NDArray:
        return self.tracking < 1


def variants_to_weigh(nearby: NDArray, r2: NDArray, strengths: NDArray, own: list[NDArray]) -> tuple[NDArray, int]:
    """The signals' own variants and the most associated in LD with them; and how many there were to choose from.

    r2, strengths: for each nearby variant, its largest r² with a marker, and with a target.
    """
    strengths = np.round(np.maximum(strengths, NEGLIGIBLE), 10) * (r2 > _FREE_R2)
    free = np.argsort(-strengths, kind="stable")[: min(np.count_nonzero(strengths), _MOST_FREE)]
    variants = np.unique(np.concatenate([nearby[free], *own]))
    return variants, max(int(np.count_nonzero(strengths)), len(variants))


def _confounding(problem: LocusProblem, screened: Collection[Pair]) -> Confounding | None:
    """The null of the residual evidence, from pairs that are neither neighbours nor screened."""
    genes = reference_genes(np.flatnonzero(problem.cis.panel.scale > 0))
    chrom, pos = problem.gene_chrom[genes, None], problem.gene_pos[genes, None]
    related = (chrom == chrom.T) & (chrom >= 0) & (np.abs(pos - pos.T) < _NEAR_GENES)
    place = dict(zip(genes.tolist(), range(len(genes)), strict=True))
    for source, target in screened:
        if source in place and target in place:
            related[place[source], place[target]] = True
    unrelated, residuals = ~(related | related.T), problem.cis.factors.residuals.stored[genes]
    return Confounding.fit(genes, residuals, problem.cis.factor_basis, unrelated, problem.cis.markers.df)


class Examiner:
    """The evidence in individual data."""

    def __init__(self, problem: LocusProblem, screened: Collection[Pair]) -> None:
        self.genotypes, self.signals, self.cis = problem.genotypes, problem.signals, problem.cis
        self.markers, self.confounding = problem.cis.markers, _confounding(problem, screened)
        self.basis = Basis(residuals=self.confounding is not None)
        self._targets_of: dict[int, list[int]] = {}
        for source, target in screened:
            self._targets_of.setdefault(source, []).append(target)

    @property
    def factors(self) -> HiddenFactors:
        return self.cis.factors

    def _markers_of(self, locus: Locus) -> NDArray:
        return np.concatenate([self.markers.of_gene[gene] for gene in locus.genes])

    def _variants(self, locus: Locus, signals: list[list[Signal]]) -> tuple[NDArray, int]:
        """The variants to weigh, and how many are in LD with the signals."""
        markers = self._markers_of(locus)
        leads, targets = self.markers.genotypes[markers], self.factors.residuals[list(locus.targets)]
        nearby = self.genotypes.around(self.markers.variants[markers])
        squared = np.nan_to_num(self.genotypes.correlations(nearby, np.vstack([leads, targets]))) ** 2
        r2, strengths = squared[:, : len(leads)].max(axis=1), squared[:, len(leads) :].max(axis=1)
        own = [signal.variants for each in signals for signal in each]
        return variants_to_weigh(nearby, r2, strengths, [self.markers.variants[markers], *own])

    def examine(self, locus: Locus) -> Evidence:
        """Bayes factors as in `genetic` and `residual`, after the factors that the locus does not move."""
        signals = [[signal.likeliest() for signal in self.signals[gene]] for gene in locus.genes]
        variants, among = self._variants(locus, signals)
        involved = np.union1d(locus.genes, locus.targets)
        peaks = self.markers.genotypes[list(locus.peaks)]
        rebuilt = self.factors.rebuilt_without(involved.tolist())
        factors = unmoved(rebuilt, peaks, self.markers.df)
        moved, df = orthonormal(without(rebuilt, factors)), self.markers.df - len(factors)
        rows, genes, targets = (
            unit_length(without(each, factors))
            for each in (
                self.genotypes.read(variants),
                self.cis.panel.genes[list(locus.genes)],
                self.factors.residuals[list(locus.targets)],
            )
        )
        products, on_genes = CrossProducts(variants, rows @ rows.T, rows @ targets.T, df), rows @ genes.T
        models = [CisModel(products, own, on_gene) for own, on_gene in zip(signals, on_genes.T, strict=True)]
        cis = [unit_length(model.effects @ rows) for model in models]
        gene_residuals = np.array([without(gene, orthonormal(own)) for gene, own in zip(genes, cis, strict=True)])
        gene_sds, gene_residuals = np.linalg.norm(gene_residuals, axis=1), unit_length(gene_residuals)
        leads = np.argmax(np.round(products.on_targets**2, 12), axis=0)
        target_residuals = unit_length(targets - rows[leads] * products.on_targets[leads, range(len(leads))][:, None])
        correlations = target_residuals @ gene_residuals.T

        def moved_by(row: int) -> NDArray:
            return np.isin(locus.targets, self._targets_of.get(locus.targets[row], []))

        shape = (len(targets), len(genes))
        gene_log_bf, signal_log_bf = np.empty(shape), np.empty(shape)
        residual_bf, signal_residual_bf = (np.ones((*shape, len(RELIABILITIES))) for _ in range(2))
        tracking = np.full(len(genes), np.inf)
        if self.confounding:
            excess = self.confounding.excess(np.vstack([gene_residuals, target_residuals]), factors, involved)
        for column, model in enumerate(models):
            residual = None
            if self.confounding:
                widening, ratio = excess[column] * excess[len(genes) :], gene_sds[column] / products.unexplained**0.5
                residual = partial(self.confounding.bayes_factors, correlations[:, column], widening, sd_ratio=ratio)
                prediction = unit_length(model.effects.sum(axis=0) @ rows)
                tracking[column] = tracking_ratio(gene_residuals[column], prediction, targets, moved, moved_by, df)
            gene_log_bf[:, column], signal_log_bf[:, column], *with_residuals = model.explanations(residual)
            residual_bf[:, column], signal_residual_bf[:, column] = with_residuals
        return Evidence(
            locus,
            variants[leads],
            self._linear_log_p(locus, factors, targets, df),
            gene_log_bf,
            *products.free_variants(among),
            signal_log_bf,
            residual_bf,
            signal_residual_bf,
            correlations,
            tracking,
            Profile.of(variants, np.hstack([products.on_targets, on_genes]).T, df),
        )

    def _linear_log_p(self, locus: Locus, factors: NDArray, targets: NDArray, df: int) -> NDArray:
        """Bonferroni's p over each candidate's markers and its whole prediction."""
        scores = Scores.of(self.markers.genes[markers := self._markers_of(locus)], self.cis.weights[markers])
        rows = unit_length(without(scores.from_markers(self.markers.genotypes[markers]), factors))
        order = np.argsort(scores.genes, kind="stable")
        starts = np.unique(scores.genes[order], return_index=True)[1]
        strongest = np.maximum.reduceat(np.abs(targets @ rows[order].T), starts, axis=1)
        return correlation_log_p(strongest, df) + scores.log_tests[order[starts]]
