"""The part of `benchmarks.failures` that breaks one assumption at a time, and says what a run then reports."""

from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

import placid_mr
from benchmarks.common import fit, joined, print_heading, print_row, replicate, significant_edges, snps, with_error
from placid_mr.simulate.designs import Simulation, background, eqtl_design
from placid_mr.simulate.scoring import recovery

_RECOMBINATION_CHANCE = 0.09  # between two markers of the cross, which are 10 cM apart
_MARKER_SPACING = 30_000  # in base pairs


class Loop(NamedTuple):
    """What a run reports of two genes that act on each other."""

    directions: int  # how many of the two edges are significant
    flagged: bool  # whether any pair has the flag `cycle`
    effect: float  # the mean over the significant directions, or NaN if there is none


class NamedSource(NamedTuple):
    """How a locus edge stands to the gene that truly causes it. An edge with no source is neither right nor wrong."""

    right: bool
    wrong: bool
    among_candidates: bool


def _share_flagged(flags_of_edges, flag):
    return np.mean([flag in flags for flags in flags_of_edges])


def _false_edges(seed, snps_per_gene, gamma):
    """Return the FDP of a cohort of the eQTL design, and the flags of each false edge."""
    simulation = eqtl_design(seed, snps=snps_per_gene)
    edges = significant_edges(fit(simulation, gamma=gamma))
    flags = [edge.flags for pair, edge in edges.items() if pair not in simulation.effects]
    return recovery(edges, simulation.effects).fdp, flags


def _describe_pleiotropy(seeds, snps_per_gene, gamma, flag):
    work = partial(_false_edges, snps_per_gene=snps_per_gene, gamma=gamma)
    fdp, flags_by_run = zip(*replicate(work, seeds), strict=True)
    flagged = _share_flagged(joined(flags_by_run), flag)
    return f"FDP {with_error(fdp, digits=2)}; {flagged:.0%} of the false edges are flagged `{flag}`"


def pleiotropic_beside_weak(seed, samples=1000):
    """Return the flags of the false edge, if there is one.

    A gene's strong SNP also acts on another gene, and its valid SNP has F ≈ 2.
    """
    rng = np.random.default_rng(seed)
    genotypes, standardised = snps(rng, samples, count=2)
    strong_snp_effects = [0.2**0.5, 0.3]  # on each of the two genes
    weak_snp_effects = [0.001**0.5, 0]
    hidden_factor = rng.normal(size=(samples, 1))
    expression = 0.8 * hidden_factor + 0.6 * rng.normal(size=(samples, 2))
    expression += standardised @ [strong_snp_effects, weak_snp_effects]
    simulation = Simulation(instruments=genotypes, expression=expression, effects={}, anchors={0: 0, 1: 0})
    return [edge.flags for edge in significant_edges(fit(simulation)).values()]


def _describe_pleiotropic_beside_weak(seeds):
    flags = joined(replicate(pleiotropic_beside_weak, seeds))
    flagged = _share_flagged(flags, "single_instrument")
    return f"a false edge in {len(flags) / len(seeds):.0%} of runs; {flagged:.0%} are flagged `single_instrument`"


