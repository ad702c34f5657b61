"""A gene's total effect on each gene downstream: the sum, over all paths, of the product of their edges' effects."""

import networkx as nx
import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from placid_mr.tables.cause_columns import NAMED
from placid_mr.tables.flags import FLAGS
from placid_mr.tables.result import NetworkTables
from placid_mr.tables.symbols import symbols_by_id

_ESTIMATE = ["effect", "ci_low", "ci_high"]
_COLUMNS = ["target", "target_label", *_ESTIMATE, "steps", "basis", "probability", "flags"]


def _path_sums(direct: sparse.csr_array) -> sparse.csr_array:
    """Return I + B + B² + … of an acyclic network's direct effects B, (nodes, nodes)."""
    sums = sparse.eye_array(direct.shape[0], format="csr")
    of_one_length = direct
    for _ in range(direct.shape[0]):
        if not of_one_length.nnz:
            break
        sums = sums + of_one_length
        of_one_length = of_one_length @ direct
    return sums


def _over_paths(edges: pd.DataFrame, nodes: pd.Index) -> NDArray:
    """Return the first node's total effect on each, and the two ends of its interval, (3, nodes).

    An edge's own interval allows each total to fall by so much, and to rise by so much. These margins add in squares,
    as in Zou and Donner's (2008) method of recovering variances, which keeps an interval's lopsidedness.
    """
    sources = nodes.get_indexer(edges["source"])
    targets = nodes.get_indexer(edges["target"])
    effects, lows, highs = edges[_ESTIMATE].to_numpy(float).T
    sums = _path_sums(sparse.csr_array((effects, (sources, targets)), shape=(len(nodes), len(nodes))))
    totals = sums[[0]].toarray()[0]

    # A total's slope on an edge is the sum of the paths to the edge's source, times that of those from its target.
    slopes = sparse.coo_array(sparse.diags_array(totals[sources]) @ sums[targets])  # (edges, nodes)
    slopes.eliminate_zeros()
    changes = slopes.data * np.array([lows - effects, highs - effects])[:, slopes.row]
    below = np.sqrt(np.bincount(slopes.col, changes.min(axis=0) ** 2, minlength=len(nodes)))
    above = np.sqrt(np.bincount(slopes.col, changes.max(axis=0) ** 2, minlength=len(nodes)))
    return np.array([totals, totals - below, totals + above])


def _flags_on_paths(graph: nx.DiGraph) -> dict[str, str]:
    """Return for each node the flags of all the edges that lead to it, directly or not."""
    raised: dict[str, set[str]] = {}
    for node in nx.topological_sort(graph):
        into = graph.in_edges(node, data="flags")
        raised[node] = {flag for source, _, flags in into for flag in (*raised[source], *flags.split(","))}
    return {node: ",".join(flag for flag in FLAGS if flag in own) for node, own in raised.items()}


def total_effects(network: NetworkTables, gene_id: str) -> pd.DataFrame:
    """Return a row for each gene that significant edges lead to, and for each whose pair was asked for."""
    edges = network.edges
    graph: nx.DiGraph = nx.DiGraph()
    graph.add_node(gene_id)
    significant = edges.loc[edges["significant"], ["source", "target", "flags"]].to_numpy(object)
    graph.add_edges_from((source, target, {"flags": flags}) for source, target, flags in significant)
    steps = nx.single_source_shortest_path_length(graph, gene_id)
    nodes = pd.Index(list(steps), dtype=object)

    among = edges[edges["source"].isin(nodes) & edges["target"].isin(nodes) & edges["effect"].notna()]
    effects, lows, highs = _over_paths(among[among["significant"]], nodes)

    # A weak study misses some direct edges beside longer paths. So the interval also takes in the one that comes of
    # adding each such pair's estimate, significant or not.
    is_shortcut = (among["mediators"] != "") & ~among["flags"].str.contains("cycle")
    _, wider_lows, wider_highs = _over_paths(among[among["significant"] | is_shortcut], nodes)
    estimates = {"effect": effects, "ci_low": np.fmin(lows, wider_lows), "ci_high": np.fmax(highs, wider_highs)}
    table = pd.DataFrame(estimates, index=nodes).drop(gene_id)
    table = table.assign(basis="paths", flags=table.index.map(_flags_on_paths(graph.subgraph(nodes))).astype(object))

    # The paths of a focused run stop at the genes that were not asked for, so its own estimates take their place.
    own = edges[edges["source"] == gene_id].set_index("target")
    for pair in own.dropna(subset="total_effect").itertuples():
        table.loc[pair.Index] = [pair.total_effect, pair.total_ci_low, pair.total_ci_high, "instruments", pair.flags]

    table = table.rename_axis("target").reset_index()
    table = table.assign(
        target_label=table["target"].map(symbols_by_id(network.genes)),
        steps=table["target"].map(steps).astype("Int64"),
        probability=table["target"].map(own["probability"]).astype(float),
        size=table["effect"].abs(),
    )
    table["is_supported"] = table["steps"].notna() | (table["probability"] > NAMED)
    return table.sort_values(["is_supported", "size"], ascending=False, ignore_index=True)[_COLUMNS]
