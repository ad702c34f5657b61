"""The residual evidence from summary statistics, where all genes were measured in the same people and have trans rows.

It is that of individuals. The genes' correlations come from `NullScores`, and the part that a locus's own variants
give is then taken out of them.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from placid_mr.core.compute import evenly
from placid_mr.data.layers import Layers
from placid_mr.data.summaries.null_scores import NullScores
from placid_mr.data.summaries.predictions import Predictions
from placid_mr.data.summaries.statistics import Statistics
from placid_mr.loci.evidence import HotspotEvidence, ResidualEvidence
from placid_mr.loci.genetic import CandidatePredictions, CisModel, CrossProducts
from placid_mr.loci.hotspots import FEWEST_TARGETS, hotspot_evidence
from placid_mr.loci.pairs import Pair
from placid_mr.loci.residual import Confounding, reference_genes
from placid_mr.loci.residual_weigher import ResidualWeigher, unrelated_pairs
from placid_mr.stats.projections import NEGLIGIBLE, unit_length

_MOST_PAIRS_COMPARED = 300
_SHARED_PEOPLE_Z = 3  # The associated pairs must correlate by so many standard errors to show that people are shared.
_MEDIAN_IN_SDS = 0.674  # of the size of a normal variable
_RIDGE = 0.01  # This keeps the fit of a prediction on a hotspot's many targets stable.


@dataclass(frozen=True, kw_only=True)
class TargetGroup:
    """Some of a locus's targets that have rows at the same variants, and how they follow each of its candidates."""

    rows: list[int]  # among the locus's targets
    products: CrossProducts
    with_genes: NDArray  # (candidates, variants) correlations
    models: list[CisModel | None]  # None for a candidate at whose signals the targets have no row
    predictions: list[CandidatePredictions | None]


def _shows_shared_people(
    scores: NullScores, predictions: Predictions, screened: Collection[Pair], confounding: Confounding
) -> bool:
    """Return whether the genes that one variant moves correlate, as they must if they were measured in one study."""
    pairs = np.array(sorted(screened), int).reshape(-1, 2)
    pairs = pairs[np.isin(pairs, scores.genes).all(axis=1)]
    if not len(pairs):
        return False
    sources, targets = pairs[evenly(len(pairs), _MOST_PAIRS_COMPARED)].T
    instruments = predictions.genes.searchsorted(sources)
    on_targets = scores.statistics.slopes_of_pairs(targets, predictions.variants[instruments]).correlations
    signs = np.sign(np.nan_to_num(on_targets) * predictions.correlations[instruments])
    correlations = np.sum(scores.rows(sources) * scores.rows(targets), axis=1)
    standard_error = confounding.median / _MEDIAN_IN_SDS * len(targets) ** 0.5
    return bool(signs @ correlations > _SHARED_PEOPLE_Z * standard_error)


def _prediction_row(rows: NDArray, correlations: NDArray) -> NDArray:
    """Return a row of length 1, with one more column than `rows` have, that has these correlations with them."""
    gram = rows @ rows.T
    within = np.linalg.solve(gram + _RIDGE * np.eye(len(gram)), correlations) @ rows
    return unit_length(np.append(within, max(1 - within @ within, 0) ** 0.5))


