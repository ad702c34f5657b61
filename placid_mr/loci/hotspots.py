"""Whether a local gene is the cause of a hotspot, or only one more of its targets.

A gene that the true cause moves has the locus as its eQTL and varies with the other targets, just as the cause would.
But what the targets share measures the cause's activity, and the cause should follow that better than any of them.
"""

import numpy as np
from numpy.typing import NDArray

from placid_mr.stats.panel import unit_length, without

FEWEST_TARGETS = 6  # With fewer, their mean is too rough a measure, and being the best of them says little.
MOVED_CHI2 = 20  # p = 8e-6


def is_outranked(gene: NDArray, prediction: NDArray, targets: NDArray) -> bool:
    """Whether some target follows the other targets better than the gene does. All rows have length 1.

    gene: its residual. prediction: its cis prediction. targets: their residuals, with the locus's effect still in.
    """
    aligned = unit_length(without(targets, prediction[None])) * np.sign(targets @ prediction)[:, None]
    the_others = unit_length(aligned.sum(axis=0) - aligned)
    return bool(np.mean(the_others @ gene) < np.einsum("ij,ij->i", the_others, aligned).max())
