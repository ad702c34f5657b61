"""Large cohorts from files: the memory of a whole run, and of each job of the workflow. Use an idle machine."""

import json
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import nnls

import placid_mr
from benchmarks.common import heading, main, row
from benchmarks.timing import cohort_files, command, flags, placid, simulated_cohort
from placid_mr.simulate.scoring import describe_recovery

SNAKEFILE = Path(__file__).parents[1] / "pipelines" / "workflow" / "Snakefile"
# People, variants and genes. Among the four, each size changes once by itself.
SIZES = np.array([[5000, 200_000, 2500], [20_000, 200_000, 2500], [5000, 800_000, 2500], [20_000, 200_000, 10_000]])
BIOBANK = np.array([50_000, 2_000_000, 20_000])
# Small runs have fixed costs that hide growth. So no rule is taken to grow slower than its arithmetic.
LEAST_POWERS = {"scan": [1, 1, 1], "screen": [1, 0, 2], "search": [1, 0, 2]}
# Stands before placid-mr on the path, and records each job.
GAUGE = """#!{python}
import resource, subprocess, sys
code = subprocess.run([sys.executable, "-m", "placid_mr", *sys.argv[1:]]).returncode
used = resource.getrusage(resource.RUSAGE_CHILDREN)
with open({record!r}, "a") as record:
    print(sys.argv[2], used.ru_utime + used.ru_stime, used.ru_maxrss, file=record)
sys.exit(code)
"""


def memory(seeds):
    """The format matters only while the file is read. So the whole run is of the layout that has to be transposed."""
    heading("Expression", "Command", "Peak GiB")
    with simulated_cohort(seeds[0], 8000, 200_000, 10_000) as cohort, tempfile.TemporaryDirectory() as scratch:
        files, folder = cohort_files(cohort), Path(scratch)
        pd.read_csv(files["expression"], sep="\t", index_col=0).to_parquet(folder / "genes.parquet")
        _, peak = placid("run", *flags(files | {"expression": folder / "genes.parquet"}), "--out", folder / "out")
        row("Parquet, genes in rows", "`run`", f"{peak:.2f}")
        _, peak = placid("stage", "prepare", *flags(files), "--work", folder / "work")
        row("Gzipped text", "`stage prepare`", f"{peak:.2f}")


def _jobs(cohort, folder):
    """For each rule: its jobs, their CPU seconds in all, and the GiB that the largest used and asked for."""
    gauge, record = folder / "placid-mr", folder / "jobs.txt"
    gauge.write_text(GAUGE.format(python=sys.executable, record=str(record)))
    gauge.chmod(0o755)
    (folder / "config.json").write_text(json.dumps({"cohorts": {"a": cohort_files(cohort)}, "threads": 1}, default=str))
    log = subprocess.run(
        [sys.executable, "-m", "snakemake", "-s", SNAKEFILE, "--configfile", "config.json", "--cores", "all"],
        cwd=folder, env=os.environ | {"PATH": f"{folder}{os.pathsep}{os.environ['PATH']}"},
        check=True, capture_output=True, text=True,
    ).stderr  # fmt: skip
    asked = dict(re.findall(r"(?:rule|checkpoint) (\w+):\n(?:    .*\n)*?    resources: .*mem_mb=(\d+)", log))
    jobs = pd.read_csv(record, sep=" ", names=["rule", "seconds", "kib"]).groupby("rule", sort=False)
    table = jobs.agg(jobs=("seconds", "size"), seconds=("seconds", "sum"), used=("kib", "max")).drop("publish")
    return table.assign(used=table["used"] / 2**20, asked=[int(asked[rule]) * 1e6 / 2**30 for rule in table.index])


def _projected(tables, rule, start_up):
    """Powers of people, variants and genes in the time beyond start-up; then core-hours and GiB for BIOBANK."""
    seconds = [max(table.at[rule, "seconds"] - table.at[rule, "jobs"] * start_up, 1) for table in tables]
    powers = np.linalg.solve(np.column_stack([np.ones(len(SIZES)), np.log(SIZES)]), np.log(seconds))[1:]
    hours = seconds[-1] * np.prod((BIOBANK / SIZES[-1]) ** np.maximum(powers, LEAST_POWERS.get(rule, [1, 0, 1]))) / 3600
    *measured, wanted = ([1, people * genes / 1e8, variants / 1e6] for people, variants, genes in [*SIZES, BIOBANK])
    return powers, hours, nnls(measured, [table.at[rule, "used"] for table in tables])[0] @ wanted


def workflow(seeds):
    tables, (start_up, _) = [], command(sys.executable, "-c", "import placid_mr.pipeline.work_folder", repeats=3)
    heading("People", "Variants", "Genes", "CPU minutes", "GiB of the largest job", "Edges")
    for size in SIZES.tolist():
        with simulated_cohort(seeds[0], *size) as cohort, tempfile.TemporaryDirectory() as scratch:
            tables.append(table := _jobs(cohort, Path(scratch)))
            found = describe_recovery(placid_mr.load(Path(scratch) / "results" / "a"), cohort / "true_edges.tsv")
        row(
            *(f"{n:,}" for n in size),
            f"{table['seconds'].sum() / 60:.1f}",
            f"{table['used'].max():.2f}",
            found.splitlines()[0],
        )
    print()
    heading("Rule", "Jobs", "CPU minutes", "GiB used", "GiB asked", "Powers", "Projected core-hours", "Projected GiB")
    for rule in tables[-1].itertuples():
        powers, hours, gib = _projected(tables, rule.Index, start_up)
        measured = f"{rule.seconds / 60:.1f}", f"{rule.used:.2f}", f"{rule.asked:.1f}"
        row(
            f"`{rule.Index}`", rule.jobs, *measured, ", ".join(f"{p:.1f}" for p in powers), f"{hours:.1f}", f"{gib:.1f}"
        )


if __name__ == "__main__":
    main(__doc__, {"memory": (memory, 1), "workflow": (workflow, 1)})
