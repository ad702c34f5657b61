"""Algorithm 1 of the paper: ancestry and candidate instruments, from which genes depend on which instruments."""

from collections import defaultdict
from collections.abc import Container, Mapping
from dataclasses import dataclass

from placid_mr.loci.pairs import Pair
from placid_mr.method.ancestral_graph import AncestralGraph

# For each instrument, the genes that depend on it, each with the strength of that dependence.
DependentGenes = Mapping[int, Mapping[int, float]]


@dataclass(frozen=True)
class Peeling:
    leaf_instruments: dict[int, list[int]]  # the instruments that peeled each gene, which are the paper's iv(k)
    edges: list[Pair]


def _without_genes(dependent_genes: DependentGenes, removed: Container[int]) -> dict[int, dict[int, float]]:
    """Return a copy without some genes, and without any instrument that then has no gene."""
    remaining = {}
    for instrument, genes in dependent_genes.items():
        kept = {gene: strength for gene, strength in genes.items() if gene not in removed}
        if kept:
            remaining[instrument] = kept
    return remaining


def peel(dependent_genes: DependentGenes) -> Peeling:
    """Take the leaves off the graph, round by round.

    In each round, every instrument with the fewest dependent genes names the strongest of them as a leaf. A leaf has
    an edge to each gene of an earlier round that depends on all of the leaf's instruments.
    """
    round_of: dict[int, int] = {}
    leaf_instruments: dict[int, list[int]] = defaultdict(list)
    remaining = _without_genes(dependent_genes, removed=())
    this_round = 0
    while remaining:
        this_round += 1
        fewest = min(len(genes) for genes in remaining.values())
        most_specific = [instrument for instrument, genes in remaining.items() if len(genes) == fewest]
        for instrument in most_specific:
            genes = remaining.pop(instrument)
            leaf = max(genes, key=genes.__getitem__)
            leaf_instruments[leaf].append(instrument)
            round_of[leaf] = this_round
        remaining = _without_genes(remaining, removed=round_of)

    edges = []
    for leaf, instruments in leaf_instruments.items():
        reached_by_each = [set(dependent_genes[instrument]) for instrument in instruments]
        for target in sorted(set.intersection(*reached_by_each)):
            # A gene that was never peeled has no instrument of its own, and can only be a target.
            if target not in round_of or round_of[target] < round_of[leaf]:
                edges.append((leaf, target))
    return Peeling(leaf_instruments=dict(leaf_instruments), edges=edges)


def candidate_sets(dependent_genes: DependentGenes, graph: AncestralGraph) -> dict[int, list[int]]:
    """Return the paper's ca(k): the instruments that reach gene k, and beyond it only its descendants."""
    candidates: dict[int, list[int]] = defaultdict(list)
    for instrument, genes in dependent_genes.items():
        for gene in genes:
            other_genes = set(genes) - {gene}
            if other_genes <= graph.descendants(gene):
                candidates[gene].append(instrument)
    return dict(candidates)
