from dataclasses import replace
from functools import partial

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from statsmodels.stats.multitest import multipletests

import placid_mr
from benchmarks import assumptions, calibration, failures, files
from benchmarks.accuracy import EQTL_ROWS, PAPER_CELLS, PUBLISHED, scores
from benchmarks.common import fit, on_true_graph, significant_edges, snps
from placid_mr.simulate.designs import Simulation, eqtl_design, paper_design
from placid_mr.stats import multiplicity
from tests.support import library


def dummies(snp):
    return np.column_stack([snp == 1, snp == 2]) * 1.0


def chain(seed, n=1500, direct=0.0):
    """0 → 1 → 2, all confounded, with two SNPs each."""
    rng = np.random.default_rng(seed)
    x, standard = snps(rng, n, 6, 0.35)
    y = 0.5 * standard[:, ::2] + 0.4 * standard[:, 1::2] + 0.6 * rng.normal(size=(n, 1)) + 0.6 * rng.normal(size=(n, 3))
    y[:, 1] += 0.8 * y[:, 0]
    y[:, 2] += direct * y[:, 0] - 0.7 * y[:, 1]
    return Simulation(x, y, {(0, 1): 0.8, (1, 2): -0.7}, {snp: snp // 2 for snp in range(6)})


def test_one_snp_is_iv_on_its_dummies_as_in_linearmodels():
    iv = library("linearmodels.iv")
    simulation, age = chain(0), np.random.default_rng(1).normal(size=1500)
    x, y = simulation.instruments[:, 0], simulation.expression[:, :2] * [3, 0.1] + age[:, None]
    edge = placid_mr.placid(x, y, {0: 0}, covariates=age).edges.iloc[0]
    expected = iv.IV2SLS(y[:, 1], np.column_stack([age * 0 + 1, age]), y[:, 0], dummies(x)).fit(debiased=True)
    assert (edge["test"], edge["flags"]) == ("surrogate", "single_instrument")
    assert edge["effect"] == pytest.approx(expected.params.iloc[2], rel=1e-9)
    assert edge["se"] == pytest.approx(expected.std_errors.iloc[2], rel=1e-3)
    assert edge["f_statistic"] * 2 == pytest.approx(expected.first_stage.diagnostics["f.stat"].iloc[0], rel=0.15)


def test_a_mediator_is_an_endogenous_regressor_as_in_linearmodels():
    iv = library("linearmodels.iv")
    simulation = chain(1, direct=0.5)
    x, y = simulation.instruments[:, [0, 2, 4]], simulation.expression
    result = on_true_graph(replace(simulation, instruments=x, anchors={0: 0, 1: 1, 2: 2}), [(0, 2)])[0, 2]
    expected = iv.IV2SLS(y[:, 2], np.column_stack([np.ones(1500), x[:, 2]]), y[:, :2], x[:, :2]).fit(debiased=True)
    assert result.mediators == [1]
    assert result.pooled.effect == pytest.approx(expected.params.iloc[2], rel=1e-9)
    assert result.pooled.se == pytest.approx(expected.std_errors.iloc[2], rel=1e-6)


@pytest.mark.parametrize("anchored", [True, False])
def test_an_indirect_effect_is_reported_but_is_no_edge(anchored):
    network = fit(chain(2), anchored)
    assert significant_edges(network).keys() == {(0, 1), (1, 2)}
    assert network.edges.set_index(["source", "target"]).at[("0", "2"), "mediators"] == "1"


def test_a_direct_effect_that_cancels_the_indirect_one_is_found():
    assert significant_edges(fit(chain(3, direct=0.56)))[0, 2].effect == pytest.approx(0.56, abs=0.1)


def test_a_pleiotropic_snp_makes_no_edge_and_does_not_move_the_estimate():
    simulation = chain(4, n=4000)
    simulation.expression[:, 1] += 0.6 * simulation.instruments[:, 0]
    simulation.expression[:, 0] += 0.5 * simulation.instruments[:, 4]
    edges = significant_edges(fit(simulation))
    assert (2, 0) not in edges
    assert (edges[0, 1].test, edges[0, 1].flags) == ("union", "heterogeneous")
    assert edges[0, 1].effect == pytest.approx(0.8, abs=0.1)


def test_a_mediators_pleiotropic_snp_makes_no_edge_above_it():
    simulation = chain(5, n=4000)
    simulation.expression[:, 2] -= 0.6 * simulation.instruments[:, 2]
    assert significant_edges(fit(simulation)).keys() == {(0, 1), (1, 2)}


def test_useless_instruments_give_an_unbounded_interval():
    simulation = chain(6)
    simulation.instruments[:, :2] = np.random.default_rng(0).permutation(simulation.instruments[:, :2])
    result = on_true_graph(simulation, [(0, 1)])[0, 1]
    assert (result.estimate.ci_low, result.estimate.ci_high) == (-np.inf, np.inf)
    assert "weak_instrument" in result.flags


@pytest.mark.thorough
def test_a_weak_instrument_has_no_veto():
    direct = indirect = 0
    for seed in range(40):
        rng = np.random.default_rng(seed)
        x, standard = snps(rng, 1000, 3, 0.3)
        y = rng.normal(size=(1000, 3)) + standard @ [[0.5, 0, 0], [0, 0.5, 0], [0, 0.07, 0]]
        y[:, 1] += 0.6 * y[:, 0]
        y[:, 2] += 0.6 * y[:, 1]
        edges = significant_edges(placid_mr.placid(x, y, {0: 0, 1: 1, 2: 1}, threads=1))
        direct, indirect = direct + ((1, 2) in edges), indirect + ((0, 2) in edges)
    assert (direct >= 36, indirect <= 4) == (True, True)


def test_a_pleiotropic_snp_beside_a_weak_one_is_flagged_as_alone():
    flags = [each for seed in range(10) for each in assumptions.pleiotropic_beside_weak(seed)]
    assert len(flags) >= 5
    assert all("single_instrument" in each for each in flags)


def test_combinations_of_mediators_past_the_limit_are_flagged_and_named():
    rng = np.random.default_rng(0)
    x, standard = snps(rng, 6000, 17, 0.4)
    y = rng.normal(size=(6000, 10))
    y[:, 0] += standard[:, 16]
    y[:, 1:9] += standard[:, :8] + standard[:, 8:16] + 0.6 * y[:, :1]
    y[:, 9] += 0.5 * y[:, 1:9].sum(axis=1) + 0.4 * standard[:, :8].sum(axis=1)
    network = placid_mr.placid(x, y, {snp: snp % 8 + 1 for snp in range(16)} | {16: 0})
    assert network.edges.query("flags.str.contains('unchecked_mediators')")["source"].tolist() == ["0"]
    assert "(0 → 9), the mediators' instruments could be valid in over 200 combinations" in " ".join(network.warnings)


def test_the_pairwise_baseline_gets_only_valid_instruments():
    simulation = paper_design(0, continuous=False, hub=False, genes=10, samples=20_000)
    given = [index for index in simulation.anchors if index not in simulation.shared]
    before_regulation = simulation.expression.copy()
    for (source, target), effect in simulation.effects.items():
        before_regulation[:, target] -= effect * simulation.expression[:, source]
    moved = np.abs(np.corrcoef(simulation.instruments.T, before_regulation.T)[:20, 25:]) > 0.05
    assert np.flatnonzero(moved.sum(axis=1) == 1).tolist() == given
    design = partial(paper_design, continuous=False, hub=False, genes=10)
    assert np.mean([scores(seed, design, None)[0] for seed in range(20)]) < 0.2


def test_a_feedback_loop_is_flagged_and_the_network_stays_acyclic():
    simulation = chain(7)
    simulation.expression[:, :2] = simulation.expression[:, :2] @ np.linalg.inv([[1, 0], [-0.4, 1]])
    with pytest.warns(placid_mr.PlacidWarning, match="would close a loop"):
        network = fit(simulation)
    held = network.edges[network.edges["flags"].str.contains("cycle")]
    assert nx.is_directed_acyclic_graph(network.to_networkx())
    assert len(held) >= 1
    assert (held["q_value"] == 1).all()


def test_q_values_equal_statsmodels_and_pay_for_the_screen():
    p_values = np.random.default_rng(0).random(50) ** 6
    yekutieli = multipletests(p_values, method="fdr_by")[1]
    np.testing.assert_allclose(multiplicity.benjamini_yekutieli(p_values), yekutieli)
    np.testing.assert_allclose(multiplicity.after_screening(p_values, 0 * p_values, 10**6), yekutieli)
    among_all = multipletests(np.append(p_values, np.ones(950)), method="fdr_bh")[1][:50]
    np.testing.assert_allclose(multiplicity.benjamini_hochberg(p_values, 1000), among_all)
    assert multiplicity.after_screening(np.array([1e-6]), np.array([1e-6]), 700_000)[0] >= 0.7


@settings(max_examples=8)
@given(st.integers(0, 999), st.sampled_from([{}, {"anchored": False}, {"gamma": 2}, {"method": "paper", "gamma": 2}]))
def test_p_values_ignore_units_alleles_and_order(seed, options):
    simulation, rng = eqtl_design(seed, genes=14), np.random.default_rng(seed)
    x, y = pd.DataFrame(simulation.instruments), pd.DataFrame(simulation.expression)
    flipped = x.where(np.tile(rng.random(28) < 0.5, (1000, 1)), 2 - x)
    rescaled = y * rng.choice([-1, 1], 14) * 10 ** rng.uniform(-4, 4, 14) + rng.normal(0, 10, 14)
    shuffled = [
        table.sample(frac=1, random_state=rng).sample(frac=1, axis=1, random_state=rng) for table in (flipped, rescaled)
    ]
    before, after = (
        fit(replace(simulation, instruments=a, expression=b), **options)
        .edges.set_index(["source", "target"])
        .sort_index()
        for a, b in ((x, y), shuffled)
    )
    assert len(before) or options.get("method") == "paper"
    pd.testing.assert_frame_equal(after[["p_value", "q_value"]], before[["p_value", "q_value"]], rtol=1e-5, atol=0)


@pytest.mark.slow
@pytest.mark.parametrize(("cell", "published"), list(zip(PAPER_CELLS, PUBLISHED, strict=True))[::2])
def test_accuracy_on_the_papers_designs(cell, published):
    options = {"gamma": 2, "anchored": False}
    fdp, tpr, shd, loss = np.mean([scores(seed, partial(paper_design, **cell), options) for seed in range(20)], axis=0)
    assert (fdp <= 0.05, tpr >= 0.99, shd <= 0.25, loss <= published[3]) == (True,) * 4


@pytest.mark.slow
@pytest.mark.parametrize(("cell", "floor"), list(zip(EQTL_ROWS, (0.8, 0.95, 0.99, 0.97, 0.95), strict=True)))
def test_accuracy_on_the_eqtl_design(cell, floor):
    design, gamma = cell
    fdp, tpr, *_ = np.mean(
        [scores(seed, partial(eqtl_design, **design), {"gamma": gamma}) for seed in range(8)], axis=0
    )
    assert fdp <= 0.05
    assert tpr >= floor


@pytest.mark.slow
@pytest.mark.parametrize("name", calibration.NULL_PAIRS)
def test_edge_p_values_hold_their_level(name):
    p_values = np.array([calibration.null_pair_p_value(seed, **calibration.NULL_PAIRS[name]) for seed in range(300)])
    assert np.mean(p_values < 0.05) < 0.08
    assert np.mean(p_values < 0.5) > 0.1  # A test that never rejects would hold any level.
    assert np.mean(p_values < 0.01) < 0.03


@pytest.mark.slow
@pytest.mark.parametrize(("count", "test"), [(1, "surrogate"), (2, "union")])
def test_intervals_cover_the_true_effect(count, test):
    design = partial(eqtl_design, snps=count, pleiotropy=0.25 * (count - 1))
    held = [
        inside
        for seed in range(20)
        for used, inside in calibration.covered_on_true_graph(seed, design, 1)
        if used == test
    ]
    assert len(held) > 400
    # Two valid instruments must both miss on one side, so the union interval should cover 1 − 2 · 0.05² of the time.
    assert (
        np.mean(held) == {"surrogate": pytest.approx(0.955, abs=0.025), "union": pytest.approx(0.995, abs=0.008)}[test]
    )


@pytest.mark.slow
def test_the_union_interval_is_no_wider_than_an_invalid_instrument_needs():
    held = [calibration.covered_despite_pleiotropy(seed) for seed in range(1500)]
    assert 0.935 < np.mean(held) < 0.968  # Two-sided tests would cover 0.975.


def test_the_interval_leaves_out_zero_just_where_p_is_below_five_percent():
    results = [on_true_graph(chain(seed, n=500, direct=0.15), [(0, 2)])[0, 2].estimate for seed in range(40)]
    rejected = [estimate.p_value < 0.05 for estimate in results]
    assert 5 < sum(rejected) < 35
    assert rejected == [estimate.ci_low > 0 or estimate.ci_high < 0 for estimate in results]


@pytest.mark.slow
def test_calibration_from_files_to_edges():
    edges = pd.concat([files.edges_with_truth(seed, 600) for seed in range(4)])
    null, true = edges[edges["target"].str.startswith("null")], edges[edges["true"] != 0].dropna(subset="effect")
    assert (len(null) > 600, len(true) > 60) == (True, True)
    assert 0.01 < np.mean(null["p_value"] < 0.05) < 0.07
    assert np.mean(edges.query("significant")["true"] == 0) < 0.1
    assert np.mean((true["ci_low"] < true["true"]) & (true["true"] < true["ci_high"])) > 0.9


@pytest.mark.slow
def test_the_detectable_effect_is_found_about_four_times_in_five():
    assert 0.65 < np.mean([files.found_at_detectable_effect(seed, 600, 60) for seed in range(10)]) < 0.95


@pytest.mark.thorough
def test_population_structure_is_warned_of_and_mended_by_pcs():
    without, with_pcs = np.mean([failures.structure_scores(seed) for seed in range(3)], axis=0)
    assert (without[0] > 2 * with_pcs[0], without[2] > 1.5, without[3]) == (True, True, 1)
    assert (with_pcs[0] < 0.07, with_pcs[1] > 0.9, with_pcs[3]) == (True, True, 0)


def test_a_hub_keeps_its_targets_although_they_form_a_factor():
    rng = np.random.default_rng(0)
    x, standard = snps(rng, 800, 1, 0.4)
    y = rng.normal(size=(800, 200))
    y[:, 0] += 0.6 * standard[:, 0]
    y[:, 1:120] += 0.6 * y[:, :1]
    edges = significant_edges(placid_mr.placid(x, y, {0: 0}))
    assert {target for _, target in edges} >= set(range(1, 120))
    assert len(edges) < 126
    assert np.mean([edges[0, target].effect for target in range(1, 120)]) == pytest.approx(0.6, abs=0.03)


def test_a_pleiotropic_instrument_cannot_supply_the_joint_test():
    simulation = chain(4)
    simulation.expression[:, 2] += simulation.instruments[:, 0]
    result = on_true_graph(simulation, [(0, 2)])[0, 2]
    assert result.pooled.p_value < 1e-20
    assert result.joint_p == pytest.approx(result.by_instrument[1].p_value)


@pytest.mark.parametrize("seed", [10, 88, 150, 159, 161])
def test_an_instrument_shared_with_the_target_does_not_turn_an_edge_round(seed):
    simulation = paper_design(seed, continuous=True, hub=False, genes=20)
    assert simulation.effects.keys() <= significant_edges(fit(simulation, anchored=False, gamma=2)).keys()
