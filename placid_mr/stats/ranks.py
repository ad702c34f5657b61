"""The rank-based inverse normal transform, whose results are called normal scores.

The score of a rank among n is Φ⁻¹((rank − ½) / n). Tied values share their mean rank, which may end in a half. So a
rank is held in *half steps*, 2 · rank − 1, which is always a whole number.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import special

ROUNDING = 1e-11  # Values of about unit size that are closer than this differ by rounding alone.


@lru_cache(maxsize=8)
def _score_table(samples: int) -> NDArray:
    """Return the score of each number of half steps, (2 · samples,)."""
    return special.ndtri(np.arange(2 * samples) / 2 / samples)


def _half_steps(starts_run: NDArray) -> NDArray:
    """Return each value's mean rank in half steps. Both that and `starts_run` are (rows, samples)."""
    samples = starts_run.shape[1]
    starts = np.flatnonzero(starts_run)  # Each row starts a run, so no run crosses from one row to the next.
    lengths = np.diff(starts, append=starts_run.size)
    half_steps_of_run = 2 * (starts % samples) + lengths
    return np.repeat(half_steps_of_run, lengths).reshape(starts_run.shape)


def sorted_scores(ordered: NDArray, tolerance: float = 0) -> NDArray:
    """Return the normal scores of sorted rows, (rows, samples), in which any NaN comes last.

    Neighbours that differ by no more than `tolerance` are tied.
    """
    rows, samples = ordered.shape
    present = samples - np.isnan(ordered).sum(axis=1)
    has_missing = present < samples
    starts_run = np.ones(ordered.shape, bool)  # true where a run of tied values starts
    starts_run[:, 1:] = ~(np.diff(ordered, axis=1) <= tolerance)

    if starts_run.all() and not has_missing.any():
        untied_scores = _score_table(samples)[1::2]  # A whole rank is an odd number of half steps.
        return np.tile(untied_scores, (rows, 1))

    half_steps = _half_steps(starts_run)
    scores = _score_table(samples)[half_steps]
    scores[has_missing] = special.ndtri(half_steps[has_missing] / 2 / present[has_missing, None])
    return scores


def normal_scores(values: NDArray, tolerance: float = 0) -> NDArray:
    """Return the normal scores of rows in any order, (rows, samples)."""
    order = values.argsort(axis=1)
    scores_in_order = sorted_scores(np.take_along_axis(values, order, axis=1), tolerance)
    scores = np.empty(values.shape)
    np.put_along_axis(scores, order, scores_in_order, axis=1)
    return scores
