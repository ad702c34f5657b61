"""One locus edge as a picture: the associations along the locus, and the evidence for each explanation."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.gridspec import GridSpec

from placid_mr.core.errors import InputError, some
from placid_mr.export.plots import INK, gene_id
from placid_mr.export.view import LOWERS, RAISES
from placid_mr.tables.locus_columns import REASONS
from placid_mr.tables.result import NetworkTables

_NAMES = {"other": "another cause", "chance": "chance"}


def _locus_edge(network: NetworkTables, locus: str, target: str | None) -> pd.Series:
    edges, loci = network.locus_edges, network.loci
    if edges.empty:
        raise InputError("This network has no locus edge to draw. They come from run, with the default method.")
    if target is not None:
        edges = edges[edges["target"] == gene_id(network, target)]
    if locus in set(loci["locus"]):
        edges = edges[edges["locus"] == locus]
    elif locus in {*network.genes["gene_id"], *network.genes["label"]}:
        gene = gene_id(network, locus)
        edges = edges[edges["locus"].isin(loci["locus"][[gene in genes.split(",") for genes in loci["genes"]]])]
        # With long LD a gene is listed at other genes' loci too, so the edges where it stands best come first.
        lists = edges["candidates"].str.split(",")
        standing = [candidates.index(gene) if gene in candidates else np.inf for candidates in lists]
        edges = edges.iloc[np.lexsort([standing, (edges["source"] != gene).to_numpy()])]
    else:
        raise InputError(f"No locus or gene is called {locus!r}. The loci are {some(loci['locus'], 3)}.")
    if edges.empty:
        raise InputError(f"{locus} has no locus edge{f' to {target}' * bool(target)}. See network.locus_edges.")
    return edges.iloc[0]


def _draw_tracks(network: NetworkTables, edge: pd.Series, genes: list[str], panels: list[Axes]) -> None:
    variants = network.locus_variants[network.locus_variants["locus"] == edge["locus"]]
    profiles = network.locus_profiles[network.locus_profiles["locus"] == edge["locus"]].set_index("gene_id")["z"]
    placed, table = bool(variants["pos"].notna().all()), network.genes.set_index("gene_id")
    along = variants["pos"].to_numpy(float) / 1e6 if placed else np.arange(len(variants))
    for phenotypes, gene in zip(panels, [edge["target"], *genes], strict=True):
        z, first = np.array(profiles[gene].split(","), float), phenotypes is panels[0]
        phenotypes.scatter(along, z, s=12, color=LOWERS if first else INK, linewidths=0)
        for lead in along[variants["variant_id"] == edge["lead_variant"]]:
            phenotypes.axvline(lead, color="grey", linewidth=0.8, linestyle=":")
        if not first and placed and pd.notna(start := table.at[gene, "start"]):
            phenotypes.plot(start / 1e6, 0, "^", color=RAISES, clip_on=False)
        phenotypes.set_ylabel(
            f"{table.at[gene, 'label']}\n{'target' if first else 'eQTL'}, |z|", parse_math=False, size=9
        )
        phenotypes.set_ylim(0, 1.15 * np.nanmax([*z, 1]))
        phenotypes.tick_params(labelbottom=phenotypes is panels[-1], labelsize=8)
    panels[-1].set_xlabel("Position, Mb (▲ the gene; dotted, the lead variant)" if placed else "Variants, in order")


def _draw_evidence(rows: pd.DataFrame, names: list[str], panels: list[Axes]) -> None:
    against_other = rows["genetic_log10_bf"] - rows.loc[rows["explanation"] == "other", "genetic_log10_bf"].iloc[0]
    measures = {
        "Probability": rows["probability"],
        "Genetic evidence against another cause, log₁₀ BF": against_other.where(rows["explanation"] == "gene"),
        "Residual evidence, log₁₀ BF": rows["residual_log10_bf"],
    }
    for phenotypes, (title, values) in zip(panels, measures.items(), strict=True):
        known = values.notna().to_numpy()
        bars = phenotypes.barh(
            range(known.sum()), values[known], color=[RAISES if v > 0 else LOWERS for v in values[known]]
        )
        phenotypes.bar_label(bars, fmt="%.2f", padding=2, size=8)
        phenotypes.set_yticks(range(known.sum()), np.array(names)[known], parse_math=False, size=8)
        phenotypes.set_title(title if known.any() else f"{title}: not weighed", size=9)
        phenotypes.axvline(0, color="grey", linewidth=0.8)
        phenotypes.margins(x=0.2)
        phenotypes.tick_params(axis="x", labelsize=8)
        phenotypes.invert_yaxis()
    panels[0].set_xlim(0, 1.15)


def plot_locus(network: NetworkTables, locus: str, target: str | None, ax: Axes | None) -> Axes:
    edge, table = _locus_edge(network, locus, target), network.explanations
    rows = table[(table["locus"] == edge["locus"]) & (table["target"] == edge["target"])]
    genes, label = [gene for gene in rows["gene_id"] if gene], network.genes.set_index("gene_id")["label"]
    ax = ax or plt.subplots(figsize=(11, max(5.5, 1.1 * len(genes) + 2)), layout="constrained")[1]
    figure, box = ax.figure, ax.get_position()
    space = ax.get_subplotspec() or GridSpec(1, 1, left=box.x0, right=box.x1, bottom=box.y0, top=box.y1)[0]
    halves = space.subgridspec(1, 2, width_ratios=[3, 2])
    left, right = halves[0].subgridspec(1 + len(genes), 1), halves[1].subgridspec(3, 1)
    ax.set_subplotspec(left[0])
    _draw_tracks(network, edge, genes, [ax, *(figure.add_subplot(left[k + 1], sharex=ax) for k in range(len(genes)))])
    names = [
        _NAMES.get(row.explanation) or label[row.gene_id] + " (outranked)" * row.outranked for row in rows.itertuples()
    ]
    _draw_evidence(rows, names, [figure.add_subplot(right[k]) for k in range(3)])
    verdict = f"Credited to {label[edge['source']]}" if edge["source"] else f"No gene: {REASONS[edge['reason']]}"
    ax.set_title(f"{edge['locus']} → {edge['target_label']}\n{verdict}", parse_math=False, size=9, loc="left")
    return ax
