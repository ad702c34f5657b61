"""Surrogate instruments: products of centred basis functions, at most one from each instrument."""

from collections.abc import Iterable, Sequence
from itertools import combinations, product

import numpy as np
from numpy.typing import NDArray

from placid_mr.stats.projections import covariate_basis, standardised

MAX_LEVELS = 8  # An instrument with more distinct values is continuous.
MIN_CLASS = 10  # samples. A smaller class has too few for its own mean and variance.

Term = tuple[tuple[int, int], ...]  # (instrument, function in its basis) for each factor of a product


def merge_rare_classes(values: NDArray) -> NDArray:
    """Recode each class of under MIN_CLASS samples as its neighbour, while three or more classes remain."""
    while True:
        levels, sizes = np.unique(values, return_counts=True)
        if len(levels) < 3 or sizes.min() >= MIN_CLASS:
            return values
        rare = int(np.argmin(sizes))
        neighbours = [side for side in (rare - 1, rare + 1) if 0 <= side < len(levels)]
        into = max(neighbours, key=lambda side: sizes[side])
        values = np.where(values == levels[rare], levels[into], values)


def instrument_basis(values: NDArray, degree: int) -> NDArray:
    """Centred orthonormal functions of one instrument, the linear trend first.

    For a binary or polytomous instrument they span its dummies; for a continuous one, its powers.
    """
    if values.dtype == np.uint8 and len(sizes := np.bincount(values)) <= 3 and np.count_nonzero(sizes) > 1:
        return _genotype_basis(sizes.tolist()).take(values, axis=1)
    values = values.astype(float)
    if len(np.unique(values)) <= MAX_LEVELS:
        values = merge_rare_classes(values)
        functions = np.vstack([values, values == np.unique(values)[1:-1, None]])
    else:
        functions = (standardised(values) * len(values) ** 0.5) ** np.arange(1, degree + 1)[:, None]
    return covariate_basis(functions)[0][1:]


def _genotype_basis(sizes: list[int]) -> NDArray:
    """The same functions in closed form, at each level of a genotype whose classes have these sizes."""
    levels = [0, 1, 2][: len(sizes)]
    if (three := len(sizes) == 3 and all(sizes)) and min(sizes) < MIN_CLASS:
        rare, three = sizes.index(min(sizes)), False
        levels[rare] = 1 if rare != 1 else 0 if sizes[0] >= sizes[2] else 2
    mean = sum(size * level for size, level in zip(sizes, levels, strict=True)) / sum(sizes)
    functions = np.array([[level - mean for level in levels], *([np.divide([-1, 2, -1], sizes)] if three else [])])
    return functions / np.sqrt(functions**2 @ sizes)[:, None]


def lowest_valid_order(instruments: int, gamma: int) -> int:
    """A product of this many instruments, or more, holds at least one of the gamma valid ones."""
    return instruments - min(gamma, instruments) + 1


def terms(bases: Sequence[NDArray], orders: Iterable[int]) -> list[Term]:
    """All products of one function from each of so many instruments."""
    return [
        tuple(zip(members, functions, strict=True))
        for order in orders
        for members in combinations(range(len(bases)), order)
        for functions in product(*(range(len(bases[member])) for member in members))
    ]


def evaluate(bases: Sequence[NDArray], products: Sequence[Term]) -> NDArray:
    """One row per term. Each factor has mean square 1."""
    n = bases[0].shape[1]
    rows = np.ones((len(products), n))
    for row, term in zip(rows, products, strict=True):
        for instrument, function in term:
            row *= bases[instrument][function] * n**0.5
    return rows


def surrogate_terms(bases: Sequence[NDArray], gamma: int) -> list[Term]:
    """The paper's Z_γ: every product that has mean zero given any set of invalid instruments."""
    return terms(bases, range(lowest_valid_order(len(bases), gamma), len(bases) + 1))
