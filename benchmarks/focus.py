"""A run with --focus, beside what the whole run finds among the same genes."""

import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np

import placid_mr
from benchmarks.common import Part, main, print_heading, print_row, replicate
from benchmarks.crowded_cohorts import real_ld_cohort, true_action
from benchmarks.crowded_scoring import Outcome, all_edges, judged, pooled, print_calibration
from benchmarks.summaries import REFERENCE_SAMPLES, STUDY_SAMPLES, summary_inputs

_REGULATORS = 6  # A pathway has this many true regulators,
_MOST_TARGETS = 3  # up to this many targets of each, each one's nearest neighbour,
_PATHWAY_SIZE = 30  # and other genes at random, up to this size.

DESIGNS = {
    "400 people": {"n": 400},
    "1,000 people": {"n": 1000},
    "2,000 people, three hotspots": {"hotspots": 3},
    "1,000 people, with the regulators left off the list": {"n": 1000, "lists_regulators": False},
    "Summaries of 3,000 people": {"n": STUDY_SAMPLES + REFERENCE_SAMPLES, "summarised": True},
}


def _pathway(rng, cohort, lists_regulators):
    """Return the IDs of some genes. The neighbours among them are there to tempt the method."""
    genes = cohort.genes.reset_index(drop=True)
    measured = set(cohort.expression.columns)
    is_measured = genes["gene_id"].isin(measured).to_numpy()
    is_edge = (cohort.effects != 0) & np.outer(is_measured, is_measured)
    regulators = rng.permutation(np.flatnonzero(is_edge.any(axis=1)))[:_REGULATORS]
    rows = list(regulators) if lists_regulators else []
    for regulator in regulators:
        rows += list(rng.permutation(np.flatnonzero(is_edge[regulator]))[:_MOST_TARGETS])
        is_neighbour = is_measured & (genes["region"] == genes.at[regulator, "region"]) & (genes.index != regulator)
        rows.append((genes["start"] - genes.at[regulator, "start"]).abs()[is_neighbour].idxmin())
    others = rng.permutation(np.setdiff1d(np.flatnonzero(is_measured), regulators))
    rows = list(dict.fromkeys([*rows, *others]))[: max(_PATHWAY_SIZE, len(set(rows)))]
    return genes["gene_id"].iloc[rows].tolist()


def _timed(**options):
    start = time.process_time()
    network = placid_mr.run(**options, threads=1)
    return network, time.process_time() - start


def _both_runs(seed, summarised=False, lists_regulators=True, **design):
    """Return the `Outcome` of the whole run among a pathway's genes, that of the focused run, and their seconds."""
    cohort = real_ld_cohort(seed, **design)
    pathway = _pathway(np.random.default_rng(seed), cohort, lists_regulators)
    with tempfile.TemporaryDirectory() as folder:
        inputs = summary_inputs(cohort, Path(folder)) if summarised else cohort.write(Path(folder))
        # The focused run goes first, so that any time to warm up counts against it.
        focused, focused_seconds = _timed(**inputs, focus=pathway, out=Path(folder) / "focused")
        whole, whole_seconds = _timed(**inputs, out=Path(folder) / "whole")

    outcomes = []
    for network in (whole, focused):
        edges = network.edges[network.edges["source"].isin(pathway) & network.edges["target"].isin(pathway)]
        outcomes.append(Outcome(edges=judged(edges, true_action(cohort), findable=set()), findable=0))
    return *outcomes, whole_seconds, focused_seconds


def pathways(seeds):
    print_heading(
        "Design", "Whole: true edges", "Whole: FDP", "Focused: true edges", "Focused: FDP", "Time, of the whole's"
    )
    all_focused = []
    for name, design in DESIGNS.items():
        whole, focused, whole_seconds, focused_seconds = zip(
            *replicate(partial(_both_runs, **design), seeds), strict=True
        )
        cells = []
        for outcomes in (whole, focused):
            reported = all_edges(outcomes).query("significant")
            fdp, _ = pooled(outcomes)
            cells += [reported["true"].sum(), f"{fdp.cell(digits=3)} ({(~reported['true']).sum()} false)"]
        print_row(name, *cells, f"{sum(focused_seconds) / sum(whole_seconds):.2f}")
        all_focused += focused
    print_calibration(all_edges(all_focused), digits=2)


PARTS = {"pathways": Part(pathways, replicates=20)}

if __name__ == "__main__":
    main(__doc__, PARTS)
