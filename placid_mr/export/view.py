"""The significant pairs as Cytoscape should see them: typed attributes, and one style for all formats."""

from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from placid_mr.tables.columns import DIFFERENCES, EDGES, GENES
from placid_mr.tables.locus_columns import LOCI, LOCUS_EDGES
from placid_mr.tables.result import ComparisonTables, NetworkTables, Result
from placid_mr.tables.spec import records

RAISES, LOWERS = "#D55E00", "#0072B2"  # Okabe–Ito colours, which stay apart in colour blindness.
ROLE_COLOURS = {"regulator": "#FFD98A", "target_only": "#E4E8ED"}
LOCUS_COLOUR = "#C9B8E8"
WIDTHS = (1.0, 6.0)
_TYPES = {
    "id": "string",
    "string": "string",
    "number": "double",
    "integer": "long",
    "position": "long",
    "boolean": "boolean",
}


def _nodes(table: pd.DataFrame, key: str) -> list[dict[str, Any]]:
    return [
        {"name": row[key]} | {name: value for name, value in row.items() if value is not None} for row in records(table)
    ]


@dataclass(frozen=True)
class View:
    title: str
    nodes: list[dict[str, Any]]
    edges: list[dict[str, Any]]
    node_types: dict[str, str]
    edge_types: dict[str, str]
    interactions: tuple[str, str]  # for a positive and a negative effect
    strongest: float  # the strength drawn at full width

    @classmethod
    def of(cls, result: Result) -> "View":
        compared = isinstance(result, ComparisonTables)
        spec, size = (DIFFERENCES, "difference") if compared else (EDGES, "effect")
        positive, negative = ("higher in a", "lower in a") if compared else ("raises", "lowers")
        pairs = result._significant()
        edges = records(pairs)
        for edge in edges:
            interaction = positive if edge[size] > 0 else negative
            edge["name"] = f"{edge['source']} ({interaction}) {edge['target']}"
            edge.update(interaction=interaction, strength=abs(edge[size]), flagged=bool(edge["flags"]))
        drawn = {"name": "string", "interaction": "string", "strength": "double", "flagged": "boolean"}
        return cls(
            "placid-mr differences" if compared else "placid-mr network",
            _nodes(result._joined_genes(), "gene_id"),
            edges,
            {"name": "string"} | {column.name: _TYPES[column.kind] for column in GENES.columns},
            drawn | {column.name: _TYPES[column.kind] for column in spec.columns},
            (positive, negative),
            float(pairs[size].abs().quantile(0.95)) if len(pairs) else 1.0,
        )

    def with_loci(self, network: NetworkTables) -> "View":
        """The same, and each significant locus edge that has no gene, from a node for its locus."""
        table = network.locus_edges
        unresolved = table[table["significant"] & (table["source"] == "")].assign(source=lambda rows: rows["locus"])
        edges = unresolved.assign(name=unresolved["locus"] + " (moves) " + unresolved["target"], interaction="moves")
        loci = network.loci[network.loci["locus"].isin(edges["locus"])]
        targets = set(edges["target"]) - {node["name"] for node in self.nodes}
        return replace(
            self,
            title="placid-mr loci",
            nodes=self.nodes
            + _nodes(network.genes[network.genes["gene_id"].isin(targets)], "gene_id")
            + _nodes(loci.assign(label=loci["locus"], role="locus", kind="locus"), "locus"),
            edges=self.edges + records(edges),
            node_types=self.node_types | {column.name: _TYPES[column.kind] for column in LOCI.columns},
            edge_types=self.edge_types | {column.name: _TYPES[column.kind] for column in LOCUS_EDGES.columns},
        )


@dataclass(frozen=True)
class Look:
    """One visual property. It may follow an attribute: as it is, by a table of values, or along a range."""

    desktop: str  # its name in style.xml
    cx2: str
    default: Any
    attribute: str = ""
    values: dict[Any, Any] | None = None
    ramp: tuple[tuple[float, float], tuple[float, float]] | None = None


def node_looks() -> list[Look]:
    return [
        Look("NODE_LABEL", "NODE_LABEL", "", "label"),
        Look(
            "NODE_FILL_COLOR",
            "NODE_BACKGROUND_COLOR",
            ROLE_COLOURS["target_only"],
            "role",
            ROLE_COLOURS | {"locus": LOCUS_COLOUR},
        ),
        Look("NODE_SHAPE", "NODE_SHAPE", "ellipse", "kind", {"locus": "rectangle", "trait": "hexagon"}),
        Look("NODE_WIDTH", "NODE_WIDTH", 64.0),
        Look("NODE_HEIGHT", "NODE_HEIGHT", 28.0),
        Look("NODE_BORDER_WIDTH", "NODE_BORDER_WIDTH", 1.0),
        Look("NODE_BORDER_PAINT", "NODE_BORDER_COLOR", "#59636E"),
        Look("NODE_LABEL_FONT_SIZE", "NODE_LABEL_FONT_SIZE", 11),
    ]


def edge_looks(view: View) -> list[Look]:
    colours = dict(zip(view.interactions, (RAISES, LOWERS), strict=True))
    heads = {name: "tee" if name == "lowers" else "triangle" for name in view.interactions}
    return [
        Look("EDGE_STROKE_UNSELECTED_PAINT", "EDGE_LINE_COLOR", "#59636E", "interaction", colours),
        Look("EDGE_TARGET_ARROW_UNSELECTED_PAINT", "EDGE_TARGET_ARROW_COLOR", "#59636E", "interaction", colours),
        Look("EDGE_TARGET_ARROW_SHAPE", "EDGE_TARGET_ARROW_SHAPE", "triangle", "interaction", heads),
        Look("EDGE_LINE_TYPE", "EDGE_LINE_STYLE", "solid", "flagged", {True: "dashed", False: "solid"}),
        Look("EDGE_WIDTH", "EDGE_WIDTH", 2.0, "strength", ramp=((0.0, WIDTHS[0]), (view.strongest, WIDTHS[1]))),
    ]
