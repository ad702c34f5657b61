"""Replicates, tables and fits that the benchmarks share."""

import argparse
import logging
import warnings
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from scipy import sparse

import placid_mr
from placid_mr.core.compute import allowed_cores, serial_blas
from placid_mr.core.journal import Journal
from placid_mr.core.settings import MethodSettings
from placid_mr.method.results import Problem
from placid_mr.method.robust.fit import RobustMethod
from placid_mr.stats.phenotypes import Phenotypes

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
FIRST_REPORTED_SEED = 10_000  # The method was tuned on seeds below 1,000.

warnings.simplefilter("ignore", placid_mr.PlacidWarning)
logging.getLogger("placid_mr").propagate = False  # bed-reader's writer sets up logging to the terminal.


def main(description, parts):
    """Run the named parts, or all. Each takes a range of seeds, and has a default number of them."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("parts", nargs="*", help=f"any of: {', '.join(parts)}")
    parser.add_argument("--replicates", type=int)
    parser.add_argument("--first-seed", type=int, default=FIRST_REPORTED_SEED)
    options = parser.parse_args()
    for name in options.parts or parts:
        run, default = parts[name]
        seeds = range(options.first_seed, options.first_seed + (options.replicates or default))
        print(f"\n## {name}: {len(seeds):,} replicates\n", flush=True)
        run(seeds)


def replicate(work, seeds):
    with serial_blas(), ProcessPoolExecutor(allowed_cores()) as pool:
        return list(pool.map(work, seeds, chunksize=max(len(seeds) // 20, 1)))


def heading(*cells):
    row(*cells)
    print("|" + "---|" * len(cells))


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def with_error(values, digits=3):
    """The mean, and its Monte Carlo standard error."""
    values = np.asarray(values, float)
    return f"{values.mean():.{digits}f} ± {values.std(ddof=1) / len(values) ** 0.5:.{digits}f}"


def significant_edges(network):
    """(regulator, target) → its row, for a network fitted on arrays."""
    edges = network.edges[network.edges["significant"]]
    return {(int(edge.source), int(edge.target)): edge for edge in edges.itertuples()}


def fit(simulation, anchored=True, **options):
    anchors = simulation.anchors if anchored else None
    return placid_mr.placid(simulation.instruments, simulation.expression, anchors, threads=1, **options)


def on_true_graph(simulation, pairs, gamma=1):
    """The default method's estimates of some pairs, with no search."""
    n, genes = simulation.expression.shape
    phenotypes = Phenotypes.adjust(simulation.expression.T, np.empty((0, n)))
    problem = Problem(phenotypes, simulation.instruments.T, sparse.csc_array((genes, genes), dtype=bool))
    instruments_of = defaultdict(list)
    for instrument, gene in simulation.anchors.items():
        instruments_of[gene].append(instrument)
    method = RobustMethod(problem, instruments_of, MethodSettings(gamma=gamma), Journal())
    return {(pair.source, pair.target): pair for pair in method.estimate_given(pairs, list(simulation.effects))}


def snps(rng, n, count, frequency=None):
    """Independent genotypes, and the same standardised."""
    frequency = rng.uniform(0.1, 0.5, count) if frequency is None else np.asarray(frequency)
    genotypes = rng.binomial(2, frequency, (n, count)).astype(float)
    return genotypes, (genotypes - 2 * frequency) / np.sqrt(2 * frequency * (1 - frequency))
