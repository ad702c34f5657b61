"""The parts of `benchmarks.speed` that time the method on arrays."""

import resource
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from typing import NamedTuple
from unittest import mock

import numpy as np
from threadpoolctl import threadpool_limits

import placid_mr
from benchmarks.common import FDR, fit, print_heading, print_row, significant_edges, snps
from benchmarks.timing import KIB_PER_GIB, best_time
from placid_mr.core.compute import blocks
from placid_mr.method.robust.fit import RobustMethod
from placid_mr.simulate.designs import EDGE_EFFECTS, Simulation, background, connected_design, signed_uniform
from placid_mr.simulate.scoring import Recovery, recovery
from placid_mr.stats import screening

CONNECTED_GENES = (50, 120, 500)  # Each time is also given over that of the first size.

_WARM_UP_INSTRUMENTS = 600  # A fit of this many instruments and genes loads the kernels.
_WARM_UP_GENES = 700
_PRODUCT_BLOCKS = 16  # XᵀY is formed in blocks, since the whole of it would set the peak of memory.


class Measurement(NamedTuple):
    seconds: float
    product_seconds: float  # for XᵀY, the yardstick
    peak_gib: float
    score: Recovery


def _transcriptome(seed, hub, samples=1000, genes=20_000, regulators=8000, edges=1000):
    """Return a simulation in which each of the first `regulators` genes has one SNP.

    Every edge comes from the first gene if `hub`, and otherwise from a random regulator before its target.
    """
    rng = np.random.default_rng(seed)
    instruments, standardised = snps(rng, samples, count=regulators)
    eqtl_variances = np.zeros(genes)
    eqtl_variances[:regulators] = rng.uniform(0.1, 0.3, regulators)
    expression = background(rng, samples, eqtl_variances)
    expression[:, :regulators] += standardised * np.sqrt(eqtl_variances[:regulators])
    del standardised

    targets = np.sort(rng.choice(np.arange(1, genes), edges, replace=False))
    sources = np.zeros(edges, int) if hub else rng.integers(np.minimum(targets, regulators))
    sizes = signed_uniform(rng, *EDGE_EFFECTS, size=edges)
    effects = {}
    for source, target, effect in zip(sources, targets, sizes, strict=True):
        expression[:, target] += effect * expression[:, source]
        effects[source, target] = effect
    anchors = {index: index for index in range(regulators)}
    return Simulation(instruments=instruments, expression=expression, effects=effects, anchors=anchors)


def _fit_on_threads(simulation, threads=None):
    return placid_mr.placid(simulation.instruments, simulation.expression, simulation.anchors, threads=threads)


def _load_kernels(simulation):
    instruments = simulation.instruments[:, :_WARM_UP_INSTRUMENTS]
    expression = simulation.expression[:, :_WARM_UP_GENES]
    anchors = {index: index for index in range(instruments.shape[1])}
    placid_mr.placid(instruments, expression, anchors)


