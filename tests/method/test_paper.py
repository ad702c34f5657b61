from functools import partial
from itertools import product

import numpy as np
import pytest
from statsmodels.stats.multitest import multipletests

import placid_mr
from benchmarks.accuracy import PAPER_CELLS, PUBLISHED, scores
from placid_mr.method import surrogates
from placid_mr.method.ancestral_graph import AncestralGraph
from placid_mr.method.peeling import candidate_sets, peel
from placid_mr.simulate.designs import paper_design
from tests.support import library

# Figure 1 of the paper: X1 → Y1 → Y2 → Y3, X2 → Y2, X3 → Y3, and X4 → Y2 and Y3.
FIGURE_1 = {1: {1: 0.6, 2: 0.4, 3: 0.3}, 2: {2: 0.6, 3: 0.4}, 3: {3: 0.6}, 4: {2: 0.4, 3: 0.6}}


def test_peeling_recovers_the_papers_worked_example():
    peeling = peel(FIGURE_1)
    ancestry = AncestralGraph(peeling.edges)
    assert set(ancestry.closure()) == {(1, 2), (2, 3), (1, 3)}
    assert ancestry.mediators(1, 3) == [2]
    assert candidate_sets(FIGURE_1, ancestry) == {1: [1], 2: [2, 4], 3: [3]}


def test_peeling_ends_when_the_genes_left_have_no_instrument():
    peeling = peel({0: {0: 0.5, 1: 0.3}, 1: {}})
    assert (peeling.leaf_instruments, peeling.edges) == ({0: [0]}, [(0, 1)])


def spanned(values, gamma):
    bases = [surrogates.instrument_basis(row, 2) for row in values]
    return surrogates.evaluate(bases, surrogates.surrogate_terms(bases, gamma))


def test_surrogates_of_the_papers_worked_example():
    x2, x4 = values = np.random.default_rng(0).binomial(1, [[0.3], [0.6]], (2, 200)).astype(float)
    a, b = x2 - x2.mean(), x4 - x4.mean()
    for gamma, expected in ((1, [a * b]), (2, [a, b, a * b]), (5, [a, b, a * b])):
        rows = spanned(values, gamma)
        assert len(rows) == len(expected) == np.linalg.matrix_rank(np.vstack([rows, *expected]))


@pytest.mark.parametrize(("gamma", "columns"), [(1, 8), (2, 20), (3, 26)])
def test_surrogates_count_snps_and_are_blind_to_any_invalid_set(gamma, columns):
    values = np.repeat(np.array(list(product([0.0, 0, 1, 2], repeat=3))).T, 3, axis=1)  # Exactly independent.
    rows = spanned(values, gamma)
    any_function_of_invalid = np.exp(values[: 3 - gamma].sum(axis=0)) + values[: 3 - gamma].prod(axis=0)
    assert len(rows) == columns
    np.testing.assert_allclose(rows @ any_function_of_invalid, 0, atol=1e-8)


@pytest.mark.parametrize(("homozygotes", "columns"), [(9, 1), (10, 2)])
def test_a_rare_homozygote_joins_the_heterozygotes(homozygotes, columns):
    values = np.repeat([0.0, 1, 2], [100, 40, homozygotes])
    basis = surrogates.instrument_basis(values, 2)
    assert len(basis) == columns
    assert np.allclose(basis[:, 100], basis[:, -1]) == (columns == 1)


@pytest.mark.parametrize("degree", [1, 3])
def test_a_continuous_instrument_gets_one_function_for_each_degree(degree):
    assert len(surrogates.instrument_basis(np.linspace(0, 2, 50), degree)) == degree


@pytest.mark.parametrize("weights", ["identity", "two-step"])
def test_one_snp_gives_the_iv_estimate_of_linearmodels(weights):
    iv = library("linearmodels.iv")
    rng = np.random.default_rng(0)
    snp, hidden = rng.binomial(2, 0.4, 2000), rng.normal(size=2000)
    regulator = snp + hidden + rng.normal(size=2000)
    target = 9 + 0.7 * regulator + hidden + rng.normal(size=2000) * (1 + snp)
    edge = placid_mr.placid(snp, np.column_stack([regulator, target]), method="paper", gmm_weights=weights).edges.iloc[
        0
    ]
    model = iv.IV2SLS if weights == "identity" else iv.IVGMM
    expected = model(target, np.ones(2000), regulator, np.column_stack([snp == 1, snp == 2]) * 1.0).fit(
        cov_type="robust"
    )
    assert edge["effect"] == pytest.approx(expected.params.iloc[1], rel=1e-4)
    assert edge["se"] == pytest.approx(expected.std_errors.iloc[1], rel=1e-3)


@pytest.mark.slow
def test_standard_errors_allow_for_the_estimated_means():
    """With a strongly pleiotropic instrument, leaving the correction out would more than double them."""
    estimates = []
    for seed in range(150):
        rng = np.random.default_rng(seed)
        x, noise = rng.binomial(1, 0.5, (1000, 3)).astype(float), rng.normal(0, 0.4, (1000, 2))
        regulator = 4 * x[:, 0] * x[:, 1] + noise[:, 0]
        target = regulator + 2 * x[:, 1] + 4 * x[:, 2] * 0.5 + noise.sum(axis=1)
        edges = placid_mr.placid(x, np.column_stack([regulator, target]), method="paper").edges
        estimates.append(edges.loc[0, ["effect", "se"]].to_numpy(float))
    effects, errors = np.transpose(estimates)
    assert effects.mean() == pytest.approx(1, abs=0.01)
    assert errors.mean() == pytest.approx(effects.std(), rel=0.15)


def test_q_values_are_benjamini_yekutieli_and_anchors_are_ignored():
    simulation = paper_design(0, continuous=False, hub=True, genes=10, samples=400)
    fit = partial(placid_mr.placid, simulation.instruments, simulation.expression, method="paper", gamma=2)
    edges = fit().edges
    np.testing.assert_allclose(edges["q_value"], multipletests(edges["p_value"], method="fdr_by")[1])
    assert len(edges) > 3
    anchored = fit(anchors={0: 5}).edges
    assert anchored.drop(columns="flags").equals(edges.drop(columns="flags"))
    assert set(anchored.loc[anchored["flags"].str.contains("distant_instrument"), "source"]) == {"0"}


@pytest.mark.parametrize(("cell", "published"), list(zip(PAPER_CELLS, PUBLISHED, strict=True))[4:])
@pytest.mark.thorough
def test_it_reaches_the_papers_discrete_table(cell, published):
    options = {"method": "paper", "gamma": 2, "alpha": 0.001}
    fdp, tpr, *_ = np.mean([scores(seed, partial(paper_design, **cell), options) for seed in range(25)], axis=0)
    assert fdp <= 0.05
    assert tpr >= published[1] - 0.03
