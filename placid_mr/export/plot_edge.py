"""One pair as a forest plot: each instrument's own estimate of the effect, and below them the reported one."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from placid_mr.core.errors import InputError
from placid_mr.export.plot_common import NEUTRAL_COLOUR, find_gene_id, given_or_new_axes
from placid_mr.export.style import LOWERS_COLOUR, RAISES_COLOUR
from placid_mr.tables.result import NetworkTables

_ESTIMATE_COLUMNS = ["effect", "ci_low", "ci_high"]
_MARGIN_SHARE = 0.15  # The axis extends past the estimates, on each side, by this share of their range.


def _rows_of_pair(table: pd.DataFrame, source_id: str, target_id: str) -> pd.DataFrame:
    return table[(table["source"] == source_id) & (table["target"] == target_id)]


def _effect_limits(estimates: pd.DataFrame) -> tuple[float, float]:
    """Return limits for the axis that take in zero, and every effect and end of an interval that is finite."""
    values = np.append(estimates[_ESTIMATE_COLUMNS].to_numpy(float), 0)
    finite = values[np.isfinite(values)]
    low = finite.min()
    high = finite.max()
    margin = _MARGIN_SHARE * (high - low)
    if margin == 0:
        margin = 1.0
    return low - margin, high + margin


def _draw_estimates(ax: Axes, estimates: pd.DataFrame, *, significant: bool) -> None:
    """Draw each estimate with its interval. The last is the reported one: a diamond, hollow unless significant."""
    low, high = _effect_limits(estimates)
    for index, (effect, ci_low, ci_high) in enumerate(estimates[_ESTIMATE_COLUMNS].itertuples(index=False)):
        is_reported = index == len(estimates) - 1
        colour = NEUTRAL_COLOUR
        if is_reported and significant:
            colour = RAISES_COLOUR if effect > 0 else LOWERS_COLOUR
        fill = "white" if is_reported and not significant else colour
        marker = "D" if is_reported else "o"
        line_style = "-" if ci_high < np.inf else ":"
        ax.hlines(index, max(ci_low, low), min(ci_high, high), color=colour, linestyle=line_style)
        ax.plot(effect, index, marker, color=colour, markerfacecolor=fill)

    ax.axvline(0, color="grey", linewidth=0.8)
    ax.set_yticks(range(len(estimates)), estimates["variant_id"], parse_math=False)
    ax.set_xlim(low, high)
    ax.set_ylim(len(estimates) - 0.5, -0.5)  # The first row is at the top.
    ax.set_xlabel("Effect, with 95% interval (dotted if unbounded)")


def plot_edge(network: NetworkTables, source: str, target: str, ax: Axes | None) -> Axes:
    """Draw the forest plot of one pair, whose source and target are given by ID or by label."""
    source_id = find_gene_id(network, source)
    target_id = find_gene_id(network, target)
    reported = _rows_of_pair(network.edges, source_id, target_id)
    if reported.empty:
        raise InputError(f"{source} → {target} did not reach estimation. Choose a pair from network.edges.")
    edge = reported.iloc[0]

    significant = bool(edge["significant"])
    verdict = "Reported" if significant else f"Not significant (q = {edge['q_value']:.2g})"
    by_instrument = _rows_of_pair(network.evidence, source_id, target_id)
    # The verdict labels the reported estimate, as a variant labels each of the others.
    estimates = pd.concat([by_instrument, reported.assign(variant_id=verdict)])

    ax = given_or_new_axes(ax, width=6, height=1.4 + 0.45 * len(estimates))
    _draw_estimates(ax, estimates, significant=significant)
    ax.set_title(f"{edge['source_label']} → {edge['target_label']}", parse_math=False)
    return ax
