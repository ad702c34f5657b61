"""The prior probability of each explanation, estimated from the whole cohort by empirical Bayes, with EM.

A locus edge is an association of a locus with a distant target. Its explanations are the causal hypotheses that compete
for it: a local gene's level acts, that gene's eQTL acts by another route (horizontal pleiotropy), another variant in LD
acts, and so on. `explanations` lists them, and adds up each one's support: its Bayes factors against chance, times any
fixed prior odds. The support for a gene depends on its reliability, which is the share of the variance of its residual,
after its own eQTLs, that is not assay noise. That is unknown, so it has a prior too, on the grid RELIABILITIES.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from placid_mr.loci.evidence import Basis
from placid_mr.loci.explanations import CONFOUNDED, Explanation
from placid_mr.loci.residual import RELIABILITIES
from placid_mr.stats.logs import log_sum

# The shares of the real locus edges, before the cohort is seen.
_START_SHARES = {
    Explanation.GENE: 0.5,
    Explanation.OTHER_ROUTE: 0.25,
    Explanation.ONE_VARIANT: 0.2,
    Explanation.TWO_VARIANTS: 0.05,
}
# A gene's residual is rarely almost all noise, if its eQTL could be found. So low reliabilities start with less weight.
_RELIABILITY_WEIGHTS = np.minimum(RELIABILITIES, 0.4) ** 2
_START_RELIABILITY = _RELIABILITY_WEIGHTS / _RELIABILITY_WEIGHTS.sum()
_START_LOCI = 10  # The starting values stay as pseudo-counts of so many loci, so no small cohort rules anything out.

# Summaries cannot tell a gene with one eQTL from a variant that acts by another route. The odds between the two are
# learned from the genes with several independent eQTLs, and those genes may not be typical. So the odds of another
# route never fall below 5% against 95%.
_LEAST_OTHER_ROUTE_ODDS = 1 / 19
_START_LOCI_FOR_SUMMARIES = 2  # Few loci can teach those odds, and _START_LOCI would outweigh them.

_EM_STEPS = 30  # The priors need only be roughly right.


@dataclass(frozen=True, kw_only=True)
class Priors:
    rate: float | NDArray  # of real locus edges, for each pair tested. At one locus it may be (targets,).
    shares: Mapping[Explanation, float]  # of the real locus edges, with the keys of _START_SHARES
    reliability: NDArray  # (reliabilities,) the probability of each of RELIABILITIES

    def weight_of(self, explanation: Explanation) -> Any:
        """Return an explanation's prior weight, where the shares of a real locus edge add up to 1."""
        if explanation is Explanation.CHANCE:
            return 1 / self.rate
        if explanation in CONFOUNDED:
            # Their prior is a gene's share times fixed odds, which `explanations` has put in their support already.
            return self.shares[Explanation.GENE]
        return self.shares[explanation]

    def over_reliability(self, logs: NDArray) -> NDArray:
        """Return the log of the prior mean of exp(logs) over the first axis, of length len(RELIABILITIES) or 1."""
        if len(logs) == 1:
            return logs[0]
        log_weights = np.log(self.reliability).reshape(-1, *(1,) * (logs.ndim - 1))
        return log_sum(logs + log_weights, axis=0)

    def log_odds(self, explanation: Explanation, log_support: NDArray) -> NDArray:
        """Return an explanation's log posterior, up to a constant, from its log support, (reliabilities or 1, ...)."""
        return self.over_reliability(log_support) + np.log(self.weight_of(explanation))


def learn_priors(
    loci: Sequence[Mapping[Explanation, NDArray]],
    *,
    complete: NDArray,
    pairs_tested: int,
    basis: Basis,
    strata: Sequence[tuple[NDArray, float]] = (),
) -> Priors:
    """Return the priors that fit all the loci.

    Each locus gives the log support, (reliabilities or 1, targets), for the same explanations.
    `complete`, (locus edges,), is false where the target has only its significant rows. The eQTLs that fail to move it
    are missing there, which favours a gene, so such an edge is left out of the shares. `strata` may split the locus
    edges, as `strata_of` does. Each part then has a rate of its own, and the rate is (locus edges,).
    """

    def rate_of(probability_real: NDArray) -> float | NDArray:
        if not strata:
            return _rate(probability_real.sum(), pairs_tested)
        rates = np.empty(len(complete))
        for rows, share in strata:
            rates[rows] = _rate(probability_real[rows].sum(), pairs_tested * share)
        return rates

    priors = Priors(rate=rate_of(np.ones(len(complete))), shares=_START_SHARES, reliability=_START_RELIABILITY)
    if not loci:
        return priors

    edge_counts = [log_support[Explanation.GENE].shape[1] for log_support in loci]
    locus_of_edge = np.repeat(np.arange(len(loci)), edge_counts)
    support = _scaled_support(loci)
    for _ in range(_EM_STEPS):
        probabilities = _probabilities(support, priors)
        probability_real = 1 - probabilities[Explanation.CHANCE][0]

        # In the shares a locus counts once, however many targets it has, as it mostly has one cause.
        teaching_edges = np.bincount(locus_of_edge, weights=np.where(complete, probability_real, 0))
        edge_weights = np.where(complete, 1 / np.maximum(teaching_edges, 1)[locus_of_edge], 0)
        counts = {explanation: values @ edge_weights for explanation, values in probabilities.items()}
        priors = Priors(
            rate=rate_of(probability_real),
            shares=_shares_from(counts, basis),
            reliability=_reliability_from(counts, basis),
        )
    return priors


