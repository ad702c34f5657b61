"""The causes and the loci of a network, added to its networkx graph."""

import networkx as nx

from placid_mr.results.queries.links import CAUSE, EDGE, LOCUS_EDGE
from placid_mr.tables.result import NetworkTables

_NAMES = ["source_label", "target_label"]


def _add_causes(graph: nx.DiGraph, network: NetworkTables) -> None:
    for cause in network.causes[network.causes["significant"]].to_dict("records"):
        pair = cause.pop("source"), cause.pop("target")
        attributes = {name if name in _NAMES else f"cause_{name}": value for name, value in cause.items()}
        graph.add_edge(*pair, finding=EDGE if graph.has_edge(*pair) else CAUSE, **attributes)


def _add_loci(graph: nx.DiGraph, network: NetworkTables) -> None:
    locus_edges = network.locus_edges[network.locus_edges["significant"]]
    for locus in network.loci[network.loci["locus"].isin(locus_edges["locus"])].to_dict("records"):
        graph.add_node(locus["locus"], label=locus["locus"], kind="locus", **locus)
    for edge in locus_edges.to_dict("records"):
        graph.add_edge(edge.pop("locus"), edge.pop("target"), finding=LOCUS_EDGE, **edge)


def graph_with(graph: nx.DiGraph, network: NetworkTables, *, causes: bool, loci: bool) -> nx.DiGraph:
    """Add to a graph of the significant edges, and return it."""
    nx.set_edge_attributes(graph, EDGE, "finding")
    if causes:
        _add_causes(graph, network)
    if loci:
        _add_loci(graph, network)

    for genes in (network.genes, network._genes_that_are_no_node()):
        bare = [node for node, attributes in graph.nodes(data=True) if not attributes]
        graph.add_nodes_from(
            (gene.pop("gene_id"), gene) for gene in genes[genes["gene_id"].isin(bare)].to_dict("records")
        )

    # networkx writes no file of a graph that has None among its attributes.
    for *_, attributes in [*graph.nodes(data=True), *graph.edges(data=True)]:
        for name in [name for name, value in attributes.items() if value is None]:
            del attributes[name]
    return graph
