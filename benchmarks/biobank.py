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
from benchmarks.common import REPOSITORY, Part, cohort_files, main, print_heading, print_row
from benchmarks.timing import KIB_PER_GIB, CohortSize, as_flags, measure_command, measure_placid_mr, simulated_cohort
from placid_mr.simulate.scoring import describe_recovery

SNAKEFILE = REPOSITORY / "pipelines" / "workflow" / "Snakefile"
MEMORY_SIZE = CohortSize(samples=8000, variants=200_000, genes=10_000)
# Among these four, the samples, the variants and the genes each change once by themselves.
WORKFLOW_SIZES = [
    CohortSize(samples=5000, variants=200_000, genes=2500),
    CohortSize(samples=20_000, variants=200_000, genes=2500),
    CohortSize(samples=5000, variants=800_000, genes=2500),
    CohortSize(samples=20_000, variants=200_000, genes=10_000),
]
BIOBANK = CohortSize(samples=50_000, variants=2_000_000, genes=20_000)  # The projections are to this size.

# Small runs have fixed costs that hide growth, so no rule's time is taken to grow slower than its arithmetic does.
# These are the least powers of the samples, the variants and the genes.
_LEAST_POWERS = {"scan": [1, 1, 1], "screen": [1, 0, 2], "search": [1, 0, 2]}
_LEAST_POWERS_OF_OTHER_RULES = [1, 0, 1]

# This script stands before placid-mr on the path. It runs a job, and records its stage, CPU seconds and peak KiB.
_RECORDING_SCRIPT = """#!{python}
import resource, subprocess, sys
code = subprocess.run([sys.executable, "-m", "placid_mr", *sys.argv[1:]]).returncode
used = resource.getrusage(resource.RUSAGE_CHILDREN)
with open({record!r}, "a") as record:
    print(sys.argv[2], used.ru_utime + used.ru_stime, used.ru_maxrss, file=record)
sys.exit(code)
"""
# This finds a job in Snakemake's log, and captures its rule and the megabytes that it asked for.
_JOB_IN_LOG = re.compile(r"(?:rule|checkpoint) (\w+):\n(?:    .*\n)*?    resources: .*mem_mb=(\d+)")
_COHORT_NAME = "a"  # in the workflow's configuration


def memory(seeds):
    """Measure a whole run on the layout of expression that has to be transposed, and the reading of text.

    The format matters only while the file is read, so one whole run is enough.
    """
    print_heading("Expression", "Command", "Peak GiB")
    with simulated_cohort(seeds[0], MEMORY_SIZE) as cohort, tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        files = cohort_files(cohort)
        parquet = folder / "genes.parquet"
        pd.read_csv(files["expression"], sep="\t", index_col=0).to_parquet(parquet)

        usage = measure_placid_mr("run", *as_flags(files | {"expression": parquet}), "--out", folder / "out")
        print_row("Parquet, genes in rows", "`run`", f"{usage.peak_gib:.2f}")
        usage = measure_placid_mr("stage", "prepare", *as_flags(files), "--work", folder / "work")
        print_row("Gzipped text", "`stage prepare`", f"{usage.peak_gib:.2f}")


def _run_workflow(cohort, folder, record):
    """Run Snakemake in `folder`, with a line for each job written to the file `record`. Return Snakemake's log."""
    script = folder / "placid-mr"
    script.write_text(_RECORDING_SCRIPT.format(python=sys.executable, record=str(record)))
    script.chmod(0o755)
    environment = os.environ | {"PATH": f"{folder}{os.pathsep}{os.environ['PATH']}"}

    config = {"cohorts": {_COHORT_NAME: cohort_files(cohort)}, "threads": 1}
    (folder / "config.json").write_text(json.dumps(config, default=str))
    command = [sys.executable, "-m", "snakemake", "-s", SNAKEFILE, "--configfile", "config.json", "--cores", "all"]
    return subprocess.run(command, cwd=folder, env=environment, check=True, capture_output=True, text=True).stderr


