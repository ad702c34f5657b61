"""Surrogate instruments: products of centred basis functions, at most one from each instrument.

Of a gene's m instruments at least γ are valid, so a product over m − γ + 1 or more of them holds a valid one. That
makes it unrelated to whatever the invalid ones do. In this module `bases` has one array, (functions, samples), for each
instrument.
"""

from collections.abc import Iterable, Sequence
from itertools import combinations, product

import numpy as np
from numpy.typing import NDArray

from placid_mr.stats.projections import covariate_basis, standardised

MAX_LEVELS = 8  # An instrument with more distinct values than this is continuous.
MIN_CLASS = 10  # A class with fewer samples has too few for its own mean and variance.
_GENOTYPE_CLASSES = 3  # A genotype has 0, 1 or 2 copies of an allele.
_DOMINANCE_CONTRAST = (-1, 2, -1)  # Over the classes' sizes, this is orthogonal to the mean and to the linear trend.

Factor = tuple[int, int]  # the index of an instrument, and that of a function in its basis
Term = tuple[Factor, ...]  # a product


def _larger_neighbour(index: int, sizes: NDArray | list[int]) -> int:
    """Return the index of the larger class beside this one, or of the lower one in a tie."""
    neighbours = [side for side in (index - 1, index + 1) if 0 <= side < len(sizes)]
    return max(neighbours, key=lambda side: sizes[side])


def merge_rare_classes(values: NDArray) -> NDArray:
    """Recode each class of under MIN_CLASS samples as its neighbour, for as long as over two classes remain."""
    while True:
        levels, sizes = np.unique(values, return_counts=True)
        if len(levels) <= 2 or sizes.min() >= MIN_CLASS:
            return values
        rarest = int(np.argmin(sizes))
        neighbour = _larger_neighbour(rarest, sizes)
        values = np.where(values == levels[rarest], levels[neighbour], values)


def instrument_basis(values: NDArray, degree: int) -> NDArray:
    """Return centred orthonormal functions, (functions, samples), of one instrument, with the linear trend first.

    They span the dummies of a binary or polytomous instrument, and the powers up to `degree` of a continuous one.
    """
    if values.dtype == np.uint8:
        sizes = np.bincount(values)
        if len(sizes) <= _GENOTYPE_CLASSES and np.count_nonzero(sizes) > 1:
            return _genotype_basis(sizes.tolist()).take(values, axis=1)

    values = values.astype(float)
    if len(np.unique(values)) <= MAX_LEVELS:
        values = merge_rare_classes(values)
        # The intercept and the linear trend stand in for the dummies of the lowest and the highest class.
        inner_levels = np.unique(values)[1:-1]
        functions = np.vstack([values, values == inner_levels[:, None]])
    else:
        z_scores = standardised(values) * len(values) ** 0.5
        powers = np.arange(1, degree + 1)
        functions = z_scores ** powers[:, None]
    with_intercept, _ = covariate_basis(functions)
    return with_intercept[1:]


def _genotype_basis(sizes: list[int]) -> NDArray:
    """Return the same functions in closed form, (functions, classes), for a genotype whose classes have these sizes."""
    levels = list(range(len(sizes)))
    has_three_classes = len(sizes) == _GENOTYPE_CLASSES and all(sizes)
    if has_three_classes and min(sizes) < MIN_CLASS:
        rarest = sizes.index(min(sizes))
        levels[rarest] = _larger_neighbour(rarest, sizes)
        has_three_classes = False

    mean = sum(size * level for size, level in zip(sizes, levels, strict=True)) / sum(sizes)
    trend = [level - mean for level in levels]
    if has_three_classes:
        dominance = np.divide(_DOMINANCE_CONTRAST, sizes)
        functions = np.array([trend, dominance])
    else:
        functions = np.array([trend])
    lengths = np.sqrt(functions**2 @ sizes)
    return functions / lengths[:, None]


def lowest_valid_order(instruments: int, gamma: int) -> int:
    """Return m − γ + 1: a product over this many of m instruments, or more, holds at least one of the γ valid ones."""
    return instruments - min(gamma, instruments) + 1


def terms(bases: Sequence[NDArray], orders: Iterable[int]) -> list[Term]:
    """Return all the products of some orders. A product of order k has one function from each of k instruments."""
    products = []
    for order in orders:
        for instruments in combinations(range(len(bases)), order):
            choices = [range(len(bases[instrument])) for instrument in instruments]
            for functions in product(*choices):
                products.append(tuple(zip(instruments, functions, strict=True)))
    return products


def evaluate(bases: Sequence[NDArray], products: Sequence[Term]) -> NDArray:
    """Return the values of some products, (products, samples), with each factor scaled to a mean square of 1."""
    samples = bases[0].shape[1]
    rows = np.ones((len(products), samples))
    for row, term in zip(rows, products, strict=True):
        for instrument, function in term:
            row *= bases[instrument][function] * samples**0.5
    return rows


def surrogate_terms(bases: Sequence[NDArray], gamma: int) -> list[Term]:
    """Return the paper's Z_γ: every product that has mean zero given any possible set of invalid instruments."""
    lowest_order = lowest_valid_order(len(bases), gamma)
    return terms(bases, orders=range(lowest_order, len(bases) + 1))
