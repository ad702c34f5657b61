"""False and true differences between two groups."""

from functools import partial

import numpy as np
import pandas as pd

import placid_mr
from benchmarks.common import heading, main, replicate, row, with_error
from placid_mr.simulate.designs import eqtl_design


def two_groups(seed, snps=2, removed=False, size=1000):
    """One eqtl cohort cut in two. With `removed`, an edge of effect 0.8 is absent from the second group."""
    simulation = eqtl_design(seed, samples=2 * size, snps=snps, pleiotropy=0.25 if snps > 1 else 0)
    expression, edge = simulation.expression, next(iter(simulation.effects))
    if removed:
        weights = np.zeros((40, 40))
        for pair, effect in simulation.effects.items():
            weights[pair] = effect
        before_regulation = expression @ (np.eye(40) - weights)
        for part, effect in ((slice(size), 0.8), (slice(size, None), 0.0)):
            weights[edge] = effect
            expression[part] = before_regulation[part] @ np.linalg.inv(np.eye(40) - weights)
    people = [f"s{index}" for index in range(2 * size)]
    network = placid_mr.run(
        genotypes=pd.DataFrame(simulation.instruments, people).add_prefix("v"),
        expression=pd.DataFrame(expression, people).add_prefix("g"),
        instruments=pd.DataFrame([(f"g{g}", f"v{v}") for v, g in simulation.anchors.items()], columns=["gene", "snp"]),
        groups=dict(zip(people, np.repeat(["a", "b"], size), strict=True)),
        threads=1,
    )
    return network, tuple(f"g{gene}" for gene in edge)


def differences(seed, **design):
    """Whether the chosen edge is called different, and how many others are."""
    network, edge = two_groups(seed, **design)
    found = set(placid_mr.compare(network).to_networkx().edges)
    return edge in found, len(found - {edge})


def two_group_designs(seeds):
    heading("SNPs a gene", "Runs with a difference between two halves", "Removed edge found", "Other differences a run")
    for snps in (1, 2):
        halves = np.array(replicate(partial(differences, snps=snps), seeds))
        found, others = np.array(replicate(partial(differences, snps=snps, removed=True), seeds)).T
        row(snps, with_error(halves.any(axis=1)), with_error(found), with_error(others, 2))


if __name__ == "__main__":
    main(__doc__, {"groups": (two_group_designs, 100)})
