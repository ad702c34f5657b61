"""The linear mixed model, as a change of scale after which samples are independent.

A gene's noise has covariance σ² (h² K + (1 − h²) I), for a kinship K. To *whiten* a row is to multiply it by the
inverse root of that matrix. Least squares on whitened rows is generalised least squares, as in EMMAX (Kang et al.
2010).
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components


@dataclass(frozen=True)
class Spectrum:
    """The eigendecomposition of a kinship: K = vectorsᵀ · diag(values) · vectors."""

    values: NDArray  # (samples,)
    # (samples, samples), with an eigenvector in each row. One of the two is set: the sparse one if K is sparse.
    dense_vectors: NDArray | None = None
    sparse_vectors: sparse.csr_array | None = None

    @classmethod
    def of(cls, kinship: Any) -> "Spectrum":
        """Decompose a dense or a sparse kinship, (samples, samples)."""
        if sparse.issparse(kinship):
            return cls._of_families(kinship)
        values, vectors = np.linalg.eigh(kinship)
        # Rounding or a threshold can make an eigenvalue negative.
        return cls(values=np.maximum(values, 0), dense_vectors=np.ascontiguousarray(vectors.T))

    @classmethod
    def _of_families(cls, kinship: Any) -> "Spectrum":
        """Decompose a sparse kinship family by family. In the order of the families it is block diagonal."""
        _, family_of_sample = connected_components(kinship, directed=False)
        order = np.argsort(family_of_sample, kind="stable")
        block_diagonal = sparse.csr_array(kinship)[order][:, order]

        families = []
        start = 0
        for stop in np.cumsum(np.bincount(family_of_sample)):
            families.append(cls.of(block_diagonal[start:stop, start:stop].toarray()))
            start = stop

        values = np.concatenate([family.values for family in families])
        vectors = sparse.csr_array(sparse.block_diag([family.vectors for family in families]))
        original_order = np.argsort(order)
        return cls(values=values, sparse_vectors=vectors[:, original_order])

    @property
    def vectors(self) -> Any:
        """The eigenvectors, whether they are dense or sparse."""
        return self.dense_vectors if self.sparse_vectors is None else self.sparse_vectors

    def rotated(self, rows: NDArray) -> NDArray:
        """Return the rows, (rows, samples), in the basis of the eigenvectors. There the covariance is diagonal."""
        return np.ascontiguousarray(rows @ self.vectors.T)

    def matrix(self, values: NDArray) -> Any:
        """Return the matrix that has these eigenvectors and the given eigenvalues, (samples, samples)."""
        return self.vectors.T @ (self.vectors * values[:, None])

    def weights(self, heritability: float) -> NDArray:
        """Return the eigenvalues of (h² K + (1 − h²) I)^−½, (samples,). They whiten a rotated row."""
        return (heritability * self.values + 1 - heritability) ** -0.5


@dataclass(frozen=True)
class MixedModel:
    """A kinship, and the heritabilities at which rows are whitened.

    Genotypes are whitened at one h², the *common* one. A gene whose own h² differs is whitened at that, so its noise is
    independent whatever it is tested against, and is rescaled so that a typical variant keeps its slope.
    """

    spectrum: Spectrum
    fixed: NDArray  # (PCs, samples) ancestry as fixed effects, where a sparse kinship cannot hold it
    common: float  # the common h²
    heritabilities: NDArray  # (nodes,) the h² at which each node is whitened
    mean_estimate: float  # the mean of the genes' estimates of h²
    # From a gene to its eQTLs' genotypes, (eQTLs, samples), once those are known. Their part of the gene stays at the
    # common h², so that they can be taken out exactly.
    eqtls: dict[int, NDArray] = field(default_factory=dict)

    @cached_property
    def _inverse_root(self) -> Any:
        return self.spectrum.matrix(self.spectrum.weights(self.common))

    def whitened(self, rows: NDArray) -> NDArray:
        """Return the rows, (..., samples), whitened at the common h²."""
        samples = len(self.spectrum.values)
        whitened = rows.reshape(-1, samples) @ self._inverse_root
        return np.ascontiguousarray(whitened).reshape(rows.shape)

    @cached_property
    def _root(self) -> Any:
        return self.spectrum.matrix(1 / self.spectrum.weights(self.common))

    def unwhitened(self, rows: NDArray) -> NDArray:
        """Undo `whitened`, for rows of (rows, samples)."""
        return np.ascontiguousarray(rows @ self._root)

    def rewhitened(self, rows: NDArray, heritabilities: NDArray) -> NDArray:
        """Return rows that were whitened at the common h², (rows, samples), each whitened at its own h² instead."""
        spectrum = self.spectrum
        common_weights = spectrum.weights(self.common)
        own_weights = np.array([spectrum.weights(heritability) for heritability in heritabilities])

        # A typical variant has the covariance K. Its slope is kept if its whitened variance equals its covariance
        # with itself at the row's own h².
        variance = spectrum.values @ common_weights**2
        covariances = own_weights @ (spectrum.values * common_weights)
        own_weights *= variance / covariances[:, None]
        return (spectrum.rotated(rows) * own_weights / common_weights) @ spectrum.vectors

    def of_samples(self, members: NDArray) -> "MixedModel":
        """Return the model of some of the samples, at the same heritabilities."""
        kinship = self.spectrum.matrix(self.spectrum.values)
        if sparse.issparse(kinship):
            kinship = sparse.csr_array(kinship)
        return replace(
            self,
            spectrum=Spectrum.of(kinship[members][:, members]),
            fixed=self.fixed[:, members],
            eqtls={gene: genotypes[:, members] for gene, genotypes in self.eqtls.items()},
        )
