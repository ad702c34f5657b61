"""Ordinary studies that upset a naive analysis: a target that moves expression, oversampled cases, and ties."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import heading, main, replicate, row, with_error
from tests.studies.making import case_control, covered, edges_into, moving_expression, null_targets, two_ancestries

DOWNSTREAM = {
    "A trait": {"effect": 0.15, "causes": 10},
    "A trait, with 3 expression PCs": {"effect": 0.15, "causes": 10, "expression_pcs": 3},
    "A gene with no eQTL": {"effect": 0.27, "causes": 5, "as_gene": True},
}
CAUSES = 5


def _in_a_folder(work, seed, **options):
    with tempfile.TemporaryDirectory() as folder:
        return work(Path(folder), seed, **options)


def downstream(seeds):
    heading("Target", "True effect", "Pairs listed", "Mean effect", "Coverage")
    for name, design in DOWNSTREAM.items():
        edges = pd.concat(replicate(partial(_in_a_folder, moving_expression, **design), seeds))
        coverage = covered(edges, design["effect"]).mean()
        row(name, design["effect"], len(edges), with_error(edges["effect"]), f"{coverage:.3f}")


def _oversampled(folder, seed, corrected):
    """False locus edges into genes; and for each cause, its verdict and its log odds ratio over the population's."""
    sketch, disease, prevalence = case_control(folder, seed, log_odds=1.0, causes=CAUSES)
    network = sketch.run(traits=disease, prevalence=prevalence if corrected else None)
    edges, truth = edges_into(network, "disease", range(CAUSES)), np.exp(sketch.marginal_log_odds)
    false = np.sum(network.locus_edges.query("significant")["target"] != "disease")
    holds = (edges["odds_ratio_low"] <= truth) & (truth <= edges["odds_ratio_high"])
    return false, edges.assign(holds=holds, ratio=np.log(edges["odds_ratio"]) / np.log(truth))


def oversampled(seeds):
    heading("`--prevalence`", "False locus edges a run", "Causes found", "Log odds ratio, over the truth", "Coverage")
    for name, corrected in (("given", True), ("not given", False)):
        false, edges = zip(*replicate(partial(_in_a_folder, _oversampled, corrected=corrected), seeds), strict=True)
        edges = pd.concat(edges)
        shares = (f"{edges[column].mean():.3f}" for column in ("significant", "holds"))
        row(name, with_error(false, 2), next(shares), with_error(edges["ratio"]), next(shares))


def _tied(folder, seed, kind, as_traits):
    sketch, north = two_ancestries(folder, seed, genes=96)
    targets, options = null_targets(sketch, north, kind, 48), {}
    if as_traits:
        options["traits"] = sketch.table(**{f"t{k}": targets[:, k] for k in range(8)})
    else:
        sketch.levels[:, 48:] = targets
    network = sketch.run(covariates=sketch.table(ancestry=np.where(north, "a", "b")), **options)
    return network.locus_edges["significant"].any(), network.provenance["inflation_factor"]


def ties(seeds):
    heading("Null targets", "Runs with a locus edge", "Inflation factor")
    for name, kind, as_traits in (
        ("Yes/no traits", "yes or no", True),
        ("Genes with a floor", "floor", False),
        ("Genes whose spread differs", "spread", False),
    ):
        work = partial(_in_a_folder, _tied, kind=kind, as_traits=as_traits)
        any_edge, inflation = zip(*replicate(work, seeds), strict=True)
        row(name, with_error(any_edge, 2), with_error(inflation, 2))


if __name__ == "__main__":
    main(__doc__, {"downstream": (downstream, 40), "oversampled": (oversampled, 60), "ties": (ties, 60)})
