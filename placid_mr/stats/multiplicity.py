"""False discovery control."""

import numpy as np
from numpy.typing import NDArray

# The share of the error budget for pairs with no signal at all. The rest is for pairs that pass the
# screen for another reason, such as a mediator or one pleiotropic instrument.
SCREEN_SHARE = 0.5
FAMILY_LEVEL = 0.05  # the conventional level of a Bonferroni correction


def _step_up(costs: NDArray) -> NDArray:
    """The least level α at which each item is among R items that all have cost ≤ α·R."""
    order = np.argsort(costs)
    q_values = np.empty(len(costs))
    q_values[order] = np.minimum.accumulate((costs[order] / np.arange(1, len(costs) + 1))[::-1])[::-1]
    return np.minimum(q_values, 1.0)


def yekutieli_factor(tests: int) -> float:
    """m Σ 1/k, which holds the rate under any dependence (Benjamini and Yekutieli 2001)."""
    return tests * float(np.sum(1 / np.arange(1, tests + 1)))


def benjamini_hochberg(p_values: NDArray, tests: int) -> NDArray:
    """q = min p·m / rank over the larger p (Benjamini and Hochberg 1995). Tests that are not given count as p = 1."""
    return _step_up(p_values * tests)


def benjamini_yekutieli(p_values: NDArray) -> NDArray:
    return _step_up(p_values * yekutieli_factor(len(p_values)))


def after_screening(p_values: NDArray, joint_p_values: NDArray, pairs_tested: int) -> NDArray:
    """q-values for pairs that were chosen on the same data.

    A discovery must pass Benjamini–Yekutieli among the chosen pairs, and its joint test must pass
    Benjamini–Hochberg among all pairs tested, both at the same final number of discoveries.
    """
    among_chosen = p_values * yekutieli_factor(len(p_values))
    return _step_up(np.maximum(among_chosen, joint_p_values * pairs_tested / SCREEN_SHARE))


def expected_false_share(probabilities: NDArray, reportable: NDArray) -> NDArray:
    """Bayesian q-values: the mean of 1 − probability over the items at least as probable. NaN stays NaN.

    Sure items that will not be reported must not make room for doubtful ones, so the mean over the reportable
    items counts where it is larger. And an item that is likelier false than true gains nothing from the others.
    """
    errors = 1 - probabilities
    q_values = np.where(errors < 0.5, 0.0, errors)
    for among in (errors, errors[reportable]):
        ordered = np.sort(among[~np.isnan(among)])
        count = np.searchsorted(ordered, errors, "right")
        q_values = np.maximum(q_values, np.append(0, np.cumsum(ordered))[count] / np.maximum(count, 1))
    return np.clip(q_values, 0, 1)
