"""All that one region says of a trait, before anything is learned from the other regions."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from placid_mr.core.compute import evenly
from placid_mr.loci.evidence import Profile, ReadOnly
from placid_mr.loci.traits.choices import Choices, LogBfsBySet, choices_in, log_bfs_of_genes
from placid_mr.loci.traits.configurations import Configurations, likeliest_configurations
from placid_mr.loci.traits.genes import GeneEqtls, colocalising_log_bf, eqtls_in_region, linked_signals, log_bfs_by_set
from placid_mr.loci.traits.rates import START_RATES
from placid_mr.loci.traits.signals import (
    RegionLd,
    TraitSignals,
    apart_from,
    fine_map_trait,
    log_bf,
    noise_variance,
    single_signal,
)
from placid_mr.stats.logs import log_sum

# In some regions the two studies agree far less than they should: their ancestries differ, a row has fewer people than
# it seems, or the cause is not among the variants. A strong signal then tells its near tags apart no better than one
# of this χ² would. Each Bayes factor is averaged over both cases, so that no gene is ruled out by a near miss.
_ROUGH_CHI2 = 40
ROUGH_SHARE = 0.15

_NO_EVIDENCE = -1e3  # This stands for the log of 0, which sums of logarithms cannot take.
_PLACING_R2 = 0.1  # A signal's cause is sought among the variants in more LD than this with its lead.
_MOST_PLACING = 500
# A locus is drawn at so many of its strongest variants, and so many others.
_STRONGEST_DRAWN = 40
_OTHERS_DRAWN = 120


@dataclass(frozen=True, kw_only=True)
class RegionData:
    """One region's statistics. A lead is an index among `variants`."""

    variants: NDArray  # (variants,) ascending
    z: NDArray  # (variants,) the trait's, with NaN where it has no usable row
    weights: NDArray  # (variants,) each of its rows' prior weight as a cause, in base pairs
    background: float  # the variance of its z-scores away from any signal
    is_significant: bool  # whether any of them is genome-wide significant
    ld: RegionLd | None
    gene_z: Mapping[int, NDArray]  # each gene's z-scores, (variants,), with NaN where it has no row
    gene_leads: Mapping[int, list[int]]  # the leads of each gene's eQTLs, strongest first
    # With layers, a gene above is one of its nodes. These give each node's gene, and its share of that gene's eQTLs.
    whole_genes: Mapping[int, int]
    eqtl_shares: Mapping[int, float]


@dataclass(frozen=True, kw_only=True)
class SignalEvidence(ReadOnly):
    lead_variant: int
    chi2: float  # at the lead, given the other signals, and allowing for the noise that they bring
    stands_apart: bool  # whether it is genome-wide significant, and in too little LD to be put down to stronger ones
    # Each of these is (variants,), for the variants that could be its cause.
    variants: NDArray
    variant_chi2: NDArray
    profile: Profile  # of the trait, and then of the linked genes

    variant_log_bf: float  # summed over the region's variants, by their weights
    route_log_bf: float  # summed over all the genes' eQTLs
    linked: NDArray  # (linked genes,) indexes among the region's genes of those with an eQTL in LD with it
    eqtl_log_bf: NDArray  # (linked genes,) summed over each one's eQTLs
    gene_log_bf: NDArray  # (linked genes,) for each one's level, in the place of this signal and perhaps of others


@dataclass(frozen=True, kw_only=True)
class RegionEvidence(ReadOnly):
    number: int  # among the regions of all the traits
    trait: int
    is_significant: bool
    weight: float  # of all its variants
    signals: list[SignalEvidence]
    genes: NDArray  # (genes,) nodes, ascending
    eqtl_counts: NDArray  # (genes,) how many independent eQTLs of each the trait's rows can see
    gene_numbers: NDArray  # (genes,) the same for the nodes that are layers of one gene, counted from 0
    configurations: Configurations  # of those whole genes
    choices: Choices


