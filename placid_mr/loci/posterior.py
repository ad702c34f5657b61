"""From the support for each explanation to its probability.

An explanation's posterior is proportional to its support, from `explanations`, times its weight, from `priors`.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from placid_mr.loci.evidence import Evidence, ReadOnly, summed_by_gene
from placid_mr.loci.explanations import CONFOUNDED, Explanation, Support, add_up, over_candidates
from placid_mr.loci.priors import Priors
from placid_mr.stats.logs import log_sum
from placid_mr.stats.projections import NEGLIGIBLE

_SAME_CAUSE = 0.9  # The share of a locus's targets that have its main cause.
# Summaries cannot tell a gene with one instrument from a variant that acts by another route, so its probability stays
# below 0.95. A further signal that is too weak to be an instrument does not lift this limit: it may be an error of LD,
# which a target measured in the same people would share.
MOST_ON_ONE_INSTRUMENT = 0.949
_LEAST_TOTAL = 1e-300  # This keeps a row of zeros from being divided by zero.
# Confounding explains why the residuals would point to a candidate that is not the cause, so it goes with them.
_WITHOUT_RESIDUALS = [explanation for explanation in Explanation if explanation not in CONFOUNDED]


@dataclass(frozen=True, kw_only=True)
class Posterior(ReadOnly):
    """The probabilities of the explanations at one locus. For each target, `genes`, `other` and `chance` add to 1."""

    genes: NDArray  # (targets, candidates) that the candidate is the cause
    given_a_gene: NDArray  # (targets, candidates) the same, if some candidate is the cause
    other: NDArray  # (targets,) that there is some other cause
    chance: NDArray  # (targets,) that there is none


def _normalised(logs: NDArray) -> NDArray:
    """Return exp(logs), (rows, options), scaled so that each row adds to 1."""
    return np.exp(logs - log_sum(logs, axis=1)[:, None])


def _shares_of(values: NDArray) -> NDArray:
    """Return the values, (rows, options), scaled so that each row adds to 1."""
    return values / np.maximum(values.sum(axis=1, keepdims=True), _LEAST_TOTAL)


def below_one_instrument_limit(probabilities: NDArray, on_one_instrument: NDArray, genes: NDArray) -> NDArray:
    """Return some probabilities, (..., candidates), with no gene's over the limit where it rests on one instrument.

    The mask broadcasts to the same shape. `genes`, (candidates,), numbers the genes, whose layers count together.
    """
    of_gene = summed_by_gene(probabilities * on_one_instrument, genes)[..., genes]
    limited = MOST_ON_ONE_INSTRUMENT * (probabilities / np.maximum(of_gene, _LEAST_TOTAL))
    return np.where(on_one_instrument & (of_gene > MOST_ON_ONE_INSTRUMENT), limited, probabilities)


def _other_log_odds(log_support: Mapping[Explanation, NDArray], priors: Priors) -> NDArray:
    """Return the log posterior odds, (targets,), of all causes but a candidate gene."""
    log_odds = [
        priors.log_odds(explanation, values)
        for explanation, values in log_support.items()
        if explanation is not Explanation.GENE
    ]
    return log_sum(np.array(log_odds), axis=0)


def _posterior(gene_support: Support, other_log_odds: NDArray, priors: Priors) -> Posterior:
    gene_log_odds = priors.log_odds(Explanation.GENE, gene_support.log_total)
    any_gene_log_odds = log_sum(gene_log_odds, axis=1)
    chance_log_odds = np.log(priors.weight_of(Explanation.CHANCE))
    log_total = np.logaddexp(np.logaddexp(any_gene_log_odds, other_log_odds), chance_log_odds)
    return Posterior(
        genes=np.exp(gene_log_odds - log_total[:, None]),
        given_a_gene=np.exp(gene_log_odds - any_gene_log_odds[:, None]),
        other=np.exp(other_log_odds - log_total),
        chance=np.exp(chance_log_odds - log_total),
    )


def full_posterior(evidence: Evidence, log_support: Mapping[Explanation, NDArray], priors: Priors) -> Posterior:
    """Return the posterior from all the evidence, whose result of `over_candidates` is `log_support`."""
    gene_support = add_up(evidence, [Explanation.GENE])[Explanation.GENE]
    return _posterior(gene_support, _other_log_odds(log_support, priors), priors)


class WithoutResiduals:
    """The explanations at one locus, weighed without the residuals, which summary statistics often lack."""

    def __init__(self, evidence: Evidence, priors: Priors) -> None:
        self._one_instrument = evidence.one_instrument
        self._genes = evidence.gene_numbers
        self._priors = priors
        self._support = add_up(evidence.without_residuals(), _WITHOUT_RESIDUALS)
        self._other_log_odds = _other_log_odds(over_candidates(self._support), priors)

    def posterior(self) -> Posterior:
        """Return the posterior of each target on its own."""
        return _posterior(self._support[Explanation.GENE], self._other_log_odds, self._priors)

    def other_log_bf(self) -> NDArray:
        """Return the log Bayes factor, (targets,), of all causes but a candidate, on the scale of one candidate's."""
        shares = self._priors.shares
        other_share = sum(share for explanation, share in shares.items() if explanation is not Explanation.GENE)
        candidates = self._genes.max() + 1
        return self._other_log_odds - np.log(other_share * candidates)

    def pooled_posterior(self) -> Posterior:
        """Return the posterior for summaries, where each target says little.

        A locus's targets mostly have one cause, so they choose together among its genes and their signals. What each
        target leaves to other variants and to chance stays its own.
        """
        alone = self.posterior()
        gene_prior, gene_log_odds = self._as_causes(Explanation.GENE)
        route_prior, route_log_odds = self._as_causes(Explanation.OTHER_ROUTE)
        prior = np.concatenate([gene_prior, route_prior])  # (causes,)
        own_choice = _normalised(np.hstack([gene_log_odds, route_log_odds]))  # (targets, causes)
        gene_columns = slice(0, len(gene_prior))

        # (targets, 1) the probability that a target has one of these causes at all
        own_gene = np.maximum(own_choice[:, gene_columns].sum(axis=1), NEGLIGIBLE)
        has_cause = np.minimum(alone.genes.sum(axis=1) / own_gene, 1)[:, None]

        choice = _choice_together(own_choice, prior / prior.sum(), has_cause)
        # The targets choose a gene together, and each then chooses among its layers alone.
        in_gene = alone.given_a_gene + _LEAST_TOTAL
        in_gene /= summed_by_gene(in_gene, self._genes)[:, self._genes]
        genes = has_cause * choice[:, self._genes] * in_gene
        given_a_gene = _shares_of(genes + NEGLIGIBLE * alone.given_a_gene)
        if self._one_instrument is not None:
            genes = below_one_instrument_limit(genes, self._one_instrument, self._genes)
        other = np.maximum(1 - genes.sum(axis=1) - alone.chance, 0)
        return Posterior(genes=genes, given_a_gene=given_a_gene, other=other, chance=alone.chance)

    def _as_causes(self, explanation: Explanation) -> tuple[NDArray, NDArray]:
        """Return an explanation's prior weight, (genes,), and its log posterior odds, (targets, genes)."""
        support = self._support[explanation]
        prior = self._priors.weight_of(explanation) * np.exp(support.log_prior)
        log_odds = self._priors.log_odds(explanation, support.log_total)
        by_gene = np.argsort(self._genes, kind="stable")
        _, starts = np.unique(self._genes[by_gene], return_index=True)
        return prior[by_gene[starts]], np.logaddexp.reduceat(log_odds[:, by_gene], starts, axis=1)


def _choice_together(own_choice: NDArray, prior: NDArray, has_cause: NDArray) -> NDArray:
    """Return each target's probability of each cause, (targets, causes), given that most share a main cause.

    `own_choice` is the same from each target's own evidence. `prior` is (causes,), and `has_cause` is (targets, 1).
    """
    # A target's likelihood under each main cause, over its likelihood under none, has two parts: the target shares
    # that cause, or it does not.
    if_shared = has_cause * _SAME_CAUSE * own_choice / prior
    if_not_shared = 1 - has_cause * _SAME_CAUSE
    likelihood = if_shared + if_not_shared
    main_cause = _normalised(np.log(prior)[None] + np.log(likelihood).sum(axis=0))  # (1, causes)

    as_main_cause = main_cause * if_shared / likelihood
    as_own_cause = own_choice * has_cause * (1 - _SAME_CAUSE) * np.sum(main_cause / likelihood, axis=1, keepdims=True)
    return _shares_of(as_main_cause + as_own_cause)
