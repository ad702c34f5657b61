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
from scipy import optimize

import placid_mr
from benchmarks.common import heading, main, row
from benchmarks.timing import cohort_files, flags, placid, simulated_cohort
from placid_mr.simulate.scoring import describe_recovery

SNAKEFILE = Path(__file__).parents[1] / "pipelines" / "workflow" / "Snakefile"
# People, variants and genes: the reported cohort; a small one; and that with more people, and with more variants.
SIZES = [(20_000, 200_000, 10_000), (1000, 200_000, 2000), (10_000, 200_000, 2000), (1000, 2_000_000, 2000)]
PROJECTED = (50_000, 2_000_000, 20_000)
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
    heading("Expression", "Peak GiB", "Edges")
    with simulated_cohort(seeds[0], 8000, 200_000, 10_000) as cohort, tempfile.TemporaryDirectory() as scratch:
        files, folder = cohort_files(cohort), Path(scratch)
        values = pd.read_csv(files["expression"], sep="\t", index_col=0)
        values.to_parquet(folder / "rows.parquet")
        values.T.to_parquet(folder / "columns.parquet")
        del values
        forms = {"gzipped text": files["expression"]}
        forms |= {f"Parquet, genes in {side}": folder / f"{side}.parquet" for side in ("rows", "columns")}
        for name, path in forms.items():
            _, peak = placid("run", *flags(files | {"expression": path}), "--out", folder / "out")
            row(name, f"{peak:.2f}", placid_mr.load(folder / "out").edges["significant"].sum())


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


def _projected_memory(used):
    """All that the large cohort adds to the small one is taken to grow with people × genes, though some is capped."""
    (large, small, _, dense), (people, variants, genes) = SIZES, PROJECTED
    for_values = max(used[0] - used[1], 0) * people * genes / (large[0] * large[2])
    return used[1] + for_values + max(used[3] - used[1], 0) * (variants - small[1]) / (dense[1] - small[1])


def _projected_seconds(rule, seconds):
    """Least squares on relative error, with no negative term."""

    def terms(people, variants, genes):
        if rule == "scan":
            return [1, people * genes, people * variants, people * variants * genes]
        return [1, variants, people * genes, people * genes**2]

    design = np.array([terms(*size) for size in SIZES], float) / np.array(seconds)[:, None]
    scale = np.linalg.norm(design, axis=0)
    return optimize.nnls(design / scale, np.ones(len(SIZES)))[0] / scale @ np.array(terms(*PROJECTED), float)


def _measured(seed, size):
    with simulated_cohort(seed, *size) as cohort, tempfile.TemporaryDirectory() as scratch:
        table = _jobs(cohort, Path(scratch))
        print("{:,} people, {:,} variants, {:,} genes\n".format(*size))
        heading("Rule", "Jobs", "Seconds in all", "GiB used", "GiB asked")
        for rule in table.itertuples():
            row(rule.Index, rule.jobs, f"{rule.seconds:.0f}", f"{rule.used:.2f}", f"{rule.asked:.2f}")
        network = placid_mr.load(Path(scratch) / "results" / "a")
        print(f"\n{describe_recovery(network, cohort / 'true_edges.tsv')}\n", flush=True)
    return table


def workflow(seeds):
    tables = [_measured(seeds[0], size) for size in SIZES]
    print("Projected for {:,} people, {:,} variants, {:,} genes\n".format(*PROJECTED))
    heading("Rule", "Core-hours", "GiB")
    for rule in tables[0].index:
        seconds, used = ([table.loc[rule, column] for table in tables] for column in ("seconds", "used"))
        row(rule, f"{_projected_seconds(rule, seconds) / 3600:.1f}", f"{_projected_memory(used):.1f}")


if __name__ == "__main__":
    main(__doc__, {"memory": (memory, 1), "workflow": (workflow, 1)})