@dataclass(frozen=True, kw_only=True)
class _BayesFactors:
    """The logarithms of a region's Bayes factors."""

    of_variants: NDArray  # (signals,)
    of_eqtls: NDArray  # (signals, genes)
    of_genes: list[LogBfsBySet]
    log_shares: NDArray  # (genes,) so that an eQTL counts once, in however many layers it is seen

    @property
    def of_routes(self) -> NDArray:
        return np.logaddexp.reduce(self.of_eqtls + self.log_shares, axis=1, initial=_NO_EVIDENCE)

    @property
    def real_log_odds(self) -> NDArray:
        """Each signal's, if no gene acts, at the starting rates."""
        return START_RATES.real_log_odds(self.of_variants, self.of_routes)

    def mixed_with(self, rough: "_BayesFactors") -> "_BayesFactors":
        """Return the average of two cases. The second is put on the scale of the first by their odds of any variant."""
        log_rate = np.log(START_RATES.variant)
        scales = np.logaddexp(log_rate + self.of_variants, 0) - np.logaddexp(log_rate + rough.of_variants, 0)

        def average(if_exact: NDArray | float, if_rough: NDArray | float) -> NDArray:
            return np.logaddexp(np.log1p(-ROUGH_SHARE) + if_exact, np.log(ROUGH_SHARE) + if_rough)

        of_genes = [
            {members: float(average(own[members], other[members] + scales[list(members)].sum())) for members in own}
            for own, other in zip(self.of_genes, rough.of_genes, strict=True)
        ]
        of_eqtls = average(self.of_eqtls, rough.of_eqtls + scales[:, None])
        return replace(self, of_eqtls=of_eqtls, of_genes=of_genes)


def _bayes_factors(
    signals: TraitSignals,
    genes: Sequence[GeneEqtls],
    *,
    is_linked: NDArray,
    log_weights: NDArray,
    log_shares: NDArray,
    ld: RegionLd | None,
) -> _BayesFactors:
    """`is_linked` is (signals, genes), and `log_weights` is (variants,)."""
    own_z = [signals.given_the_rest([signal]) for signal in range(len(is_linked))]
    of_eqtls = np.full(is_linked.shape, _NO_EVIDENCE)
    for signal, gene in np.argwhere(is_linked).tolist():
        of_each = [eqtl.log_real + colocalising_log_bf(own_z[signal], eqtl) for eqtl in genes[gene].eqtls]
        of_eqtls[signal, gene] = np.logaddexp.reduce(of_each)
    of_variants = np.array([log_sum(log_weights + log_bf(z), axis=0) for z in own_z])
    factors = _BayesFactors(of_variants=of_variants, of_eqtls=of_eqtls, of_genes=[], log_shares=log_shares)

    # A linked signal that a gene leaves must be real, since the set that has it stands for its being chance.
    log_real = -np.logaddexp(0, -factors.real_log_odds)
    for model, of_gene in zip(genes, is_linked.T, strict=True):
        linked = np.flatnonzero(of_gene).tolist()
        log_bfs = log_bfs_by_set(signals, model, linked, ld)
        all_real = log_real[linked].sum()
        factors.of_genes.append({each: log_bfs[each] + all_real - log_real[list(each)].sum() for each in log_bfs})
    return factors


def _log_bfs_at_signals(factors: _BayesFactors) -> NDArray:
    """Return the log Bayes factors, (signals, genes), of a gene in one signal's place, whatever else it takes."""
    other_log_odds = np.logaddexp(factors.real_log_odds, 0)
    log_bfs = np.full(factors.of_eqtls.shape, _NO_EVIDENCE)
    for gene, of_gene in enumerate(factors.of_genes):
        for members, of_set in of_gene.items():
            rows = list(members)
            against_the_rest = of_set - other_log_odds[rows].sum() + other_log_odds[rows]
            log_bfs[rows, gene] = np.logaddexp(log_bfs[rows, gene], against_the_rest)
    return log_bfs


def _signal_chi2(data: RegionData, signals: TraitSignals, signal: int) -> NDArray:
    """Return a signal's χ², (variants,). Unlike its Bayes factors, that is tested against no association at all."""
    chi2 = signals.given_the_rest([signal]) ** 2 * signals.noise
    if data.ld is None:
        return chi2
    others = np.delete(np.arange(len(signals.leads)), signal)
    held_chi2 = signals.noise * signals.effects[others].sum(axis=0) @ signals.fitted[others].sum(axis=0)
    return chi2 / noise_variance(held_chi2, data.ld.reference_size)


