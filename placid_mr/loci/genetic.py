"""The genetic evidence at one locus, from cross-products alone.

Each explanation names a predictor of the target. With correlation r between the two, and a normal prior on the
slope whose variance is g times its sampling variance, the Bayes factor against no association is

    (1 + g)^(−1/2) · (1 − r² g / (1 + g))^(−df/2)

as for Zellner's g-prior. It is averaged over a few values of g.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from placid_mr.loci.evidence import most_associated
from placid_mr.loci.finemap import Signal
from placid_mr.stats.linkage import linked
from placid_mr.stats.logs import log_mean, log_sum
from placid_mr.stats.projections import NEGLIGIBLE

# Prior standard deviations of an effect, in standard deviations of the target.
_GENE_EFFECTS = np.array([0.15, 0.3, 0.6, 1.2])  # for one standard deviation of a gene
_VARIANT_EFFECTS = np.array([0.05, 0.1, 0.2, 0.4])  # for one standard deviation of a variant's genotype

_LEAST_NEW_VARIANCE = 0.02  # A second variant must have this share of its variance apart from the first.
_LEAST_MARKER_R2 = 0.1  # A variant in less LD than this with every signal could hardly have made one pass the screen.
# Only this many of the variants in LD are weighed, the most associated. The rest count in the prior, and would add next
# to nothing to the sum.
_MOST_OTHER_VARIANTS = 400
_TIE_DIGITS = 10  # Ties between variants in perfect LD must not be settled by rounding.
_RANK_TOLERANCE = 1e-6  # Below this share of the largest singular value, a gene's signals count as collinear.


def variants_to_weigh(
    nearby: NDArray, *, marker_r2: NDArray, strengths: NDArray, required: Sequence[NDArray]
) -> tuple[NDArray, int]:
    """Return the variants to weigh, ascending, and how many variants there were to choose from.

    They are the `required` ones, and the most associated of the `nearby` ones that are in LD with a marker. For each
    nearby variant, `marker_r2` is its largest r² with a marker, and `strengths` its best association with a target.
    """
    rounded = np.round(np.maximum(strengths, NEGLIGIBLE), _TIE_DIGITS)
    strengths_in_ld = np.where(marker_r2 > _LEAST_MARKER_R2, rounded, 0)
    count_in_ld = int(np.count_nonzero(strengths_in_ld))
    strongest_first = np.argsort(-strengths_in_ld, kind="stable")
    chosen = strongest_first[: min(count_in_ld, _MOST_OTHER_VARIANTS)]
    variants = np.unique(np.concatenate([nearby[chosen], *required]))
    return variants, max(count_in_ld, len(variants))


@dataclass(frozen=True, kw_only=True)
class CrossProducts:
    """The correlations among a locus's variants, and of those with its targets."""

    variants: NDArray  # (variants,) indices in the genotypes, ascending
    ld: NDArray  # (variants, variants)
    with_targets: NDArray  # (variants, targets)
    df: float | NDArray  # one for all targets, or (targets,)
    ld_df: float | None = None  # of the sample that LD is read from, if that is another one

    @cached_property
    def unexplained(self) -> NDArray:
        """The share of each target's variance that its best variant leaves, (targets,)."""
        return np.maximum(1 - np.max(self.with_targets**2, axis=0), NEGLIGIBLE)

    @cached_property
    def leads(self) -> NDArray:
        """The index in `variants` of each target's most associated variant, (targets,)."""
        return most_associated(self.with_targets, axis=0)

    @property
    def lead_correlations(self) -> NDArray:
        """Each target's correlation with that variant, (targets,)."""
        return self.with_targets[self.leads, np.arange(len(self.leads))]

    def log_bf(self, correlations: NDArray, prior_sds: NDArray) -> NDArray:
        """Return the log Bayes factors of some predictors, from their correlations, (predictors, targets).

        This is the module's formula, with g = df · prior sd² / unexplained variance.
        """
        g = (self.df * prior_sds[:, None] ** 2 / self.unexplained)[:, None, :]  # (prior sds, 1, targets)
        # The steps are done in place, as they are most of a hotspot's work.
        log_bfs = np.minimum(correlations**2, 1 - NEGLIGIBLE) * (-g / (1 + g))
        log_bfs += 1
        np.log(log_bfs, out=log_bfs)
        log_bfs *= -0.5 * self.df
        log_bfs -= 0.5 * np.log1p(g)
        return log_mean(log_bfs, axis=0)

    def one_variant_log_bf(self, possible_variants: int) -> NDArray:
        """Return the log Bayes factor, (targets,), of any one variant out of so many that could have been the one."""
        return self._any_variant_log_bf(self.with_targets, possible_variants)

    def two_variants_log_bf(self, one_variant_log_bf: NDArray, possible_variants: int) -> NDArray:
        """Return the same for any two variants. The second is weighed with the target's lead variant held fixed."""
        ld_with_lead = self.ld[:, self.leads]  # (variants, targets)
        new_variance = 1 - ld_with_lead**2
        covariances = self.with_targets - ld_with_lead * self.lead_correlations
        partial_correlations = covariances / np.sqrt(np.maximum(new_variance, _LEAST_NEW_VARIANCE) * self.unexplained)
        partial_correlations[new_variance <= _LEAST_NEW_VARIANCE] = 0
        second_log_bf = self._any_variant_log_bf(partial_correlations, possible_variants)
        return one_variant_log_bf + second_log_bf + np.log(2)  # Either of the two could have been found first.

    def _any_variant_log_bf(self, correlations: NDArray, possible_variants: int) -> NDArray:
        return log_sum(self.log_bf(correlations, _VARIANT_EFFECTS), axis=0) - np.log(possible_variants)


