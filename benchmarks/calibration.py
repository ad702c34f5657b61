"""Do p-values hold their level, and intervals their coverage?"""

from functools import partial
from itertools import product

import networkx as nx
import numpy as np

import placid_mr
from benchmarks.common import (
    Part,
    fit,
    joined,
    main,
    on_true_graph,
    print_heading,
    print_row,
    replicate,
    share_of_count,
    significant_edges,
    snps,
)
from placid_mr.simulate.designs import Simulation, eqtl_design, paper_design

# Each of these is scaled to a mean of 0 and a variance of 1.
NOISES = {
    "normal": lambda rng, size: rng.normal(size=size),
    "heavy-tailed (t₃)": lambda rng, size: rng.standard_t(3, size) / 3**0.5,
    "skewed (log-normal)": lambda rng, size: (rng.lognormal(size=size) - 1.65) / 2.16,
}
# Each row of the table of edge p-values has these options of `null_pair_p_value`.
NULL_PAIRS = {
    "only confounded, 1 SNP": {"variances": [0.2]},
    "only confounded, 2 SNPs": {},
    "only confounded, skewed, MAF 0.05, n = 200": {
        "variances": [0.2],
        "noise": "skewed (log-normal)",
        "frequency": 0.05,
        "samples": 200,
    },
    "only mediated, 1 SNP": {"variances": [0.2], "mediated": True},
    "only mediated, 2 SNPs": {"mediated": True},
    "one pleiotropic SNP of 2": {"pleiotropic": True},
    "one pleiotropic SNP of 3, gamma 2": {"variances": [0.2, 0.08, 0.06], "pleiotropic": True, "gamma": 2},
    "1 weak SNP, F ≈ 2": {"variances": [0.001]},
    "1 SNP near the switch of tests, F ≈ 17": {"variances": [0.016]},
    "2 weak SNPs, F ≈ 3 each, gamma 2": {"variances": [0.002, 0.002], "gamma": 2},
}
# Each design of the table of coverage comes with its gamma.
COVERAGE_DESIGNS = {
    "eqtl, 1 SNP": (partial(eqtl_design, snps=1, pleiotropy=0), 1),
    "eqtl, 2 SNPs": (eqtl_design, 1),
    "eqtl, 3 SNPs, gamma 2": (partial(eqtl_design, snps=3, pleiotropy=0.5), 2),
    "eqtl, 1 SNP, n = 150": (partial(eqtl_design, snps=1, pleiotropy=0, samples=150), 1),
    "paper, discrete hub": (partial(paper_design, continuous=False, hub=True, genes=20), 2),
}
_FEWEST_INTERVALS = 100  # A test that gave fewer intervals in a design has no row.
_PAIRS_PER_COHORT = 100  # A cohort of 40 genes gives about this many null pairs.
_PAIRS_PER_SEED = 30  # A lone pair gives one interval, where a cohort of the eQTL design gives about this many.

_SOURCE = 0
_MEDIATOR = 1
_TARGET = 2


def dependence_p_values(seed, samples, frequency, noise, size=500):
    """Return the p-values, (size, size), of SNPs against genes that are independent of them."""
    rng = np.random.default_rng([seed, list(NOISES).index(noise)])
    genotypes, _ = snps(rng, samples, size, frequency)
    expression = NOISES[noise](rng, (samples, size))
    return placid_mr.dependence(genotypes, expression, threads=1).p_value


def _rates_over_nominal(seed, levels, **design):
    p_values = dependence_p_values(seed, **design)
    return [np.mean(p_values <= level) / level for level in levels]


def dependence_levels(seeds):
    levels = (0.05, 1e-2, 1e-3, 1e-4)
    print_heading("Gene", "n", "MAF", *[f"rate / {level:g}" for level in levels])
    for noise, samples, frequency in product(NOISES, (100, 1000, 5000), (0.05, 0.3)):
        work = partial(_rates_over_nominal, levels=levels, samples=samples, frequency=frequency, noise=noise)
        ratios = np.mean(replicate(work, seeds), axis=0)
        print_row(noise, samples, frequency, *[f"{ratio:.2f}" for ratio in ratios])


def null_pair_p_value(
    seed,
    *,
    variances=(0.2, 0.08),
    gamma=1,
    samples=1000,
    noise="normal",
    frequency=None,
    mediated=False,
    pleiotropic=False,
):
    """Return the p-value of a source that has no direct effect on its target.

    The source has a SNP for each of `variances`. A third gene has two SNPs, and lies between the two if `mediated`. If
    `pleiotropic`, the source's first SNP also acts on the target. A hidden factor gives all three genes a residual
    correlation of 0.64.
    """
    rng = np.random.default_rng(seed)
    mediator_variances = [0.2, 0.08]
    snp_genes = [_SOURCE] * len(variances) + [_MEDIATOR] * len(mediator_variances)
    genotypes, standardised = snps(rng, samples, len(snp_genes), frequency)
    source_snps, mediator_snps = np.hsplit(standardised, [len(variances)])
    hidden_factor = NOISES[noise](rng, (samples, 1))
    expression = 0.8 * hidden_factor + 0.6 * NOISES[noise](rng, (samples, 3))
    effects = {(_SOURCE, _MEDIATOR): 0.7, (_MEDIATOR, _TARGET): 0.7} if mediated else {}

    expression[:, _SOURCE] += source_snps @ np.sqrt(variances)

    into_mediator = mediator_snps @ np.sqrt(mediator_variances)
    if mediated:
        into_mediator += effects[_SOURCE, _MEDIATOR] * expression[:, _SOURCE]
    expression[:, _MEDIATOR] += into_mediator

    into_target = np.zeros(samples)
    if mediated:
        into_target += effects[_MEDIATOR, _TARGET] * expression[:, _MEDIATOR]
    if pleiotropic:
        into_target += 0.3 * source_snps[:, 0]
    expression[:, _TARGET] += into_target

    anchors = dict(enumerate(snp_genes))
    simulation = Simulation(instruments=genotypes, expression=expression, effects=effects, anchors=anchors)
    pair = (_SOURCE, _TARGET)
    return on_true_graph(simulation, [pair], gamma)[pair].estimate.p_value


