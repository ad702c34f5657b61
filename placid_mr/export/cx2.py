"""CX2, Cytoscape's exchange format, which carries the style and a layout in the same file."""

import json
import math
from pathlib import Path
from typing import Any

from placid_mr.export.layout import lay_out
from placid_mr.export.view import Look, View, edge_looks, node_looks

_PIXELS_PER_EDGE = 130


def _mapping(look: Look, types: dict[str, str]) -> dict[str, Any]:
    definition: dict[str, Any] = {"attribute": look.attribute, "type": types[look.attribute]}
    if look.values:
        return {
            "type": "DISCRETE",
            "definition": definition | {"map": [{"v": v, "vp": p} for v, p in look.values.items()]},
        }
    if not look.ramp:
        return {"type": "PASSTHROUGH", "definition": definition}
    (low, thin), (high, thick) = look.ramp
    closed, unbounded = ({"includeMin": included, "includeMax": included} for included in (True, False))
    ranges = [
        {"max": low, "maxVPValue": thin} | unbounded,
        {"min": low, "max": high, "minVPValue": thin, "maxVPValue": thick} | closed,
        {"min": high, "minVPValue": thick} | unbounded,
    ]
    return {"type": "CONTINUOUS", "definition": definition | {"map": ranges}}


def _style(view: View) -> dict[str, Any]:
    nodes, edges = node_looks(), edge_looks(view)
    return {
        "default": {
            "network": {"NETWORK_BACKGROUND_COLOR": "#FFFFFF"},
            "node": {look.cx2: look.default for look in nodes},
            "edge": {look.cx2: look.default for look in edges},
        },
        "nodeMapping": {look.cx2: _mapping(look, view.node_types) for look in nodes if look.attribute},
        "edgeMapping": {look.cx2: _mapping(look, view.edge_types) for look in edges if look.attribute},
    }


def _finite(values: dict[str, Any]) -> dict[str, Any]:
    """JSON has no NaN or infinity, so those attributes are left out."""
    return {name: value for name, value in values.items() if not isinstance(value, float) or math.isfinite(value)}


def write_cx2(view: View, path: Path) -> None:
    number = {node["name"]: index for index, node in enumerate(view.nodes)}
    places = lay_out((edge["source"], edge["target"]) for edge in view.edges)
    points = [(places[node["name"]] * _PIXELS_PER_EDGE).round(1).tolist() for node in view.nodes]
    declared = {"networkAttributes": {"name": "string"}, "nodes": view.node_types, "edges": view.edge_types}
    aspects: dict[str, list[Any]] = {
        "attributeDeclarations": [{part: {n: {"d": d} for n, d in types.items()} for part, types in declared.items()}],
        "networkAttributes": [{"name": view.title}],
        "nodes": [
            {"id": number[node["name"]], "x": x, "y": y, "v": _finite(node)}
            for node, (x, y) in zip(view.nodes, points, strict=True)
        ],
        "edges": [
            {"id": index, "s": number[edge["source"]], "t": number[edge["target"]], "v": _finite(edge)}
            for index, edge in enumerate(view.edges)
        ],
        "visualEditorProperties": [{"properties": {"nodeSizeLocked": False, "arrowColorMatchesEdge": False}}],
        "visualProperties": [_style(view)],
    }
    document = [
        {"CXVersion": "2.0", "hasFragments": False},
        {"metaData": [{"name": name, "elementCount": len(elements)} for name, elements in aspects.items()]},
        *({name: elements} for name, elements in aspects.items()),
        {"status": [{"error": "", "success": True}]},
    ]
    path.write_text(json.dumps(document, allow_nan=False), encoding="utf-8")
