"""Where a locus's cause lies, from all its targets together.

Each likelihood here is scaled so that its mean under the prior is 1.
"""

import numpy as np
from numpy.typing import NDArray

from placid_mr.causes.measures import Measures
from placid_mr.loci.finemap import COVERAGE
from placid_mr.stats.projections import NEGLIGIBLE

# The share of a locus's targets that have its main cause. Long LD gathers some with causes of their own.
SAME_CAUSE = 0.8
# Genotyping errors, untyped causes and second causes shift a peak by an amount that does not shrink as it grows. So
# a χ² counts as 1 / (1 / χ² + 1 / this), and no association places its cause more sharply than one of this size.
_MOST_CHI2 = 300
_ELSEWHERE = 0.005  # the probability that the cause lies anywhere in the region, whatever the associations say


def place_of_each_target(measures: Measures, prior: NDArray) -> NDArray:
    """Return the likelihoods of each target's causal variant, (variants, targets). `prior`, (variants,), adds to 1."""
    peak_chi2 = measures.chi2.max(axis=0)
    log_likelihoods = 0.5 * (measures.chi2 - peak_chi2) / (1 + peak_chi2 / _MOST_CHI2)
    return _scaled(np.exp(log_likelihoods), prior)


def place_of_main_cause(measures: Measures, prior: NDArray, of_each_target: NDArray, has_a_cause: NDArray) -> NDArray:
    """Return the likelihoods, (variants,), of the causal variant that most of the targets share.

    `has_a_cause`, (targets,), is the probability that a target has a cause of the kind that is sought.
    """
    has_a_cause = np.maximum(has_a_cause / max(has_a_cause.max(), NEGLIGIBLE), NEGLIGIBLE)
    # The targets' noise is correlated, so their log likelihoods add up to less than their sum.
    peak_chi2 = measures.chi2.max(axis=0) * has_a_cause
    joint_chi2 = max(measures.independent_share * peak_chi2.sum(), peak_chi2.max())
    power = measures.independent_share * (_MOST_CHI2 + peak_chi2.max()) / (_MOST_CHI2 + joint_chi2)

    # This is against no target having the cause, which is then taken away: a main cause has at least one.
    shares_it = SAME_CAUSE * has_a_cause
    log_ratios = power * np.log1p(of_each_target * shares_it / (1 - shares_it)).sum(axis=1)
    return _scaled(np.exp(log_ratios - log_ratios.max()) * -np.expm1(-log_ratios), prior)


def _scaled(likelihoods: NDArray, prior: NDArray) -> NDArray:
    return (1 - _ELSEWHERE) * likelihoods / (prior @ likelihoods) + _ELSEWHERE


def credible_interval(starts: NDArray, ends: NDArray, probabilities: NDArray) -> tuple[float, float]:
    """Return the central interval that holds a cause, from the probability of each of some stretches, (variants,)."""
    order = np.argsort(starts, kind="stable")
    cumulative = np.cumsum(probabilities[order]) / probabilities.sum()
    tail = (1 - COVERAGE) / 2
    first, last = order[cumulative.searchsorted([tail, 1 - tail])]
    return float(starts[first]), float(ends[last])
