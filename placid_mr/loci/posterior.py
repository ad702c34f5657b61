"""From the evidence to the probability of each explanation, with priors learned from the whole cohort.

A locus edge has one of these explanations:

- a candidate gene acts on the target;
- one of a candidate's signals acts by another route, as through a gene that was not measured;
- the same, and the candidate is a fellow target of that route, so that its residual looks like a cause's;
- one other variant acts, or two do;
- chance.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from placid_mr.loci.evidence import Evidence
from placid_mr.loci.residual import RELIABILITIES
from placid_mr.stats.logs import log_mean, log_sum

# Shares of a gene, a signal, one variant and two, before the cohort is seen. They count as this many loci, which
# keeps a small cohort from ruling anything out.
_START_SHARES, _START_LOCI = np.array([0.5, 0.25, 0.2, 0.05]), 10
# A gene's residual is rarely almost all noise, if its eQTL could be found.
_START_RELIABILITY = np.minimum(RELIABILITIES, 0.4) ** 2 / np.sum(np.minimum(RELIABILITIES, 0.4) ** 2)
# Neighbours are often a little co-expressed, so an unmeasured cause lends a candidate a faint residual correlation.
_COEXPRESSED, _FAINT = 0.3, RELIABILITIES < 0.25
# Odds of a fellow target to a cause; the reverse if the gene is outranked at a hotspot. With one signal nothing else
# tells them apart, so a probability then stays below 0.98.
_FELLOW_ODDS = 0.02
# A neighbour seldom shares all of a gene's eQTLs in proportion. But if the gene tracks a hotspot so much worse than a
# target does, which assay noise rarely explains, that is the likelier story.
_TWIN_ODDS, _FAR_OUTRANKED = 0.002, 0.6
_EM_STEPS = 30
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


def _log_standing(evidence: Evidence) -> NDArray:
    """What is left of each candidate's prior."""
    return np.log(_FELLOW_ODDS) * evidence.outranked


def _terms(evidence: Evidence) -> NDArray:
    """For each target, the log Bayes factors that `_log_priors` weights: a gene and a fellow target, each at every
    reliability, and then the other causes."""
    other, both = _other_causes(evidence), evidence.signal_and_residual_log_bf
    faint = log_sum(log_mean(both[..., _FAINT], axis=2), axis=1)
    other[:, 0] = np.logaddexp(other[:, 0] + np.log(1 - _COEXPRESSED), faint + np.log(_COEXPRESSED))
    whole, cause = evidence.gene_log_bf[..., None] + evidence.residual_log_bf, _log_standing(evidence)[:, None]
    twin = np.where(evidence.tracking[:, None] < _FAR_OUTRANKED, 0, cause + np.log(_TWIN_ODDS))
    fellows = np.logaddexp(both + np.log(_FELLOW_ODDS) - cause, whole + twin)
    return np.hstack([log_sum(whole + cause, axis=1), log_sum(fellows, axis=1), other, np.zeros((len(other), 1))])


def _log_priors(priors: Priors) -> NDArray:
    gene = priors.shares[0] * priors.reliability
    return np.log(np.concatenate([gene, gene, priors.shares[1:], [1 / priors.rate]]))


def _normalised(logs: NDArray) -> NDArray:
    return np.exp(logs - log_sum(logs, axis=1)[:, None])


def posterior(evidence: Evidence, priors: Priors) -> Posterior:
    residual_log_bf = log_sum(evidence.residual_log_bf + np.log(priors.reliability), axis=2)
    given_a_gene = _normalised(evidence.gene_log_bf + residual_log_bf + _log_standing(evidence))
    shares = _normalised(_terms(evidence) + _log_priors(priors))
    genes = shares[:, _GENE].sum(axis=1, keepdims=True) * given_a_gene
    return Posterior(genes, given_a_gene, shares[:, _GENE.stop : -1].sum(axis=1), shares[:, -1], residual_log_bf)


def genetic_posterior(evidence: Evidence, priors: Priors) -> tuple[Posterior, NDArray]:
    """From the genetic evidence alone; and the log Bayes factor of all other causes, on the scale of one gene's."""
    genes = evidence.gene_log_bf + np.log(priors.shares[0])
    other = log_sum(_other_causes(evidence) + np.log(priors.shares[1:]), axis=1)
    shares = _normalised(np.column_stack([genes, other, np.full(len(genes), -np.log(priors.rate))]))
    found = Posterior(shares[:, :-2], _normalised(genes), shares[:, -2], shares[:, -1], np.zeros(genes.shape))
    return found, other - np.log(priors.shares[1:].sum() * genes.shape[1])


def learn_priors(loci: Sequence[Evidence], pairs_tested: int) -> Priors:
    """Empirical Bayes, by EM. In the shares a locus counts once, since its targets mostly have one cause."""
    sizes = [len(evidence.locus.targets) for evidence in loci]
    priors = Priors((sum(sizes) + 1) / (pairs_tested + 1), _START_SHARES, _START_RELIABILITY)
    if not loci:
        return priors
    terms, locus = np.vstack([_terms(evidence) for evidence in loci]), np.repeat(np.arange(len(loci)), sizes)
    for _ in range(_EM_STEPS):
        found = _normalised(terms + _log_priors(priors))
        real = np.bincount(locus, 1 - found[:, -1])
        counts = (1 / np.maximum(real, 1))[locus] @ found
        shares = _START_SHARES * _START_LOCI + np.append(counts[_GENE].sum(), counts[-4:-1])
        shares[1] += counts[_GENE.stop : -4].sum()
        reliability = _START_RELIABILITY * _START_LOCI + counts[_GENE]
        priors = Priors((real.sum() + 1) / (pairs_tested + 1), shares / shares.sum(), reliability / reliability.sum())
    return priors
