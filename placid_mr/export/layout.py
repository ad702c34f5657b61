"""Places for the genes of a network. Quick at any size, and the same every time."""

import math
from collections.abc import Iterable, Sequence

import networkx as nx
import numpy as np
from numpy.typing import NDArray

Places = dict[str, NDArray]  # in units of one edge length

_RELAXED_GENES = 80  # Relaxing a component takes cubic time, so larger ones are drawn as stars.
_RELAXED_IN_ALL = 600
_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))


def _star(centre: str, around: Sequence[str]) -> Places:
    steps = np.arange(len(around))
    if len(around) <= 8:
        radii, angles = np.ones(len(around)), 2 * math.pi * steps / max(len(around), 3)
    else:
        radii, angles = 0.42 * np.sqrt(steps + 6), _GOLDEN_ANGLE * steps
    points = np.column_stack([radii * np.cos(angles), radii * np.sin(angles)])
    return {centre: np.zeros(2), **dict(zip(around, points, strict=True))}


def _stars(genes: Sequence[str], graph: nx.DiGraph) -> list[Places]:
    """Each target sits by the regulator of its first, and so best, edge."""
    around: dict[str, list[str]] = {gene: [] for gene in genes if graph.out_degree(gene)}
    for gene in genes:
        if gene not in around:
            around[next(iter(graph.predecessors(gene)))].append(gene)
    return [_star(centre, targets) for centre, targets in around.items()]


def _relaxed(genes: Sequence[str], graph: nx.DiGraph) -> Places:
    component: nx.Graph = nx.Graph()
    component.add_nodes_from(genes)
    component.add_edges_from(graph.edges(genes))
    places = nx.kamada_kawai_layout(component)
    points = np.array([places[gene] for gene in genes])
    points = points @ np.linalg.svd(points - points.mean(axis=0))[2].T  # Lay the long side flat.
    length = np.mean([np.linalg.norm(places[a] - places[b]) for a, b in component.edges])
    return dict(zip(genes, points / length, strict=True))


def _shelve(pieces: list[Places]) -> Places:
    """Pack the pieces in rows, the tallest first, to fill a landscape page."""
    corners = [np.min(list(piece.values()), axis=0) for piece in pieces]
    sizes = [np.ptp(list(piece.values()), axis=0) + np.array([1.0, 0.7]) for piece in pieces]
    width = max(math.sqrt(1.9 * sum(size.prod() for size in sizes)), *(size[0] for size in sizes))
    places: Places = {}
    x = y = height = 0.0
    for index in sorted(range(len(pieces)), key=lambda index: -sizes[index][1]):
        if x + sizes[index][0] > width:
            x, y, height = 0.0, y + height, 0.0
        places |= {gene: point - corners[index] + (x, y) for gene, point in pieces[index].items()}
        x, height = x + sizes[index][0], max(height, sizes[index][1])
    return places


def lay_out(pairs: Iterable[tuple[str, str]]) -> Places:
    """`pairs` come best first."""
    graph: nx.DiGraph = nx.DiGraph()
    graph.add_edges_from(pairs)
    order = {gene: place for place, gene in enumerate(graph)}
    pieces, budget = [], _RELAXED_IN_ALL
    for component in nx.weakly_connected_components(graph):
        genes = sorted(component, key=order.__getitem__)
        stars = _stars(genes, graph)
        if len(stars) > 1 and len(genes) <= min(_RELAXED_GENES, budget):
            stars, budget = [_relaxed(genes, graph)], budget - len(genes)
        pieces += stars
    return _shelve(pieces) if pieces else {}
