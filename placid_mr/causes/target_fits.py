"""Regressions of many targets at once, each with its own eQTLs and its other loci held fixed."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from placid_mr.stats.projections import NEGLIGIBLE, each_without, unit_length

_LEAST_NEW_VARIANCE = 0.05  # A variant that keeps less apart from a target's other loci says nothing of this one.


class Slopes(NamedTuple):
    """Each is (targets,), and is NaN where the variant does not vary."""

    effects: NDArray
    standard_errors: NDArray  # the larger of the classical one and White's, or White's alone under sampling weights


def padded(rows: NDArray, counts: Sequence[int]) -> NDArray:
    """Return some rows, (rows, samples), shared out in order among the targets, as (targets, most rows, samples)."""
    is_filled = np.arange(max(counts)) < np.array(counts)[:, None]
    of_targets = np.zeros((*is_filled.shape, rows.shape[1]))
    of_targets[is_filled] = rows
    return of_targets


def slopes_of(targets: NDArray, variants: NDArray, df: NDArray, *, is_weighted: bool) -> Slopes:
    """Regress each target on its variant. Both are (targets, samples), and free of all that is held fixed."""
    squares = np.einsum("ij,ij->i", variants, variants)
    squares = np.where(squares > NEGLIGIBLE, squares, np.nan)
    effects = np.einsum("ij,ij->i", targets, variants) / squares
    squared_residuals = (targets - effects[:, None] * variants) ** 2
    classical = squared_residuals.mean(axis=1) * squares
    white = np.einsum("ij,ij->i", squared_residuals, variants**2)
    variances = white if is_weighted else np.maximum(classical, white)
    variances = variances * targets.shape[1] / np.maximum(df, 1) / squares**2
    return Slopes(effects=effects, standard_errors=np.sqrt(variances))


def slopes_given(targets: NDArray, variants: NDArray, held: NDArray, df: NDArray, *, is_weighted: bool) -> Slopes:
    """Do as `slopes_of` does, for rows that still have the `held` ones, (targets, held rows, samples), in them."""
    left = each_without(np.stack([targets, variants], axis=1), held)
    return slopes_of(left[:, 0], left[:, 1], df, is_weighted=is_weighted)


def partial_correlations(targets: NDArray, genotypes: NDArray, held: NDArray) -> NDArray:
    """Return the correlations, (variants, targets), of `genotypes` with targets that are free of their `held` rows.

    `genotypes` is (variants, samples), at unit length.
    """
    count, most_held, samples = held.shape
    with_held = (held.reshape(-1, samples) @ genotypes.T).reshape(count, most_held, len(genotypes))
    gram = held @ held.transpose(0, 2, 1) + NEGLIGIBLE * np.eye(most_held)
    variances = 1 - np.einsum("thv,thv->vt", with_held, np.linalg.solve(gram, with_held))
    return genotypes @ unit_length(targets).T / np.sqrt(np.where(variances > _LEAST_NEW_VARIANCE, variances, np.inf))
