"""The phenotypes of one fit, adjusted for the covariates, the mixed model and the weights."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from placid_mr.core.rows import ComputedRows, Rows, row_blocks
from placid_mr.stats.mixed import MixedModel
from placid_mr.stats.projections import NEGLIGIBLE, covariate_basis, orthonormal, standardised, unit_length, without
from placid_mr.stats.ranks import ROUNDING, normal_scores

# A value counts as tied if over this share of the samples have it. A smaller run of equal values holds about a
# ten-thousandth of the variance of the ranks.
_TIED_SHARE = 0.05


def _whitened_covariates(covariates: NDArray, mixed: MixedModel) -> NDArray:
    """Return whitened rows for the intercept, the covariates and the ancestry PCs, without any that is constant."""
    basis, _ = covariate_basis(np.vstack([covariates, mixed.fixed]))
    whitened = mixed.whitened(basis)
    # Under a centred kinship the intercept stays constant, and its rounding must not pass for a covariate.
    centred_squares = whitened.var(axis=1) * whitened.shape[1]
    return whitened[centred_squares > NEGLIGIBLE]


def _adjusted_eqtls(nodes: NDArray, mixed: MixedModel, basis: NDArray) -> list[NDArray]:
    """Return each node's eQTLs, (eQTLs, samples), whitened and with the basis projected out."""
    no_eqtls = np.empty((0, basis.shape[1]))
    eqtls = [mixed.eqtls.get(node, no_eqtls) for node in nodes.tolist()]
    whitened = mixed.whitened(standardised(np.vstack(eqtls).astype(float)))
    stops = np.cumsum([len(genotypes) for genotypes in eqtls])
    return np.split(without(whitened, basis), stops[:-1])


def _move_to_own_heritability(rows: NDArray, nodes: NDArray, mixed: MixedModel, basis: NDArray) -> None:
    """Whiten the noise of each node at its own h², in place. `rows` is (nodes, samples), at the common h².

    The noise is what the node's eQTLs do not explain.
    """
    differing = np.flatnonzero(mixed.heritabilities[nodes] != mixed.common)
    if len(differing) == 0:
        return
    eqtls = _adjusted_eqtls(nodes[differing], mixed, basis)
    noise = np.array(
        [without(rows[row], orthonormal(genotypes)) for row, genotypes in zip(differing, eqtls, strict=True)]
    )
    rewhitened_noise = mixed.rewhitened(noise, mixed.heritabilities[nodes[differing]])
    rows[differing] += without(rewhitened_noise, basis) - noise


class _Adjustment:
    """The steps from a node's values as given to its row of `Phenotypes`."""

    def __init__(self, covariates: NDArray, mixed: MixedModel | None, weights: NDArray | None) -> None:
        self.mixed = mixed
        if mixed is not None:
            covariates = _whitened_covariates(covariates, mixed)
        self._unweighted_basis, _ = covariate_basis(covariates)

        self.weights: NDArray | None = None  # (samples,) of mean 1, or None if all samples weigh the same
        self.basis = self._unweighted_basis  # (covariates, samples) orthonormal, with the intercept first
        if weights is not None and np.ptp(weights) != 0:
            self.weights = weights / weights.mean()
            columns, _ = np.linalg.qr((self._unweighted_basis * self.weights**0.5).T)
            self.basis = columns.T

    def splits_ties(self, values: NDArray) -> NDArray:
        """Return, for each row, whether many samples share a value that the covariates or the kinship pull apart."""
        has_only_intercept = len(self.basis) == 1
        if has_only_intercept and self.mixed is None:
            return np.zeros(len(values), bool)
        ordered = np.sort(values, axis=1)
        # If two sorted values this far apart are equal, so are all between them.
        lag = max(int(_TIED_SHARE * values.shape[1]), 2)
        return (ordered[:, lag:] == ordered[:, :-lag]).any(axis=1)

    def apply(self, values: NDArray, nodes: NDArray) -> tuple[NDArray, NDArray]:
        """Return the adjusted rows at length 1, (nodes, samples), and their standard deviations in the user's units."""
        # These are the steps of `standardised`, done in place, and keeping the lengths.
        block = np.array(values, float, order="C")
        block -= block[:, :1]
        block -= block.mean(axis=1, keepdims=True)
        lengths = np.sqrt(np.einsum("ij,ij->i", block, block))
        block /= np.where(lengths > 0, lengths, np.inf)[:, None]

        residuals = self._residuals(block, nodes)
        adjusted = unit_length(residuals)
        raw_sd = lengths / block.shape[1] ** 0.5
        residual_lengths = np.einsum("ij,ij->i", residuals, adjusted)
        return adjusted, raw_sd * residual_lengths

    def _residuals(self, centred: NDArray, nodes: NDArray) -> NDArray:
        basis = self._unweighted_basis
        if self.mixed is None:
            residuals = without(centred, basis[1:])  # Centring has taken out the intercept.
        else:
            residuals = without(self.mixed.whitened(centred), basis)
            _move_to_own_heritability(residuals, nodes, self.mixed, basis)
        if self.weights is not None:
            residuals = without(residuals * self.weights**0.5, self.basis)
        return residuals


