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
    """Counts of the edges that were found, set against the truth."""

    true: int
    false: int  # This includes the reversed edges.
    missed: int
    reversed: int  # false edges whose reverse is true and was missed

    @property
    def fdp(self) -> float:
        """The false discovery proportion: the share of the edges found that are false."""
        return self.false / max(self.true + self.false, 1)

    @property
    def tpr(self) -> float:
        """The true positive rate: the share of the true edges that were found."""
        return self.true / max(self.true + self.missed, 1)

    @property
    def shd(self) -> int:
        """The structural Hamming distance, in which a reversed edge counts once."""
        return self.false + self.missed - self.reversed


def recovery(found: Iterable[tuple[object, object]], truth: Iterable[tuple[object, object]]) -> Recovery:
    """Set the edges that were found against the true ones. Each edge is (source, target)."""
    found_edges = set(found)
    true_edges = set(truth)
    false_edges = found_edges - true_edges
    missed_edges = true_edges - found_edges
    return Recovery(
        true=len(found_edges & true_edges),
        false=len(false_edges),
        missed=len(missed_edges),
        reversed=sum((target, source) in missed_edges for source, target in false_edges),
    )


def _pairs(edges: pd.DataFrame) -> set[tuple[str, str]]:
    return set(zip(edges["source"], edges["target"], strict=True))


def significant_pairs(network: NetworkTables) -> set[tuple[str, str]]:
    """Return the source and the target of each significant edge."""
    return _pairs(network._significant())


def describe_loci(network: NetworkTables) -> str:
    """Describe the best locus edge that was given a gene, and the best that was given none.

    A locus with several candidates is preferred to a locus with one.
    """
    significant = network.locus_edges[network.locus_edges["significant"]]
    edges = significant.merge(network.loci[["locus", "genes"]])
    edges = edges.assign(candidates=edges["genes"].str.count(",") + 1)
    has_one_candidate = edges["candidates"] == 1
    edges = edges.iloc[has_one_candidate.argsort(kind="stable")]

    lines = []
    resolved = edges[edges["source"] != ""]
    if len(resolved):
        edge = next(resolved.itertuples())
        lines.append(
            f"A resolved locus: {edge.locus} moves {edge.target}. "
            f"Of the {counted(edge.candidates, 'gene')} with an eQTL there, the evidence names {edge.source}."
        )
    unresolved = edges[~edges["reason"].isin(["", "indirect"])]
    if len(unresolved):
        edge = next(unresolved.itertuples())
        lines.append(f"An unresolved locus: {edge.locus} moves {edge.target}, but {REASONS[edge.reason]}.")
    return "\n".join(lines)


def _is_downstream(graph: nx.DiGraph, source: str, target: str) -> bool:
    return source in graph and target in graph and nx.has_path(graph, source, target)


def describe_recovery(network: NetworkTables, true_edges: Path) -> str:
    """Say how many edges of the file `true_edges` were recovered, and why some were missed or false."""
    truth = _pairs(pd.read_csv(true_edges, sep="\t"))
    found = significant_pairs(network)
    score = recovery(found, truth)
    lines = [
        f"Against the truth: {score.true} of {counted(len(truth), 'true edge')} recovered, and {score.false} false."
    ]

    instrumented = set(network.instruments["gene_id"])
    without_instrument = sum(source not in instrumented for source, _ in truth)
    if without_instrument:
        lines.append(f"Missed because the regulator has no instrument: {without_instrument}.")

    false_edges = found - truth
    true_graph = nx.DiGraph(list(truth))
    indirect = {(source, target) for source, target in false_edges if _is_downstream(true_graph, source, target)}
    if indirect:
        lines.append(f"False because the effect is real, but passes through another gene: {len(indirect)}.")

    singly_instrumented = set(network.genes.loc[network.genes["n_instruments"] == 1, "gene_id"])
    on_one_instrument = sum(source in singly_instrumented for source, _ in false_edges - indirect)
    if on_one_instrument:
        lines.append(f"False, with no real effect, and resting on one instrument: {on_one_instrument}.")
    return "\n".join(lines)