class SummaryResiduals:
    def __init__(self, scores: NullScores, confounding: Confounding, screened: Collection[Pair]) -> None:
        self._scores = scores
        self._confounding = confounding
        self._weigher = ResidualWeigher(confounding, screened)

    @classmethod
    def of(
        cls, statistics: Statistics, predictions: Predictions, screened: Collection[Pair], layers: Layers | None
    ) -> "SummaryResiduals | None":
        """Return None unless the files show how the genes correlate. `screened` has the pairs that passed."""
        scores = NullScores.of(statistics)
        if scores is None:
            return None
        genes = reference_genes(scores.genes, layers)
        rows = scores.rows(genes)
        is_covered = rows.any(axis=1)
        genes, rows = genes[is_covered], rows[is_covered]
        genome = statistics.genome
        confounding = Confounding.fit(
            genes=genes,
            residuals=rows,
            factors=np.empty((0, rows.shape[1])),
            unrelated=unrelated_pairs(genes, genome.gene_chrom, genome.gene_start, screened),
            df=rows.shape[1],
            layers=layers,
        )
        if confounding is None or not _shows_shared_people(scores, predictions, screened, confounding):
            return None
        return cls(scores, confounding, screened)

    def examine(
        self, genes: NDArray, targets: NDArray, groups: Sequence[TargetGroup]
    ) -> tuple[ResidualEvidence, NDArray, HotspotEvidence | None]:
        """Return the residual evidence, the residual correlations, (targets, candidates), and any of a hotspot."""
        gene_rows = self._scores.rows(genes).astype(float)
        target_rows = self._scores.rows(targets).astype(float)
        no_factors = np.empty((0, gene_rows.shape[1]))
        excess = self._confounding.excess(
            np.vstack([gene_rows, target_rows]), factors=no_factors, apart_from=np.union1d(genes, targets)
        )
        excess = np.outer(excess[len(genes) :], excess[: len(genes)])
        total_correlations = target_rows @ gene_rows.T
        is_known = np.outer(target_rows.any(axis=1), gene_rows.any(axis=1))

        correlations = np.full(is_known.shape, np.nan)
        slopes = np.zeros(is_known.shape)  # of each target on each candidate's prediction, at length 1
        explained_sds = np.zeros(len(genes))
        log_bfs = self._weigher.no_evidence(len(targets), len(genes))
        for group in groups:
            products = group.products
            for column, (model, predictions) in enumerate(zip(group.models, group.predictions, strict=True)):
                if model is None or predictions is None:
                    continue
                effects = model.effects.sum(axis=0)
                fitted = effects @ products.ld
                explained = float(np.clip(effects @ fitted, NEGLIGIBLE, 1 - NEGLIGIBLE))
                with_prediction = effects @ products.with_targets
                # The candidate is freed of its prediction, and each target of its lead variant.
                through_leads = products.lead_correlations * (group.with_genes[column] - fitted)[products.leads]
                covariances = total_correlations[group.rows, column] - with_prediction - through_leads
                own = np.clip(covariances / np.sqrt((1 - explained) * products.unexplained), -1, 1)
                log_bfs[:, :, group.rows, column] = self._weigher.log_bfs(
                    predictions,
                    targets[group.rows],
                    correlations=own,
                    excess=excess[group.rows, column],
                    sd_ratio=np.sqrt((1 - explained) / products.unexplained),
                )
                correlations[group.rows, column] = np.where(is_known[group.rows, column], own, np.nan)
                slopes[group.rows, column] = with_prediction / explained**0.5
                explained_sds[column] = max(explained_sds[column], explained**0.5)

        residual = self._weigher.evidence(log_bfs * is_known, targets=targets.tolist(), genes=genes.tolist())
        hotspot = self._hotspot(
            genes, targets, gene_rows, target_rows, slopes=slopes * is_known, explained_sds=explained_sds
        )
        return residual, correlations, hotspot

    def _hotspot(
        self,
        genes: NDArray,
        targets: NDArray,
        gene_rows: NDArray,
        target_rows: NDArray,
        *,
        slopes: NDArray,
        explained_sds: NDArray,
    ) -> HotspotEvidence | None:
        if len(targets) < FEWEST_TARGETS:
            return None
        df = int(np.median(self._scores.statistics.n[targets]))
        ratios = []
        for gene, level, of_targets, explained_sd in zip(
            genes.tolist(), gene_rows, slopes.T, explained_sds, strict=True
        ):
            rows = np.vstack([level, target_rows])
            prediction = _prediction_row(rows, np.append(explained_sd, of_targets))
            level, *padded_targets = np.pad(rows, [(0, 0), (0, 1)])
            ratios.append(
                self._weigher.tracking(
                    gene=gene,
                    level=level,
                    residual=unit_length(level - (level @ prediction) * prediction),
                    prediction=prediction,
                    targets=np.array(padded_targets),
                    target_genes=targets.tolist(),
                    factors=np.empty((0, len(prediction))),
                    df=df,
                )
            )
        return hotspot_evidence(ratios)
