"""The evidence for each gene near a locus, by kind, before anything is learned from the other loci."""

from dataclasses import dataclass
from enum import StrEnum

import numpy as np
from numpy.typing import NDArray

from placid_mr.causes.annotation import AnnotationEvidence
from placid_mr.causes.genes import GeneMap
from placid_mr.causes.measures import Factor, Measures, Proxies, Region
from placid_mr.causes.place import credible_interval, place_of_each_target, place_of_main_cause
from placid_mr.loci.edges import LocusEdges
from placid_mr.loci.evidence import Profile
from placid_mr.stats.projections import NEGLIGIBLE

# A gene's chance of being the cause grows with the variance that the locus adds to its level, over the rest. This much
# is credited to every gene, for the routes that leave its level alone.
_BASE_STRENGTH = 0.1
_LEAST_NO_GENE = 1e-3  # Against the usual density of genes, the prior of a place never falls below this.
# The share of the causes that are no annotated gene, before any is seen, if the annotation lacks genes or their ends.
START_NO_GENE_IF_PARTIAL = 0.25
_WHOLE_DENSITY = 0.7  # About this much of the human genome lies in or by a gene that codes for a protein.


class Kind(StrEnum):
    """A kind of evidence for a gene, beside its nearness."""

    EQTL = "eqtl"
    COEXPRESSION = "coexpression"
    PROTEIN_CODING = "protein_coding"
    OTHER_SIGNALS = "other_signals"
    PROTEIN_CHANGE = "protein_change"
    GENE_SETS = "gene_sets"
    KNOWN_EDGES = "known_edges"
    LIKELY_REGULATOR = "likely_regulator"


# These need only the cohort and --genes.
OWN_DATA = (Kind.EQTL, Kind.COEXPRESSION, Kind.PROTEIN_CODING, Kind.OTHER_SIGNALS)


@dataclass(frozen=True, kw_only=True)
class CauseEvidence:
    """The evidence at one locus. Where an array has genes + 1, the last stands for a cause that is none of them."""

    edges: LocusEdges
    genes: NDArray  # (genes,) ascending
    level: NDArray  # (targets, genes) the probability that the gene's level carries the edge, or NaN if not weighed
    level_of_nodes: NDArray  # (targets, the locus's nodes with an eQTL) the same, before a gene's layers are added up
    by_another_route: NDArray  # (targets,) the probability that the edge is real, and no measured level carries it
    nearness: NDArray  # (genes + 1,) the support from the place of the main cause
    target_nearness: NDArray  # (targets, genes + 1) the support from each target's own place, on the same scale
    target_fit: NDArray  # (targets, genes + 1) each target's likelihood if it has the main cause, and that is this gene
    bayes_factors: dict[Kind, NDArray]  # each (genes,), with NaN for a gene that it says nothing about
    target_coexpression: NDArray | None  # (targets, genes) Bayes factors, likewise
    shifted_factor: Factor  # as in `Measures`, unless a local gene seems to make a narrow factor

    # The rest is reported, but not weighed.
    interval: tuple[float, float]  # that holds the main cause, or NaN if the locus has no position
    distances: NDArray  # (genes,) base pairs from the likeliest variant
    effects: NDArray  # (targets,)
    standard_errors: NDArray  # (targets,)
    proxies: Proxies
    profile: Profile  # of the targets alone


def _density_of_no_gene(edges: LocusEdges, gene_map: GeneMap) -> float:
    """Return the weight of a cause that is no annotated gene, for each base pair.

    A trait has loci all over the genome. If only its measured genes are annotated, the rest are those that are lacking.
    """
    density = max(gene_map.usual_density, NEGLIGIBLE)
    if edges.fine_mapped is None or gene_map.lists_unmeasured:
        return density
    lacking = _WHOLE_DENSITY - density
    return max(density, lacking * (1 - START_NO_GENE_IF_PARTIAL) / START_NO_GENE_IF_PARTIAL)


def _prior_weights(edges: LocusEdges, region: Region, gene_map: GeneMap) -> NDArray:
    """Return the prior weight of each variant acting through each gene, or through none: (variants, genes + 1)."""
    if region.stretches is None:
        return np.ones((len(region.variants), len(region.genes) + 1))
    nearness = gene_map.nearness(region.chrom, region.stretches, region.genes)
    return np.column_stack([nearness, region.stretches.widths * _density_of_no_gene(edges, gene_map)])


def _eqtl_bayes_factors(eqtl_r2: NDArray, at_variant: NDArray, nearness: NDArray) -> NDArray:
    """Return each gene's strength of eQTL at the cause's place, over the mean of its neighbours', (genes,).

    Loci are found by their eQTLs, so this only chooses among the genes. It never counts against there being none.
    """
    strengths = _BASE_STRENGTH + at_variant @ (eqtl_r2 / np.maximum(1 - eqtl_r2, _BASE_STRENGTH))
    is_measured = ~np.isnan(strengths)
    weights = nearness[is_measured] + NEGLIGIBLE
    return strengths * weights.sum() / max(weights @ strengths[is_measured], NEGLIGIBLE**2)


