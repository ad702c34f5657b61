"""The significant edges of a network as a picture."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch, Patch

from placid_mr.export.layout import Points, lay_out
from placid_mr.export.plot_common import NEUTRAL_COLOUR, given_or_new_axes
from placid_mr.export.style import LOWERS_COLOUR, RAISES_COLOUR, ROLE_COLOURS
from placid_mr.tables.result import NetworkTables

_MOST_LABELLED_NODES = 90  # A picture with more nodes is crowded: it labels only the sources, and has finer arrows.
_MARGIN = 0.3  # around the outermost nodes, in edge lengths

_FLAGGED_LINE = (0, (2, 1.5))  # Matplotlib's notation for short dashes
_RAISES_ARROW = "-|>"
_LOWERS_ARROW = "|-|,widthA=0,widthB=0.35"  # a bar at the target's end only
_GENE_BOX = "round,pad=0.35"
_TRAIT_BOX = "darrow,pad=0.2"


def _draw_nodes(
    ax: Axes, points: Points, genes: pd.DataFrame, sources: set[str], *, crowded: bool
) -> dict[str, Patch | None]:
    """Draw each node as a label in a box, and return the boxes. `genes` is indexed by ID."""
    boxes: dict[str, Patch | None] = {}
    for node, (x, y) in points.items():
        role, label, kind = genes.loc[node, ["role", "label", "kind"]]
        if not crowded:
            font_size = 9.0
        elif node in sources:
            font_size = 6.0
        else:
            label = " "
            font_size = 2.5
        box = {
            "boxstyle": _TRAIT_BOX if kind == "trait" else _GENE_BOX,
            "facecolor": ROLE_COLOURS[role],
            "edgecolor": NEUTRAL_COLOUR,
            "linewidth": 0.6,
        }
        # The low zorder has the box drawn before the arrows, which need to know where it ends.
        text = ax.text(x, y, label, ha="center", va="center", fontsize=font_size, bbox=box, zorder=0, parse_math=False)
        boxes[node] = text.get_bbox_patch()
    return boxes


def _draw_edges(
    ax: Axes, points: Points, edges: pd.DataFrame, boxes: dict[str, Patch | None], *, crowded: bool
) -> None:
    """Draw each edge as an arrow from box to box. Its width grows with the size of its effect."""
    strongest = edges["effect"].abs().max()
    for source, target, effect, flags in edges[["source", "target", "effect", "flags"]].itertuples(index=False):
        width = 0.6 + 1.8 * abs(effect) / strongest
        arrow = FancyArrowPatch(
            tuple(points[source]),
            tuple(points[target]),
            patchA=boxes[source],
            patchB=boxes[target],
            arrowstyle=_RAISES_ARROW if effect > 0 else _LOWERS_ARROW,
            color=RAISES_COLOUR if effect > 0 else LOWERS_COLOUR,
            linewidth=0.4 * width if crowded else width,
            linestyle=_FLAGGED_LINE if flags else "solid",
            mutation_scale=5 if crowded else 11,
        )
        ax.add_patch(arrow)


def _draw_legend(ax: Axes) -> None:
    handles = [
        Line2D([], [], color=RAISES_COLOUR, label="raises"),
        Line2D([], [], color=LOWERS_COLOUR, label="lowers"),
        Line2D([], [], color=NEUTRAL_COLOUR, linestyle=_FLAGGED_LINE, label="flagged"),
    ]
    for role, colour in ROLE_COLOURS.items():
        label = role.replace("_", " ")
        square = Line2D([], [], marker="s", linestyle="", color=colour, markeredgecolor=NEUTRAL_COLOUR, label=label)
        handles.append(square)
    ax.legend(
        handles=handles, loc="upper center", bbox_to_anchor=(0.5, 0), ncols=len(handles), frameon=False, fontsize=9
    )


def plot_network(network: NetworkTables, most_edges: int, ax: Axes | None) -> Axes:
    """Draw the best significant edges, and the nodes that they join."""
    ax = given_or_new_axes(ax, width=12, height=6)
    significant = network._significant()
    edges = significant.head(most_edges)
    ax.set_axis_off()
    if edges.empty:
        ax.text(0.5, 0.5, "No significant edges", ha="center", transform=ax.transAxes)
        return ax
    if len(edges) < len(significant):
        ax.set_title(f"The best {len(edges):,} of {len(significant):,} edges")

    points = lay_out(zip(edges["source"], edges["target"], strict=True))
    # Text does not widen the axes' limits, so they are set from the points.
    coordinates = np.array(list(points.values()))  # (nodes, 2)
    ax.update_datalim(np.vstack([coordinates - _MARGIN, coordinates + _MARGIN]))
    ax.autoscale_view()

    crowded = len(points) > _MOST_LABELLED_NODES
    genes = network.genes.set_index("gene_id")
    boxes = _draw_nodes(ax, points, genes, sources=set(edges["source"]), crowded=crowded)
    _draw_edges(ax, points, edges, boxes, crowded=crowded)
    _draw_legend(ax)
    return ax
