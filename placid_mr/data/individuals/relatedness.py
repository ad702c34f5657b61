"""What genotypes say of how people are related.

Every argument called `markers` is (markers, samples), with each row centred and of length 1.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from placid_mr.core.compute import blocks, thinned
from placid_mr.core.limits import MAX_DENSE_KINSHIP, MAX_FAMILY
from placid_mr.core.rows import Rows, row_blocks
from placid_mr.stats.factors import leading_components
from placid_mr.stats.phenotypes import Phenotypes
from placid_mr.stats.projections import covariate_basis, unit_length, without

_STRUCTURE_Z = 4  # At this many standard errors, a plain cohort should hardly ever draw a mixed model.
# This is the usual bar of genomic control. Fainter structure, as among Europeans, matters only if some genes follow it.
_FAINT_INFLATION = 1.05
# A gene follows the structure if its tests are inflated by more than this. One at 5e-8 then passes 20 times too often.
_GENE_INFLATION = 1.25
_FEW_GENES = 0.01  # Faint structure matters if over this share of the genes follow it.
_MAX_GENES = 2000  # That share is taken from no more genes than this.
_MIN_VARIANCE_LEFT = 1e-4  # The covariates explain a marker that keeps no more than this share of its variance.

_MAX_PCS = 50  # No more genotype PCs than this are looked for.
_MARKERS_PER_PC = 4  # At most one PC is looked for among this many markers.
_ANCESTRY_EIGENVALUE = 2  # A PC is ancestry above this. A pair of siblings has 1.5, and is left to the kinship.

_SPARSE_THRESHOLD = 0.05  # This is fastGWA's threshold for a sparse relationship matrix (Jiang et al. 2019).
_CHANCE_SDS = 5  # The threshold is at least this many standard errors, so that chance alone joins few pairs.
_THRESHOLD_STEP = 1.25  # It rises by this factor while any family is too large.
_LOOSE_THRESHOLD = _SPARSE_THRESHOLD / 4  # This serves while rows are read, and the matrix's scale is not yet known.
_MAX_RELATIVES = 100  # A sparse kinship keeps no more of one row's relatives than this.

_SAME_GENOTYPES_R = 0.9  # Full siblings correlate by about 0.5, and a repeated sample by nearly 1.
_SAMPLES_PER_BLOCK = 512  # This many samples are compared with all the others at once.

# Each item is a sample and its kinship with every sample, (samples,). An entry is zero where another row gives it.
KinshipRows = Iterable[tuple[int, NDArray]]


@dataclass(frozen=True)
class Structure:
    """How far unlinked variants correlate. Relatives and ancestry make them do so, and LD or a simple cross do not."""

    inflation: float  # the mean χ² between markers from two halves of the genome
    is_real: bool  # whether that is beyond chance
    matters: bool  # whether it calls for a mixed model


def _adjusted(markers: NDArray, basis: NDArray) -> NDArray:
    """Return the markers after the covariates, at unit length, without those that the covariates explain."""
    if len(basis) == 1:  # The basis is only the intercept, and the markers are centred already.
        return markers
    adjusted = np.empty_like(markers)
    filled = 0
    for block in row_blocks(*markers.shape):
        residuals = unit_length(without(markers[block], basis), floor=_MIN_VARIANCE_LEFT)
        residuals = residuals[residuals.any(axis=1)]
        adjusted[filled : filled + len(residuals)] = residuals
        filled += len(residuals)
    return adjusted[:filled]


def _mean_r2(first: NDArray, second: NDArray) -> float:
    """Return the mean squared correlation between two sets of markers."""
    return float(np.mean((first @ second.T) ** 2, dtype=float))


def _mean_ld(markers: NDArray, df: int) -> float:
    """Return the mean r² among the markers beyond chance, which is one over the number of independent markers."""
    return max(_mean_r2(markers, markers) - 1 / df, 1 / len(markers))


def _is_beyond_chance(excess: float, first: NDArray, second: NDArray, df: int) -> bool:
    """Return whether chance fails to explain an excess over 1 of the mean χ² between two sets of markers."""
    # LD within the sets can only raise the standard error, so a small excess is settled without measuring it.
    error_without_ld = (2 / len(first) / len(second)) ** 0.5
    if excess <= _STRUCTURE_Z * error_without_ld:
        return False
    standard_error = (2 * _mean_ld(first, df) * _mean_ld(second, df)) ** 0.5
    return excess >= _STRUCTURE_Z * standard_error


def _inflation_of_genes(genes: Rows, first: NDArray, second: NDArray, df: int) -> NDArray:
    """Return each gene's mean χ² with the markers of a half of the genome, (genes,).

    It is the smaller of the two halves' means, since a gene's own eQTL lies in one half only.
    """
    inflations = []
    for block in genes.parts():
        values = genes.single(block)
        with_first = df * np.mean((values @ first.T) ** 2, axis=1)
        with_second = df * np.mean((values @ second.T) ** 2, axis=1)
        inflations.append(np.minimum(with_first, with_second))
    return np.concatenate(inflations)


def measure_structure(
    first_half: NDArray,  # (markers, samples) from one half of the genome
    second_half: NDArray,  # (markers, samples) from the other
    expression: NDArray,  # (nodes, samples)
    covariates: NDArray,  # (covariates, samples)
) -> Structure:
    """Return the structure that is left among the samples after the covariates."""
    basis, _ = covariate_basis(covariates)
    basis = basis.astype(np.float32)
    df = first_half.shape[1] - len(basis)
    first = _adjusted(first_half, basis)
    second = _adjusted(second_half, basis)
    if len(first) == 0 or len(second) == 0:
        return Structure(inflation=1.0, is_real=False, matters=False)

    excess = df * _mean_r2(first, second) - 1
    inflation = 1 + excess
    if not _is_beyond_chance(excess, first, second, df=df):
        return Structure(inflation=inflation, is_real=False, matters=False)

    genes = Phenotypes.adjust(thinned(expression, _MAX_GENES), covariates).rows
    share_inflated = np.mean(_inflation_of_genes(genes, first, second, df=df) > _GENE_INFLATION)
    matters = bool(inflation > _FAINT_INFLATION or share_inflated > _FEW_GENES)
    return Structure(inflation=inflation, is_real=True, matters=matters)


def is_dense(samples: int) -> bool:
    """Return whether a cohort is small enough for its whole kinship matrix to be held."""
    return samples <= MAX_DENSE_KINSHIP


def ancestry_pcs(markers: NDArray, in_first_half: int) -> NDArray:
    """Return as many PCs of all the markers as one half of the genome finds and the other confirms, (PCs, samples).

    The first `in_first_half` markers are those of one half.
    """
    samples = markers.shape[1]
    count = min(_MAX_PCS, in_first_half // _MARKERS_PER_PC)
    _, proposed = leading_components(Rows(markers[:in_first_half]), count)
    correlations = Rows(markers[in_first_half:]).dot(proposed)  # (markers of the second half, PCs)
    eigenvalues = np.mean(correlations**2, axis=0) * samples
    confirmed = int(np.sum(eigenvalues > _ANCESTRY_EIGENVALUE))
    if confirmed == 0:
        return proposed[:0]
    _, components = leading_components(Rows(markers), confirmed)
    return components


def genomic_rows(markers: NDArray) -> Iterator[tuple[int, NDArray]]:
    """Yield each sample with its row, (samples,), of the lower triangle of the genomic relationship matrix.

    The matrix is that of VanRaden's second method, as GCTA and PLINK make it.
    """
    count, samples = markers.shape
    scale = samples / count
    for block in blocks(samples, _SAMPLES_PER_BLOCK):
        rows = np.zeros((block.stop - block.start, samples))
        up_to_block = slice(block.stop)
        rows[:, up_to_block] = np.tril(markers[:, block].T @ markers[:, up_to_block], k=block.start) * scale
        yield from enumerate(rows, start=block.start)


def dense_kinship(rows: KinshipRows, samples: int) -> NDArray:
    """Return the whole kinship matrix, (samples, samples), scaled so that its diagonal has a mean of 1."""
    kinship = np.zeros((samples, samples))
    for sample, row in rows:
        kinship[sample] = row
    kinship = kinship + kinship.T - np.diag(np.diag(kinship))
    return kinship / np.mean(np.diag(kinship))


@dataclass(frozen=True)
class _ClosePairs:
    """The entries of a kinship matrix that a sparse kinship may keep, on the scale that they came in."""

    diagonal: NDArray  # (samples,)
    first: NDArray  # (pairs,) one sample of each pair
    second: NDArray  # (pairs,) the other
    kinships: NDArray  # (pairs,)


def _close_pairs(rows: KinshipRows, samples: int) -> _ClosePairs:
    """Return the diagonal and each row's closest relatives. This overwrites the diagonal in the rows."""
    diagonal = np.zeros(samples)
    first = []
    second = []
    kinships = []
    for sample, row in rows:
        diagonal[sample] = row[sample]
        row[sample] = 0
        relatives = np.flatnonzero(row > _LOOSE_THRESHOLD * diagonal[sample])
        closest_first = np.argsort(-row[relatives], kind="stable")
        relatives = relatives[closest_first[:_MAX_RELATIVES]]
        first.append(np.full(len(relatives), sample))
        second.append(relatives)
        kinships.append(row[relatives])
    return _ClosePairs(
        diagonal=diagonal, first=np.concatenate(first), second=np.concatenate(second), kinships=np.concatenate(kinships)
    )


