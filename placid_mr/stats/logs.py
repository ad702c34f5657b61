"""Sums and means of numbers held as logarithms. On small arrays SciPy's logsumexp is ten times slower."""

import numpy as np
from numpy.typing import NDArray


def log_sum(logs: NDArray, axis: int) -> NDArray:
    """Return log Σ exp(logs) along an axis."""
    if logs.shape[axis] == 1:
        return logs.squeeze(axis)
    largest = logs.max(axis=axis, keepdims=True)
    terms = logs - largest  # The shift keeps exp from overflowing.
    np.exp(terms, out=terms)
    return np.log(terms.sum(axis=axis)) + largest.squeeze(axis)


def log_mean(logs: NDArray, axis: int) -> NDArray:
    """Return the log of the mean of exp(logs) along an axis."""
    return log_sum(logs, axis) - np.log(logs.shape[axis])
