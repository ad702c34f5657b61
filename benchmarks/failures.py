"""What happens when an assumption fails, and how many people an edge needs."""

from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from benchmarks.assumptions import broken_assumptions
from benchmarks.common import (
    FDR,
    Part,
    fit,
    main,
    on_true_graph,
    print_heading,
    print_row,
    replicate,
    significant_edges,
    snps,
    with_error,
)
from placid_mr.simulate.designs import EDGE_EFFECTS, Simulation, background, random_effects, regulate
from placid_mr.simulate.scoring import recovery
from placid_mr.stats.multiplicity import SCREEN_SHARE

# Each size of study has this share of true edges among the pairs that are tested.
EDGE_SHARES = {
    "40 genes, 20 edges": 20 / (40 * 39),
    "20,000 genes, 8,000 regulators, 100 edges": 100 / (8000 * 20_000),
}
_POWER_Z = 0.842  # the normal quantile of 80% power
_ANCESTRY_SNPS = 2000  # These act on no gene, and give the genotype PCs.


class StructureScores(NamedTuple):
    fdp: float
    tpr: float
    inflation: float
    warned: bool  # whether the run warned of inflation


def two_populations(seed, samples=1000, genes=40, fst=0.1):
    """Return a simulation with one SNP a gene, and two genotype PCs, (samples, 2).

    Allele frequencies and the genes' means differ between two populations.
    """
    rng = np.random.default_rng(seed)
    population = np.arange(samples) % 2
    ancestral = rng.uniform(0.2, 0.8, genes + _ANCESTRY_SNPS)
    alpha = ancestral * (1 - fst) / fst
    beta = (1 - ancestral) * (1 - fst) / fst
    frequencies = rng.beta(alpha, beta, size=(2, len(ancestral)))
    genotypes = rng.binomial(2, frequencies[population]).astype(float)
    standardised = (genotypes - genotypes.mean(axis=0)) / np.maximum(genotypes.std(axis=0), 1e-9)
    eqtls, ancestry_snps = np.hsplit(standardised, [genes])

    eqtl_variance = 0.2
    expression = eqtls * eqtl_variance**0.5 + background(rng, samples, np.full(genes, eqtl_variance))
    population_shifts = rng.normal(0, 0.7, genes)
    expression += np.outer(population, population_shifts)
    edge_chance = 1.6 / genes
    effects = random_effects(rng, genes, edge_chance, *EDGE_EFFECTS)
    regulate(expression, effects)
    simulation = Simulation(
        instruments=genotypes[:, :genes],
        expression=expression,
        effects=effects,
        anchors={gene: gene for gene in range(genes)},
    )

    _, ascending_pcs = np.linalg.eigh(ancestry_snps @ ancestry_snps.T)
    return simulation, ascending_pcs[:, -2:]


def _scores_with(simulation, covariates):
    network = fit(simulation, covariates=covariates)
    score = recovery(significant_edges(network), simulation.effects)
    return StructureScores(
        fdp=score.fdp,
        tpr=score.tpr,
        inflation=network.provenance["inflation_factor"],
        warned=any("inflated" in warning for warning in network.warnings),
    )


def structure_scores(seed):
    """Return the `StructureScores` of two populations without their genotype PCs, and then with them."""
    simulation, pcs = two_populations(seed)
    return _scores_with(simulation, covariates=None), _scores_with(simulation, covariates=pcs)


def structure(seeds):
    print_heading("Genotype PCs", "FDP", "TPR", "Inflation factor", "Runs that warn")
    without_pcs, with_pcs = zip(*replicate(structure_scores, seeds), strict=True)
    for name, scores in {"not given": without_pcs, "given": with_pcs}.items():
        results = pd.DataFrame(scores)
        print_row(
            name,
            with_error(results["fdp"]),
            with_error(results["tpr"]),
            with_error(results["inflation"], digits=2),
            f"{results['warned'].mean():.0%}",
        )


def _samples_needed(correlation, level):
    """Return the samples that give about 80% power for a correlation, by Fisher's z, to two significant figures."""
    needed_z = stats.norm.isf(level / 2) + _POWER_Z
    by_fisher = (needed_z / np.arctanh(correlation)) ** 2
    with_margin = by_fisher * 1.05 + 10
    return int(float(f"{with_margin:.2g}"))


def _is_found(seed, samples, eqtl_variance, effect, level):
    """Return whether one edge, from a regulator with one SNP, has a p-value within `level`."""
    rng = np.random.default_rng(seed)
    genotypes, standardised = snps(rng, samples, count=1)
    regulator = eqtl_variance**0.5 * standardised[:, 0] + (1 - eqtl_variance) ** 0.5 * rng.normal(size=samples)
    target = effect * regulator + (1 - effect**2) ** 0.5 * rng.normal(size=samples)
    expression = np.column_stack([regulator, target])
    simulation = Simulation(instruments=genotypes, expression=expression, effects={}, anchors={0: 0})
    pair = (0, 1)
    return on_true_graph(simulation, [pair])[pair].joint_p <= level


def power(seeds):
    print_heading("eQTL explains", "Effect", *[f"{study}: n (power)" for study in EDGE_SHARES])
    for eqtl_variance, effect in product((0.05, 0.1, 0.2, 0.4), (0.2, 0.4, 0.8)):
        cells = []
        for edge_share in EDGE_SHARES.values():
            level = FDR * SCREEN_SHARE * edge_share
            samples = _samples_needed(correlation=effect * eqtl_variance**0.5, level=level)
            work = partial(_is_found, samples=samples, eqtl_variance=eqtl_variance, effect=effect, level=level)
            found = replicate(work, seeds)
            cells.append(f"{samples:,} ({np.mean(found):.2f})")
        print_row(f"{eqtl_variance:.0%}", effect, *cells)


PARTS = {
    "assumptions": Part(broken_assumptions, replicates=100),
    "structure": Part(structure, replicates=100),
    "power": Part(power, replicates=200),
}

if __name__ == "__main__":
    main(__doc__, PARTS)
