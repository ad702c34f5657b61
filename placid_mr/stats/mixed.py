"""The linear mixed model, as a change of scale after which samples are independent.

A gene's noise has covariance σ² (h² K + (1 − h²) I), for a kinship K. Multiplying a model's rows by the inverse root
of that matrix makes least squares generalised least squares, as in EMMAX (Kang et al. 2010).
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components


@dataclass(frozen=True)
class Spectrum:
    """K = vectorsᵀ · diag(values) · vectors. The vectors are sparse if K is."""

    values: NDArray
    vectors: Any

    @classmethod
    def of(cls, kinship: Any) -> "Spectrum":
        """A negative eigenvalue, which rounding or a threshold can make, becomes zero."""
        if not sparse.issparse(kinship):
            values, vectors = np.linalg.eigh(kinship)
            return cls(np.maximum(values, 0), np.ascontiguousarray(vectors.T))
        family = connected_components(kinship, directed=False)[1]
        order = np.argsort(family, kind="stable")
        grouped, ends = sparse.csr_array(kinship)[order][:, order], np.cumsum(np.bincount(family))
        parts = [cls.of(grouped[a:b, a:b].toarray()) for a, b in zip([0, *ends[:-1]], ends, strict=True)]
        vectors = sparse.csr_array(sparse.block_diag([part.vectors for part in parts]))[:, np.argsort(order)]
        return cls(np.concatenate([part.values for part in parts]), vectors)

    def rotated(self, rows: NDArray) -> NDArray:
        return np.ascontiguousarray(rows @ self.vectors.T)

    def matrix(self, values: NDArray) -> Any:
        """The matrix that has these eigenvectors, with other eigenvalues."""
        return self.vectors.T @ (self.vectors * values[:, None])

    def weights(self, heritability: float) -> NDArray:
        return (heritability * self.values + 1 - heritability) ** -0.5


@dataclass(frozen=True)
class MixedModel:
    """Genotypes are whitened at one h² for all. A gene whose own h² differs is whitened at that, so its noise is
    independent whatever it is tested against, and rescaled so that a typical variant keeps its slope."""

    spectrum: Spectrum
    fixed: NDArray  # (PCs, samples) ancestry, where a sparse kinship cannot hold it
    common: float
    heritabilities: NDArray  # at which the genes are whitened
    mean_estimate: float
    # Gene → its eQTLs' genotypes, once known. Their part stays at the common h², so that they can be taken out exactly.
    eqtls: Mapping[int, NDArray] = field(default_factory=dict)

    @cached_property
    def _root(self) -> Any:
        return self.spectrum.matrix(self.spectrum.weights(self.common))

    def whitened(self, rows: NDArray) -> NDArray:
        flat = rows.reshape(-1, len(self.spectrum.values))
        return np.ascontiguousarray(flat @ self._root).reshape(rows.shape)

    def rewhitened(self, rows: NDArray, heritabilities: NDArray) -> NDArray:
        """From the common h² to each row's own."""
        values, common = self.spectrum.values, self.spectrum.weights(self.common)
        own = np.array([self.spectrum.weights(h) for h in heritabilities])
        own *= (values @ common**2) / (own @ (values * common))[:, None]
        return (self.spectrum.rotated(rows) * own / common) @ self.spectrum.vectors

    def of_samples(self, members: NDArray) -> "MixedModel":
        kinship = self.spectrum.matrix(self.spectrum.values)
        kinship = sparse.csr_array(kinship) if sparse.issparse(kinship) else kinship
        spectrum, eqtls = Spectrum.of(kinship[members][:, members]), {g: x[:, members] for g, x in self.eqtls.items()}
        return replace(self, spectrum=spectrum, fixed=self.fixed[:, members], eqtls=eqtls)
