"""The significant pairs as Cytoscape should see them: nodes and edges with typed attributes."""

from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from placid_mr.tables.columns import DIFFERENCES, EDGES, GENES
from placid_mr.tables.locus_columns import LOCI, LOCUS_EDGES
from placid_mr.tables.result import ComparisonTables, NetworkTables, Result
from placid_mr.tables.spec import TableSpec, records

Attributes = dict[str, Any]  # of one node or edge, by name

# Cytoscape's type for each kind of column.
_CYTOSCAPE_TYPES = {
    "id": "string",
    "string": "string",
    "number": "double",
    "integer": "long",
    "position": "long",
    "boolean": "boolean",
}
# The attributes that nodes and edges have besides the columns of their tables.
_ADDED_NODE_TYPES = {"name": "string"}
_ADDED_EDGE_TYPES = {"name": "string", "interaction": "string", "strength": "double", "flagged": "boolean"}

_FULL_WIDTH_QUANTILE = 0.95  # Edges from this quantile of strength upward are drawn at full width.


def _attribute_types(spec: TableSpec) -> dict[str, str]:
    return {column.name: _CYTOSCAPE_TYPES[column.kind] for column in spec.columns}


def _nodes(table: pd.DataFrame, name_column: str) -> list[Attributes]:
    """Return a node for each row, without the attributes that are missing."""
    nodes = []
    for row in records(table):
        known = {column: value for column, value in row.items() if value is not None}
        nodes.append({"name": row[name_column]} | known)
    return nodes


def _edges(pairs: pd.DataFrame, effect_column: str, *, positive: str, negative: str) -> list[Attributes]:
    """Return an edge for each pair. Its interaction is `positive` or `negative`, by the sign of its effect."""
    edges = records(pairs)
    for edge in edges:
        effect = edge[effect_column]
        interaction = positive if effect > 0 else negative
        edge["name"] = f"{edge['source']} ({interaction}) {edge['target']}"
        edge["interaction"] = interaction
        edge["strength"] = abs(effect)
        edge["flagged"] = bool(edge["flags"])
    return edges


def _unresolved_locus_edges(network: NetworkTables) -> pd.DataFrame:
    """Return the significant locus edges that have no gene, each with its locus as the source."""
    table = network.locus_edges
    unresolved = table[table["significant"] & (table["source"] == "")]
    return unresolved.assign(
        source=unresolved["locus"],
        name=unresolved["locus"] + " (moves) " + unresolved["target"],
        interaction="moves",
    )


@dataclass(frozen=True)
class View:
    """A graph that is ready to be written in any of Cytoscape's formats."""

    title: str
    nodes: list[Attributes]
    edges: list[Attributes]
    node_types: dict[str, str]  # Cytoscape's type for each attribute
    edge_types: dict[str, str]
    positive_interaction: str  # what an edge with a positive effect is called
    negative_interaction: str
    full_width_strength: float

    @classmethod
    def of(cls, result: Result) -> "View":
        """Return the significant pairs of a network or a comparison, and the genes that they join."""
        if isinstance(result, ComparisonTables):
            title = "placid-mr differences"
            spec = DIFFERENCES
            effect_column = "difference"
            positive = "higher in a"
            negative = "lower in a"
        else:
            title = "placid-mr network"
            spec = EDGES
            effect_column = "effect"
            positive = "raises"
            negative = "lowers"

        pairs = result._significant()
        strengths = pairs[effect_column].abs()
        return cls(
            title=title,
            nodes=_nodes(result._connected_genes(), "gene_id"),
            edges=_edges(pairs, effect_column, positive=positive, negative=negative),
            node_types=_ADDED_NODE_TYPES | _attribute_types(GENES),
            edge_types=_ADDED_EDGE_TYPES | _attribute_types(spec),
            positive_interaction=positive,
            negative_interaction=negative,
            full_width_strength=float(strengths.quantile(_FULL_WIDTH_QUANTILE)) if len(pairs) else 1.0,
        )

    def with_loci(self, network: NetworkTables) -> "View":
        """Return this view plus each significant locus edge that has no gene, drawn from a node for its locus."""
        locus_edges = _unresolved_locus_edges(network)

        new_target_ids = set(locus_edges["target"]) - {node["name"] for node in self.nodes}
        new_targets = network.genes[network.genes["gene_id"].isin(new_target_ids)]

        loci = network.loci[network.loci["locus"].isin(locus_edges["locus"])]
        loci = loci.assign(label=loci["locus"], role="locus", kind="locus")

        return replace(
            self,
            title="placid-mr loci",
            nodes=self.nodes + _nodes(new_targets, "gene_id") + _nodes(loci, "locus"),
            edges=self.edges + records(locus_edges),
            node_types=self.node_types | _attribute_types(LOCI),
            edge_types=self.edge_types | _attribute_types(LOCUS_EDGES),
        )
