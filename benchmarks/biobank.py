"""Large cohorts from files: the memory of a whole run, and of each job of the workflow. Use an idle machine."""

import json
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd

import placid_mr
from benchmarks.common import heading, main, row
from benchmarks.timing import cohort_files, flags, placid, simulated_cohort
from placid_mr.simulate.scoring import describe_recovery

SNAKEFILE = Path(__file__).parents[1] / "pipelines" / "workflow" / "Snakefile"
# Stands before placid-mr on the path, and records each job.
GAUGE = """#!{python}
import resource, subprocess, sys, time
start = time.perf_counter()
code = subprocess.run([sys.executable, "-m", "placid_mr", *sys.argv[1:]]).returncode
with open({record!r}, "a") as record:
    print(sys.argv[2], time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss, file=record)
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
    """For each rule: its jobs, their seconds in all, and the GiB that the largest used and asked for."""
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


def workflow(seeds):
    with simulated_cohort(seeds[0], 20_000, 200_000, 10_000) as cohort, tempfile.TemporaryDirectory() as scratch:
        heading("Rule", "Jobs", "Seconds in all", "GiB used", "GiB asked")
        for rule in _jobs(cohort, Path(scratch)).itertuples():
            row(rule.Index, rule.jobs, f"{rule.seconds:.0f}", f"{rule.used:.2f}", f"{rule.asked:.2f}")
        network = placid_mr.load(Path(scratch) / "results" / "a")
        print(f"\n{describe_recovery(network, cohort / 'true_edges.tsv')}")


if __name__ == "__main__":
    main(__doc__, {"memory": (memory, 1), "workflow": (workflow, 1)})
