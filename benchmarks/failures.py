"""What happens when an assumption fails, and how many people an edge needs."""

from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from scipy import stats

import placid_mr
from benchmarks.common import fit, heading, main, on_true_graph, replicate, row, significant_edges, snps, with_error
from placid_mr.simulate.designs import Simulation, background, eqtl_design, random_effects, regulate
from placid_mr.simulate.scoring import recovery
from placid_mr.stats.multiplicity import SCREEN_SHARE


def _false_edges(seed, gamma, **design):
    simulation = eqtl_design(seed, **design)
    edges = significant_edges(fit(simulation, gamma=gamma))
    return recovery(edges, simulation.effects).fdp, [
        e.flags for pair, e in edges.items() if pair not in simulation.effects
    ]


def _small_panel(seed, genes, n=1000):
    """Genes with two SNPs each, before any regulation."""
    rng = np.random.default_rng(seed)
    genotypes, standard = snps(rng, n, 2 * genes)
    expression = standard[:, 0::2] * 0.2**0.5 + standard[:, 1::2] * 0.08**0.5 + background(rng, n, np.full(genes, 0.28))
    return Simulation(genotypes, expression, {}, {snp: snp // 2 for snp in range(2 * genes)})


def feedback_loop(seed):
    """Genes 0 and 1 raise each other by 0.5. Directions reported, whether one is flagged, and the effect."""
    simulation = _small_panel(seed, 10)
    simulation.expression[:, :2] = simulation.expression[:, :2] @ np.linalg.inv([[1, -0.5], [-0.5, 1]])
    network = fit(simulation)
    loop = [edge.effect for pair, edge in significant_edges(network).items() if set(pair) == {0, 1}]
    return len(loop), network.edges["flags"].str.contains("cycle").any(), np.mean(loop or np.nan)


def missing_regulator(seed):
    """Gene 9 is not measured. It lies between 0 and 1, and also drives 2."""
    simulation = _small_panel(seed, 10)
    genes = simulation.expression
    genes[:, 9] += 0.7 * genes[:, 0]
    genes[:, [1, 2]] += 0.7 * genes[:, [9]]
    anchors = {snp: gene for snp, gene in simulation.anchors.items() if gene < 9}
    edges = significant_edges(fit(Simulation(simulation.instruments[:, :18], genes[:, :9], {}, anchors)))
    return (0, 1) in edges, (1, 2) in edges or (2, 1) in edges


def pleiotropic_beside_weak(seed, n=1000):
    """A gene's strong SNP also acts on another gene, and its valid one has F ≈ 2. The false edge's flags, if any."""
    rng = np.random.default_rng(seed)
    genotypes, standard = snps(rng, n, 2)
    genes = (
        0.8 * rng.normal(size=(n, 1)) + 0.6 * rng.normal(size=(n, 2)) + standard @ [[0.2**0.5, 0.3], [0.001**0.5, 0]]
    )
    return [edge.flags for edge in significant_edges(fit(Simulation(genotypes, genes, {}, {0: 0, 1: 0}))).values()]


def linked_loci(seed, n=200, genes_each=4, chromosomes=8):
    """A haploid cross. Four genes 10 cM apart on each chromosome have eQTLs; one drives a gene elsewhere."""
    rng = np.random.default_rng(seed)
    count = genes_each * chromosomes
    switches = rng.random((n, chromosomes, genes_each)) < [0.5, *[0.09] * (genes_each - 1)]
    markers = 2.0 * (np.cumsum(switches, axis=2) % 2).reshape(n, count)
    causes = np.arange(chromosomes) * genes_each + rng.integers(genes_each, size=chromosomes)
    sources = (markers - 1) * rng.uniform(0.6, 1.0, count) + rng.normal(size=(n, count))
    expression = np.hstack([sources, 0.8 * sources[:, causes] + rng.normal(size=(n, chromosomes))])
    people, names = [f"s{i}" for i in range(n)], [f"g{i}" for i in range(count + chromosomes)]
    place = {"chrom": np.arange(count) // genes_each + 1, "pos": 30_000 * (np.arange(count) % genes_each + 1)}
    ids = [f"m{i}" for i in range(count)]
    network = placid_mr.run(
        genotypes=pd.DataFrame(markers, people, ids),
        variant_positions=pd.DataFrame({"variant_id": ids, **place}),
        expression=pd.DataFrame(expression, people, names),
        genes=pd.DataFrame({"gene_id": names[:count], **place}),
        cis_window="10kb",
        threads=1,
    )
    cause_of = {names[count + index]: names[cause] for index, cause in enumerate(causes)}
    edges = network.locus_edges[network.locus_edges["significant"] & network.locus_edges["target"].isin(cause_of)]
    return [
        (
            e.source == cause_of[e.target],
            e.source not in ("", cause_of[e.target]),
            cause_of[e.target] in e.candidates.split(","),
        )
        for e in edges.itertuples()
    ]


def broken_assumptions(seeds):
    heading("Case", "What is reported")
    for name, flag, cell in (
        ("One SNP a gene, a quarter pleiotropic", "single_instrument", {"snps": 1, "gamma": 1}),
        ("Two SNPs a gene, a quarter with one pleiotropic, but gamma 2", "heterogeneous", {"snps": 2, "gamma": 2}),
    ):
        fdp, flags = zip(*replicate(partial(_false_edges, **cell), seeds), strict=True)
        flagged = np.mean([flag in each for edges in flags for each in edges])
        row(name, f"FDP {with_error(fdp, 2)}; {flagged:.0%} of the false edges are flagged `{flag}`")
    flags = [each for edges in replicate(pleiotropic_beside_weak, seeds) for each in edges]
    row(
        "A pleiotropic SNP, and a valid one with F ≈ 2",
        f"a false edge in {len(flags) / len(seeds):.0%} of runs; "
        f"{np.mean(['single_instrument' in each for each in flags]):.0%} are flagged `single_instrument`",
    )
    directions, flagged, effect = np.array(replicate(feedback_loop, seeds)).T
    row(
        "Two genes raise each other by 0.5",
        f"one direction in {np.mean(directions == 1):.0%} of runs, with a mean effect of {np.nanmean(effect):.2f}; "
        f"the other is flagged `cycle` in {flagged.mean():.0%}",
    )
    across, siblings = np.mean(replicate(missing_regulator, seeds), axis=0)
    row(
        "A → M → B and M → C, with M not measured",
        f"A → B as a direct edge in {across:.0%} of runs, with no flag to warn; B joined to C in {siblings:.0%}",
    )
    right, wrong, named = np.mean([edge for edges in replicate(linked_loci, seeds) for edge in edges], axis=0)
    row(
        "A cross of 200, with four eQTL genes 10 cM apart (`run`)",
        f"the true regulator for {right:.1%} of locus edges, and a wrong one for {wrong:.1%}; "
        f"it is among `candidates` for {named:.1%}",
    )


def two_populations(seed, n=1000, genes=40, fst=0.1):
    """One SNP a gene; allele frequencies and gene means differ between populations. Returns it and 2 genotype PCs."""
    rng = np.random.default_rng(seed)
    population, ancestral = np.arange(n) % 2, rng.uniform(0.2, 0.8, genes + 2000)
    frequency = rng.beta(ancestral * (1 - fst) / fst, (1 - ancestral) * (1 - fst) / fst, (2, len(ancestral)))
    genotypes = rng.binomial(2, frequency[population]).astype(float)
    standard = (genotypes - genotypes.mean(axis=0)) / np.maximum(genotypes.std(axis=0), 1e-9)
    expression = standard[:, :genes] * 0.2**0.5 + background(rng, n, np.full(genes, 0.2))
    expression += np.outer(population, rng.normal(0, 0.7, genes))
    effects = random_effects(rng, genes, 1.6 / genes, 0.4, 0.9)
    regulate(expression, effects)
    components = np.linalg.eigh(standard[:, genes:] @ standard[:, genes:].T)[1][:, -2:]
    return Simulation(genotypes[:, :genes], expression, effects, {gene: gene for gene in range(genes)}), components


def structure_scores(seed):
    simulation, components = two_populations(seed)
    outcomes = []
    for covariates in (None, components):
        network = fit(simulation, covariates=covariates)
        score = recovery(significant_edges(network), simulation.effects)
        warned = any("inflated" in warning for warning in network.warnings)
        outcomes.append((score.fdp, score.tpr, network.provenance["inflation_factor"], warned))
    return outcomes


def structure(seeds):
    heading("Genotype PCs", "FDP", "TPR", "Inflation factor", "Runs that warn")
    outcomes = np.array(replicate(structure_scores, seeds)).transpose(1, 2, 0)
    for name, (fdp, tpr, inflation, warned) in zip(("not given", "given"), outcomes, strict=True):
        row(name, with_error(fdp), with_error(tpr), with_error(inflation, 2), f"{warned.mean():.0%}")


def _found_with(seed, n, share, effect, p_value):
    rng = np.random.default_rng(seed)
    genotypes, standard = snps(rng, n, 1)
    regulator = share**0.5 * standard[:, 0] + (1 - share) ** 0.5 * rng.normal(size=n)
    genes = np.column_stack([regulator, effect * regulator + (1 - effect**2) ** 0.5 * rng.normal(size=n)])
    return on_true_graph(Simulation(genotypes, genes, {}, {0: 0}), [(0, 1)])[0, 1].joint_p <= p_value


def power(seeds):
    scopes = {"40 genes, 20 edges": 20 / (40 * 39), "20,000 genes, 8,000 regulators, 100 edges": 100 / (8000 * 20_000)}
    heading("eQTL explains", "Effect", *(f"{scope}: n (power)" for scope in scopes))
    for share, effect in product((0.05, 0.1, 0.2, 0.4), (0.2, 0.4, 0.8)):
        cells = []
        for edge_share in scopes.values():
            p_value, correlation = 0.05 * SCREEN_SHARE * edge_share, effect * share**0.5
            n = int(float(f"{((stats.norm.isf(p_value / 2) + 0.842) / np.arctanh(correlation)) ** 2 * 1.05 + 10:.2g}"))
            found = replicate(partial(_found_with, n=n, share=share, effect=effect, p_value=p_value), seeds)
            cells.append(f"{n:,} ({np.mean(found):.2f})")
        row(f"{share:.0%}", effect, *cells)


if __name__ == "__main__":
    main(__doc__, {"assumptions": (broken_assumptions, 100), "structure": (structure, 100), "power": (power, 200)})
