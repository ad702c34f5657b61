"""The correction for multiple testing, of pairs that were chosen and estimated on the same data.

A pair must pass two step-up rules at once:

1. Benjamini–Yekutieli on its p-value, among the pairs estimated.
2. Benjamini–Hochberg on the joint test of its instruments, among all the pairs tested. This is the correction for the
   screen, which chose the pairs to estimate from among those.

A pair that was weighed at a locus must also pass the Bayesian false discovery rate of its probability.
"""

from collections.abc import Container, Sequence
from itertools import compress

import numpy as np
from numpy.typing import NDArray

from placid_mr.loci.pairs import Pair, PairValues
from placid_mr.method.ancestral_graph import AncestralGraph, on_cycles
from placid_mr.method.results import PairResult
from placid_mr.method.robust.search import plausible
from placid_mr.stats import multiplicity


def step_up_q_values(
    results: Sequence[PairResult],
    pairs_tested: int,
    *,
    held_out: NDArray | None = None,  # (results,)
    exempt: NDArray | None = None,  # (results,)
) -> NDArray:
    """Return the q-values of the two step-up rules, (results,), which guard against chance alone.

    The pairs in the mask `held_out` count as p = 1. Those in the mask `exempt` need not pass the second rule.
    """
    p_values = np.array([result.estimate.p_value for result in results])
    joint_p_values = np.array([result.joint_p for result in results])
    if held_out is not None:
        p_values[held_out] = 1.0
    if exempt is not None:
        joint_p_values[exempt] = 0.0
    return multiplicity.after_screening(p_values, joint_p_values, pairs_tested)


def add_q_values(
    results: Sequence[PairResult],
    *,
    probability: PairValues,
    confirmed: Sequence[Pair],
    sure_sources: Container[int],
    pairs_tested: int,
    fdr: float,
    screen_level: float,
) -> None:
    """Set each result's q-value, and its flag `cycle`, in place.

    A pair that would close a cycle is held out: it gets q = 1, and does not count as a discovery in the step-up rules.
    `confirmed` is the pairs of the ancestral graph, and `sure_sources` is the regulators whose eQTLs are surely real.
    """
    pairs = [(result.source, result.target) for result in results]
    probabilities = np.array([probability.get(pair, np.nan) for pair in pairs])
    smallest_p_first = np.argsort([result.estimate.p_value for result in results])

    # A probability is already corrected for the screen: chance is among its explanations, with a prior that is learned
    # from all the pairs tested. But it takes the source's eQTL as real, and one that arose by chance fits the source's
    # confounders too. So a weighed pair is exempt from the second rule only if that eQTL is sure.
    was_weighed = ~np.isnan(probabilities)
    has_sure_eqtl = np.array([result.source in sure_sources for result in results], bool)
    exempt = was_weighed & has_sure_eqtl

    # Holding a pair out changes the other q-values, so this repeats until the significant pairs have no cycle.
    held_out = np.zeros(len(pairs), bool)
    closing_cycles = AncestralGraph(confirmed).held_out
    while True:
        held_out |= np.array([pair in closing_cycles for pair in pairs], bool)
        step_up_q = step_up_q_values(results, pairs_tested, held_out=held_out, exempt=exempt)
        bayesian_q = multiplicity.expected_false_share(probabilities, step_up_q <= screen_level)
        q_values = np.fmax(step_up_q, bayesian_q)  # The second is NaN for a pair that was not weighed.
        significant = [pairs[index] for index in smallest_p_first if q_values[index] <= fdr]
        closing_cycles = AncestralGraph(significant).held_out
        if not closing_cycles:
            break

    # Feedback upsets the evidence for each pair on its loop, so such a pair may fail with no other pair held out.
    beyond_chance = step_up_q_values(results, pairs_tested, exempt=exempt) <= screen_level
    on_loops = on_cycles(plausible(compress(pairs, beyond_chance), probability))

    for result, pair, q_value, is_held_out in zip(results, pairs, q_values, held_out, strict=True):
        result.q_value = 1.0 if is_held_out else float(q_value)
        if is_held_out or (pair in on_loops and q_value > fdr):
            result.flags.add("cycle")