def _placing(data: RegionData, chi2: NDArray, lead: int) -> NDArray:
    """Return the indexes of the variants at which a signal's cause is sought."""
    r2 = chi2 / max(chi2[lead], 1) if data.ld is None else data.ld.with_leads([lead])[:, 0] ** 2
    r2 = np.where(np.isnan(data.z), 0, r2)
    r2[lead] = np.inf
    closest_first = np.argsort(-r2.round(6), kind="stable")[:_MOST_PLACING]
    return np.sort(closest_first[r2[closest_first] > _PLACING_R2])


def _profile(data: RegionData, chi2: NDArray, genes: Sequence[int]) -> Profile:
    """Return the whole region thinned, but with the signal's strongest variants and each gene's best."""
    has_row = np.flatnonzero(np.isfinite(data.z))
    z = np.abs([data.z, *(data.gene_z[gene] for gene in genes)])[:, has_row].astype(np.float32)
    strongest = np.argsort(-chi2[has_row].astype(np.float32), kind="stable")[:_STRONGEST_DRAWN]
    shown = np.unique(np.concatenate([evenly(len(has_row), _OTHERS_DRAWN), strongest, np.nan_to_num(z).argmax(axis=1)]))
    return Profile(variants=data.variants[has_row[shown]], z=z[:, shown])


def examine_region(data: RegionData, *, number: int, trait: int) -> RegionEvidence:
    has_row = np.isfinite(data.z)
    log_weights = np.where(has_row, np.log(data.weights), -np.inf)
    z = np.nan_to_num(data.z)
    ld = data.ld
    if ld is None:
        signals = single_signal(z, has_row, data.background)
    else:
        signals = fine_map_trait(z, log_weights, ld, data.background)

    of_nodes = {gene: eqtls_in_region(data.gene_z[gene], own, log_weights, ld) for gene, own in data.gene_leads.items()}
    nodes = np.array(sorted(gene for gene in of_nodes if of_nodes[gene].eqtls), int)
    genes = [of_nodes[gene] for gene in nodes.tolist()]
    is_linked = np.zeros((len(signals.leads), len(genes)), bool)
    for column, gene in enumerate(genes):
        is_linked[linked_signals(signals, gene, ld), column] = True

    log_shares = np.log([data.eqtl_shares[node] for node in nodes.tolist()])
    bayes_factors = partial(_bayes_factors, is_linked=is_linked, log_weights=log_weights, log_shares=log_shares, ld=ld)
    factors = bayes_factors(signals, genes)
    if genes:
        rough_genes = [gene.no_stronger_than(_ROUGH_CHI2) for gene in genes]
        factors = factors.mixed_with(bayes_factors(signals.no_stronger_than(_ROUGH_CHI2), rough_genes))

    gene_log_bfs = _log_bfs_at_signals(factors)
    described = []
    for signal, lead in enumerate(signals.leads):
        chi2 = _signal_chi2(data, signals, signal)
        placing = _placing(data, chi2, lead)
        linked = np.flatnonzero(is_linked[signal])
        described.append(
            SignalEvidence(
                lead_variant=int(data.variants[lead]),
                chi2=float(chi2[lead]),
                stands_apart=ld is not None and signal > 0 and bool(apart_from(signals.leads[:signal], z, ld)[lead]),
                variants=data.variants[placing],
                variant_chi2=chi2[placing].astype(np.float32),
                profile=_profile(data, chi2, nodes[linked].tolist()),
                variant_log_bf=float(factors.of_variants[signal]),
                route_log_bf=float(factors.of_routes[signal]),
                linked=linked,
                eqtl_log_bf=factors.of_eqtls[signal, linked],
                gene_log_bf=gene_log_bfs[signal, linked],
            )
        )
    _, gene_numbers = np.unique(np.array([data.whole_genes[node] for node in nodes.tolist()], int), return_inverse=True)
    of_whole_genes = log_bfs_of_genes(factors.of_genes, gene_numbers)
    configurations = likeliest_configurations(
        of_whole_genes,
        other_log_odds=np.logaddexp(factors.real_log_odds, 0),
        gene_log_odds=float(np.log(START_RATES.gene)),
    )
    return RegionEvidence(
        number=number,
        trait=trait,
        is_significant=data.is_significant,
        weight=float(data.weights[has_row].sum()),
        signals=described,
        genes=nodes,
        eqtl_counts=np.array([gene.independent_eqtls(ld) for gene in genes], int),
        gene_numbers=gene_numbers,
        configurations=configurations,
        choices=choices_in(configurations, of_nodes=factors.of_genes, of_genes=of_whole_genes, genes=gene_numbers),
    )
