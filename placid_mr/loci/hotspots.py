"""Whether a local gene is the cause of a hotspot, or only one more of its targets.

A gene that the true cause moves has the locus as its eQTL and varies with the other targets, just as the cause would.
But what the targets share measures the cause's activity, and the cause should follow that better than any of them.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from placid_mr.stats.projections import NEGLIGIBLE, unit_length, without

_FEWEST_TARGETS = 6  # With fewer, their mean is too rough a measure, and being the best of them says little.
_MOVED_CHI2 = 12  # p = 0.0005. These have passed the screen already, though perhaps by another gene's signal.
# A locus that moves a factor of the whole transcriptome, such as a cell type's share, gives an eQTL to the local genes
# that follow that factor best. So a slight lead means nothing there. In simulation such genes led the targets by up to
# a sixth, and true hubs mostly by over a third; factors seldom carried over 0.3 of a hub's effect.
_FACTOR_SHARE, _CLEAR_LEAD = 0.4, 1.25


def _share_through(factors: NDArray, prediction: NDArray, targets: NDArray) -> float:
    """How much of the median target's association with a prediction the factors carry."""
    rest = without(prediction, factors)
    return float(1 - np.median(targets @ rest / max(rest @ rest, NEGLIGIBLE) / (targets @ prediction)))


def tracking_ratio(
    gene: NDArray, prediction: NDArray, targets: NDArray, factors: NDArray, moved_by: Callable[[int], NDArray], df: int
) -> float:
    """How well the gene follows its targets, over how well the best of them follows the others.

    Below 1 the gene is outranked. It is infinite where the targets are too few to tell, and 0 where they follow a
    hidden factor and the gene has no clear lead. All rows have length 1.

    Parameters
    ----------
    gene : the gene's residual.
    prediction : its cis prediction.
    targets : the residuals of the locus's targets, with the locus's effect still in.
    factors : orthonormal hidden factors that the locus moves, measured on genes other than its own and its targets.
    moved_by : for one target, which of the targets its own eQTLs move. It may pass the gene's effect on to those,
        and then follows them best by right.
    """
    slopes = targets @ prediction
    among = np.flatnonzero(slopes**2 * df > _MOVED_CHI2)
    while len(among) >= _FEWEST_TARGETS:
        aligned = unit_length(targets[among] - np.outer(slopes[among], prediction)) * np.sign(slopes[among])[:, None]
        the_others = unit_length(aligned.sum(axis=0) - aligned)
        following = np.einsum("ij,ij->i", the_others, aligned)
        ratio = float(np.mean(the_others @ gene) / max(following.max(), NEGLIGIBLE))
        if ratio < _CLEAR_LEAD and _share_through(factors, prediction, targets[among]) > _FACTOR_SHARE:
            return 0.0
        passed_on = moved_by(among[np.argmax(following)])[among]
        if ratio >= 1 or not passed_on.any():
            return ratio
        among = among[~passed_on]
    return np.inf
