"""The evidence at a locus that only individuals give: that of the residuals, and at a hotspot that of its activity.

Two fits of a locus meet here. `fit` is that of one set of its targets. `whole` is that of all its targets that are
genes, and holds fixed every hidden factor that the locus does not move. The candidates' residuals always come from
`whole`, or else the factors would confound them with a target that keeps any.
"""

from collections.abc import Callable, Collection
from functools import partial

import numpy as np
from numpy.typing import NDArray

from placid_mr.loci.evidence import HotspotEvidence, ResidualEvidence
from placid_mr.loci.genetic import CandidatePredictions, Prediction
from placid_mr.loci.hotspots import FEWEST_TARGETS, hotspot_evidence, is_upstream, tracking_ratio
from placid_mr.loci.locus_fit import LocusFit, TargetSet
from placid_mr.loci.pairs import Pair
from placid_mr.loci.peaks import Locus
from placid_mr.loci.problem import LocusProblem
from placid_mr.loci.residual import RELIABILITIES, Confounding, reference_genes
from placid_mr.stats.projections import NEGLIGIBLE, orthonormal, unit_length, without

_NEAR_GENES = 5_000_000  # Genes within this many base pairs share too much to stand for unrelated ones.


def fit_confounding(problem: LocusProblem, screened: Collection[Pair]) -> Confounding | None:
    """Return the null of the residual evidence, from pairs of genes that are not neighbours and failed the screen."""
    cis = problem.cis
    genes = reference_genes(np.flatnonzero(problem.is_gene & (cis.phenotypes.scale > 0)))
    chrom = problem.gene_chrom[genes, None]
    pos = problem.gene_pos[genes, None]
    related = (chrom == chrom.T) & (chrom >= 0) & (np.abs(pos - pos.T) < _NEAR_GENES)

    index_of = {gene: index for index, gene in enumerate(genes.tolist())}
    for source, target in screened:
        if source in index_of and target in index_of:
            related[index_of[source], index_of[target]] = True
    return Confounding.fit(
        genes=genes,
        residuals=cis.factors.residuals.single(genes),
        factors=cis.factors.basis,
        unrelated=~(related | related.T),
        df=cis.markers.df,
    )


def residual_correlations(targets: TargetSet, fit: LocusFit, whole: LocusFit) -> NDArray:
    """Return the correlations, (targets, candidates), apart from the lead variants and the candidates' signals."""
    candidates = unit_length(whole.candidate_residuals)
    if targets.subset is not None:
        candidates = targets.subset.carried(candidates)
    return fit.target_residuals @ candidates.T


def _gene_and_signal_bfs(
    candidate: CandidatePredictions, bayes_factors: Callable[[Prediction], NDArray]
) -> tuple[NDArray, NDArray]:
    """Return the residual Bayes factors, (targets, reliabilities), of a whole candidate and of one signal alone.

    The second is a mean over the single causes, in which each counts as much as the genotypes favour it.
    """
    gene_bf = bayes_factors(candidate.whole)
    weighted_sum = np.zeros(gene_bf.shape)
    for cause in candidate.single_causes:
        cause_bf = gene_bf if cause is candidate.whole else bayes_factors(cause)
        weights = np.exp(cause.log_bf - candidate.signal_log_bf)
        weighted_sum += weights[:, None] * cause_bf
    return gene_bf, weighted_sum / len(candidate.single_causes)


