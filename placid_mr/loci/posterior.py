"""From the evidence to the probability of each explanation, with priors learned from the whole cohort.

A locus edge has one of these explanations:

- a candidate gene acts on the target;
- one of a candidate's signals acts by another route, as through a gene that was not measured;
- the same, and the candidate is another target of that route, which confounds their residuals;
- one other variant acts, or two do;
- chance.

Each has a posterior proportional to its prior times its genetic and its residual Bayes factor. The priors are
empirical Bayes estimates, by EM over all locus edges.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from placid_mr.loci.evidence import Basis, Evidence
from placid_mr.loci.residual import RELIABILITIES
from placid_mr.stats.logs import log_sum
from placid_mr.stats.projections import NEGLIGIBLE

# Shares of a gene, a signal, one variant and two, before the cohort is seen. They count as this many loci, which
# keeps a small cohort from ruling anything out.
_START_SHARES, _START_LOCI = np.array([0.5, 0.25, 0.2, 0.05]), 10
# A gene's residual is rarely almost all noise, if its eQTL could be found.
_START_RELIABILITY = np.minimum(RELIABILITIES, 0.4) ** 2 / np.sum(np.minimum(RELIABILITIES, 0.4) ** 2)
# Neighbours are often a little co-expressed, so an unmeasured cause lends a candidate a faint residual correlation.
_COEXPRESSED, _FAINT = 0.3, RELIABILITIES < 0.25
# Odds of such confounding to a cause; the reverse if the gene is outranked at a hotspot. With one signal nothing else
# tells them apart, so a probability then stays below 0.98.
_CONFOUNDED_ODDS = 0.02
# A neighbour seldom shares all of a gene's eQTLs in proportion. But if the gene tracks a hotspot so much worse than a
# target does, which assay noise rarely explains, that is the likelier story.
_ALL_SHARED_ODDS, _FAR_OUTRANKED = 0.002, 0.6
# Summaries cannot tell a gene with one signal from a variant that acts by another route. The odds come from the genes
# with several, which may be unlike it. So they never fall below this, and its probability stays below 0.95.
_LEAST_OTHER_ROUTE, _MOST_ON_ONE_INSTRUMENT = 1 / 19, 0.949
_START_LOCI_FOR_SUMMARIES = 2  # Only the loci with several signals teach those odds, and ten would outweigh them.
_SAME_CAUSE = 0.9  # The share of a locus's targets that have its main cause.
_EM_STEPS = 30  # The priors need only be roughly right.
_GENE = slice(len(RELIABILITIES))  # among the terms


@dataclass(frozen=True)
class Priors:
    rate: float  # of real locus edges, for each pair tested
    shares: NDArray  # as _START_SHARES
    reliability: NDArray  # over RELIABILITIES


@dataclass(frozen=True)
class Posterior:
    """For each target of one locus; `genes` and `residual_log_bf` have a column for each candidate."""

    genes: NDArray
    given_a_gene: NDArray  # the same, if some gene is the cause
    other: NDArray
    chance: NDArray
    residual_log_bf: NDArray


def _other_causes(evidence: Evidence) -> NDArray:
    """(targets, 3) log Bayes factors. A prior is for one tested gene, and a locus's variants belong to them all."""
    candidates = np.log(evidence.gene_log_bf.shape[1])
    free = [evidence.one_variant_log_bf + candidates, evidence.two_variants_log_bf + candidates]
    return np.column_stack([log_sum(evidence.signal_log_bf, axis=1), *free])


def _log_prior_left(evidence: Evidence) -> NDArray:
    """What is left of each candidate's prior."""
    return np.log(_CONFOUNDED_ODDS) * evidence.outranked


def terms_of(evidence: Evidence) -> NDArray:
    """For each target, the log Bayes factors that `_log_priors` weights: a gene and a confounded one, each at every
    reliability, and then the other causes."""
    other, prior_left = _other_causes(evidence), _log_prior_left(evidence)

    def summed(genetic_log_bf: NDArray, residual_bf: NDArray) -> NDArray:
        top = genetic_log_bf.max(axis=1, keepdims=True)
        return top + np.log(np.einsum("tg,tgr->tr", np.exp(genetic_log_bf - top), residual_bf))

    faint = summed(evidence.signal_log_bf, evidence.signal_residual_bf[..., _FAINT].mean(axis=2, keepdims=True))[:, 0]
    other[:, 0] = np.logaddexp(other[:, 0] + np.log(1 - _COEXPRESSED), faint + np.log(_COEXPRESSED))
    all_shared = np.where(evidence.tracking < _FAR_OUTRANKED, 0, prior_left + np.log(_ALL_SHARED_ODDS))
    confounded = np.logaddexp(
        summed(evidence.signal_log_bf + np.log(_CONFOUNDED_ODDS) - prior_left, evidence.signal_residual_bf),
        summed(evidence.gene_log_bf + all_shared, evidence.residual_bf),
    )
    genes = summed(evidence.gene_log_bf + prior_left, evidence.residual_bf)
    return np.hstack([genes, confounded, other, np.zeros((len(other), 1))])