@dataclass(frozen=True)
class LayerRows:
    """The nodes of one layer, and the samples in which they were measured."""

    start: int
    stop: int
    is_member: NDArray  # (samples,) mask

    @property
    def share(self) -> float:
        return float(self.is_member.mean())


@dataclass(frozen=True)
class Phenotypes:
    """The nodes' values with the covariates taken out, whitened under a mixed model, and times the root of any weights.

    `adjusted` treats other rows, such as genotypes, in the same way.
    """

    rows: Rows  # (nodes, samples) each of length 1, or zero if nothing is left of it
    scale: NDArray  # (nodes,) the standard deviation after the covariates, in the user's units; 0 if nothing is left
    # (nodes,) true where the adjustment has put tied values in its own order, as at a floor or for the people whom a
    # layer lacks
    split_ties: NDArray
    covariates: NDArray  # (covariates, samples) orthonormal, with the intercept first
    mixed: MixedModel | None = None
    weights: NDArray | None = None  # (samples,) of mean 1: how many people of the population each sample stands for
    layers: tuple[LayerRows, ...] = ()  # Empty unless the layers are named.

    @classmethod
    def adjust(
        cls,
        genes: NDArray,  # (nodes, samples)
        covariates: NDArray,  # (covariates, samples)
        mixed: MixedModel | None = None,
        only: NDArray | None = None,
        weights: NDArray | None = None,  # (samples,)
    ) -> "Phenotypes":
        """Adjust a matrix of values. If `only` lists some nodes, the others stay zero and are not read."""
        return cls.of(
            read=lambda nodes: genes[nodes],
            count=len(genes),
            covariates=covariates,
            mixed=mixed,
            only=only,
            weights=weights,
        )

    @classmethod
    def of(
        cls,
        read: Callable[[NDArray], NDArray],
        count: int,
        covariates: NDArray,  # (covariates, samples)
        mixed: MixedModel | None = None,
        only: NDArray | None = None,
        weights: NDArray | None = None,  # (samples,)
    ) -> "Phenotypes":
        """Do as `adjust` does, for `count` nodes that are read block by block.

        `read` takes the indices of some nodes and returns their values, (nodes, samples).
        """
        adjustment = _Adjustment(covariates, mixed, weights)
        samples = covariates.shape[1]
        rows = Rows.zeros(count, samples)
        scale = np.zeros(count)
        split_ties = np.zeros(count, bool)
        wanted = np.arange(count) if only is None else only
        for block in row_blocks(len(wanted), samples):
            nodes = wanted[block]
            values = read(nodes)
            rows[nodes], scale[nodes] = adjustment.apply(values, nodes)
            split_ties[nodes] = adjustment.splits_ties(values)
        return cls(
            rows=rows,
            scale=scale,
            split_ties=split_ties,
            covariates=adjustment.basis,
            mixed=mixed,
            weights=adjustment.weights,
        )

    @classmethod
    def on_demand(
        cls,
        read: Callable[[NDArray], NDArray],
        count: int,
        covariates: NDArray,  # (covariates, samples)
        mixed: MixedModel | None,
        weights: NDArray | None,  # (samples,)
    ) -> "Phenotypes":
        """Do as `of` does, but adjust a node each time that it is read, so that many `Phenotypes` take no room."""
        adjustment = _Adjustment(covariates, mixed, weights)
        samples = covariates.shape[1]
        scale = np.zeros(count)
        split_ties = np.zeros(count, bool)
        for block in row_blocks(count, samples):
            nodes = np.arange(block.start, block.stop)
            values = read(nodes)
            _, scale[nodes] = adjustment.apply(values, nodes)
            split_ties[nodes] = adjustment.splits_ties(values)

        def read_adjusted(nodes: NDArray) -> NDArray:
            adjusted, _ = adjustment.apply(read(nodes), nodes)
            return adjusted

        return cls(
            rows=Rows(ComputedRows(compute=read_adjusted, shape=(count, samples))),
            scale=scale,
            split_ties=split_ties,
            covariates=adjustment.basis,
            mixed=mixed,
            weights=adjustment.weights,
        )

    def normal_scores(self, genes: NDArray) -> NDArray:
        """Return some nodes as adjusted normal scores, (nodes, samples).

        A node with split ties stays as it is, because its ranks would be those of the covariates.
        """
        rows = self.rows[genes]
        scores = normal_scores(rows / self.root_weights, ROUNDING)
        scores = standardised(scores) * self.root_weights
        scores = unit_length(without(scores, self.covariates))
        return np.where(self.split_ties[genes, None], rows, scores)

    def as_normal_scores(self) -> "Phenotypes":
        """Return a copy in which every row is replaced by its `normal_scores`."""
        scores = Rows.zeros(*self.rows.shape)
        for block in scores.parts():
            scores[block] = self.normal_scores(np.arange(block.start, block.stop))
        return replace(self, rows=scores)

    def whitened(self, rows: NDArray) -> NDArray:
        """Return raw rows, (..., samples), whitened and weighted as the phenotypes are. The covariates stay in."""
        if self.mixed is not None:
            rows = self.mixed.whitened(rows)
        if self.weights is not None:
            rows = rows * self.root_weights
        return rows

    def adjusted(self, rows: NDArray) -> NDArray:
        """Return raw rows, (..., samples), whitened, weighted and with the covariates taken out."""
        return without(self.whitened(rows), self.covariates)

    def for_raw_rows(self, rows: NDArray) -> NDArray:
        """Return adjusted rows, (..., samples), in a form that can be multiplied with raw rows.

        `for_raw_rows(rows) @ raw.T` equals `rows @ adjusted(raw).T`, so the raw rows need not be adjusted.
        """
        if self.weights is not None:
            rows = rows * self.root_weights
        if self.mixed is not None:
            rows = self.mixed.whitened(rows)
        return rows

    def layer_of(self, node: int) -> LayerRows | None:
        return next((layer for layer in self.layers if layer.start <= node < layer.stop), None)

    def by_layer(self, nodes: Sequence[int] | NDArray) -> list[NDArray]:
        """Return the places among some nodes of those of each layer. Without layers, all are of one."""
        layers = np.searchsorted([layer.stop for layer in self.layers], nodes, side="right")
        return [np.flatnonzero(layers == layer) for layer in np.unique(layers)]

    @property
    def n(self) -> int:
        """The number of samples."""
        return self.rows.shape[1]

    @cached_property
    def shares(self) -> NDArray:
        """Each sample's share of the weight, (samples,)."""
        if self.weights is None:
            return np.full(self.n, 1 / self.n)
        return self.weights / self.n

    @property
    def root_weights(self) -> NDArray | float:
        """The square root of each sample's weight, or 1 if there are no weights."""
        return 1.0 if self.weights is None else self.weights**0.5

    @property
    def residual_df(self) -> int:
        """The degrees of freedom that the intercept and the covariates leave."""
        return self.n - len(self.covariates)

    @cached_property
    def df(self) -> int:
        """One over the variance of a chance correlation. Weights leave Kish's effective sample size, 1 / Σ share²."""
        if self.weights is None:
            return self.residual_df
        effective_df = self.residual_df / self.n / np.sum(self.shares**2)
        return max(int(effective_df), 1)
