"""From the screen to the pairs that are worth estimating, and the ancestral graph among them."""

from collections import defaultdict
from collections.abc import Callable, Container, Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray
from scipy import special

from placid_mr.core.compute import in_parallel
from placid_mr.core.journal import Journal
from placid_mr.core.limits import refuse_too_many_pairs
from placid_mr.core.rows import Rows, product_blocks, row_blocks
from placid_mr.loci.pairs import Pair, PairValues
from placid_mr.method.ancestral_graph import AncestralGraph
from placid_mr.method.results import LISTED_PROBABILITY, Problem
from placid_mr.method.robust.first_stages import FirstStages, Regulators, known_causes
from placid_mr.method.robust.passing_over import null_implied_pairs, ruled_out_pairs
from placid_mr.method.robust.screen import Screen, tested_mask
from placid_mr.method.robust.traits import screen_traits, trait_residual
from placid_mr.stats.factors import HiddenFactors
from placid_mr.stats.projections import unit_length, without

_CONFIRM_Z = 1.645  # This is a one-sided 5%. It is lenient because a missed mediator does more harm than a spare one.
_PLAUSIBLE = 0.05  # A pair in the ancestral graph has at least this probability, which is lenient for the same reason.

# This takes some targets, and returns their residuals at unit length, (targets, samples).
ResidualsOf = Callable[[list[int]], NDArray]


@dataclass(frozen=True)
class FoundPairs:
    """What a search finds, in individuals or in summary statistics."""

    pairs: set[Pair]  # those with evidence of their own; the ancestral graph implies more
    confirmed: list[Pair]  # those that make the ancestral graph, strongest first
    # The found or implied pairs that are not to be estimated. Their sources are still mediators and controls.
    passed_over: set[Pair] = field(default_factory=set, kw_only=True)
    # Whether each estimate is to keep `PairResult.influence`.
    keeps_influence: bool = field(default=False, kw_only=True)


@dataclass(frozen=True)
class Search(FoundPairs):
    """What a search finds in individuals, with the fits that the estimates use again."""

    stages: FirstStages
    factors: HiddenFactors


def probable_pairs(probability: PairValues, regulators: Container[int]) -> set[Pair]:
    """Return the pairs from these regulators that the loci make probable enough to list."""
    return {(source, target) for source, target in probability.above(LISTED_PROBABILITY) if source in regulators}


def screened_pairs(screen: Screen, probability: PairValues, regulators: Container[int], *, level: float) -> set[Pair]:
    """Return the pairs from these regulators that pass the screen or are probable. Refuse too many to estimate."""
    passing = {(source, target) for source, target in screen.passing(level) if source in regulators}
    pairs = passing | probable_pairs(probability, regulators)
    refuse_too_many_pairs(len(pairs))
    return pairs


def plausible(pairs: Iterable[Pair], probability: PairValues) -> list[Pair]:
    """Return the pairs that the loci do not rule out, which include any that were not weighed."""
    return [pair for pair in pairs if probability.get(pair, 1) >= _PLAUSIBLE]


def by_target(pairs: Iterable[Pair]) -> dict[int, list[int]]:
    """Return the sources of each target, in ascending order."""
    sources_of = defaultdict(list)
    for source, target in sorted(pairs):
        sources_of[target].append(source)
    return dict(sources_of)


def by_source(pairs: Iterable[Pair]) -> dict[int, list[int]]:
    """Return the targets of each source, with both in ascending order."""
    targets_of = defaultdict(list)
    for source, target in sorted(pairs):
        targets_of[source].append(target)
    return dict(targets_of)


def strongest_first(strengths: Mapping[Pair, float]) -> list[Pair]:
    return sorted(strengths, key=strengths.__getitem__, reverse=True)


