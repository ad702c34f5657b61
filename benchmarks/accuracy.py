"""Edges found by the default method, method="paper" and pairwise two-stage least squares."""

from functools import partial
from itertools import combinations_with_replacement, product
from typing import NamedTuple

import networkx as nx
import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy import linalg, stats

from benchmarks.common import FDR, Part, fit, main, print_heading, print_row, replicate, significant_edges, with_error
from placid_mr.simulate.designs import eqtl_design, paper_design
from placid_mr.simulate.scoring import recovery


class Scores(NamedTuple):
    fdp: float  # the false discovery proportion
    tpr: float  # the true positive rate
    shd: float  # the structural Hamming distance
    l2_loss: float  # of the effects, in which a pair with no edge has an effect of 0


class EqtlRow(NamedTuple):
    design: dict  # the options of `eqtl_design`
    gamma: int


PAPER_CELLS = [
    {"continuous": continuous, "hub": hub, "genes": genes}
    for continuous, hub, genes in product((True, False), (False, True), (10, 20))
]
# These are the scores of PLACID in Zou, Li and Lin (arXiv 2504.12085), in the order of PAPER_CELLS.
PUBLISHED = [
    Scores(fdp=0.02, tpr=0.92, shd=0.30, l2_loss=0.26),
    Scores(fdp=0.02, tpr=0.91, shd=0.58, l2_loss=0.45),
    Scores(fdp=0.00, tpr=1.00, shd=0.00, l2_loss=0.17),
    Scores(fdp=0.00, tpr=1.00, shd=0.00, l2_loss=0.17),
    Scores(fdp=0.01, tpr=0.92, shd=0.07, l2_loss=0.14),
    Scores(fdp=0.03, tpr=0.98, shd=0.33, l2_loss=0.26),
    Scores(fdp=0.00, tpr=0.96, shd=0.39, l2_loss=0.48),
    Scores(fdp=0.00, tpr=0.97, shd=0.54, l2_loss=0.95),
]
EQTL_ROWS = [
    EqtlRow({"samples": 500, "snps": 2, "pleiotropy": 0.25}, gamma=1),
    EqtlRow({"samples": 1000, "snps": 2, "pleiotropy": 0.25}, gamma=1),
    EqtlRow({"samples": 5000, "snps": 2, "pleiotropy": 0.25}, gamma=1),
    EqtlRow({"samples": 1000, "snps": 3, "pleiotropy": 0.5}, gamma=2),
    EqtlRow({"samples": 1000, "snps": 1, "pleiotropy": 0.0}, gamma=1),
]
_NONLINEAR_LEVEL = 1e-4  # A first stage keeps its squares and products if their F test has a smaller p-value.


def _least_squares(predictors, response):
    # The square of a rare SNP can be a copy of it, so the fit is on a basis of the predictors.
    basis = linalg.orth(sm.add_constant(predictors))
    return sm.OLS(response, basis).fit()


def _first_stage(instruments, gene):
    """Return a gene's fitted values, (samples,), from its instruments, (samples, instruments).

    The fit is linear, unless squares and products clearly add to it.
    """
    products = [first * second for first, second in combinations_with_replacement(instruments.T, 2)]
    linear = _least_squares(instruments, gene)
    quadratic = _least_squares(np.column_stack([instruments, *products]), gene)
    if quadratic.df_model > linear.df_model:
        _, p_value, _ = quadratic.compare_f_test(linear)
        if p_value < _NONLINEAR_LEVEL:
            return quadratic.fittedvalues
    return linear.fittedvalues


def _valid_instruments(simulation, gene):
    """Return the gene's anchored instruments, less any that the design itself makes act on a second gene."""
    anchored = [instrument for instrument, anchor in simulation.anchors.items() if anchor == gene]
    return [instrument for instrument in anchored if instrument not in simulation.shared]