def _usage_by_rule(cohort, folder):
    """Run the workflow, and return a table with a row for each rule.

    It has the number of `jobs`, their CPU `seconds` in all, the `used_gib` of the largest, and a job's `asked_gib`.
    """
    record = folder / "jobs.txt"
    log = _run_workflow(cohort, folder, record)
    jobs = pd.read_csv(record, sep=" ", names=["rule", "seconds", "kib"])
    by_rule = jobs[jobs["rule"] != "publish"].groupby("rule", sort=False)
    usage = by_rule.agg(jobs=("seconds", "size"), seconds=("seconds", "sum"))
    usage["used_gib"] = by_rule["kib"].max() / KIB_PER_GIB
    asked_megabytes = dict(_JOB_IN_LOG.findall(log))
    usage["asked_gib"] = [int(asked_megabytes[rule]) * 1e6 / 2**30 for rule in usage.index]
    return usage


def _projected_time(usages, rule, start_up_seconds):
    """Return the powers of the samples, variants and genes in a rule's time, and its core-hours for BIOBANK.

    `usages` has a table for each of WORKFLOW_SIZES. The time that each job takes to start is left out.
    """
    seconds = []
    for usage in usages:
        beyond_start_up = usage.at[rule, "seconds"] - usage.at[rule, "jobs"] * start_up_seconds
        seconds.append(max(beyond_start_up, 1))
    predictors = np.column_stack([np.ones(len(WORKFLOW_SIZES)), np.log(WORKFLOW_SIZES)])
    _intercept, *powers = np.linalg.solve(predictors, np.log(seconds))

    assumed_powers = np.maximum(powers, _LEAST_POWERS.get(rule, _LEAST_POWERS_OF_OTHER_RULES))
    over_last_size = np.divide(BIOBANK, WORKFLOW_SIZES[-1])
    projected_seconds = seconds[-1] * np.prod(over_last_size**assumed_powers)
    return powers, projected_seconds / 3600


def _memory_predictors(size):
    """Return a constant, the size of the expression matrix, and the number of variants, each scaled to be near 1."""
    return [1, size.samples * size.genes / 1e8, size.variants / 1e6]


def _projected_gib(usages, rule):
    """Return the GiB of a rule's largest job for BIOBANK, from a fit that has no negative coefficient."""
    predictors = [_memory_predictors(size) for size in WORKFLOW_SIZES]
    used_gib = [usage.at[rule, "used_gib"] for usage in usages]
    coefficients, _ = nnls(predictors, used_gib)
    return coefficients @ _memory_predictors(BIOBANK)


def _print_rules(usages, start_up_seconds):
    """Print what each rule took on the last cohort, and what it would take on BIOBANK."""
    print_heading(
        "Rule", "Jobs", "CPU minutes", "GiB used", "GiB asked", "Powers", "Projected core-hours", "Projected GiB"
    )
    for measured in usages[-1].itertuples():
        rule = measured.Index
        powers, hours = _projected_time(usages, rule, start_up_seconds)
        print_row(
            f"`{rule}`",
            measured.jobs,
            f"{measured.seconds / 60:.1f}",
            f"{measured.used_gib:.2f}",
            f"{measured.asked_gib:.1f}",
            ", ".join(f"{power:.1f}" for power in powers),
            f"{hours:.1f}",
            f"{_projected_gib(usages, rule):.1f}",
        )


def workflow(seeds):
    start_up = measure_command(sys.executable, "-c", "import placid_mr.pipeline.work_folder", repeats=3)
    print_heading("People", "Variants", "Genes", "CPU minutes", "GiB of the largest job", "Edges")
    usages = []
    for size in WORKFLOW_SIZES:
        with simulated_cohort(seeds[0], size) as cohort, tempfile.TemporaryDirectory() as scratch:
            folder = Path(scratch)
            usage = _usage_by_rule(cohort, folder)
            network = placid_mr.load(folder / "results" / _COHORT_NAME)
            against_truth, *_ = describe_recovery(network, cohort / "true_edges.tsv").splitlines()
        cpu_minutes = usage["seconds"].sum() / 60
        print_row(*size.cells(), f"{cpu_minutes:.1f}", f"{usage['used_gib'].max():.2f}", against_truth)
        usages.append(usage)
    print()
    _print_rules(usages, start_up.seconds)


PARTS = {
    "memory": Part(memory, replicates=1),
    "workflow": Part(workflow, replicates=1),
}

if __name__ == "__main__":
    main(__doc__, PARTS)
