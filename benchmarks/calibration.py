"""Do p-values hold their level, and intervals their coverage?"""

from functools import partial
from itertools import product

import networkx as nx
import numpy as np

import placid_mr
from benchmarks.common import fit, heading, main, on_true_graph, replicate, row, significant_edges, snps
from placid_mr.simulate.designs import Simulation, eqtl_design, paper_design

NOISES = {
    "normal": lambda rng, size: rng.normal(size=size),
    "heavy-tailed (t₃)": lambda rng, size: rng.standard_t(3, size) / 3**0.5,
    "skewed (log-normal)": lambda rng, size: (rng.lognormal(size=size) - 1.65) / 2.16,
}
NULL_PAIRS = {
    "only confounded, 1 SNP": {"shares": [0.2]},
    "only confounded, 2 SNPs": {},
    "only confounded, skewed, MAF 0.05, n = 200": {
        "shares": [0.2], "noise": "skewed (log-normal)", "frequency": 0.05, "n": 200,
    },
    "only mediated, 1 SNP": {"shares": [0.2], "mediated": True},
    "only mediated, 2 SNPs": {"mediated": True},
    "one pleiotropic SNP of 2": {"pleiotropic": True},
    "one pleiotropic SNP of 3, gamma 2": {"shares": [0.2, 0.08, 0.06], "pleiotropic": True, "gamma": 2},
    "1 weak SNP, F ≈ 2": {"shares": [0.001]},
    "1 SNP near the switch of tests, F ≈ 17": {"shares": [0.016]},
    "2 weak SNPs, F ≈ 3 each, gamma 2": {"shares": [0.002, 0.002], "gamma": 2},
}  # fmt: skip


def dependence_p_values(seed, n, frequency, noise, size=500):
    rng = np.random.default_rng([seed, list(NOISES).index(noise)])
    return placid_mr.dependence(snps(rng, n, size, frequency)[0], NOISES[noise](rng, (n, size)), threads=1).p_value


def _rejections(seed, levels, **cell):
    p_values = dependence_p_values(seed, **cell)
    return [np.mean(p_values <= level) / level for level in levels]


def dependence_levels(seeds):
    levels = (0.05, 1e-2, 1e-3, 1e-4)
    heading("Gene", "n", "MAF", *(f"rate / {level:g}" for level in levels))
    for noise, n, frequency in product(NOISES, (100, 1000, 5000), (0.05, 0.3)):
        ratios = replicate(partial(_rejections, levels=levels, n=n, frequency=frequency, noise=noise), seeds)
        row(noise, n, frequency, *(f"{ratio:.2f}" for ratio in np.mean(ratios, axis=0)))


def null_pair_p_value(
    seed, shares=(0.2, 0.08), gamma=1, n=1000, noise="normal", frequency=None, mediated=False, pleiotropic=False
):
    """Gene 0 has no direct effect on gene 2. A hidden factor gives all three a residual correlation of 0.64."""
    rng = np.random.default_rng(seed)
    count = len(shares)
    genotypes, standard = snps(rng, n, count + 2, frequency)
    genes = 0.8 * NOISES[noise](rng, (n, 1)) + 0.6 * NOISES[noise](rng, (n, 3))
    genes[:, 0] += standard[:, :count] @ np.sqrt(shares)
    genes[:, 1] += standard[:, count:] @ np.sqrt([0.2, 0.08]) + 0.7 * mediated * genes[:, 0]
    genes[:, 2] += 0.7 * mediated * genes[:, 1] + 0.3 * pleiotropic * standard[:, 0]
    effects = {(0, 1): 0.7, (1, 2): 0.7} if mediated else {}
    anchors = {index: int(index >= count) for index in range(count + 2)}
    return on_true_graph(Simulation(genotypes, genes, effects, anchors), [(0, 2)], gamma)[0, 2].estimate.p_value


