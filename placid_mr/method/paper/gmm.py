"""Algorithm 2 of the paper for one target gene: GMM on surrogate instruments."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import special

from placid_mr.method import surrogates
from placid_mr.method.results import Estimate
from placid_mr.method.strength import f_test
from placid_mr.stats.phenotypes import Phenotypes
from placid_mr.stats.projections import NEGLIGIBLE
from placid_mr.stats.tails import Z_95


@dataclass(frozen=True)
class Moments:
    """One regulator's surrogates."""

    bases: Sequence[NDArray]
    terms: list[surrogates.Term]
    rows: NDArray

    @classmethod
    def build(cls, phenotypes: Phenotypes, instruments: NDArray, gamma: int, degree: int) -> "Moments":
        bases = [surrogates.instrument_basis(row, degree) for row in instruments]
        terms = surrogates.surrogate_terms(bases, gamma)
        return cls(bases, terms, phenotypes.adjusted(surrogates.evaluate(bases, terms)))

    def influence(self, residual: NDArray) -> NDArray:
        """Each sample's part in the moments, less what it adds through the estimated means."""
        influence = self.rows * residual
        for row, term in zip(influence, self.terms, strict=True):
            others = surrogates.evaluate(self.bases, [term[:i] + term[i + 1 :] for i in range(len(term))])
            factors = surrogates.evaluate(self.bases, [(factor,) for factor in term])
            row -= (others @ residual / len(residual)) @ factors
        return influence


def estimate_target(
    phenotypes: Phenotypes,
    target: int,
    moments: Mapping[int, Moments],
    mediators: Mapping[int, list[int]],
    two_step: bool,
) -> dict[int, Estimate]:
    """Effects of all the target's ancestors, which are the keys of `mediators`, on genes of variance 1."""
    sources = list(mediators)
    genes, outcome = phenotypes.rows[sources] * phenotypes.n**0.5, phenotypes.rows[target] * phenotypes.n**0.5
    # A regulator's moments hold only its own effect and those of its mediators.
    enters = np.array([[gene == source or gene in mediators[source] for gene in sources] for source in sources])
    jacobian = np.vstack([moments[s].rows @ genes.T * mask for s, mask in zip(sources, enters, strict=True)])
    jacobian /= phenotypes.n
    means = np.concatenate([moments[source].rows @ outcome for source in sources]) / phenotypes.n
    if np.linalg.matrix_rank(jacobian, NEGLIGIBLE) < len(sources):
        return dict.fromkeys(sources, Estimate())

    def influence(effects: NDArray) -> NDArray:
        residuals = outcome - (enters * effects) @ genes
        return np.vstack([moments[s].influence(row) for s, row in zip(sources, residuals, strict=True)])

    solver = np.linalg.pinv(jacobian)
    if two_step:
        first = influence(solver @ means)
        weighted = jacobian.T @ np.linalg.pinv(first @ first.T / phenotypes.n, hermitian=True)
        solver = np.linalg.pinv(weighted @ jacobian) @ weighted
    effects = solver @ means
    errors = np.maximum(np.linalg.norm(solver @ influence(effects), axis=1) / phenotypes.n, 1e-15)
    return {
        source: Estimate(
            effect,
            se,
            effect - Z_95 * se,
            effect + Z_95 * se,
            max(2 * float(special.ndtr(-abs(effect) / se)), 1e-300),
            f_test(phenotypes, moments[source].rows / phenotypes.n**0.5, source)[0],
        )
        for source, effect, se in zip(sources, effects.tolist(), errors.tolist(), strict=True)
    }