def pathless_p_values(seed):
    """Return the p-values of some pairs of the eQTL design that no path joins.

    Here hidden factors and the target's parents act as controls.
    """
    simulation = eqtl_design(seed, snps=1, pleiotropy=0)
    genes = simulation.expression.shape[1]
    closure = nx.transitive_closure_dag(nx.DiGraph(list(simulation.effects)))
    rng = np.random.default_rng(seed)
    pairs = []
    for source in range(genes):
        for target in rng.choice(genes, size=3, replace=False).tolist():
            if target != source and not closure.has_edge(source, target):
                pairs.append((source, target))
    return [result.estimate.p_value for result in on_true_graph(simulation, pairs).values()]


def edge_levels(seeds):
    levels = (0.05, 0.01, 0.001)
    print_heading("Pair", *[f"rate at {level:g}" for level in levels])
    p_values_of = {name: replicate(partial(null_pair_p_value, **design), seeds) for name, design in NULL_PAIRS.items()}
    p_values_of["no path, in a panel of 40"] = joined(replicate(pathless_p_values, seeds[::_PAIRS_PER_COHORT]))
    for name, p_values in p_values_of.items():
        rates = [np.mean(np.array(p_values) <= level) for level in levels]
        print_row(name, *[f"{rate:.4f}" for rate in rates])


def _covers(estimate, true_effect):
    return estimate.ci_low <= true_effect <= estimate.ci_high


def covered_on_true_graph(seed, design, gamma):
    """Return, for each true edge, the name of its test and whether its interval holds the true effect."""
    simulation = design(seed)
    truth = simulation.effects
    results = on_true_graph(simulation, list(truth), gamma)
    return [(result.test, _covers(result.estimate, truth[pair])) for pair, result in results.items()]


def covered_among_reported(seed, design, gamma):
    """Return the same as `covered_on_true_graph`, for the true edges that a whole run reports."""
    simulation = design(seed)
    truth = simulation.effects
    edges = significant_edges(fit(simulation, gamma=gamma))
    return [(edge.test, _covers(edge, truth[pair])) for pair, edge in edges.items() if pair in truth]


def covered_despite_pleiotropy(seed, samples=1000, effect=0.5):
    """Return whether the interval holds the true effect when one of two SNPs also acts on the target.

    This is the case that sets the width of the union interval.
    """
    source = 0
    target = 1
    rng = np.random.default_rng(seed)
    genotypes, standardised = snps(rng, samples, count=2, frequency=0.3)
    hidden_factor = rng.normal(size=(samples, 1))
    expression = 0.6 * hidden_factor + 0.6 * rng.normal(size=(samples, 2))
    expression[:, source] += standardised @ [0.5, 0.4]
    expression[:, target] += effect * expression[:, source] + 0.25 * standardised[:, 1]

    pair = (source, target)
    anchors = {0: source, 1: source}
    simulation = Simulation(instruments=genotypes, expression=expression, effects={pair: effect}, anchors=anchors)
    return _covers(on_true_graph(simulation, [pair])[pair].estimate, effect)


def coverage(seeds):
    print_heading("Design", "Test", "On the true graph", "Among true edges that a run reports")
    for name, (design, gamma) in COVERAGE_DESIGNS.items():
        true_edges = joined(replicate(partial(covered_on_true_graph, design=design, gamma=gamma), seeds))
        reported_edges = joined(replicate(partial(covered_among_reported, design=design, gamma=gamma), seeds))
        for test in ("surrogate", "union"):
            among_true = [covered for used, covered in true_edges if used == test]
            among_reported = [covered for used, covered in reported_edges if used == test]
            if len(among_true) >= _FEWEST_INTERVALS:
                reported_cell = share_of_count(among_reported) if among_reported else "none"
                print_row(name, test, share_of_count(among_true), reported_cell)

    pair_seeds = range(seeds[0], seeds[0] + _PAIRS_PER_SEED * len(seeds))
    covered = replicate(covered_despite_pleiotropy, pair_seeds)
    print_row("one pleiotropic SNP of 2", "union", share_of_count(covered), "")


PARTS = {
    "dependence": Part(dependence_levels, replicates=20),
    "edges": Part(edge_levels, replicates=10_000),
    "coverage": Part(coverage, replicates=100),
}

if __name__ == "__main__":
    main(__doc__, PARTS)
