"""The pairs that a large run does not estimate, because they could not become edges.

In a cross, thousands of pairs pass the screen by LD alone, or lie along the paths of the ancestral graph. A small run
estimates them all, since a null result is worth listing.
"""

from collections.abc import Container, Iterable, Mapping

import numpy as np

from placid_mr.loci.pairs import Pair, PairValues
from placid_mr.method.ancestral_graph import AncestralGraph
from placid_mr.method.results import Problem
from placid_mr.method.robust.first_stages import FirstStages
from placid_mr.stats.factors import HiddenFactors

_MOST_ESTIMATED = 150  # This many of either kind are estimated even so, the likeliest.
_RULED_OUT = 0.05  # A pair below this probability has a q-value above 0.95, and is no part of the ancestral graph.
_HINT_Z = 1.96  # An edge needs a z above 4 in all, so a pair below this with its parents held fixed has no hope.


def _beyond_the_likeliest(evidence: Mapping[Pair, float]) -> set[Pair]:
    # Single precision keeps rounding from settling the order of ties.
    likeliest_first = sorted(evidence, key=lambda pair: (-np.float32(evidence[pair]), pair))
    return set(likeliest_first[_MOST_ESTIMATED:])


def ruled_out_pairs(pairs: Iterable[Pair], probability: PairValues, traits: Container[int]) -> set[Pair]:
    """Return the pairs of genes to pass over among those in which the loci rule out the source's level."""
    of_pair = {
        (source, target): probability.get((source, target), 1) for source, target in pairs if target not in traits
    }
    return _beyond_the_likeliest({pair: value for pair, value in of_pair.items() if value < _RULED_OUT})


def null_implied_pairs(
    problem: Problem, graph: AncestralGraph, found: Container[Pair], *, stages: FirstStages, factors: HiddenFactors
) -> set[Pair]:
    """Return the pairs of genes to pass over among those that only the graph implies.

    They are those whose source's fitted value does not move the target's residual, which is free of its parents.
    """
    z_of_pair = {}
    for target in graph.targets():
        sources = [source for source in graph.ancestors(target) if (source, target) not in found]
        if not sources or target in problem.traits:
            continue
        [residual] = factors.cleared([target])
        z = np.abs(stages.fitted[stages.genes.searchsorted(sources)] @ residual) * problem.phenotypes.df**0.5
        z_of_pair.update(
            {(source, target): own for source, own in zip(sources, z.tolist(), strict=True) if own < _HINT_Z}
        )
    return _beyond_the_likeliest(z_of_pair)