def _log_priors(priors: Priors) -> NDArray:
    gene = priors.shares[0] * priors.reliability
    return np.log(np.concatenate([gene, gene, priors.shares[1:], [1 / priors.rate]]))


def _normalised(logs: NDArray) -> NDArray:
    return np.exp(logs - log_sum(logs, axis=1)[:, None])


def _shares_of(values: NDArray) -> NDArray:
    return values / np.maximum(values.sum(axis=1, keepdims=True), 1e-300)


def posterior(evidence: Evidence, terms: NDArray, priors: Priors) -> Posterior:
    residual_log_bf = np.log(evidence.residual_bf @ priors.reliability)
    given_a_gene = _normalised(evidence.gene_log_bf + residual_log_bf + _log_prior_left(evidence))
    shares = _normalised(terms + _log_priors(priors))
    genes = shares[:, _GENE].sum(axis=1, keepdims=True) * given_a_gene
    return Posterior(genes, given_a_gene, shares[:, _GENE.stop : -1].sum(axis=1), shares[:, -1], residual_log_bf)


def genetic_posterior(evidence: Evidence, priors: Priors) -> tuple[Posterior, NDArray]:
    """From the genetic evidence alone; and the log Bayes factor of all other causes, on the scale of one gene's."""
    genes = evidence.gene_log_bf + np.log(priors.shares[0])
    other = log_sum(_other_causes(evidence) + np.log(priors.shares[1:]), axis=1)
    shares = _normalised(np.column_stack([genes, other, np.full(len(genes), -np.log(priors.rate))]))
    found = Posterior(shares[:, :-2], _normalised(genes), shares[:, -2], shares[:, -1], np.zeros(genes.shape))
    return found, other - np.log(priors.shares[1:].sum() * genes.shape[1])


def pooled_posterior(evidence: Evidence, priors: Priors) -> Posterior:
    """For summaries, where each target says little: a locus's targets mostly have one cause, and so speak together.

    They choose among the genes and their signals. What each leaves to free variants and to chance stays its own.
    """
    alone, genes = genetic_posterior(evidence, priors)[0], evidence.gene_log_bf.shape[1]
    prior = np.repeat(priors.shares[:2], genes) / (genes * priors.shares[:2].sum())
    logs = np.hstack([evidence.gene_log_bf, evidence.signal_log_bf]) + np.log(prior)
    own = _normalised(logs)
    measured = np.minimum(alone.genes.sum(axis=1) / np.maximum(own[:, :genes].sum(axis=1), NEGLIGIBLE), 1)[:, None]
    # Each target's likelihood under each main cause, over its likelihood under none.
    sharing, apart = measured * _SAME_CAUSE * own / prior, 1 - measured * _SAME_CAUSE
    main = _normalised(np.log(prior)[None] + np.log(sharing + apart).sum(axis=0))
    each = main * sharing / (sharing + apart) + own * measured * (1 - _SAME_CAUSE) * np.sum(
        main / (sharing + apart), axis=1, keepdims=True
    )
    pooled = (measured * _shares_of(each))[:, :genes]
    given_a_gene = _shares_of(pooled + NEGLIGIBLE * alone.given_a_gene)
    # A signal too weak to be an instrument may be an error of LD, which a target of the same people would share.
    if evidence.one_instrument is not None:
        pooled = np.minimum(pooled, np.where(evidence.one_instrument, _MOST_ON_ONE_INSTRUMENT, 1))
    return replace(
        alone, genes=pooled, given_a_gene=given_a_gene, other=np.maximum(1 - pooled.sum(axis=1) - alone.chance, 0)
    )


def learn_priors(loci: Sequence[NDArray], complete: NDArray, pairs_tested: int, basis: Basis) -> Priors:
    """Empirical Bayes, by EM on each locus's terms. In the shares a locus counts once: it mostly has one cause.

    complete: for each row of all the terms, false if its target has only its significant rows. Only the signals that
    agree with a gene are seen there, so it cannot teach the shares.
    """
    sizes = [len(terms) for terms in loci]
    priors = Priors((sum(sizes) + 1) / (pairs_tested + 1), _START_SHARES, _START_RELIABILITY)
    if not loci:
        return priors
    terms, locus = np.vstack(loci), np.repeat(np.arange(len(loci)), sizes)
    likelihoods = _normalised(terms)
    for _ in range(_EM_STEPS):
        found = likelihoods * np.exp(_log_priors(priors))
        found /= found.sum(axis=1, keepdims=True)
        real = np.bincount(locus, 1 - found[:, -1])
        teaching = np.bincount(locus, (1 - found[:, -1]) * complete)
        counts = (complete / np.maximum(teaching, 1)[locus]) @ found
        shares = _START_SHARES * (_START_LOCI_FOR_SUMMARIES if basis.summaries else _START_LOCI) + np.append(
            counts[_GENE].sum(), counts[-4:-1]
        )
        shares[1] += counts[_GENE.stop : -4].sum()
        if basis.summaries:
            shares[1] = max(shares[1], _LEAST_OTHER_ROUTE * shares[0])
        reliability = _START_RELIABILITY * _START_LOCI + counts[_GENE]
        priors = Priors((real.sum() + 1) / (pairs_tested + 1), shares / shares.sum(), reliability / reliability.sum())
    return priors
