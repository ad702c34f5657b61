"""Direct effects for the default method: which genes are mediators, and which are controls."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from functools import lru_cache
from itertools import combinations, islice, product

import numpy as np
from numpy.typing import NDArray

from placid_mr.limits import MAX_SUBSETS
from placid_mr.method.ancestry import Ancestry, Pair
from placid_mr.method.factors import HiddenFactors
from placid_mr.method.pair_tests import HETEROGENEITY_LEVEL, PairTests, estimate_of, most_cautious
from placid_mr.method.panel import unit_length
from placid_mr.method.regulators import STRONG_F, Regulator, Surrogates, own_residuals, surrogates_of
from placid_mr.method.results import Estimate, PairResult, Problem

_MOVED_Z = 3.3  # Two-sided 0.1%: past this, the instruments move a variable, so it cannot be a control.
_SAMPLES_PER_MEDIATOR = 5
_SAMPLES_PER_CONTROL_GENE = 12


class EffectEstimator:
    """Estimates the given pairs, one target at a time."""

    def __init__(
        self,
        problem: Problem,
        regulators: Mapping[int, Regulator],
        ancestry: Ancestry,
        factors: HiddenFactors,
        pairs: Collection[Pair],
        *,
        gamma: int,
        degree: int,
    ) -> None:
        self.problem, self.panel, self.regulators = problem, problem.panel, regulators
        self.ancestry, self.factors, self.gamma, self.degree = ancestry, factors, gamma, degree
        self.sources_of: dict[int, list[int]] = defaultdict(list)
        self._targets_of: dict[int, list[int]] = defaultdict(list)
        for source, target in sorted(pairs):
            self.sources_of[target].append(source)
            self._targets_of[source].append(target)
        self._untested_rows = problem.untested.tocsr()
        kept = max(8, 2**19 // self.panel.n)
        self._surrogates = lru_cache(kept)(self._build_surrogates)
        self._factor_controls = lru_cache(kept)(self._build_factor_controls)

    def _build_surrogates(self, source: int) -> Surrogates | None:
        values = self.problem.instruments[self.regulators[source].instruments]
        return surrogates_of(self.panel, values, source, self.gamma, self.degree)

    def _moves(self, source: int, rows: NDArray) -> NDArray:
        z = rows @ unit_length(self.regulators[source].parts).T * self.panel.df**0.5
        return np.abs(z).max(axis=1) > _MOVED_Z

    def _build_factor_controls(self, source: int) -> NDArray:
        """The factors, rebuilt from the genes that this regulator's instruments should not move."""
        start, stop = self._untested_rows.indptr[source : source + 2]
        reach = {source, *self._targets_of[source], *self._untested_rows.indices[start:stop].tolist()}
        for gene in [source, *self._targets_of[source]]:
            reach |= self.ancestry.descendants(gene)
        scores = self.factors.rebuilt_without(reach)
        return scores[~self._moves(source, scores)]

    def _mediator_choices(self, mediator: int, in_doubt: bool) -> list[tuple[NDArray, list[NDArray]]]:
        """A mediator's score, and controls to go with it: one choice for each subset that may be valid."""
        own = self.regulators[mediator]
        everyone = range(len(own.columns))
        if not in_doubt or len(everyone) <= self.gamma:
            return [(own.design @ self.panel.genes[mediator] @ own.design, [])]
        return [
            (own.parts[list(members)].sum(axis=0), [own.columns[i] for i in everyone if i not in members])
            for members in combinations(everyone, self.gamma)
        ]

    def _pair_tests(
        self, source: int, target: int, mediators: list[int], bystanders: list[int], in_doubt: set[int]
    ) -> Iterator[PairTests]:
        controls = [self._factor_controls(source), self.panel.genes[bystanders]]
        controls += [self.regulators[gene].design for gene in [target, *bystanders] if gene in self.regulators]
        genes = self.panel.genes[[target, source, *mediators]]
        choices = product(*(self._mediator_choices(gene, gene in in_doubt) for gene in mediators))
        for choice in islice(choices, MAX_SUBSETS):
            scores = unit_length(np.array([score for score, _ in choice]).reshape(-1, self.panel.n))
            extra = [rows for _, others in choice for rows in others]
            yield PairTests(genes, scores, self.regulators[source], np.vstack(controls + extra), self.panel.df)

    def _has_weak_first_stage(self, gene: int) -> bool:
        design = self.regulators[gene].design
        explained = float(np.sum((design @ self.panel.genes[gene]) ** 2))
        return explained * (self.panel.df - len(design)) < STRONG_F * len(design) * (1 - explained)

    def _estimate(
        self, source: int, target: int, mediators: list[int], bystanders: list[int], in_doubt: set[int]
    ) -> PairResult:
        instruments = self.regulators[source].instruments
        if len(mediators) * _SAMPLES_PER_MEDIATOR > self.panel.df:
            return PairResult(source, target, "union", Estimate(), Estimate(), mediators, flags={"weak_instrument"})
        outcomes = []
        for tests in self._pair_tests(source, target, mediators, bystanders, in_doubt):
            surrogate = tests.surrogate(self._surrogates(source))
            outcomes.append((surrogate or tests.union(self.gamma), "surrogate" if surrogate else "union", tests))
        centre, name, tests = max(outcomes, key=lambda outcome: outcome[0].p_value)
        estimate = most_cautious(centre, [outcome[0] for outcome in outcomes])
        if len({np.sign(outcome[0].effect) for outcome in outcomes}) > 1:
            estimate = replace(estimate, p_value=1.0)
        unit = float(self.panel.scale[target] / self.panel.scale[source])
        singles = {i: estimate_of(tests.subset((row,))).rescaled(unit) for row, i in enumerate(instruments)}
        result = PairResult(
            source, target, name, estimate.rescaled(unit), tests.pooled().rescaled(unit), mediators, singles
        )
        result.heterogeneity_p = tests.heterogeneity()
        if result.heterogeneity_p < HETEROGENEITY_LEVEL:
            result.flags.add("heterogeneous")
        if estimate.f_statistic < STRONG_F or any(map(self._has_weak_first_stage, mediators)):
            result.flags.add("weak_instrument")
        return result

    def estimate_target(self, target: int) -> list[PairResult]:
        """Nearest regulators first, so that a mediator with a doubtful instrument is known as such."""
        ancestors = self.ancestry.ancestors(target)
        residuals = own_residuals(self.panel, self.regulators, ancestors)
        results, in_doubt = [], set[int]()
        for source in sorted(self.sources_of[target], key=lambda gene: -len(self.ancestry.ancestors(gene))):
            downstream = self.ancestry.descendants(source)
            mediators, bystanders = [], []
            for gene, moved in zip(ancestors, self._moves(source, residuals), strict=True):
                if gene != source:
                    (mediators if moved or gene in downstream else bystanders).append(gene)
            del bystanders[self.panel.df // _SAMPLES_PER_CONTROL_GENE :]
            results.append(self._estimate(source, target, mediators, bystanders, in_doubt))
            if "heterogeneous" in results[-1].flags:
                in_doubt.add(source)
        return results
