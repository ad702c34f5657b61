"""A pathway in cases and controls, after the application in section 6 of Zou, Li and Lin."""

import numpy as np
import pandas as pd
from numpy.random import Generator
from numpy.typing import NDArray

from placid_mr.simulate.designs import EDGE_EFFECTS, Effects, random_effects, regulate, signed_uniform
from placid_mr.simulate.files import edge_table, sample_ids

_CASE_SHARE = 462 / (462 + 247)  # as in their cohort
_SHARED_EDGES_PER_GENE = 0.4
_HUB_TARGET_SHARE = 0.25  # of the pathway's genes


def regulate_in_groups(
    rng: Generator, expression: NDArray, effects: Effects, ids: NDArray, *, has_eqtl: NDArray, pathway: int
) -> dict[str, pd.DataFrame]:
    """Add a pathway of so many genes to a network, and let that act on `expression`, (samples, genes), in place.

    The genes are in causal order. The pathway's first is its hub, which has some targets in the cases only. Return the
    tables that describe the design, by name.
    """
    members = np.sort(rng.choice(np.flatnonzero(has_eqtl), pathway, replace=False)).tolist()
    within = random_effects(rng, pathway, 2 * _SHARED_EDGES_PER_GENE / pathway, *EDGE_EFFECTS)
    in_controls = effects | {(members[source], members[target]): effect for (source, target), effect in within.items()}

    hub, *others = members
    free = [gene for gene in others if (hub, gene) not in in_controls]
    targets = rng.permutation(free)[: round(_HUB_TARGET_SHARE * pathway)].tolist()
    of_hub = signed_uniform(rng, *EDGE_EFFECTS, size=len(targets)).tolist()
    in_cases = in_controls | {(hub, target): effect for target, effect in zip(targets, of_hub, strict=True)}

    n_cases = round(_CASE_SHARE * len(expression))
    regulate(expression[:n_cases], in_cases)
    regulate(expression[n_cases:], in_controls)

    of_controls = edge_table(in_controls, ids).rename(columns={"effect": "effect_in_controls"})
    groups = np.where(np.arange(len(expression)) < n_cases, "case", "control")
    return {
        "true_edges": edge_table(in_cases, ids).merge(of_controls, how="left").fillna({"effect_in_controls": 0.0}),
        "pathway": pd.DataFrame({"gene_id": np.sort(ids[members])}),
        "groups": pd.DataFrame({"sample_id": sample_ids(len(expression)), "group": groups}),
    }
