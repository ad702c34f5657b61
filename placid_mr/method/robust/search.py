"""From the screen to the pairs worth estimating, and the ancestry among them."""

from collections import defaultdict
from collections.abc import Callable, Container, Iterable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import special

from placid_mr.compute import in_parallel
from placid_mr.journal import Journal
from placid_mr.limits import refuse_too_many_pairs
from placid_mr.loci.pairs import PairValues
from placid_mr.method.ancestry import Ancestry, Pair
from placid_mr.method.results import LISTED_PROBABILITY, Problem
from placid_mr.method.robust.first_stages import FirstStages
from placid_mr.method.robust.regulators import Regulator
from placid_mr.method.robust.screen import Screen, tested_mask
from placid_mr.rows import Rows, product_blocks, row_blocks
from placid_mr.stats.factors import HiddenFactors
from placid_mr.stats.panel import Panel, orthonormal, unit_length, without

_CONFIRM_Z = 1.645  # One-sided 5%. Lenient, because a missed mediator does more harm than a spare one.
_SAMPLES_PER_PARENT = 10  # the usual ten samples for each regressor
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


def _confirm(
    pairs: Iterable[Pair],
    regulators: Mapping[int, Regulator],
    residuals: Callable[[list[int]], NDArray],
    panel: Panel,
    gamma: int,
) -> dict[Pair, float]:
    targets_of = defaultdict(list)
    for source, target in sorted(pairs):
        targets_of[source].append(target)
    confirmed = {}
    for source, targets in targets_of.items():
        own = regulators[source]
        voters = unit_length(own.voter_parts())
        z = np.vstack([residuals(targets[part]) @ voters.T for part in row_blocks(len(targets), panel.n)])
        found = confirmed_by(z * panel.df**0.5, own.valid_voters(gamma))
        confirmed.update({(source, targets[row]): strength for row, strength in found.items()})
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


def factors_after_parents(
    panel: Panel, regulators: Mapping[int, Regulator], ancestry: Ancestry, residuals: Rows
) -> HiddenFactors:
    """Take each gene's parents out of its residual, in place, and find the factors in what is left."""
    for target in ancestry.targets():
        known = [panel.genes[ancestry.parents(target)[: panel.df // _SAMPLES_PER_PARENT]]]
        if target in regulators:
            known.append(regulators[target].design)
        residuals[target] = unit_length(without(panel.genes[target], orthonormal(np.vstack(known))))
    return HiddenFactors.find(residuals, panel.df)


def _second_screen(
    problem: Problem,
    stages: FirstStages,
    adjusted: Callable[[slice], NDArray],
    p_value: float,
    journal: Journal,
    threads: int,
) -> list[Pair]:
    """Correlate each regulator's fitted value, which weights instruments by strength, with the genes' residuals."""
    panel, sources = problem.panel, stages.genes
    t = special.stdtrit(panel.df - 1, p_value / 2)
    correlation = float(np.sqrt(t**2 / (t**2 + panel.df - 1)))

    def look(part: slice) -> list[Pair]:
        rows = np.vstack([adjusted(each).astype(np.float32) for each in row_blocks(part.stop, panel.n, part.start)])
        found = tested_mask(problem, sources, part)
        for some in product_blocks(len(sources)):
            found[:, some] &= np.abs(rows @ stages.fitted.single(some).T) > correlation
        genes, columns = np.divmod(np.flatnonzero(found), len(sources))
        return list(zip(sources[columns].tolist(), (genes + part.start).tolist(), strict=True))

    parts = product_blocks(len(panel.genes))
    looks = journal.track(in_parallel(look, parts, threads), "Screening again", len(parts))
    return [pair for found in looks for pair in found]


def search_pairs(
    problem: Problem,
    regulators: Mapping[int, Regulator],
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
    panel, pairs = problem.panel, screened_pairs(screen, probability, regulators, level)
    confirmed = _confirm(plausible(pairs, probability), regulators, residuals.__getitem__, panel, gamma)
    ancestry = Ancestry(strongest_first(confirmed))
    factors = factors_after_parents(panel, regulators, ancestry, residuals)
    factor_basis = orthonormal(unit_length(factors.scores))

    def adjusted(genes: slice | list[int]) -> NDArray:
        return unit_length(without(residuals[genes], factor_basis))

    p_value = level * min((len(pairs) + 1) / screen.pairs_tested, 1)
    pairs.update(_second_screen(problem, stages, adjusted, p_value, journal, threads))
    refuse_too_many_pairs(len(pairs))
    # With a parent taken out, the residual says nothing about that parent's own ancestors.
    open_pairs = [(s, t) for s, t in pairs - confirmed.keys() if t not in ancestry.descendants(s)]
    later = _confirm(plausible(open_pairs, probability), regulators, adjusted, panel, gamma)
    return Search(pairs, strongest_first(confirmed | later), stages, factors)
