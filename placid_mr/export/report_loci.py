"""What the report needs to show the locus edges."""

from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd

from placid_mr.tables.locus_columns import REASONS
from placid_mr.tables.result import NetworkTables, Result

_MOST_EDGES = 5000
_MEASURES = ["probability", "genetic_probability", "genetic_log10_bf", "residual_log10_bf"]


def _places(network: NetworkTables, wanted: dict[str, set[str]]) -> list[dict[str, Any]]:
    """Each locus's positions, and the z-scores and starts of the genes wanted there."""
    starts = network.genes.set_index("gene_id")["start"].dropna().to_dict()
    z_of = defaultdict(list)
    for locus, gene, z in network.locus_profiles[["locus", "gene_id", "z"]].to_numpy(object).tolist():
        if gene in wanted.get(locus, ()):
            z_of[locus].append([gene, z])
    return [
        {
            "name": locus,
            "placed": (placed := bool(variants["pos"].notna().all())),
            "positions": variants["pos"].tolist() if placed else list(range(len(variants))),
            "z": z_of[locus],
            "at": [[gene, int(starts[gene])] for gene, _ in z_of[locus] if placed and gene in starts],
        }
        for locus, variants in network.locus_variants.groupby("locus", sort=False)
        if locus in wanted
    ]


def locus_records(network: Result) -> dict[str, Any]:
    """The significant locus edges, and those behind a listed pair. If they are too many, those with a gene go first."""
    if not isinstance(network, NetworkTables):
        return {"edges": [], "places": [], "reasons": {}, "leftOut": 0}
    table, listed = network.locus_edges, set(zip(network.edges["locus"], network.edges["target"], strict=True))
    behind_pair = pd.Series(
        [key in listed for key in zip(table["locus"], table["target"], strict=True)], table.index, bool
    )
    table = table[table["significant"] | behind_pair]
    kept = table.loc[(table["source"] == "").sort_values(kind="stable").index[:_MOST_EDGES].sort_values()]
    explained: dict[tuple[str, str], list[list[Any]]] = {
        key: [] for key in zip(kept["locus"], kept["target"], strict=True)
    }
    wanted, rows = defaultdict[str, set[str]](set), network.explanations
    rounded = rows[_MEASURES].round(2).to_numpy()
    measures = np.where(np.isnan(rounded), np.array(None), rounded).tolist()
    names = rows[["locus", "target", "explanation", "gene_id", "outranked"]].to_numpy(object).tolist()
    for (locus, target, kind, gene, outranked), numbers in zip(names, measures, strict=True):
        if (listed_here := explained.get((locus, target))) is not None:
            listed_here.append([kind, gene, *numbers, int(outranked)])
            wanted[locus].update((target, gene))
    edges = [
        {
            "locus": edge.locus,
            "target": edge.target,
            "lead": edge.lead_variant,
            "p": float(f"{edge.p_value:.3g}"),
            "q": edge.q_value,
            "source": edge.source,
            "reason": edge.reason,
            "similar": edge.similar_genes.split(",") if edge.similar_genes else [],
            "candidates": edge.candidates.split(","),
            "explanations": explained[edge.locus, edge.target],
        }
        for edge in kept.itertuples()
    ]
    return {"edges": edges, "places": _places(network, wanted), "reasons": REASONS, "leftOut": len(table) - len(kept)}
