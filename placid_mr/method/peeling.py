"""Algorithm 1 of the paper: ancestry and candidate instruments from the pattern of dependence."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

from placid_mr.method.ancestral_graph import AncestralGraph

Hits = Mapping[int, Mapping[int, float]]  # instrument → each gene that depends on it → how strongly


@dataclass(frozen=True)
class Peeling:
    leaf_instruments: dict[int, list[int]]  # the paper's iv(k)
    edges: list[tuple[int, int]]


def peel(hits: Hits) -> Peeling:
    """Take off leaves, round by round: the genes of the instruments that touch the fewest genes."""
    remaining = {instrument: dict(genes) for instrument, genes in hits.items() if genes}
    round_of: dict[int, int] = {}
    leaf_instruments: dict[int, list[int]] = defaultdict(list)
    while remaining:
        fewest, this_round = min(map(len, remaining.values())), len(round_of)
        for instrument in [i for i, genes in remaining.items() if len(genes) == fewest]:
            genes = remaining.pop(instrument)
            leaf = max(genes, key=genes.__getitem__)
            leaf_instruments[leaf].append(instrument)
            round_of[leaf] = this_round
        remaining = {
            instrument: left
            for instrument, genes in remaining.items()
            if (left := {gene: strength for gene, strength in genes.items() if gene not in round_of})
        }
    # A gene that was never peeled has no instrument of its own, and can only be a target.
    edges = [
        (leaf, target)
        for leaf, own in leaf_instruments.items()
        for target in sorted(set.intersection(*(set(hits[instrument]) for instrument in own)))
        if round_of.get(target, -1) < round_of[leaf]
    ]
    return Peeling(dict(leaf_instruments), edges)


def candidate_sets(hits: Hits, graph: AncestralGraph) -> dict[int, list[int]]:
    """The paper's ca(k): instruments that reach gene k, and beyond it only its descendants."""
    candidates: dict[int, list[int]] = defaultdict(list)
    for instrument, genes in hits.items():
        for gene in genes:
            if set(genes) - {gene} <= graph.descendants(gene):
                candidates[gene].append(instrument)
    return dict(candidates)
