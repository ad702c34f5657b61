"""The screen on summary statistics: each instrument, and each regulator's whole prediction, against each target."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from placid_mr.core.journal import Journal
from placid_mr.data.summaries.predictions import Predictions
from placid_mr.data.summaries.statistics import Statistics
from placid_mr.loci.linear import LinearScreen
from placid_mr.method.results import rows_in_column
from placid_mr.method.robust.screen import Screen, log_p_cutoff

_JOINED_AT_ONCE = 200  # Each piece has its own histogram.


def screen_targets(
    statistics: Statistics,
    predictions: Predictions,
    untested: sparse.csc_array,
    *,
    among: slice,
    level: float,
    journal: Journal,
    wanted: NDArray | None = None,
) -> tuple[Screen, LinearScreen]:
    """A pair without a row is not tested. But if only significant rows were kept, it was, and counts as such.

    among: the range of nodes to screen as targets.
    wanted: a mask of the phenotypes, to test only the pairs among those.
    """
    is_target = statistics.has_distant_rows | statistics.selected
    if wanted is not None:
        predictions, is_target = predictions.of_rows(np.flatnonzero(wanted[predictions.genes])), is_target & wanted
    sources, targets = np.unique(predictions.genes), np.flatnonzero(is_target)
    cutoff, screens, linear = log_p_cutoff(level, max(len(sources) * len(targets), 1)), list[Screen](), []
    targets = targets[(targets >= among.start) & (targets < among.stop)]
    for target in journal.track(targets.tolist(), "Screening pairs", len(targets)):
        left_out = np.append(rows_in_column(untested, target), target)
        genes, whole, best = predictions.tests(statistics, target)
        tested = ~np.isin(genes, left_out)
        unlisted = (np.count_nonzero(~np.isin(sources, left_out)) - tested.sum()) * statistics.selected[target]
        screens.append(Screen.of_target(target, genes[tested], whole[tested], cutoff, unlisted))
        kept = tested & (best < cutoff) & ~statistics.is_trait[genes]
        linear.append(LinearScreen(genes[kept], np.full(kept.sum(), target), best[kept]))
        if len(screens) > _JOINED_AT_ONCE:
            screens = [Screen.join(screens)]
    return Screen.join(screens), LinearScreen.join(linear)
