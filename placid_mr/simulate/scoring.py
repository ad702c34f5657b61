"""How much of a known network came back."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import networkx as nx
import pandas as pd

from placid_mr.core.errors import counted
from placid_mr.tables.cause_columns import NAMED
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


def _example(network: NetworkTables, causes: pd.DataFrame, route: str, truth: set[tuple[str, str]]) -> str:
    """Describe the first of some causes, and say whether it is true."""
    cause = next(causes.itertuples())
    genes = counted(int((network.candidates["locus"] == cause.locus).sum()), "gene")
    verdict = "true" if (cause.source, cause.target) in truth else "false"
    return (
        f"A resolved locus: {cause.locus} moves {cause.target}. Of the {genes} there, the evidence names "
        f"{cause.source}, {route}, at {min(cause.probability, 0.99):.2f}. That is {verdict}."
    )


def describe_causes(network: NetworkTables, true_causes: Path) -> str:
    """Describe the likeliest cause of each route and an unresolved locus, and score the causes against the truth."""
    truth = _pairs(pd.read_csv(true_causes, sep="\t"))
    named = network.causes[network.causes["probability"] > NAMED]
    is_unmeasured = named["flags"].str.contains("unmeasured")
    with_level = named.loc[named["probability_level"] > NAMED, "source"]
    by_route = {
        "by its level": named[named["probability_level"] > NAMED],
        "by its function": named[~named["source"].isin(with_level) & ~is_unmeasured],
        "though it was not measured": named[is_unmeasured],
    }
    lines = [_example(network, causes, route, truth) for route, causes in by_route.items() if len(causes)]

    edges = network.locus_edges
    for edge in edges[edges["significant"] & (edges["reason"] == "undetermined")].head(1).itertuples():
        lines.append(f"An unresolved locus: {edge.locus} moves {edge.target}, but {REASONS[edge.reason]}.")
    score = recovery(_pairs(network.causes[network.causes["significant"]]), truth)
    lines.append(f"Of the significant causes, {score.true} are true and {score.false} false.")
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
