"""The layers in which a gene's eQTL may be present, but was too weak to be found.

Such a layer is no candidate, so the gene's probability goes to the others. Left at that, the tissue with the most
samples would be named for every eQTL that tissues share.
"""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy import special

from placid_mr.data.layers import Layers
from placid_mr.data.summaries.slopes import Slopes
from placid_mr.data.summaries.statistics import Statistics
from placid_mr.loci.layer_priors import kind_of_trait
from placid_mr.loci.pairs import PairValues
from placid_mr.loci.weighing import Weighing

# An eQTL of one tissue is taken to be in another at even odds, with an effect that differs by this share of itself.
_SPREAD = 0.5
_LEAST_PROBABILITY = 1e-3  # A node with less is left as it is, which saves looking up its gene's rows.


def expected_strengths(slopes: Slopes, found: float) -> NDArray:
    """Return the posterior mean size of an eQTL in each layer, (layers,), given its correlation where it was found.

    A layer with no row at the variant gets 0.
    """
    observed = slopes.correlations
    error_variance = 1 / slopes.n
    prior_variance = (_SPREAD * found) ** 2
    variance_if_present = error_variance + prior_variance
    log_odds = (observed**2 / error_variance - (observed - found) ** 2 / variance_if_present) / 2
    log_odds -= np.log(variance_if_present / error_variance) / 2
    if_present = found + (observed - found) * prior_variance / variance_if_present
    return np.nan_to_num(special.expit(log_odds) * np.abs(if_present))


def with_weak_layers(
    weighing: Weighing, trait: int, *, layers: Layers, statistics: Statistics, leads_of: Callable[[int], NDArray]
) -> Weighing:
    """Return a trait's weighing, with part of each node's probability moved to its gene's layers that are no candidate.

    The probabilities of whole genes stay. `leads_of` gives the lead variants of a node's eQTLs.
    """
    relevance = weighing.relevance[int(kind_of_trait(trait, layers))]
    nodes_of_gene = defaultdict(list)
    for node, gene in enumerate(layers.gene_of_node.tolist()):
        nodes_of_gene[gene].append(node)

    kept = {}
    moved = np.zeros(len(layers))
    for (source, _), probability in weighing.probability.above(_LEAST_PROBABILITY).items():
        if (source, trait) not in weighing.locus_of:
            continue
        candidates = weighing.edges[weighing.locus_of[source, trait]].locus.genes
        nodes = np.array(nodes_of_gene[layers.gene_of_node[source]])
        leads = leads_of(source)
        shared_lead = leads[np.argmax(np.nan_to_num(np.abs(statistics.slopes_of(trait, leads).z)))]
        slopes = statistics.slopes(nodes, np.array([shared_lead]))[:, 0]
        [found] = slopes.correlations[nodes == source]
        claims = relevance[layers.of_node[nodes]] * expected_strengths(slopes, found)
        if claims.any():
            of_weak_layers = probability * np.where(np.isin(nodes, candidates), 0, claims / claims.sum())
            kept[source] = probability - of_weak_layers.sum()
            moved += layers.totals(nodes, of_weak_layers)

    lowered = PairValues(np.array(list(kept)), np.full(len(kept), trait), np.array(list(kept.values())))
    return replace(
        weighing, probability=PairValues.join([weighing.probability, lowered]), in_weak_layers={trait: moved}
    )
