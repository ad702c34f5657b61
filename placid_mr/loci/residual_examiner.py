"""The evidence at a locus from the residuals of individuals, and at a hotspot from its activity.

Two fits of a locus meet here. `fit` is that of one set of its targets. `whole` is that of all its targets that are
genes, and holds fixed every hidden factor that the locus does not move. The candidates' residuals always come from
`whole`, or else the factors would confound them with a target that keeps any.
"""

from collections.abc import Collection, Iterator
from functools import partial

import numpy as np
from numpy.typing import NDArray

from placid_mr.loci.evidence import HotspotEvidence, ResidualEvidence
from placid_mr.loci.hotspots import FEWEST_TARGETS, hotspot_evidence
from placid_mr.loci.locus_fit import LocusFit, TargetSet
from placid_mr.loci.pairs import Pair
from placid_mr.loci.peaks import Locus
from placid_mr.loci.problem import LocusProblem
from placid_mr.loci.residual import Confounding, reference_genes
from placid_mr.loci.residual_weigher import ResidualWeigher, unrelated_pairs
from placid_mr.stats.projections import NEGLIGIBLE, orthonormal, unit_length, without

_FEW_SHARED = 0.5  # With less of its RNA's overlap, a protein's residual correlation has under a quarter of the χ².


def fit_confounding(problem: LocusProblem, screened: Collection[Pair]) -> Confounding | None:
    """Return the null of the residual evidence, from pairs of genes that are not neighbours and failed the screen."""
    cis = problem.cis
    genes = reference_genes(np.flatnonzero(problem.is_gene & (cis.phenotypes.scale > 0)), problem.layers)
    return Confounding.fit(
        genes=genes,
        residuals=cis.factors.residuals.single(genes),
        factors=cis.factors.basis,
        unrelated=unrelated_pairs(genes, problem.gene_chrom, problem.gene_pos, screened),
        df=cis.markers.df,
        layers=problem.layers,
    )


def residual_correlations(targets: TargetSet, fit: LocusFit, whole: LocusFit) -> NDArray:
    """Return the correlations, (targets, candidates), apart from the lead variants and the candidates' signals."""
    candidates = unit_length(whole.candidate_residuals)
    if targets.subset is not None:
        candidates = targets.subset.carried(candidates)
    return fit.target_residuals @ candidates.T


class ResidualExaminer:
    """Weighs the residuals at each locus against the confounding of the whole cohort."""

    def __init__(self, problem: LocusProblem, confounding: Confounding, screened: Collection[Pair]) -> None:
        self._phenotypes = problem.cis.phenotypes
        self._confounding = confounding
        self._weigher = ResidualWeigher(confounding, screened)

    def residual_evidence(
        self, locus: Locus, targets: TargetSet, *, fit: LocusFit, whole: LocusFit, correlations: NDArray
    ) -> ResidualEvidence:
        """Return the evidence for one set of targets, whose `residual_correlations` are given."""
        excess = self._excess(locus, targets, fit=fit, whole=whole)
        overlaps = self._overlaps(locus, targets)
        candidate_sds = self._candidate_sds(locus, targets, fit=fit, whole=whole) * overlaps
        target_sds = fit.products.unexplained**0.5

        log_bfs = self._weigher.no_evidence(*correlations.shape)
        for column, candidate in enumerate(fit.predictions):
            log_bfs[..., column] = self._weigher.log_bfs(
                candidate,
                np.asarray(targets.nodes),
                correlations=correlations[:, column],
                excess=excess[:, column],
                sd_ratio=candidate_sds[column] / target_sds,
            )
        for protein, transcript in self._stand_ins(locus, overlaps):
            log_bfs[..., protein] = log_bfs[..., transcript]
        return self._weigher.evidence(log_bfs, targets=targets.nodes, genes=locus.genes)

    def _stand_ins(self, locus: Locus, overlaps: NDArray) -> Iterator[tuple[int, int]]:
        """Yield the columns of each protein that few of the targets' people have, and of its RNA if more have that.

        An RNA varies with the targets of its protein too, so its residual evidence is no reason to prefer it.
        """
        layers = self._confounding.layers
        if layers is None:
            return
        for column, gene in enumerate(locus.genes):
            own = [locus.genes.index(rna) for rna in layers.transcripts_of.get(gene, ()) if rna in locus.genes]
            best = max(own, key=overlaps.__getitem__, default=None)
            if best is not None and overlaps[column] < _FEW_SHARED * overlaps[best]:
                yield column, best

    def _overlaps(self, locus: Locus, targets: TargetSet) -> NDArray:
        """Return the factor, (candidates,), by which people who lack either layer shrink a residual correlation.

        It is 0 where the two have nobody in common, and then the residuals say nothing.
        """
        overlaps = np.ones(len(locus.genes))
        of_targets = self._phenotypes.layer_of(targets.nodes[0])
        for column, gene in enumerate(locus.genes):
            of_gene = self._phenotypes.layer_of(gene)
            if of_gene is not None and targets.subset is not None:
                overlaps[column] = (of_gene.is_member[targets.subset.members].mean() * of_gene.share) ** 0.5
            elif of_gene is not None and of_targets is not None:
                overlaps[column] = of_gene.is_member[of_targets.is_member].mean()
        return overlaps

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

    def hotspot_evidence(
        self, locus: Locus, target_genes: list[int], whole: LocusFit, factors: NDArray
    ) -> HotspotEvidence | None:
        """Return which candidates are outranked by a target that is a gene, or None if those are too few to tell.

        `factors`, (factors, samples), are all the hidden factors, rebuilt without the locus's candidates and targets.
        """
        if len(target_genes) < FEWEST_TARGETS:
            return None

        moved_factors = orthonormal(without(factors, whole.factors))
        ratios = []
        residuals = unit_length(whole.candidate_residuals)
        for gene, model, level, residual in zip(locus.genes, whole.models, whole.candidates, residuals, strict=True):
            prediction = unit_length(model.effects.sum(axis=0) @ whole.genotypes)
            ratios.append(
                self._weigher.tracking(
                    gene=gene,
                    level=level,
                    residual=residual,
                    prediction=prediction,
                    targets=whole.targets,
                    target_genes=target_genes,
                    factors=moved_factors,
                    df=whole.df,
                )
            )
        return hotspot_evidence(ratios)
