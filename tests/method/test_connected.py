import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.common import fit, on_true_graph, significant_edges, snps
from placid_mr.method.surrogates import instrument_basis
from placid_mr.simulate.designs import Simulation, connected_design, regulate
from placid_mr.simulate.scoring import recovery
from tests.support import library


@pytest.mark.slow
def test_a_connected_network_gives_its_direct_edges_from_few_mediators():
    simulation = connected_design(0, genes=70)
    network, graph = fit(simulation), nx.DiGraph(list(simulation.effects))
    score = recovery(significant_edges(network), simulation.effects)
    assert (score.tpr >= 0.95, score.fdp <= 0.03) == (True, True)
    assert max(len(nx.ancestors(graph, gene)) for gene in graph) > 20
    assert network.edges["mediators"].str.count(r"\d+").max() <= 12
    errors = [
        edge.effect - simulation.effects[pair]
        for pair, edge in significant_edges(network).items()
        if pair in graph.edges
    ]
    assert np.mean(np.abs(errors)) < 0.04

    joint = network.edges[network.edges["test"] == "joint"]
    assert len(joint) > 50
    assert not joint["significant"].any()


def long_chain(seed, genes=11, n=3000):
    """Each gene acts on the next, and has one binary instrument."""
    rng = np.random.default_rng(seed)
    x = (snps(rng, n, genes, 0.3)[0] > 0) * 1.0
    y = 2 * x + rng.normal(size=(n, genes)) + 0.5 * rng.normal(size=(n, 1))
    for gene in range(1, genes):
        y[:, gene] += 0.6 * y[:, gene - 1]
    return Simulation(x, y, {(gene - 1, gene): 0.6 for gene in range(1, genes)}, {snp: snp for snp in range(genes)})


def test_the_joint_fit_is_two_stage_least_squares_as_in_linearmodels(monkeypatch):
    iv = library("linearmodels.iv")
    monkeypatch.setattr("placid_mr.stats.factors._MIN_GENES", 99)
    simulation = long_chain(0)
    x, y = simulation.instruments, simulation.expression
    results = on_true_graph(simulation, [(source, 10) for source in range(10)])
    expected = iv.IV2SLS(y[:, 10], np.column_stack([np.ones(len(x)), x[:, 10]]), y[:, :10], x[:, :10]).fit(
        debiased=True
    )
    ruled_out = {source: result.estimate for (source, _), result in results.items() if result.test == "joint"}
    assert len(ruled_out) >= 5
    assert 9 not in ruled_out
    for source, estimate in ruled_out.items():
        assert estimate.effect == pytest.approx(expected.params.iloc[2 + source], rel=1e-7)
        assert estimate.se == pytest.approx(expected.std_errors.iloc[2 + source], rel=1e-7)
        assert estimate.p_value == pytest.approx(expected.pvalues.iloc[2 + source], rel=1e-6)


def test_a_direct_effect_of_a_far_ancestor_is_found():
    simulation = long_chain(1)
    simulation.expression[:, 10] += 0.3 * simulation.expression[:, 0]
    edges = significant_edges(fit(simulation))
    assert edges.keys() == {*simulation.effects, (0, 10)}
    assert edges[0, 10].effect == pytest.approx(0.3, abs=0.06)


@given(st.tuples(*[st.sampled_from([0, 1, 3, 9, 10, 11, 40, 90])] * 3).filter(lambda s: np.count_nonzero(s) > 1))
def test_calls_as_bytes_get_the_functions_that_any_instrument_gets(sizes):
    calls = np.repeat(np.arange(3, dtype=np.uint8), sizes)
    quick, plain = instrument_basis(calls, 2), instrument_basis(calls.astype(float), 2)
    np.testing.assert_allclose(np.abs(quick @ plain.T), np.eye(len(plain)), atol=1e-9)


@pytest.mark.slow
def test_many_small_indirect_paths_make_no_direct_edge_and_hide_no_true_one():
    """Gene 0 acts on twelve mediators. Each acts on gene 13, and a little on gene 14, as does gene 13."""
    effects = {pair: size for m in range(1, 13) for pair, size in (((0, m), 0.8), ((m, 13), 0.4), ((m, 14), 0.1))}
    effects[13, 14], direct, found = 0.3, [], 0
    for seed in range(12):
        rng = np.random.default_rng(seed)
        x = snps(rng, 2000, 30, 0.3)[0]
        y = 0.5 * (x[:, :15] + x[:, 15:]) + rng.normal(size=(2000, 15))
        regulate(y, effects)
        edges = fit(Simulation(x, y, effects, {snp: snp % 15 for snp in range(30)})).edges.set_index(
            ["source", "target"]
        )
        direct.append(edges.at[("0", "14"), "effect"])
        found += edges.at[("13", "14"), "significant"]
    assert abs(np.mean(direct)) < 0.2  # The indirect paths through the twelve alone add up to 0.96.
    assert found >= 10
