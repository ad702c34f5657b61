"""The default method on summary statistics. Its mediators, union test and q-values are those for individuals."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from typing import Protocol

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from placid_mr.core.journal import Journal
from placid_mr.core.settings import MethodSettings
from placid_mr.data.summaries.slopes import Overlap, Slopes
from placid_mr.loci.pairs import Pair, PairValues
from placid_mr.method.ancestral_graph import AncestralGraph
from placid_mr.method.layer_links import LayerLinks
from placid_mr.method.results import Question, stored_indices
from placid_mr.method.robust.anderson_rubin import TARGET
from placid_mr.method.robust.calling import EdgeCaller
from placid_mr.method.robust.screen import Screen
from placid_mr.method.robust.search import FoundPairs, confirmed_rows, plausible, screened_pairs, strongest_first
from placid_mr.method.robust.summary_target import SummaryTarget
from placid_mr.method.strength import GENOME_WIDE_P
from placid_mr.stats.projections import unit_length


class Statistics(Protocol):
    """What the method reads of the studies."""

    def slopes(self, phenotypes: NDArray, variants: NDArray) -> Slopes: ...

    def overlap(self, phenotypes: list[int]) -> Overlap: ...


@dataclass(frozen=True)
class SummaryProblem:
    """The summary statistics, as the method sees them. It is their `EffectData`."""

    statistics: Statistics
    variants: NDArray  # (instruments,) the variant that each instrument is
    log_p: NDArray  # (instruments,) of each instrument's association with its own gene
    instruments_of: dict[int, list[int]]
    independent: int  # So many of the first instruments were not clumped away. Only those may serve another's test.
    locus_genes: list[list[int]]  # for each instrument, the other genes that lost one to it
    ld: sparse.csr_array  # (instruments, instruments)
    reference_size: float  # how many people the LD is from
    untested: sparse.csc_array  # (nodes, nodes) true at [source, target] for a pair that is too near or is excluded
    traits: tuple[int, ...]
    # Given a source and some genes, this returns a mask of those that it has an instrument near.
    are_neighbours: Callable[[int, NDArray], NDArray] | None = None
    question: Question | None = None
    links: LayerLinks | None = None

    def slopes(self, phenotypes: list[int], instruments: list[int]) -> Slopes:
        """Return the slopes of some nodes on some instruments, (phenotypes, instruments)."""
        return self.statistics.slopes(np.array(phenotypes, int), self.variants[instruments])

    def ld_among(self, instruments: list[int]) -> NDArray:
        """Return the correlations of some instruments, (instruments, instruments)."""
        if len(instruments) <= 1:
            return np.ones((1, 1))
        # SciPy's own indexing takes ten times as long for so few.
        ld = self.ld
        rows = []
        for instrument in instruments:
            stored = slice(ld.indptr[instrument], ld.indptr[instrument + 1])
            rows.append(ld.data[stored] @ (ld.indices[stored, None] == instruments))
        return np.array(rows)

    def in_ld_with(self, instruments: list[int]) -> set[int]:
        """Return all the instruments that are in LD with any of these."""
        linked: set[int] = set()
        for instrument in instruments:
            linked.update(stored_indices(self.ld, instrument).tolist())
        return linked

    @cached_property
    def independent_of(self) -> dict[int, list[int]]:
        """The instruments of each gene that has any which were not clumped away."""
        kept = {gene: [each for each in own if each < self.independent] for gene, own in self.instruments_of.items()}
        return {gene: own for gene, own in kept.items() if own}

    def shares_an_eqtl(self, instrument: int, gene: int) -> bool:
        return gene in self.locus_genes[instrument]

    def rivals_among(self, genes: list[int], source: int, target: int) -> list[int]:
        """Return those that the fine-mapping of a trait has set against a source, and so are not its mediators."""
        if target not in self.traits or self.are_neighbours is None or not genes:
            return []
        return list(compress(genes, self.are_neighbours(source, np.array(genes))))

    def is_regulator(self, gene: int) -> bool:
        return gene in self.independent_of

    def untested_on(self, target: int) -> list[int]:
        return stored_indices(self.untested, target).tolist()

    def needs_joint_fit(self, ancestors: list[int]) -> bool:
        """Only the ancestors that a source reaches enter its model, so a disease may have hundreds."""
        return False

    def fit_jointly(self, target: int, graph: AncestralGraph, found: list[int]) -> None:
        return None

    def target_model(
        self, target: int, graph: AncestralGraph, *, sources: list[int], ancestors: list[int], unconfirmed: list[int]
    ) -> SummaryTarget:
        causes = [target, *ancestors, *unconfirmed]
        return SummaryTarget(self, target=target, graph=graph, sources=sources, causes=causes)


class SummaryMethod(EdgeCaller[FoundPairs]):
    def __init__(self, problem: SummaryProblem, settings: MethodSettings, journal: Journal) -> None:
        super().__init__(
            problem.instruments_of,
            settings,
            journal,
            estimating_threads=1,
            question=problem.question,
            links=problem.links,
        )
        self.problem = problem

    def search(self, screen: Screen, probability: PairValues) -> FoundPairs | None:
        """Find the pairs to estimate and the ancestral graph. Return None if nothing was tested."""
        if not (screen.pairs_tested or self.own_proteins) or not self.instruments_of:
            return None
        pairs = screened_pairs(screen, probability, self.instruments_of, level=self.screen_level)
        # The pairs of an RNA and its own protein go first, as they cannot run the other way.
        confirmed = self._confirmed(self.own_proteins) + self._confirmed(plausible(pairs, probability))
        return FoundPairs(pairs=pairs, confirmed=confirmed)

    def _confirmed(self, pairs: Iterable[Pair]) -> list[Pair]:
        strengths = {}
        for source, target in sorted(pairs):
            strength = self._confirmed_strength(source, target) if self.problem.is_regulator(source) else None
            if strength is not None:
                strengths[source, target] = strength
        return strongest_first(strengths)

    def _confirmed_strength(self, source: int, target: int) -> float | None:
        """Return a pair's strength for the ancestral graph, or None if its source's voters do not confirm it."""
        target_model = SummaryTarget(self.problem, target=target, graph=AncestralGraph([]), sources=[source], causes=[])
        if not target_model.has_data_for(source):
            return None
        model, whitened = target_model.pair_with_slopes(source, wanted_mediators=[])
        z = unit_length(model.regulator.voter_contributions()) @ whitened.phenotypes[TARGET]
        strength_of_row = confirmed_rows(z[None], model.regulator.valid_voters(self.settings.gamma))
        return strength_of_row.get(0)

    def _own_error_share(self, target: int) -> float:
        """A false source brings all its targets with it, so sure edges may not make room for very doubtful ones.

        A trait has too few edges for their mean error to promise anything, so each of those must stand by itself.
        """
        return 1 if target in self.problem.traits else 0.5

    def _is_testable(self, source: int, target: int) -> bool:
        is_tested = (source, target) in self.own_proteins or source not in self.problem.untested_on(target)
        return source in self.instruments_of and is_tested

    def _effect_data(self, search: FoundPairs) -> SummaryProblem:
        return self.problem

    def _has_sure_eqtl(self, search: FoundPairs, gene: int) -> bool:
        best_log_p = self.problem.log_p[self.instruments_of[gene]].min()
        return bool(best_log_p < np.log(GENOME_WIDE_P))

    def _pairs_into_traits(self) -> list[Pair]:
        problem = self.problem
        all_instruments = list(range(len(problem.variants)))
        pairs = []
        for trait in problem.traits:
            [z] = problem.slopes([trait], all_instruments).z
            left_out = {trait, *problem.untested_on(trait)}
            for source, own in self.instruments_of.items():
                if source not in left_out and np.isfinite(z[own]).any():
                    pairs.append((source, trait))
        return pairs