def pairwise_two_stage(simulation):
    """Fit each gene on each other gene, and return the effects of the pairs that pass Benjamini–Hochberg."""
    expression = simulation.expression - simulation.expression.mean(axis=0)
    genes = np.arange(expression.shape[1])
    effects = {}
    p_values = []
    for source in sorted(set(simulation.anchors.values())):
        instruments = simulation.instruments[:, _valid_instruments(simulation, source)]
        fitted = _first_stage(instruments, expression[:, source])
        slopes = fitted @ expression / (fitted @ fitted)
        residuals = expression - np.outer(expression[:, source], slopes)
        robust_errors = np.sqrt(fitted**2 @ residuals**2) / (fitted @ fitted)
        for target in np.delete(genes, source):
            effects[source, target] = slopes[target]
            z = slopes[target] / robust_errors[target]
            p_values.append(2 * stats.norm.sf(abs(z)))
    passed = stats.false_discovery_control(p_values) <= FDR
    return {pair: effects[pair] for pair, has_passed in zip(effects, passed, strict=True) if has_passed}


def scores(seed, design, options):
    """Return the `Scores` of a fit with some options, or those of pairwise two-stage least squares for None."""
    simulation = design(seed)
    if options is None:
        found = pairwise_two_stage(simulation)
    else:
        edges = significant_edges(fit(simulation, **options))
        found = {pair: edge.effect for pair, edge in edges.items()}
    truth = simulation.effects
    score = recovery(found, truth)
    errors = [found.get(pair, 0) - truth.get(pair, 0) for pair in {*found, *truth}]
    l2_loss = np.sqrt(sum(error**2 for error in errors))
    return Scores(fdp=score.fdp, tpr=score.tpr, shd=score.shd, l2_loss=l2_loss)


def _replicated_scores(seeds, design, options):
    """Return a table with a row for each seed, and a column for each field of `Scores`."""
    return pd.DataFrame(replicate(partial(scores, design=design, options=options), seeds))


def _fdp_of_total_effects(seed, design):
    """Pairwise MR estimates total effects, so it is also judged with an indirect effect counting as true."""
    simulation = design(seed)
    closure = nx.transitive_closure_dag(nx.DiGraph(list(simulation.effects)))
    return recovery(pairwise_two_stage(simulation), closure.edges).fdp


def _print_total_effects_row(seeds, design, empty_cells):
    fdp = replicate(partial(_fdp_of_total_effects, design=design), seeds)
    padding = [""] * empty_cells
    print_row("", "pairwise, as total effects", with_error(fdp), *padding)


def paper_designs(seeds):
    print_heading("Design", "Method", "FDP", "TPR", "SHD", "L2 loss")
    for cell, published in zip(PAPER_CELLS, PUBLISHED, strict=True):
        kind = "continuous" if cell["continuous"] else "discrete"
        graph = "hub" if cell["hub"] else "random"
        published_cells = [f"{score:.2f}" for score in published]
        print_row(f"{kind}, {graph}, {cell['genes']} genes", "as published", *published_cells)

        design = partial(paper_design, **cell)
        alpha = 0.05 if cell["continuous"] else 0.001  # The paper does not state its own.
        methods = {
            "`paper`": {"method": "paper", "gamma": 2, "alpha": alpha},
            "**default**": {"gamma": 2, "anchored": False},
            "pairwise": None,
        }
        for method, options in methods.items():
            results = _replicated_scores(seeds, design, options)
            print_row(
                "",
                method,
                with_error(results["fdp"]),
                with_error(results["tpr"]),
                with_error(results["shd"], digits=2),
                with_error(results["l2_loss"], digits=2),
            )
        _print_total_effects_row(seeds, design, empty_cells=3)


def eqtl_designs(seeds):
    print_heading("n, SNPs, gamma, pleiotropy", "Method", "FDP", "TPR")
    for cell, gamma in EQTL_ROWS:
        label = f"{cell['samples']}, {cell['snps']}, {gamma}, {cell['pleiotropy']:g}"
        design = partial(eqtl_design, **cell)
        methods = {
            "**default**": {"gamma": gamma},
            "default, no anchors": {"gamma": gamma, "anchored": False},
            "`paper`": {"method": "paper", "gamma": gamma},
            "pairwise": None,
        }
        for method, options in methods.items():
            results = _replicated_scores(seeds, design, options)
            print_row(label, method, with_error(results["fdp"]), with_error(results["tpr"]))
            label = ""  # Only a design's first row names it.
        _print_total_effects_row(seeds, design, empty_cells=1)


PARTS = {
    "paper": Part(paper_designs, replicates=200),
    "eqtl": Part(eqtl_designs, replicates=100),
}

if __name__ == "__main__":
    main(__doc__, PARTS)
