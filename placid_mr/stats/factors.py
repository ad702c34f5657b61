"""Hidden factors, used only as controls that lessen a target's residual variance.

A factor may stand as a control only if the regulator's instruments do not move it. So each regulator
sees the factors rebuilt without the genes that it may affect, which also leaves a hub its signal.

Nor may a factor lie downstream of the target, for holding it fixed would then hold part of the target fixed, and shrink
every effect on it. So no factor is held fixed for a target that may drive it.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from placid_mr.core.rows import MOST_IN_DOUBLE, Rows, product_blocks
from placid_mr.stats.linkage import BEYOND_CHANCE_Z
from placid_mr.stats.phenotypes import orthonormal, unit_length, without

_MIN_GENES = 10  # With fewer, a factor is little more than one gene.
_MAX_FACTORS, _SAMPLES_PER_FACTOR = 20, 15  # Each costs a degree of freedom, and later ones explain little.
_ABOVE_NOISE = 1.05  # The largest eigenvalue of noise strays a few percent past the edge.
_MIN_WEIGHT_LEFT = 0.1  # A factor that has lost more of its genes than this is no longer measured.
# Over the next gene's loading. In simulation a factor's mere followers led by under 2, and its maker by 2 to 6.
_CLEAR_LEAD = 2
_LEAST_NOISE = 0.01  # of a gene's variance, so that no gene's weight is infinite
_DENSE_SIDE = 2000  # Up to here a full decomposition is the quicker.
_SPARE_VECTORS, _LEAST_PASSES, _MOST_PASSES, _SETTLED = 12, 8, 25, 1e-6  # of the Lanczos iteration


def marchenko_pastur_edge(variables: int, samples: int) -> float:
    """(1 + √(p / n))², the largest eigenvalue that a correlation matrix of pure noise tends to."""
    return float((1 + (variables / samples) ** 0.5) ** 2)


def _by_lanczos(rows: Rows, count: int, least: float) -> tuple[NDArray, NDArray]:
    """Block Lanczos, which reads the rows once for each block of vectors."""
    block = np.random.default_rng(0).normal(size=(count + _SPARE_VECTORS, len(rows)))
    block, basis = rows.combined(block), np.empty((0, rows.shape[1]))
    projected, before = np.empty((0, 0)), np.zeros(count)
    for passes in range(1, _MOST_PASSES + 1):
        # Twice, since what is new in a block can be a small difference.
        for _ in range(2):
            block = orthonormal(without(unit_length(block, floor=0), basis))
        if not len(block):
            break
        basis, vectors, block = np.vstack([basis, block]), block.astype(np.float32), np.zeros(block.shape)
        for part in product_blocks(len(rows)):
            block += (vectors @ (read := rows.single(part)).T) @ read
        projected = np.vstack([np.pad(projected, ((0, 0), (0, len(block)))), block @ basis.T])
        values, weights = np.linalg.eigh(projected)
        values, weights = values[::-1][:count], weights.T[::-1][:count]
        moving = (np.abs(values - before[: len(values)]) > _SETTLED * values) & (values > least)
        if passes >= _LEAST_PASSES and not moving.any():
            break
        before = np.resize(values, count)
    return (values, weights @ basis) if len(basis) else (np.empty(0), basis)


def leading_components(rows: Rows, count: int, least: float = 0) -> tuple[NDArray, NDArray]:
    """The largest squared singular values, and their right singular vectors in rows. Any below `least` are rough."""
    (p, n), side = rows.shape, min(rows.shape)
    small = n <= _DENSE_SIDE or p * n <= MOST_IN_DOUBLE
    if not small and count < side // 8:
        return _by_lanczos(rows, count, least)
    if wide := p <= n:
        gram = (whole := rows[:]) @ whole.T
    else:
        gram = sum((block := rows[part]).T @ block for part in product_blocks(p))
    values, vectors = linalg.eigh(gram, subset_by_index=(side - count, side - 1))
    return values[::-1], unit_length(rows.combined(vectors.T[::-1])) if wide else vectors.T[::-1]


def _leading_genes(correlations: NDArray) -> NDArray:
    """The genes that follow some direction among the factors clearly better than any other gene does.

    correlations: (factors, genes). A gene that makes a factor follows it better than its own targets can. Each loading
    counts over the gene's own noise, and pivoted QR finds each direction's best gene, however the factors are rotated.
    """
    noise = np.sqrt(np.maximum(1 - np.sum(correlations**2, axis=0), _LEAST_NOISE))
    loadings = np.linalg.qr((correlations / noise).T)[0].T
    triangle, order = linalg.qr(loadings, mode="r", pivoting=True)
    runners_up = np.abs(np.triu(triangle, 1)).max(axis=1)
    return order[: len(loadings)][np.abs(np.diag(triangle)) > _CLEAR_LEAD * runners_up]


@dataclass(frozen=True)
class HiddenFactors:
    residuals: Rows  # (p, n) genes after their own instruments and their parents; zero for traits
    weights: NDArray  # (r, p) rows of length 1
    scores: NDArray  # (r, n) weights @ residuals, which are orthogonal
    driven: NDArray  # (r, p) true where the gene or trait may be upstream of the factor

    @classmethod
    def none(cls, residuals: Rows) -> "HiddenFactors":
        p, n = residuals.shape
        return cls(residuals, np.empty((0, p)), np.empty((0, n)), np.empty((0, p), bool))

    @classmethod
    def find(cls, residuals: Rows, df: int, traits: Sequence[int] = ()) -> "HiddenFactors":
        """Principal components that stand above the Marchenko–Pastur edge of pure noise.

        The rows of traits are set to zero in place. A trait may be downstream of any gene, and upstream of any factor.
        """
        for trait in traits:
            residuals[trait] = np.zeros(residuals.shape[1])
        genes = len(residuals) - len(traits)
        count = min(_MAX_FACTORS, df // _SAMPLES_PER_FACTOR, genes // 4) if genes >= _MIN_GENES else 0
        if not count:
            return cls.none(residuals)
        edge = _ABOVE_NOISE * marchenko_pastur_edge(genes, df)
        values, vectors = leading_components(residuals, count, edge)
        if not (values > edge).any():
            return cls.none(residuals)
        correlations = residuals.dot(vectors[values > edge]).T
        weights, driven = unit_length(correlations), np.zeros(correlations.shape, bool)
        leaders = _leading_genes(correlations)
        driven[:, leaders] = np.abs(correlations[:, leaders]) * df**0.5 > BEYOND_CHANCE_Z
        driven[:, list(traits)] = True
        return cls(residuals, weights, residuals.combined(weights), driven)

    @property
    def basis(self) -> NDArray:
        """The scores at unit length. Any rotation would spread a factor that is moved or driven over all."""
        return unit_length(self.scores)

    def cleared(self, genes: slice | list[int]) -> NDArray:
        """Some genes' residuals without the factors that they do not drive, at unit length."""
        rows, basis = self.residuals[genes], self.basis
        return unit_length(rows - (rows @ basis.T * ~self.driven[:, genes].T) @ basis)

    def not_driven_by(self, targets: Sequence[int]) -> NDArray:
        """A mask of the factors."""
        return self.driven[:, list(targets)].sum(axis=1) == 0

    def rebuilt_without(self, genes: Collection[int]) -> NDArray:
        """(r, n) scores of length 1 from the other genes; zero for a factor that those no longer measure."""
        rows = np.array(sorted(genes) if len(self.weights) else [], int)
        weights = self.weights[:, rows]
        measured = 1 - (weights**2).sum(axis=1) > _MIN_WEIGHT_LEFT
        return unit_length(self.scores - self.residuals.combined(weights, rows)) * measured[:, None]
