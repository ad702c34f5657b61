"""The screen of every regulator against traits, each in the samples that have it."""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from placid_mr.core.rows import row_blocks
from placid_mr.method.ancestral_graph import AncestralGraph
from placid_mr.method.robust.first_stages import Regulators
from placid_mr.method.robust.screen import fisher_log_p
from placid_mr.stats.projections import orthonormal, unit_length, without
from placid_mr.stats.score import score_log_p

SAMPLES_PER_PARENT = 10  # the usual ten samples for each regressor


def trait_residual(regulators: Regulators, trait: int, graph: AncestralGraph) -> NDArray:
    """The trait's normal scores after its own instruments and its parents, in the regulators' samples."""
    phenotypes = regulators.problem.phenotypes
    parents = graph.parents(trait)[: phenotypes.df // SAMPLES_PER_PARENT]
    known = [phenotypes.rows[np.array(parents, int)]]
    if trait in regulators:
        known.append(regulators[trait].design)
    return unit_length(without(phenotypes.normal_scores(np.array([trait]))[0], orthonormal(np.vstack(known))))


def screen_traits(
    everyone: Regulators, traits: Iterable[int], graph: AncestralGraph
) -> Iterator[tuple[int, NDArray, NDArray]]:
    """Each trait that can be tested, the regulators that are tested on it, and their log p."""
    for subset, own in everyone.problem.subsets_for_tests(traits):
        regulators = everyone.within(subset)
        if not regulators:
            continue
        sources = np.array(list(regulators))
        instruments = np.concatenate(list(regulators.instruments_of.values()))
        ends = np.cumsum([len(each) for each in regulators.instruments_of.values()])
        residuals = np.array([trait_residual(regulators, trait, graph) for trait in own])
        log_p = np.empty((len(own), len(instruments)))
        for part in row_blocks(len(instruments), subset.phenotypes.n):
            genotypes = subset.genotypes(everyone.problem.instruments[instruments[part]])
            log_p[:, part] = score_log_p(subset.phenotypes, residuals, genotypes)
        for trait, combined in zip(own, fisher_log_p(log_p, ends), strict=True):
            tested = ~np.isin(sources, [trait, *everyone.problem.untested_on(trait)])
            yield trait, sources[tested], combined[tested]
