"""Each gene's h² by restricted maximum likelihood (REML), on a grid."""

from functools import partial

import numpy as np
from numpy.typing import NDArray

from placid_mr.core.compute import in_parallel, thinned
from placid_mr.core.rows import row_blocks
from placid_mr.stats.mixed import MixedModel, Spectrum
from placid_mr.stats.phenotypes import NEGLIGIBLE, covariate_basis, orthonormal, standardised, unit_length, without

# Finer near zero, where a large eigenvalue, as of ancestry, already counts. At 1 the covariance can be singular.
GRID = np.round(np.concatenate([[0, 0.01, 0.02], np.arange(0.05, 0.96, 0.05)]), 2)
_LEAST_COMMON = 0.1  # So that ancestry weighs little in the genotypes, even if only a few genes follow it.
_DIFFERS_CHI2 = 3.84  # The likelihood-ratio test at 5%. Below it, a gene keeps the common h².
_LOCUS_CHI2, _MOST_LOCI = 20, 3  # p = 1e-5, about 5% over the markers
_MOST_FOR_COMMON = 1000  # genes


def restricted_log_likelihoods(spectrum: Spectrum, genes: NDArray, covariates: NDArray) -> NDArray:
    """(genes, GRID), up to a constant: −½ (log|V| + log|CᵀV⁻¹C| + df · log yᵀPy). All rows are rotated."""
    found, df = np.empty((len(genes), len(GRID))), genes.shape[1] - len(covariates)
    squares = genes**2
    for column, heritability in enumerate(GRID):
        weights = spectrum.weights(heritability)
        basis, triangle = np.linalg.qr((covariates * weights).T)
        left = squares @ weights**2 - np.sum((genes @ (basis * weights[:, None])) ** 2, axis=1)
        volume = np.log(weights).sum() - np.log(np.abs(np.diag(triangle))).sum()
        found[:, column] = volume - df / 2 * np.log(np.maximum(left, NEGLIGIBLE))
    return found


def _without_loci(genes: NDArray, markers: NDArray, basis: NDArray, weights: NDArray) -> NDArray:
    """A gene's strongest loci are fixed effects (Segura et al. 2012), lest they pass for h² and be whitened away."""
    left, df = without(genes * weights, basis), genes.shape[1] - len(basis)
    rows = np.arange(len(genes))
    for _ in range(_MOST_LOCI):
        products = left[rows].astype(np.float32) @ markers.T
        best = np.argmax(np.abs(products), axis=1)
        slopes = products[range(len(rows)), best]
        clear = df * slopes**2 > _LOCUS_CHI2 * np.sum(left[rows] ** 2, axis=1)
        rows = rows[clear]
        left[rows] -= slopes[clear, None] * markers[best[clear]]
    return left / weights


def own_heritability(mixed: MixedModel, values: NDArray, covariates: NDArray) -> float:
    """Of one trait: the common h², unless the likelihood-ratio test prefers another."""
    held = mixed.spectrum.rotated(covariate_basis(np.vstack([covariates, mixed.fixed]))[0])
    trait = mixed.spectrum.rotated(standardised(values[None].astype(float)))
    [found] = restricted_log_likelihoods(mixed.spectrum, trait, held)
    differs = 2 * (found.max() - found[np.searchsorted(GRID, mixed.common)]) > _DIFFERS_CHI2
    return float(GRID[found.argmax()]) if differs else mixed.common


def fit_mixed_model(
    spectrum: Spectrum, fixed: NDArray, genes: NDArray, covariates: NDArray, markers: NDArray, threads: int
) -> MixedModel:
    """fixed: ancestry PCs, if any. markers: genotypes from all over the genome."""
    held = spectrum.rotated(covariate_basis(np.vstack([covariates, fixed]))[0])
    spread = spectrum.rotated(standardised(thinned(genes, _MOST_FOR_COMMON).astype(float)))
    weights = spectrum.weights(GRID[np.argmax(restricted_log_likelihoods(spectrum, spread, held).sum(axis=0))])
    basis, whitened = orthonormal(held * weights), np.empty(markers.shape, np.float32)
    for part in row_blocks(*markers.shape):
        whitened[part] = unit_length(without(spectrum.rotated(markers[part]) * weights, basis))
    freed = partial(_without_loci, markers=whitened, basis=basis, weights=weights)

    def likelihoods(part: slice) -> NDArray:
        rows = spectrum.rotated(standardised(genes[part].astype(float)))
        return restricted_log_likelihoods(spectrum, freed(rows) if len(markers) else rows, held)

    found = np.vstack(list(in_parallel(likelihoods, row_blocks(*genes.shape), threads)))
    common = max(int(np.argmax(found.sum(axis=0))), int(np.searchsorted(GRID, _LEAST_COMMON)))
    differs = 2 * (found.max(axis=1) - found[:, common]) > _DIFFERS_CHI2
    own, mean = GRID[np.where(differs, found.argmax(axis=1), common)], float(GRID[found.argmax(axis=1)].mean())
    return MixedModel(spectrum, fixed, float(GRID[common]), own, mean)
