"""Edges found by the default method, method="paper" and pairwise two-stage least squares."""

from functools import partial
from itertools import combinations_with_replacement, product

import networkx as nx
import numpy as np
import statsmodels.api as sm
from scipy import linalg, stats

from benchmarks.common import fit, heading, main, replicate, row, significant_edges, with_error
from placid_mr.simulate.designs import eqtl_design, paper_design
from placid_mr.simulate.scoring import recovery

PAPER_CELLS = [
    {"continuous": continuous, "hub": hub, "genes": genes}
    for continuous, hub, genes in product((True, False), (False, True), (10, 20))
]
# FDP, TPR, SHD and L2 loss of PLACID in Zou, Li and Lin (arXiv 2504.12085), in the order of PAPER_CELLS.
PUBLISHED = [
    (0.02, 0.92, 0.30, 0.26),
    (0.02, 0.91, 0.58, 0.45),
    (0.00, 1.00, 0.00, 0.17),
    (0.00, 1.00, 0.00, 0.17),
    (0.01, 0.92, 0.07, 0.14),
    (0.03, 0.98, 0.33, 0.26),
    (0.00, 0.96, 0.39, 0.48),
    (0.00, 0.97, 0.54, 0.95),
]
EQTL_ROWS = [  # the design, and gamma
    ({"samples": 500, "snps": 2, "pleiotropy": 0.25}, 1),
    ({"samples": 1000, "snps": 2, "pleiotropy": 0.25}, 1),
    ({"samples": 5000, "snps": 2, "pleiotropy": 0.25}, 1),
    ({"samples": 1000, "snps": 3, "pleiotropy": 0.5}, 2),
    ({"samples": 1000, "snps": 1, "pleiotropy": 0.0}, 1),
]


def _first_stage(own, gene):
    """The fitted value: linear, or with squares and products where those clearly add to it."""
    products = [a * b for a, b in combinations_with_replacement(own.T, 2)]
    designs = [linalg.orth(sm.add_constant(design)) for design in (own, np.column_stack([own, *products]))]
    fits = [sm.OLS(gene, design).fit() for design in designs]  # orth: the square of a rare SNP can be a copy of it
    richer = fits[1].df_model > fits[0].df_model and fits[1].compare_f_test(fits[0])[1] < 1e-4
    return fits[int(richer)].fittedvalues


def pairwise_two_stage(simulation):
    """Each gene on each other, with BH. It gets the regulator's anchors, less any that the design makes invalid."""
    genes = simulation.expression - simulation.expression.mean(axis=0)
    effects, p_values = {}, []
    for source in sorted(set(simulation.anchors.values())):
        own = [index for index, gene in simulation.anchors.items() if gene == source and index not in simulation.shared]
        fitted = _first_stage(simulation.instruments[:, own], genes[:, source])
        slopes = fitted @ genes / (fitted @ fitted)
        errors = np.sqrt(fitted**2 @ (genes - np.outer(genes[:, source], slopes)) ** 2) / (fitted @ fitted)
        for target in np.delete(np.arange(genes.shape[1]), source):
            effects[source, target] = slopes[target]
            p_values.append(2 * stats.norm.sf(abs(slopes[target] / errors[target])))
    passed = stats.false_discovery_control(p_values) <= 0.05
    return {pair: effect for (pair, effect), kept in zip(effects.items(), passed, strict=True) if kept}


def scores(seed, design, options):
    """FDP, TPR, SHD and L2 loss. Without options, of pairwise two-stage least squares."""
    simulation = design(seed)
    if options is None:
        found = pairwise_two_stage(simulation)
    else:
        found = {pair: edge.effect for pair, edge in significant_edges(fit(simulation, **options)).items()}
    truth, score = simulation.effects, recovery(found, simulation.effects)
    loss = np.sqrt(sum((found.get(pair, 0) - truth.get(pair, 0)) ** 2 for pair in {*found, *truth}))
    return score.fdp, score.tpr, score.shd, loss


def _pairwise_total_fdp(seed, design):
    """Pairwise MR estimates total effects, so it is also judged with an indirect effect counting as true."""
    simulation = design(seed)
    return recovery(
        pairwise_two_stage(simulation), nx.transitive_closure_dag(nx.DiGraph(list(simulation.effects))).edges
    ).fdp


def _total_row(seeds, design, blanks):
    row(
        "",
        "pairwise, as total effects",
        with_error(replicate(partial(_pairwise_total_fdp, design=design), seeds)),
        *[""] * blanks,
    )


def measure(seeds, design, options):
    return np.array(replicate(partial(scores, design=design, options=options), seeds)).T


def paper_designs(seeds):
    heading("Design", "Method", "FDP", "TPR", "SHD", "L2 loss")
    for cell, published in zip(PAPER_CELLS, PUBLISHED, strict=True):
        kind, graph = "continuous" if cell["continuous"] else "discrete", "hub" if cell["hub"] else "random"
        row(f"{kind}, {graph}, {cell['genes']} genes", "as published", *(f"{figure:.2f}" for figure in published))
        methods = {
            "`paper`": {"method": "paper", "gamma": 2, "alpha": 0.05 if cell["continuous"] else 0.001},
            "**default**": {"gamma": 2, "anchored": False},
            "pairwise": None,
        }
        for name, options in methods.items():
            fdp, tpr, shd, loss = measure(seeds, partial(paper_design, **cell), options)
            row("", name, with_error(fdp), with_error(tpr), with_error(shd, 2), with_error(loss, 2))
        _total_row(seeds, partial(paper_design, **cell), 3)


def eqtl_designs(seeds):
    heading("n, SNPs, gamma, pleiotropy", "Method", "FDP", "TPR")
    for design, gamma in EQTL_ROWS:
        name = f"{design['samples']}, {design['snps']}, {gamma}, {design['pleiotropy']:g}"
        methods = {
            "**default**": {"gamma": gamma},
            "default, no anchors": {"gamma": gamma, "anchored": False},
            "`paper`": {"method": "paper", "gamma": gamma},
            "pairwise": None,
        }
        for method, options in methods.items():
            fdp, tpr, *_ = measure(seeds, partial(eqtl_design, **design), options)
            row(name, method, with_error(fdp), with_error(tpr))
            name = ""
        _total_row(seeds, partial(eqtl_design, **design), 1)


if __name__ == "__main__":
    main(__doc__, {"paper": (paper_designs, 200), "eqtl": (eqtl_designs, 100)})
