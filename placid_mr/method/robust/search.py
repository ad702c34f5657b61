"""From the screen to the pairs worth estimating, and the ancestry among them."""

from collections import defaultdict
from collections.abc import Callable, Container, Iterable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import special

from placid_mr.core.compute import in_parallel
from placid_mr.core.journal import Journal
from placid_mr.core.limits import refuse_too_many_pairs
from placid_mr.core.rows import Rows, product_blocks, row_blocks
from placid_mr.loci.pairs import PairValues
from placid_mr.method.ancestral_graph import AncestralGraph, Pair
from placid_mr.method.results import LISTED_PROBABILITY, Problem
from placid_mr.method.robust.first_stages import FirstStages, Regulators
from placid_mr.method.robust.screen import Screen, tested_mask
from placid_mr.method.robust.traits import SAMPLES_PER_PARENT, screen_traits, trait_residual
from placid_mr.stats.factors import HiddenFactors
from placid_mr.stats.projections import orthonormal, unit_length, without

_CONFIRM_Z = 1.645  # One-sided 5%. Lenient, because a missed mediator does more harm than a spare one.
_PLAUSIBLE = 0.05  # The least probability of a pair in the ancestral graph, lenient for the same reason.


@dataclass(frozen=True)
class FoundPairs:
    pairs: set[Pair]  # those with evidence of their own. The graph implies more.
    confirmed: list[Pair]  # strongest first


@dataclass(frozen=True)
class Search(FoundPairs):
    stages: FirstStages
    factors: HiddenFactors


def confirmed_by(z: NDArray, valid: int) -> dict[int, float]:
    """The rows of (targets, voters) z-scores that the γ weakest voters support with one sign, and their strength.

    A true effect shows in at least γ instruments, and a false one is absent from at least γ. So a pair's strength
    is the lesser z-score of its γ-th strongest and its γ-th weakest, which an invalid one cannot raise.
    """
    z = np.sort(z, axis=1)
    support = np.maximum(z[:, :valid].sum(axis=1), -z[:, -valid:].sum(axis=1)) / valid**0.5
    place = min(valid - 1, z.shape[1] - valid)
    strength = np.maximum(z[:, place], -z[:, -1 - place])
    return {row: strength[row] for row in np.flatnonzero(support > _CONFIRM_Z).tolist()}


def _confirm_among(
    regulators: Regulators, pairs: Iterable[Pair], residuals: Callable[[list[int]], NDArray], gamma: int
) -> dict[Pair, float]:
    phenotypes = regulators.problem.phenotypes
    targets_of = defaultdict(list)
    for source, target in sorted(pairs):
        targets_of[source].append(target)
    confirmed = {}
    for source, targets in targets_of.items():
        own = regulators[source]
        voters = unit_length(own.voter_parts())
        z = np.vstack([residuals(targets[part]) @ voters.T for part in row_blocks(len(targets), phenotypes.n)])
        found = confirmed_by(z * phenotypes.df**0.5, own.valid_voters(gamma))
        confirmed.update({(source, targets[row]): strength for row, strength in found.items()})
    return confirmed


def _confirm_into_trait(
    regulators: Regulators, sources: list[int], trait: int, graph: AncestralGraph, gamma: int
) -> dict[Pair, float]:
    residual = trait_residual(regulators, trait, graph)
    pairs = [(source, trait) for source in sources if source in regulators]
    return _confirm_among(regulators, pairs, lambda _: residual[None], gamma)


def _confirm(
    regulators: Regulators,
    pairs: list[Pair],
    residuals: Callable[[list[int]], NDArray],
    graph: AncestralGraph,
    gamma: int,
) -> dict[Pair, float]:
    """residuals: of genes. A trait's is made here, in its own samples, after its parents in the ancestry."""
    sources_of: dict[int, list[int]] = {trait: [] for trait in regulators.problem.traits}
    between_genes = []
    for source, target in pairs:
        if target in sources_of:
            sources_of[target].append(source)
        else:
            between_genes.append((source, target))
    confirmed = _confirm_among(regulators, between_genes, residuals, gamma)
    for trait, sources in sources_of.items():
        if sources and (own := regulators.having(trait, for_tests=True)):
            confirmed |= _confirm_into_trait(own, sources, trait, graph, gamma)
    return confirmed


