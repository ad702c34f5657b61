"""Hidden factors, used only to quieten a target.

A factor may stand as a control only if the regulator's instruments do not move it. So each regulator
sees the factors rebuilt without the genes that it may affect, which also leaves a hub its signal.
"""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import linalg
from scipy.sparse.linalg import svds

from placid_mr.stats.panel import unit_length

_MIN_GENES = 10
_MAX_FACTORS = 20
_SAMPLES_PER_FACTOR = 15
_MIN_WEIGHT_LEFT = 0.1
_DENSE_SIDE = 2000


def leading_components(rows: NDArray, count: int) -> tuple[NDArray, NDArray]:
    """The largest squared singular values, and their right singular vectors in rows."""
    side = min(rows.shape)
    if side > _DENSE_SIDE and count < side // 4:
        _, values, vectors = svds(rows, count, v0=np.cos(np.arange(side)), return_singular_vectors="vh")
        order = np.argsort(-values)
        return values[order] ** 2, vectors[order]
    wide = len(rows) == side
    values, vectors = linalg.eigh(rows @ rows.T if wide else rows.T @ rows, subset_by_index=(side - count, side - 1))
    vectors = vectors.T[::-1]
    return values[::-1], unit_length(vectors @ rows) if wide else vectors


@dataclass(frozen=True)
class HiddenFactors:
    residuals: NDArray  # (p, n) genes after their own instruments and their parents
    weights: NDArray  # (r, p) rows of length 1
    scores: NDArray  # (r, n) weights @ residuals

    @classmethod
    def find(cls, residuals: NDArray, df: int) -> "HiddenFactors":
        """Principal components that stand above the Marchenko–Pastur edge of pure noise."""
        p, n = residuals.shape
        count = min(_MAX_FACTORS, df // _SAMPLES_PER_FACTOR, p // 4) if p >= _MIN_GENES else 0
        if not count:
            return cls(residuals, np.empty((0, p)), np.empty((0, n)))
        values, vectors = leading_components(residuals, count)
        weights = unit_length(vectors[values > 1.05 * (1 + (p / df) ** 0.5) ** 2] @ residuals.T)
        return cls(residuals, weights, weights @ residuals)

    def rebuilt_without(self, genes: Collection[int]) -> NDArray:
        """Scores of length 1 from the other genes, for the factors that those still measure."""
        rows = sorted(genes) if len(self.weights) else []
        weights = self.weights[:, rows]
        measured = 1 - (weights**2).sum(axis=1) > _MIN_WEIGHT_LEFT
        return unit_length(self.scores - weights @ self.residuals[rows])[measured]
