"""Yes/no traits: oversampled cases, odds ratios, and codes for non-answers."""

import numpy as np
import pytest
import statsmodels.api as sm

import placid_mr
from placid_mr.core.journal import Journal
from placid_mr.core.settings import split_options
from placid_mr.datasets.individuals.prepare import prepare_individuals
from placid_mr.simulate.scoring import significant_pairs
from tests.studies.making import ONE_DF, Sketch, case_control, dummies, edges_into, names
from tests.summaries.making import edge, warned
from tests.support import assert_same_network, execute, library, notes

pytestmark = pytest.mark.thorough


@pytest.fixture(scope="module")
def oversampled(tmp_path_factory):
    return case_control(tmp_path_factory.mktemp("cases"), 0, log_odds=1.0)


def test_a_case_control_study_asks_for_the_prevalence_and_needs_it(oversampled):
    sketch, disease, prevalence = oversampled
    naive, weighted = sketch.run(traits=disease), sketch.run(traits=disease, prevalence=prevalence)
    assert warned(naive, "--prevalence disease=NUMBER")
    assert set(naive.locus_edges.query("significant")["target"]) > {"disease"}
    assert weighted.warnings == []
    assert significant_pairs(weighted) == {(gene, "disease") for gene in names(range(5))}
    assert set(weighted.locus_edges.query("significant")["target"]) == {"disease"}
    odds = edges_into(weighted, "disease", range(5))
    assert np.log(odds["odds_ratio"]).mean() == pytest.approx(sketch.marginal_log_odds, rel=0.12)


def test_weighted_effects_are_those_of_weighted_two_stage_least_squares(tmp_path):
    sketch, disease, prevalence = case_control(tmp_path, 1, causes=1, log_odds=1.2)
    sketch.levels[:, 20] += 0.5 * sketch.levels[:, 0]
    sketch.levels, sketch.genes = sketch.levels[:, [0, 20]], sketch.genes.iloc[[0, 20]]
    network, ill = sketch.run(traits=disease, prevalence=f"disease={prevalence}"), disease["disease"].to_numpy()
    weights = np.where(ill, prevalence / ill.mean(), (1 - prevalence) / (1 - ill.mean()))
    for target, outcome in (("disease", ill), ("g20", sketch.levels[:, 1])):
        model = library("linearmodels.iv").IV2SLS(
            outcome, np.ones(len(ill)), sketch.levels[:, 0], dummies(sketch.calls[:, 0]), weights=weights
        )
        fit, found = model.fit(cov_type="robust", debiased=True), edge(network, "g0", target)
        assert (found.effect, found.se) == pytest.approx((fit.params.iloc[1], fit.std_errors.iloc[1]), rel=ONE_DF)
        assert found.ci_high - found.ci_low == pytest.approx(2 * 1.96 * found.se, rel=0.1)


def test_a_weighted_locus_edge_has_whites_standard_error(oversampled):
    sketch, disease, prevalence = oversampled
    ill = disease["disease"].to_numpy()
    weights = np.where(ill, prevalence / ill.mean(), (1 - prevalence) / (1 - ill.mean()))
    locus_edges = sketch.run(traits=disease, prevalence=prevalence).locus_edges
    found = locus_edges.set_index(["lead_variant", "target"]).loc["v0", "disease"]
    fit = sm.WLS(ill, sm.add_constant(sketch.calls[:, :5]), weights=weights).fit(cov_type="HC1")
    assert (found["effect"], found["se"]) == pytest.approx((fit.params[1], fit.bse[1]), rel=0.05)


def test_an_odds_ratio_is_that_of_logistic_regression_on_the_predicted_gene(tmp_path):
    sketch = Sketch(tmp_path, 2, people=8000, eqtls=12, genes=12)
    age = sketch.noise()
    ill = sketch.rng.logistic(size=8000) + 0.6 * sketch.levels[:, 0] + 0.5 * age > 2
    network = sketch.run(traits=sketch.table(ill=ill * 1, bmi=sketch.noise()), covariates=sketch.table(age=age))
    design = sm.add_constant(np.column_stack([sketch.calls[:, 0], age]))
    predicted = sm.OLS(sketch.levels[:, 0], design).fit().fittedvalues
    fit = sm.Logit(ill * 1, sm.add_constant(np.column_stack([predicted, age]))).fit(disp=0)
    found = np.log(edge(network, "g0", "ill")[["odds_ratio", "odds_ratio_low", "odds_ratio_high"]].astype(float))
    assert found.tolist() == pytest.approx([fit.params[1], *fit.conf_int()[1]], rel=0.08)
    assert network.edges.groupby("target")["odds_ratio"].count().to_dict() == {"bmi": 0, "ill": 12}
    assert not warned(network, "prevalence")
    assert "as odds ratios too" in network.summary()


