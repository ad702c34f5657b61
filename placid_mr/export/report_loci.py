"""What the report needs to show the locus edges. The page's script for them is assets/loci.js."""

from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd

from placid_mr.tables.locus_columns import REASONS
from placid_mr.tables.result import NetworkTables, Result
from placid_mr.tables.spec import records

_MOST_EDGES = 5000  # The report keeps this many locus edges.
_MOST_CAUSES = 3  # It names this many causes of each.

# The numbers that are shown for each explanation, in the order in which the page reads them.
_MEASURES = ["probability", "genetic_probability", "genetic_log10_bf", "residual_log10_bf"]

_EdgeKey = tuple[str, str]  # a locus and a target


def _edge_keys(table: pd.DataFrame) -> list[_EdgeKey]:
    return list(zip(table["locus"], table["target"], strict=True))


def _relevant_edges(network: NetworkTables) -> pd.DataFrame:
    """Return the locus edges that are significant, or are behind a pair in `edges`."""
    table = network.locus_edges
    pair_keys = set(_edge_keys(network.edges))
    behind_pair = pd.Series([key in pair_keys for key in _edge_keys(table)], index=table.index, dtype=bool)
    return table[table["significant"] | behind_pair]


def _edges_that_fit(edges: pd.DataFrame) -> pd.DataFrame:
    """Return as many locus edges as the report keeps, in their order. Those with a gene are the last to be cut."""
    has_no_gene = edges["source"] == ""
    with_gene_first = has_no_gene.sort_values(kind="stable").index
    kept = with_gene_first[:_MOST_EDGES]
    return edges.loc[kept.sort_values()]


def _explanations(
    network: NetworkTables, edges: pd.DataFrame
) -> tuple[dict[_EdgeKey, list[list[Any]]], dict[str, set[str]]]:
    """Return the explanations of each of these locus edges, and the targets and candidates to draw at each locus.

    An explanation's row holds its kind, its gene, its _MEASURES, and whether it is outranked.
    """
    table = network.explanations
    rounded = table[_MEASURES].round(2).to_numpy()  # (explanations, measures)
    all_measures = np.where(np.isnan(rounded), np.array(None), rounded).tolist()  # JSON has no NaN.
    all_labels = table[["locus", "target", "explanation", "gene_id", "outranked"]].to_numpy(object).tolist()

    explanations: dict[_EdgeKey, list[list[Any]]] = {key: [] for key in _edge_keys(edges)}
    genes_to_draw: defaultdict[str, set[str]] = defaultdict(set)
    for labels, measures in zip(all_labels, all_measures, strict=True):
        locus, target, kind, gene, outranked = labels
        rows = explanations.get((locus, target))
        if rows is not None:
            rows.append([kind, gene, *measures, int(outranked)])
            genes_to_draw[locus].update((target, gene))
    return explanations, genes_to_draw


def _causes(network: NetworkTables) -> defaultdict[_EdgeKey, list[list[Any]]]:
    """Return the ID, symbol and probability of the likeliest causes of each locus edge."""
    likeliest = network.causes.groupby(["locus", "target"], sort=False).head(_MOST_CAUSES)
    columns = ["locus", "target", "source", "source_label", "probability"]
    causes = defaultdict(list)
    for locus, target, source, label, probability in likeliest[columns].to_numpy(object).tolist():
        causes[locus, target].append([source, label, round(probability, 2)])
    return causes


def _edge_record(edge: Any, explanations: list[list[Any]], causes: list[list[Any]]) -> dict[str, Any]:
    return {
        "locus": edge.locus,
        "target": edge.target,
        "lead": edge.lead_variant,
        "p": float(f"{edge.p_value:.3g}"),
        "q": edge.q_value,
        "source": edge.source,
        "reason": edge.reason,
        "similar": edge.similar_genes.split(",") if edge.similar_genes else [],
        "candidates": edge.candidates.split(",") if edge.candidates else [],
        "causes": causes,
        "explanations": explanations,
    }


def _locus_records(network: NetworkTables, genes_to_draw: dict[str, set[str]]) -> list[dict[str, Any]]:
    """Return the positions of each locus's variants, and the z-scores and starts of the genes to draw there."""
    start_of = network.genes.set_index("gene_id")["start"].dropna().to_dict()
    profiles = defaultdict(list)
    for locus, gene, z_scores in network.locus_profiles[["locus", "gene_id", "z"]].to_numpy(object).tolist():
        if gene in genes_to_draw.get(locus, ()):
            profiles[locus].append([gene, z_scores])

    positions_at = defaultdict(list)
    for variant in records(network.locus_variants[["locus", "pos"]]):
        positions_at[variant["locus"]].append(variant["pos"])

    loci = []
    for locus, positions in positions_at.items():
        if locus not in genes_to_draw:
            continue
        has_positions = None not in positions
        if has_positions:
            starts = [[gene, int(start_of[gene])] for gene, _ in profiles[locus] if gene in start_of]
        else:
            positions = list(range(len(positions)))
            starts = []
        loci.append(
            {"name": locus, "placed": has_positions, "positions": positions, "z": profiles[locus], "at": starts}
        )
    return loci


def locus_data(result: Result) -> dict[str, Any]:
    """Return the locus edges of a result, their explanations and their loci, as the page reads them."""
    if not isinstance(result, NetworkTables):
        return {"edges": [], "places": [], "reasons": {}, "leftOut": 0}
    relevant = _relevant_edges(result)
    kept = _edges_that_fit(relevant)
    explanations, genes_to_draw = _explanations(result, kept)
    causes = _causes(result)
    return {
        "edges": [
            _edge_record(edge, explanations[key], causes[key])
            for key, edge in zip(_edge_keys(kept), kept.itertuples(), strict=True)
        ],
        "places": _locus_records(result, genes_to_draw),
        "reasons": REASONS,
        "leftOut": len(relevant) - len(kept),
    }