def probable_pairs(probability: PairValues, regulators: Container[int]) -> set[Pair]:
    return {pair for pair in probability.above(LISTED_PROBABILITY) if pair[0] in regulators}


def screened_pairs(screen: Screen, probability: PairValues, regulators: Container[int], level: float) -> set[Pair]:
    pairs = {pair for pair in screen.passing(level) if pair[0] in regulators} | probable_pairs(probability, regulators)
    refuse_too_many_pairs(len(pairs))
    return pairs


def plausible(pairs: Iterable[Pair], probability: PairValues) -> list[Pair]:
    return [pair for pair in pairs if probability.get(pair, 1) >= _PLAUSIBLE]


def strongest_first(confirmed: Mapping[Pair, float]) -> list[Pair]:
    return sorted(confirmed, key=confirmed.__getitem__, reverse=True)


def factors_after_parents(regulators: Regulators, graph: AncestralGraph, residuals: Rows) -> HiddenFactors:
    """Take each gene's parents out of its residual, in place, and find the factors in what is left."""
    phenotypes = regulators.problem.phenotypes
    for target in graph.targets():
        known = [phenotypes.rows[graph.parents(target)[: phenotypes.df // SAMPLES_PER_PARENT]]]
        if target in regulators:
            known.append(regulators[target].design)
        residuals[target] = unit_length(without(phenotypes.rows[target], orthonormal(np.vstack(known))))
    return HiddenFactors.find(residuals, phenotypes.df, regulators.problem.traits)


def _second_screen(
    problem: Problem,
    stages: FirstStages,
    adjusted: Callable[[slice], NDArray],
    p_value: float,
    journal: Journal,
    threads: int,
) -> list[Pair]:
    """Correlate each regulator's fitted value, which weights instruments by strength, with the genes' residuals."""
    phenotypes, sources = problem.phenotypes, stages.genes
    t = special.stdtrit(phenotypes.df - 1, p_value / 2)
    correlation = float(np.sqrt(t**2 / (t**2 + phenotypes.df - 1)))

    def look(part: slice) -> list[Pair]:
        rows = np.vstack(
            [adjusted(each).astype(np.float32) for each in row_blocks(part.stop, phenotypes.n, part.start)]
        )
        found = tested_mask(problem, sources, part)
        for some in product_blocks(len(sources)):
            found[:, some] &= np.abs(rows @ stages.fitted.single(some).T) > correlation
        genes, columns = np.divmod(np.flatnonzero(found), len(sources))
        return list(zip(sources[columns].tolist(), (genes + part.start).tolist(), strict=True))

    parts = product_blocks(len(phenotypes.rows))
    looks = journal.track(in_parallel(look, parts, threads), "Screening again", len(parts))
    return [pair for found in looks for pair in found]


def search_pairs(
    regulators: Regulators,
    stages: FirstStages,
    residuals: Rows,
    screen: Screen,
    probability: PairValues,
    *,
    level: float,
    gamma: int,
    journal: Journal,
    threads: int,
) -> Search:
    """Confirm the screened pairs; then look again, with parents and factors out of every target."""
    problem, pairs = regulators.problem, screened_pairs(screen, probability, regulators, level)
    confirmed = _confirm(regulators, plausible(pairs, probability), residuals.__getitem__, AncestralGraph([]), gamma)
    graph = AncestralGraph(strongest_first(confirmed))
    factors = factors_after_parents(regulators, graph, residuals)
    p_value = level * min((len(pairs) + 1) / screen.pairs_tested, 1)
    pairs.update(_second_screen(problem, stages, factors.cleared, p_value, journal, threads))
    for trait, sources, log_p in screen_traits(regulators, problem.traits, graph):
        pairs.update((source, trait) for source in sources[log_p < np.log(p_value)].tolist())
    refuse_too_many_pairs(len(pairs))
    # With a parent taken out, the residual says nothing about that parent's own ancestors.
    open_pairs = [(s, t) for s, t in pairs - confirmed.keys() if t not in graph.descendants(s)]
    later = _confirm(regulators, plausible(open_pairs, probability), factors.cleared, graph, gamma)
    return Search(pairs, strongest_first(confirmed | later), stages, factors)
