"""Direct effects for the default method: which genes are mediators, and which are controls."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import combinations, islice, product
from math import prod

import numpy as np
from numpy.typing import NDArray

from placid_mr.limits import MAX_SUBSETS
from placid_mr.method.ancestry import Ancestry, Pair
from placid_mr.method.results import Estimate, PairResult, Problem
from placid_mr.method.robust.first_stages import Regulators
from placid_mr.method.robust.pair_tests import HETEROGENEITY_LEVEL, PairTests, estimate_of, in_all_of
from placid_mr.method.robust.parents import JointFit, fit_jointly
from placid_mr.method.robust.regulators import Surrogates, action_on, own_residuals, surrogates_of
from placid_mr.method.robust.search import Search
from placid_mr.method.strength import STRONG_F
from placid_mr.stats.panel import orthonormal, unit_length, without

_MOVED_Z = 3.3  # Two-sided 0.1%: past this, the instruments move a variable, so it cannot be a control.
_HINT_Z = 1.96
_SAMPLES_PER_MEDIATOR = 5
_SAMPLES_PER_CONTROL_GENE = 12
_FEW_ANCESTORS = 8  # Up to here all can be mediators: the cost grows as their cube.
_MOST_TOGETHER, _SAMPLES_PER_ANCESTOR = 200, 10  # in one joint fit
_MOST_OWN_PARENTS = 30  # as controls for one pair, strongest first, to bound its cost

Choice = tuple[NDArray, list[NDArray]]  # a mediator's score, and the controls that go with it


def _either(free: PairResult, held: PairResult) -> PairResult:
    """The more modest of the results without and with some mediators, with the doubts of both."""
    modest = min(free, held, key=lambda result: abs(result.estimate.effect))
    return replace(
        modest,
        estimate=in_all_of(modest.estimate, [free.estimate, held.estimate]),
        pooled=held.pooled,
        mediators=held.mediators,
        flags=free.flags | held.flags,
    )


def _likeliest_first(options: Sequence[list[Choice]]) -> Iterator[tuple[Choice, ...]]:
    """Every combination, in order of how many mediators depart from their first choice."""
    open_to_doubt = [place for place, choices in enumerate(options) if len(choices) > 1]
    for departures in range(len(open_to_doubt) + 1):
        for departing in combinations(open_to_doubt, departures):
            yield from product(*(c[1:] if place in departing else c[:1] for place, c in enumerate(options)))


class EffectEstimator:
    """Estimates the pairs that a search found, and those that its graph implies, one target at a time."""

    def __init__(self, problem: Problem, regulators: Regulators, search: Search, *, gamma: int, degree: int) -> None:
        self.problem, self.panel, self.regulators = problem, problem.panel, regulators
        self.stages, self.factors, self.gamma, self.degree = search.stages, search.factors, gamma, degree
        self.ancestry = Ancestry(search.confirmed)
        self.sources_of: dict[int, list[int]] = defaultdict(list)
        self._targets_of: dict[int, list[int]] = defaultdict(list)
        for source, target in sorted(search.pairs):
            self.sources_of[target].append(source)
            self._targets_of[source].append(target)
        self._untested_rows = problem.untested.tocsr()
        kept = max(8, 2**19 // self.panel.n)
        self._directions = lru_cache(kept)(lambda gene: unit_length(regulators[gene].parts))
        self._surrogates = lru_cache(kept)(self._build_surrogates)
        self._factor_controls = lru_cache(kept)(self._build_factor_controls)

    def _build_surrogates(self, source: int) -> Surrogates | None:
        values = self.problem.instruments[self.regulators[source].instruments]
        return surrogates_of(self.panel, values, source, self.gamma, self.degree)

    def _moves(self, source: int, rows: NDArray, least_z: float = _MOVED_Z) -> NDArray:
        z = rows @ self._directions(source).T * self.panel.df**0.5
        return np.abs(z).max(axis=1) > least_z

    def _build_factor_controls(self, source: int) -> NDArray:
        """The factors, rebuilt from the genes that this regulator's instruments should not move."""
        start, stop = self._untested_rows.indptr[source : source + 2]
        reach = {source, *self._targets_of[source], *self._untested_rows.indices[start:stop].tolist()}
        for gene in [source, *self._targets_of[source]]:
            reach |= self.ancestry.descendants(gene)
        scores = self.factors.rebuilt_without(reach)
        return scores[~self._moves(source, scores)]

    def _valid_choices(self, mediator: int, tests: PairTests, by_surrogate: bool) -> list[Choice]:
        """Scores for a mediator whose instruments disagree about the target, the likeliest first."""
        own = self.regulators[mediator]
        if by_surrogate and (surrogates := self._surrogates(mediator)):
            basis = orthonormal(without(surrogates.columns, surrogates.lower_orders))
            return [(basis @ self.panel.genes[mediator] @ basis, [surrogates.lower_orders])]
        everyone, likeliest = range(len(own.columns)), tests.agreeing(min(self.gamma, len(own.columns)))
        subsets = dict.fromkeys([likeliest, *own.subsets(self.gamma)])
        return [
            (own.parts[list(members)].sum(axis=0), [own.columns[i] for i in everyone if i not in members])
            for members in subsets
        ]

    def _pair_tests(
        self, pair: Pair, mediators: list[int], controls: list[NDArray], in_doubt: Mapping[int, list[Choice]]
    ) -> Iterator[PairTests]:
        """One set of tests for each way of instrumenting the mediators."""
        source, target = pair
        genes = self.panel.genes[[target, source, *mediators]]
        options = [in_doubt.get(m) or [(self.regulators[m].fitted(self.panel.genes[m]), [])] for m in mediators]
        for choice in islice(_likeliest_first(options), MAX_SUBSETS):
            scores = unit_length(np.array([score for score, _ in choice]).reshape(-1, self.panel.n))
            extra = [rows for _, others in choice for rows in others]
            yield PairTests(genes, scores, self.regulators[source], np.vstack(controls + extra), self.panel.df)

    def _has_weak_first_stage(self, gene: int) -> bool:
        return self.stages.f_test(gene, self.panel.df)[0] < STRONG_F

    def _estimate(
        self, pair: Pair, mediators: list[int], controls: list[NDArray], in_doubt: dict[int, list[Choice]]
    ) -> PairResult:
        """If this regulator's instruments disagree, it joins `in_doubt`."""
        source, target = pair
        if len(mediators) * _SAMPLES_PER_MEDIATOR > self.panel.df:
            return PairResult(source, target, "union", Estimate(), Estimate(), mediators, flags={"weak_instrument"})
        alternatives = self._pair_tests(pair, mediators, controls, in_doubt)
        tests, surrogates = next(alternatives), self._surrogates(source)
        surrogate = tests.surrogate(surrogates)
        estimates = [surrogate or tests.union(self.gamma)]
        estimates += [other.surrogate(surrogates) or other.union(self.gamma) for other in alternatives]
        estimate = in_all_of(estimates[0], estimates)

        unit = float(self.panel.scale[target] / self.panel.scale[source])
        instruments = self.regulators[source].instruments
        result = PairResult(
            source,
            target,
            "surrogate" if surrogate else "union",
            estimate.rescaled(unit),
            tests.pooled().rescaled(unit),
            mediators,
            {index: estimate_of(tests.subset((row,))).rescaled(unit) for row, index in enumerate(instruments)},
            tests.heterogeneity(),
            tests.consensus(self.gamma).p_value,
        )
        if prod(len(in_doubt[gene]) for gene in mediators if gene in in_doubt) > MAX_SUBSETS:
            result.flags.add("unchecked_mediators")
        if not self.regulators[source].confirmable:
            result.flags.add("single_instrument")
        if result.heterogeneity_p < HETEROGENEITY_LEVEL:
            result.flags.add("heterogeneous")
            in_doubt[source] = self._valid_choices(source, tests, surrogate is not None)
        if estimate.f_statistic < STRONG_F or any(map(self._has_weak_first_stage, mediators)):
            result.flags.add("weak_instrument")
        return result

    def _untested_parents(self, target: int) -> list[int]:
        """Regulators that may act on the target, though the pair is too near or excluded, and so is never an edge."""
        residual = own_residuals(self.panel, self.regulators, [target])
        placed = {target, *self.ancestry.ancestors(target), *self.ancestry.descendants(target)}
        return [
            gene
            for gene in sorted(self.problem.untested_on(target).tolist())
            if gene in self.regulators and gene not in placed and self._moves(gene, residual, _HINT_Z)[0]
        ]

    def _reached(self, source: int, genes: list[int], residuals: NDArray) -> list[int]:
        downstream, moved = self.ancestry.descendants(source), self._moves(source, residuals)
        return [gene for gene, hit in zip(genes, moved, strict=True) if gene != source and (hit or gene in downstream)]

    def _fit_jointly(self, target: int) -> JointFit:
        most = min(_MOST_TOGETHER, self.panel.df // _SAMPLES_PER_ANCESTOR)
        genes = [*self.ancestry.nearest_ancestors(target, most)]
        genes += [gene for gene in self.sources_of[target] if gene not in genes][: most - len(genes)]
        return fit_jointly(self.problem, self.regulators, self.stages, self.factors, target, genes)

    def _ruled_out(self, pair: Pair, estimate: Estimate, parents: list[int]) -> PairResult:
        source, target = pair
        estimate = estimate.rescaled(float(self.panel.scale[target] / self.panel.scale[source]))
        mediators = [gene for gene in parents if gene in self.ancestry.descendants(source)]
        flags = set() if self.regulators[source].confirmable else {"single_instrument"}
        return PairResult(source, target, "joint", estimate, estimate, mediators, joint_p=estimate.p_value, flags=flags)

    def estimate_target(
        self, target: int, only: Collection[int] | None = None, direct: Collection[Pair] | None = None
    ) -> list[PairResult]:
        """only: the sources to estimate, in place of those found and implied.

        direct: the pairs that may be direct, in place of a joint fit.
        """
        ancestors, found, ruled_out = self.ancestry.ancestors(target), self.sources_of[target], {}
        parents = ancestors
        if len(ancestors) > _FEW_ANCESTORS and direct is not None:
            parents = ancestors = [gene for gene in ancestors if (gene, target) in direct]
        elif len(ancestors) > _FEW_ANCESTORS and self.panel.df > _FEW_ANCESTORS * _SAMPLES_PER_ANCESTOR:
            joint = self._fit_jointly(target)
            parents, ruled_out = [gene for gene in ancestors if gene in joint.parents], joint.ruled_out
            ancestors = [gene for gene in ancestors if gene in joint.mediators]
        implied = {gene for gene in parents if not self.problem.is_untested(gene, target)}
        sources = sorted(implied.union(found) if only is None else only)
        others = [gene for gene in found if gene not in ruled_out and gene not in ancestors]
        return [
            *self._estimate_each([gene for gene in sources if gene not in ruled_out], target, ancestors, others),
            *(self._ruled_out((gene, target), ruled_out[gene], parents) for gene in sources if gene in ruled_out),
        ]

    def _own_parents(self, source: int, target: int, known: Collection[int]) -> list[NDArray]:
        """A regulator's parents make much of its target's noise, even where they were ruled out as the target's."""
        parents = self.ancestry.parents(source) if source in self.ancestry.ancestors(target) else []
        if not (genes := [gene for gene in parents if gene not in known][:_MOST_OWN_PARENTS]):
            return []
        moved = self._reached(source, genes, own_residuals(self.panel, self.regulators, genes))
        return [self.panel.genes[[gene]] for gene in genes if gene not in moved]

    def _estimate_each(
        self, sources: list[int], target: int, ancestors: list[int], unconfirmed: list[int]
    ) -> list[PairResult]:
        """Nearest regulators first, so that a mediator with a doubtful instrument is known as such."""
        panel, own = self.panel, self.regulators.get(target)
        residuals = own_residuals(panel, self.regulators, ancestors)
        # What may quieten the target: its other ancestors with their instruments, then the instruments
        # that reach it without a confirmed path.
        quieteners = {gene: np.vstack([panel.genes[gene], self.regulators[gene].design]) for gene in ancestors}
        for gene in sorted(unconfirmed, key=lambda g: -np.sum((self.regulators[g].design @ panel.genes[target]) ** 2)):
            quieteners[gene] = action_on(panel, self.regulators[gene], target, own)

        untested = self._untested_parents(target)
        untested_residuals = own_residuals(panel, self.regulators, untested)

        results, in_doubt = [], dict[int, list[Choice]]()
        for source in sorted(sources, key=lambda gene: -len(self.ancestry.ancestors(gene))):
            mediators = self._reached(source, ancestors, residuals)
            bystanders = [rows for gene, rows in quieteners.items() if gene != source and gene not in mediators]
            bystanders += self._own_parents(source, target, quieteners)
            controls = [self._factor_controls(source), *bystanders[: panel.df // _SAMPLES_PER_CONTROL_GENE]]
            if own:
                controls.append(own.design)
            result = self._estimate((source, target), mediators, controls, in_doubt)
            # Their instruments may act on the target itself, so try both with and without them.
            if possible := self._reached(source, untested, untested_residuals):
                result = _either(result, self._estimate((source, target), mediators + possible, controls, in_doubt))
            results.append(result)
        return results
