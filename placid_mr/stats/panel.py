"""The data of one fit, and the projections that every step uses.

Rows enter these projections with unit length, so one absolute tolerance tells rank from rounding.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from placid_mr.rows import Rows, row_blocks
from placid_mr.stats.mixed import MixedModel

NEGLIGIBLE = 1e-9  # A squared length below this is rounding.


def orthonormal(rows: NDArray) -> NDArray:
    """Orthonormal rows with the same span."""
    if len(rows) == 0:
        return rows
    if len(rows) == 1:
        squared = float(rows[0] @ rows[0])
        return rows / squared**0.5 if squared > NEGLIGIBLE else rows[:0]
    eigenvalues, vectors = np.linalg.eigh(rows @ rows.T)
    kept = eigenvalues > NEGLIGIBLE
    return (vectors[:, kept] / np.sqrt(eigenvalues[kept])).T @ rows


def without(rows: NDArray, basis: NDArray) -> NDArray:
    """What is left of the rows once an orthonormal basis is projected out."""
    return rows - (rows @ basis.T) @ basis if len(basis) else rows


def unit_length(rows: NDArray, floor: float = NEGLIGIBLE) -> NDArray:
    """Rows scaled to length 1. A row whose squared length is at most `floor` becomes zero."""
    squared = np.einsum("...i,...i->...", rows, rows)[..., None]
    return rows / np.sqrt(np.where(squared > floor, squared, np.inf))


def standardised(rows: NDArray) -> NDArray:
    """Centred rows of length 1, whatever their unit. A constant row becomes zero."""
    shifted = rows - rows[..., :1]
    return unit_length(shifted - shifted.mean(axis=-1, keepdims=True), floor=0)


def covariate_basis(covariates: NDArray) -> tuple[NDArray, list[int]]:
    """An orthonormal basis of the intercept and the covariates, and which covariates add nothing."""
    n = covariates.shape[1]
    basis, redundant = np.full((1, n), n**-0.5), []
    for index, row in enumerate(standardised(covariates)):
        new = orthonormal(without(without(row[None], basis), basis))
        basis = np.vstack([basis, new])
        if not len(new):
            redundant.append(index)
    return basis, redundant


def _whitened_covariates(covariates: NDArray, mixed: MixedModel) -> NDArray:
    rows = mixed.whitened(covariate_basis(np.vstack([covariates, mixed.fixed]))[0])
    # Under a centred kinship the intercept stays constant, and its rounding must not pass for a covariate.
    return rows[rows.var(axis=1) * rows.shape[1] > NEGLIGIBLE]


def _at_own_heritability(rows: NDArray, genes: NDArray, mixed: MixedModel, basis: NDArray) -> NDArray:
    """In place. The rows are those genes at the common h²."""
    apart = np.flatnonzero(mixed.heritabilities[genes] != mixed.common)
    if len(apart):
        eqtls = [mixed.eqtls.get(gene, basis[:0]) for gene in genes[apart].tolist()]
        whitened = without(mixed.whitened(standardised(np.vstack(eqtls).astype(float))), basis)
        each = np.split(whitened, np.cumsum([len(own) for own in eqtls])[:-1])
        noise = np.array([without(rows[row], orthonormal(own)) for row, own in zip(apart, each, strict=True)])
        rows[apart] += without(mixed.rewhitened(noise, mixed.heritabilities[genes[apart]]), basis) - noise
    return rows


@dataclass(frozen=True)
class Panel:
    """Genes with the covariates taken out and, under a mixed model, whitened. `adjusted` treats other rows so."""

    genes: Rows  # (p, n), each of length 1, or zero if nothing is left of it
    scale: NDArray  # (p,) standard deviation after the covariates, in the user's units; 0 if none
    covariates: NDArray  # (c, n) orthonormal, with the intercept
    mixed: MixedModel | None = None

    @classmethod
    def adjust(
        cls, genes: NDArray, covariates: NDArray, mixed: MixedModel | None = None, only: NDArray | None = None
    ) -> "Panel":
        """only: the genes to fill in. The others stay zero, and are not read."""
        return cls.of(lambda rows: genes[rows], len(genes), covariates, mixed, only)

    @classmethod
    def of(
        cls,
        read: Callable[[NDArray], NDArray],
        count: int,
        covariates: NDArray,
        mixed: MixedModel | None = None,
        only: NDArray | None = None,
    ) -> "Panel":
        """The same, for genes that are made block by block."""
        basis = covariate_basis(_whitened_covariates(covariates, mixed) if mixed else covariates)[0]
        adjusted, scale = Rows.zeros(count, basis.shape[1]), np.zeros(count)
        wanted = np.arange(count) if only is None else only
        for part in row_blocks(len(wanted), basis.shape[1]):
            block = np.array(read(rows := wanted[part]), float, order="C")
            block -= block[:, :1]
            block -= block.mean(axis=1, keepdims=True)
            lengths = np.sqrt(np.einsum("ij,ij->i", block, block))
            block /= np.where(lengths > 0, lengths, np.inf)[:, None]
            if mixed is None:
                residual = without(block, basis[1:])
            else:
                residual = _at_own_heritability(without(mixed.whitened(block), basis), rows, mixed, basis)
            adjusted[rows] = unit = unit_length(residual)
            scale[rows] = lengths / basis.shape[1] ** 0.5 * np.einsum("ij,ij->i", residual, unit)
        return cls(adjusted, scale, basis, mixed)

    def whitened(self, rows: NDArray) -> NDArray:
        """Whitening is symmetric: a raw row times a whitened gene is the adjusted row times that gene."""
        return self.mixed.whitened(rows) if self.mixed else rows

    def adjusted(self, rows: NDArray) -> NDArray:
        return without(self.whitened(rows), self.covariates)

    @property
    def n(self) -> int:
        return self.genes.shape[1]

    @property
    def df(self) -> int:
        return self.n - len(self.covariates)
