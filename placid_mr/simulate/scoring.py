"""How much of a known network came back."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import networkx as nx
import pandas as pd

from placid_mr.core.errors import counted
from placid_mr.tables.locus_columns import REASONS
from placid_mr.tables.result import NetworkTables


@dataclass(frozen=True)
class Recovery:
    true: int
    false: int  # reversed edges included
    missed: int
    reversed: int

    @property
    def fdp(self) -> float:
        return self.false / max(self.true + self.false, 1)

    @property
    def tpr(self) -> float:
        return self.true / max(self.true + self.missed, 1)

    @property
    def shd(self) -> int:
        """Structural Hamming distance, in which a reversed edge counts once."""
        return self.false + self.missed - self.reversed


def recovery(found: Iterable[tuple[object, object]], truth: Iterable[tuple[object, object]]) -> Recovery:
    edges, true_edges = set(found), set(truth)
    missed = true_edges - edges
    turned = sum((target, source) in missed for source, target in edges - true_edges)
    return Recovery(len(edges & true_edges), len(edges - true_edges), len(missed), turned)


def significant_pairs(network: NetworkTables) -> set[tuple[str, str]]:
    edges = network._significant()
    return set(zip(edges["source"], edges["target"], strict=True))


def describe_loci(network: NetworkTables) -> str:
    """The best locus edge that got a gene from among several, and the best that got none."""
    edges = network.locus_edges[network.locus_edges["significant"]].merge(network.loci[["locus", "genes"]])
    edges = edges.assign(local=edges["genes"].str.count(",") + 1)
    edges = edges.iloc[(edges["local"] == 1).argsort(kind="stable")]
    resolved = [
        f"A resolved locus: {edge.locus} moves {edge.target}. Of the {counted(edge.local, 'gene')} with an eQTL there, "
        f"the evidence names {edge.source}."
        for edge in edges[edges["source"] != ""].head(1).itertuples()
    ]
    unresolved = [
        f"An unresolved locus: {edge.locus} moves {edge.target}, but {REASONS[edge.reason]}."
        for edge in edges[~edges["reason"].isin(["", "indirect"])].head(1).itertuples()
    ]
    return "\n".join(resolved + unresolved)


def describe_recovery(network: NetworkTables, true_edges: Path) -> str:
    table = pd.read_csv(true_edges, sep="\t")
    truth, found = set(zip(table["source"], table["target"], strict=True)), significant_pairs(network)
    score = recovery(found, truth)
    lines = [
        f"Against the truth: {score.true} of {counted(len(truth), 'true edge')} recovered, and {score.false} false."
    ]
    regulators = set(network.instruments["gene_id"])
    if unreachable := sum(source not in regulators for source, _ in truth):
        lines.append(f"Missed because the regulator has no instrument: {unreachable}.")
    single = set(network.genes.loc[network.genes["n_instruments"] == 1, "gene_id"])
    graph = nx.DiGraph(list(truth))
    indirect = {pair for pair in found - truth if all(gene in graph for gene in pair) and nx.has_path(graph, *pair)}
    if indirect:
        lines.append(f"False because the effect is real, but passes through another gene: {len(indirect)}.")
    if lone := sum(source in single for source, _ in found - truth - indirect):
        lines.append(f"False, with no real effect, and resting on one instrument: {lone}.")
    return "\n".join(lines)
