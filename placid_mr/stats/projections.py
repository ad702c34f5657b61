"""Least squares as projections of rows, which every step uses.

Rows enter these projections with unit length, so one absolute tolerance tells rank from rounding.
"""

import numpy as np
from numpy.typing import NDArray

NEGLIGIBLE = 1e-9  # A squared length below this is rounding.


def orthonormal(rows: NDArray) -> NDArray:
    """Return orthonormal rows, (rank, samples), with the same span as the given ones, (rows, samples)."""
    if len(rows) == 0:
        return rows
    if len(rows) == 1:
        squared_length = float(rows[0] @ rows[0])
        if squared_length > NEGLIGIBLE:
            return rows / squared_length**0.5
        return rows[:0]
    eigenvalues, vectors = np.linalg.eigh(rows @ rows.T)
    kept = eigenvalues > NEGLIGIBLE
    combinations = vectors[:, kept] / np.sqrt(eigenvalues[kept])
    return combinations.T @ rows


def without(rows: NDArray, basis: NDArray) -> NDArray:
    """Return what is left of the rows, (..., samples), once an orthonormal basis, (rank, samples), is projected out.

    If the basis is empty, the result is `rows` itself and not a copy.
    """
    if len(basis) == 0:
        return rows
    return rows - (rows @ basis.T) @ basis


def unit_length(rows: NDArray, floor: float = NEGLIGIBLE) -> NDArray:
    """Return the rows, (..., samples), at length 1. A row whose squared length is at most `floor` becomes zero."""
    squared_lengths = np.einsum("...i,...i->...", rows, rows)[..., None]
    divisors = np.sqrt(np.where(squared_lengths > floor, squared_lengths, np.inf))
    return rows / divisors


def standardised(rows: NDArray) -> NDArray:
    """Return the rows, (..., samples), centred and at length 1, whatever their unit. A constant row becomes zero."""
    # Taking away the first value makes a constant row exactly zero, which taking away its mean might not.
    shifted = rows - rows[..., :1]
    return unit_length(shifted - shifted.mean(axis=-1, keepdims=True), floor=0)


def covariate_basis(covariates: NDArray) -> tuple[NDArray, list[int]]:
    """Return an orthonormal basis of the intercept and the covariates, and the indices of those that add nothing.

    `covariates` is (covariates, samples). The basis is (rank, samples), with the intercept first.
    """
    samples = covariates.shape[1]
    basis = np.full((1, samples), samples**-0.5)
    redundant = []
    for index, covariate in enumerate(standardised(covariates)):
        remainder = without(covariate[None], basis)
        remainder = without(remainder, basis)  # A second pass removes the rounding of the first.
        new_direction = orthonormal(remainder)
        basis = np.vstack([basis, new_direction])
        if len(new_direction) == 0:
            redundant.append(index)
    return basis, redundant
