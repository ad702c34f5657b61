"""A trait is analysed in the people who have it."""

import numpy as np
import pandas as pd
import pytest
from bed_reader import open_bed

import placid_mr
from placid_mr.stats.heritability import GRID
from tests.individuals.test_kinship import families  # noqa: F401
from tests.pipeline.test_shards import staged, with_later_stages
from tests.studies.making import ONE_DF, Sketch, dummies, edges_into, two_ancestries
from tests.summaries.making import edge
from tests.support import library

pytestmark = pytest.mark.thorough


def two_stage(outcome, exposure, instrument, *covariates):
    """linearmodels' estimate and robust error, among those who have both."""
    known = np.isfinite(outcome + exposure)
    controls = np.column_stack([np.ones(len(known)), *covariates])[known]
    model = library("linearmodels.iv").IV2SLS(outcome[known], controls, exposure[known], dummies(instrument)[known])
    fit = model.fit(cov_type="robust", debiased=True)
    return fit.params.iloc[-1], fit.std_errors.iloc[-1]


def test_a_trait_of_one_site_gets_the_estimate_of_that_site(tmp_path):
    sketch, north = two_ancestries(tmp_path, 0)
    age = sketch.noise()
    trait = np.where(north, 0.8 * sketch.levels[:, 0] + age + sketch.noise(), np.nan)
    covariates = sketch.table(site=np.where(north, "north", "south"), age=age)
    network = sketch.run(traits=sketch.table(ldl=trait), covariates=covariates, write_sumstats=True)
    found = edge(network, "g0", "ldl")
    expected = two_stage(trait, sketch.levels[:, 0], sketch.calls[:, 0], age)
    assert (found.effect, found.se) == pytest.approx(expected, rel=ONE_DF)
    assert network.locus_edges.query("significant and target == 'ldl'")["lead_variant"].tolist() == ["v0"]

    network.write(tmp_path / "out")
    shared = pd.read_csv(tmp_path / "out" / "sumstats.tsv.gz", sep="\t").query("gene_id == 'ldl'").iloc[0]
    design = np.column_stack([sketch.calls[:, 0], np.ones(1600), age])[north]
    assert (shared["variant_id"], shared["n"]) == ("v0", 800)
    assert shared["beta"] == pytest.approx(np.linalg.lstsq(design, trait[north], rcond=None)[0][0], rel=1e-5)


def test_a_trait_with_gaps_as_a_regulator(tmp_path):
    sketch = Sketch(tmp_path, 1, people=2000, eqtls=16, genes=32)
    sketch.levels[:, 15] = sketch.noise()
    smoking = sketch.calls[:, 15] + sketch.noise()
    sketch.levels[:, 20] += 0.5 * smoking
    smoking[::2] = np.nan
    listed = pd.DataFrame({"gene_id": ["smoking"], "variant_id": ["v15"]})
    network = sketch.run(traits=sketch.table(smoking=smoking), instruments=listed)
    expected = two_stage(sketch.levels[:, 20], smoking, sketch.calls[:, 15])
    assert tuple(edge(network, "smoking", "g20")[["effect", "se"]]) == pytest.approx(expected, rel=ONE_DF)
    slope = np.polyfit(sketch.calls[1::2, 15], smoking[1::2], 1)[0]
    assert network.instruments.set_index("gene_id").at["smoking", "effect"] == pytest.approx(slope)


