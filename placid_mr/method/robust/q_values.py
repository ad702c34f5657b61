"""The correction for multiple testing, of pairs that were chosen and estimated on the same data.

One step-up procedure applies two rules, with the same number of discoveries in both:

1. Benjamini–Yekutieli on the p-value of a pair's effect, among the pairs estimated.
2. Benjamini–Hochberg, at half the level, on the joint test of the source's instruments against the target, among all
   the pairs that were screened. This corrects for the screen's choice of the pairs to estimate.

Many pairs also have a probability that the source acts on the target, from the weighing of the genes at its locus.
Those must pass a Bayesian false discovery rate too, and are exempt from the second rule if the source's eQTL is sure.
"""

from collections.abc import Callable, Container, Sequence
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
    set_aside: NDArray | None = None,  # (results,)
    exempt: NDArray | None = None,  # (results,)
) -> NDArray:
    """Return the q-values of the two step-up rules, (results,). They guard against chance, but not pleiotropy.

    The pairs in the mask `set_aside` count as p = 1. Those in the mask `exempt` need not pass the second rule.
    """
    p_values = np.array([result.estimate.p_value for result in results])
    joint_p_values = np.array([result.joint_p for result in results])
    if set_aside is not None:
        p_values[set_aside] = 1.0
    if exempt is not None:
        joint_p_values[exempt] = 0.0
    return multiplicity.after_screening(p_values, joint_p_values, pairs_tested)


def screen_asked(results: Sequence[PairResult], level: float) -> list[PairResult]:
    """Return those of the pairs asked for whose joint test passes Benjamini–Hochberg among them.

    The others cannot be significant, and get their q-values here, in place.
    """
    joint_q_values = multiplicity.benjamini_hochberg(np.array([result.joint_p for result in results]), len(results))
    own_q_values = multiplicity.benjamini_hochberg(
        np.array([result.estimate.p_value for result in results]), len(results)
    )
    for result, q_value in zip(results, np.maximum(joint_q_values, own_q_values).tolist(), strict=True):
        result.q_value = q_value
    return list(compress(results, joint_q_values <= level))


def add_q_values(
    results: Sequence[PairResult],
    *,
    probability: PairValues,
    confirmed: Sequence[Pair],
    sure_sources: Container[int],
    own_error_share: Callable[[int], float],
    pairs_tested: int,
    fdr: float,
    screen_level: float,
) -> None:
    """Set each result's q-value, and its flag `cycle`, in place.

    A pair that would close a cycle is set aside: it gets q = 1, and does not count as a discovery.

    - `probability` is, for each weighed pair, that its source acts on its target.
    - `confirmed` is the pairs from which the search built its graph, strongest first. They may still hold cycles.
    - `sure_sources` is the regulators whose eQTL reaches genome-wide significance.
    - `own_error_share` gives, for a target, how much of a pair's own chance of being false its q-value is at least.
    - `screen_level` is `fdr`, but at least 0.05. The pairs within it are the ones that could be reported.
    """
    pairs = [(result.source, result.target) for result in results]
    probability_of_result = np.array([probability.get(pair, np.nan) for pair in pairs])
    # In this order, it is the weakest pair of a cycle that closes it.
    smallest_p_first = np.argsort([result.estimate.p_value for result in results])

    # A probability is already corrected for the screen: chance is among its explanations, with a prior that is learned
    # from all the pairs tested. But it takes the source's eQTL as real. A false eQTL correlates, in this sample, with
    # the source's noise, and so with any target that shares its confounders. So only a sure eQTL earns the exemption.
    was_weighed = ~np.isnan(probability_of_result)
    has_sure_eqtl = np.array([result.source in sure_sources for result in results], bool)
    exempt = was_weighed & has_sure_eqtl

    own_errors = (1 - probability_of_result) * [own_error_share(result.target) for result in results]

    # Setting a pair aside changes the other q-values, so this repeats until the significant pairs have no cycle.
    set_aside = np.zeros(len(pairs), bool)
    closing_cycles = AncestralGraph(confirmed).closing_cycles
    while True:
        set_aside |= np.array([pair in closing_cycles for pair in pairs], bool)
        step_up_q = step_up_q_values(results, pairs_tested, set_aside=set_aside, exempt=exempt)
        bayesian_q = multiplicity.expected_false_share(probability_of_result, step_up_q <= screen_level)
        # The last two are NaN for a pair that was not weighed.
        q_values = np.fmax.reduce([step_up_q, bayesian_q, own_errors])
        significant = [pairs[index] for index in smallest_p_first if q_values[index] <= fdr]
        closing_cycles = AncestralGraph(significant).closing_cycles
        if not closing_cycles:
            break

    # Feedback weakens every pair on a cycle, so the cycle may never become significant. Its failed pairs are flagged.
    beyond_chance = step_up_q_values(results, pairs_tested, exempt=exempt) <= screen_level
    on_a_cycle = on_cycles(plausible(compress(pairs, beyond_chance), probability))

    for result, pair, q_value, is_set_aside in zip(results, pairs, q_values, set_aside, strict=True):
        result.q_value = 1.0 if is_set_aside else float(q_value)
        if is_set_aside or (pair in on_a_cycle and q_value > fdr):
            result.flags.add("cycle")
