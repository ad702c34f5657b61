"""The command line, replicates, tables and fits that the benchmarks share."""

import argparse
import logging
import warnings
from collections import defaultdict
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

import placid_mr
from placid_mr.core.compute import allowed_cores, serial_blas
from placid_mr.core.journal import Journal
from placid_mr.core.settings import MethodSettings
from placid_mr.method.results import Problem
from placid_mr.method.robust.fit import RobustMethod
from placid_mr.stats.phenotypes import Phenotypes

REPOSITORY = Path(__file__).resolve().parents[1]
DATA = REPOSITORY.parent / "shared" / "data"  # It has a folder for each public cohort.
FIRST_REPORTED_SEED = 10_000  # The method was tuned on seeds below 1,000.
FDR = 0.05  # the package's default, to which the methods that it is compared with are held too

warnings.simplefilter("ignore", placid_mr.PlacidWarning)
logging.getLogger("placid_mr").propagate = False  # bed-reader's writer sets up logging to the terminal.


class Part(NamedTuple):
    """A piece of a benchmark that can be named on the command line."""

    run: Callable  # It takes a range of seeds, and prints its results.
    replicates: int  # the default number of seeds


def main(description, parts):
    """Run the parts that the command line names, or all of them. `parts` maps each name to a `Part`."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("parts", nargs="*", help=f"any of: {', '.join(parts)}")
    parser.add_argument("--replicates", type=int)
    parser.add_argument("--first-seed", type=int, default=FIRST_REPORTED_SEED)
    options = parser.parse_args()
    for name in options.parts or parts:
        part = parts[name]
        replicates = options.replicates or part.replicates
        seeds = range(options.first_seed, options.first_seed + replicates)
        print(f"\n## {name}: {len(seeds):,} replicates\n", flush=True)
        part.run(seeds)


def replicate(work, seeds):
    """Return `work(seed)` for each seed, with one process for each core."""
    seeds_per_chunk = max(len(seeds) // 20, 1)
    with serial_blas(), ProcessPoolExecutor(allowed_cores()) as pool:
        return list(pool.map(work, seeds, chunksize=seeds_per_chunk))


def joined(lists):
    """Return the items of several lists as one list."""
    return [item for items in lists for item in items]


def print_heading(*cells):
    """Start a Markdown table."""
    print_row(*cells)
    print("|" + "---|" * len(cells))


def print_row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def with_error(values, digits=3):
    """Format the mean and its Monte Carlo standard error."""
    values = np.asarray(values, float)
    standard_error = values.std(ddof=1) / len(values) ** 0.5
    return f"{values.mean():.{digits}f} ± {standard_error:.{digits}f}"


def share_of_count(outcomes):
    """Format the share of the outcomes that are true, and how many outcomes there are."""
    return f"{np.mean(outcomes):.3f} of {len(outcomes):,}"


def cohort_files(folder):
    """Return the inputs of `placid_mr.run` for the folder of a public or a simulated cohort."""
    return {"bfile": folder / "genotypes", "expression": folder / "expression.tsv.gz", "genes": folder / "genes.tsv"}


def read_fam(bfile):
    """Return the family and sample IDs of a PLINK fileset."""
    return pd.read_csv(f"{bfile}.fam", sep=r"\s+", names=["fid", "iid"], usecols=[0, 1], dtype=str)


def read_bim(bfile):
    """Return the variants of a PLINK fileset, with every column as text."""
    return pd.read_csv(f"{bfile}.bim", sep=r"\s+", names=["chrom", "id", "cm", "pos", "a1", "a2"], dtype=str)


def significant_edges(network):
    """Return the row of each significant edge by (source, target), for a network that was fitted on arrays."""
    edges = network.edges[network.edges["significant"]]
    return {(int(edge.source), int(edge.target)): edge for edge in edges.itertuples()}


def fit(simulation, anchored=True, **options):
    """Return the network of a simulation. Unless `anchored`, the method is not told each instrument's gene."""
    anchors = simulation.anchors if anchored else None
    return placid_mr.placid(simulation.instruments, simulation.expression, anchors, threads=1, **options)


def on_true_graph(simulation, pairs, gamma=1):
    """Return the default method's result for each of some pairs, given the true graph in place of a search."""
    samples, genes = simulation.expression.shape
    no_covariates = np.empty((0, samples))
    phenotypes = Phenotypes.adjust(simulation.expression.T, no_covariates)
    none_untested = sparse.csc_array((genes, genes), dtype=bool)
    problem = Problem(phenotypes, simulation.instruments.T, none_untested)

    instruments_of = defaultdict(list)
    for instrument, gene in simulation.anchors.items():
        instruments_of[gene].append(instrument)

    method = RobustMethod(problem, instruments_of, MethodSettings(gamma=gamma), Journal())
    results = method.estimate_given(pairs, list(simulation.effects))
    return {(result.source, result.target): result for result in results}


def snps(rng, samples, count, frequency=None):
    """Return independent genotypes, (samples, count), and the same standardised.

    Without an allele `frequency`, each SNP draws its own.
    """
    frequency = rng.uniform(0.1, 0.5, count) if frequency is None else np.asarray(frequency)
    genotypes = rng.binomial(2, frequency, (samples, count)).astype(float)
    standardised = (genotypes - 2 * frequency) / np.sqrt(2 * frequency * (1 - frequency))
    return genotypes, standardised
