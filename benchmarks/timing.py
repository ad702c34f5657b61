"""Clocks, memory gauges and simulated cohorts for the benchmarks of speed."""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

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


def cohort_files(folder):
    return {"bfile": folder / "genotypes", "expression": folder / "expression.tsv.gz", "genes": folder / "genes.tsv"}


def flags(options):
    return [word for name, value in options.items() for word in (f"--{name}", value)]


@contextmanager
def simulated_cohort(seed, people, variants, genes):
    """A folder of input files. Large ones take minutes, so they are kept if BENCHMARK_COHORTS names a place."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(os.environ.get("BENCHMARK_COHORTS", scratch)) / f"{people}-{variants}-{genes}-{seed}"
        if not folder.exists():
            size = {"samples": people, "variants": variants, "genes": genes, "chromosomes": 22, "seed": seed}
            design = {"eqtl-share": 0.4, "edges-per-gene": 0.125, "pleiotropy": 0}
            placid("simulate", *flags(size | design), "--out", folder)
        yield folder