def _unregulated_genes(seed, genes=10, samples=1000):
    """Return a simulation with no edges, in which gene k has the SNPs 2k and 2k + 1."""
    rng = np.random.default_rng(seed)
    genotypes, standardised = snps(rng, samples, count=2 * genes)
    first_snps = standardised[:, 0::2]
    second_snps = standardised[:, 1::2]
    expression = first_snps * 0.2**0.5 + second_snps * 0.08**0.5
    expression += background(rng, samples, genetic_variance=np.full(genes, 0.28))
    anchors = {snp: snp // 2 for snp in range(2 * genes)}
    return Simulation(instruments=genotypes, expression=expression, effects={}, anchors=anchors)


def feedback_loop(seed):
    """Let the first two genes raise each other by 0.5, and return the `Loop` that a run reports."""
    simulation = _unregulated_genes(seed)
    direct_effects = np.array([[0, 0.5], [0.5, 0]])
    total_effects = np.linalg.inv(np.eye(2) - direct_effects)
    simulation.expression[:, :2] = simulation.expression[:, :2] @ total_effects
    network = fit(simulation)
    effects = [edge.effect for pair, edge in significant_edges(network).items() if set(pair) == {0, 1}]
    return Loop(
        directions=len(effects),
        flagged=network.edges["flags"].str.contains("cycle").any(),
        effect=np.mean(effects) if effects else np.nan,
    )


def _describe_feedback_loop(seeds):
    loops = pd.DataFrame(replicate(feedback_loop, seeds))
    one_direction = np.mean(loops["directions"] == 1)
    return (
        f"one direction in {one_direction:.0%} of runs, with a mean effect of {np.nanmean(loops['effect']):.2f}; "
        f"the other is flagged `cycle` in {loops['flagged'].mean():.0%}"
    )


def missing_mediator(seed):
    """Leave out a gene that lies between a source and a target, and that also drives a sibling of the target.

    Return whether the source gets an edge to the target, and whether an edge joins the target and its sibling.
    """
    source = 0
    target = 1
    sibling = 2
    mediator = 9  # the last gene
    everything = _unregulated_genes(seed)
    expression = everything.expression
    expression[:, mediator] += 0.7 * expression[:, source]
    expression[:, target] += 0.7 * expression[:, mediator]
    expression[:, sibling] += 0.7 * expression[:, mediator]

    anchors = {snp: gene for snp, gene in everything.anchors.items() if gene != mediator}
    measured = Simulation(
        instruments=everything.instruments[:, : len(anchors)],
        expression=expression[:, :mediator],
        effects={},
        anchors=anchors,
    )
    edges = significant_edges(fit(measured))
    are_siblings_joined = (target, sibling) in edges or (sibling, target) in edges
    return (source, target) in edges, are_siblings_joined


def _describe_missing_mediator(seeds):
    direct, siblings = np.mean(replicate(missing_mediator, seeds), axis=0)
    return f"A → B as a direct edge in {direct:.0%} of runs, with no flag to warn; B joined to C in {siblings:.0%}"


def _haploid_cross(rng, samples, chromosomes, markers_per_chromosome):
    """Return genotypes of 0 or 2, (samples, markers), with the markers in order of chromosome."""
    switch_chances = np.full(markers_per_chromosome, _RECOMBINATION_CHANCE)
    switch_chances[0] = 0.5  # A chromosome starts from either parent.
    switches = rng.random((samples, chromosomes, markers_per_chromosome)) < switch_chances
    parents = np.cumsum(switches, axis=2) % 2
    return 2.0 * parents.reshape(samples, -1)


def _run_cross(genotypes, expression, gene_ids, markers_per_chromosome):
    """Return the network of a cross in which gene k lies at marker k. The genes beyond those have no position."""
    samples, markers = genotypes.shape
    sample_ids = [f"s{index}" for index in range(samples)]
    marker_ids = [f"m{index}" for index in range(markers)]
    chromosome_index, index_on_chromosome = np.divmod(np.arange(markers), markers_per_chromosome)
    positions = {"chrom": chromosome_index + 1, "pos": _MARKER_SPACING * (index_on_chromosome + 1)}
    return placid_mr.run(
        genotypes=pd.DataFrame(genotypes, index=sample_ids, columns=marker_ids),
        variant_positions=pd.DataFrame({"variant_id": marker_ids, **positions}),
        expression=pd.DataFrame(expression, index=sample_ids, columns=gene_ids),
        genes=pd.DataFrame({"gene_id": gene_ids[:markers], **positions}),
        cis_window="10kb",
        threads=1,
    )


def linked_loci(seed, samples=200, genes_per_chromosome=4, chromosomes=8):
    """Return a `NamedSource` for each significant locus edge into a true target, in a haploid cross.

    On each chromosome some genes 10 cM apart have eQTLs, and one of them drives a gene elsewhere.
    """
    rng = np.random.default_rng(seed)
    candidates = genes_per_chromosome * chromosomes
    genotypes = _haploid_cross(rng, samples, chromosomes, genes_per_chromosome)
    causes = np.arange(chromosomes) * genes_per_chromosome + rng.integers(genes_per_chromosome, size=chromosomes)
    eqtl_effects = rng.uniform(0.6, 1.0, candidates)
    candidate_expression = (genotypes - 1) * eqtl_effects + rng.normal(size=(samples, candidates))
    target_expression = 0.8 * candidate_expression[:, causes] + rng.normal(size=(samples, chromosomes))
    expression = np.hstack([candidate_expression, target_expression])
    gene_ids = [f"g{index}" for index in range(candidates + chromosomes)]
    locus_edges = _run_cross(genotypes, expression, gene_ids, genes_per_chromosome).locus_edges

    cause_of = {target: gene_ids[cause] for target, cause in zip(gene_ids[candidates:], causes, strict=True)}
    into_targets = locus_edges[locus_edges["significant"] & locus_edges["target"].isin(cause_of)]
    named = []
    for edge in into_targets.itertuples():
        cause = cause_of[edge.target]
        named.append(
            NamedSource(
                right=edge.source == cause,
                wrong=edge.source not in ("", cause),
                among_candidates=cause in edge.candidates.split(","),
            )
        )
    return named


def _describe_linked_loci(seeds):
    shares = pd.DataFrame(joined(replicate(linked_loci, seeds))).mean()
    return (
        f"the true regulator for {shares['right']:.1%} of locus edges, and a wrong one for {shares['wrong']:.1%}; "
        f"it is among `candidates` for {shares['among_candidates']:.1%}"
    )


def broken_assumptions(seeds):
    print_heading("Case", "What is reported")
    print_row(
        "One SNP a gene, a quarter pleiotropic",
        _describe_pleiotropy(seeds, snps_per_gene=1, gamma=1, flag="single_instrument"),
    )
    print_row(
        "Two SNPs a gene, a quarter with one pleiotropic, but gamma 2",
        _describe_pleiotropy(seeds, snps_per_gene=2, gamma=2, flag="heterogeneous"),
    )
    print_row("A pleiotropic SNP, and a valid one with F ≈ 2", _describe_pleiotropic_beside_weak(seeds))
    print_row("Two genes raise each other by 0.5", _describe_feedback_loop(seeds))
    print_row("A → M → B and M → C, with M not measured", _describe_missing_mediator(seeds))
    print_row("A cross of 200, with four eQTL genes 10 cM apart (`run`)", _describe_linked_loci(seeds))
