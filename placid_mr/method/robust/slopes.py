"""Summary statistics as rows that the tests of a pair can work on.

Let a gene's slopes on k variants, over the target's standard errors, be a; and let R be the variants' LD. In the
coordinates R^(−1/2) a the sampling noise is white, and variant j is row j of R^(1/2). Two-stage least squares on
those rows is the LD-aware inverse-variance weighted estimate (Burgess, Dudbridge and Thompson 2016), and with
mediators its multivariable form.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

from placid_mr.method.robust.anderson_rubin import Covariance, Sampling

_LEAST_EIGENVALUE = 0.01  # of an LD matrix. Clumped instruments come nowhere near it.
# A reference of m people gets a correlation r wrong by a variance of (1 − r²)/m, or up to twice that for genotypes.
# Holding fixed what explains z² of χ² so adds this many times z²/m to the variance of any other z-score.
LD_NOISE = 1.0


@dataclass(frozen=True)
class Slopes:
    """Of phenotypes, in rows, on variants. NaN where there is no row."""

    beta: NDArray
    se: NDArray
    n: NDArray

    @property
    def z(self) -> NDArray:
        return self.beta / self.se

    @property
    def correlations(self) -> NDArray:
        return self.z / np.sqrt(self.z**2 + self.n - 2)

    def __getitem__(self, index: object) -> "Slopes":
        return Slopes(*(values[index] for values in vars(self).values()))


@dataclass(frozen=True)
class Overlap:
    """How the errors of some phenotypes' slopes correlate, as they do where the studies share people."""

    correlations: NDArray
    margins: NDArray  # how far off each could be; 1 where nothing is known

    @classmethod
    def none(cls, phenotypes: int) -> "Overlap":
        return cls(np.eye(phenotypes), np.zeros((phenotypes, phenotypes)))


class Whitened:
    """The target comes first, then the regulator, then the mediators."""

    def __init__(self, slopes: Slopes, ld: NDArray, overlap: Overlap, reference_size: float) -> None:
        values, vectors = np.linalg.eigh(ld)
        roots = np.sqrt(np.maximum(values, _LEAST_EIGENVALUE))
        self.variants, self._inverse_root = vectors * roots @ vectors.T, vectors / roots @ vectors.T
        errors = slopes.se / slopes.se[0]
        self.units = np.median(errors, axis=1)  # Each phenotype is counted in its own standard errors.
        self._errors = errors / self.units[:, None]
        self.genes = slopes.beta / slopes.se[0] / self.units[:, None] @ self._inverse_root
        self._overlap, self._ld_noise = overlap, LD_NOISE / reference_size
        self._blocks = connected_components(ld != 0)[1] if np.count_nonzero(ld) > len(ld) else np.arange(len(ld))

    def sampling(self, left: NDArray) -> Sampling:
        """left: the genes without the controls."""
        return partial(self._covariances, self.genes - left)

    def _covariances(self, held_fixed: NDArray, solver: NDArray, on_mediators: NDArray) -> list[Covariance]:
        """From Cov(a_gj, a_hk) = ρ_gh s_gj s_hk R_jk, for phenotypes g and h with overlap ρ, and standard errors s."""
        contrasts = np.hstack([np.eye(2), -on_mediators])
        loadings = (solver @ self._inverse_root * self._errors) @ self.variants
        products, held_fixed = loadings @ loadings.T, contrasts @ held_fixed
        covariance = contrasts @ (self._overlap.correlations * products) @ contrasts.T
        exposed = np.bincount(self._blocks, solver**2)[self._blocks]
        covariance += self._ld_noise * (held_fixed * exposed) @ held_fixed.T
        doubt = np.abs(contrasts) @ (self._overlap.margins * np.abs(products)) @ np.abs(contrasts).T
        (target, both), (_, regulator) = covariance.tolist()
        widest = [
            (target + doubt[0, 0], both + side * np.copysign(doubt[0, 1], both), regulator + doubt[1, 1])
            for side in (1, -1)
        ]
        return [(target, both, regulator), *widest]
