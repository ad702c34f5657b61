"""Time and peak memory, each beside a yardstick measured in the same run. Use an idle machine."""

import resource
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import placid_mr
from benchmarks.common import DATA, heading, main, row, significant_edges, snps
from placid_mr.simulate.designs import background, signed_uniform
from placid_mr.simulate.scoring import describe_recovery, recovery

FIRST_RELEASE = "8c98507"
# A child counts the memory of the process that forked it, so a small process starts each command.
_MEASURE = (
    "import resource, subprocess, sys, time; start = time.perf_counter(); "
    "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL); "
    "print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 2**20)"
)


def best_time(work, repeats):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return min(times), result


def command(*arguments, repeats=1, cwd=None):
    """Seconds and peak GiB of the quickest run."""
    line = [sys.executable, "-c", _MEASURE, *map(str, arguments)]
    return min(tuple(map(float, subprocess.check_output(line, cwd=cwd).split())) for _ in range(repeats))


def placid(*arguments, repeats=1, cwd=None):
    return command(sys.executable, "-m", "placid_mr", *arguments, repeats=repeats, cwd=cwd)


@cache
def _first_release():
    """Its source, from this clone's history. `python -m` prefers the package in the working directory."""
    folder = tempfile.TemporaryDirectory()
    archive = subprocess.check_output(["git", "archive", FIRST_RELEASE], cwd=Path(__file__).parents[1])
    subprocess.run(["tar", "-x", "-C", folder.name], input=archive, check=True)
    with tempfile.TemporaryDirectory() as out:
        for source in (folder.name, None):  # Neither side should pay for compiling.
            command(sys.executable, "-m", "compileall", "placid_mr", cwd=source)
            placid("run", *_files(DATA / "geuvadis_chr13_22"), "--out", out, cwd=source)
    return folder


def _files(folder):
    names = {"--bfile": "genotypes", "--expression": "expression.tsv.gz", "--genes": "genes.tsv"}
    return [word for flag, name in names.items() for word in (flag, folder / name)]


WHOLE_RUN = ("Seconds", "GiB", "Time, over the first release's", "Memory, likewise")


def whole_run(folder, out, *options, repeats=1):
    """The two take turns, so that a slow spell of the machine falls on both."""
    first, ours = [], []
    for _ in range(repeats):
        with tempfile.TemporaryDirectory() as theirs:
            first.append(placid("run", *_files(folder), "--out", theirs, *options, cwd=_first_release().name))
        ours.append(placid("run", *_files(folder), "--out", out, *options))
    (seconds, memory), (seconds_then, memory_then) = min(ours), min(first)
    return f"{seconds:.1f}", f"{memory:.2f}", f"{seconds / seconds_then:.2f}", f"{memory / memory_then:.2f}"


def kernel(seeds):
    import dcor

    rng = np.random.default_rng(seeds[0])
    genes = rng.normal(size=(1000, 2000))
    heading(
        "Instruments", "µs a pair", "dcor, µs a pair", "Ratio", "Largest relative error", "Two threads", "Identical"
    )
    for name, instruments in (
        ("2,000 SNPs", snps(rng, 1000, 2000)[0]),
        ("200 continuous", rng.normal(size=(1000, 200))),
    ):
        (one, tests), (two, again) = (
            best_time(lambda x=instruments, t=threads: placid_mr.dependence(x, genes, threads=t), len(seeds) + 1)
            for threads in (1, 2)
        )
        pairs = [(instruments[:, index].copy(), genes[:, index].copy()) for index in range(200)]
        theirs, expected = min(
            best_time(lambda m=method, p=pairs: [dcor.distance_correlation(*xy, method=m) for xy in p], len(seeds) + 1)
            for method in ("avl", "mergesort")
        )
        ours, theirs = one / tests.dcor.size * 1e6, theirs / len(pairs) * 1e6
        error = np.abs(np.diag(tests.dcor)[:200] / expected - 1).max()
        same = all(np.array_equal(values, vars(again)[field]) for field, values in vars(tests).items())
        row(name, f"{ours:.2f}", f"{theirs:.0f}", f"{theirs / ours:,.0f}", f"{error:.0e}", f"{one / two:.2f}×", same)