def test_a_prevalence_that_the_sample_has_changes_nothing(oversampled):
    sketch, disease, _ = oversampled
    confirmed = sketch.run(traits=disease, prevalence=0.5)
    assert_same_network(confirmed, sketch.run(traits=disease))
    assert not warned(confirmed, "prevalence")


def test_several_diseases_are_each_weighted_to_their_prevalence(oversampled):
    sketch, disease, _ = oversampled
    traits = disease.assign(other=(sketch.levels[:, 0] > 0) * 1.0)
    traits.iloc[::7, 1] = np.nan
    options = sketch.files() | {"traits": traits, "prevalence": ["disease=0.05", "other=0.3"]}
    weights, known = prepare_individuals(*split_options(options), Journal()).cohort.weights, traits["other"].notna()
    assert np.average(traits["disease"], weights=weights) == pytest.approx(0.05, rel=1e-4)
    assert np.average(traits["other"][known], weights=weights[known]) == pytest.approx(0.3, rel=1e-4)


@pytest.mark.parametrize(
    ("prevalence", "traits", "said"),
    [
        (2, ["disease"], "above 0 and below 1"),
        ([0.1, 0.2], ["disease"], "one number"),
        ("gout=0.1", ["disease"], "names gout, but the yes/no traits are disease"),
        (0.1, ["disease", "twin"], "could be of any of disease, twin"),
        (0.1, ["age"], "--traits gives none"),
        ({"disease": 0.1, "twin": 0.3}, ["disease", "twin"], "No weighting"),
    ],
)
def test_a_prevalence_that_cannot_be_used_is_refused(oversampled, prevalence, traits, said):
    sketch, disease, _ = oversampled
    table = disease.assign(twin=disease["disease"], age=np.arange(len(disease)))
    with pytest.raises(placid_mr.InputError, match=said):
        sketch.run(traits=table[traits], prevalence=prevalence)


@pytest.mark.slow
def test_the_command_line_takes_a_prevalence(cohort, tmp_path):
    cohort.covariates.assign(ill=np.arange(301) % 2)[["ill"]].to_csv(tmp_path / "t.csv")
    flags = [*cohort.flags, "--traits", tmp_path / "t.csv", "--prevalence", "ill=0.3", "--out", tmp_path / "out"]
    assert "weighted to its prevalence of 0.3" in execute("placid-mr", "run", *flags).stderr
    assert placid_mr.load(tmp_path / "out").provenance["settings"]["prevalence"] == {"ill": 0.3}


@pytest.mark.parametrize("codes", [(-1, -3), (-3,), (-121, -818)])
@pytest.mark.parametrize("kind", ["yes or no", "hours"])
def test_codes_for_non_answers_are_missing(tmp_path, kind, codes):
    sketch = Sketch(tmp_path, 3, people=900, eqtls=4, genes=4)
    liability = sketch.levels[:, 0] + 0.5 * sketch.noise()
    answers = (liability > 1) * 1.0 if kind == "yes or no" else np.round(8 + liability)
    declined = np.arange(900) % 15 == 0
    coded = sketch.run(traits=sketch.table(answer=np.where(declined, np.resize(np.repeat(codes, 15), 900), answers)))
    assert_same_network(coded, sketch.run(traits=sketch.table(answer=np.where(declined, np.nan, answers))))
    assert warned(coded, f"{codes[-1]} taken as missing (60 times)")


@pytest.mark.parametrize(
    ("values", "said"),
    [
        ([-1, 0, 1], ""),
        ([-1, 1], ""),
        ([-3, -2, -1, 0, 1, 2, 3], ""),
        ([-3, -1, 1, 3], ""),
        ([-1, 1, 3, 5], ""),
        ([-1, *[0, 1] * 10], "holds -1 beside"),
        ([-10, *range(12)], "holds -10 beside"),
    ],
)
def test_negative_values_that_may_be_real_are_kept(tmp_path, values, said):
    sketch = Sketch(tmp_path, 4, people=420, eqtls=2, genes=2)
    network = sketch.run(traits=sketch.table(answer=np.resize(values, 420)))
    assert "is missing in" not in notes(network)
    assert [said in warning for warning in network.warnings] == [True] * bool(said)
