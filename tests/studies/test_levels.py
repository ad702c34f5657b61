"""The screen keeps its level where the covariates leave more than noise behind."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from placid_mr.stats.phenotypes import Phenotypes
from placid_mr.stats.projections import standardised, unit_length
from placid_mr.stats.score import needs_score_test, score_log_p
from tests.studies.making import Sketch, null_targets, two_ancestries
from tests.summaries.making import warned
from tests.support import notes

pytestmark = pytest.mark.thorough


@pytest.mark.parametrize(
    ("kind", "as_traits"), [("yes or no", True), ("ordinal", True), ("floor", False), ("spread", False)]
)
def test_ancestry_as_a_covariate_makes_no_locus_edges(tmp_path, kind, as_traits):
    sketch, north = two_ancestries(tmp_path, 0, genes=96)
    targets, options = null_targets(sketch, north, kind, 48), {}
    if as_traits:
        sketch.levels, sketch.genes = sketch.levels[:, :48], sketch.genes[:48]
        options["traits"] = sketch.table(**{f"t{k}": targets[:, k] for k in range(24)})
    else:
        sketch.levels[:, 48:] = targets
    network = sketch.run(
        covariates=sketch.table(ancestry=np.where(north, "a", "b")), transform="rank-normal", **options
    )
    assert network.locus_edges["significant"].sum() <= 1
    assert 0.8 < network.provenance["inflation_factor"] < 1.15


@pytest.mark.parametrize(
    ("risks", "frequencies", "least"), [((0.02, 0.02), (0.05, 0.05), 0.003), ((0.03, 0.5), (0.05, 0.5), 0.04)]
)
def test_the_score_test_keeps_its_level_in_the_tail(risks, frequencies, least):
    """It is cautious where the disease and the allele are both rare."""
    rng, group = np.random.default_rng(0), np.arange(1500) % 2
    phenotypes = Phenotypes.adjust((rng.random((600, 1500)) < np.array(risks)[group]) * 1.0, group[None] * 1.0)
    variants = unit_length(
        phenotypes.adjusted(standardised(rng.binomial(2, np.array(frequencies)[group], (600, 1500)) * 1.0))
    )
    p_values = np.exp(score_log_p(phenotypes, phenotypes.rows[:], variants))
    assert least < np.mean(p_values < 0.05) < 0.055
    assert np.mean(p_values < 0.001) < 0.0012


@given(st.integers(0, 1000), st.booleans())
def test_the_score_test_is_its_formula(seed, weighted):
    rng = np.random.default_rng(seed)
    x, y, age = rng.normal(size=(3, 60))
    weights = rng.uniform(0.2, 3, 60) if weighted else np.ones(60)
    phenotypes = Phenotypes.adjust(y[None], age[None], weights=weights)
    [[log_p]] = score_log_p(phenotypes, phenotypes.rows[:], unit_length(phenotypes.adjusted(x[None])))
    x, y = (values - np.polyval(np.polyfit(age, values, 1, w=weights**0.5), age) for values in (x, y))
    classical = np.average(x**2, weights=weights) * np.sum(weights**2 * y**2)
    variance = max(classical, np.sum((weights * x * y) ** 2)) * 60 / 58
    assert np.exp(log_p) == pytest.approx(2 * stats.norm.sf(abs(np.sum(weights * x * y)) / variance**0.5))


def test_ordinary_genes_keep_the_nonlinear_test():
    rng = np.random.default_rng(0)
    covariates = rng.normal(size=(5, 500))
    phenotypes = Phenotypes.adjust(rng.normal(size=(400, 500)) + rng.normal(size=(400, 5)) @ covariates, covariates)
    assert needs_score_test(phenotypes, np.arange(400), phenotypes.rows[:]).sum() <= 3


def with_x(folder, variants, name="X"):
    """The last eQTLs are on X, where men count 0 or 2, and eight other genes differ by sex."""
    sketch = Sketch(folder, 0, people=1200, eqtls=16 + variants, genes=96)
    male, on_x = np.arange(1200) % 2 == 0, np.arange(16, 16 + variants)
    sketch.calls[np.ix_(male, on_x)] = 2 * (sketch.rng.random((600, variants)) < 0.3)
    sketch.levels[:, on_x] = 0.8 * sketch.calls[:, on_x] + sketch.rng.normal(size=(1200, variants))
    sketch.levels[:, -8:] += 2 * male[:, None]
    sketch.bim.loc[on_x, "chrom"] = sketch.genes.loc[on_x, "chrom"] = name
    sketch.bim.loc[on_x, "pos"] = sketch.genes.loc[on_x, "start"] = on_x * 10_000_000
    return sketch, male


@pytest.mark.parametrize("name", ["X", "23"])
def test_sex_is_inferred_from_x_and_held_fixed(tmp_path, name):
    sketch, male = with_x(tmp_path, 60, name)
    inferred, given = sketch.run(), sketch.run(covariates=sketch.table(sex=np.where(male, "m", "f")))
    assert "600 samples have one copy" in notes(inferred)
    assert "one copy" not in notes(given)
    assert inferred.locus_edges["significant"].sum() == given.locus_edges["significant"].sum() == 0
    assert inferred.instruments["p_value"].tolist() == pytest.approx(given.instruments["p_value"].tolist())
    assert inferred.warnings == given.warnings == []


@pytest.mark.parametrize("variants", [60, 3])
def test_a_covariate_that_only_follows_sex_does_not_stand_for_it(tmp_path, variants):
    sketch, male = with_x(tmp_path, variants)
    network = sketch.run(covariates=sketch.table(height=2 * male + sketch.noise()))
    assert "600 samples have one copy" in notes(network) if variants == 60 else warned(network, "give sex")


def test_with_too_few_variants_to_tell_sex_it_is_asked_for(tmp_path):
    sketch, male = with_x(tmp_path, 3)
    assert warned(sketch.run(), "give sex with --covariates")
    assert sketch.run(covariates=sketch.table(sex=male + 1)).warnings == []
    sketch.keep(~male)
    assert sketch.run().warnings == []
