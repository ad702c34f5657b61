"""GraphML and its style file, written for Cytoscape's readers."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from lxml import etree

from placid_mr.export.view import Look, View, edge_looks, node_looks

_NAMESPACE = "http://graphml.graphdrawing.org/xmlns"
_DATA = f"{{{_NAMESPACE}}}data"
_DESKTOP_WORDS = {
    "ellipse": "ELLIPSE",
    "rectangle": "RECTANGLE",
    "triangle": "DELTA",
    "tee": "T",
    "solid": "SOLID",
    "dashed": "EQUAL_DASH",
}


def _as_java_reads(value: Any) -> str:
    """Cytoscape drops nan and inf, and reads the boolean 1 as false."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float) and not math.isfinite(value):
        return "NaN" if math.isnan(value) else "Infinity" if value > 0 else "-Infinity"
    return str(value)


def _write(root: Any, path: Path) -> None:
    path.write_bytes(etree.tostring(root, xml_declaration=True, encoding="UTF-8", pretty_print=True))


def write_graphml(view: View, path: Path) -> None:
    def add(parent: Any, tag: str, **attributes: str) -> Any:
        return etree.SubElement(parent, f"{{{_NAMESPACE}}}{tag}", attributes)

    def add_data(parent: Any, scope: str, values: dict[str, Any]) -> None:
        for name, value in values.items():
            etree.SubElement(parent, _DATA, key=f"{scope}_{name}").text = _as_java_reads(value)

    root = etree.Element(f"{{{_NAMESPACE}}}graphml", nsmap={None: _NAMESPACE})
    # Key ids are global to Cytoscape, so each carries its scope.
    for scope, types in (("graph", {"name": "string"}), ("node", view.node_types), ("edge", view.edge_types)):
        for name, kind in types.items():
            add(root, "key", **{"id": f"{scope}_{name}", "for": scope, "attr.name": name, "attr.type": kind})
    graph = add(root, "graph", id="network", edgedefault="directed")
    add_data(graph, "graph", {"name": view.title})  # First, or Cytoscape gives it to the last edge.
    for node in view.nodes:
        add_data(add(graph, "node", id=node["name"]), "node", node)
    for edge in view.edges:
        add_data(add(graph, "edge", source=edge["source"], target=edge["target"]), "edge", edge)
    _write(root, path)


def _add_look(parent: Any, look: Look, types: dict[str, str]) -> None:
    def word(value: Any) -> str:
        return _DESKTOP_WORDS.get(value, str(value))

    element = etree.SubElement(parent, "visualProperty", name=look.desktop, default=word(look.default))
    if not look.attribute:
        return
    kind = "continuousMapping" if look.ramp else "discreteMapping" if look.values else "passthroughMapping"
    attribute_type = types[look.attribute].replace("double", "float")
    mapping = etree.SubElement(element, kind, attributeName=look.attribute, attributeType=attribute_type)
    for value, shown in (look.values or {}).items():
        etree.SubElement(mapping, "discreteMappingEntry", attributeValue=_as_java_reads(value), value=word(shown))
    for at, shown in look.ramp or ():
        sides = dict.fromkeys(("lesserValue", "equalValue", "greaterValue"), str(shown))
        etree.SubElement(mapping, "continuousMappingPoint", attrValue=np.format_float_positional(at, trim="0"), **sides)


def write_style(view: View, path: Path) -> None:
    root = etree.Element("vizmap", id="placid-mr", documentVersion="3.0")
    style = etree.SubElement(root, "visualStyle", name=view.title)
    network, node, edge = (etree.SubElement(style, tag) for tag in ("network", "node", "edge"))
    etree.SubElement(network, "visualProperty", name="NETWORK_BACKGROUND_PAINT", default="#FFFFFF")
    etree.SubElement(node, "dependency", name="nodeSizeLocked", value="false")
    etree.SubElement(edge, "dependency", name="arrowColorMatchesEdge", value="false")
    for look in node_looks():
        _add_look(node, look, view.node_types)
    for look in edge_looks(view):
        _add_look(edge, look, view.edge_types)
    _write(root, path)
