"""GraphML and its style file, written for Cytoscape's readers."""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from lxml import etree

from placid_mr.export.style import BACKGROUND_COLOUR, VisualProperty, edge_properties, node_properties
from placid_mr.export.view import Attributes, View

_NAMESPACE = "http://graphml.graphdrawing.org/xmlns"

# Any character outside printable ASCII, and the four within it that XML reserves: " & < >
_NEEDS_ESCAPING = re.compile(r"[^ !#-%'-;=?-~]")

# What style.xml calls each shape and line type. The style itself uses the words of CX2.
_STYLE_XML_WORDS = {
    "ellipse": "ELLIPSE",
    "rectangle": "RECTANGLE",
    "hexagon": "HEXAGON",
    "triangle": "DELTA",
    "tee": "T",
    "solid": "SOLID",
    "dashed": "EQUAL_DASH",
}


def _java_spelling(value: Any) -> str:
    """Spell a value as Java does. Cytoscape drops nan and inf, and reads the boolean 1 as false."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float) and not math.isfinite(value):
        if math.isnan(value):
            return "NaN"
        return "Infinity" if value > 0 else "-Infinity"
    return str(value)


def _escape(text: str) -> str:
    """Return text that is safe inside an element or an attribute."""
    if not _NEEDS_ESCAPING.search(text):
        return text
    # lxml escapes the text as the attribute of a throwaway element, and refuses what XML cannot hold.
    element = etree.tostring(etree.Element("a", b=text), encoding=str)
    return element.removeprefix('<a b="').removesuffix('"/>')


def _element(tag: str, identity: str, attributes: Attributes) -> str:
    """Return the text of one node or edge. `identity` is the part of its opening tag that says which it is."""
    lines = [f"    <{tag} {identity}>\n"]
    for name, value in attributes.items():
        text = _escape(value) if isinstance(value, str) else _java_spelling(value)
        lines.append(f'      <data key="{tag}_{name}">{text}</data>\n')
    lines.append(f"    </{tag}>\n")
    return "".join(lines)


def _graphml_text(view: View) -> Iterator[str]:
    """Yield the file piece by piece, since the XML tree of a large network is slow to build and takes much memory."""
    yield "<?xml version='1.0' encoding='UTF-8'?>\n"
    yield f'<graphml xmlns="{_NAMESPACE}">\n'

    # Key ids are global to Cytoscape, so each carries its scope.
    types_by_scope = {"graph": {"name": "string"}, "node": view.node_types, "edge": view.edge_types}
    for scope, types in types_by_scope.items():
        for name, data_type in types.items():
            yield f'  <key id="{scope}_{name}" for="{scope}" attr.name="{name}" attr.type="{data_type}"/>\n'

    yield '  <graph id="network" edgedefault="directed">\n'
    # The graph's name must come first, or Cytoscape gives it to the last edge.
    yield f'    <data key="graph_name">{_escape(view.title)}</data>\n'
    for node in view.nodes:
        name = _escape(node["name"])
        yield _element("node", f'id="{name}"', node)
    for edge in view.edges:
        source = _escape(edge["source"])
        target = _escape(edge["target"])
        yield _element("edge", f'source="{source}" target="{target}"', edge)
    yield "  </graph>\n"
    yield "</graphml>\n"


def write_graphml(view: View, path: Path) -> None:
    """Write the nodes and edges of a view, with their attributes, as GraphML."""
    with path.open("w", encoding="utf-8", newline="") as stream:
        stream.writelines(_graphml_text(view))


def _style_word(shown: str | float) -> str:
    text = str(shown)
    return _STYLE_XML_WORDS.get(text, text)


def _add_ramp_point(mapping: Any, value: float, shown: float) -> None:
    etree.SubElement(
        mapping,
        "continuousMappingPoint",
        attrValue=np.format_float_positional(value, trim="0"),
        lesserValue=str(shown),
        equalValue=str(shown),
        greaterValue=str(shown),
    )


def _add_property(parent: Any, visual: VisualProperty, types: dict[str, str]) -> None:
    """Add a visual property to the style, and the mapping by which it follows its attribute, if it has one."""
    element = etree.SubElement(parent, "visualProperty", name=visual.xml_name, default=_style_word(visual.default))
    if not visual.attribute:
        return

    attribute = {
        "attributeName": visual.attribute,
        "attributeType": types[visual.attribute].replace("double", "float"),
    }
    if visual.ramp:
        mapping = etree.SubElement(element, "continuousMapping", attribute)
        _add_ramp_point(mapping, visual.ramp.low, visual.ramp.shown_at_low)
        _add_ramp_point(mapping, visual.ramp.high, visual.ramp.shown_at_high)
    elif visual.by_value:
        mapping = etree.SubElement(element, "discreteMapping", attribute)
        for value, shown in visual.by_value.items():
            entry = {"attributeValue": _java_spelling(value), "value": _style_word(shown)}
            etree.SubElement(mapping, "discreteMappingEntry", entry)
    else:
        etree.SubElement(element, "passthroughMapping", attribute)


def write_style(view: View, path: Path) -> None:
    """Write the style file that goes with the view's GraphML."""
    root = etree.Element("vizmap", id="placid-mr", documentVersion="3.0")
    style = etree.SubElement(root, "visualStyle", name=view.title)

    network = etree.SubElement(style, "network")
    etree.SubElement(network, "visualProperty", name="NETWORK_BACKGROUND_PAINT", default=BACKGROUND_COLOUR)

    node = etree.SubElement(style, "node")
    etree.SubElement(node, "dependency", name="nodeSizeLocked", value="false")
    for visual in node_properties(view):
        _add_property(node, visual, view.node_types)

    edge = etree.SubElement(style, "edge")
    etree.SubElement(edge, "dependency", name="arrowColorMatchesEdge", value="false")
    for visual in edge_properties(view):
        _add_property(edge, visual, view.edge_types)

    path.write_bytes(etree.tostring(root, xml_declaration=True, encoding="UTF-8", pretty_print=True))
