"""From the pairs that a search found to edges: estimate each one, and control the false discovery rate."""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Generic, TypeVar

import numpy as np

from placid_mr.core.compute import in_parallel
from placid_mr.core.journal import Journal
from placid_mr.core.settings import MethodSettings
from placid_mr.loci.pairs import NO_PAIRS, Pair, PairValues
from placid_mr.method.layer_links import LayerLinks
from placid_mr.method.results import Fit, PairResult, Question, Weigh
from placid_mr.method.robust.effects import EffectEstimator
from placid_mr.method.robust.models import EffectData
from placid_mr.method.robust.q_values import add_q_values, screen_asked, step_up_q_values
from placid_mr.method.robust.screen import Screen
from placid_mr.method.robust.search import FoundPairs, by_target, probable_pairs
from placid_mr.stats.multiplicity import benjamini_hochberg

_LEAST_SCREEN_LEVEL = 0.05  # With this floor a stricter --fdr changes which pairs are significant, and no q-value.
# Up to this many pairs into traits are all listed. They take a minute's work, and are what a report can hold.
MOST_TRAIT_PAIRS = 20_000
_FEWEST_FOR_INFLATION = 30  # The median of fewer tests is as likely a real effect as not.
_FEWEST_FOR_INFLATION_WITH_TRAITS = 100  # It takes more where the genes may have been picked for a trait.

Found = TypeVar("Found", bound=FoundPairs)


def screen_level(settings: MethodSettings) -> float:
    """Return the false discovery rate at which the screen picks pairs."""
    return max(settings.fdr, _LEAST_SCREEN_LEVEL)


def _pairs_of(results: Iterable[PairResult]) -> set[Pair]:
    return {(result.source, result.target) for result in results}


