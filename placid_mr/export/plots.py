"""Matplotlib pictures of a network. Gene names are never read as mathematics."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch

from placid_mr.core.errors import InputError, some
from placid_mr.export.layout import lay_out
from placid_mr.export.view import LOWERS, RAISES, ROLE_COLOURS
from placid_mr.tables.result import NetworkTables

_LABELLED_GENES = 90
INK = "#39424C"


def _axes(ax: Axes | None, size: tuple[float, float]) -> Axes:
    return ax or plt.subplots(figsize=size, layout="constrained")[1]


def gene_id(network: NetworkTables, name: str) -> str:
    for column in ("gene_id", "label"):
        if len(found := network.genes.loc[network.genes[column] == str(name), "gene_id"]) == 1:
            return str(found.iloc[0])
    raise InputError(f"No one gene is called {name!r}. Use a gene_id of network.genes.")


def plot_network(network: NetworkTables, most_edges: int, ax: Axes | None) -> Axes:
    ax, significant = _axes(ax, (12, 6)), network._significant()
    edges = significant.head(most_edges)
    ax.set_axis_off()
    if edges.empty:
        ax.text(0.5, 0.5, "No significant edges", ha="center", transform=ax.transAxes)
        return ax
    if len(edges) < len(significant):
        ax.set_title(f"The best {len(edges):,} of {len(significant):,} edges")
    places, genes = (lay_out(zip(edges["source"], edges["target"], strict=True)), network.genes.set_index("gene_id"))
    ax.update_datalim(np.vstack([np.array(list(places.values())) + margin for margin in (-0.3, 0.3)]))
    ax.autoscale_view()
    roomy, sources = len(places) <= _LABELLED_GENES, set(edges["source"])
    boxes = {}
    for gene, (x, y) in places.items():
        role, label, kind = genes.loc[gene, ["role", "label", "kind"]]
        shape = "darrow,pad=0.2" if kind == "trait" else "round,pad=0.35"
        box = {"boxstyle": shape, "facecolor": ROLE_COLOURS[role], "edgecolor": INK, "linewidth": 0.6}
        shown, size = (label, 9) if roomy else (label, 6) if gene in sources else (" ", 2.5)
        # Drawn before the arrows, which need to know where its box ends.
        text = ax.text(x, y, shown, ha="center", va="center", fontsize=size, bbox=box, zorder=0, parse_math=False)
        boxes[gene] = text.get_bbox_patch()
    strongest = edges["effect"].abs().max()
    for source, target, effect, flags in edges[["source", "target", "effect", "flags"]].itertuples(index=False):
        style = {
            "arrowstyle": "-|>" if effect > 0 else "|-|,widthA=0,widthB=0.35",
            "color": RAISES if effect > 0 else LOWERS,
            "linewidth": (0.6 + 1.8 * abs(effect) / strongest) * (1 if roomy else 0.4),
            "linestyle": (0, (2, 1.5)) if flags else "solid",
            "mutation_scale": 11 if roomy else 5,
        }
        ax.add_patch(
            FancyArrowPatch(
                tuple(places[source]), tuple(places[target]), patchA=boxes[source], patchB=boxes[target], **style
            )
        )
    key = [
        Line2D([], [], color=RAISES, label="raises"),
        Line2D([], [], color=LOWERS, label="lowers"),
        Line2D([], [], color=INK, linestyle=(0, (2, 1.5)), label="flagged"),
        *(
            Line2D([], [], marker="s", linestyle="", color=colour, markeredgecolor=INK, label=role.replace("_", " "))
            for role, colour in ROLE_COLOURS.items()
        ),
    ]
    ax.legend(handles=key, loc="upper center", bbox_to_anchor=(0.5, 0), ncols=5, frameon=False, fontsize=9)
    return ax


def plot_edge(network: NetworkTables, source: str, target: str, ax: Axes | None) -> Axes:
    pair = gene_id(network, source), gene_id(network, target)
    edge, singles = (t[(t["source"] == pair[0]) & (t["target"] == pair[1])] for t in (network.edges, network.evidence))
    if edge.empty:
        raise InputError(f"{source} → {target} did not reach estimation. Choose a pair from network.edges.")
    significant = bool(edge["significant"].iloc[0])
    verdict = "Reported" if significant else f"Not significant (q = {edge['q_value'].iloc[0]:.2g})"
    rows = pd.concat([singles, edge.assign(variant_id=verdict)])[["variant_id", "effect", "ci_low", "ci_high"]]
    ax, numbers = _axes(ax, (6, 1.4 + 0.45 * len(rows))), np.append(rows.iloc[:, 1:].to_numpy(float), 0)
    low, high = numbers[np.isfinite(numbers)].min(), numbers[np.isfinite(numbers)].max()
    margin = 0.15 * (high - low) or 1.0
    low, high = low - margin, high + margin
    for place, (_, effect, ci_low, ci_high) in enumerate(rows.itertuples(index=False)):
        together = place == len(rows) - 1
        colour = (RAISES if effect > 0 else LOWERS) if together and significant else INK
        ax.hlines(place, max(ci_low, low), min(ci_high, high), color=colour, linestyle="-" if ci_high < np.inf else ":")
        ax.plot(
            effect,
            place,
            "D" if together else "o",
            color=colour,
            mfc="white" if together and not significant else colour,
        )
    ax.axvline(0, color="grey", linewidth=0.8)
    ax.set_yticks(range(len(rows)), rows["variant_id"], parse_math=False)
    ax.set(xlim=(low, high), ylim=(len(rows) - 0.5, -0.5), xlabel="Effect, with 95% interval (dotted if unbounded)")
    ax.set_title(f"{edge['source_label'].iloc[0]} → {edge['target_label'].iloc[0]}", parse_math=False)
    return ax


def plot_partial_residuals(network: NetworkTables, gene: str, variant: str | None, ax: Axes | None) -> Axes:
    from statsmodels.nonparametric.smoothers_lowess import lowess

    if (data := network._individuals) is None:
        raise InputError(
            "A result folder holds no individual's data, nor do summary statistics, so this network cannot draw "
            "partial "
            "residuals. Use the network that placid_mr.run or placid_mr.placid returned from individuals."
        )
    gene = gene_id(network, gene)
    own = network.instruments.loc[network.instruments["gene_id"] == gene, "variant_id"].tolist()
    variant = next(iter(own), "") if variant is None else str(variant)
    if gene not in data.expression or variant not in data.instruments:
        raise InputError(f"Name a gene in use and one of the instruments. Those of {gene} are: {some(own) or 'none'}.")
    parents = network._significant().query("target == @gene")
    outcome = data.gene(gene) - sum(
        effect * data.gene(parent) for parent, effect in zip(parents["source"], parents["effect"], strict=True)
    )
    values = data.instruments[variant].astype(float)
    others = [data.instruments[name] for name in own if name != variant]
    design = np.column_stack([values - values.mean(), np.ones(len(values)), *others, *data.covariates])
    slopes = np.linalg.lstsq(design, outcome, rcond=None)[0]
    partial = outcome - design[:, 1:] @ slopes[1:]

    ax, ends = _axes(ax, (5, 4)), np.array([values.min(), values.max()])
    few_levels = len(np.unique(values)) <= 3
    jitter = np.random.default_rng(0).uniform(-0.04, 0.04, len(values)) * np.ptp(ends) * few_levels
    ax.scatter(values + jitter, partial, s=8, color=INK, alpha=0.25, linewidths=0)
    ax.plot(ends, slopes[0] * (ends - values.mean()), "--", color=LOWERS, label="linear fit")
    # A window narrower than one genotype class would have no width.
    share = 1.0 if few_levels else 2 / 3
    ax.plot(*lowess(partial, values, frac=share, it=0, delta=0.01 * np.ptp(ends)).T, color=RAISES, label="lowess")
    ax.set_xlabel(variant, parse_math=False)
    ax.set_ylabel(f"{network.genes.set_index('gene_id').at[gene, 'label']}, partial residual", parse_math=False)
    ax.legend(frameon=False)
    return ax
