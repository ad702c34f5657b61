"""From a trait's regions to its loci. Each of the trait's signals is a locus, with the trait as its one target."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import special

from placid_mr.loci.edges import FineMapped, LocusEdges
from placid_mr.loci.evidence import Evidence, GeneticEvidence, LayerPriors, summed_by_gene
from placid_mr.loci.layer_priors import kind_of_trait, priors_at
from placid_mr.loci.pairs import PairValues
from placid_mr.loci.peaks import NO_LEAD, Locus
from placid_mr.loci.posterior import MOST_ON_ONE_INSTRUMENT, Posterior, below_one_instrument_limit
from placid_mr.loci.traits.evidence import ROUGH_SHARE, RegionEvidence, SignalEvidence
from placid_mr.loci.traits.rates import Exposure, Rates, TraitModel, learn, lone_probabilities
from placid_mr.loci.weighing import WeighedLocus, Weighing, weighing_of
from placid_mr.stats.linkage import GENOME_WIDE_CHI2, USUAL_LD
from placid_mr.stats.multiplicity import benjamini_hochberg
from placid_mr.stats.projections import NEGLIGIBLE

_GENOME_WIDE_TESTS = 1e6  # The threshold of 5e-8 stands for so many independent variants.
_ALL_SHARED = 0.015  # the chance that a gene which fits has a neighbour with the same eQTLs, unseen, that is the cause
_LISTED_IF_REAL = 0.5  # A weaker signal is a locus too if it is likelier real than not.
_LISTED_IF_OF_GENE = 0.1  # So it is if a gene has this probability there.


@dataclass(frozen=True, kw_only=True)
class TraitTests:
    """What is known of a trait beside its regions. Each array is (genes,), for the genes that it has rows for."""

    trait: int
    genes: NDArray  # nodes, ascending
    log_p: NDArray  # Bonferroni's, over each gene's prediction and its instruments
    log_bf: NDArray  # of each gene's prediction alone
    is_tested: NDArray  # false for a pair that the user excluded, which still competes
    eqtls: float  # how many those genes have, with the mean over the layers of each
    base_pairs: float  # that the trait's rows cover
    is_complete: bool  # false if those are only the significant rows, which cannot show how common causes are


@dataclass(frozen=True, kw_only=True)
class _Signal:
    evidence: SignalEvidence
    genes: NDArray  # (linked genes,) nodes
    probabilities: NDArray  # (linked genes,)
    chance: float
    region_weight: float

    @property
    def log_p(self) -> float:
        return float(np.log(2) + special.log_ndtr(-(self.evidence.chi2**0.5)))


def _listed_signals(region: RegionEvidence, choices: NDArray, genes: NDArray, chance: NDArray) -> list[_Signal]:
    """Return the region's signals that are loci, from the probabilities of its choices, genes and chance."""
    of_genes = np.zeros((len(region.signals), len(region.genes)))
    np.add.at(of_genes.T, region.choices.node, choices[:, None] * region.choices.takes[region.choices.option])
    of_likeliest_gene = summed_by_gene(of_genes, region.gene_numbers).max(axis=1, initial=0)
    chi2 = np.array([signal.chi2 for signal in region.signals])
    is_listed = (chi2 > GENOME_WIDE_CHI2) | np.array([signal.stands_apart for signal in region.signals])
    is_listed |= (1 - chance > _LISTED_IF_REAL) | (of_likeliest_gene > _LISTED_IF_OF_GENE)
    # The other signals bring noise, but must not make a whole region vanish.
    is_listed[np.argmax(chi2)] |= region.is_significant

    of_genes *= 1 - _ALL_SHARED
    is_linked = np.zeros(of_genes.shape, bool)
    for row in np.flatnonzero(is_listed):
        is_linked[row, region.signals[row].linked] = True
    # A gene may also act beside all the signals. That is put with its main locus, so that a pair has one number.
    of_linked = np.where(is_linked, of_genes, -1)
    is_among_likeliest = is_linked & (of_linked >= of_linked.max(axis=0) / 2)
    main_rows = np.argmax(np.where(is_among_likeliest, chi2[:, None], -1), axis=0)
    columns = np.flatnonzero(is_linked.any(axis=0))
    of_genes[main_rows[columns], columns] = genes[columns] * (1 - _ALL_SHARED)
    of_genes /= np.maximum(np.sum(of_genes * is_linked, axis=1, keepdims=True), 1)
    of_genes = below_one_instrument_limit(of_genes, region.eqtl_counts <= 1, region.gene_numbers)

    # Where the statistics are rough, a further signal may be only what the strongest leaves behind.
    chance = np.where(chi2 < chi2.max(), np.maximum(chance, ROUGH_SHARE), chance)
    listed = []
    for row in np.flatnonzero(is_listed):
        signal = region.signals[row]
        probabilities = of_genes[row, signal.linked]
        listed.append(
            _Signal(
                evidence=signal,
                genes=region.genes[signal.linked],
                probabilities=probabilities,
                chance=float(min(chance[row], 1 - probabilities.sum())),
                region_weight=region.weight,
            )
        )
    return listed