class ResidualExaminer:
    """Weighs the residuals at each locus against the confounding of the whole cohort."""

    def __init__(self, problem: LocusProblem, confounding: Confounding, screened: Collection[Pair]) -> None:
        self._phenotypes = problem.cis.phenotypes
        self._confounding = confounding
        self._targets_of: dict[int, list[int]] = {}  # what each gene's own eQTLs move, by the screen
        for source, target in screened:
            self._targets_of.setdefault(source, []).append(target)

    def residual_evidence(
        self, locus: Locus, targets: TargetSet, *, fit: LocusFit, whole: LocusFit, correlations: NDArray
    ) -> ResidualEvidence:
        """Return the evidence for one set of targets, whose `residual_correlations` are given."""
        excess = self._excess(locus, targets, fit=fit, whole=whole)
        candidate_sds = self._candidate_sds(locus, targets, fit=fit, whole=whole)
        target_sds = fit.products.unexplained**0.5

        gene_log_bf = np.empty((len(RELIABILITIES), *correlations.shape))
        signal_log_bf = np.empty(gene_log_bf.shape)
        for column, candidate in enumerate(fit.predictions):
            bayes_factors = partial(
                self._confounding.bayes_factors,
                correlations=correlations[:, column],
                excess=excess[:, column],
                sd_ratio=candidate_sds[column] / target_sds,
            )
            gene_bf, signal_bf = _gene_and_signal_bfs(candidate, bayes_factors)
            gene_log_bf[:, :, column] = np.log(gene_bf).T
            signal_log_bf[:, :, column] = np.log(signal_bf).T

        # Feedback adds its own correlation, which can cancel the gene's. The residuals then cannot count against it.
        feedback = self._feeds_back(targets.nodes, locus)
        for log_bf in (gene_log_bf, signal_log_bf):
            log_bf[:, feedback] = np.maximum(log_bf[:, feedback], 0)
        return ResidualEvidence(gene_log_bf=gene_log_bf, signal_log_bf=signal_log_bf)

    def _excess(self, locus: Locus, targets: TargetSet, *, fit: LocusFit, whole: LocusFit) -> NDArray:
        """Return how much the null is widened, (targets, candidates), for nodes that correlate with many genes."""
        excess_of = partial(
            self._confounding.excess, factors=whole.factors, apart_from=np.union1d(locus.genes, locus.targets)
        )
        candidates = unit_length(whole.candidate_residuals)
        if targets.subset is not None:
            return np.outer(excess_of(fit.target_residuals, subset=targets.subset), excess_of(candidates))
        of_both = excess_of(np.vstack([candidates, without(fit.target_residuals, whole.factors)]))
        return np.outer(of_both[len(candidates) :], of_both[: len(candidates)])

    def _candidate_sds(self, locus: Locus, targets: TargetSet, *, fit: LocusFit, whole: LocusFit) -> NDArray:
        """Return the standard deviations of the candidates' residuals, on the scale where those of `fit` have 1."""
        candidates = self._phenotypes.rows[list(locus.genes)]
        sds = np.linalg.norm(whole.candidate_residuals, axis=1)
        sds *= np.linalg.norm(without(candidates, whole.factors), axis=1)
        if targets.subset is None:  # The fit of a trait holds no factor fixed.
            sds /= np.maximum(np.linalg.norm(without(candidates, fit.factors), axis=1), NEGLIGIBLE)
        return sds

    def _feeds_back(self, targets: list[int], locus: Locus) -> NDArray:
        """Return a mask, (targets, candidates), of the pairs in which the target's own eQTLs move the candidate."""
        feedback = np.zeros((len(targets), len(locus.genes)), bool)
        for row, target in enumerate(targets):
            if target in self._targets_of:
                feedback[row] = np.isin(locus.genes, self._targets_of[target])
        return feedback

    def hotspot_evidence(self, target_genes: list[int], whole: LocusFit, factors: NDArray) -> HotspotEvidence | None:
        """Return which candidates are outranked by a target that is a gene, or None if those are too few to tell.

        `factors`, (factors, samples), are all the hidden factors, rebuilt without the locus's candidates and targets.
        """
        if len(target_genes) < FEWEST_TARGETS:
            return None

        def moved_by(row: int) -> NDArray:
            return np.isin(target_genes, self._targets_of.get(target_genes[row], []))

        moved_factors = orthonormal(without(factors, whole.factors))
        ratios = []
        residuals = unit_length(whole.candidate_residuals)
        for model, level, residual in zip(whole.models, whole.candidates, residuals, strict=True):
            prediction = unit_length(model.effects.sum(axis=0) @ whole.genotypes)
            ratio = tracking_ratio(
                gene=residual,
                prediction=prediction,
                targets=whole.targets,
                factors=moved_factors,
                moved_by=moved_by,
                df=whole.df,
            )
            is_outranked = ratio is not None and ratio < 1
            if is_outranked and is_upstream(
                level=level,
                prediction=prediction,
                targets=whole.targets,
                references=self._confounding.residuals,
                df=whole.df,
            ):
                ratio = 1.0
            ratios.append(ratio)
        return hotspot_evidence(ratios)
