"""The acyclic graph of which nodes lie upstream of which."""

from collections.abc import Collection, Iterable, Iterator
from itertools import islice

import networkx as nx

from placid_mr.loci.pairs import Pair


def on_cycles(pairs: Collection[Pair]) -> set[Pair]:
    """Return the pairs whose target leads back to their source."""
    component_of = {}
    for index, component in enumerate(nx.strongly_connected_components(nx.DiGraph(list(pairs)))):
        component_of.update(dict.fromkeys(component, index))
    return {(source, target) for source, target in pairs if component_of[source] == component_of[target]}


class AncestralGraph:
    """A graph built from pairs that come strongest first. A pair that would close a cycle is set aside."""

    def __init__(self, pairs: Iterable[Pair]) -> None:
        self.closing_cycles: set[Pair] = set()
        self._graph: nx.DiGraph = nx.DiGraph()
        self._source_rank: dict[int, int] = {}  # The sources are ranked by their strongest pairs.
        for source, target in pairs:
            if self._would_close_cycle(source, target):
                self.closing_cycles.add((source, target))
            else:
                self._graph.add_edge(source, target)
                self._source_rank.setdefault(source, len(self._source_rank))
        self._cached_ancestors: dict[int, list[int]] = {}
        self._cached_descendants: dict[int, set[int]] = {}

    def _would_close_cycle(self, source: int, target: int) -> bool:
        return source in self._graph and target in self._graph and nx.has_path(self._graph, target, source)

    def parents(self, node: int) -> list[int]:
        """Return a node's parents, strongest first."""
        if node not in self._graph:
            return []
        return list(self._graph.predecessors(node))

    def ancestors(self, node: int) -> list[int]:
        """Return a node's parents and then its more distant ancestors, each strongest first."""
        if node not in self._cached_ancestors:
            parents = self.parents(node)
            distant = nx.ancestors(self._graph, node) - set(parents) if parents else set()
            self._cached_ancestors[node] = parents + sorted(distant, key=self._source_rank.__getitem__)
        return self._cached_ancestors[node]

    def nearest_ancestors(self, node: int, most: int) -> list[int]:
        """Return a node's parents, then their parents, and so on, up to `most` in all."""
        if node not in self._graph:
            return []
        edges_upstream = nx.bfs_edges(self._graph, node, reverse=True)
        return [ancestor for _, ancestor in islice(edges_upstream, most)]

    def descendants(self, node: int) -> set[int]:
        if node not in self._source_rank:
            return set()
        if node not in self._cached_descendants:
            self._cached_descendants[node] = nx.descendants(self._graph, node)
        return self._cached_descendants[node]

    def mediators(self, source: int, target: int) -> list[int]:
        """Return the nodes on any path from a source to a target, in the order of `ancestors`."""
        downstream = self.descendants(source)
        return [node for node in self.ancestors(target) if node in downstream]

    def targets(self) -> list[int]:
        """Return the nodes that have a parent, in ascending order."""
        return sorted(node for node, parents in self._graph.in_degree if parents > 0)

    def closure(self) -> Iterator[Pair]:
        """Yield every pair that a path joins."""
        for source in self._source_rank:
            for target in self.descendants(source):
                yield source, target
