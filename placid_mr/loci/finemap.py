"""Fine-mapping by the sum of single effects (SuSiE: Wang, Sarkar, Carbonetto and Stephens 2020), from cross-products.

The gene and every variant have length 1, so the cross-products are correlations.
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import log, log1p

import numpy as np
from numpy.typing import NDArray

from placid_mr.stats.projections import NEGLIGIBLE

COVERAGE = 0.95  # of a credible set; susieR's default
LEAST_PURITY = 0.5  # susieR's min_abs_corr. A looser set is evidence of no one place.
MOST_VARIANTS = 100  # of a signal, when it is weighed. Beyond these they are near copies, or improbable.
_TOLERANCE, _MOST_SWEEPS = 1e-3, 100  # susieR's tol and max_iter
_TIE = 1 - 1e-7  # Variants in perfect LD tie up to rounding, and enter a set together.


@dataclass(frozen=True)
class Signal:
    """One independent cis effect on a gene. Variants are places in the genotypes, the likeliest first."""

    variants: NDArray
    weights: NDArray  # the probability that each variant is the causal one
    signs: NDArray  # of its effect, for the counted allele
    credible: int  # how many of the first variants make the credible set; 0 if that is not pure

    @classmethod
    def at(cls, variant: int) -> "Signal":
        """A variant that the user named, which is taken as it is."""
        return cls(np.array([variant]), np.ones(1), np.ones(1), 0)

    def with_variant(self, variant: int, weight: float, sign: float) -> "Signal":
        variants, weights = np.append(self.variants, variant), np.append(self.weights, weight)
        return Signal(variants, weights, np.append(self.signs, sign), self.credible)

    def likeliest(self, among: NDArray | slice = slice(None)) -> "Signal":
        """The variants that it is weighed on, perhaps from among some."""
        kept = np.arange(len(self.variants))[among][:MOST_VARIANTS]
        return Signal(self.variants[kept], self.weights[kept], self.signs[kept], 0)


def single_effects(
    correlations: NDArray, times_ld: Callable[[NDArray], NDArray], start: NDArray, df: float
) -> tuple[NDArray, NDArray]:
    """Iterative Bayesian stepwise selection, with each prior variance and the noise estimated by EM.

    Parameters
    ----------
    correlations : (variants,) of each variant with the gene.
    times_ld : multiplies a vector of effects by the variants' correlation matrix.
    start : (effects, variants) the effects to start from, as a forward selection gives them.

    Returns
    -------
    Each variant's posterior weight, and its mean effect if it is causal, as (effects, variants). An effect that
    fits no better than none is left out, unless it is the best.
    """
    effects, priors = start.copy(), np.sum(start**2, axis=1)
    fitted = np.array([times_ld(effect) for effect in effects])
    weights, means = np.zeros(start.shape), np.zeros(start.shape)
    log_bfs, uncertainty = np.zeros(len(start)), 0.0
    for _ in range(_MOST_SWEEPS):
        unexplained = 1 - effects.sum(axis=0) @ (2 * correlations - fitted.sum(axis=0))
        noise, before = max(unexplained + uncertainty, NEGLIGIBLE) / df, weights.copy()
        for k in range(len(effects)):
            left = correlations - fitted.sum(axis=0) + fitted[k]
            shrinkage = priors[k] / (priors[k] + noise)
            exponents = left**2 * (0.5 * shrinkage / noise)
            odds = np.exp(exponents - exponents.max())
            log_bfs[k] = exponents.max() + log((total := odds.sum()) / len(odds)) - 0.5 * log1p(priors[k] / noise)
            weights[k], means[k] = odds / total, shrinkage * left
            effects[k] = weights[k] * means[k]
            priors[k], fitted[k] = effects[k] @ means[k] + shrinkage * noise, times_ld(effects[k])
        uncertainty = priors.sum() - np.sum(effects * fitted)
        if np.abs(weights - before).max() < _TOLERANCE:
            break
    real = log_bfs >= min(log_bfs.max(), 0)
    return weights[real], means[real]


def ranked(weights: NDArray, coverage: float) -> tuple[NDArray, NDArray]:
    """For each row: its places, likeliest first, and the fewest of them that hold a share of its weight.

    Any that tie with the last are counted too.
    """
    order = np.argsort(-weights.astype(np.float32), axis=1, kind="stable")
    ordered = np.take_along_axis(weights, order, axis=1)
    held = ordered.cumsum(axis=1)
    last = ordered[np.arange(len(ordered)), (held < coverage * held[:, -1:]).sum(axis=1)]
    return order, (ordered >= last[:, None] * _TIE).sum(axis=1)


def likeliest(weights: NDArray, coverage: float) -> NDArray:
    [order], [count] = ranked(weights[None], coverage)
    return order[:count]
