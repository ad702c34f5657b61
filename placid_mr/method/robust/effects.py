"""Direct effects for the default method: which genes are mediators, and what to conclude if those are in doubt.

The numbers come from a `TargetModel`, of individuals or of summary statistics.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations, islice, product
from math import prod
from typing import Protocol

from placid_mr.core.limits import MAX_SUBSETS
from placid_mr.method.ancestral_graph import AncestralGraph, Pair
from placid_mr.method.results import Estimate, PairResult
from placid_mr.method.robust.pair_tests import HETEROGENEITY_LEVEL, PairTests, estimate_of, in_all_of
from placid_mr.method.robust.parents import JointFit
from placid_mr.method.robust.regulators import Regulator, Surrogates
from placid_mr.method.strength import STRONG_F

HINT_Z = 1.96  # Two-sided 5%. Lenient, because a missed mediator does more harm than a spare one.

Valid = tuple[int, ...]  # the instruments of a mediator that are taken to be valid
SURROGATES: Valid = ()


@dataclass(frozen=True)
class PairModel:
    """One regulator and one target, with their mediators and controls."""

    regulator: Regulator
    mediators: list[int]
    tests: Callable[[Mapping[int, Valid]], PairTests]  # A mediator that is not named has all its instruments valid.
    unit: float  # from the scale of the tests to the user's
    surrogates: Surrogates | None = None
    flags: set[str] = field(default_factory=set)


class TargetModel(Protocol):
    def has_rows(self, source: int) -> bool:
        """Summary statistics may lack the target at all of a regulator's instruments."""

    def moved(self, source: int, genes: list[int]) -> list[bool]:
        """Whether a regulator's instruments move each gene by BEYOND_CHANCE_Z, given that gene's own instruments."""

    def hints_at(self, source: int) -> bool:
        """The same for the target, by HINT_Z."""

    def pair(self, source: int, mediators: list[int], possible: list[int]) -> PairModel | None:
        """None if there are too many mediators. possible: further mediators, which leave the controls as they are."""


class Data(Protocol):
    def is_regulator(self, gene: int) -> bool: ...

    def untested_on(self, target: int) -> list[int]:
        """The genes whose pair with a target is too near or excluded, and so is never an edge."""

    def has_too_many(self, ancestors: list[int]) -> bool: ...

    def fit_jointly(self, target: int, graph: AncestralGraph, found: list[int]) -> JointFit | None: ...

    def about(
        self, target: int, graph: AncestralGraph, sources: list[int], ancestors: list[int], unconfirmed: list[int]
    ) -> TargetModel:
        """unconfirmed: regulators that reach the target without a confirmed path."""


def _either(free: PairResult, held: PairResult) -> PairResult:
    """Of the results without and with some mediators, the one nearer zero, with the doubts of both."""
    smaller = min(free, held, key=lambda result: abs(result.estimate.effect))
    return replace(
        smaller,
        estimate=in_all_of(smaller.estimate, [free.estimate, held.estimate]),
        pooled=held.pooled,
        mediators=held.mediators,
        flags=free.flags | held.flags,
    )


def _likeliest_first(options: Sequence[list[Valid]]) -> Iterator[tuple[Valid, ...]]:
    """Every combination, in order of how many mediators depart from their first choice."""
    open_to_doubt = [place for place, choices in enumerate(options) if len(choices) > 1]
    for departures in range(len(open_to_doubt) + 1):
        for departing in combinations(open_to_doubt, departures):
            yield from product(*(c[1:] if place in departing else c[:1] for place, c in enumerate(options)))


