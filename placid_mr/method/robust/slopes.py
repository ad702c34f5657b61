"""Summary statistics as rows that the tests of a pair can work on.

Let a gene's slopes on k variants, over the target's standard errors, be a; and let R be the variants' LD. In the
coordinates R^(−1/2) a the sampling noise is white, and variant j is row j of R^(1/2). Two-stage least squares on
those rows is the LD-aware inverse-variance weighted estimate (Burgess, Dudbridge and Thompson 2016), and with
mediators its multivariable form.
"""

from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

from placid_mr.data.summaries.linkage import LD_NOISE
from placid_mr.data.summaries.slopes import Overlap, Slopes
from placid_mr.method.robust.anderson_rubin import Covariance, Sampling

_LEAST_EIGENVALUE = 0.01  # of an LD matrix. Clumped instruments come nowhere near it.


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
