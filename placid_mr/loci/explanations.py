"""The explanations of a locus edge, and how the evidence adds up for each of them.

Each kind of evidence, and each prior that favours some candidates or explanations, is one named `Term` in `terms_of`.
`add_up` sums the terms as logarithms. Every posterior, and the learning of the priors, starts from that sum.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from enum import StrEnum

import numpy as np
from numpy.typing import NDArray

from placid_mr.loci.evidence import Evidence, GeneticEvidence, HotspotEvidence, LayerPriors, ResidualEvidence
from placid_mr.loci.residual import RELIABILITIES
from placid_mr.stats.logs import log_sum

# The odds that a candidate is only another target of the true cause, against its being the cause. For a gene with one
# signal nothing else tells the two apart, so its probability stays below 0.98.
_CONFOUNDED_ODDS = 0.02
# The same odds where the true cause must share all of the candidate's signals in proportion, as neighbours seldom do.
_ALL_SHARED_ODDS = 0.002
# Neighbours are often a little co-expressed, so in this share of cases an unmeasured cause lends a candidate a faint
# residual correlation with the target.
_COEXPRESSED_SHARE = 0.3
_FAINT_RELIABILITY = 0.25  # A faint correlation is one that a reliability below this would give.


class Explanation(StrEnum):
    """Why a target is associated with a locus."""

    # A candidate gene acts on the target.
    GENE = "gene"
    # One of a candidate's signals acts by another route, as through a gene that was not measured.
    OTHER_ROUTE = "other_route"
    # The same, and the candidate is another target of that route, which confounds its residual with the target's.
    CONFOUNDED_SIGNAL = "confounded_signal"
    # The same again, but the route has all of the candidate's signals, in the candidate's own proportions.
    CONFOUNDED_GENE = "confounded_gene"
    # Some other variant at the locus acts.
    ONE_VARIANT = "one_variant"
    # Two other variants act.
    TWO_VARIANTS = "two_variants"
    # Nothing acts. Every Bayes factor is against this explanation, so it takes no term.
    CHANCE = "chance"


CONFOUNDED = (Explanation.CONFOUNDED_SIGNAL, Explanation.CONFOUNDED_GENE)


@dataclass(frozen=True, kw_only=True)
class Term:
    """The logarithm of a factor on the odds of some explanations. It leaves the others as they are.

    `log_bfs` and `log_priors` differ where a locus's targets choose their cause together: each target then brings its
    own Bayes factor, but a prior counts once for the locus.
    """

    # Each is (targets, candidates), or (reliabilities, targets, candidates), or broadcasts to one of those.
    log_bfs: Mapping[Explanation, NDArray] = field(default_factory=dict)
    # Each is (candidates,), or one number for them all.
    log_priors: Mapping[Explanation, NDArray | float] = field(default_factory=dict)


def terms_of(evidence: Evidence) -> dict[str, Term]:
    """Return all that bears on the explanations at a locus, by name."""
    terms = {"genotypes": _genetic_term(evidence.genetic), "confounding": _confounding_term()}
    if evidence.hotspot is not None:
        terms["outranked"] = _outranked_term(evidence.hotspot)
    if evidence.residual is not None:
        terms["residuals"] = _residual_term(evidence.residual)
    if evidence.layer_priors is not None:
        terms["layers"] = _layer_term(evidence.layer_priors, explanations=terms["genotypes"].log_bfs)
    return terms


def _layer_term(priors: LayerPriors, explanations: Iterable[Explanation]) -> Term:
    """Each target chooses among a gene's layers for itself, so these priors count as its own Bayes factors do."""
    by_level = (Explanation.GENE, *CONFOUNDED)
    shares = {each: priors.of_level if each in by_level else priors.of_other_causes for each in explanations}
    return Term(log_bfs={explanation: np.log(share) for explanation, share in shares.items()})


