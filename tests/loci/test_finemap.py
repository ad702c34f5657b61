"""Fine-mapping by the sum of single effects, against its formulas and against susieR."""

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

SAMPLES = 500
VARIANTS = 60


def region(rng):
    """Return standardised genotypes, (variants, samples), in LD."""
    positions = np.arange(1, VARIANTS + 1) * 2000
    return standardised(genotypes_with_ld(rng, positions, SAMPLES).astype(float))


def fine_mapped_weights(genotypes, gene, start_effects):
    """Return the weights, (effects, variants), starting from one effect at each variant of `start_effects`."""
    start = np.zeros((len(start_effects), VARIANTS))
    for row, (variant, effect) in enumerate(start_effects.items()):
        start[row, variant] = effect
    weights, _ = single_effects(genotypes @ gene, lambda effects: genotypes @ (effects @ genotypes), start, SAMPLES - 1)
    return weights


def test_one_effect_has_the_weights_of_its_own_bayes_factors():
    rng = np.random.default_rng(0)
    genotypes = region(rng)
    gene = standardised(6 * genotypes[30] + rng.normal(size=SAMPLES))
    correlations = genotypes @ gene
    [weights] = fine_mapped_weights(genotypes, gene, {30: correlations[30]})

    noise = (1 - np.max(correlations**2)) / (SAMPLES - 1)

    def bayes_factors(prior_variance):
        acting = stats.norm.pdf(correlations, scale=(prior_variance + noise) ** 0.5)
        return acting / stats.norm.pdf(correlations, scale=noise**0.5)

    best = optimize.minimize_scalar(
        lambda prior_variance: -np.log(bayes_factors(prior_variance).mean()), bounds=(1e-4, 1), method="bounded"
    )
    expected = bayes_factors(best.x)
    np.testing.assert_allclose(weights, expected / expected.sum(), atol=0.01)


def test_a_spare_effect_is_left_out():
    rng = np.random.default_rng(1)
    genotypes = region(rng)
    noise = rng.normal(size=SAMPLES)
    chance_effects, *_ = np.linalg.lstsq(genotypes.T, noise, rcond=None)
    gene = standardised(12 * genotypes[10] + noise - 0.9 * genotypes.T @ chance_effects)

    weights = fine_mapped_weights(genotypes, gene, {10: 0.4, 50: 0.05})
    assert len(weights) == 1
    assert 10 in likeliest(weights[0], coverage=0.95)


@given(st.lists(st.integers(1, 50), min_size=1, max_size=30))
def test_a_credible_set_is_the_smallest_but_for_ties(counts):
    weights = np.array(counts) / sum(counts)
    credible = likeliest(weights, coverage=0.95)
    inside = weights[credible]
    assert inside.sum() >= 0.95 - 1e-9
    assert inside[inside > inside.min()].sum() < 0.95 + 1e-9
    assert (np.delete(weights, credible) < inside.min()).all()


@pytest.mark.slow
def test_credible_sets_agree_with_susier_on_real_genotypes_and_cover():
    real_data("geuvadis_chr22")
    program("Rscript")
    ours, theirs, overlap, pips = fine_mapping.agreement_with_susie(0, genes=30)
    assert len(ours) >= max(0.85 * len(theirs), 30)
    assert np.mean(ours) >= 0.88
    assert np.mean(overlap) > 0.85
    assert np.corrcoef(pips.T)[0, 1] > 0.9
