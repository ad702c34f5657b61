"""The default method on summary statistics. Its mediators, union test and q-values are those for individuals."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Protocol

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from placid_mr.core.journal import Journal
from placid_mr.core.settings import MethodSettings
from placid_mr.data.summaries.linkage import LD_NOISE
from placid_mr.data.summaries.slopes import Overlap, Slopes
from placid_mr.loci.pairs import PairValues
from placid_mr.method.ancestral_graph import AncestralGraph, Pair
from placid_mr.method.results import rows_in_column
from placid_mr.method.robust.calling import EdgeCaller
from placid_mr.method.robust.effects import HINT_Z, PairModel, Valid
from placid_mr.method.robust.pair_tests import PairTests
from placid_mr.method.robust.regulators import Regulator, regulator_of
from placid_mr.method.robust.screen import Screen
from placid_mr.method.robust.search import FoundPairs, confirmed_by, plausible, screened_pairs, strongest_first
from placid_mr.method.robust.slopes import Whitened
from placid_mr.method.strength import GENOME_WIDE_P, STRONG_F
from placid_mr.stats.linkage import BEYOND_CHANCE_Z
from placid_mr.stats.projections import orthonormal, unit_length


class Statistics(Protocol):
    def slopes(self, phenotypes: NDArray, variants: NDArray) -> Slopes: ...

    def overlap(self, phenotypes: list[int]) -> Overlap: ...


@dataclass(frozen=True)
class SummaryProblem:
    statistics: Statistics
    variants: NDArray  # of the instruments
    log_p: NDArray  # of each, for its gene
    instruments_of: dict[int, list[int]]
    ld: sparse.csr_array  # among the instruments
    reference_size: float
    untested: sparse.csc_array
    traits: tuple[int, ...]

    def slopes(self, phenotypes: list[int], instruments: list[int]) -> Slopes:
        return self.statistics.slopes(np.array(phenotypes, int), self.variants[instruments])

    def among(self, instruments: list[int]) -> NDArray:
        return self.ld[instruments][:, instruments].toarray() if len(instruments) > 1 else np.ones((1, 1))

    def in_ld(self, instruments: list[int]) -> set[int]:
        return {other for one in instruments for other in rows_in_column(self.ld, one).tolist()}

    def regulator(self, gene: int, own: list[int], columns: NDArray, row: NDArray) -> Regulator:
        weighed = gene not in self.traits
        return regulator_of(row, own, list(columns[:, None]), orthonormal(columns), self.reference_size, weighed)

    def is_regulator(self, gene: int) -> bool:
        return gene in self.instruments_of

    def untested_on(self, target: int) -> list[int]:
        return rows_in_column(self.untested, target).tolist()

    def has_too_many(self, ancestors: list[int]) -> bool:
        """Only those that a regulator reaches enter its model, so a disease may have hundreds."""
        return False

    def fit_jointly(self, target: int, graph: AncestralGraph, found: list[int]) -> None:
        return None

    def about(
        self, target: int, graph: AncestralGraph, sources: list[int], ancestors: list[int], unconfirmed: list[int]
    ) -> "_Target":
        return _Target(self, target, graph, sources, [target, *ancestors, *unconfirmed])


class _Target:
    def __init__(
        self, problem: SummaryProblem, target: int, graph: AncestralGraph, sources: list[int], causes: list[int]
    ) -> None:
        """causes: the genes whose instruments may act on the target."""
        self.problem, self.target, self.graph, own = problem, target, graph, problem.instruments_of
        self._acting = {index for gene in causes for index in own.get(gene, ())}
        wanted = [index for source in sources for index in own[source]]
        self._column = {index: column for column, index in enumerate(wanted)}
        self._z = lru_cache(3)(lambda genes: problem.slopes(list(genes), wanted).z)

    def _at(self, source: int, genes: list[int]) -> NDArray:
        return self._z(tuple(genes))[:, [self._column[index] for index in self.problem.instruments_of[source]]]

    def has_rows(self, source: int) -> bool:
        return bool(np.isfinite(self._at(source, [self.target])).any())

    def _largest_z(self, source: int, gene: int) -> float:
        """Among a regulator's instruments, given the gene's own."""
        problem, asked = self.problem, self.problem.instruments_of[source]
        instruments = asked + sorted(problem.in_ld(asked).intersection(problem.instruments_of.get(gene, ())))
        [z], ld, count = problem.slopes([gene], instruments).z, problem.among(instruments), len(asked)
        through = ld[:count, count:] @ np.linalg.pinv(ld[count:, count:])
        explained = z[count:] @ np.linalg.pinv(ld[count:, count:]) @ z[count:]
        variances = (1 - np.sum(through * ld[:count, count:], axis=1)) * (
            1 + LD_NOISE * explained / problem.reference_size
        )
        return float(np.nan_to_num(np.abs(z[:count] - through @ z[count:]) / np.maximum(variances, 0.01) ** 0.5).max())

    def moved(self, source: int, genes: list[int]) -> list[bool]:
        hits = (np.abs(self._at(source, genes)) > BEYOND_CHANCE_Z).any(axis=1)
        return [
            bool(hit) and gene != source and self._largest_z(source, gene) > BEYOND_CHANCE_Z
            for gene, hit in zip(genes, hits, strict=True)
        ]

    def hints_at(self, source: int) -> bool:
        return self._largest_z(source, self.target) > HINT_Z

    def _with_rows(self, source: int, mediators: list[int]) -> tuple[list[int], list[int], Slopes, bool]:
        """The mediators and instruments that the rows allow, their slopes, and whether that is all of them."""
        own, genes = self.problem.instruments_of, [self.target, source, *mediators]
        needed = [index for gene in genes[1:] for index in own[gene]]
        instruments = needed + sorted((self.problem.in_ld(needed) & self._acting) - set(needed))
        slopes, owners = (
            self.problem.slopes(genes, instruments),
            [np.isin(instruments, own[gene]) for gene in genes[1:]],
        )
        complete = bool(np.isfinite(slopes.beta[:, : len(needed)]).all())
        for mediator, theirs in zip(mediators, owners[1:], strict=True):
            # With no loops, a gene's instruments cannot move its ancestor. No p-value rests on this slope.
            if mediator in self.graph.descendants(source):
                gaps = theirs & np.isnan(slopes.beta[1])
                slopes.beta[1, gaps], slopes.se[1, gaps] = 0, np.nanmedian(slopes.se[1])
        present, kept = np.isfinite(slopes.beta), [0, 1]
        for row in range(2, len(genes)):
            if all((present[[*kept, row]].all(axis=0) & owners[each - 1]).any() for each in (*kept[1:], row)):
                kept.append(row)
        usable = np.flatnonzero(present[kept].all(axis=0))
        return (
            [genes[row] for row in kept[2:]],
            [instruments[at] for at in usable],
            slopes[kept][:, usable],
            complete,
        )

    def whitened(self, source: int, mediators: list[int]) -> tuple[PairModel, Whitened]:
        problem = self.problem
        mediators, instruments, slopes, complete = self._with_rows(source, mediators)
        overlap = problem.statistics.overlap([self.target, source, *mediators])
        rows = Whitened(slopes, problem.among(instruments), overlap, problem.reference_size)
        controlled, fitted = np.ones(len(instruments), bool), []
        for gene, row in zip([source, *mediators], rows.genes[1:], strict=True):
            controlled &= ~(own := np.isin(instruments, problem.instruments_of[gene]))
            fitted.append(problem.regulator(gene, np.array(instruments)[own].tolist(), rows.variants[own], row))
        df = int(np.median(slopes.n[0])) - 1

        def tests(valid: Mapping[int, Valid]) -> PairTests:
            chosen = [
                own.score(set(valid.get(gene, ())).intersection(own.instruments) or own.instruments)
                for gene, own in zip(mediators, fitted[1:], strict=True)
            ]
            scores = unit_length(np.array([score for score, _ in chosen]).reshape(-1, len(instruments)))
            controls = np.vstack([rows.variants[controlled], *(row for _, invalid in chosen for row in invalid)])
            return PairTests(rows.genes, scores, fitted[0], controls, df, rows.sampling)

        weak = any(np.sum(own.parts.sum(axis=0) ** 2) < STRONG_F * len(own.instruments) for own in fitted[1:])
        flags = {flag for flag, raised in (("weak_instrument", weak), ("missing_rows", not complete)) if raised}
        return PairModel(fitted[0], mediators, tests, float(1 / rows.units[1]), flags=flags), rows

    def pair(self, source: int, mediators: list[int], possible: list[int]) -> PairModel:
        return self.whitened(source, mediators + possible)[0]


class SummaryMethod(EdgeCaller[FoundPairs]):
    def __init__(self, problem: SummaryProblem, settings: MethodSettings, journal: Journal) -> None:
        super().__init__(problem.instruments_of, settings, journal, 1)
        self.problem = problem

    def _data(self, search: FoundPairs) -> SummaryProblem:
        return self.problem

    def _has_a_sure_eqtl(self, search: FoundPairs, gene: int) -> bool:
        return bool(self.problem.log_p[self.instruments_of[gene]].min() < np.log(GENOME_WIDE_P))

    def _pairs_into_traits(self) -> list[Pair]:
        problem, pairs = self.problem, []
        for trait in problem.traits:
            [z], left_out = (
                problem.slopes([trait], list(range(len(problem.variants)))).z,
                {trait, *problem.untested_on(trait)},
            )
            pairs += [
                (g, trait) for g, own in self.instruments_of.items() if g not in left_out and np.isfinite(z[own]).any()
            ]
        return pairs

    def search(self, screen: Screen, probability: PairValues) -> FoundPairs | None:
        """None if nothing was tested."""
        if not screen.pairs_tested or not self.instruments_of:
            return None
        pairs, confirmed = screened_pairs(screen, probability, self.instruments_of, self.level), {}
        for source, target in sorted(plausible(pairs, probability)):
            if (about := _Target(self.problem, target, AncestralGraph([]), [source], [])).has_rows(source):
                model, rows = about.whitened(source, [])
                z = unit_length(model.regulator.voter_parts()) @ rows.genes[0]
                for strength in confirmed_by(z[None], model.regulator.valid_voters(self.settings.gamma)).values():
                    confirmed[source, target] = strength
        return FoundPairs(pairs, strongest_first(confirmed))