def _real_log_odds(priors: Priors, log_support: Mapping[Explanation, NDArray]) -> NDArray:
    """Return the log odds, (targets,), that each of a locus's edges is real, at a rate of 1."""
    of_explanations = [priors.log_odds(explanation, values) for explanation, values in log_support.items()]
    return log_sum(np.array(of_explanations), axis=0)


def _learned_rate(real_log_odds: NDArray, pairs: float) -> float:
    rate = _rate(0, pairs)
    for _ in range(_EM_STEPS):
        rate = _rate(special.expit(real_log_odds + np.log(rate)).sum(), pairs)
    return rate


def priors_if_asked(
    of_loci: Sequence[Priors],
    loci: Sequence[Mapping[Explanation, NDArray]],
    asked_shares: Sequence[NDArray],
    pairs_asked: int,
) -> list[Priors]:
    """Return each locus's priors, where the pairs that the user asked about have a rate of real edges of their own.

    People ask about likely pairs, so chance explains those less well. But a gene does not gain on its neighbours by
    being asked about. `asked_shares` has, for each locus, the share of the candidates that were asked for, (targets,).
    """
    log_odds = [np.empty(0)]
    for priors, support, shares in zip(of_loci, loci, asked_shares, strict=True):
        if shares.any():
            log_odds.append(_real_log_odds(priors, support)[shares > 0] + np.log(shares[shares > 0]))
    rate = _learned_rate(np.concatenate(log_odds), pairs_asked)
    return [
        replace(priors, rate=priors.rate + np.maximum(rate - priors.rate, 0) * shares)
        for priors, shares in zip(of_loci, asked_shares, strict=True)
    ]


def _rate(real_edges: float, pairs_tested: float) -> float:
    return (real_edges + 1) / (pairs_tested + 1)


def _scaled_support(loci: Sequence[Mapping[Explanation, NDArray]]) -> dict[Explanation, NDArray]:
    """Return each explanation's support, (reliabilities or 1, locus edges), scaled so that an edge's largest is 1."""
    logs = {}
    for explanation in loci[0]:
        logs[explanation] = np.hstack([log_support[explanation] for log_support in loci])
    edges = logs[Explanation.GENE].shape[1]
    logs[Explanation.CHANCE] = np.zeros((1, edges))

    largest = np.max([values.max(axis=0) for values in logs.values()], axis=0)
    return {explanation: np.exp(values - largest) for explanation, values in logs.items()}


def _probabilities(support: Mapping[Explanation, NDArray], priors: Priors) -> dict[Explanation, NDArray]:
    """Return the posterior of each explanation at each reliability, (reliabilities or 1, locus edges)."""
    joint = {}
    for explanation, of_explanation in support.items():
        prior = priors.weight_of(explanation)
        if len(of_explanation) > 1:
            prior = prior * priors.reliability[:, None]
        joint[explanation] = of_explanation * prior

    total = sum(values.sum(axis=0) for values in joint.values())
    for values in joint.values():
        values /= total
    return joint


def _shares_from(counts: Mapping[Explanation, NDArray], basis: Basis) -> dict[Explanation, float]:
    """Return the shares, from the expected number of loci with each explanation, (reliabilities or 1,)."""
    start_loci = _START_LOCI_FOR_SUMMARIES if basis.summaries else _START_LOCI
    expected = {explanation: share * start_loci for explanation, share in _START_SHARES.items()}
    for explanation, count in counts.items():
        if explanation in CONFOUNDED:
            # The prior of these follows a gene's, but what acts in them is another route, and so they count as that.
            expected[Explanation.OTHER_ROUTE] += count.sum()
        elif explanation is not Explanation.CHANCE:
            expected[explanation] += count.sum()
    if basis.summaries:
        least_other_route = _LEAST_OTHER_ROUTE_ODDS * expected[Explanation.GENE]
        expected[Explanation.OTHER_ROUTE] = max(expected[Explanation.OTHER_ROUTE], least_other_route)

    total = sum(expected.values())
    return {explanation: count / total for explanation, count in expected.items()}


def _reliability_from(counts: Mapping[Explanation, NDArray], basis: Basis) -> NDArray:
    """Return the probability of each reliability. Only residual evidence can teach it."""
    if not basis.residuals:
        return _START_RELIABILITY
    expected = _START_RELIABILITY * _START_LOCI + counts[Explanation.GENE]
    return expected / expected.sum()
