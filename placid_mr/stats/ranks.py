"""The rank-based inverse normal transform."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import special

ROUNDING = 1e-11  # Values of about unit size that are closer than this differ by rounding alone.


@lru_cache(maxsize=8)
def _by_half_rank(count: int) -> NDArray:
    return special.ndtri(np.arange(2 * count) / 2 / count)


def sorted_scores(ordered: NDArray, tolerance: float = 0) -> NDArray:
    """Φ⁻¹((rank − ½) / n) for sorted rows, with any NaN last. Ties, within a tolerance, share their mean rank."""
    samples, present = ordered.shape[1], ordered.shape[1] - np.isnan(ordered).sum(axis=1)
    starts = np.column_stack([np.ones(len(ordered), bool), ~(np.diff(ordered, axis=1) <= tolerance)])
    if starts.all() and (present == samples).all():
        return np.tile(_by_half_rank(samples)[1::2], (len(ordered), 1))
    edges = np.append(np.flatnonzero(starts), starts.size)
    half_ranks = np.repeat(2 * (edges[:-1] % samples) + np.diff(edges), np.diff(edges)).reshape(ordered.shape)
    scores, patchy = _by_half_rank(samples)[half_ranks], present < samples
    scores[patchy] = special.ndtri(half_ranks[patchy] / 2 / present[patchy, None])
    return scores


def normal_scores(values: NDArray, tolerance: float = 0) -> NDArray:
    """The same for rows in any order."""
    order, scores = values.argsort(axis=1), np.empty(values.shape)
    np.put_along_axis(scores, order, sorted_scores(np.take_along_axis(values, order, axis=1), tolerance), axis=1)
    return scores
