"""layers.tsv: how much each layer matters to each trait."""

import numpy as np
import pandas as pd

from placid_mr.loci.layer_priors import kind_of_trait
from placid_mr.results.edges import EdgeTables
from placid_mr.tables.layer_columns import LAYERS

_START_GENES = 0.5  # So many imagined genes are spread over the layers, so that a trait with none gets even weights.


def layer_weights(tables: EdgeTables) -> pd.DataFrame:
    nodes = tables.labels.nodes
    layers = nodes.layers
    if layers is None:
        return LAYERS.frame([])
    weighing = tables.weighing
    regulators = [node for node in tables.fit.instruments_of if not nodes.is_trait[node]]
    regulator_counts = layers.totals(regulators, np.ones(len(regulators)))

    # A gene at several of a trait's loci counts once, with its probability at the likeliest.
    causal_genes = {trait: np.zeros(len(layers)) + weighing.in_weak_layers.get(trait, 0) for trait in nodes.traits}
    for source, target in weighing.locus_of:
        if target in causal_genes:
            causal_genes[target][layers.of_node[source]] += weighing.probability.get((source, target), 0)

    parts = []
    for trait, counts in causal_genes.items():
        columns = {
            "layer": layers.names,
            "trait": nodes.ids[trait],
            "weight": (counts + _START_GENES / len(layers)) / (counts.sum() + _START_GENES),
            "causal_genes": counts,
            "relevance": weighing.relevance.get(int(kind_of_trait(trait, layers)), 1.0),
            "regulators": regulator_counts,
        }
        parts.append(LAYERS.frame(pd.DataFrame(columns).sort_values("weight", ascending=False, kind="stable")))
    return LAYERS.stacked(parts)
