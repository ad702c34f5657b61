import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

from benchmarks import fine_mapping
from placid_mr.loci.finemap import likeliest, single_effects
from placid_mr.simulate.haplotypes import genotypes_with_ld
from placid_mr.stats.projections import standardised
from tests.support import program, real_data


def region(seed, n=500):
    rng = np.random.default_rng(seed)
    return rng, standardised(genotypes_with_ld(rng, np.arange(1, 61) * 2000, n).astype(float))


def test_one_effect_has_the_weights_of_its_own_bayes_factors():
    rng, x = region(0)
    y = standardised(6 * x[30] + rng.normal(size=500))
    r, start = x @ y, np.eye(60)[[30]] * (x[30] @ y)
    [weights], _ = single_effects(r, lambda b: x @ (b @ x), start, 499)
    noise = (1 - np.max(r**2)) / 499

    def likelihoods(prior):
        return stats.norm.pdf(r, scale=(prior + noise) ** 0.5) / stats.norm.pdf(r, scale=noise**0.5)

    best = optimize.minimize_scalar(lambda v: -np.log(likelihoods(v).mean()), bounds=(1e-4, 1), method="bounded").x
    np.testing.assert_allclose(weights, likelihoods(best) / likelihoods(best).sum(), atol=0.01)


def test_a_spare_effect_is_left_out():
    rng, x = region(1)
    noise = rng.normal(size=500)
    y = standardised(12 * x[10] + noise - x.T @ np.linalg.lstsq(x.T, noise, rcond=None)[0] * 0.9)
    weights, _ = single_effects(x @ y, lambda b: x @ (b @ x), np.eye(60)[[10, 50]] * [[0.4], [0.05]], 499)
    assert len(weights) == 1
    assert 10 in likeliest(weights[0], 0.95)


@given(st.lists(st.integers(1, 50), min_size=1, max_size=30))
def test_a_credible_set_is_the_smallest_but_for_ties(counts):
    weights = np.array(counts) / sum(counts)
    inside = weights[likeliest(weights, 0.95)]
    assert inside.sum() >= 0.95 - 1e-9 > inside[inside > inside.min()].sum() - 2e-9
    assert (np.delete(weights, likeliest(weights, 0.95)) < inside.min()).all()


@pytest.mark.slow
def test_credible_sets_agree_with_susier_on_real_genotypes_and_cover():
    real_data("geuvadis_chr22"), program("Rscript")
    ours, theirs, overlap, pips = fine_mapping.agreement_with_susie(0, genes=30)
    assert len(ours) >= max(0.85 * len(theirs), 30)
    assert np.mean(ours) >= 0.88
    assert np.mean(overlap) > 0.85
    assert np.corrcoef(pips.T)[0, 1] > 0.9
