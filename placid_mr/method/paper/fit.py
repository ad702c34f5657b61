"""Algorithms 1 and 2 as published, with only the repairs listed in docs/method.md."""

from functools import lru_cache

import numpy as np
from scipy import special

from placid_mr.core.errors import counted
from placid_mr.core.journal import Journal
from placid_mr.core.limits import MAX_ESTIMATED_PAIRS, MAX_PAPER_TESTS, refuse_above
from placid_mr.core.settings import PAPER_ALPHA, MethodSettings
from placid_mr.method.ancestral_graph import AncestralGraph
from placid_mr.method.paper import gmm
from placid_mr.method.peeling import candidate_sets, peel
from placid_mr.method.results import Fit, PairResult, Problem
from placid_mr.method.strength import STRONG_F, without_proxies
from placid_mr.stats.dependence import all_pairs
from placid_mr.stats.multiplicity import benjamini_yekutieli

_MAX_CANDIDATES = 6  # The basis has up to 3^m − 1 columns.
_USE_DEFAULT = "Use the default method, or narrow the genes with --select."


def _discover(
    problem: Problem, settings: MethodSettings, journal: Journal, threads: int
) -> tuple[AncestralGraph, dict[int, list[int]]]:
    """Algorithm 1: the ancestral graph, and each gene's candidate instruments, strongest first."""
    tests = all_pairs(problem.instruments, problem.phenotypes.rows, threads)
    rejected = tests.statistic > special.ndtri((settings.alpha or PAPER_ALPHA) / 2) ** 2
    hits = {
        instrument: {gene: tests.dcor[gene, instrument] for gene in np.flatnonzero(column).tolist()}
        for instrument, column in enumerate(rejected.T)
    }
    peeling = peel(hits)
    graph = AncestralGraph(peeling.edges)
    candidates = candidate_sets(hits, graph)
    # A test that erred can leave a peeled gene without candidates; the instruments that peeled it stand in.
    chosen = {gene: candidates.get(gene, own) for gene, own in peeling.leaf_instruments.items()}
    ranked = {gene: sorted(own, key=lambda i: -tests.dcor[gene, i]) for gene, own in chosen.items()}
    distinct = {gene: without_proxies(problem.instruments, own) for gene, own in ranked.items()}
    if proxies := sum(len(ranked[gene]) - len(own) for gene, own in distinct.items()):
        journal.warn(f"{counted(proxies, 'candidate')} left out as near copies of the same gene's stronger ones.")
    most = min(settings.max_instruments, _MAX_CANDIDATES)
    if capped := sum(len(own) > most for own in distinct.values()):
        journal.warn(f"{counted(capped, 'gene')} had over {most} candidate instruments; the strongest are used.")
    return graph, {gene: own[:most] for gene, own in distinct.items()}


def fit_paper(problem: Problem, settings: MethodSettings, journal: Journal, threads: int) -> Fit:
    """Algorithms 1 and 2 of Zou, Li and Lin."""
    phenotypes = problem.phenotypes
    tests = len(problem.instruments) * len(phenotypes.rows)
    refuse_above(MAX_PAPER_TESTS, tests, "instrument–gene tests", "method 'paper'", _USE_DEFAULT)
    if not tests:
        return Fit({}, [], 0)
    graph, instruments_of = _discover(problem, settings, journal, threads)
    ancestral = list(graph.closure())
    refuse_above(MAX_ESTIMATED_PAIRS, len(ancestral), "ancestral pairs", "method 'paper'", _USE_DEFAULT)

    @lru_cache(maxsize=64)
    def moments_of(gene: int) -> gmm.Moments:
        return gmm.Moments.build(phenotypes, problem.instruments[instruments_of[gene]], settings.gamma, settings.degree)

    results = []
    targets = graph.targets()
    for target in journal.track(targets, "Estimating effects", len(targets)):
        mediators = {source: graph.mediators(source, target) for source in graph.ancestors(target)}
        moments = {source: moments_of(source) for source in mediators}
        estimates = gmm.estimate_target(phenotypes, target, moments, mediators, settings.gmm_weights == "two-step")
        for source, standardised in estimates.items():
            if not problem.is_untested(source, target):
                estimate = standardised.rescaled(float(phenotypes.scale[target] / phenotypes.scale[source]))
                flags = {"weak_instrument"} if estimate.f_statistic < STRONG_F else set()
                results.append(
                    PairResult(source, target, "surrogate", estimate, estimate, mediators[source], flags=flags)
                )
    q_values = benjamini_yekutieli(np.array([result.estimate.p_value for result in results]))
    for result, q_value in zip(results, q_values, strict=True):
        result.q_value = float(q_value)
    return Fit(instruments_of, results, len(instruments_of) * (len(phenotypes.rows) - 1), ancestral)
