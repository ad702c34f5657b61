import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import placid_mr
from benchmarks.calibration import NOISES, dependence_p_values
from placid_mr.stats import tails
from placid_mr.stats.dependence import DistanceTest
from tests.support import library


def centred_distances(values):
    distances = np.abs(values[:, None] - values)
    return distances - distances.mean(axis=0) - distances.mean(axis=1)[:, None] + distances.mean(), distances.mean()


def plain_dependence(x, y):
    """The definition, with n × n matrices."""
    (a, mean_a), (b, mean_b) = centred_distances(x), centred_distances(y)
    return np.sqrt((a * b).mean() / np.sqrt((a * a).mean() * (b * b).mean())), len(x) * (a * b).mean() / mean_a / mean_b


def mixed_columns(seed, n):
    rng = np.random.default_rng(seed)
    calls = np.resize([0.0, 1, 2, 0, 1, 0], n)[rng.permutation(n)]
    dosage = np.clip(calls + rng.normal(0, 0.2, n), 0, 2)
    x = np.column_stack([calls, calls > 0, np.array([-1, 0.5, 7])[calls.astype(int)], dosage, rng.standard_t(2, n)])
    return x, np.column_stack([rng.normal(size=n) + calls, rng.lognormal(size=n), np.arange(n) % 4])


@given(st.integers(0, 999), st.integers(8, 90))
def test_statistic_equals_its_definition(seed, n):
    x, y = mixed_columns(seed, n)
    tests = placid_mr.dependence(x, y)
    expected = np.array([[plain_dependence(a, b) for b in y.T] for a in x.T])
    np.testing.assert_allclose(tests.dcor, expected[..., 0], atol=1e-6)
    np.testing.assert_allclose(tests.statistic, expected[..., 1], rtol=1e-8, atol=1e-10)


def test_dcor_agrees_in_double_and_single_precision():
    dcor = library("dcor")
    x, y = mixed_columns(1, 700)
    expected = [[dcor.distance_correlation(a, b, method="naive") for b in y.T] for a in x.T]
    np.testing.assert_allclose(placid_mr.dependence(x, y).dcor, expected, rtol=1e-9)
    np.testing.assert_allclose(DistanceTest(x.T).dependence(y.T.copy()).dcor.T, expected, rtol=1e-5)


def test_spectrum_equals_the_eigenvalues_of_the_distance_matrix():
    x, y = mixed_columns(2, 300)
    for values in np.hstack([x, y]).T:
        matrix, mean = centred_distances(values)
        expected = np.linalg.eigvalsh(-matrix)[::-1][:4] / (len(values) * mean)
        np.testing.assert_allclose(tails.spectrum(np.sort(values)), expected, atol=2e-3)


@pytest.mark.parametrize("statistic", [0.4, 1.0, 3.0, 8.0])
def test_saddlepoint_is_close_to_imhofs_integral(statistic):
    first, second = np.array([0.8, 0.2, 0, 0]), np.array([0.6, 0.2, 0.12, 0.08])
    weights = np.outer(first, second).ravel()

    def integrand(u):
        return (
            np.sin((np.arctan(weights * u).sum() - statistic * u) / 2) / u / np.prod((1 + (weights * u) ** 2) ** 0.25)
        )

    exact = 0.5 + integrate.quad(integrand, 0, 2000, limit=5000)[0] / np.pi
    assert np.exp(tails.mixture_log_tail(statistic, first, second, np.sum(weights**2))) == pytest.approx(
        exact, rel=0.03
    )


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize(("n", "frequency"), [(100, 0.05), (1000, 0.3)])
def test_p_values_hold_their_level(noise, n, frequency):
    p_values = dependence_p_values(0, n, frequency, noise, size=1000)
    assert 0.04 < np.mean(p_values < 0.05) < 0.055
    assert np.mean(p_values < 1e-3) < 1.15e-3
    assert np.mean(p_values < 1e-4) < 1.3e-4


def test_p_values_hold_their_level_for_continuous_instruments_and_tied_genes():
    rng = np.random.default_rng(0)
    for x, y in [
        (rng.lognormal(size=(200, 200)), rng.standard_t(3, (200, 250))),
        (rng.binomial(2, 0.3, (200, 200)), rng.poisson(0.8, (200, 250))),
    ]:
        assert 0.007 < np.mean(placid_mr.dependence(x, y).p_value < 0.01) < 0.012


@given(st.integers(0, 999))
def test_p_values_ignore_units_alleles_and_order(seed):
    x, y = mixed_columns(seed, 120)
    order = np.random.default_rng(seed).permutation(120)
    changed = placid_mr.dependence((2 - x)[order, ::-1], (5 - 1e3 * y)[order, ::-1])
    np.testing.assert_allclose(changed.p_value[::-1, ::-1], placid_mr.dependence(x, y).p_value, rtol=1e-6)


def test_a_real_eqtl_keeps_its_log_p_and_a_constant_is_independent():
    rng = np.random.default_rng(0)
    x = rng.binomial(2, 0.4, 9000)
    tests = placid_mr.dependence(np.column_stack([x, 0 * x]), np.column_stack([x + rng.normal(0, 0.3, 9000), 0 * x]))
    assert -np.inf < tests.log_p_value[0, 0] < -1000
    assert tests.p_value.tolist() == [[1e-300, 1], [1, 1]]
    assert tests.dcor[1, 1] == 0


def test_it_sees_a_dependence_with_no_linear_part():
    rng = np.random.default_rng(0)
    x = rng.normal(size=400)
    assert placid_mr.dependence(x, x**2 + rng.normal(size=400)).p_value[0, 0] < 1e-8


def test_threads_change_nothing():
    rng = np.random.default_rng(0)
    x, y = np.hstack([rng.binomial(2, 0.3, (200, 70)), rng.random((200, 3))]), rng.normal(size=(200, 300))
    assert np.array_equal(*(placid_mr.dependence(x, y, threads=count).log_p_value for count in (1, 3)))


def test_log_t_tail_goes_on_smoothly_past_underflow():
    assert tails.log_t_tail(4.0, 50) == pytest.approx(np.log(2 * stats.t.sf(4, 50)))
    far = tails.log_t_tail(np.linspace(45, 65, 200), 1000)
    assert far[0] > np.log(1e-290) > far[-1]
    assert np.abs(np.diff(far, 2)).max() < 0.01
