"""The parts of `benchmarks.speed` that time the method on arrays."""

import resource
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from unittest import mock

import numpy as np
from threadpoolctl import threadpool_limits

import placid_mr
from benchmarks.common import fit, heading, row, significant_edges, snps
from benchmarks.timing import best_time
from placid_mr.core.compute import blocks
from placid_mr.method.robust.fit import RobustMethod
from placid_mr.simulate.designs import background, connected_design, signed_uniform
from placid_mr.simulate.scoring import recovery
from placid_mr.stats import screening


def _transcriptome(seed, hub, n=1000, genes=20_000, anchored=8000, edges=1000):
    """The arguments of `placid`, and the true edges."""
    rng = np.random.default_rng(seed)
    instruments, standard = snps(rng, n, anchored)
    shares = np.append(rng.uniform(0.1, 0.3, anchored), np.zeros(genes - anchored))
    expression = background(rng, n, shares)
    expression[:, :anchored] += standard * np.sqrt(shares[:anchored])
    del standard
    targets = np.sort(rng.choice(np.arange(1, genes), edges, replace=False))
    sources = np.zeros(edges, int) if hub else rng.integers(np.minimum(targets, anchored))
    for source, target, effect in zip(sources, targets, signed_uniform(rng, 0.4, 0.9, edges), strict=True):
        expression[:, target] += effect * expression[:, source]
    anchors = {index: index for index in range(anchored)}
    return (instruments, expression, anchors), list(zip(sources, targets, strict=True))


def _method_at_scale(seed, threads, hub):
    (instruments, expression, anchors), truth = _transcriptome(seed, hub)
    placid_mr.placid(instruments[:, :600], expression[:, :700], dict(list(anchors.items())[:600]))  # Load the kernels.
    parts = blocks(expression.shape[1], expression.shape[1] // 16)  # The whole product would set the peak.

    def product():
        with threadpool_limits(threads):
            return best_time(lambda: [(instruments.T @ expression[:, part]).shape for part in parts], 1)[0]

    before = product()  # And after, as a shared machine changes its pace.
    seconds, network = best_time(lambda: placid_mr.placid(instruments, expression, anchors, threads=threads), 1)
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    return seconds, (before + product()) / 2, memory, recovery(significant_edges(network), truth)


def method(seeds):
    heading("Edges", "Threads", "Seconds", "XᵀY, seconds", "Ratio", "Peak GiB", "TPR", "FDP")
    for hub, threads in ((False, 1), (False, 2), (True, 2)):
        with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
            seconds, product, memory, score = fresh.submit(_method_at_scale, seeds[0], threads, hub).result()
        figures = (f"{seconds:.0f}", f"{product:.1f}", f"{seconds / product:.1f}", f"{memory:.2f}")
        row("all from one hub" if hub else "scattered", threads, *figures, f"{score.tpr:.2f}", f"{score.fdp:.3f}")


def _screen_and_edges(arguments):
    with mock.patch.object(RobustMethod, "search", autospec=True, side_effect=RobustMethod.search) as search:
        network = placid_mr.placid(*arguments)
    screen = search.call_args.args[1]
    kept = dict(zip(zip(screen.sources.tolist(), screen.targets.tolist(), strict=True), screen.log_p, strict=True))
    return screen, kept, set(significant_edges(network))


def bound(seeds):
    """The screen as it is, beside one that gives every pair the exact sum."""
    heading("Pairs", "Kept, all exact", "Lost", "Largest change in log p", "Passing differ", "Edges", "Edges differ")
    for seed in seeds:
        arguments, _ = _transcriptome(seed, hub=False)
        screen, kept, edges = _screen_and_edges(arguments)
        with mock.patch.object(screening, "_SAMPLES_FOR_BOUND", np.inf):
            exact, all_kept, exact_edges = _screen_and_edges(arguments)
        change = max(abs(all_kept[pair] - kept[pair]) for pair in kept.keys() & all_kept.keys())
        row(
            f"{exact.pairs_tested:,}", f"{len(all_kept):,}", len(all_kept.keys() - kept.keys()), f"{change:.0e}",
            len(set(exact.passing(0.05)) ^ set(screen.passing(0.05))), len(exact_edges), len(edges ^ exact_edges),
        )  # fmt: skip


def connected(seeds):
    heading("Genes", "Seconds", "Over the time for 50", "TPR", "FDP")
    fit(connected_design(seeds[0], genes=80))  # Load the kernels.
    times = {}
    for genes in (50, 120, 500):
        designs = [connected_design(seed, genes=genes) for seed in seeds]
        runs = [best_time(lambda design=design: fit(design), 1) for design in designs]
        scores = [recovery(significant_edges(run[1]), each.effects) for run, each in zip(runs, designs, strict=True)]
        times[genes] = np.mean([seconds for seconds, _ in runs])
        tpr, fdp = np.mean([(score.tpr, score.fdp) for score in scores], axis=0)
        row(genes, f"{times[genes]:.1f}", f"{times[genes] / times[50]:.0f}", f"{tpr:.3f}", f"{fdp:.3f}")
