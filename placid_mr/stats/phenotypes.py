"""The data of one fit, and the projections that every step uses.

Rows enter these projections with unit length, so one absolute tolerance tells rank from rounding.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from placid_mr.core.rows import ComputedRows, Rows, row_blocks
from placid_mr.stats.mixed import MixedModel
from placid_mr.stats.ranks import ROUNDING, normal_scores

NEGLIGIBLE = 1e-9  # A squared length below this is rounding.
_TIED_SHARE = 0.05  # A smaller block of equal values holds about a ten-thousandth of the variance of the ranks.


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


class _Adjustment:
    """The steps from a gene as given to its row of a panel."""

    def __init__(self, covariates: NDArray, mixed: MixedModel | None, weights: NDArray | None) -> None:
        self.mixed = mixed
        self.weights = None if weights is None or np.ptp(weights) == 0 else weights / weights.mean()
        self._unweighted = covariate_basis(_whitened_covariates(covariates, mixed) if mixed else covariates)[0]
        self.basis = self._unweighted
        if self.weights is not None:
            self.basis = np.linalg.qr((self._unweighted * self.weights**0.5).T)[0].T

    def splits_ties(self, values: NDArray) -> NDArray:
        """For each row, whether many samples share a value, which the covariates or the kinship then pull apart."""
        if len(self.basis) == 1 and self.mixed is None:
            return np.zeros(len(values), bool)
        ordered, apart = np.sort(values, axis=1), max(int(_TIED_SHARE * values.shape[1]), 2)
        return (ordered[:, apart:] == ordered[:, :-apart]).any(axis=1)

    def apply(self, values: NDArray, genes: NDArray) -> tuple[NDArray, NDArray]:
        """The rows of length 1, and their standard deviations in the user's units."""
        block, basis = np.array(values, float, order="C"), self._unweighted
        block -= block[:, :1]
        block -= block.mean(axis=1, keepdims=True)
        lengths = np.sqrt(np.einsum("ij,ij->i", block, block))
        block /= np.where(lengths > 0, lengths, np.inf)[:, None]
        if self.mixed is None:
            residual = without(block, basis[1:])
        else:
            residual = _at_own_heritability(without(self.mixed.whitened(block), basis), genes, self.mixed, basis)
        if self.weights is not None:
            residual = without(residual * self.weights**0.5, self.basis)
        unit = unit_length(residual)
        return unit, lengths / basis.shape[1] ** 0.5 * np.einsum("ij,ij->i", residual, unit)


@dataclass(frozen=True)
class Phenotypes:
    """Genes with the covariates taken out, whitened under a mixed model, and times the root of any weights.

    `adjusted` treats other rows so.
    """

    rows: Rows  # (p, n), each of length 1, or zero if nothing is left of it
    scale: NDArray  # (p,) standard deviation after the covariates, in the user's units; 0 if none
    split_ties: NDArray  # (p,) true where the adjustment has put tied values, as at a floor, in its own order
    covariates: NDArray  # (c, n) orthonormal, with the intercept first
    mixed: MixedModel | None = None
    weights: NDArray | None = None  # (n,) of mean 1: how many people of the population each sample stands for

    @classmethod
    def adjust(
        cls,
        genes: NDArray,
        covariates: NDArray,
        mixed: MixedModel | None = None,
        only: NDArray | None = None,
        weights: NDArray | None = None,
    ) -> "Phenotypes":
        """only: the genes to fill in. The others stay zero, and are not read."""
        return cls.of(lambda rows: genes[rows], len(genes), covariates, mixed, only, weights)

    @classmethod
    def of(
        cls,
        read: Callable[[NDArray], NDArray],
        count: int,
        covariates: NDArray,
        mixed: MixedModel | None = None,
        only: NDArray | None = None,
        weights: NDArray | None = None,
    ) -> "Phenotypes":
        """The same, for genes that are made block by block."""
        adjustment, samples = _Adjustment(covariates, mixed, weights), covariates.shape[1]
        adjusted, scale, tied = Rows.zeros(count, samples), np.zeros(count), np.zeros(count, bool)
        wanted = np.arange(count) if only is None else only
        for rows in (wanted[part] for part in row_blocks(len(wanted), samples)):
            values = read(rows)
            adjusted[rows], scale[rows] = adjustment.apply(values, rows)
            tied[rows] = adjustment.splits_ties(values)
        return cls(adjusted, scale, tied, adjustment.basis, mixed, adjustment.weights)

    @classmethod
    def on_demand(
        cls,
        read: Callable[[NDArray], NDArray],
        count: int,
        covariates: NDArray,
        mixed: MixedModel | None,
        weights: NDArray | None,
    ) -> "Phenotypes":
        """The same, but a gene is adjusted each time that it is read, so that many such panels take no room."""
        adjustment, samples = _Adjustment(covariates, mixed, weights), covariates.shape[1]
        scale, tied = np.zeros(count), np.zeros(count, bool)
        for rows in (np.arange(count)[part] for part in row_blocks(count, samples)):
            values = read(rows)
            scale[rows] = adjustment.apply(values, rows)[1]
            tied[rows] = adjustment.splits_ties(values)
        genes = ComputedRows(lambda rows: adjustment.apply(read(rows), rows)[0], (count, samples))
        return cls(Rows(genes), scale, tied, adjustment.basis, mixed, adjustment.weights)

    def normal_scores(self, genes: NDArray) -> NDArray:
        """Some genes as normal scores. One with split ties stays as it is, as its ranks would be the covariates'."""
        rows = self.rows[genes]
        scores = standardised(normal_scores(rows / self.root_weights, ROUNDING)) * self.root_weights
        return np.where(self.split_ties[genes, None], rows, unit_length(without(scores, self.covariates)))

    def as_normal_scores(self) -> "Phenotypes":
        scores = Rows.zeros(*self.rows.shape)
        for part in scores.parts():
            scores[part] = self.normal_scores(np.arange(part.start, part.stop))
        return replace(self, rows=scores)

    def whitened(self, rows: NDArray) -> NDArray:
        rows = self.mixed.whitened(rows) if self.mixed else rows
        return rows if self.weights is None else rows * self.root_weights

    def for_raw_rows(self, rows: NDArray) -> NDArray:
        """Adjusted rows, so changed that their product with a raw row is their product with that row adjusted."""
        rows = rows if self.weights is None else rows * self.root_weights
        return self.mixed.whitened(rows) if self.mixed else rows

    def adjusted(self, rows: NDArray) -> NDArray:
        return without(self.whitened(rows), self.covariates)

    @property
    def n(self) -> int:
        return self.rows.shape[1]

    @cached_property
    def shares(self) -> NDArray:
        """Each sample's share of the weight."""
        return np.full(self.n, 1 / self.n) if self.weights is None else self.weights / self.n

    @property
    def root_weights(self) -> NDArray | float:
        return 1.0 if self.weights is None else self.weights**0.5

    @property
    def residual_df(self) -> int:
        return self.n - len(self.covariates)

    @cached_property
    def df(self) -> int:
        """One over the variance of a chance correlation. Weights leave Kish's effective sample size, 1 / Σ share²."""
        if self.weights is None:
            return self.residual_df
        return max(int(self.residual_df / self.n / np.sum(self.shares**2)), 1)
