"""What distance covariance needs to know of each variable by itself, found from its sorted values."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from placid_mr.stats.ranks import ROUNDING, sorted_scores

# A gene's *scales*, as positions on the first axis of an array.
NORMAL_SCORES = 0
AS_GIVEN = 1


def unit_range(ordered: NDArray) -> NDArray:
    """Return sorted rows, (rows, samples), shifted and scaled to run from 0 to 1. A constant row becomes zero."""
    lowest = ordered[:, :1]
    spread = ordered[:, -1:] - lowest
    return (ordered - lowest) / np.where(spread > 0, spread, 1.0)


def distance_row_means(ordered: NDArray) -> NDArray:
    """Return the row means of the distance matrix: each value's mean distance to all the values.

    Both the result and the sorted values are (..., samples).
    """
    samples = ordered.shape[-1]
    ranks = np.arange(1, samples + 1)
    running = np.cumsum(ordered, axis=-1)
    total = running[..., -1:]
    return (ordered * (2 * ranks - samples) - 2 * running + total) / samples


def distance_moments(ordered: NDArray, row_means: NDArray) -> tuple[NDArray, NDArray]:
    """Return each variable's mean distance, and the sum of the squares of its scaled eigenvalues.

    The latter is the distance variance over the square of the mean distance. A constant variable gets 1 for both. The
    arguments are (..., samples), and the results are (...).
    """
    mean_distance = row_means.mean(axis=-1)
    distance_variance = 2 * ordered.var(axis=-1) + mean_distance**2 - 2 * (row_means**2).mean(axis=-1)
    varies = mean_distance > 0
    mean_distance = np.where(varies, mean_distance, 1.0)
    sum_of_squares = np.where(varies, distance_variance / mean_distance**2, 1.0)
    return mean_distance, sum_of_squares


@dataclass(frozen=True)
class SortedGenes:
    """A block of genes, each sorted, as normal scores and perhaps also as given."""

    order: NDArray  # (genes, samples) each gene's samples by rank
    values: NDArray  # (scales, genes, samples) in that order
    row_means: NDArray  # (scales, genes, samples) in that order
    mean_distances: NDArray  # (scales, genes)
    sums_of_squares: NDArray  # (scales, genes) of the scaled eigenvalues

    @classmethod
    def of(cls, genes: NDArray, *, also_as_given: bool) -> "SortedGenes":
        """Sort a block of genes, (genes, samples)."""
        order = np.argsort(genes, axis=1)
        ordered = unit_range(np.take_along_axis(genes, order, axis=1))
        scales = [sorted_scores(ordered, ROUNDING)]
        if also_as_given:
            middle = genes.shape[1] // 2
            scales.append(ordered - ordered[:, [middle]])
        values = np.stack(scales)
        row_means = distance_row_means(values)
        mean_distances, sums_of_squares = distance_moments(values, row_means)
        return cls(
            order=order.astype(np.uint32),
            values=values,
            row_means=row_means,
            mean_distances=mean_distances,
            sums_of_squares=sums_of_squares,
        )