class EdgeCaller(ABC, Generic[Found]):
    """The steps that are the same for individuals and for summary statistics."""

    def __init__(
        self,
        instruments_of: dict[int, list[int]],
        settings: MethodSettings,
        journal: Journal,
        *,
        estimating_threads: int,
        question: Question | None,
        links: LayerLinks | None,
    ) -> None:
        self._links = links
        self.own_proteins = set(links.own_proteins if links else ())
        self.question = question
        self.instruments_of = instruments_of
        self.settings = settings
        self.journal = journal
        self.screen_level = screen_level(settings)
        self._estimating_threads = estimating_threads

    @abstractmethod
    def _effect_data(self, search: Found) -> EffectData: ...

    @abstractmethod
    def _has_sure_eqtl(self, search: Found, gene: int) -> bool:
        """Return whether a probability, which takes a gene's eQTL as real, may replace the screen's correction."""

    @abstractmethod
    def _pairs_into_traits(self) -> list[Pair]:
        """Return all the pairs into traits that were tested."""

    @abstractmethod
    def _is_testable(self, source: int, target: int) -> bool:
        """Return whether a source has instruments, and a target is neither too near them nor excluded."""

    def _own_error_share(self, target: int) -> float:
        """Return how much of a pair's own chance of being false its q-value must be, whatever the other pairs'."""
        return 0

    def estimate(self, search: Found, shard: slice = slice(None)) -> list[PairResult]:
        """Estimate the pairs asked for, or else the found and the implied ones, into a slice of the targets."""
        if self.question is not None:
            pairs = [pair for pair in self.question.both_ways if self._is_testable(*pair)]
            own_targets = set(sorted({target for _, target in pairs})[shard])
            return self._estimate_only(search, [pair for pair in pairs if pair[1] in own_targets])
        targets = sorted({target for _, target in search.pairs})
        return self._estimate_targets(search, sources_of=dict.fromkeys(targets[shard]))

    def _estimate_only(
        self, search: Found, pairs: Iterable[Pair], direct: Collection[Pair] | None = None
    ) -> list[PairResult]:
        """Estimate these pairs and no others."""
        sources_of = by_target(pairs)
        if not sources_of:
            return []
        return self._estimate_targets(search, sources_of, direct)

    def _estimate_targets(
        self, search: Found, sources_of: Mapping[int, Collection[int] | None], direct: Collection[Pair] | None = None
    ) -> list[PairResult]:
        """Estimate each target's pairs with the given sources, or all its found and implied pairs if those are None."""
        estimator = EffectEstimator(
            self._effect_data(search),
            pairs=search.pairs,
            confirmed=search.confirmed,
            gamma=self.settings.gamma,
            passed_over=search.passed_over,
            asked=self.question.both_ways if self.question else (),
            keeps_influence=search.keeps_influence,
            links=self._links,
        )

        def estimate_target(target: int) -> list[PairResult]:
            return estimator.estimate_target(target, only=sources_of[target], direct=direct)

        results_of_targets = in_parallel(estimate_target, sources_of, self._estimating_threads)
        results = []
        for results_of_target in self.journal.track(results_of_targets, "Estimating effects", len(sources_of)):
            results.extend(results_of_target)
        return results

    def conclude(
        self, screen: Screen, search: Found | None, estimates: Sequence[PairResult], weigh: Weigh | None = None
    ) -> Fit:
        """Weigh every pair that could be an edge, and give each pair its q-value."""
        if search is None:
            return Fit(instruments_of=self.instruments_of, pairs=[], pairs_tested=0)
        results = sorted(estimates, key=lambda result: result.target)
        into_traits = self._pairs_into_traits()
        if self.question is None:
            fit = self._conclude_screened(results, search, weigh, tests=screen.pairs_tested, into_traits=into_traits)
            of_own_proteins = self._estimate_own_proteins(search)
            fit.pairs += of_own_proteins
            fit.pairs_tested += len(of_own_proteins)
        else:
            fit = self._conclude_asked(results, search, weigh, question=self.question)
        self._set_aside_tied_transcripts(fit.pairs)

        fewest_for_inflation = _FEWEST_FOR_INFLATION_WITH_TRAITS if into_traits else _FEWEST_FOR_INFLATION
        if screen.pairs_screened >= fewest_for_inflation:
            fit.inflation = screen.inflation()
            fit.qq_points = screen.qq_points()
            fit.pairs_screened = screen.pairs_screened
        return fit

    def _estimate_own_proteins(self, search: Found) -> list[PairResult]:
        """Estimate each gene's RNA on its own protein.

        Most of these pairs are real. So their error rate is counted apart, or they would make room for false edges
        between genes.
        """
        results = self._estimate_only(search, [pair for pair in self.own_proteins if self._is_testable(*pair)])
        p_values = np.array([result.estimate.p_value for result in results])
        for result, q_value in zip(results, benjamini_hochberg(p_values, len(results)).tolist(), strict=True):
            result.q_value = q_value
        return results

    def _followed_transcript(self, results: Sequence[PairResult]) -> int | None:
        """Return which of several RNAs their protein follows apart from their eQTLs, if the data can tell."""
        return None

    def _set_aside_tied_transcripts(self, results: Sequence[PairResult]) -> None:
        """Give q = 1, in place, to an RNA that may only share its eQTLs with the layer that makes the protein."""
        if self._links is None:
            return
        of_proteins = defaultdict(list)
        for result in results:
            if (result.source, result.target) in self.own_proteins and result.q_value <= self.screen_level:
                of_proteins[result.target].append(result)
        for found in of_proteins.values():
            shared = [self._links.shared_with(self.instruments_of.get(result.source, ())) for result in found]
            followed = self._followed_transcript(found) if len(found) > 1 else None
            for result in found:
                own = self.instruments_of.get(result.source)
                if own and result.source != followed and any(of_other.issuperset(own) for of_other in shared):
                    result.q_value = 1.0
                    result.flags.add("other_layer")

    def _conclude_screened(
        self, results: list[PairResult], search: Found, weigh: Weigh | None, *, tests: int, into_traits: list[Pair]
    ) -> Fit:
        probability = self._weigh_possible_edges(results, tests, weigh)
        newly_probable = probable_pairs(probability, self.instruments_of) - _pairs_of(results)
        results = results + self._estimate_only(replace(search, pairs=newly_probable), newly_probable)
        self._add_q_values(results, search, probability=probability, tests=tests)
        return Fit(
            instruments_of=self.instruments_of,
            pairs=results + self._estimate_other_trait_pairs(search, into_traits, results),
            pairs_tested=tests,
            ancestral_pairs=search.confirmed,
            pairs_with_evidence=len(results),
        )

    def _conclude_asked(
        self, results: list[PairResult], search: Found, weigh: Weigh | None, *, question: Question
    ) -> Fit:
        """The pairs asked for take the place of all the pairs tested, and their own estimates that of the screen."""
        asked = [result for result in results if (result.source, result.target) in question.pairs]
        with_evidence = screen_asked(asked, self.screen_level)
        probability = self._weigh_possible_edges(with_evidence, len(asked), weigh)
        self._add_q_values(with_evidence, search, probability=probability, tests=len(asked))
        return Fit(
            instruments_of=self.instruments_of | dict(question.restored),
            pairs=asked,
            pairs_tested=len(asked),
            ancestral_pairs=search.confirmed,
            pairs_with_evidence=len(with_evidence),
            reverses=[result for result in results if (result.source, result.target) not in question.pairs],
        )

    def _add_q_values(self, results: list[PairResult], search: Found, *, probability: PairValues, tests: int) -> None:
        sources = {result.source for result in results}
        add_q_values(
            results,
            probability=probability,
            confirmed=search.confirmed,
            sure_sources={source for source in sources if self._has_sure_eqtl(search, source)},
            own_error_share=self._own_error_share,
            pairs_tested=tests,
            fdr=self.settings.fdr,
            screen_level=self.screen_level,
        )

    def _weigh_possible_edges(self, results: list[PairResult], tests: int, weigh: Weigh | None) -> PairValues:
        """Return the probabilities of all the weighed pairs, once those with a q-value below 1 are among them.

        The search finds pairs that the screen missed, and none may be an edge without having been weighed.
        """
        if weigh is None:
            return NO_PAIRS
        q_values = step_up_q_values(results, tests)
        possible_edges = [
            (result.source, result.target) for result, q_value in zip(results, q_values, strict=True) if q_value < 1
        ]
        return weigh(possible_edges)

    def _estimate_other_trait_pairs(
        self, search: Found, into_traits: list[Pair], results: list[PairResult]
    ) -> list[PairResult]:
        """Estimate the pairs into traits that have no result yet, unless there are too many. They keep q = 1.

        People ask about one gene and one disease, and a missing row would be no answer.
        """
        if len(into_traits) > MOST_TRAIT_PAIRS:
            self.journal.note(
                f"Of {len(into_traits):,} pairs into traits, only those that passed the screen are listed."
            )
            return []
        return self._estimate_only(search, set(into_traits) - _pairs_of(results))
