"""What genotypes say of how people are related. Markers are standardised rows, of length 1."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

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

_BEYOND_CHANCE_Z = 4  # A plain cohort should hardly ever draw a mixed model.
# Structure fainter than this, as among Europeans, matters only if some genes follow it. Genomic control's usual bar.
_FAINT = 1.05
_INFLATED_GENE, _FEW_GENES, _MOST_GENES = 1.25, 0.01, 2000  # A test at 5e-8 then passes 20 times too often.
_MOST_PCS, _ANCESTRY_EIGENVALUE = 50, 2  # A pair of siblings has 1.5, and is left to the kinship.
_SPARSE_FROM = 0.05  # fastGWA's threshold for a sparse relationship matrix (Jiang et al. 2019)
_CHANCE_SDS = 5  # Nor may chance alone join many of the pairs.
_MOST_RELATIVES = 100  # of one person in a sparse kinship
_SAME_GENOTYPES = 0.9  # Full siblings correlate by about 0.5, and a repeated sample by nearly 1.

KinshipRows = Iterable[tuple[int, NDArray]]  # a sample, and its kinship with all; zero where another row gives it


def _adjusted(markers: NDArray, basis: NDArray) -> NDArray:
    """At unit length, without those that the covariates explain."""
    if len(basis) == 1:  # The intercept is out already.
        return markers
    adjusted, filled = np.empty_like(markers), 0
    for part in row_blocks(*markers.shape):
        left = unit_length(without(markers[part], basis), 1e-4)
        left = left[left.any(axis=1)]
        adjusted[filled : (filled := filled + len(left))] = left
    return adjusted[:filled]


@dataclass(frozen=True)
class Structure:
    """Relatives and ancestry make unlinked variants correlate. LD, a cross and chance do not."""

    inflation: float  # mean χ² between variants on different chromosomes
    is_real: bool
    matters: bool

    @classmethod
    def of(cls, first: NDArray, second: NDArray, genes: NDArray, covariates: NDArray) -> "Structure":
        """first and second: markers of two halves of the genome."""
        basis = covariate_basis(covariates)[0].astype(np.float32)
        df, a, b = first.shape[1] - len(basis), _adjusted(first, basis), _adjusted(second, basis)
        if not len(a) or not len(b):
            return cls(1.0, False, False)
        excess = df * np.mean((a @ b.T) ** 2, dtype=float) - 1
        if excess <= _BEYOND_CHANCE_Z * (2 / len(a) / len(b)) ** 0.5:  # LD within the halves only raises this bar.
            return cls(float(1 + excess), False, False)
        # The mean r² within a half is one over its number of independent markers.
        ld = [max(np.mean((half @ half.T) ** 2, dtype=float) - 1 / df, 1 / len(half)) for half in (a, b)]
        if excess < _BEYOND_CHANCE_Z * (2 * ld[0] * ld[1]) ** 0.5:
            return cls(float(1 + excess), False, False)
        # A gene's own eQTL lies in one half only.
        phenotypes = Phenotypes.adjust(thinned(genes, _MOST_GENES), covariates)
        on_halves = (
            [df * np.mean((phenotypes.rows.single(part) @ half.T) ** 2, axis=1) for half in (a, b)]
            for part in phenotypes.rows.parts()
        )
        own = np.concatenate([np.minimum(*both) for both in on_halves])
        return cls(float(1 + excess), True, bool(1 + excess > _FAINT or np.mean(own > _INFLATED_GENE) > _FEW_GENES))


def is_dense(samples: int) -> bool:
    return samples <= MAX_DENSE_KINSHIP


def ancestry_pcs(markers: NDArray, first_half: int) -> NDArray:
    """As many PCs as one half of the genome finds and the other confirms."""
    found = leading_components(Rows(markers[:first_half]), min(_MOST_PCS, first_half // 4))[1]
    confirmed = np.mean(Rows(markers[first_half:]).dot(found) ** 2, axis=0) * markers.shape[1] > _ANCESTRY_EIGENVALUE
    return leading_components(Rows(markers), int(confirmed.sum()))[1] if confirmed.any() else found[:0]


def genomic_rows(markers: NDArray) -> Iterator[tuple[int, NDArray]]:
    """The genomic relationship matrix of VanRaden's second method, as GCTA and PLINK make it."""
    scale = markers.shape[1] / len(markers)
    for part in blocks(markers.shape[1], 512):
        block = np.zeros((part.stop - part.start, markers.shape[1]))
        block[:, : part.stop] = np.tril(markers[:, part].T @ markers[:, : part.stop], part.start) * scale
        yield from enumerate(block, part.start)


def dense_kinship(rows: KinshipRows, samples: int) -> NDArray:
    kinship = np.zeros((samples, samples))
    for sample, row in rows:
        kinship[sample] = row
    kinship = kinship + kinship.T - np.diag(np.diag(kinship))
    return kinship / np.mean(np.diag(kinship))


def sparse_kinship(rows: KinshipRows, samples: int, markers: int | None) -> tuple[Any, float]:
    """The kinship among relatives, and the threshold: raised until no family is too large to decompose."""
    diagonal, kept = np.zeros(samples), []
    for sample, row in rows:
        diagonal[sample], row[sample] = row[sample], 0
        close = np.flatnonzero(row > _SPARSE_FROM / 4 * diagonal[sample])
        close = close[np.argsort(-row[close], kind="stable")[:_MOST_RELATIVES]]
        kept.append((np.full(len(close), sample), close, row[close]))
    first, second, values = (np.concatenate(column) for column in zip(*kept, strict=True))
    values, least = values / diagonal.mean(), max(_SPARSE_FROM, _CHANCE_SDS / markers**0.5 if markers else 0)
    while True:
        close = values > least
        half = sparse.csr_array((values[close], (first[close], second[close])), shape=(samples, samples))
        if np.bincount(connected_components(half, directed=False)[1]).max() <= MAX_FAMILY:
            return half + half.T + sparse.diags_array(diagonal / diagonal.mean()), least
        least *= 1.25


def same_genotypes(markers: NDArray) -> list[tuple[int, int]]:
    """Pairs of samples that are one person, or identical twins."""
    people, pairs = unit_length(np.ascontiguousarray(markers.T)), list[tuple[int, int]]()
    for part in blocks(len(people), 512):
        later, earlier = np.nonzero(np.tril(people[part] @ people[: part.stop].T, part.start - 1) > _SAME_GENOTYPES)
        pairs += zip(earlier.tolist(), (later + part.start).tolist(), strict=True)
    return pairs