def panel_null_p_values(seed, snps=1):
    """Pairs of the eqtl design with no path, where hidden factors and other parents act as controls."""
    simulation, rng = eqtl_design(seed, snps=snps, pleiotropy=0), np.random.default_rng(seed)
    closure = nx.transitive_closure_dag(nx.DiGraph(list(simulation.effects)))
    pairs = [(source, int(target)) for source in range(40) for target in rng.choice(40, 3, replace=False)]
    nulls = [pair for pair in pairs if pair[0] != pair[1] and not closure.has_edge(*pair)]
    return [result.estimate.p_value for result in on_true_graph(simulation, nulls).values()]


def edge_levels(seeds):
    levels = (0.05, 0.01, 0.001)
    heading("Pair", *(f"rate at {level:g}" for level in levels))
    cells = [(name, replicate(partial(null_pair_p_value, **cell), seeds)) for name, cell in NULL_PAIRS.items()]
    cells.append(("no path, in a panel of 40", np.concatenate(replicate(panel_null_p_values, seeds[::100]))))
    for name, p_values in cells:
        row(name, *(f"{np.mean(np.array(p_values) <= level):.4f}" for level in levels))


def covered(seed, design, gamma, selected=False):
    """(test, whether the interval holds the truth) for each true edge; if `selected`, those that a run reports."""
    simulation = design(seed)
    truth = simulation.effects
    if selected:
        edges = significant_edges(fit(simulation, gamma=gamma))
        return [
            (edge.test, edge.ci_low <= truth[pair] <= edge.ci_high) for pair, edge in edges.items() if pair in truth
        ]
    results = on_true_graph(simulation, list(truth), gamma)
    return [(r.test, r.estimate.ci_low <= truth[pair] <= r.estimate.ci_high) for pair, r in results.items()]


def covered_despite_pleiotropy(seed, people=1000, effect=0.5):
    """One of two SNPs also acts on the target: the case that sets the width of the union interval."""
    rng = np.random.default_rng(seed)
    x, standard = snps(rng, people, 2, 0.3)
    y = 0.6 * rng.normal(size=(people, 1)) + 0.6 * rng.normal(size=(people, 2))
    y[:, 0] += standard @ [0.5, 0.4]
    y[:, 1] += effect * y[:, 0] + 0.25 * standard[:, 1]
    found = on_true_graph(Simulation(x, y, {(0, 1): effect}, {0: 0, 1: 0}), [(0, 1)], 1)[0, 1].estimate
    return found.ci_low <= effect <= found.ci_high


def coverage(seeds):
    designs = {
        "eqtl, 1 SNP": (partial(eqtl_design, snps=1, pleiotropy=0), 1),
        "eqtl, 2 SNPs": (eqtl_design, 1),
        "eqtl, 3 SNPs, gamma 2": (partial(eqtl_design, snps=3, pleiotropy=0.5), 2),
        "eqtl, 1 SNP, n = 150": (partial(eqtl_design, snps=1, pleiotropy=0, samples=150), 1),
        "paper, discrete hub": (partial(paper_design, continuous=False, hub=True, genes=20), 2),
    }
    heading("Design", "Test", "On the true graph", "Among true edges that a run reports")
    for name, (design, gamma) in designs.items():
        given, reported = (
            [
                edge
                for edges in replicate(partial(covered, design=design, gamma=gamma, selected=flag), seeds)
                for edge in edges
            ]
            for flag in (False, True)
        )
        for test in ("surrogate", "union"):
            held = [[inside for used, inside in edges if used == test] for edges in (given, reported)]
            if len(held[0]) >= 100:
                row(name, test, *(f"{np.mean(each):.3f} of {len(each):,}" if each else "none" for each in held))
    held = replicate(covered_despite_pleiotropy, range(seeds[0], seeds[0] + 30 * len(seeds)))
    row("one pleiotropic SNP of 2", "union", f"{np.mean(held):.3f} of {len(held):,}", "")


if __name__ == "__main__":
    main(__doc__, {"dependence": (dependence_levels, 20), "edges": (edge_levels, 10_000), "coverage": (coverage, 100)})