def _largest_family(kinship: sparse.csr_array) -> int:
    _, family_of_sample = connected_components(kinship, directed=False)
    return int(np.bincount(family_of_sample).max())


def sparse_kinship(rows: KinshipRows, samples: int, marker_count: int | None) -> tuple[sparse.csr_array, float]:
    """Return the kinship among relatives, (samples, samples), and the threshold above which a pair was kept.

    The threshold rises until no family is too large to decompose. `marker_count` says how many markers made the rows,
    if that is known.
    """
    pairs = _close_pairs(rows, samples)
    scale = pairs.diagonal.mean()
    kinships = pairs.kinships / scale
    threshold = _SPARSE_THRESHOLD
    if marker_count:
        threshold = max(threshold, _CHANCE_SDS / marker_count**0.5)
    while True:
        is_kept = kinships > threshold
        coordinates = (pairs.first[is_kept], pairs.second[is_kept])
        one_way = sparse.csr_array((kinships[is_kept], coordinates), shape=(samples, samples))
        if _largest_family(one_way) <= MAX_FAMILY:
            return one_way + one_way.T + sparse.diags_array(pairs.diagonal / scale), threshold
        threshold *= _THRESHOLD_STEP


def _correlations_with_earlier(genotypes: NDArray, block: slice) -> NDArray:
    """Return the correlations of a block of samples with all earlier samples, and zero with the others.

    `genotypes` is (samples, markers), in rows of length 1. The result is (block's samples, samples up to its end).
    """
    return np.tril(genotypes[block] @ genotypes[: block.stop].T, k=block.start - 1)


def same_genotypes(markers: NDArray) -> list[tuple[int, int]]:
    """Return the pairs of samples that are one person or identical twins, each with its earlier sample first."""
    genotypes = unit_length(np.ascontiguousarray(markers.T))
    pairs: list[tuple[int, int]] = []
    for block in blocks(len(genotypes), _SAMPLES_PER_BLOCK):
        in_block, earlier = np.nonzero(_correlations_with_earlier(genotypes, block) > _SAME_GENOTYPES_R)
        later = in_block + block.start
        pairs += zip(earlier.tolist(), later.tolist(), strict=True)
    return pairs
