import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from placid_mr.loci.finemap import Signal
from placid_mr.loci.genetic import CisModel, CrossProducts, Prediction
from placid_mr.loci.hotspots import tracking_ratio
from placid_mr.loci.residual import RELIABILITIES, Confounding
from placid_mr.stats.multiplicity import expected_false_share
from placid_mr.stats.projections import standardised, unit_length, without


def test_a_bayes_factor_is_the_ratio_of_two_marginal_likelihoods():
    rng = np.random.default_rng(0)
    x = unit_length(rng.normal(size=60))
    y = unit_length(4 * x + rng.normal(size=60))
    locus = CrossProducts(np.arange(1), np.eye(1), np.array([[x @ y]]), 60)
    g = 60 * 0.3**2 / locus.unexplained[0]
    # With the noise integrated out under a flat prior on its log, the data are a t with no degrees of freedom.
    shapes = (np.eye(60) + g * np.outer(x, x), np.eye(60))
    acting, null = (stats.multivariate_t(shape=shape, df=1e-9).logpdf(y) for shape in shapes)
    assert locus.log_bf(locus.on_targets, np.array([0.3])).item() == pytest.approx(acting - null, abs=1e-6)


def test_a_target_follows_the_gene_only_if_it_follows_all_its_signals():
    rng = np.random.default_rng(1)
    x = standardised(rng.binomial(2, 0.3, (2, 3000)).astype(float))
    gene = 25 * x[0] + 18 * x[1] + rng.normal(size=3000)
    targets = standardised(np.array([0.6 * gene, 15 * x[0]]) + rng.normal(size=(2, 3000)))
    locus = CrossProducts(np.arange(2), x @ x.T, x @ targets.T, 2999)
    model = CisModel(locus, [Signal.at(0), Signal.at(1)], x @ standardised(gene))
    regulated, pleiotropic = model.follow((0, 1)).log_bf - model.follow((0,)).log_bf
    assert (regulated > 10, pleiotropic < -10, model.single_causes()) == (True, True, [(0,), (1,)])


def test_signals_in_ld_may_be_one_cause():
    ld = np.array([[1, 0.3], [0.3, 1]])
    model = CisModel(CrossProducts(np.arange(2), ld, np.zeros((2, 1)), 2000), [Signal.at(0), Signal.at(1)], ld[0] / 3)
    assert (0, 1) in model.single_causes()


def test_confounding_weakens_the_residual_evidence():
    rng, support = np.random.default_rng(2), []
    for loading in (0, 1):
        residuals = standardised(
            rng.normal(size=(80, 500)) + loading * rng.normal(size=(80, 3)) @ rng.normal(size=(3, 500))
        )
        null = Confounding.fit(np.arange(80), residuals, np.empty((0, 500)), np.ones((80, 80), bool), 499)
        slope = Prediction(np.zeros(2), np.full(2, 0.5), np.full(2, 0.05))
        support.append(np.log(null.bayes_factors(np.array([0.375, -0.02]), np.ones(2), slope, np.ones(2))))
    (clean, clean_absent), (confounded, _) = support
    assert RELIABILITIES[np.argmax(clean)] == pytest.approx(0.75)
    assert (clean.max() > 7, confounded.max() < 1, clean_absent[5] < -3) == (True, True, True)


@pytest.mark.parametrize(
    ("role", "expected"), [("cause", False), ("fellow target", True), ("upstream of a target that is the hub", False)]
)
def test_a_hotspots_cause_outranks_its_targets(role, expected):
    rng = np.random.default_rng(3)
    variant, own = rng.normal(size=(2, 1000))
    level = 0.6 * variant + own
    activity = level + rng.normal(size=1000) * ("upstream" in role)
    targets = np.outer(rng.uniform(0.4, 0.9, 20) * rng.choice([-1, 1], 20), activity) + rng.normal(size=(20, 1000))
    moves = np.zeros((20, 20), bool)
    if "upstream" in role:
        targets[0], moves[0, 1:] = activity, True
    gene, prediction = (
        standardised(level + rng.normal(size=1000) * (2 if role == "fellow target" else 0.3)),
        standardised(variant),
    )
    residual = unit_length(without(gene, prediction[None]))
    ratio = tracking_ratio(residual, prediction, standardised(targets), np.empty((0, 1000)), moves.__getitem__, 999)
    assert (ratio < 1) == expected


@given(st.lists(st.tuples(st.floats(0, 1), st.booleans()), min_size=1, max_size=20))
def test_bayesian_q_values_bound_the_false_share_of_what_is_reported(items):
    probability, reportable = map(np.array, zip(*items, (np.nan, True), strict=True))
    q_values = expected_false_share(probability, reportable)
    assert np.isnan(q_values[-1])
    for p, q in zip(probability[:-1], q_values[:-1], strict=True):
        likelier = 1 - probability <= 1 - p
        means = [np.mean(1 - probability[among]) for among in (likelier, likelier & reportable) if among.any()]
        assert q == pytest.approx(max(*means, (1 - p) * (1 - p >= 0.5)))