def _genetic_term(genetic: GeneticEvidence) -> Term:
    """Return what the genotypes say for each explanation.

    ONE_VARIANT and TWO_VARIANTS name no candidate. The priors are learned for one tested gene, so the Bayes factors of
    these two are repeated for each candidate.
    """
    log_bfs = {
        Explanation.GENE: genetic.gene_log_bf,
        Explanation.OTHER_ROUTE: genetic.signal_log_bf,
        Explanation.CONFOUNDED_SIGNAL: genetic.signal_log_bf,
        Explanation.CONFOUNDED_GENE: genetic.gene_log_bf,
        Explanation.ONE_VARIANT: genetic.one_variant_log_bf[:, None],
    }
    if genetic.two_variants_log_bf is not None:
        log_bfs[Explanation.TWO_VARIANTS] = genetic.two_variants_log_bf[:, None]
    return Term(log_bfs=log_bfs)


def _confounding_term() -> Term:
    """A confounded candidate has the prior of a cause, times the odds of confounding."""
    return Term(
        log_priors={
            Explanation.CONFOUNDED_SIGNAL: np.log(_CONFOUNDED_ODDS),
            Explanation.CONFOUNDED_GENE: np.log(_ALL_SHARED_ODDS),
        }
    )


def _outranked_term(hotspot: HotspotEvidence) -> Term:
    """An outranked candidate has the odds of confounding reversed: it is likelier another target than the cause.

    For one that is far outranked, even a route that shares all its signals is the likelier story, and gets the whole
    prior that a cause would have had. Together with `_confounding_term`, the priors come to these:

                        GENE    CONFOUNDED_SIGNAL   CONFOUNDED_GENE
        ordinary        1       0.02                0.002
        outranked       0.02    1                   0.00004
        far outranked   0.02    1                   1
    """
    lost = np.where(hotspot.outranked, np.log(_CONFOUNDED_ODDS), 0.0)
    return Term(
        log_priors={
            Explanation.GENE: lost,
            Explanation.CONFOUNDED_SIGNAL: -lost,
            Explanation.CONFOUNDED_GENE: np.where(hotspot.far_outranked, -np.log(_ALL_SHARED_ODDS), lost),
        }
    )


def _residual_term(residual: ResidualEvidence) -> Term:
    """A confounded candidate correlates with the target as a cause would. Another route leaves at most a trace."""
    faint_bf = np.exp(residual.signal_log_bf[RELIABILITIES < _FAINT_RELIABILITY]).mean(axis=0)
    other_route_bf = (1 - _COEXPRESSED_SHARE) + _COEXPRESSED_SHARE * faint_bf
    return Term(
        log_bfs={
            Explanation.GENE: residual.gene_log_bf,
            Explanation.OTHER_ROUTE: np.log(other_route_bf),
            Explanation.CONFOUNDED_SIGNAL: residual.signal_log_bf,
            Explanation.CONFOUNDED_GENE: residual.gene_log_bf,
        }
    )


@dataclass(frozen=True, kw_only=True)
class Support:
    """The sum of the terms for one explanation, by way of each candidate."""

    log_prior: NDArray  # (candidates,) the sum of the priors alone, as a factor on the prior that is learned
    # (reliabilities, targets, candidates) the sum of the priors and the Bayes factors. The first axis has length 1 if
    # no term depends on the reliability.
    log_total: NDArray


def add_up(evidence: Evidence, explanations: Iterable[Explanation] = Explanation) -> dict[Explanation, Support]:
    """Return the support for some explanations, or for all. One for which no term has a Bayes factor is left out."""
    terms = terms_of(evidence).values()
    support = {}
    for explanation in explanations:
        log_bfs = [term.log_bfs[explanation] for term in terms if explanation in term.log_bfs]
        if not log_bfs:
            continue
        log_prior = np.zeros(len(evidence.locus.genes))
        for term in terms:
            if explanation in term.log_priors:
                log_prior += term.log_priors[explanation]
        log_total = sum(log_bfs, start=log_prior[None, None, :])
        support[explanation] = Support(log_prior=log_prior, log_total=log_total)
    return support


def over_candidates(support: Mapping[Explanation, Support]) -> dict[Explanation, NDArray]:
    """Return the log support for each explanation by way of any candidate, as (reliabilities or 1, targets)."""
    return {explanation: log_sum(each.log_total, axis=-1) for explanation, each in support.items()}