def _locus_edges(signals: Sequence[_Signal], tests: TraitTests) -> list[LocusEdges]:
    """A signal may pass as one of all variants, or as one of the genes. Each family gets the whole rate."""
    log_p = np.array([signal.log_p for signal in signals])
    # A gene's test may owe its strength to another signal, so it counts for no more than this one's lead.
    pair_log_p = np.array([tests.log_p[tests.genes.searchsorted(each.genes)].min(initial=0) for each in signals])
    as_pair = np.where(pair_log_p < 0, np.exp(np.maximum(pair_log_p, log_p)) * 2 * len(tests.genes), np.inf)
    expected_by_chance = np.minimum(np.exp(log_p) * _GENOME_WIDE_TESTS, as_pair)
    q_values = benjamini_hochberg(expected_by_chance, tests=1)

    edges = []
    for index, signal in enumerate(signals):
        evidence = signal.evidence
        # The model counts a polygenic background as chance, but a significant association is real whatever made it.
        chance = min(signal.chance, np.exp(log_p[index]) * _GENOME_WIDE_TESTS)
        edges.append(
            LocusEdges(
                locus=Locus(
                    peaks=(), markers=(), genes=tuple(signal.genes.tolist()), targets=(tests.trait,), leads=(NO_LEAD,)
                ),
                span=np.array([evidence.lead_variant]),
                lead_variants=np.array([evidence.lead_variant]),
                log_p=log_p[[index]],
                q_values=q_values[[index]],
                probability_real=np.array([1 - chance]),
                distinct=np.ones(1, bool),
                fine_mapped=FineMapped(variants=evidence.variants, chi2=evidence.variant_chi2),
            )
        )
    return edges


def _weighed_locus(
    signal: _Signal, edges: LocusEdges, tests: TraitTests, *, rates: Rates, layer_priors: LayerPriors | None
) -> WeighedLocus | None:
    if not len(signal.genes):
        return None
    evidence = signal.evidence
    rows = tests.genes.searchsorted(signal.genes)
    chance = 1 - edges.probability_real
    genes = signal.probabilities[None]
    posterior = Posterior(
        genes=genes,
        given_a_gene=(genes + NEGLIGIBLE**3) / np.sum(genes + NEGLIGIBLE**3),
        other=np.maximum(1 - genes.sum() - chance, 0),
        chance=chance,
    )
    other_log_odds = rates.real_log_odds(np.array([evidence.variant_log_bf]), np.array([evidence.route_log_bf]))
    genetic = GeneticEvidence(
        lead_variants=edges.lead_variants,
        gene_log_bf=evidence.gene_log_bf[None],
        signal_log_bf=evidence.eqtl_log_bf[None],
        one_variant_log_bf=np.array([evidence.variant_log_bf - np.log(signal.region_weight)]),
        two_variants_log_bf=None,
    )
    return WeighedLocus(
        evidence=Evidence(
            locus=edges.locus,
            genetic=genetic,
            layer_priors=layer_priors,
            linear_log_p=tests.log_p[rows][None],
            profile=evidence.profile,
        ),
        log_support={},
        tested=tests.is_tested[rows][None],
        log_p=edges.log_p,
        posterior=posterior,
        genetic_posterior=posterior,
        other_log_bf=other_log_odds - np.log(rates.gene),
        residual_log_bf=None,
        weighed=True,
    )


def weigh_trait(tests: TraitTests, regions: Sequence[RegionEvidence], exposure: Exposure) -> tuple[Weighing, Rates]:
    """Return a trait's loci with a probability for each of its pairs, and the rates that those rest on."""
    layers = exposure.layers
    model = TraitModel(regions) if regions else None
    rates, relevance = learn(model, exposure, is_complete=tests.is_complete)
    weights = exposure.weights(relevance)

    signals: list[_Signal] = []
    in_regions: dict[int, float] = {}
    if model is not None:
        found = model.probabilities(rates, weights)

        def by_region(values: NDArray, counts: list[int]) -> list[NDArray]:
            return np.split(values, np.cumsum(counts)[:-1])

        choices = by_region(found.choices, [len(region.choices.option) for region in regions])
        genes = by_region(found.genes, [len(region.genes) for region in regions])
        chance = by_region(found.chance, [len(region.signals) for region in regions])
        for index, region in enumerate(regions):
            signals += _listed_signals(region, choices[index], genes[index], chance[index])
            in_regions.update(zip(region.genes.tolist(), genes[index].tolist(), strict=True))

    probabilities = lone_probabilities(tests.log_bf, weights[tests.genes], rates, USUAL_LD)
    # What a region's signals leave may be only their noise, so a gene at none of its loci must also show by itself.
    rows = tests.genes.searchsorted(list(in_regions))
    probabilities[rows] = np.minimum(probabilities[rows], list(in_regions.values()))
    probabilities = np.minimum(probabilities, MOST_ON_ONE_INSTRUMENT)
    sources = tests.genes[tests.is_tested]
    without_locus = PairValues(sources, np.full(len(sources), tests.trait), probabilities[tests.is_tested])

    edges = _locus_edges(signals, tests)
    learned = {} if layers is None else {int(kind_of_trait(tests.trait, layers)): relevance}
    loci = []
    for signal, own in zip(signals, edges, strict=True):
        layer_priors = priors_at(own.locus, layers, learned) if layers and len(signal.genes) else None
        loci.append(_weighed_locus(signal, own, tests, rates=rates, layer_priors=layer_priors))
    return replace(weighing_of(edges, loci, without_locus=without_locus), relevance=learned), rates