def _time_product(simulation, threads):
    """Return the seconds that the product of all the instruments with all the genes takes."""
    genes = simulation.expression.shape[1]
    gene_blocks = blocks(genes, genes // _PRODUCT_BLOCKS)

    def multiply():
        for block in gene_blocks:
            np.matmul(simulation.instruments.T, simulation.expression[:, block])

    with threadpool_limits(threads):
        seconds, _ = best_time(multiply)
    return seconds


def _measure_method(seed, threads, hub):
    """Return the `Measurement` of one fit. Its memory is the peak of the process, so each call needs a new one."""
    simulation = _transcriptome(seed, hub=hub)
    _load_kernels(simulation)
    # A shared machine changes its pace, so the yardstick is timed both before and after.
    product_before = _time_product(simulation, threads)
    seconds, network = best_time(partial(_fit_on_threads, simulation, threads))
    peak_kib = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    product_after = _time_product(simulation, threads)
    return Measurement(
        seconds=seconds,
        product_seconds=(product_before + product_after) / 2,
        peak_gib=peak_kib / KIB_PER_GIB,
        score=recovery(significant_edges(network), simulation.effects),
    )


def _print_method_row(seed, threads, hub):
    with ProcessPoolExecutor(max_workers=1, mp_context=get_context("spawn")) as new_process:
        measured = new_process.submit(_measure_method, seed, threads=threads, hub=hub).result()
    print_row(
        "all from one hub" if hub else "scattered",
        threads,
        f"{measured.seconds:.0f}",
        f"{measured.product_seconds:.1f}",
        f"{measured.seconds / measured.product_seconds:.1f}",
        f"{measured.peak_gib:.2f}",
        f"{measured.score.tpr:.2f}",
        f"{measured.score.fdp:.3f}",
    )


def method(seeds):
    print_heading("Edges", "Threads", "Seconds", "XᵀY, seconds", "Ratio", "Peak GiB", "TPR", "FDP")
    _print_method_row(seeds[0], threads=1, hub=False)
    _print_method_row(seeds[0], threads=2, hub=False)
    _print_method_row(seeds[0], threads=2, hub=True)


def _screen_and_edges(simulation):
    """Return a fit's screen, which is caught on its way into the search, and the fit's significant pairs."""
    with mock.patch.object(RobustMethod, "search", autospec=True, side_effect=RobustMethod.search) as search:
        network = _fit_on_threads(simulation)
    _method, screen, *_ = search.call_args.args
    return screen, set(significant_edges(network))


def _log_p_by_pair(screen):
    pairs = zip(screen.sources.tolist(), screen.targets.tolist(), strict=True)
    return dict(zip(pairs, screen.log_p, strict=True))


def bound(seeds):
    """Compare the screen as it is with one that gives every pair the exact sum."""
    print_heading(
        "Pairs", "Kept, all exact", "Lost", "Largest change in log p", "Passing differ", "Edges", "Edges differ"
    )
    for seed in seeds:
        simulation = _transcriptome(seed, hub=False)
        bounded_screen, bounded_edges = _screen_and_edges(simulation)
        with mock.patch.object(screening, "_SAMPLES_FOR_BOUND", np.inf):
            exact_screen, exact_edges = _screen_and_edges(simulation)

        bounded_log_p = _log_p_by_pair(bounded_screen)
        exact_log_p = _log_p_by_pair(exact_screen)
        lost = exact_log_p.keys() - bounded_log_p.keys()
        kept_by_both = exact_log_p.keys() & bounded_log_p.keys()
        largest_change = max(abs(exact_log_p[pair] - bounded_log_p[pair]) for pair in kept_by_both)
        passing_only_one = set(exact_screen.passing(FDR)) ^ set(bounded_screen.passing(FDR))
        print_row(
            f"{exact_screen.pairs_tested:,}",
            f"{len(exact_log_p):,}",
            len(lost),
            f"{largest_change:.0e}",
            len(passing_only_one),
            len(exact_edges),
            len(bounded_edges ^ exact_edges),
        )


def _measure_connected(seed, genes):
    """Return the seconds, the TPR and the FDP of one fit."""
    simulation = connected_design(seed, genes=genes)
    seconds, network = best_time(partial(fit, simulation))
    score = recovery(significant_edges(network), simulation.effects)
    return seconds, score.tpr, score.fdp


def connected(seeds):
    fewest_genes = CONNECTED_GENES[0]
    print_heading("Genes", "Seconds", f"Over the time for {fewest_genes}", "TPR", "FDP")
    fit(connected_design(seeds[0], genes=80))  # This loads the kernels.
    seconds_for = {}
    for genes in CONNECTED_GENES:
        seconds, tpr, fdp = np.mean([_measure_connected(seed, genes) for seed in seeds], axis=0)
        seconds_for[genes] = seconds
        print_row(genes, f"{seconds:.1f}", f"{seconds / seconds_for[fewest_genes]:.0f}", f"{tpr:.3f}", f"{fdp:.3f}")