def confirmed_rows(z: NDArray, valid: int) -> dict[int, float]:
    """Return the rows of z-scores, (targets, voters), that the γ weakest voters support with one sign, with strengths.

    `valid` is γ. A true effect shows in at least γ voters, and a false one is absent from at least γ. So a pair's
    strength is the lesser z-score of its γ-th strongest and its γ-th weakest voter, which an invalid one cannot raise.
    """
    ascending = np.sort(z, axis=1)
    # The weakest voters for a positive effect have the lowest z-scores, and those for a negative one the highest.
    for_positive = ascending[:, :valid].sum(axis=1)
    for_negative = -ascending[:, -valid:].sum(axis=1)
    combined_z = np.maximum(for_positive, for_negative) / valid**0.5

    voters = z.shape[1]
    rank_from_weakest = min(valid - 1, voters - valid)
    descending = ascending[:, ::-1]
    strengths = np.maximum(ascending[:, rank_from_weakest], -descending[:, rank_from_weakest])
    return {row: strengths[row] for row in np.flatnonzero(combined_z > _CONFIRM_Z).tolist()}


def _confirm_in_samples(
    regulators: Regulators, pairs: Iterable[Pair], residuals_of: ResidualsOf, *, gamma: int
) -> dict[Pair, float]:
    """Return the strength of each pair that its source's voters confirm, in the samples of `regulators`."""
    phenotypes = regulators.problem.phenotypes
    strengths = {}
    for source, targets in by_source(pairs).items():
        regulator = regulators[source]
        voters = unit_length(regulator.voter_contributions())
        target_blocks = row_blocks(len(targets), phenotypes.n)
        correlations = np.vstack([residuals_of(targets[block]) @ voters.T for block in target_blocks])
        z = correlations * phenotypes.df**0.5
        for row, strength in confirmed_rows(z, regulator.valid_voters(gamma)).items():
            strengths[source, targets[row]] = strength
    return strengths


def _confirm_into_trait(
    all_regulators: Regulators, sources: list[int], trait: int, *, graph: AncestralGraph, gamma: int
) -> dict[Pair, float]:
    regulators = all_regulators.having(trait, for_tests=True)
    if not regulators:
        return {}
    residual = trait_residual(regulators, trait, graph)
    pairs = [(source, trait) for source in sources if source in regulators]
    return _confirm_in_samples(regulators, pairs, lambda targets: residual[None], gamma=gamma)


def _confirm(
    regulators: Regulators, pairs: list[Pair], *, gene_residuals: ResidualsOf, graph: AncestralGraph, gamma: int
) -> dict[Pair, float]:
    """Return the strength of each pair that its source's voters confirm.

    A trait's residual is made here, in the samples that have it, and after its parents in the graph.
    """
    sources_of_trait: dict[int, list[int]] = {trait: [] for trait in regulators.problem.traits}
    into_genes = []
    for source, target in pairs:
        if target in sources_of_trait:
            sources_of_trait[target].append(source)
        else:
            into_genes.append((source, target))

    strengths = _confirm_in_samples(regulators, into_genes, gene_residuals, gamma=gamma)
    for trait, sources in sources_of_trait.items():
        if sources:
            strengths |= _confirm_into_trait(regulators, sources, trait, graph=graph, gamma=gamma)
    return strengths


def factors_after_parents(regulators: Regulators, graph: AncestralGraph, residuals: Rows) -> HiddenFactors:
    """Take each gene's parents out of its residual, in place, and return the hidden factors of what is left."""
    phenotypes = regulators.problem.phenotypes
    for target in graph.targets():
        residuals[target] = unit_length(without(phenotypes.rows[target], known_causes(regulators, target, graph)))
    return HiddenFactors.find(residuals, phenotypes.df, regulators.problem.traits, phenotypes.layers)


