"""The linear score test, for targets on which distance covariance would not keep its level.

Distance covariance sees any dependence. Taking out the covariates removes only their effect on a target's mean, so a
target whose spread or shape still follows them depends on every variant that follows them too, as by ancestry. Ties
do that: a yes/no trait's residuals fall into one cluster for each value of a covariate.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import special

from placid_mr.stats.phenotypes import Phenotypes
from placid_mr.stats.projections import NEGLIGIBLE, standardised
from placid_mr.stats.ranks import ROUNDING, normal_scores

# The level of the test of whether a residual's shape follows the covariates. A false alarm costs only the power
# against a nonlinear effect.
_SHAPE_LEVEL = 0.001


def needs_score_test(phenotypes: Phenotypes, genes: NDArray, residuals: NDArray) -> NDArray:
    """Return whether each gene's residual still depends on the covariates, the kinship or the weights.

    `genes` holds their indices, and `residuals` is (genes, samples).
    """
    if phenotypes.weights is not None:
        return np.ones(len(genes), bool)
    needed = phenotypes.split_ties[genes]
    covariates = phenotypes.covariates[1:]  # without the intercept
    if len(covariates) == 0:
        return needed

    critical_chi2 = special.chdtri(len(covariates), _SHAPE_LEVEL)
    scores = normal_scores(residuals, ROUNDING)
    for feature in (scores, np.abs(scores)):  # The scores show the shape, and their sizes show the spread.
        correlations = standardised(feature) @ covariates.T
        chi2 = phenotypes.n * np.sum(correlations**2, axis=1)
        needed = needed | (chi2 > critical_chi2)
    return needed


def _score_variances(phenotypes: Phenotypes, targets: NDArray, variants: NDArray, controls: int) -> NDArray:
    """Return the larger of the classical variance and White's, (targets, variants).

    The classical one is too small where the spread differs between groups, or an allele and a disease are both rare.
    White's is too small where the carriers happen to be few.
    """
    squares = targets**2
    classical = squares @ phenotypes.shares
    white = squares @ (variants**2).T
    df = max(phenotypes.residual_df - controls, 1)
    variances = np.maximum(classical[:, None], white)
    variances *= phenotypes.n / df
    return variances


def score_log_p(phenotypes: Phenotypes, targets: NDArray, variants: NDArray, controls: int = 0) -> NDArray:
    """Return the two-sided log p of the score test, (targets, variants).

    `targets` and `variants` are adjusted rows of length 1. `controls` counts the variables, beyond the covariates,
    that have been projected out of them.
    """
    variances = _score_variances(phenotypes, targets, variants, controls)
    z = np.abs(targets @ variants.T) / np.sqrt(np.maximum(variances, NEGLIGIBLE**2))
    return np.minimum(special.log_ndtr(-z) + np.log(2), 0)
