"""The locus edges of all loci, with or without a candidate: their lead variants, and which of them are real."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from placid_mr.data.layers import strata_of
from placid_mr.loci.evidence import ReadOnly
from placid_mr.loci.peaks import NO_LEAD, Locus
from placid_mr.loci.problem import Associations
from placid_mr.stats.multiplicity import benjamini_hochberg, local_false_discovery_rates

_LARGEST_IN_CLASS = (np.inf, 25, 5)  # The loci are classed by their number of targets: hotspots, hubs and the rest.


@dataclass(frozen=True, kw_only=True)
class FineMapped(ReadOnly):
    """One signal of a trait, at the variants that could be its cause, with the trait's other signals held fixed."""

    variants: NDArray  # (variants,) ascending
    chi2: NDArray  # (variants,)


@dataclass(frozen=True, kw_only=True)
class LocusEdges(ReadOnly):
    """The edges of one locus. Each array but `span` is (targets,)."""

    locus: Locus
    span: NDArray  # variants: the locus's index variant, and then the genes' markers in LD with its peaks
    lead_variants: NDArray
    log_p: NDArray
    q_values: NDArray
    probability_real: NDArray  # that the association is not chance
    distinct: NDArray  # false where another locus found the same trans-eQTL more strongly
    fine_mapped: FineMapped | None = None  # where the locus is one signal of a trait


@dataclass(frozen=True, kw_only=True)
class CandidateTests:
    """What the tests of a locus's candidates say of each of its targets. Both arrays are (targets,)."""

    log_p: NDArray  # from the best of the tested pairs
    lead_variants: NDArray  # the most associated of the variants that were weighed


def _distinct(targets: NDArray, lead_variants: NDArray, expected_by_chance: NDArray) -> NDArray:
    """Return a mask of the strongest edge for each target and lead variant. All arrays are (locus edges,).

    Signals on either side of one trans-eQTL can each make a locus edge of it.
    """
    strongest_first = np.argsort(expected_by_chance, kind="stable")
    in_order = np.column_stack([targets, lead_variants])[strongest_first]
    _, firsts = np.unique(in_order, axis=0, return_index=True)
    return np.isin(np.arange(len(targets)), strongest_first[firsts])


def _probability_real(expected_by_chance: NDArray, distinct: NDArray, sizes: NDArray) -> NDArray:
    """Return 1 less each edge's local false discovery rate, among the edges of the loci that are not much larger.

    Chance edges fall all over the genome, so the many real edges of a hotspot must not vouch for a lone one. `sizes`
    has the number of targets of each edge's locus.
    """
    probabilities = np.zeros(len(sizes))
    for largest in _LARGEST_IN_CLASS:
        in_class = sizes <= largest
        probabilities[in_class] = 1 - local_false_discovery_rates(expected_by_chance[in_class], distinct[in_class])
    return probabilities


def locus_edges(
    loci: Sequence[Locus], candidate_tests: Sequence[CandidateTests], data: Associations, *, pairs_tested: int
) -> list[LocusEdges]:
    """Return the edges of each locus. Only the first loci, which have candidates, have `candidate_tests`.

    An edge may pass as a pair of genes or as a lead of the trans scan. Where both were tested each family gets half
    of the false discovery rate, as in the weighted Benjamini–Hochberg of Genovese, Roeder and Wasserman (2006). Each
    trans-eQTL counts once as a discovery, against all the tests (Brzyski et al. 2017).
    """
    leads = data.leads
    targets = np.array([target for locus in loci for target in locus.targets], int)
    lead_of_edge = np.array([lead for locus in loci for lead in locus.leads], int)
    has_lead = lead_of_edge != NO_LEAD
    own_leads = leads[lead_of_edge[has_lead]]

    pair_log_p = np.zeros(len(targets))
    lead_variants = np.zeros(len(targets), int)
    with_candidates = slice(0, sum(len(tests.log_p) for tests in candidate_tests))
    if candidate_tests:
        pair_log_p[with_candidates] = np.concatenate([tests.log_p for tests in candidate_tests])
        lead_variants[with_candidates] = np.concatenate([tests.lead_variants for tests in candidate_tests])
    lead_log_p = np.zeros(len(targets))
    lead_log_p[has_lead] = own_leads.log_p
    # The test of a pair, and its best variant, may owe their strength to another of the target's loci.
    is_secondary = np.flatnonzero(has_lead)[own_leads.is_secondary]
    pair_log_p[is_secondary] = 0
    keeps_lead = has_lead & (pair_log_p == 0)
    lead_variants[keeps_lead] = leads.variants[lead_of_edge[keeps_lead]]

    # These are the logs of the number of tests that would do as well by chance, each over its family's share.
    families = max((pairs_tested > 0) + (leads.tests > 0), 1)
    as_pair = np.where(pair_log_p < 0, pair_log_p + np.log(max(pairs_tested, 1) * families), np.inf)
    as_lead = np.where(has_lead, lead_log_p + np.log(max(leads.tests, 1) * families), np.inf)
    log_p = np.where(as_lead < as_pair, lead_log_p, pair_log_p)
    log_expected = np.minimum(as_pair, as_lead)

    distinct = _distinct(targets, lead_variants, log_expected)
    locus_of_edge = np.repeat(np.arange(len(loci)), [len(locus.targets) for locus in loci])
    q_values = np.ones(len(targets))
    probability_real = np.zeros(len(targets))
    for rows, share in strata_of(targets, data.layers):
        expected = share * np.exp(log_expected[rows])
        sizes = np.bincount(locus_of_edge[rows])[locus_of_edge[rows]]
        q_values[rows] = benjamini_hochberg(np.where(distinct[rows], expected, np.inf), tests=1)
        probability_real[rows] = _probability_real(expected, distinct[rows], sizes)

    edges = []
    first = 0
    for locus in loci:
        own = slice(first, first + len(locus.targets))
        first = own.stop
        edges.append(
            LocusEdges(
                locus=locus,
                span=data.markers.variants[[locus.index_marker, *locus.markers]],
                lead_variants=lead_variants[own],
                log_p=log_p[own],
                q_values=q_values[own],
                probability_real=probability_real[own],
                distinct=distinct[own],
            )
        )
    return edges
