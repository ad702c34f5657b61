"""The acyclic graph of who lies upstream of whom."""

from collections.abc import Collection, Iterable, Iterator
from itertools import islice

import networkx as nx

from placid_mr.loci.pairs import Pair


def on_cycles(pairs: Collection[Pair]) -> set[Pair]:
    """The pairs whose target leads back to their source."""
    components = nx.strongly_connected_components(nx.DiGraph(list(pairs)))
    component_of = {gene: number for number, genes in enumerate(components) for gene in genes}
    return {(source, target) for source, target in pairs if component_of[source] == component_of[target]}


class AncestralGraph:
    """Built from pairs in order of strength. A pair that would close a cycle is held out."""

    def __init__(self, pairs: Iterable[Pair]) -> None:
        self._graph: nx.DiGraph = nx.DiGraph()
        self.held_out: set[Pair] = set()
        self._rank: dict[int, int] = {}
        for source, target in pairs:
            if source in self._graph and target in self._graph and nx.has_path(self._graph, target, source):
                self.held_out.add((source, target))
            else:
                self._graph.add_edge(source, target)
                self._rank.setdefault(source, len(self._rank))
        self._ancestors: dict[int, list[int]] = {}
        self._descendants: dict[int, set[int]] = {}

    def parents(self, gene: int) -> list[int]:
        """Strongest first."""
        return list(self._graph.predecessors(gene)) if gene in self._graph else []

    def ancestors(self, gene: int) -> list[int]:
        """Parents first, then more distant ancestors, each strongest first."""
        if gene not in self._ancestors:
            parents = self.parents(gene)
            distant = nx.ancestors(self._graph, gene) - set(parents) if parents else set()
            self._ancestors[gene] = parents + sorted(distant, key=self._rank.__getitem__)
        return self._ancestors[gene]

    def nearest_ancestors(self, gene: int, most: int) -> list[int]:
        """Parents, then theirs, and so on."""
        edges = nx.bfs_edges(self._graph, gene, reverse=True) if gene in self._graph else ()
        return [ancestor for _, ancestor in islice(edges, most)]

    def descendants(self, gene: int) -> set[int]:
        if gene not in self._rank:
            return set()
        if gene not in self._descendants:
            self._descendants[gene] = nx.descendants(self._graph, gene)
        return self._descendants[gene]

    def mediators(self, regulator: int, target: int) -> list[int]:
        downstream = self.descendants(regulator)
        return [gene for gene in self.ancestors(target) if gene in downstream]

    def targets(self) -> list[int]:
        return sorted(gene for gene, degree in self._graph.in_degree if degree)

    def closure(self) -> Iterator[Pair]:
        return ((source, target) for source in self._rank for target in self.descendants(source))
