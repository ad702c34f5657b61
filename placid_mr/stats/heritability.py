"""Each gene's heritability, h², by restricted maximum likelihood (REML) on a grid."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from placid_mr.core.compute import in_parallel, thinned
from placid_mr.core.rows import row_blocks
from placid_mr.stats.mixed import MixedModel, Spectrum
from placid_mr.stats.projections import NEGLIGIBLE, covariate_basis, orthonormal, standardised, unit_length, without

# The values of h² that are tried. They are finer near zero, where a large eigenvalue, as of ancestry, already counts.
# They stop short of 1, where the covariance can be singular.
GRID = np.round(np.concatenate([[0, 0.01, 0.02], np.arange(0.05, 0.96, 0.05)]), 2)
# The common h² is at least this, so that ancestry weighs little in the genotypes even if only a few genes follow it.
_MIN_COMMON = 0.1
_DIFFERS_CHI2 = 3.84  # This is the likelihood-ratio test at 5%. Below it, a gene keeps the common h².
_LOCUS_CHI2 = 20  # A locus above this is a fixed effect. It is p = 1e-5, or about 5% over all the markers.
_MAX_LOCI = 3  # the most loci of one gene that are fixed effects
_MAX_GENES_FOR_FIRST_FIT = 1000  # These give the rough h² at which loci are looked for.


def restricted_log_likelihoods(spectrum: Spectrum, genes: NDArray, covariates: NDArray) -> NDArray:
    """Return the REML log likelihood of each gene at each h², (genes, GRID), up to a constant.

    That is −½ (log|V| + log|CᵀV⁻¹C| + df · log yᵀPy), for a gene y with covariance V and covariates C. `genes` and
    `covariates` are rows that `spectrum` has rotated.
    """
    df = genes.shape[1] - len(covariates)
    squares = genes**2
    log_likelihoods = np.empty((len(genes), len(GRID)))
    for column, heritability in enumerate(GRID):
        weights = spectrum.weights(heritability)
        basis, triangle = np.linalg.qr((covariates * weights).T)
        total_squares = squares @ weights**2
        projections = genes @ (basis * weights[:, None])
        residual_squares = total_squares - np.sum(projections**2, axis=1)  # yᵀPy
        determinant_terms = np.log(weights).sum() - np.log(np.abs(np.diag(triangle))).sum()
        log_likelihoods[:, column] = determinant_terms - df / 2 * np.log(np.maximum(residual_squares, NEGLIGIBLE))
    return log_likelihoods


def _rotated_basis(spectrum: Spectrum, covariates: NDArray, ancestry: NDArray) -> NDArray:
    """Return a rotated basis of the intercept, the covariates and the ancestry PCs, (fixed effects, samples)."""
    basis, _ = covariate_basis(np.vstack([covariates, ancestry]))
    return spectrum.rotated(basis)


def _rotated_rows(spectrum: Spectrum, values: NDArray) -> NDArray:
    return spectrum.rotated(standardised(values.astype(float)))


def _differs_from_common(log_likelihoods: NDArray, common_index: int) -> NDArray:
    """Return whether the likelihood-ratio test rejects the common h². `log_likelihoods` is (..., GRID)."""
    chi2 = 2 * (log_likelihoods.max(axis=-1) - log_likelihoods[..., common_index])
    return chi2 > _DIFFERS_CHI2


@dataclass(frozen=True)
class _WhitenedMarkers:
    """The markers among which a gene's strongest loci are looked for.

    Those loci are fixed effects (Segura et al. 2012). Otherwise they would pass for h², and be whitened away.
    """

    markers: NDArray  # (markers, samples) rotated, whitened, free of the covariates, and of length 1
    covariates: NDArray  # (covariates, samples) rotated, whitened and orthonormal
    weights: NDArray  # (samples,) which whiten a rotated row

    @classmethod
    def of(cls, spectrum: Spectrum, heritability: float, markers: NDArray, covariates: NDArray) -> "_WhitenedMarkers":
        """Whiten the markers at one h². The covariates are already rotated, and the markers are not."""
        weights = spectrum.weights(heritability)
        basis = orthonormal(covariates * weights)
        whitened = np.empty(markers.shape, np.float32)
        for block in row_blocks(*markers.shape):
            whitened[block] = unit_length(without(spectrum.rotated(markers[block]) * weights, basis))
        return cls(markers=whitened, covariates=basis, weights=weights)

    def without_strongest_loci(self, genes: NDArray) -> NDArray:
        """Return rotated genes, (genes, samples), without the markers that forward selection finds for each."""
        residuals = without(genes * self.weights, self.covariates)
        df = genes.shape[1] - len(self.covariates)
        active = np.arange(len(genes))  # the genes that may have another locus
        for _ in range(_MAX_LOCI):
            products = residuals[active].astype(np.float32) @ self.markers.T
            best = np.argmax(np.abs(products), axis=1)
            slopes = products[range(len(active)), best]
            residual_squares = np.sum(residuals[active] ** 2, axis=1)
            is_locus = df * slopes**2 > _LOCUS_CHI2 * residual_squares
            active = active[is_locus]
            residuals[active] -= slopes[is_locus, None] * self.markers[best[is_locus]]
        return residuals / self.weights


def _rough_heritability(spectrum: Spectrum, genes: NDArray, rotated_covariates: NDArray) -> float:
    """Return the one h² that best fits an even selection of the genes, with no locus as a fixed effect."""
    rows = _rotated_rows(spectrum, thinned(genes, _MAX_GENES_FOR_FIRST_FIT))
    log_likelihoods = restricted_log_likelihoods(spectrum, rows, rotated_covariates)
    return GRID[np.argmax(log_likelihoods.sum(axis=0))]


def own_heritability(mixed: MixedModel, values: NDArray, covariates: NDArray) -> float:
    """Return the h² of one trait: the common h², unless the likelihood-ratio test prefers another.

    `values` is (samples,), and `covariates` is (covariates, samples).
    """
    rotated_covariates = _rotated_basis(mixed.spectrum, covariates, mixed.fixed)
    trait = _rotated_rows(mixed.spectrum, values[None])
    [log_likelihoods] = restricted_log_likelihoods(mixed.spectrum, trait, rotated_covariates)
    common_index = int(np.searchsorted(GRID, mixed.common))
    if _differs_from_common(log_likelihoods, common_index):
        return float(GRID[log_likelihoods.argmax()])
    return mixed.common


def fit_mixed_model(
    spectrum: Spectrum,
    fixed: NDArray,  # (PCs, samples) ancestry, if any
    genes: NDArray,  # (genes, samples)
    covariates: NDArray,  # (covariates, samples)
    markers: NDArray,  # (markers, samples) genotypes from all over the genome
    threads: int,
) -> MixedModel:
    """Fit the h² that suits all genes best, and the own h² of each gene that differs from it."""
    rotated_covariates = _rotated_basis(spectrum, covariates, fixed)
    whitened_markers = _WhitenedMarkers.of(
        spectrum,
        heritability=_rough_heritability(spectrum, genes, rotated_covariates),
        markers=markers,
        covariates=rotated_covariates,
    )

    def fit_block(block: slice) -> NDArray:
        rows = _rotated_rows(spectrum, genes[block])
        if len(markers):
            rows = whitened_markers.without_strongest_loci(rows)
        return restricted_log_likelihoods(spectrum, rows, rotated_covariates)

    fitted_blocks = in_parallel(fit_block, row_blocks(*genes.shape), threads)
    log_likelihoods = np.vstack(list(fitted_blocks))  # (genes, GRID)

    best_for_each = log_likelihoods.argmax(axis=1)
    best_for_all = int(np.argmax(log_likelihoods.sum(axis=0)))
    common_index = max(best_for_all, int(np.searchsorted(GRID, _MIN_COMMON)))
    differs = _differs_from_common(log_likelihoods, common_index)
    return MixedModel(
        spectrum=spectrum,
        fixed=fixed,
        common=float(GRID[common_index]),
        heritabilities=GRID[np.where(differs, best_for_each, common_index)],
        mean_estimate=float(GRID[best_for_each].mean()),
    )
