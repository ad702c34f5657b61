"""The genetic evidence at one locus, from cross-products alone.

Each explanation names a predictor of the target. With correlation r between the two, and a normal prior on the
slope whose variance is g times its sampling variance, the Bayes factor against no association is

    (1 + g)^(−1/2) · (1 − r² g / (1 + g))^(−df/2)

as for Zellner's g-prior. It is averaged over a few values of g.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from placid_mr.loci.finemap import Signal
from placid_mr.stats.linkage import linked
from placid_mr.stats.logs import log_mean, log_sum
from placid_mr.stats.projections import NEGLIGIBLE

# Prior standard deviations, in those of the target: for one of a gene, and for one of a variant's genotype.
_GENE_EFFECTS = np.array([0.15, 0.3, 0.6, 1.2])
_VARIANT_EFFECTS = np.array([0.05, 0.1, 0.2, 0.4])
_LEAST_NEW = 0.02  # A second variant must add this share of its variance to the first.


@dataclass(frozen=True)
class Prediction:
    """How well the targets follow some of one gene's signals. Arrays have one entry for each target."""

    log_bf: NDArray
    slope: NDArray  # of the target on the gene
    se: NDArray


@dataclass(frozen=True)
class CrossProducts:
    """Correlations among a locus's variants, and of those with its targets."""

    variants: NDArray  # places in the genotypes, ascending
    ld: NDArray
    on_targets: NDArray  # (variants, targets)
    df: float | NDArray  # one for all targets, or one for each
    ld_df: float | None = None  # of the sample that LD is read from, if that is another

    @cached_property
    def unexplained(self) -> NDArray:
        """The share of each target's variance that its best variant leaves."""
        return np.maximum(1 - np.max(self.on_targets**2, axis=0), NEGLIGIBLE)

    def log_bf(self, correlations: NDArray, prior_sds: NDArray) -> NDArray:
        """The formula above, with g = df · prior sd² / unexplained variance."""
        g = (self.df * prior_sds[:, None] ** 2 / self.unexplained)[:, None, :]
        each = np.minimum(correlations**2, 1 - NEGLIGIBLE) * (-g / (1 + g))
        each += 1  # In place, as this is most of a hotspot's work.
        np.log(each, out=each)
        each *= -0.5 * self.df
        each -= 0.5 * np.log1p(g)
        return log_mean(each, axis=0)

    def free_variants(self, among: int) -> tuple[NDArray, NDArray]:
        """Log Bayes factors of any one variant, and of any two, where `among` variants could have been the one."""
        one = log_sum(self.log_bf(self.on_targets, _VARIANT_EFFECTS), axis=0) - np.log(among)
        best = np.argmax(np.round(self.on_targets**2, 12), axis=0)
        ld, first = self.ld[:, best], self.on_targets[best, np.arange(len(best))]
        new = 1 - ld**2
        partial = (self.on_targets - ld * first) / np.sqrt(np.maximum(new, _LEAST_NEW) * self.unexplained)
        second = log_sum(self.log_bf(partial * (new > _LEAST_NEW), _VARIANT_EFFECTS), axis=0) - np.log(among)
        return one, one + second + np.log(2)  # Either could have been found first.


class CisModel:
    """One gene as a sum of its signals, each spread over its variants as the fine-mapping has it."""

    def __init__(self, locus: CrossProducts, signals: Sequence[Signal], on_gene: NDArray) -> None:
        """on_gene: the correlation of each of the locus's variants with the gene."""
        self.locus, self._on_gene = locus, on_gene
        self._places = [np.searchsorted(locus.variants, signal.variants) for signal in signals]
        self._weights = [signal.weights / signal.weights.sum() for signal in signals]
        mean = np.zeros((len(signals), len(on_gene)))
        for row, places, weights, signal in zip(mean, self._places, self._weights, signals, strict=True):
            row[places] = weights * signal.signs
        with_variants = mean @ locus.ld
        among = with_variants @ mean.T
        sizes = np.linalg.lstsq(among, mean @ on_gene, rcond=1e-6)[0][:, None]
        self.effects, self._fitted = sizes * mean, sizes * with_variants  # (signals, variants)
        lengths = np.sqrt(np.maximum(np.diag(among), NEGLIGIBLE))
        self._linked = linked(among / np.outer(lengths, lengths), locus.ld_df or float(np.max(locus.df))) | np.eye(
            len(signals), dtype=bool
        )

    def explanations(self, residual_bf: Callable[[Prediction], NDArray] | None) -> tuple[NDArray, ...]:
        """Log Bayes factors of the whole gene and of one signal alone; then the residual evidence for each."""
        whole, parts = tuple(range(len(self.effects))), self.single_causes()
        followed = {part: self.follow(part) for part in {whole, *parts}}
        none = np.ones((self.locus.on_targets.shape[1], 1))
        residual = {part: residual_bf(prediction) if residual_bf else none for part, prediction in followed.items()}
        signal_log_bf = log_mean(np.array([followed[part].log_bf for part in parts]), axis=0)
        with_signal = sum(np.exp(followed[part].log_bf - signal_log_bf)[:, None] * residual[part] for part in parts)
        return followed[whole].log_bf, signal_log_bf, residual[whole], np.divide(with_signal, len(parts))

    def single_causes(self) -> list[tuple[int, ...]]:
        """What one causal variant could look like: a signal, or signals in LD, which may tag the same one."""
        tags = [tuple(np.flatnonzero(row).tolist()) for row in self._linked]
        return list(dict.fromkeys([*((k,) for k in range(len(tags))), *tags]))

    def follow(self, signals: tuple[int, ...]) -> Prediction:
        """The targets follow these signals in the gene's own proportions.

        The Bayes factor is averaged over the variants of one signal at a time, with the others at their posterior
        mean, and the gains are multiplied. For one signal that is exact.
        """
        on_targets, df = self.locus.on_targets, self.locus.df
        effects, fitted = self.effects[list(signals)].sum(axis=0), self._fitted[list(signals)].sum(axis=0)
        variance = max(float(effects @ fitted), NEGLIGIBLE)
        covariance, prior_sds = effects @ on_targets, _GENE_EFFECTS * variance**0.5
        log_bf = np.zeros(len(covariance))
        if len(signals) > 1:
            log_bf -= (len(signals) - 1) * self.locus.log_bf(covariance[None] / variance**0.5, prior_sds)[0]
        for k in signals:
            places, rest, rest_fitted = self._places[k], effects - self.effects[k], fitted - self._fitted[k]
            size = (self._on_gene - self._fitted.sum(axis=0) + self._fitted[k])[places]
            variances = np.maximum(rest @ rest_fitted + size * (2 * rest_fitted[places] + size), NEGLIGIBLE)
            correlations = (rest @ on_targets + size[:, None] * on_targets[places]) / np.sqrt(variances)[:, None]
            each = self.locus.log_bf(correlations, prior_sds) + np.log(self._weights[k])[:, None]
            log_bf += log_sum(each, axis=0)
        return Prediction(log_bf, covariance / variance, np.sqrt(self.locus.unexplained / (df * variance)))
