"""One pair with the usual checks of a Mendelian-randomization paper, as one figure for print."""

from textwrap import fill
from typing import Any, NamedTuple

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter
from numpy.typing import NDArray

from placid_mr.export.plot_common import BASES_PER_MB, HEADROOM, NEUTRAL_COLOUR, listed_numbers
from placid_mr.export.plot_edge import ESTIMATE_COLUMNS, draw_estimates, estimated_pair
from placid_mr.export.style import LOWERS_COLOUR, RAISES_COLOUR
from placid_mr.tables.findings import describe_estimate
from placid_mr.tables.names import rows_of_pair
from placid_mr.tables.result import NetworkTables

_WIDTH = 180 / 25.4  # Two columns of a journal are about 180 mm, and Matplotlib counts in inches.
_PANEL_HEIGHT = 2.5
_ROW_HEIGHT = 0.2  # of one estimate in the forest plot
_STYLE: dict[Any, Any] = {
    "font.size": 7.5,
    "axes.titlesize": 8.5,
    "axes.titlelocation": "left",
    "axes.titleweight": "bold",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "lines.markersize": 4.5,
    "text.parse_math": False,
}
_NOTE_WIDTH = 36  # characters
_TITLE_WIDTH = 115


class _Tracks(NamedTuple):
    """The two genes' absolute z-scores along the locus, each (variants,)."""

    positions: NDArray
    source_z: NDArray
    target_z: NDArray


def _tracks(network: NetworkTables, edge: pd.Series) -> _Tracks | None:
    """Return the tracks that were kept for a pair that was asked for, or else for one that was weighed at a locus."""
    for asked in rows_of_pair(network.pair_profiles, edge["source"], edge["target"]).itertuples():
        return _Tracks(*map(listed_numbers, (asked.pos, asked.source_z, asked.target_z)))
    profiles = network.locus_profiles[network.locus_profiles["locus"] == edge["locus"]].set_index("gene_id")["z"]
    positions = network.locus_variants.loc[network.locus_variants["locus"] == edge["locus"], "pos"]
    if edge["source"] not in profiles or edge["target"] not in profiles or positions.isna().any():
        return None
    return _Tracks(positions.to_numpy(float), *map(listed_numbers, profiles[[edge["source"], edge["target"]]]))


def _note(ax: Axes, text: str) -> None:
    """Put a sentence in the place of a panel that has nothing to draw."""
    ax.set_axis_off()
    ax.text(0.5, 0.5, fill(text, _NOTE_WIDTH), ha="center", va="center", transform=ax.transAxes)


def _draw_locus(network: NetworkTables, edge: pd.Series, source_ax: Axes, target_ax: Axes) -> None:
    source_ax.set_title("a  The locus")
    tracks = _tracks(network, edge)
    if tracks is None:
        _note(
            source_ax, "The result has no associations along this locus. They need positions, and --pairs or --focus."
        )
        target_ax.set_axis_off()
        return

    instruments = network.instruments[network.instruments["gene_id"] == edge["source"]]
    chrom = instruments.nlargest(1, "f_statistic")["chrom"].iloc[0]
    at_instruments = instruments.loc[instruments["chrom"] == chrom, "pos"].dropna().to_numpy(float)
    is_instrument = np.isin(tracks.positions, at_instruments)
    positions = tracks.positions / BASES_PER_MB
    for ax, label, z in ((source_ax, "source_label", tracks.source_z), (target_ax, "target_label", tracks.target_z)):
        ax.scatter(positions, z, s=8, color=NEUTRAL_COLOUR, alpha=0.6, linewidths=0)
        ax.scatter(positions[is_instrument], z[is_instrument], s=22, marker="D", color=RAISES_COLOUR, linewidths=0)
        ax.set_ylabel(f"{edge[label]}, |z|")
        ax.set_ylim(0, HEADROOM * np.nanmax([*z, 1]))
    source_ax.sharex(target_ax)
    source_ax.tick_params(labelbottom=False)
    target_ax.ticklabel_format(axis="x", useOffset=False)
    target_ax.set_xlabel(f"Chromosome {chrom}, Mb (◆ an instrument)")