def _second_screen(
    problem: Problem, stages: FirstStages, factors: HiddenFactors, *, p_value: float, journal: Journal, threads: int
) -> list[Pair]:
    """Return the pairs in which the source's fitted value correlates with the target's residual, below a p-value.

    The fitted value weights the instruments by their strength. The residual is free of parents and hidden factors.
    """
    phenotypes = problem.phenotypes
    sources = stages.genes
    critical_t = special.stdtrit(phenotypes.df - 1, p_value / 2)
    critical_r = float(np.sqrt(critical_t**2 / (critical_t**2 + phenotypes.df - 1)))

    def screen_block(block: slice) -> list[Pair]:
        small_blocks = row_blocks(block.stop, phenotypes.n, block.start)
        residuals = np.vstack([factors.cleared(genes).astype(np.float32) for genes in small_blocks])
        passes = tested_mask(problem, sources, block)
        for source_block in product_blocks(len(sources)):
            passes[:, source_block] &= np.abs(residuals @ stages.fitted.single(source_block).T) > critical_r
        rows, columns = np.divmod(np.flatnonzero(passes), len(sources))
        targets = rows + block.start
        return list(zip(sources[columns].tolist(), targets.tolist(), strict=True))

    target_blocks = product_blocks(len(phenotypes.rows))
    pairs_of_blocks = in_parallel(screen_block, target_blocks, threads)
    pairs = []
    for pairs_of_block in journal.track(pairs_of_blocks, "Screening again", len(target_blocks)):
        pairs.extend(pairs_of_block)
    return pairs


def search_pairs(
    regulators: Regulators,
    *,
    stages: FirstStages,
    residuals: Rows,  # (nodes, samples) each node after its own instruments; changed in place
    screen: Screen,
    probability: PairValues,
    level: float,
    gamma: int,
    journal: Journal,
    threads: int,
) -> Search:
    """Confirm the screened pairs. Then screen and confirm again, with parents and factors out of every target."""
    problem = regulators.problem
    pairs = screened_pairs(screen, probability, regulators, level=level)
    strengths = _confirm(
        regulators,
        plausible(pairs, probability),
        gene_residuals=residuals.__getitem__,
        graph=AncestralGraph([]),
        gamma=gamma,
    )
    graph = AncestralGraph(strongest_first(strengths))
    factors = factors_after_parents(regulators, graph, residuals)

    # This is Benjamini and Hochberg's threshold for one more discovery.
    p_value = level * min((len(pairs) + 1) / max(screen.pairs_tested, 1), 1)
    pairs.update(_second_screen(problem, stages, factors, p_value=p_value, journal=journal, threads=threads))
    for trait, sources, log_p in screen_traits(regulators, problem.traits, graph):
        passing = sources[log_p < np.log(p_value)]
        pairs.update((source, trait) for source in passing.tolist())
    refuse_too_many_pairs(len(pairs))

    # With a parent taken out, a target's residual says nothing about that parent's own ancestors.
    unconfirmed = pairs - strengths.keys()
    not_implied = [(source, target) for source, target in unconfirmed if target not in graph.descendants(source)]
    strengths |= _confirm(
        regulators, plausible(not_implied, probability), gene_residuals=factors.cleared, graph=graph, gamma=gamma
    )
    # A protein shares its RNA's eQTLs, so those must stay in. The pair goes first, as it cannot run the other way.
    own_proteins = [pair for pair in problem.links.own_proteins if pair[0] in regulators] if problem.links else []
    of_own = _confirm_in_samples(regulators, own_proteins, problem.phenotypes.rows.__getitem__, gamma=gamma)
    confirmed = [*of_own, *strongest_first(strengths)]
    passed_over = ruled_out_pairs(pairs, probability, problem.traits)
    passed_over |= null_implied_pairs(problem, AncestralGraph(confirmed), pairs, stages=stages, factors=factors)
    if passed_over:
        journal.note(
            f"{len(passed_over):,} pairs were not estimated, and are not in edges.tsv: the loci rule out their "
            "source's level, or the target's parents leave no trace of it."
        )
    return Search(pairs=pairs, confirmed=confirmed, passed_over=passed_over, stages=stages, factors=factors)
