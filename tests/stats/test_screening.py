from itertools import product

import numpy as np
import pytest

from placid_mr.stats import screening
from placid_mr.stats.bounds import BinnedGenotypes
from placid_mr.stats.dependence import DistanceTest
from placid_mr.stats.screening import ScreeningTest

SHAPES = {
    "normal": lambda rng, size: rng.normal(size=size),
    "heavy tails": lambda rng, size: rng.standard_cauchy(size),
    "ties": lambda rng, size: rng.poisson(1.0, size).astype(float),
    "even": lambda rng, size: rng.permuted(np.tile(np.arange(size[1], dtype=float), (size[0], 1)), axis=1),
}


def sums_and_bounds(levels, genes):
    """The sum by its definition, then the kernel's sum, estimate and bound. All are (genes, genotypes)."""
    above = np.stack([levels > 0, levels > 1], axis=1)
    shares, order = above.mean(axis=2), genes.argsort(axis=1).astype(np.int32)
    gaps = np.diff(np.sort(genes, axis=1), axis=1)
    centred = above - shares[..., None]
    plain = np.array(
        [(centred[..., o].cumsum(axis=2)[..., :-1] ** 2 @ g).sum(axis=1) for o, g in zip(order, gaps, strict=True)]
    )
    binned = BinnedGenotypes(levels.astype(np.uint8), shares, np.ones_like(shares))
    exact = binned.exact(order, gaps, *np.indices(plain.shape).reshape(2, -1)).reshape(plain.shape)
    return plain, exact, *binned.estimates_and_bounds(order, gaps)


@pytest.mark.parametrize("shape", SHAPES)
def test_the_bound_holds_for_every_way_to_fill_a_bin(shape):
    rng = np.random.default_rng(0)
    patterns = np.array(list(product([0, 2], repeat=15)))
    levels = np.hstack([patterns, np.tile(rng.integers(3, size=7), (len(patterns), 1))])
    plain, _, _, bound = sums_and_bounds(levels, np.sort(SHAPES[shape](rng, (3, 22)), axis=1))
    assert (bound >= plain - 1e-9).all()
    assert (bound / np.maximum(plain, 1e-9)).min() < 2


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("n", [500, 1013, 12_000])
@pytest.mark.thorough
def test_the_bound_holds_under_any_form_of_dependence(shape, n):
    rng = np.random.default_rng(n)
    levels = rng.binomial(2, rng.uniform(0.01, 0.99, (130, 1)), (130, n))
    noise = SHAPES[shape](rng, (8, n))
    genes = np.vstack([noise, noise + levels[:8], noise * (1 + levels[:8]), noise + 3 * (levels[:8] == 1)])
    plain, exact, estimate, bound = sums_and_bounds(levels, genes)
    np.testing.assert_allclose(exact, plain, rtol=1e-9)
    assert (bound >= plain).all()
    if shape == "normal":
        assert np.median(estimate / plain) == pytest.approx(1, abs=0.02)


def test_every_pair_that_passes_has_its_exact_p_value(monkeypatch):
    monkeypatch.setattr(screening, "_CALLS_FOR_BOUND", 0)
    rng = np.random.default_rng(1)
    instruments = rng.binomial(2, rng.uniform(0.05, 0.5, (300, 1)), (300, 600)).astype(float)
    instruments[::50] = rng.normal(size=(6, 600))
    genes = rng.normal(size=(200, 600)) + rng.uniform(0, 0.5, (200, 1)) * instruments[:200]
    level, exact = np.log(1e-3), DistanceTest(instruments).log_p(genes)
    screened = ScreeningTest(instruments, np.arange(300), 200).screened_log_p(genes, lambda log_p: log_p < level)
    passing = exact < level
    assert passing.sum() > 100
    np.testing.assert_array_equal(screened < level, passing)
    np.testing.assert_allclose(screened[passing], exact[passing], rtol=1e-4)
    assert not np.allclose(screened, exact, rtol=1e-3)


def test_only_a_large_screen_rounds_and_only_dosages():
    rng = np.random.default_rng(2)
    instruments = np.vstack([rng.uniform(0, 2, 80), rng.normal(size=80)])
    genes = rng.normal(size=(5, 80))
    for size, expected in ((100, instruments), (10**7, np.vstack([instruments[0].round(), instruments[1]]))):
        found = ScreeningTest(instruments, np.arange(2), size).log_p(genes)
        np.testing.assert_allclose(found, DistanceTest(expected).log_p(genes))


def test_a_large_screen_may_hold_no_genotype():
    rng = np.random.default_rng(3)
    instruments, genes = rng.normal(size=(4, 600)), rng.normal(size=(5, 600))
    found = ScreeningTest(instruments, np.arange(4), 10**8).screened_log_p(genes, lambda log_p: log_p < 0)
    np.testing.assert_allclose(found, DistanceTest(instruments).log_p(genes))