class EffectEstimator:
    """Estimates the pairs that a search found, and those that its graph implies, one target at a time."""

    def __init__(self, data: Data, pairs: Collection[Pair], confirmed: Sequence[Pair], gamma: int) -> None:
        self.data, self.gamma, self.graph = data, gamma, AncestralGraph(confirmed)
        self.sources_of: dict[int, list[int]] = defaultdict(list)
        for source, target in sorted(pairs):
            self.sources_of[target].append(source)

    def _could_be_valid(self, own: Regulator, tests: PairTests) -> list[Valid]:
        """For a regulator whose instruments disagree about the target, the likeliest first."""
        subsets = dict.fromkeys([tests.agreeing(min(self.gamma, len(own.columns))), *own.subsets(self.gamma)])
        return [tuple(own.instruments[place] for place in members) for members in subsets]

    def _estimate(
        self,
        pair: Pair,
        target: TargetModel,
        mediators: list[int],
        possible: list[int],
        in_doubt: dict[int, list[Valid]],
    ) -> PairResult:
        """If this regulator's instruments disagree, it joins `in_doubt`."""
        if (model := target.pair(pair[0], mediators, possible)) is None:
            return PairResult(*pair, "union", Estimate(), Estimate(), mediators + possible, flags={"weak_instrument"})
        doubts = {gene: in_doubt[gene] for gene in model.mediators if gene in in_doubt}
        choices = islice(_likeliest_first(list(doubts.values())), MAX_SUBSETS)
        alternatives = (model.tests(dict(zip(doubts, choice, strict=True))) for choice in choices)
        tests, own = next(alternatives), model.regulator
        surrogate = tests.surrogate(model.surrogates)
        estimates = [surrogate or tests.union(self.gamma)]
        estimates += [other.surrogate(model.surrogates) or other.union(self.gamma) for other in alternatives]
        estimate = in_all_of(estimates[0], estimates)
        result = PairResult(
            *pair,
            "surrogate" if surrogate else "union",
            estimate.rescaled(model.unit),
            tests.pooled().rescaled(model.unit),
            model.mediators,
            {
                index: estimate_of(tests.subset((row,))).rescaled(model.unit)
                for row, index in enumerate(own.instruments)
            },
            tests.heterogeneity(),
            tests.consensus(self.gamma).p_value,
            set(model.flags),
        )
        if prod(map(len, doubts.values())) > MAX_SUBSETS:
            result.flags.add("unchecked_mediators")
        if not own.confirmable:
            result.flags.add("single_instrument")
        if result.heterogeneity_p < HETEROGENEITY_LEVEL:
            result.flags.add("heterogeneous")
            in_doubt[pair[0]] = [SURROGATES] if surrogate else self._could_be_valid(own, tests)
        if estimate.f_statistic < STRONG_F:
            result.flags.add("weak_instrument")
        return result

    def _reached(self, model: TargetModel, source: int, genes: list[int]) -> list[int]:
        downstream, moved = self.graph.descendants(source), model.moved(source, genes)
        return [gene for gene, hit in zip(genes, moved, strict=True) if gene != source and (hit or gene in downstream)]

    def _estimate_each(
        self, sources: list[int], target: int, ancestors: list[int], unconfirmed: list[int]
    ) -> list[PairResult]:
        """Nearest regulators first, so that a mediator with a doubtful instrument is known as such."""
        model = self.data.about(target, self.graph, sources, ancestors, unconfirmed)
        placed = {target, *self.graph.ancestors(target), *self.graph.descendants(target)}
        untested = [gene for gene in sorted(self.data.untested_on(target)) if self.data.is_regulator(gene)]
        untested = [gene for gene in untested if gene not in placed and model.hints_at(gene)]
        results, in_doubt = [], dict[int, list[Valid]]()
        for source in sorted(filter(model.has_rows, sources), key=lambda gene: -len(self.graph.ancestors(gene))):
            mediators = self._reached(model, source, ancestors)
            result = self._estimate((source, target), model, mediators, [], in_doubt)
            # Their instruments may act on the target itself, so try both with and without them.
            if possible := self._reached(model, source, untested):
                result = _either(result, self._estimate((source, target), model, mediators, possible, in_doubt))
            results.append(result)
        return results

    def _ruled_out(self, result: PairResult, parents: list[int]) -> PairResult:
        return replace(result, mediators=[gene for gene in parents if gene in self.graph.descendants(result.source)])

    def estimate_target(
        self, target: int, only: Collection[int] | None = None, direct: Collection[Pair] | None = None
    ) -> list[PairResult]:
        """only: the sources to estimate, in place of those found and implied.

        direct: the pairs that may be direct, in place of a joint fit.
        """
        ancestors, found, ruled_out = self.graph.ancestors(target), self.sources_of[target], {}
        parents = ancestors
        if self.data.has_too_many(ancestors) and direct is not None:
            parents = ancestors = [gene for gene in ancestors if (gene, target) in direct]
        elif self.data.has_too_many(ancestors) and (joint := self.data.fit_jointly(target, self.graph, found)):
            parents, ruled_out = [gene for gene in ancestors if gene in joint.parents], joint.ruled_out
            ancestors = [gene for gene in ancestors if gene in joint.mediators]
        sources = sorted((set(parents) - set(self.data.untested_on(target))).union(found) if only is None else only)
        others = [gene for gene in found if gene not in ruled_out and gene not in ancestors]
        return [
            *self._estimate_each([gene for gene in sources if gene not in ruled_out], target, ancestors, others),
            *(self._ruled_out(ruled_out[gene](), parents) for gene in sources if gene in ruled_out),
        ]
