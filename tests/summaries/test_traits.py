import numpy as np
import pandas as pd
import pytest

import placid_mr
from tests.summaries.making import edge, found

pytestmark = pytest.mark.thorough


@pytest.fixture(scope="module")
def network(study):
    return study.on_individuals(traits=study.traits)


def test_traits_are_targets_with_mediators_and_a_stated_scale(network):
    assert {pair for pair in found(network) if pair[1] in ("ldl", "ill")} == {("B", "ldl"), ("B", "ill")}
    assert (edge(network, "A", "ill").mediators, edge(network, "B", "ill").probability > 0.95) == ("B", True)
    assert network.edges["target"].value_counts()["ldl"] == 12
    assert network.genes.set_index("gene_id").loc["ill", ["kind", "role", "scale"]].tolist() == [
        "trait",
        "target_only",
        "probability",
    ]
    assert "into ill. Effects there are risk differences" in network.summary()


@pytest.mark.parametrize("trait", ["ldl", "ill"])
def test_effects_are_those_of_two_stage_least_squares(study, trait):
    """With no other cause among the genes there are no controls."""
    ours = edge(study.on_individuals(expression=study.expression[["B", "F"]].T, traits=study.traits), "B", trait)
    fit = study.two_stage(study.traits[trait], "B", cov_type="robust", debiased=True)
    assert ours.effect == pytest.approx(fit.params.iloc[1], rel=1e-6)
    assert ours.se == pytest.approx(fit.std_errors.iloc[1], rel=1e-3)


def test_codings_of_yes_and_no_agree_and_gaps_do_not_shrink_an_effect(study, network):
    ill = study.traits["ill"]
    codings = {"plink": ill + 1, "words": ill.map({True: "case", False: "control"}), "bit": ill * 1}
    gappy = study.traits["ldl"].where(np.arange(4000) % 2 == 0)
    ours = study.on_individuals(traits=pd.DataFrame(codings | {"gappy": gappy}))
    effects = [edge(ours, "B", name).effect for name in codings]
    assert effects == pytest.approx([edge(network, "B", "ill").effect] * 3, rel=1e-9)
    assert edge(ours, "B", "gappy").effect == pytest.approx(5, rel=0.2)


def test_instruments_of_a_trait_add_to_the_cis_scan(study):
    smoking = 0.5 * study.calls[:, 314] + 0.5 * study.calls[:, 344] + np.random.default_rng(0).normal(size=4000)
    expression = study.expression.assign(G=study.expression["G"] + 0.5 * smoking).T
    network = study.on_individuals(
        expression=expression,
        traits=pd.DataFrame({"smoking": smoking}, study.traits.index),
        instruments=pd.DataFrame({"gene_id": "smoking", "variant_id": ["rs315", "rs345"]}),
    )
    assert {("smoking", "G"), ("A", "B")} <= found(network)


def test_without_positions_a_trait_still_gets_no_instrument(study):
    strong = study.traits.assign(ldl=study.calls[:, 34] + study.traits["ldl"] / 100)
    network = study.on_individuals(traits=strong, genes=None)
    assert "B" in set(network.instruments["gene_id"]) <= set(study.expression)


@pytest.mark.parametrize(
    ("values", "said"),
    [
        ({"x": ["red", "blue"] * 2000}, "two answers such as"),
        ({"x": [1] * 3 + [0] * 3997}, "in only 3 of the samples"),
        ({"x": 2.5}, "is constant"),
        ({"A": np.arange(4000.0)}, "is also a gene"),
    ],
)
def test_a_trait_that_cannot_be_used_is_refused(study, values, said):
    with pytest.raises(placid_mr.InputError, match=said):
        study.on_individuals(traits=pd.DataFrame(values, study.traits.index))


def test_gaps_do_not_turn_a_covariate_into_noise(study, network):
    age = pd.DataFrame({"age": np.random.default_rng(0).normal(size=4000)}, study.traits.index)
    gappy = (study.traits[["ldl"]] + 500 * age.to_numpy()).where(np.arange(4000)[:, None] % 10 > 0)
    assert edge(study.on_individuals(traits=gappy, covariates=age), "B", "ldl").se < 1.2 * edge(network, "B", "ldl").se
