"""The genetic, residual and hotspot evidence, each on a few simulated rows."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from placid_mr.loci.finemap import Signal
from placid_mr.loci.genetic import CisModel, CrossProducts, Prediction
from placid_mr.loci.hotspots import hotspot_evidence, tracking_ratio
from placid_mr.loci.residual import RELIABILITIES, Confounding
from placid_mr.stats.multiplicity import expected_false_share
from placid_mr.stats.projections import standardised, unit_length, without


def test_a_bayes_factor_is_the_ratio_of_two_marginal_likelihoods():
    rng = np.random.default_rng(0)
    samples = 60
    prior_sd = 0.3
    variant = unit_length(rng.normal(size=samples))
    target = unit_length(4 * variant + rng.normal(size=samples))
    products = CrossProducts(
        variants=np.arange(1), ld=np.eye(1), with_targets=np.array([[variant @ target]]), df=samples
    )

    # With the noise integrated out under a flat prior on its log, the data are a t with no degrees of freedom.
    g = samples * prior_sd**2 / products.unexplained[0]
    acting = stats.multivariate_t(shape=np.eye(samples) + g * np.outer(variant, variant), df=1e-9).logpdf(target)
    null = stats.multivariate_t(shape=np.eye(samples), df=1e-9).logpdf(target)

    log_bf = products.log_bf(products.with_targets, np.array([prior_sd])).item()
    assert log_bf == pytest.approx(acting - null, abs=1e-6)


def test_a_target_follows_the_gene_only_if_it_follows_all_its_signals():
    rng = np.random.default_rng(1)
    variants = standardised(rng.binomial(2, 0.3, (2, 3000)).astype(float))
    gene = 25 * variants[0] + 18 * variants[1] + rng.normal(size=3000)
    targets = standardised(np.array([0.6 * gene, 15 * variants[0]]) + rng.normal(size=(2, 3000)))
    products = CrossProducts(
        variants=np.arange(2), ld=variants @ variants.T, with_targets=variants @ targets.T, df=2999
    )
    model = CisModel(products, [Signal.at(0), Signal.at(1)], with_gene=variants @ standardised(gene))

    regulated, pleiotropic = model.predict((0, 1)).log_bf - model.predict((0,)).log_bf
    assert regulated > 10
    assert pleiotropic < -10
    assert model.single_causes() == [(0,), (1,)]


def test_signals_in_ld_may_be_one_cause():
    ld = np.array([[1, 0.3], [0.3, 1]])
    products = CrossProducts(variants=np.arange(2), ld=ld, with_targets=np.zeros((2, 1)), df=2000)
    model = CisModel(products, [Signal.at(0), Signal.at(1)], with_gene=ld[0] / 3)
    assert (0, 1) in model.single_causes()


def residual_log_bfs(rng, loading):
    """Return the log Bayes factors of a target that correlates as its slope predicts, and of one that does not."""
    noise = rng.normal(size=(80, 500))
    confounding = loading * rng.normal(size=(80, 3)) @ rng.normal(size=(3, 500))
    null = Confounding.fit(
        genes=np.arange(80),
        residuals=standardised(noise + confounding),
        factors=np.empty((0, 500)),
        unrelated=np.ones((80, 80), bool),
        df=499,
    )
    prediction = Prediction(log_bf=np.zeros(2), slope=np.full(2, 0.5), se=np.full(2, 0.05))
    correlations = np.array([0.375, -0.02])
    return np.log(null.bayes_factors(prediction, correlations=correlations, excess=np.ones(2), sd_ratio=np.ones(2)))


def test_confounding_weakens_the_residual_evidence():
    rng = np.random.default_rng(2)
    correlated, uncorrelated = residual_log_bfs(rng, loading=0)
    correlated_amid_confounding, _ = residual_log_bfs(rng, loading=1)
    assert RELIABILITIES[np.argmax(correlated)] == pytest.approx(0.75)
    assert correlated.max() > 7
    assert correlated_amid_confounding.max() < 1
    assert uncorrelated[np.isclose(RELIABILITIES, 0.55)].item() < -3


@pytest.mark.parametrize(
    ("role", "outranked"), [("cause", False), ("fellow target", True), ("upstream of the hub", False)]
)
def test_a_hotspots_cause_outranks_its_targets(role, outranked):
    rng = np.random.default_rng(3)
    variant, own_noise = rng.normal(size=(2, 1000))
    level = 0.6 * variant + own_noise
    hub_noise = rng.normal(size=1000)
    activity = level + hub_noise if role == "upstream of the hub" else level
    effects = rng.uniform(0.4, 0.9, 20) * rng.choice([-1, 1], 20)
    targets = np.outer(effects, activity) + rng.normal(size=(20, 1000))
    moves = np.zeros((20, 20), bool)
    if role == "upstream of the hub":  # The first target is the hub, and its own eQTLs move all the others.
        targets[0] = activity
        moves[0, 1:] = True
    assay_noise = 2 if role == "fellow target" else 0.3
    gene = standardised(level + rng.normal(size=1000) * assay_noise)
    prediction = standardised(variant)

    ratio = tracking_ratio(
        gene=unit_length(without(gene, prediction[None])),
        prediction=prediction,
        targets=standardised(targets),
        factors=np.empty((0, 1000)),
        moved_by=lambda row: moves[row],
        df=999,
    )
    assert (ratio is not None and ratio < 1) == outranked


def test_a_candidate_with_too_few_targets_is_not_outranked():
    assert hotspot_evidence([None, None]) is None
    hotspot = hotspot_evidence([None, 1.2, 0.8, 0.0])
    assert hotspot.outranked.tolist() == [False, False, True, True]
    assert hotspot.far_outranked.tolist() == [False, False, False, True]


@given(st.lists(st.tuples(st.floats(0, 1), st.booleans()), min_size=1, max_size=20))
def test_bayesian_q_values_bound_the_false_share_of_what_is_reported(items):
    unweighed = (np.nan, True)
    probabilities, reportable = map(np.array, zip(*items, unweighed, strict=True))
    *q_values, q_of_unweighed = expected_false_share(probabilities, reportable)
    assert np.isnan(q_of_unweighed)

    doubts = 1 - probabilities
    for doubt, q_value in zip(doubts[:-1], q_values, strict=True):
        likelier = doubts <= doubt
        false_shares = [np.mean(doubts[among]) for among in (likelier, likelier & reportable) if among.any()]
        own_floor = doubt if doubt >= 0.5 else 0
        assert q_value == pytest.approx(max(*false_shares, own_floor))
