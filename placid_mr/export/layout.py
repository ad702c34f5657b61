"""Where to draw each node of a network. The layout is quick at any size, and the same every time.

Each connected component becomes one or more pieces, and the pieces are packed onto a page. A small component with
several regulators is one piece, with a spring layout. Any other is cut into stars: a regulator amid its targets.
"""

import math
from collections.abc import Iterable, Sequence

import networkx as nx
import numpy as np
from numpy.typing import NDArray

Points = dict[str, NDArray]  # each node's (x, y), in units of one edge length

# A spring layout takes cubic time, so it is limited to this many nodes in one component, and in all of them.
_MOST_SPRING_NODES_PER_COMPONENT = 80
_MOST_SPRING_NODES = 600

_MOST_TARGETS_ON_RING = 8  # A star with more targets than this puts them on a spiral.
_FEWEST_RING_SLOTS = 3  # This keeps two targets from lying in one line with their regulator.
_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))  # the turn from each target of a spiral to the next
_SPIRAL_SPACING = 0.42
_SPIRAL_EMPTY_SLOTS = 6  # The spiral skips its first points, which leaves room for the regulator.

_PIECE_PADDING = (1.0, 0.7)  # the gap between pieces, in x and in y
_PAGE_ASPECT = 1.9  # width over height


def _star(regulator: str, targets: Sequence[str]) -> Points:
    steps = np.arange(len(targets))
    if len(targets) <= _MOST_TARGETS_ON_RING:
        radii = np.ones(len(targets))
        angles = 2 * math.pi * steps / max(len(targets), _FEWEST_RING_SLOTS)
    else:
        radii = _SPIRAL_SPACING * np.sqrt(steps + _SPIRAL_EMPTY_SLOTS)
        angles = _GOLDEN_ANGLE * steps
    points = np.column_stack([radii * np.cos(angles), radii * np.sin(angles)])  # (targets, 2)
    return {regulator: np.zeros(2)} | dict(zip(targets, points, strict=True))


def _stars(nodes: Sequence[str], graph: nx.DiGraph) -> list[Points]:
    """Return a star for each regulator. Every other node joins the regulator of its first, and so best, edge."""
    targets_of: dict[str, list[str]] = {node: [] for node in nodes if graph.out_degree(node)}
    for node in nodes:
        if node not in targets_of:
            best_regulator = next(iter(graph.predecessors(node)))
            targets_of[best_regulator].append(node)
    return [_star(regulator, targets) for regulator, targets in targets_of.items()]


def _spring_layout(nodes: Sequence[str], graph: nx.DiGraph) -> Points:
    """Return the Kamada–Kawai layout of one component, with its long side flat and a mean edge length of 1."""
    component: nx.Graph = nx.Graph()
    component.add_nodes_from(nodes)
    component.add_edges_from(graph.edges(nodes))
    point_of = nx.kamada_kawai_layout(component)

    points = np.array([point_of[node] for node in nodes])  # (nodes, 2)
    _, _, principal_axes = np.linalg.svd(points - points.mean(axis=0))
    rotated = points @ principal_axes.T

    edge_lengths = [np.linalg.norm(point_of[one] - point_of[other]) for one, other in component.edges]
    return dict(zip(nodes, rotated / np.mean(edge_lengths), strict=True))


def _pack(pieces: list[Points]) -> Points:
    """Pack the pieces in rows, the tallest first, to fill a landscape page."""
    corners = []
    widths = []
    heights = []
    for piece in pieces:
        points = list(piece.values())
        width, height = np.ptp(points, axis=0) + _PIECE_PADDING
        corners.append(np.min(points, axis=0))
        widths.append(width)
        heights.append(height)
    area = sum(width * height for width, height in zip(widths, heights, strict=True))
    page_width = max(math.sqrt(_PAGE_ASPECT * area), *widths)

    packed: Points = {}
    x = 0.0
    y = 0.0
    row_height = 0.0
    tallest_first = sorted(range(len(pieces)), key=lambda index: -heights[index])
    for index in tallest_first:
        if x + widths[index] > page_width:
            x = 0.0
            y += row_height
            row_height = 0.0
        for node, point in pieces[index].items():
            packed[node] = point - corners[index] + (x, y)
        x += widths[index]
        row_height = max(row_height, heights[index])
    return packed


def lay_out(pairs: Iterable[tuple[str, str]]) -> Points:
    """Return a point for each node of these (source, target) pairs, which must come best first."""
    graph: nx.DiGraph = nx.DiGraph()
    graph.add_edges_from(pairs)
    node_index = {node: index for index, node in enumerate(graph)}

    pieces = []
    spring_nodes_left = _MOST_SPRING_NODES
    for component in nx.weakly_connected_components(graph):
        # A component is a set, whose order would differ from run to run.
        nodes = sorted(component, key=lambda node: node_index[node])
        stars = _stars(nodes, graph)
        small_enough = len(nodes) <= min(_MOST_SPRING_NODES_PER_COMPONENT, spring_nodes_left)
        if len(stars) > 1 and small_enough:
            pieces.append(_spring_layout(nodes, graph))
            spring_nodes_left -= len(nodes)
        else:
            pieces.extend(stars)
    return _pack(pieces) if pieces else {}
