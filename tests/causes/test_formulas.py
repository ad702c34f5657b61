"""The formulas behind the causes, against slow plain versions and their own properties."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from placid_mr.causes.coexpression import rank_bayes_factors
from placid_mr.causes.nearness import Spacing, learn_scale, nearness_between, total_nearness
from placid_mr.causes.weights import _posterior_mean
from placid_mr.data.genome import Genome
from placid_mr.loci.finemap import Signal
from placid_mr.loci.stepwise import LeadSelection
from placid_mr.stats.multiplicity import clustered_q_values, local_false_discovery_rates
from placid_mr.stats.projections import orthonormal, standardised
from tests.support import library

seeds = st.integers(0, 10_000)


@given(seeds)
def test_nearness_is_the_integral_of_its_curve(seed):
    first, last = np.sort(np.random.default_rng(seed).uniform(-5000, 9000, 2))
    pos = np.linspace(first, last, 20_001)
    distances = np.maximum(np.maximum(1000 - pos, pos - 3000), 0)
    curve = 0.9 * np.exp(-distances / 700) + 0.1 * np.exp(-distances / 2800)
    found = nearness_between(first, last, start=1000.0, end=3000.0, scale=700)
    assert found == pytest.approx(curve.mean() * (last - first), rel=1e-3)
    assert nearness_between(-1e9, 1e9, start=1000.0, end=3000.0, scale=700) == pytest.approx(
        total_nearness(1000, 3000, 700)
    )


@pytest.mark.parametrize("scale", [8000, 60_000])
def test_the_scale_of_nearness_is_learned_from_the_eqtls(scale):
    rng = np.random.default_rng(0)
    lengths = scale * np.where(rng.random(400) < 0.4 / 1.3, 4, 1)
    genes = pd.DataFrame({"chrom": "1", "start": np.arange(1, 401) * 3e6}).eval("end = start")
    pos = (genes["start"] + rng.laplace(0, lengths)).astype(int)
    # Close neighbours pin each eQTL to its own position.
    with_neighbours = np.concatenate([pos, pos - 100, pos + 100])
    genome = Genome.of(pd.DataFrame({"chrom": pd.Categorical(["1"] * 1200), "pos": with_neighbours}), genes)
    signals = {gene: [Signal.at(gene)] for gene in range(400)}
    assert learn_scale(Spacing(genome, has_all_variants=False), signals, 1_000_000) == pytest.approx(scale, rel=0.2)


def test_a_variant_stands_for_the_stretch_halfway_to_its_neighbours_in_any_order():
    variants = pd.DataFrame({"chrom": pd.Categorical(["1", "2", "1", "1"]), "pos": [90_000, 5000, 10_000, 30_000]})
    stretches = Spacing(Genome.of(variants), has_all_variants=True).stretches(np.array([2, 3, 0]))
    assert (stretches.start.tolist(), stretches.end.tolist()) == ([0, 20_000, 60_000], [20_000, 60_000, 120_000])


@given(st.integers(5, 700))
def test_a_rank_gives_no_evidence_on_average(count):
    bayes_factors = rank_bayes_factors(np.arange(count + 1) - 0.5, null_sizes=np.arange(count))
    assert bayes_factors.mean() == pytest.approx(1)
    assert (np.diff(bayes_factors) >= 0).all()


@pytest.mark.parametrize("share", [0, 0.3, 0.8])
def test_a_weight_is_learned_from_many_loci_and_stays_at_its_start_with_none(share):
    rng = np.random.default_rng(0)
    is_marked = rng.random(2000) < share + (1 - share) * 0.05
    learned = _posterior_mean(np.ones(2000), np.where(is_marked, 20.0, 0), np.ones(2000), start=0.25)
    assert learned == pytest.approx(share, abs=0.03)
    assert _posterior_mean(np.empty(0), np.empty(0), np.empty(0), start=0.25) == pytest.approx(0.25, abs=0.002)


def test_leads_have_the_t_statistics_of_a_joint_regression():
    rng = np.random.default_rng(0)
    calls, factor = rng.binomial(2, 0.3, (40, 2000)).astype(float), rng.normal(size=2000)
    target = 0.4 * calls[3] - 0.3 * calls[17] + factor + rng.normal(size=2000)
    factors = standardised(factor[None])
    selection = LeadSelection(standardised(calls), standardised(target), factors=factors, own_chi2=[], df=1999)
    leads = selection.select(20)
    fit = library("statsmodels.api").OLS(target, np.column_stack([calls[3], calls[17], factor, np.ones(2000)])).fit()
    assert [lead.row for lead in leads] == [3, 17]
    assert [lead.chi2 * (1 + lead.echo) for lead in leads] == pytest.approx(fit.tvalues[:2] ** 2)


@given(seeds)
def test_the_echo_of_a_mistyped_cause_is_no_second_lead(seed):
    rng = np.random.default_rng(seed)
    cause = rng.random(5000) < 0.5
    markers = np.array([cause ^ (rng.random(5000) < errors) for errors in (0.05, 0.13, 0.13)], float)
    rows, target = standardised(markers), standardised(cause + 0.5 * rng.normal(size=5000))
    selection = LeadSelection(rows, target, factors=np.empty((0, 5000)), own_chi2=[], df=4999)
    [lead] = selection.select(15)
    assert (lead.row, selection.best(earlier=[], later=[lead]).chi2 > 15) == (0, True)


def test_local_false_discovery_rates_add_up_to_the_false_tests():
    rng = np.random.default_rng(0)
    p_values = np.append(rng.random(200_000), rng.random(2000) ** 30)
    is_kept = p_values < 0.002
    rates = local_false_discovery_rates(p_values[is_kept] * len(p_values), np.ones(is_kept.sum(), bool))
    assert rates.sum() == pytest.approx(is_kept[:200_000].sum(), rel=0.1)


@given(seeds)
def test_clustered_q_values_follow_their_plain_definition(seed):
    rng = np.random.default_rng(seed)
    probabilities, clusters = np.sort(1 - rng.random(40) ** 4 / 2)[::-1], rng.integers(6, size=40)
    errors, sds = 1 - probabilities, np.sqrt(probabilities * (1 - probabilities))
    expected = []
    for count in range(1, 41):
        sd = np.linalg.norm(np.bincount(clusters[:count], sds[:count]))
        own = errors[count - 1]
        bounded = min(max((errors[:count].sum() + sd) / count, own / 4), own / 2)
        expected.append(max(bounded, errors[:count].mean(), *expected))
    assert clustered_q_values(probabilities, clusters) == pytest.approx(expected)


def test_a_hotspot_of_doubtful_causes_is_not_carried_by_the_sure_ones():
    probabilities = np.repeat([0.995, 0.85], [100, 30])
    assert (clustered_q_values(probabilities, np.arange(130)) <= 0.06).all()
    assert (clustered_q_values(probabilities, np.minimum(np.arange(130), 100)) <= 0.06).sum() == 100


@given(seeds, st.sampled_from([1, 1e-2, 1e-3, 0]))
def test_a_basis_is_orthonormal_and_spans_its_rows_however_collinear(seed, apart):
    rows = np.random.default_rng(seed).normal(size=(6, 50))
    rows[5] = rows[0] - rows[1] + apart * rows[5]
    rows = standardised(rows)
    basis = orthonormal(rows)
    assert np.abs(basis @ basis.T - np.eye(len(basis))).max() < 1e-6
    assert np.abs(rows - rows @ basis.T @ basis).max() < 1e-4
    assert len(basis) == (6 if apart else 5)
