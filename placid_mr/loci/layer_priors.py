"""The priors where candidates lie in layers. A gene's layers share one prior, so that they are no rivals.

How they share it depends on each layer's relevance: how often a level there acts on a kind of target, against the layer
where that is commonest. It is learned for the targets in each layer, and for each trait.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from placid_mr.data.layers import OF_NO_LAYER, Layers
from placid_mr.loci.evidence import LayerPriors
from placid_mr.loci.peaks import Locus
from placid_mr.stats.projections import NEGLIGIBLE

# Each layer's starting relevance counts as so many causes. One locus can then favour a layer by 2 to 1 at most.
_START_CAUSES = 1

Relevance = dict[int, NDArray]  # (layers,) for each kind of target


def kinds_of(targets: Sequence[int], layers: Layers) -> NDArray:
    """Return each target's layer. A trait is a kind by itself, which is numbered after the layers."""
    nodes = np.asarray(targets, int)
    return np.where(layers.of_node[nodes] == OF_NO_LAYER, kind_of_trait(nodes, layers), layers.of_node[nodes])


def kind_of_trait(trait: NDArray | int, layers: Layers) -> NDArray:
    return np.add(len(layers), trait)


def start_of(kind: int, layers: Layers) -> NDArray:
    return layers.start_relevance[min(kind, len(layers))]


def priors_at(locus: Locus, layers: Layers, relevance: Mapping[int, NDArray]) -> LayerPriors:
    kinds, kind_of_target = np.unique(kinds_of(locus.targets, layers), return_inverse=True)
    layer_of = layers.of_node[list(locus.genes)]
    of_kinds = [
        layers.shared_out(locus.genes, relevance.get(kind, start_of(kind, layers))[layer_of]) for kind in kinds.tolist()
    ]
    return LayerPriors(
        genes=layers.gene_numbers(locus.genes),
        of_level=np.array(of_kinds)[kind_of_target],
        of_other_causes=layers.even_shares(locus.genes),
    )


def updated_relevance(relevance: NDArray, *, start: NDArray, found: NDArray, expected: NDArray) -> NDArray:
    """Take one step towards the relevance at which each layer has as many causes as its priors expect.

    `found` is the posterior number of causes in each layer, and `expected` is in proportion to their priors at the
    present `relevance`. All are (layers,). The step is the posterior mean under a gamma prior about `start`.
    """
    at_start = expected / relevance * start
    at_start *= found.sum() / max(at_start.sum(), NEGLIGIBLE)
    updated = start * (found + _START_CAUSES) / (at_start + _START_CAUSES)
    return updated / updated.max()
