"""The screen of every regulator against the traits, each in the samples that have it."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from placid_mr.core.rows import row_blocks
from placid_mr.method.ancestral_graph import AncestralGraph
from placid_mr.method.robust.first_stages import Regulators, known_causes
from placid_mr.method.robust.screen import fisher_log_p
from placid_mr.stats.projections import unit_length, without
from placid_mr.stats.score import score_log_p


class TraitTests(NamedTuple):
    trait: int
    sources: NDArray  # (sources,) the regulators that are tested on it
    log_p: NDArray  # (sources,)


def trait_residual(regulators: Regulators, trait: int, graph: AncestralGraph) -> NDArray:
    """Return a trait's normal scores after its own instruments and its parents, in the regulators' samples.

    The result is (samples,), at unit length.
    """
    [scores] = regulators.problem.phenotypes.normal_scores(np.array([trait]))
    return unit_length(without(scores, known_causes(regulators, trait, graph)))


def screen_traits(all_regulators: Regulators, traits: Iterable[int], graph: AncestralGraph) -> Iterator[TraitTests]:
    """Yield the tests of each trait that can be tested, after its parents in the graph.

    Each instrument gets a linear score test, and Fisher's method combines those of one regulator.
    """
    problem = all_regulators.problem
    for subset, traits_in_subset in problem.subsets_for_tests(traits):
        regulators = all_regulators.within(subset)
        if not regulators:
            continue
        sources = np.array(list(regulators))
        instruments = np.concatenate(list(regulators.instruments_of.values()))
        ends = np.cumsum([len(own) for own in regulators.instruments_of.values()])
        residuals = np.array([trait_residual(regulators, trait, graph) for trait in traits_in_subset])

        instrument_log_p = np.empty((len(traits_in_subset), len(instruments)))
        for block in row_blocks(len(instruments), subset.phenotypes.n):
            genotypes = subset.genotypes(problem.instruments[instruments[block]])
            instrument_log_p[:, block] = score_log_p(subset.phenotypes, residuals, genotypes)

        for trait, log_p in zip(traits_in_subset, fisher_log_p(instrument_log_p, ends), strict=True):
            tested = ~np.isin(sources, [trait, *problem.untested_on(trait)])
            yield TraitTests(trait=trait, sources=sources[tested], log_p=log_p[tested])