def _method_at_scale(seed, threads, hub, n=1000, genes=20_000, anchored=8000, edges=1000):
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
    placid_mr.placid(instruments[:, :20], expression[:, :40], dict(list(anchors.items())[:20]))  # Load the kernels.
    seconds, network = best_time(lambda: placid_mr.placid(instruments, expression, anchors, threads=threads), 1)
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    with threadpool_limits(threads):
        product, _ = best_time(lambda: (instruments.T @ expression).shape, 2)
    return seconds, product, memory, recovery(significant_edges(network), zip(sources, targets, strict=True))


def method(seeds):
    heading("Edges", "Threads", "Seconds", "XᵀY, seconds", "Ratio", "Peak GiB", "TPR", "FDP")
    for hub, threads in ((False, 1), (False, 2), (True, 2)):
        with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
            seconds, product, memory, score = fresh.submit(_method_at_scale, seeds[0], threads, hub).result()
        figures = (f"{seconds:.0f}", f"{product:.1f}", f"{seconds / product:.1f}", f"{memory:.2f}")
        row("all from one hub" if hub else "scattered", threads, *figures, f"{score.tpr:.2f}", f"{score.fdp:.3f}")


def real_cohorts(seeds):
    heading("Command", *WHOLE_RUN)
    with tempfile.TemporaryDirectory() as out:
        for name, options in (("yeast_brem2005", ["--cis-window", "20kb"]), ("geuvadis_chr13_22", [])):
            row(f"`run` on {name}", *whole_run(DATA / name, out, *options, repeats=len(seeds)))
    row("`--help`", *(f"{figure:.2f}" for figure in placid("--help", repeats=len(seeds))), "", "")


def clumping(seeds):
    bfile = DATA / "geuvadis_chr13_22" / "genotypes"
    ids = pd.read_csv(f"{bfile}.bim", sep=r"\s+", header=None)[1]
    heading("Clumping 313,265 variants", "Seconds", "Peak GiB", "Clumps")
    with tempfile.TemporaryDirectory() as folder:
        table, out = Path(folder) / "assoc.tsv", Path(folder) / "out"
        p_values = np.random.default_rng(seeds[0]).random(len(ids)) ** 2
        pd.DataFrame({"SNP": ids, "P": p_values}).to_csv(table, sep="\t", index=False)
        flags = [
            "--bfile",
            bfile,
            "--clump",
            table,
            "--clump-p1",
            1e-3,
            "--clump-r2",
            0.1,
            "--clump-kb",
            10_000,
            "--out",
            out,
        ]
        for name, program in (
            ("placid-mr clump", [sys.executable, "-m", "placid_mr", "clump"]),
            ("plink1.9", ["plink1.9"]),
        ):
            seconds, memory = command(*program, *flags, repeats=len(seeds))
            clumps = len(pd.read_csv(f"{out}.clumped", sep=r"\s+"))
            row(f"`{name}`", f"{seconds:.1f}", f"{memory:.2f}", f"{clumps:,}")


def _simulated_runs(seed, sizes, describe=False):
    heading("People", "Variants", "Genes", *WHOLE_RUN)
    for samples, variants, genes in sizes:
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            size = ["--samples", samples, "--variants", variants, "--genes", genes, "--chromosomes", 22, "--seed", seed]
            placid(
                "simulate", *size, "--eqtl-share", 0.4, "--edges-per-gene", 0.125, "--pleiotropy", 0, "--out", folder
            )
            row(f"{samples:,}", f"{variants:,}", f"{genes:,}", *whole_run(folder, folder / "results"))
            if describe:
                print("\n" + describe_recovery(placid_mr.load(folder / "results"), folder / "true_edges.tsv"))


def growth(seeds):
    _simulated_runs(seeds[0], [(1000, 200_000, 2000), (10_000, 200_000, 2000), (1000, 2_000_000, 2000)])


def transcriptome(seeds):
    _simulated_runs(seeds[0], [(1000, 2_000_000, 20_000)], describe=True)


if __name__ == "__main__":
    parts = {"kernel": (kernel, 3), "method": (method, 1), "real": (real_cohorts, 3), "clump": (clumping, 3)}
    main(__doc__, parts | {"growth": (growth, 1), "transcriptome": (transcriptome, 1)})
