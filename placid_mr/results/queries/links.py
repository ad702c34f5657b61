"""A gene's targets or regulators: its edges, causes and locus edges, joined into one table."""

from typing import Literal

import numpy as np
import pandas as pd

from placid_mr.tables.names import nodes_of, whole_gene_of
from placid_mr.tables.result import NetworkTables

Side = Literal["source", "target"]

_PAIR = ["source", "target", "source_label", "target_label"]
_OF_EDGE = ["effect", "ci_low", "ci_high", "p_value", "q_value", "mediator_labels", "reason"]
_OF_CAUSE = ["probability", "probability_direct"]
_OF_LOCUS_EDGE = {"p_value": "locus_p_value", "effect": "locus_effect", "effect_allele": "effect_allele"}
_TEXTS = ["locus", "effect_allele", "mediator_labels", "reason", "flags_edge", "flags_cause"]
_COLUMNS = [
    *_PAIR, "finding", "significant", *_OF_CAUSE, "probability_level", "cause_q_value", *_OF_EDGE, "flags", "locus",
    *_OF_LOCUS_EDGE.values(),
]  # fmt: skip

# What a row may show, from the most that can be claimed down.
EDGE = "edge"
CAUSE = "cause"
LOCUS_EDGE = "locus edge"
_FINDINGS = [EDGE, CAUSE, LOCUS_EDGE, ""]


def _pairs(network: NetworkTables, side: Side, gene_id: str) -> pd.DataFrame:
    """Return the edges and the causes that have a gene on one side, with one row for a pair."""
    nodes = nodes_of(network, gene_id)
    edges = network.edges.loc[network.edges[side].isin(nodes)]
    # A cause whose layer is undetermined may be in any.
    causes = network.causes.loc[network.causes[side].isin([*nodes, whole_gene_of(network, gene_id)])]
    in_both = ["significant", "flags", "locus", "probability_level"]
    pairs = edges.rename(columns={"probability": "probability_level"})[_PAIR + _OF_EDGE + in_both].merge(
        causes.rename(columns={"q_value": "cause_q_value"})[[*_PAIR, *_OF_CAUSE, "cause_q_value", *in_both]],
        how="outer",
        on=_PAIR,
        suffixes=("_edge", "_cause"),
    )
    return pairs.assign(
        finding=np.select([pairs[f"significant_{kind}"].isin([True]) for kind in (EDGE, CAUSE)], [EDGE, CAUSE], ""),
        locus=pairs["locus_cause"].where(pairs["locus_cause"].notna(), pairs["locus_edge"]),
        probability_level=pairs["probability_level_edge"].fillna(pairs["probability_level_cause"]),
    )


def _with_unresolved_loci(pairs: pd.DataFrame, locus_edges: pd.DataFrame) -> pd.DataFrame:
    """Add a row for each significant locus edge that has no significant gene, with the locus as its source."""
    keys = ["locus", "target"]
    resolved = pairs.loc[pairs["finding"] != "", keys]
    is_resolved = pd.MultiIndex.from_frame(locus_edges[keys]).isin(list(resolved.itertuples(index=False, name=None)))
    unresolved = locus_edges.loc[locus_edges["significant"] & ~is_resolved, ["locus", "target", "target_label"]]
    rows = unresolved.assign(source=unresolved["locus"], source_label=unresolved["locus"], finding=LOCUS_EDGE)
    return pd.DataFrame(pairs.to_dict("records") + rows.to_dict("records"), columns=pairs.columns).astype(
        pairs.select_dtypes(float).dtypes
    )


def links(network: NetworkTables, side: Side, gene_id: str) -> pd.DataFrame:
    """Return the pairs that have a gene on one side, with the findings first and then the likeliest."""
    pairs = _pairs(network, side, gene_id)
    locus_edges = network.locus_edges
    if side == "target":
        pairs = _with_unresolved_loci(pairs, locus_edges[locus_edges["target"].isin(nodes_of(network, gene_id))])

    keys = ["locus", "target"]
    at_loci = locus_edges[[*keys, *_OF_LOCUS_EDGE]].rename(columns=_OF_LOCUS_EDGE)
    table = pairs.astype(dict.fromkeys(keys, object)).merge(at_loci.astype(dict.fromkeys(keys, object)), "left", keys)
    table = table.assign(**{name: table[name].where(table[name].notna(), "").astype(str) for name in _TEXTS})
    flags = (
        f"{edge},{cause}".split(",") for edge, cause in zip(table["flags_edge"], table["flags_cause"], strict=True)
    )
    table = table.assign(
        significant=table["finding"] != "",
        flags=[",".join(filter(None, dict.fromkeys(own))) for own in flags],
        rank=table["finding"].map(_FINDINGS.index),
        likelihood=-table["probability"].fillna(table["probability_level"]),
    )
    table = table.sort_values(["rank", "likelihood", "p_value", "locus_p_value"], ignore_index=True)
    return table[_COLUMNS].astype(dict.fromkeys([*_PAIR, "flags"], str))
