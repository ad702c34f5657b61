"""Hidden factors, used only as controls that lessen a target's residual variance.

A factor may stand as a control only if the regulator's instruments do not move it. So each regulator
sees the factors rebuilt without the genes that it may affect, which also leaves a hub its signal.

Nor may a factor lie downstream of the target, for holding it fixed would then hold part of the target fixed, and shrink
every effect on it. So no factor is held fixed for a target that may drive it.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from placid_mr.core.rows import MOST_IN_DOUBLE, Rows, product_blocks
from placid_mr.stats.linkage import BEYOND_CHANCE_Z
from placid_mr.stats.phenotypes import LayerRows
from placid_mr.stats.projections import orthonormal, unit_length, without

_MIN_GENES = 10  # With fewer, a factor is little more than one gene.
_MAX_FACTORS = 20  # Later factors explain little.
_SAMPLES_PER_FACTOR = 15  # Each factor costs a degree of freedom.
_GENES_PER_FACTOR = 4  # At most one factor is looked for among this many genes.
_ABOVE_NOISE = 1.05  # The largest eigenvalue of noise strays a few percent past the Marchenko–Pastur edge.
_MIN_WEIGHT_LEFT = 0.1  # A factor whose remaining genes hold no more of its squared weights is no longer measured.
# A gene may drive a factor if its loading is over this many times the next gene's. In simulation, genes that merely
# follow a factor led by under 2, and the gene that makes it by 2 to 6.
_CLEAR_LEAD = 2
_MIN_NOISE_SHARE = 0.01  # At least this share of a gene's variance counts as noise, so that no weight is infinite.
_SHARED_BELOW = 0.5  # A blend of layers' factors with less of the weakest one's variance is taken to be noise.

_DENSE_SIDE = 2000  # Up to this many samples, a full decomposition is quicker than the Lanczos iteration.
_SIDE_PER_COMPONENT = 8  # Lanczos is used only for fewer components than the matrix's shorter side over this.
_SPARE_VECTORS = 12  # A Lanczos block has this many vectors beyond the components that are wanted.
_MIN_PASSES = 8  # Lanczos does not stop for settled eigenvalues before this many passes over the rows.
_MAX_PASSES = 25  # It stops after this many in any case.
_SETTLED = 1e-6  # An eigenvalue has settled once a pass changes it by no more than this share.


def marchenko_pastur_edge(variables: int, samples: int) -> float:
    """Return the Marchenko–Pastur edge, (1 + √(p / n))², for p variables and n samples.

    It is what the largest eigenvalue of a correlation matrix of pure noise tends to.
    """
    return float((1 + (variables / samples) ** 0.5) ** 2)


def _times_sample_gram(vectors: NDArray, rows: Rows) -> NDArray:
    """Return vectors @ rowsᵀ @ rows, (vectors, samples), from one pass over the rows in single precision."""
    single_vectors = vectors.astype(np.float32)
    product = np.zeros(vectors.shape)
    for block in product_blocks(len(rows)):
        values = rows.single(block)
        product += (single_vectors @ values.T) @ values
    return product


def _components_by_lanczos(rows: Rows, count: int, least: float) -> tuple[NDArray, NDArray]:
    """Do as `leading_components` does, by block Lanczos, which reads the rows once for each block of vectors."""
    rng = np.random.default_rng(0)
    vectors = rows.combined(rng.normal(size=(count + _SPARE_VECTORS, len(rows))))
    basis = np.empty((0, rows.shape[1]))  # (vectors so far, samples) orthonormal
    projected = np.empty(
        (0, 0)
    )  # rowsᵀ · rows in that basis. Only the lower triangle is filled, as eigh reads no more.
    previous_values = np.zeros(count)
    for passes in range(1, _MAX_PASSES + 1):
        # This is done twice, since what is new in the vectors can be a small difference.
        for _ in range(2):
            vectors = orthonormal(without(unit_length(vectors, floor=0), basis))
        if len(vectors) == 0:
            break
        basis = np.vstack([basis, vectors])
        vectors = _times_sample_gram(vectors, rows)
        widened = np.pad(projected, ((0, 0), (0, len(vectors))))
        projected = np.vstack([widened, vectors @ basis.T])

        ascending_values, eigenvectors = np.linalg.eigh(projected)
        values = ascending_values[::-1][:count]
        coordinates = eigenvectors.T[::-1][:count]
        changes = np.abs(values - previous_values[: len(values)])
        unsettled = (changes > _SETTLED * values) & (values > least)
        if passes >= _MIN_PASSES and not unsettled.any():
            break
        previous_values = np.resize(values, count)
    if len(basis) == 0:
        return np.empty(0), basis
    return values, coordinates @ basis


def _largest_eigenpairs(gram: NDArray, count: int) -> tuple[NDArray, NDArray]:
    """Return the largest eigenvalues in descending order, and their eigenvectors in rows."""
    side = len(gram)
    values, vectors = linalg.eigh(gram, subset_by_index=(side - count, side - 1))
    return values[::-1], vectors.T[::-1]


def _sample_gram(rows: Rows) -> NDArray:
    """Return rowsᵀ @ rows, (samples, samples)."""
    samples = rows.shape[1]
    gram = np.zeros((samples, samples))
    for block in product_blocks(len(rows)):
        values = rows[block]
        gram += values.T @ values
    return gram


def leading_components(rows: Rows, count: int, least: float = 0) -> tuple[NDArray, NDArray]:
    """Return the largest squared singular values, (count,), and their right singular vectors, (count, samples).

    Any component whose value is below `least` may be rough.
    """
    variables, samples = rows.shape
    is_small = samples <= _DENSE_SIDE or variables * samples <= MOST_IN_DOUBLE
    wants_few = count < min(variables, samples) // _SIDE_PER_COMPONENT
    if wants_few and not is_small:
        return _components_by_lanczos(rows, count, least)
    if variables > samples:
        return _largest_eigenpairs(_sample_gram(rows), count)
    matrix = rows[:]
    values, left_vectors = _largest_eigenpairs(matrix @ matrix.T, count)
    return values, unit_length(rows.combined(left_vectors))


def _max_factors(genes: int, df: int) -> int:
    if genes < _MIN_GENES:
        return 0
    return min(_MAX_FACTORS, df // _SAMPLES_PER_FACTOR, genes // _GENES_PER_FACTOR)


def _leading_genes(correlations: NDArray) -> NDArray:
    """Return the genes that follow some direction among the factors clearly better than any other gene does.

    `correlations` is (factors, genes). A gene that makes a factor follows it better than its own targets can. Each
    loading is divided by the gene's own noise, and pivoted QR finds each direction's best gene, however the factors
    are rotated.
    """
    explained = np.sum(correlations**2, axis=0)
    noise_sd = np.sqrt(np.maximum(1 - explained, _MIN_NOISE_SHARE))
    loadings, _ = np.linalg.qr((correlations / noise_sd).T)  # (genes, factors)
    triangle, pivots = linalg.qr(loadings.T, mode="r", pivoting=True)
    best_genes = pivots[: loadings.shape[1]]
    best_loadings = np.abs(np.diag(triangle))
    next_best_loadings = np.abs(np.triu(triangle, k=1)).max(axis=1)
    return best_genes[best_loadings > _CLEAR_LEAD * next_best_loadings]


def _possible_drivers(correlations: NDArray, df: int, traits: Sequence[int]) -> NDArray:
    """Return whether each node may be upstream of each factor. Both that and `correlations` are (factors, nodes)."""
    driven = np.zeros(correlations.shape, bool)
    leaders = _leading_genes(correlations)
    z = np.abs(correlations[:, leaders]) * df**0.5
    driven[:, leaders] = z > BEYOND_CHANCE_Z
    driven[:, list(traits)] = True
    return driven


@dataclass(frozen=True)
class HiddenFactors:
    """The principal components of the genes' residuals that stand above noise."""

    residuals: Rows  # (nodes, samples) the genes after their own instruments and their parents; zero for traits
    weights: NDArray  # (factors, nodes) rows of length 1
    scores: NDArray  # (factors, samples) weights @ residuals, whose rows are orthogonal
    driven: NDArray  # (factors, nodes) true where the node may be upstream of the factor

    @classmethod
    def none(cls, residuals: Rows) -> "HiddenFactors":
        """Return an empty set of factors."""
        nodes, samples = residuals.shape
        return cls(
            residuals=residuals,
            weights=np.empty((0, nodes)),
            scores=np.empty((0, samples)),
            driven=np.empty((0, nodes), bool),
        )

    @classmethod
    def find(
        cls, residuals: Rows, df: int, traits: Sequence[int] = (), layers: Sequence[LayerRows] = ()
    ) -> "HiddenFactors":
        """Return the principal components that stand above the Marchenko–Pastur edge of pure noise.

        The rows of traits are set to zero in place. A trait may be downstream of any gene, and upstream of any factor.
        """
        for trait in traits:
            residuals[trait] = np.zeros(residuals.shape[1])
        if len(layers) > 1:
            return cls._of_layers(residuals, df, traits, layers)
        genes = len(residuals) - len(traits)
        count = _max_factors(genes, df)
        if count == 0:
            return cls.none(residuals)

        noise_edge = _ABOVE_NOISE * marchenko_pastur_edge(genes, df)
        values, components = leading_components(residuals, count, least=noise_edge)
        above_noise = values > noise_edge
        if not above_noise.any():
            return cls.none(residuals)

        correlations = residuals.dot(components[above_noise]).T  # (factors, nodes)
        weights = unit_length(correlations)
        return cls(
            residuals=residuals,
            weights=weights,
            scores=residuals.combined(weights),
            driven=_possible_drivers(correlations, df, traits),
        )

    @classmethod
    def _of_layers(
        cls, residuals: Rows, df: int, traits: Sequence[int], layers: Sequence[LayerRows]
    ) -> "HiddenFactors":
        """Find each layer's factors among its own genes and people. One that several layers share counts once."""
        weights = [np.empty((0, len(residuals)))]
        drivers = []
        for layer in layers:
            own = cls.find(residuals.part(layer.start, layer.stop), round(df * layer.share))
            weights.append(np.pad(own.weights, [(0, 0), (layer.start, len(residuals) - layer.stop)]))
            drivers += (layer.start + np.flatnonzero(own.driven.any(axis=0))).tolist()
        separate = np.vstack(weights)
        if not len(separate):
            return cls.none(residuals)

        # The difference of two measures of one factor is noise, and so is smaller than any factor that was found.
        separate_scores = residuals.combined(separate)
        rotation, sizes, _ = np.linalg.svd(separate_scores, full_matrices=False)
        is_kept = sizes**2 > _SHARED_BELOW * np.sum(separate_scores**2, axis=1).min()
        combinations = rotation.T[is_kept]
        scores = combinations @ separate_scores

        driven = np.zeros((len(scores), len(residuals)), bool)
        z = unit_length(scores) @ residuals[np.array(drivers, int)].T * df**0.5
        driven[:, drivers] = np.abs(z) > BEYOND_CHANCE_Z
        driven[:, list(traits)] = True
        return cls(residuals=residuals, weights=combinations @ separate, scores=scores, driven=driven)

    @cached_property
    def basis(self) -> NDArray:
        """The scores at unit length, (factors, samples).

        They are not rotated, because a rotation would spread a factor that is moved or driven over all the others.
        """
        return unit_length(self.scores)

    def cleared(self, genes: slice | list[int]) -> NDArray:
        """Return some genes' residuals without the factors that they do not drive, at unit length, (genes, samples)."""
        rows = self.residuals[genes]
        basis = self.basis
        loadings = rows @ basis.T  # (genes, factors)
        loadings[self.driven[:, genes].T] = 0
        return unit_length(rows - loadings @ basis)

    def not_driven_by(self, targets: Sequence[int]) -> NDArray:
        """Return a mask of the factors that none of the targets may drive."""
        return ~np.any(self.driven[:, list(targets)], axis=1)

    def rebuilt_without(self, genes: Collection[int]) -> NDArray:
        """Return the scores that all the other genes give, at unit length, (factors, samples).

        A factor that the other genes no longer measure becomes zero.
        """
        has_factors = len(self.weights) > 0
        left_out = np.array(sorted(genes) if has_factors else [], int)  # With no factors, no row need be read.
        lost_weights = self.weights[:, left_out]
        scores = unit_length(self.scores - self.residuals.combined(lost_weights, left_out))
        weight_left = 1 - (lost_weights**2).sum(axis=1)
        is_measured = weight_left > _MIN_WEIGHT_LEFT
        scores[~is_measured] = 0
        return scores
