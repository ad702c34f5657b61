"""False and true differences between two groups."""

from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

import placid_mr
from benchmarks.common import Part, main, print_heading, print_row, replicate, with_error
from placid_mr.simulate.designs import eqtl_design

_EFFECT_IN_FIRST_GROUP = 0.8  # of the edge that the second group lacks


class Differences(NamedTuple):
    chosen_edge: bool  # whether the chosen edge is called different
    others: int  # how many other edges are


def _without_edge_in_second_group(simulation, edge, size):
    """Return the expression, (samples, genes), that results if only the first `size` samples have an edge."""
    genes = simulation.expression.shape[1]
    identity = np.eye(genes)
    direct_effects = np.zeros((genes, genes))
    for pair, effect in simulation.effects.items():
        direct_effects[pair] = effect
    before_regulation = simulation.expression @ (identity - direct_effects)

    expression = np.empty_like(simulation.expression)
    direct_effects[edge] = _EFFECT_IN_FIRST_GROUP
    expression[:size] = before_regulation[:size] @ np.linalg.inv(identity - direct_effects)
    direct_effects[edge] = 0
    expression[size:] = before_regulation[size:] @ np.linalg.inv(identity - direct_effects)
    return expression


def two_groups(seed, snps=2, removed=False, size=1000):
    """Run one cohort of the eQTL design, cut into two groups of `size`. Return the network and one chosen edge.

    If `removed`, the second group lacks that edge.
    """
    pleiotropy = 0.25 if snps > 1 else 0
    simulation = eqtl_design(seed, samples=2 * size, snps=snps, pleiotropy=pleiotropy)
    edge = next(iter(simulation.effects))
    expression = _without_edge_in_second_group(simulation, edge, size) if removed else simulation.expression

    sample_ids = [f"s{index}" for index in range(2 * size)]
    instruments = [(f"g{gene}", f"v{variant}") for variant, gene in simulation.anchors.items()]
    network = placid_mr.run(
        genotypes=pd.DataFrame(simulation.instruments, index=sample_ids).add_prefix("v"),
        expression=pd.DataFrame(expression, index=sample_ids).add_prefix("g"),
        instruments=pd.DataFrame(instruments, columns=["gene", "snp"]),
        groups=dict(zip(sample_ids, np.repeat(["a", "b"], size), strict=True)),
        threads=1,
    )
    source, target = edge
    return network, (f"g{source}", f"g{target}")


def differences(seed, **design):
    """Compare the groups that `two_groups` makes, and return the `Differences` that are called."""
    network, edge = two_groups(seed, **design)
    different = set(placid_mr.compare(network).to_networkx().edges)
    return Differences(chosen_edge=edge in different, others=len(different - {edge}))


def two_group_designs(seeds):
    print_heading(
        "SNPs a gene", "Runs with a difference between two halves", "Removed edge found", "Other differences a run"
    )
    for snps in (1, 2):
        halves = pd.DataFrame(replicate(partial(differences, snps=snps), seeds))
        has_difference = halves["chosen_edge"] | (halves["others"] > 0)
        removed = pd.DataFrame(replicate(partial(differences, snps=snps, removed=True), seeds))
        print_row(
            snps,
            with_error(has_difference),
            with_error(removed["chosen_edge"]),
            with_error(removed["others"], digits=2),
        )


PARTS = {"groups": Part(two_group_designs, replicates=100)}

if __name__ == "__main__":
    main(__doc__, PARTS)
