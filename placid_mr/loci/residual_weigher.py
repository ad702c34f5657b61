"""The steps of the residual evidence that are the same for individuals and for summary statistics."""

from collections.abc import Callable, Collection, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from placid_mr.loci.evidence import ResidualEvidence
from placid_mr.loci.genetic import CandidatePredictions, Prediction
from placid_mr.loci.hotspots import FEWEST_TARGETS, is_upstream, tracking_ratio
from placid_mr.loci.pairs import Pair
from placid_mr.loci.residual import RELIABILITIES, Confounding

_NEAR_GENES = 5_000_000  # Genes within this many base pairs share too much to stand for unrelated ones.


def unrelated_pairs(genes: NDArray, gene_chrom: NDArray, gene_pos: NDArray, screened: Collection[Pair]) -> NDArray:
    """Return a mask, (genes, genes), of the pairs that are not neighbours and failed the screen."""
    chrom = gene_chrom[genes, None]
    pos = gene_pos[genes, None]
    related = (chrom == chrom.T) & (chrom >= 0) & (np.abs(pos - pos.T) < _NEAR_GENES)

    index_of = {gene: index for index, gene in enumerate(genes.tolist())}
    for source, target in screened:
        if source in index_of and target in index_of:
            related[index_of[source], index_of[target]] = True
    return ~(related | related.T)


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


class ResidualWeigher:
    """`screened` holds the pairs that passed the screen."""

    def __init__(self, confounding: Confounding, screened: Collection[Pair]) -> None:
        self._confounding = confounding
        self._targets_of: dict[int, list[int]] = {}  # what each gene's own eQTLs move, by the screen
        for source, target in screened:
            self._targets_of.setdefault(source, []).append(target)

    @staticmethod
    def no_evidence(targets: int, candidates: int) -> NDArray:
        """Return log Bayes factors of 0, for `log_bfs` to fill: (2, reliabilities, targets, candidates)."""
        return np.zeros((2, len(RELIABILITIES), targets, candidates))

    def log_bfs(
        self,
        candidate: CandidatePredictions,
        targets: NDArray,
        *,
        correlations: NDArray,
        excess: NDArray,
        sd_ratio: NDArray,
    ) -> NDArray:
        """Return those of a whole candidate and of one signal alone, (2, reliabilities, targets)."""
        null = self._confounding.for_targets(targets)
        bayes_factors = partial(null.bayes_factors, correlations=correlations, excess=excess, sd_ratio=sd_ratio)
        return np.log(_gene_and_signal_bfs(candidate, bayes_factors)).transpose(0, 2, 1)

    def evidence(self, log_bfs: NDArray, *, targets: Sequence[int], genes: Sequence[int]) -> ResidualEvidence:
        """Feedback adds a correlation that can cancel the gene's, so there the residuals cannot count against it."""
        for row, target in enumerate(targets):
            if target in self._targets_of:
                feeds_back = np.isin(genes, self._targets_of[target])
                log_bfs[:, :, row, feeds_back] = np.maximum(log_bfs[:, :, row, feeds_back], 0)
        return ResidualEvidence(gene_log_bf=log_bfs[0], signal_log_bf=log_bfs[1])

    def tracking(
        self, *, gene: int, targets: NDArray, target_genes: Sequence[int], **of_candidate: Any
    ) -> float | None:
        """Return `_tracking_among` the targets in a candidate's own layer, or else its least among those of any other.

        Layers differ in their noise, and a target's copy in another layer is no independent measure of the activity.
        """
        layers = self._confounding.layers
        if layers is None:
            return self._tracking_among(targets=targets, target_genes=target_genes, **of_candidate)
        nodes = np.array(target_genes)

        def in_layer(layer: int) -> float | None:
            rows = layers.of_node[nodes] == layer
            if rows.sum() < FEWEST_TARGETS:
                return None
            return self._tracking_among(targets=targets[rows], target_genes=nodes[rows].tolist(), **of_candidate)

        ratio = in_layer(layers.of_node[gene])
        if ratio is not None:
            return ratio
        return min((ratio for ratio in map(in_layer, range(len(layers))) if ratio is not None), default=None)

    def _tracking_among(
        self,
        *,
        level: NDArray,
        residual: NDArray,
        prediction: NDArray,
        targets: NDArray,
        target_genes: Sequence[int],
        factors: NDArray,
        df: int,
    ) -> float | None:
        """Return a candidate's `tracking_ratio`, or 1 if it is outranked and yet upstream of the hotspot."""

        def moved_by(row: int) -> NDArray:
            return np.isin(target_genes, self._targets_of.get(target_genes[row], []))

        ratio = tracking_ratio(
            gene=residual, prediction=prediction, targets=targets, factors=factors, moved_by=moved_by, df=df
        )
        references = self._confounding.residuals
        is_outranked = ratio is not None and ratio < 1
        if is_outranked and is_upstream(
            level=level, prediction=prediction, targets=targets, references=references, df=df
        ):
            return 1.0
        return ratio
