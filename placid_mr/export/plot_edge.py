"""One pair as a forest plot: each instrument's own estimate of the effect, and below them the reported one."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from placid_mr.core.errors import InputError
from placid_mr.export.plot_common import NEUTRAL_COLOUR, given_or_new_axes
from placid_mr.export.style import LOWERS_COLOUR, RAISES_COLOUR
from placid_mr.tables.names import find_gene, rows_of_pair
from placid_mr.tables.result import NetworkTables

ESTIMATE_COLUMNS = ["effect", "ci_low", "ci_high"]
_MARGIN_SHARE = 0.15  # The axis extends past the estimates, on each side, by this share of their range.


def estimated_pair(network: NetworkTables, source: str, target: str) -> pd.Series:
    """Return the row of `edges` for a pair that is given by IDs or symbols, or refuse one with no estimate."""
    rows = rows_of_pair(network.edges, find_gene(network, source), find_gene(network, target))
    if rows.empty:
        raise InputError(
            f"{source} → {target} did not reach estimation. Choose a pair from network.edges, or ask for this one with "
            "--pairs."
        )
    edge = rows.iloc[0]
    if edge["reason"]:
        raise InputError(f"{source} → {target} has no estimate to draw, as {edge['reason']}.")
    return edge


def _effect_limits(estimates: pd.DataFrame) -> tuple[float, float]:
    """Return limits for the axis that take in zero, and every effect and end of an interval that is finite."""
    values = np.append(estimates[ESTIMATE_COLUMNS].to_numpy(float), 0)
    finite = values[np.isfinite(values)]
    low = finite.min()
    high = finite.max()
    margin = _MARGIN_SHARE * (high - low)
    if margin == 0:
        margin = 1.0
    return low - margin, high + margin


def draw_estimates(ax: Axes, estimates: pd.DataFrame, *, reported: int, significant: bool) -> None:
    """Draw each estimate with its interval and its `name`. The reported row is a diamond, hollow unless significant."""
    low, high = _effect_limits(estimates)
    for index, (effect, ci_low, ci_high) in enumerate(estimates[ESTIMATE_COLUMNS].itertuples(index=False)):
        is_reported = index == reported
        colour = NEUTRAL_COLOUR
        if is_reported and significant:
            colour = RAISES_COLOUR if effect > 0 else LOWERS_COLOUR
        fill = "white" if is_reported and not significant else colour
        marker = "D" if is_reported else "o"
        line_style = "-" if ci_high < np.inf else ":"
        ax.hlines(index, max(ci_low, low), min(ci_high, high), color=colour, linestyle=line_style)
        ax.plot(effect, index, marker, color=colour, markerfacecolor=fill)

    ax.axvline(0, color="grey", linewidth=0.8)
    ax.set_yticks(range(len(estimates)), estimates["name"], parse_math=False)
    ax.set_xlim(low, high)
    ax.set_ylim(len(estimates) - 0.5, -0.5)  # The first row is at the top.
    ax.set_xlabel("Effect, with 95% interval (dotted if unbounded)")


def plot_edge(network: NetworkTables, source: str, target: str, ax: Axes | None) -> Axes:
    """Draw the forest plot of one pair, whose source and target are given by ID or by label."""
    edge = estimated_pair(network, source, target)
    significant = bool(edge["significant"])
    verdict = "Reported" if significant else f"Not significant (q = {edge['q_value']:.2g})"
    by_instrument = rows_of_pair(network.evidence, edge["source"], edge["target"])
    rows = [*by_instrument[["variant_id", *ESTIMATE_COLUMNS]].to_numpy(object), [verdict, *edge[ESTIMATE_COLUMNS]]]
    estimates = pd.DataFrame(map(list, rows), columns=["name", *ESTIMATE_COLUMNS])

    ax = given_or_new_axes(ax, width=6, height=1.4 + 0.45 * len(estimates))
    draw_estimates(ax, estimates, reported=len(by_instrument), significant=significant)
    ax.set_title(f"{edge['source_label']} → {edge['target_label']}", parse_math=False)
    return ax
