"""From the pairs that a search found to edges: estimate each, and control the false discovery rate."""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import compress
from typing import Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from placid_mr.core.compute import in_parallel
from placid_mr.core.journal import Journal
from placid_mr.core.settings import MethodSettings
from placid_mr.loci.pairs import NO_PAIRS, PairValues
from placid_mr.method.ancestral_graph import AncestralGraph, Pair, on_cycles
from placid_mr.method.results import Fit, PairResult, Weigh
from placid_mr.method.robust.effects import Data, EffectEstimator
from placid_mr.method.robust.screen import Screen
from placid_mr.method.robust.search import FoundPairs, plausible, probable_pairs
from placid_mr.stats import multiplicity

_LEAST_SCREEN_LEVEL = 0.05  # So that a stricter --fdr changes which pairs are significant, and no q-value.
MOST_TRAIT_PAIRS = 20_000  # Up to here every pair into a trait is listed: a minute's work, and what a report holds.
# Pairs. The median of fewer tests is as likely a real effect as not, above all if genes were picked for a trait.
_FEWEST_FOR_INFLATION, _FEWEST_WITH_TRAITS = 30, 100

Found = TypeVar("Found", bound=FoundPairs)


def screen_level(settings: MethodSettings) -> float:
    return max(settings.fdr, _LEAST_SCREEN_LEVEL)


class EdgeCaller(ABC, Generic[Found]):
    """The steps that are the same for individuals and for summary statistics."""

    def __init__(
        self, instruments_of: dict[int, list[int]], settings: MethodSettings, journal: Journal, estimating_threads: int
    ) -> None:
        self.instruments_of, self.settings, self.journal = instruments_of, settings, journal
        self.level, self._estimating_threads = screen_level(settings), estimating_threads

    @abstractmethod
    def _data(self, search: Found) -> Data: ...

    @abstractmethod
    def _has_a_sure_eqtl(self, search: Found, gene: int) -> bool:
        """Whether a probability, which takes the eQTL as real, can stand for the correction of the screen."""

    @abstractmethod
    def _pairs_into_traits(self) -> list[Pair]:
        """Those that were tested."""

    def estimate(self, search: Found, shard: slice = slice(None)) -> list[PairResult]:
        """The pairs into all targets, or into a slice of them."""
        return self._estimate(search, dict.fromkeys(sorted({target for _, target in search.pairs})[shard]))

    def _estimate(
        self, search: Found, sources_of: Mapping[int, Collection[int] | None], direct: Collection[Pair] | None = None
    ) -> list[PairResult]:
        estimator = EffectEstimator(self._data(search), search.pairs, search.confirmed, self.settings.gamma)
        found = in_parallel(
            lambda target: estimator.estimate_target(target, sources_of[target], direct),
            sources_of,
            self._estimating_threads,
        )
        return [pair for pairs in self.journal.track(found, "Estimating effects", len(sources_of)) for pair in pairs]

    def _estimate_only(
        self, search: Found, pairs: Iterable[Pair], direct: Collection[Pair] | None = None
    ) -> list[PairResult]:
        sources_of = defaultdict(list)
        for source, target in sorted(pairs):
            sources_of[target].append(source)
        return self._estimate(search, sources_of, direct) if sources_of else []

    def conclude(
        self, screen: Screen, search: Found | None, estimates: Sequence[PairResult], weigh: Weigh | None = None
    ) -> Fit:
        """Weigh every pair that could be an edge, and give each its q-value."""
        if search is None:
            return Fit(self.instruments_of, [], 0)
        results = sorted(estimates, key=lambda result: result.target)
        # The search finds pairs that the screen missed. None may be an edge without having been weighed.
        nowhere = np.zeros(len(results), bool)
        rates = self._rates(results, nowhere, nowhere, screen.pairs_tested)
        possible = [(r.source, r.target) for r, rate in zip(results, rates, strict=True) if rate < 1]
        probability = weigh(possible) if weigh else NO_PAIRS
        late = probable_pairs(probability, self.instruments_of) - {(r.source, r.target) for r in results}
        results += self._estimate_only(replace(search, pairs=late), late)
        self._add_q_values(results, search, probability, screen.pairs_tested)
        # People ask about a gene and a disease, and no row would be no answer. These keep q = 1.
        asked = into_traits if len(into_traits := self._pairs_into_traits()) <= MOST_TRAIT_PAIRS else []
        if len(asked) < len(into_traits):
            self.journal.note(
                f"Of {len(into_traits):,} pairs into traits, only those that passed the screen are listed."
            )
        rest = self._estimate_only(search, set(asked) - {(r.source, r.target) for r in results})
        mostly_null = screen.pairs_tested >= (_FEWEST_WITH_TRAITS if into_traits else _FEWEST_FOR_INFLATION)
        return Fit(
            self.instruments_of,
            results + rest,
            screen.pairs_tested,
            search.confirmed,
            inflation=screen.inflation() if mostly_null else np.nan,
            qq_points=screen.qq_points() if mostly_null else np.empty((0, 2)),
            pairs_with_evidence=len(results),
        )

    def _rates(self, results: list[PairResult], in_cycle: NDArray, paid: NDArray, pairs_tested: int) -> NDArray:
        """q-values against chance alone. paid: the pairs whose choice from among all is accounted for elsewhere."""
        p_values = np.array([result.estimate.p_value for result in results])
        joint = np.array([result.joint_p for result in results])
        return multiplicity.after_screening(np.where(in_cycle, 1.0, p_values), joint * ~paid, pairs_tested)

    def _add_q_values(
        self, results: list[PairResult], search: Found, probability: PairValues, pairs_tested: int
    ) -> None:
        """A pair that would close a cycle gets q = 1, and earns the other pairs no credit."""
        p_values = np.array([result.estimate.p_value for result in results])
        pairs = [(result.source, result.target) for result in results]
        probabilities = np.array([probability.get(pair, np.nan) for pair in pairs])
        # A probability has chance among its explanations, with a prior for all pairs tested. But it takes the eQTL as
        # real, and a chance eQTL fits the gene's confounders too.
        sure = {gene for gene in {source for source, _ in pairs} if self._has_a_sure_eqtl(search, gene)}
        held_out = AncestralGraph(search.confirmed).held_out
        paid = ~np.isnan(probabilities) & np.array([source in sure for source, _ in pairs], bool)
        in_cycle = np.array([pair in held_out for pair in pairs], bool)
        while True:
            rates = self._rates(results, in_cycle, paid, pairs_tested)
            q_values = np.fmax(rates, multiplicity.expected_false_share(probabilities, rates <= self.level))
            significant = [row for row in np.argsort(p_values) if q_values[row] <= self.settings.fdr]
            closing = AncestralGraph(pairs[row] for row in significant).held_out
            if not closing:
                break
            in_cycle |= [pair in closing for pair in pairs]
        # Feedback upsets the evidence for each pair on its loop, so such a pair may fail with no other pair held out.
        beyond_chance = self._rates(results, np.zeros(len(results), bool), paid, pairs_tested) <= self.level
        looping = on_cycles(plausible(compress(pairs, beyond_chance), probability))
        for result, pair, q_value, held in zip(results, pairs, q_values, in_cycle, strict=True):
            result.q_value = 1.0 if held else float(q_value)
            if held or (pair in looping and q_value > self.settings.fdr):
                result.flags.add("cycle")
