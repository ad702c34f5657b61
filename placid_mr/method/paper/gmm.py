"""Algorithm 2 of the paper for one target: the generalised method of moments (GMM) on surrogate instruments.

Each ancestor of the target gives the moment conditions E[Z (y − Σ b_j x_j)] = 0. Here Z is the ancestor's surrogates
and y is the target. The sum is over the ancestor and its mediators, each with the phenotype x_j and the effect b_j.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import special

from placid_mr.method import surrogates
from placid_mr.method.results import SMALLEST_P, Estimate
from placid_mr.method.strength import f_test
from placid_mr.stats.phenotypes import Phenotypes
from placid_mr.stats.projections import NEGLIGIBLE
from placid_mr.stats.tails import Z_95

_SMALLEST_SE = 1e-15  # This keeps the z-score of an exact fit finite.


@dataclass(frozen=True)
class Moments:
    """One regulator's surrogates, each of which gives one moment condition."""

    bases: Sequence[NDArray]  # (functions, samples) for each instrument
    terms: list[surrogates.Term]
    rows: NDArray  # (terms, samples) adjusted for the covariates

    @classmethod
    def build(cls, phenotypes: Phenotypes, instruments: NDArray, *, gamma: int, degree: int) -> "Moments":
        """Make the surrogates of one regulator's instruments, (instruments, samples)."""
        bases = [surrogates.instrument_basis(values, degree) for values in instruments]
        terms = surrogates.surrogate_terms(bases, gamma)
        rows = phenotypes.adjusted(surrogates.evaluate(bases, terms))
        return cls(bases=bases, terms=terms, rows=rows)

    def influence(self, residual: NDArray) -> NDArray:
        """Return the moments' influence functions, (terms, samples), at a residual, (samples,).

        They are each sample's part in the moments, less what it adds through the estimated means of the factors.
        """
        influence = self.rows * residual
        for row, term in zip(influence, self.terms, strict=True):
            without_each_factor = [term[:index] + term[index + 1 :] for index in range(len(term))]
            other_factors = surrogates.evaluate(self.bases, without_each_factor)
            single_factors = surrogates.evaluate(self.bases, [(factor,) for factor in term])
            derivatives = other_factors @ residual / len(residual)
            row -= derivatives @ single_factors
        return influence


def _wald_estimate(effect: float, se: float, f_statistic: float) -> Estimate:
    p_value = 2 * float(special.ndtr(-abs(effect) / se))
    return Estimate(
        effect=effect,
        se=se,
        ci_low=effect - Z_95 * se,
        ci_high=effect + Z_95 * se,
        p_value=max(p_value, SMALLEST_P),
        f_statistic=f_statistic,
    )


def estimate_target(
    phenotypes: Phenotypes,
    target: int,
    *,
    moments: Mapping[int, Moments],
    mediators: Mapping[int, list[int]],
    two_step: bool,
) -> dict[int, Estimate]:
    """Return the effects of all the target's ancestors, which are the keys of `mediators`, among genes of variance 1.

    All the moments weigh the same, unless `two_step` asks to weight them by the inverse of their covariance.
    """
    samples = phenotypes.n
    sources = list(mediators)
    exposures = phenotypes.rows[sources] * samples**0.5  # (sources, samples)
    outcome = phenotypes.rows[target] * samples**0.5

    # A source's moments hold only its own effect and those of its mediators.
    enters = np.zeros((len(sources), len(sources)), bool)
    jacobian_blocks = []
    for row, source in enumerate(sources):
        enters[row] = [gene == source or gene in mediators[source] for gene in sources]
        jacobian_blocks.append(np.where(enters[row], moments[source].rows @ exposures.T, 0.0))
    jacobian = np.vstack(jacobian_blocks) / samples  # (moments, sources)
    outcome_moments = np.concatenate([moments[source].rows @ outcome for source in sources]) / samples
    if np.linalg.matrix_rank(jacobian, NEGLIGIBLE) < len(sources):
        return dict.fromkeys(sources, Estimate())

    def influence_at(effects: NDArray) -> NDArray:
        """Return the influence functions of all the moments, (moments, samples)."""
        residuals = outcome - np.where(enters, effects, 0.0) @ exposures
        return np.vstack([moments[source].influence(row) for source, row in zip(sources, residuals, strict=True)])

    moments_to_effects = np.linalg.pinv(jacobian)  # (sources, moments)
    if two_step:
        first_influence = influence_at(moments_to_effects @ outcome_moments)
        moment_covariance = first_influence @ first_influence.T / samples
        weighted_jacobian = jacobian.T @ np.linalg.pinv(moment_covariance, hermitian=True)
        moments_to_effects = np.linalg.pinv(weighted_jacobian @ jacobian) @ weighted_jacobian
    effects = moments_to_effects @ outcome_moments
    errors = np.linalg.norm(moments_to_effects @ influence_at(effects), axis=1) / samples
    errors = np.maximum(errors, _SMALLEST_SE)

    estimates = {}
    for source, effect, se in zip(sources, effects.tolist(), errors.tolist(), strict=True):
        first_stage = f_test(phenotypes, moments[source].rows / samples**0.5, source)
        estimates[source] = _wald_estimate(effect, se, first_stage.f_statistic)
    return estimates