def _draw_pleiotropy(edge: pd.Series, ax: Axes) -> None:
    """Draw the effect that would be left if some share of the instruments' association with the target were direct."""
    ax.set_title("b  Pleiotropy that would explain it away")
    share = edge["pleiotropy_share"]
    if not share > 0:
        _note(ax, "None is needed: p is above 0.05 already." if share == 0 else "This result predates that check.")
        return
    ax.plot([0, 1], [edge["effect"], 0], color=NEUTRAL_COLOUR)
    ax.axvspan(share, 1, color="grey", alpha=0.15, linewidth=0)
    ax.plot(share, edge["effect"] * (1 - share), "o", color=LOWERS_COLOUR)
    ax.axhline(0, color="grey", linewidth=0.8)
    ax.set(xlim=(0, 1), ylabel="Effect that is left")
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    ax.set_xlabel(
        f"Share of the association that is direct\n(shaded: p > 0.05, from {share:.0%}, or "
        f"{edge['pleiotropy_per_allele']:.2g} an allele)"
    )


def _estimates(network: NetworkTables, edge: pd.Series) -> pd.DataFrame:
    """Return the rows of the forest plot, with the reported estimate first."""

    def row(name: str, values: pd.Series, column: str = "{}") -> list[object]:
        return [name, *(values[column.format(word)] for word in (*ESTIMATE_COLUMNS, "p_value"))]

    rows = [row("Direct effect" if edge["mediators"] else "All instruments", edge)]
    if edge["mediators"] and pd.notna(edge["total_effect"]):
        rows.append(row("Total effect", edge, "total_{}"))
    evidence = [each for _, each in rows_of_pair(network.evidence, edge["source"], edge["target"]).iterrows()]
    if len(evidence) == 1:
        rows[0][0] = (
            f"{'Direct effect, from' if edge['mediators'] else 'From'} {evidence[0]['variant_id']}, the one instrument"
        )
    else:
        rows += [row(f"{each['variant_id']} alone", each) for each in evidence]
        rows += [row(f"{each['variant_id']} left out", each, "{}_without") for each in evidence]
    rows.append(row(f"Reverse: {edge['target_label']} → {edge['source_label']}", edge, "reverse_{}"))
    return pd.DataFrame(rows, columns=["name", *ESTIMATE_COLUMNS, "p_value"])


def _draw_forest(estimates: pd.DataFrame, edge: pd.Series, ax: Axes) -> None:
    draw_estimates(ax, estimates, reported=0, significant=bool(edge["significant"]))
    figures = []
    for row in estimates.itertuples():
        effect = describe_estimate(row.effect, row.ci_low, row.ci_high, interval_is="")
        figures.append("not estimated" if pd.isna(row.effect) else f"{effect}, p = {row.p_value:.2g}")
    beside = ax.secondary_yaxis("right")
    beside.set_yticks(range(len(figures)), figures)
    beside.tick_params(length=0)
    beside.spines["right"].set_visible(False)


def _title(edge: pd.Series) -> str:
    facts = [f"{'Significant' if edge['significant'] else 'Not significant'}, q = {edge['q_value']:.2g}"]
    if pd.notna(edge["probability"]):
        facts.append(f"Probability that its level acts: {min(edge['probability'], 0.99):.2f}")
    if edge["mediators"]:
        facts.append(f"Held fixed: {edge['mediator_labels'].replace(',', ', ')}")
    if edge["flags"]:
        facts.append(f"Flags: {edge['flags'].replace(',', ', ')}")
    return f"{edge['source_label']} → {edge['target_label']}\n{fill('. '.join(facts) + '.', _TITLE_WIDTH)}"


def plot_pair(network: NetworkTables, source: str, target: str) -> Figure:
    edge = estimated_pair(network, source, target)
    estimates = _estimates(network, edge)
    forest_height = 0.8 + _ROW_HEIGHT * len(estimates)
    with plt.rc_context(_STYLE):
        figure = plt.figure(figsize=(_WIDTH, 0.4 + _PANEL_HEIGHT + forest_height), layout="constrained")
        grid = figure.add_gridspec(nrows=2, height_ratios=[_PANEL_HEIGHT, forest_height])
        upper, lower = figure.add_subfigure(grid[0]), figure.add_subfigure(grid[1])
        panels = upper.subplot_mosaic([["source", "pleiotropy"], ["target", "pleiotropy"]], width_ratios=[4, 3])
        _draw_locus(network, edge, panels["source"], panels["target"])
        _draw_pleiotropy(edge, panels["pleiotropy"])
        _draw_forest(estimates, edge, lower.subplots())
        lower.suptitle("c  The estimates", x=0.01, ha="left", size=_STYLE["axes.titlesize"], weight="bold")
        figure.suptitle(_title(edge), size=_STYLE["axes.titlesize"])
    return figure
