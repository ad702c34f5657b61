"""Time and peak memory, each beside a yardstick measured in the same run. Use an idle machine."""

import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import placid_mr
from benchmarks.common import DATA, heading, main, row, snps
from benchmarks.speed_method import bound, connected, method
from benchmarks.speed_scan import cis_scan
from benchmarks.timing import best_time, cohort_files, command, flags, placid, simulated_cohort
from placid_mr.simulate.scoring import describe_recovery

FIRST_RELEASE = "8c98507"


@cache
def _first_release():
    """Its source, from this clone's history. `python -m` prefers the package in the working directory."""
    folder = tempfile.TemporaryDirectory()
    archive = subprocess.check_output(["git", "archive", FIRST_RELEASE], cwd=Path(__file__).parents[1])
    subprocess.run(["tar", "-x", "-C", folder.name], input=archive, check=True)
    with tempfile.TemporaryDirectory() as out:
        for source in (folder.name, None):  # Neither side should pay for compiling.
            command(sys.executable, "-m", "compileall", "placid_mr", cwd=source)
            placid("run", *flags(cohort_files(DATA / "geuvadis_chr13_22")), "--out", out, cwd=source)
    return folder


WHOLE_RUN = ("Seconds", "GiB", "Time, over the first release's", "Memory, likewise")


def whole_run(folder, out, *options, repeats=1):
    """The two take turns, so that a slow spell of the machine falls on both."""
    first, ours, files = [], [], flags(cohort_files(folder))
    for _ in range(repeats):
        with tempfile.TemporaryDirectory() as theirs:
            first.append(placid("run", *files, "--out", theirs, *options, cwd=_first_release().name))
        ours.append(placid("run", *files, "--out", out, *options))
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
        options = [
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
            seconds, memory = command(*program, *options, repeats=len(seeds))
            clumps = len(pd.read_csv(f"{out}.clumped", sep=r"\s+"))
            row(f"`{name}`", f"{seconds:.1f}", f"{memory:.2f}", f"{clumps:,}")


def _simulated_runs(seed, sizes, describe=False):
    heading("People", "Variants", "Genes", *WHOLE_RUN)
    for samples, variants, genes in sizes:
        with simulated_cohort(seed, samples, variants, genes) as folder, tempfile.TemporaryDirectory() as out:
            row(f"{samples:,}", f"{variants:,}", f"{genes:,}", *whole_run(folder, out))
            if describe:
                print("\n" + describe_recovery(placid_mr.load(out), folder / "true_edges.tsv"))


def growth(seeds):
    _simulated_runs(seeds[0], [(1000, 200_000, 2000), (10_000, 200_000, 2000), (1000, 2_000_000, 2000)])


def transcriptome(seeds):
    _simulated_runs(seeds[0], [(1000, 2_000_000, 20_000)], describe=True)


if __name__ == "__main__":
    parts = {
        "kernel": (kernel, 3),
        "method": (method, 1),
        "connected": (connected, 3),
        "bound": (bound, 1),
        "scan": (cis_scan, 3),
        "real": (real_cohorts, 3),
        "clump": (clumping, 3),
    }
    main(__doc__, parts | {"growth": (growth, 1), "transcriptome": (transcriptome, 1)})