def test_each_group_has_its_own_people_with_the_trait(tmp_path):
    sketch = Sketch(tmp_path, 2, people=3000, eqtls=16, genes=32)
    group = np.array(["a", "b", "c"])[np.arange(3000) % 3]
    missing = (group == "c") | ((group == "b") & (sketch.rng.random(3000) < 0.5))
    trait = np.where(missing, np.nan, sketch.levels[:, 0] + sketch.noise())
    network = sketch.run(traits=sketch.table(ldl=trait), groups=sketch.table(group=group))
    for name in "ab":
        own = np.where(group == name, trait, np.nan)
        expected, _ = two_stage(own, sketch.levels[:, 0], sketch.calls[:, 0])
        assert edge(network.groups[name], "g0", "ldl").effect == pytest.approx(expected, rel=1e-6)
    assert not placid_mr.compare(network.groups["a"], network.groups["b"]).differences["significant"].any()
    assert "ldl" not in set(network.groups["c"].edges["target"])
    assert any("Group c" in warning and "ldl" in warning for warning in network.warnings)


def test_a_trait_has_the_kinship_and_heritability_of_its_own_people(families):  # noqa: F811
    expression = pd.read_csv(families["expression"], sep="\t", index_col=0)
    calls = open_bed(f"{families['bfile']}.bed").read().astype(float)
    rng, known = np.random.default_rng(1), np.arange(400) % 10 < 7
    scaled = (calls - calls.mean(axis=0)) / calls.std(axis=0)
    kinship = scaled @ scaled.T / scaled.shape[1]
    trait = 0.5 * expression.loc["g7"] + scaled @ rng.normal(size=1600) / 15 + 0.3 * rng.normal(size=400)
    network = placid_mr.run(
        **families,
        traits=trait.where(known).to_frame("height"),
        kinship=pd.DataFrame(kinship, expression.columns, expression.columns),
        transform="none",
    )
    y, x, z = trait.to_numpy()[known], expression.loc["g7"].to_numpy()[known], dummies(calls[known, 280])

    def at(heritability):
        """The restricted log-likelihood, and two-stage generalised least squares."""
        inverse = np.linalg.inv(heritability * kinship[known][:, known] + (1 - heritability) * np.eye(280))
        centring = inverse - np.outer(inverse.sum(axis=0), inverse.sum(axis=0)) / inverse.sum()
        fit = np.linalg.slogdet(inverse)[1] - np.log(inverse.sum()) - 279 * np.log(y @ centring @ y)
        predicted = z @ np.linalg.solve(z.T @ centring @ z, z.T @ centring @ x)
        return fit, (predicted @ centring @ y) / (predicted @ centring @ x)

    assert edge(network, "g7", "height").effect == pytest.approx(max(map(at, GRID))[1], rel=1e-4)


def test_a_trait_with_gaps_and_many_causes(tmp_path):
    sketch = Sketch(tmp_path, 3, people=3000, eqtls=16, genes=32)
    trait = 0.5 * sketch.levels[:, :12].sum(axis=1) + sketch.noise()
    trait[::3] = np.nan
    edges = edges_into(sketch.run(traits=sketch.table(ldl=trait)), "ldl", range(16)).set_index("source")
    assert set(edges.index[edges["significant"]]) == {f"g{k}" for k in range(12)}
    assert edges.loc[edges["significant"], "effect"].mean() == pytest.approx(0.5, abs=0.04)


def test_stages_agree_with_a_run_on_gaps_weights_and_a_selection(tmp_path):
    sketch = Sketch(tmp_path, 4, people=1500, eqtls=16, genes=32)
    sketch.levels[:, 20] += 0.8 * sketch.levels[:, 1]
    ldl = np.where(np.arange(1500) % 4 > 0, sketch.levels[:, 0] + sketch.noise(), np.nan)
    traits = sketch.table(ldl=ldl, ill=(sketch.levels[:, 2] + sketch.noise() > 0) * 1)
    inputs = sketch.files() | {"traits": traits, "select": ["g0", "g1", "g2", "g20"]}
    whole = placid_mr.run(**inputs, prevalence={"ill": 0.2})
    folder = with_later_stages(staged(tmp_path / "work", inputs, 3, prevalence="ill=0.2"), 3)
    assert whole.edges["significant"].sum() == 3
    pd.testing.assert_frame_equal(folder.finish(3, tmp_path / "out").edges, whole.edges)