@dataclass(frozen=True, kw_only=True)
class Prediction:
    """How well the targets follow some of one gene's signals."""

    log_bf: NDArray  # (targets,)
    slope: NDArray  # (targets,) of the target on the gene
    se: NDArray  # (targets,) of that slope


@dataclass(frozen=True, kw_only=True)
class CandidatePredictions:
    """How well the targets follow one candidate, and each thing that one of its causal variants could look like."""

    whole: Prediction  # from all its signals
    single_causes: list[Prediction]  # If one variant could be behind all the signals, `whole` is among these.

    @cached_property
    def signal_log_bf(self) -> NDArray:
        """The log Bayes factor of any one of the single causes, (targets,)."""
        return log_mean(np.array([cause.log_bf for cause in self.single_causes]), axis=0)


class CisModel:
    """One gene as a sum of its signals, each spread over its variants as the fine-mapping has it.

    `with_gene`, (variants,), is the correlation of each of the locus's variants with the gene.
    """

    def __init__(self, products: CrossProducts, signals: Sequence[Signal], with_gene: NDArray) -> None:
        self._products = products
        self._with_gene = with_gene
        self._indices = [np.searchsorted(products.variants, signal.variants) for signal in signals]
        self._weights = [signal.weights / signal.weights.sum() for signal in signals]

        # A signal is taken as the posterior mean of its variants, and the gene is regressed on those means.
        means = np.zeros((len(signals), len(with_gene)))  # (signals, variants)
        for row, signal in enumerate(signals):
            means[row, self._indices[row]] = self._weights[row] * signal.signs
        with_variants = means @ products.ld
        covariances = with_variants @ means.T  # (signals, signals)
        sizes, *_ = np.linalg.lstsq(covariances, means @ with_gene, rcond=_RANK_TOLERANCE)
        self.effects = sizes[:, None] * means  # (signals, variants) on the gene
        self._fitted = sizes[:, None] * with_variants  # (signals, variants) the effects times the LD

        sds = np.sqrt(np.maximum(np.diag(covariances), NEGLIGIBLE))
        ld_df = products.ld_df or float(np.max(products.df))
        in_ld = linked(covariances / np.outer(sds, sds), ld_df)
        self._in_ld = in_ld | np.eye(len(signals), dtype=bool)  # (signals, signals)

    def predictions(self) -> CandidatePredictions:
        all_signals = tuple(range(len(self.effects)))
        whole = self.predict(all_signals)
        single_causes = [whole if signals == all_signals else self.predict(signals) for signals in self.single_causes()]
        return CandidatePredictions(whole=whole, single_causes=single_causes)

    def single_causes(self) -> list[tuple[int, ...]]:
        """Return what one causal variant could look like: one signal, or signals in LD, which may all tag it."""
        alone = [(signal,) for signal in range(len(self._in_ld))]
        with_partners = [tuple(np.flatnonzero(row).tolist()) for row in self._in_ld]
        return list(dict.fromkeys([*alone, *with_partners]))

    def predict(self, signals: tuple[int, ...]) -> Prediction:
        """Return how well the targets follow these signals, in the gene's own proportions.

        The Bayes factor is averaged over the variants of one signal at a time, with the others at their posterior
        mean, and the gains are multiplied. For one signal that is exact.
        """
        products = self._products
        effects = self.effects[list(signals)].sum(axis=0)
        fitted = self._fitted[list(signals)].sum(axis=0)
        variance = max(float(effects @ fitted), NEGLIGIBLE)
        covariances = effects @ products.with_targets
        prior_sds = _GENE_EFFECTS * variance**0.5

        log_bf = np.zeros(len(covariances))
        if len(signals) > 1:
            # Each signal's average includes the Bayes factor at the posterior mean, which must count only once.
            [at_the_mean] = products.log_bf(covariances[None] / variance**0.5, prior_sds)
            log_bf -= (len(signals) - 1) * at_the_mean
        for signal in signals:
            correlations = self._correlations_by_variant(signal, effects, fitted)
            weighted_log_bfs = products.log_bf(correlations, prior_sds) + np.log(self._weights[signal])[:, None]
            log_bf += log_sum(weighted_log_bfs, axis=0)
        return Prediction(
            log_bf=log_bf,
            slope=covariances / variance,
            se=np.sqrt(products.unexplained / (products.df * variance)),
        )

    def _correlations_by_variant(self, signal: int, effects: NDArray, fitted: NDArray) -> NDArray:
        """Return a prediction's correlations with the targets, if one signal is put wholly on each of its variants.

        `effects` and `fitted`, (variants,), are the prediction's. The result is (the signal's variants, targets).
        """
        with_targets = self._products.with_targets
        indices = self._indices[signal]
        other_effects = effects - self.effects[signal]
        other_fitted = fitted - self._fitted[signal]
        # Each variant's effect on the gene, after all the gene's other signals.
        sizes = (self._with_gene - self._fitted.sum(axis=0) + self._fitted[signal])[indices]

        variances = other_effects @ other_fitted + sizes * (2 * other_fitted[indices] + sizes)
        covariances = other_effects @ with_targets + sizes[:, None] * with_targets[indices]
        return covariances / np.sqrt(np.maximum(variances, NEGLIGIBLE))[:, None]