def _interval_and_distances(
    region: Region, gene_map: GeneMap, prior: NDArray, likelihood: NDArray
) -> tuple[tuple[float, float], NDArray]:
    """Return the interval that holds the main cause, and each gene's distance from the likeliest variant."""
    if region.stretches is None:
        return (np.nan, np.nan), np.full(len(region.genes), np.nan)
    genome = gene_map.genome
    pos = genome.variant_pos[region.variants[np.argmax(likelihood.astype(np.float32))]]
    gaps = np.maximum(genome.gene_start[region.genes] - pos, pos - genome.gene_end[region.genes])
    return credible_interval(region.stretches.start, region.stretches.end, prior * likelihood), np.maximum(gaps, 0)


def _unexplained_factor(measures: Measures) -> Factor:
    """Return the factor that the locus shifts, unless it is narrow and a local gene leads it, as its own activity.

    Some gene has to follow a broad factor best, and it lies at one of the factor's loci too often by chance.
    """
    has_leader = measures.coexpression is not None and measures.coexpression.has_leader
    return Factor.NONE if has_leader and measures.shifted_factor is Factor.NARROW else measures.shifted_factor


def gather_evidence(
    edges: LocusEdges, measures: Measures, level: NDArray, gene_map: GeneMap, annotation: AnnotationEvidence
) -> CauseEvidence:
    """`level`, (targets, the locus's genes with an eQTL), holds the probabilities that their levels carry the edges."""
    region = measures.region
    genes = region.genes
    targets = gene_map.gene_of_node[list(edges.locus.targets)]
    level_of_all = np.zeros((len(targets), len(genes)))
    np.add.at(level_of_all.T, genes.searchsorted(gene_map.gene_of_node[list(edges.locus.genes)]), level.T)

    # The locus of a gene with no position may be its own eQTL.
    is_distant = gene_map.is_placed[targets] | gene_map.is_trait[targets]
    left_by_levels = np.maximum(edges.probability_real - np.nansum(level, axis=1), 0)
    by_another_route = np.where(is_distant & ~measures.may_be_echo, left_by_levels, 0)

    weights = _prior_weights(edges, region, gene_map)
    at_variant = weights[:, :-1].sum(axis=1) + _LEAST_NO_GENE * weights[:, -1]
    prior = at_variant / at_variant.sum()
    of_each_target = place_of_each_target(measures, prior)
    of_main_cause = place_of_main_cause(measures, prior, of_each_target, by_another_route)
    joint = weights * of_main_cause[:, None]  # (variants, genes + 1)
    nearness = joint.sum(axis=0)

    coexpression = measures.coexpression
    target_genes, gene_of_target = np.unique(targets, return_inverse=True)
    is_real_target = np.zeros(len(target_genes))  # A gene counts once, in however many layers it is a target.
    np.maximum.at(is_real_target, gene_of_target, edges.probability_real)
    bayes_factors = {
        Kind.EQTL: _eqtl_bayes_factors(measures.eqtl_r2, prior * of_main_cause, nearness[:-1]),
        Kind.COEXPRESSION: coexpression.with_all if coexpression else None,
        Kind.PROTEIN_CODING: annotation.protein_coding(genes),
        Kind.PROTEIN_CHANGE: annotation.protein_change(region, of_main_cause, nearness[:-1]),
        Kind.GENE_SETS: annotation.gene_sets(genes, target_genes, is_real_target),
        Kind.KNOWN_EDGES: annotation.known_edges(genes, target_genes, is_real_target),
        Kind.LIKELY_REGULATOR: annotation.likely_regulator(genes),
    }

    by_any_route = place_of_main_cause(measures, prior, of_each_target, edges.probability_real)
    interval, distances = _interval_and_distances(region, gene_map, prior, by_any_route)
    return CauseEvidence(
        edges=edges,
        genes=genes,
        level=np.minimum(level_of_all, 1),
        level_of_nodes=level,
        by_another_route=by_another_route,
        nearness=nearness / at_variant.sum(),
        target_nearness=(of_each_target.T @ weights / at_variant.sum()).astype(np.float32),
        target_fit=(of_each_target.T @ joint / np.maximum(nearness, NEGLIGIBLE**3)).astype(np.float32),
        bayes_factors={kind: values for kind, values in bayes_factors.items() if values is not None},
        target_coexpression=coexpression.with_each if coexpression else None,
        shifted_factor=_unexplained_factor(measures),
        interval=interval,
        distances=distances,
        effects=measures.effects,
        standard_errors=measures.standard_errors,
        proxies=measures.proxies,
        profile=Profile.thinned(region.variants, z=np.sqrt(measures.chi2.T)),
    )
