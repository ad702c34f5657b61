"""The linear score test, for targets on which distance covariance would not keep its level.

Distance covariance sees any dependence. Taking out the covariates removes only their effect on a target's mean, so a
target whose spread or shape still follows them depends on every variant that follows them too, as by ancestry. Ties
do that: a yes/no trait's residuals fall into one cluster for each value of a covariate.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import special

from placid_mr.stats.phenotypes import NEGLIGIBLE, Phenotypes, standardised
from placid_mr.stats.ranks import ROUNDING, normal_scores

_SHAPE_LEVEL = 0.001  # A false alarm costs only the test's power against a nonlinear effect.


def needs_score_test(phenotypes: Phenotypes, genes: NDArray, residuals: NDArray) -> NDArray:
    """For each of some genes, whether its residual still depends on the covariates, the kinship or the weights."""
    if phenotypes.weights is not None:
        return np.ones(len(genes), bool)
    covariates, needed = phenotypes.covariates[1:], phenotypes.split_ties[genes]
    if not len(covariates):
        return needed
    scores = normal_scores(residuals, ROUNDING)
    for feature in (scores, np.abs(scores)):
        chi2 = phenotypes.n * np.sum((standardised(feature) @ covariates.T) ** 2, axis=1)
        needed = needed | (chi2 > special.chdtri(len(covariates), _SHAPE_LEVEL))
    return needed


def score_log_p(phenotypes: Phenotypes, targets: NDArray, variants: NDArray, controls: int = 0) -> NDArray:
    """Two-sided log p, as (targets, variants), for adjusted rows of length 1 that are free of so many controls.

    It takes the larger of two variances. The classical one is too small where the spread differs between groups or an
    allele and a disease are both rare, and White's where the carriers happen to be few.
    """
    squares = targets**2
    variances = np.maximum((squares @ phenotypes.shares)[:, None], squares @ (variants**2).T)
    variances *= phenotypes.n / max(phenotypes.residual_df - controls, 1)
    z = np.abs(targets @ variants.T) / np.sqrt(np.maximum(variances, NEGLIGIBLE**2))
    return np.minimum(special.log_ndtr(-z) + np.log(2), 0)
