"""GraphML and its style file, written for Cytoscape's readers."""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from lxml import etree

from placid_mr.export.view import Look, View, edge_looks, node_looks

_NAMESPACE = "http://graphml.graphdrawing.org/xmlns"
_NEEDS_ESCAPING = re.compile(r"[^ !#-%'-;=?-~]")  # all but printable ASCII, and its four marks that XML reserves
_DESKTOP_WORDS = {
    "ellipse": "ELLIPSE",
    "rectangle": "RECTANGLE",
    "hexagon": "HEXAGON",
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


def _escaped(text: str) -> str:
    """For an element's text or an attribute. lxml does the escaping, and refuses what XML cannot hold."""
    if not _NEEDS_ESCAPING.search(text):
        return text
    return etree.tostring(etree.Element("a", b=text), encoding=str).removeprefix('<a b="').removesuffix('"/>')


def _element(tag: str, attributes: str, values: dict[str, Any]) -> str:
    texts = [_escaped(value) if isinstance(value, str) else _as_java_reads(value) for value in values.values()]
    data = [f'      <data key="{tag}_{name}">{text}</data>\n' for name, text in zip(values, texts, strict=True)]
    return f"    <{tag} {attributes}>\n{''.join(data)}    </{tag}>\n"


def _graphml(view: View) -> Iterator[str]:
    """As text, since a tree of a large network is slow to build and takes much memory."""
    yield f"<?xml version='1.0' encoding='UTF-8'?>\n<graphml xmlns=\"{_NAMESPACE}\">\n"
    # Key ids are global to Cytoscape, so each carries its scope.
    for scope, types in (("graph", {"name": "string"}), ("node", view.node_types), ("edge", view.edge_types)):
        for name, kind in types.items():
            yield f'  <key id="{scope}_{name}" for="{scope}" attr.name="{name}" attr.type="{kind}"/>\n'
    yield '  <graph id="network" edgedefault="directed">\n'
    yield f'    <data key="graph_name">{view.title}</data>\n'  # First, or Cytoscape gives it to the last edge.
    for node in view.nodes:
        yield _element("node", f'id="{_escaped(node["name"])}"', node)
    for edge in view.edges:
        yield _element("edge", f'source="{_escaped(edge["source"])}" target="{_escaped(edge["target"])}"', edge)
    yield "  </graph>\n</graphml>\n"


def write_graphml(view: View, path: Path) -> None:
    with path.open("w", encoding="utf-8", newline="") as stream:
        stream.writelines(_graphml(view))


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
    path.write_bytes(etree.tostring(root, xml_declaration=True, encoding="UTF-8", pretty_print=True))
