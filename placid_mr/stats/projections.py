"""Least squares as projections of rows, which every step uses.

Rows enter these projections with unit length, so one absolute tolerance tells rank from rounding.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

NEGLIGIBLE = 1e-9  # A squared length below this is rounding.
_LEAST_PIVOT = 0.01  # A row that keeps this length apart from the earlier ones is clearly no combination of them.


def orthonormal(rows: NDArray) -> NDArray:
    """Return orthonormal rows, (rank, samples), with the same span as the given ones, (rows, samples)."""
    if len(rows) == 0:
        return rows
    if len(rows) == 1:
        squared_length = float(rows[0] @ rows[0])
        if squared_length > NEGLIGIBLE:
            return rows / squared_length**0.5
        return rows[:0]
    gram = np.asarray(rows @ rows.T, float)
    # Cholesky's factor is several times quicker than the eigenvectors, and serves unless the rows are near collinear.
    factor, has_failed = lapack.dpotrf(gram, lower=True)
    if not has_failed and factor.diagonal().min() > _LEAST_PIVOT:
        inverse, _ = lapack.dtrtri(factor, lower=True)
        return inverse @ rows
    eigenvalues, vectors = np.linalg.eigh(gram)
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
    lengths = np.sqrt(np.where(squared_lengths > floor, squared_lengths, np.inf))
    return rows * (1 / lengths)  # Multiplying is twice as quick as dividing.


def each_without(rows: NDArray, held: NDArray) -> NDArray:
    """Return what is left of each set of rows, (sets, rows, samples), after a regression on its own held rows.

    `held` is (sets, held rows, samples), of length 1 at most. Rows of zeros may pad it.
    """
    transposed = held.transpose(0, 2, 1)
    gram = held @ transposed + NEGLIGIBLE * np.eye(held.shape[1])
    slopes = np.linalg.solve(gram, held @ rows.transpose(0, 2, 1))
    return rows - slopes.transpose(0, 2, 1) @ held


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
