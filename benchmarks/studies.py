"""Ordinary studies that upset a naive analysis: a target that moves expression, oversampled cases, and ties."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import Part, main, print_heading, print_row, replicate, with_error
from tests.studies.making import case_control, covered, edges_into, moving_expression, null_targets, two_ancestries

# These hold options of `moving_expression`.
DOWNSTREAM = {
    "A trait": {"effect": 0.15, "causes": 10},
    "A trait, with 3 expression PCs": {"effect": 0.15, "causes": 10, "expression_pcs": 3},
    "A gene with no eQTL": {"effect": 0.27, "causes": 5, "as_gene": True},
}
# These hold options of `_run_null_targets`.
NULL_TARGETS = {
    "Yes/no traits": {"kind": "yes or no", "as_traits": True},
    "Genes with a floor": {"kind": "floor", "as_traits": False},
    "Genes whose spread differs": {"kind": "spread", "as_traits": False},
}
_DISEASE_GENES = 5
_EQTL_GENES = 48  # These come first in a cohort of two ancestries.
_NULL_GENES = 48  # These follow them.
_NULL_TRAITS = 8


def _in_temporary_folder(work, seed, **options):
    with tempfile.TemporaryDirectory() as folder:
        return work(Path(folder), seed, **options)


def _replicate_in_folders(work, seeds, **options):
    """Return `work(folder, seed, **options)` for each seed, each in a temporary folder of its own."""
    return replicate(partial(_in_temporary_folder, work, **options), seeds)


def downstream(seeds):
    print_heading("Target", "True effect", "Pairs listed", "Mean effect", "Coverage")
    for name, design in DOWNSTREAM.items():
        edges = pd.concat(_replicate_in_folders(moving_expression, seeds, **design))
        coverage = covered(edges, design["effect"]).mean()
        print_row(name, design["effect"], len(edges), with_error(edges["effect"]), f"{coverage:.3f}")


def _run_case_control(folder, seed, with_prevalence):
    """Return the number of false locus edges, and the pairs from the disease's causes into it.

    In the pairs, `is_covered` says whether the interval holds the population's odds ratio, and `over_truth` is the log
    odds ratio over the population's.
    """
    sketch, disease, prevalence = case_control(folder, seed, log_odds=1.0, causes=_DISEASE_GENES)
    network = sketch.run(traits=disease, prevalence=prevalence if with_prevalence else None)
    locus_edges = network.locus_edges.query("significant")
    false_locus_edges = np.sum(locus_edges["target"] != "disease")

    edges = edges_into(network, "disease", range(_DISEASE_GENES))
    true_odds_ratio = np.exp(sketch.marginal_log_odds)
    is_covered = (edges["odds_ratio_low"] <= true_odds_ratio) & (true_odds_ratio <= edges["odds_ratio_high"])
    over_truth = np.log(edges["odds_ratio"]) / np.log(true_odds_ratio)
    return false_locus_edges, edges.assign(is_covered=is_covered, over_truth=over_truth)


def oversampled(seeds):
    print_heading(
        "`--prevalence`", "False locus edges a run", "Causes found", "Log odds ratio, over the truth", "Coverage"
    )
    for name, with_prevalence in {"given": True, "not given": False}.items():
        runs = _replicate_in_folders(_run_case_control, seeds, with_prevalence=with_prevalence)
        false_locus_edges, edges_by_run = zip(*runs, strict=True)
        edges = pd.concat(edges_by_run)
        print_row(
            name,
            with_error(false_locus_edges, digits=2),
            f"{edges['significant'].mean():.3f}",
            with_error(edges["over_truth"]),
            f"{edges['is_covered'].mean():.3f}",
        )


def _run_null_targets(folder, seed, kind, as_traits):
    """Run targets that follow ancestry and no variant. Return whether any has a locus edge, and the inflation."""
    sketch, is_northern = two_ancestries(folder, seed, eqtls=_EQTL_GENES, genes=_EQTL_GENES + _NULL_GENES)
    targets = null_targets(sketch, is_northern, kind, count=_NULL_GENES)  # (samples, targets)
    inputs = {"covariates": sketch.table(ancestry=np.where(is_northern, "a", "b"))}
    if as_traits:
        traits = {f"t{index}": targets[:, index] for index in range(_NULL_TRAITS)}
        inputs["traits"] = sketch.table(**traits)
    else:
        sketch.levels[:, _EQTL_GENES:] = targets
    network = sketch.run(**inputs)
    return network.locus_edges["significant"].any(), network.provenance["inflation_factor"]


def ties(seeds):
    print_heading("Null targets", "Runs with a locus edge", "Inflation factor")
    for name, design in NULL_TARGETS.items():
        runs = _replicate_in_folders(_run_null_targets, seeds, **design)
        has_locus_edge, inflation = zip(*runs, strict=True)
        print_row(name, with_error(has_locus_edge, digits=2), with_error(inflation, digits=2))


PARTS = {
    "downstream": Part(downstream, replicates=40),
    "oversampled": Part(oversampled, replicates=60),
    "ties": Part(ties, replicates=60),
}

if __name__ == "__main__":
    main(__doc__, PARTS)
