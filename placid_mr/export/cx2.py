"""CX2, Cytoscape's exchange format, which carries the style and a layout in the same file.

The short keys are the format's own: "v" for values, "vp" for a visual property's value, "d" for a data type, and "s"
and "t" for an edge's source and target.
"""

import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import msgspec

from placid_mr.export.layout import lay_out
from placid_mr.export.style import BACKGROUND_COLOUR, Ramp, VisualProperty, edge_properties, node_properties
from placid_mr.export.view import Attributes, View

_PIXELS_PER_EDGE = 130  # The layout's unit is the length of one edge.


def _ramp_ranges(ramp: Ramp) -> list[dict[str, Any]]:
    with_ends = {"includeMin": True, "includeMax": True}
    without_ends = {"includeMin": False, "includeMax": False}
    below = {"max": ramp.low, "maxVPValue": ramp.shown_at_low}
    along = {"min": ramp.low, "max": ramp.high, "minVPValue": ramp.shown_at_low, "maxVPValue": ramp.shown_at_high}
    above = {"min": ramp.high, "minVPValue": ramp.shown_at_high}
    return [below | without_ends, along | with_ends, above | without_ends]


def _mapping(visual: VisualProperty, types: dict[str, str]) -> dict[str, Any]:
    """Return how a visual property follows its attribute."""
    definition: dict[str, Any] = {"attribute": visual.attribute, "type": types[visual.attribute]}
    if visual.by_value:
        kind = "DISCRETE"
        definition["map"] = [{"v": value, "vp": shown} for value, shown in visual.by_value.items()]
    elif visual.ramp:
        kind = "CONTINUOUS"
        definition["map"] = _ramp_ranges(visual.ramp)
    else:
        kind = "PASSTHROUGH"
    return {"type": kind, "definition": definition}


def _mappings(properties: Iterable[VisualProperty], types: dict[str, str]) -> dict[str, Any]:
    return {visual.cx2_name: _mapping(visual, types) for visual in properties if visual.attribute}


def _defaults(properties: Iterable[VisualProperty]) -> dict[str, Any]:
    return {visual.cx2_name: visual.default for visual in properties}


def _style(view: View) -> dict[str, Any]:
    of_nodes = node_properties(view)
    of_edges = edge_properties(view)
    return {
        "default": {
            "network": {"NETWORK_BACKGROUND_COLOR": BACKGROUND_COLOUR},
            "node": _defaults(of_nodes),
            "edge": _defaults(of_edges),
        },
        "nodeMapping": _mappings(of_nodes, view.node_types),
        "edgeMapping": _mappings(of_edges, view.edge_types),
    }


def _declare(types: dict[str, str]) -> dict[str, Any]:
    return {name: {"d": data_type} for name, data_type in types.items()}


def _finite(attributes: Attributes) -> Attributes:
    """Leave out the attributes that are NaN or infinite, which JSON cannot hold."""
    return {name: value for name, value in attributes.items() if not isinstance(value, float) or math.isfinite(value)}


def _nodes(view: View, node_index: dict[str, int]) -> list[dict[str, Any]]:
    points = lay_out(view.laid_out_by or [(edge["source"], edge["target"]) for edge in view.edges])
    nodes = []
    for node in view.nodes:
        pixels = points[node["name"]] * _PIXELS_PER_EDGE
        x, y = pixels.round(1).tolist()
        nodes.append({"id": node_index[node["name"]], "x": x, "y": y, "v": _finite(node)})
    return nodes


def _edges(view: View, node_index: dict[str, int]) -> list[dict[str, Any]]:
    return [
        {"id": index, "s": node_index[edge["source"]], "t": node_index[edge["target"]], "v": _finite(edge)}
        for index, edge in enumerate(view.edges)
    ]


def write_cx2(view: View, path: Path) -> None:
    """Write the graph, its layout and its style as one CX2 file."""
    node_index = {node["name"]: index for index, node in enumerate(view.nodes)}
    declarations = {
        "networkAttributes": _declare({"name": "string"}),
        "nodes": _declare(view.node_types),
        "edges": _declare(view.edge_types),
    }
    # CX2 calls each part of a file an aspect.
    aspects: dict[str, list[Any]] = {
        "attributeDeclarations": [declarations],
        "networkAttributes": [{"name": view.title}],
        "nodes": _nodes(view, node_index),
        "edges": _edges(view, node_index),
        "visualEditorProperties": [{"properties": {"nodeSizeLocked": False, "arrowColorMatchesEdge": False}}],
        "visualProperties": [_style(view)],
    }
    metadata = [{"name": name, "elementCount": len(elements)} for name, elements in aspects.items()]
    document = [
        {"CXVersion": "2.0", "hasFragments": False},
        {"metaData": metadata},
        *({name: elements} for name, elements in aspects.items()),
        {"status": [{"error": "", "success": True}]},
    ]
    path.write_bytes(msgspec.json.encode(document))
