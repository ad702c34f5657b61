"""The model of each pair in individual data: its mediators' scores, its surrogates, and its controls."""

from collections import defaultdict
from collections.abc import Mapping
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from placid_mr.method.ancestry import Ancestry
from placid_mr.method.results import Problem
from placid_mr.method.robust.effects import HINT_Z, SURROGATES, PairModel, Valid
from placid_mr.method.robust.first_stages import Regulators
from placid_mr.method.robust.pair_tests import PairTests
from placid_mr.method.robust.parents import JointFit, fit_jointly
from placid_mr.method.robust.regulators import Surrogates, action_on, own_residuals, surrogates_of
from placid_mr.method.robust.search import Search
from placid_mr.method.strength import STRONG_F
from placid_mr.stats.linkage import BEYOND_CHANCE_Z
from placid_mr.stats.panel import orthonormal, unit_length, without

_SAMPLES_PER_MEDIATOR = 5  # With fewer, two-stage least squares is close to ordinary least squares.
_SAMPLES_PER_CONTROL_GENE = 12  # Each brings about three columns, so a quarter of the df at most.
_FEW_ANCESTORS = 8  # Up to here all can be mediators: the cost grows as their cube.
_MOST_TOGETHER, _SAMPLES_PER_ANCESTOR = 200, 10  # in one joint fit
_MOST_OWN_PARENTS = 30  # as controls for one pair, strongest first, to bound its cost


class IndividualData:
    """What all targets share."""

    def __init__(self, problem: Problem, regulators: Regulators, search: Search, *, gamma: int, degree: int) -> None:
        self.problem, self.panel, self.regulators = problem, problem.panel, regulators
        self.stages, self.factors, self.gamma, self.degree = search.stages, search.factors, gamma, degree
        self._targets_of: dict[int, list[int]] = defaultdict(list)
        for source, target in sorted(search.pairs):
            self._targets_of[source].append(target)
        self._untested_rows = problem.untested.tocsr()
        kept = max(8, 2**19 // self.panel.n)
        self._directions = lru_cache(kept)(lambda gene: unit_length(regulators[gene].parts))
        self.surrogates = lru_cache(kept)(self._build_surrogates)
        self.factor_controls = lru_cache(kept)(self._build_factor_controls)

    def _build_surrogates(self, source: int) -> Surrogates | None:
        values = self.problem.instruments[self.regulators[source].instruments]
        return surrogates_of(self.panel, values, source, self.gamma, self.degree)

    def moves(self, source: int, rows: NDArray, least_z: float | None = None) -> NDArray:
        z = rows @ self._directions(source).T * self.panel.df**0.5
        return np.abs(z).max(axis=1) > (least_z or BEYOND_CHANCE_Z)

    def _build_factor_controls(self, source: int, ancestry: Ancestry) -> NDArray:
        """The factors, rebuilt from the genes that this regulator's instruments should not move."""
        start, stop = self._untested_rows.indptr[source : source + 2]
        reach = {
            source,
            *self._targets_of[source],
            *self._untested_rows.indices[start:stop].tolist(),
            *self.problem.traits,
        }
        for gene in [source, *self._targets_of[source]]:
            reach |= ancestry.descendants(gene)
        scores = self.factors.rebuilt_without(reach)
        return scores[~self.moves(source, scores)]

    def score(self, mediator: int, valid: Valid | None) -> tuple[NDArray, list[NDArray]]:
        """A mediator's fitted value, and the controls that go with it."""
        own, gene = self.regulators[mediator], self.panel.genes[mediator]
        if valid == SURROGATES and (surrogates := self.surrogates(mediator)):
            basis = orthonormal(without(surrogates.columns, surrogates.lower_orders))
            return basis @ gene @ basis, [surrogates.lower_orders]
        return own.score(valid) if valid else (own.fitted(gene), [])

    def is_regulator(self, gene: int) -> bool:
        return gene in self.regulators

    def untested_on(self, target: int) -> list[int]:
        return self.problem.untested_on(target).tolist()

    def has_too_many(self, ancestors: list[int]) -> bool:
        return len(ancestors) > _FEW_ANCESTORS

    def fit_jointly(self, target: int, ancestry: Ancestry, found: list[int]) -> JointFit | None:
        if self.panel.df <= _FEW_ANCESTORS * _SAMPLES_PER_ANCESTOR:
            return None
        most = min(_MOST_TOGETHER, self.panel.df // _SAMPLES_PER_ANCESTOR)
        genes = [*ancestry.nearest_ancestors(target, most)]
        genes += [gene for gene in found if gene not in genes][: most - len(genes)]
        return fit_jointly(self.problem, self.regulators, self.stages, self.factors, target, genes)

    def about(
        self, target: int, ancestry: Ancestry, sources: list[int], ancestors: list[int], unconfirmed: list[int]
    ) -> "_Target":
        return _Target(self, target, ancestry, ancestors, unconfirmed)


class _Target:
    def __init__(
        self, data: IndividualData, target: int, ancestry: Ancestry, ancestors: list[int], unconfirmed: list[int]
    ) -> None:
        self.data, self.target, self.ancestry = data, target, ancestry
        panel, regulators = data.panel, data.regulators
        self._residuals = lru_cache(3)(lambda genes: own_residuals(panel, regulators, genes))
        self._own = regulators.get(target)
        # What may lessen the target's noise: its ancestors with their instruments, then the instruments that reach
        # it without a confirmed path.
        self._controls = {gene: np.vstack([panel.genes[gene], regulators[gene].design]) for gene in ancestors}
        for gene in sorted(unconfirmed, key=lambda g: -np.sum((regulators[g].design @ panel.genes[target]) ** 2)):
            self._controls[gene] = action_on(panel, regulators[gene], target, self._own)

    def has_rows(self, source: int) -> bool:
        return True

    def moved(self, source: int, genes: list[int]) -> list[bool]:
        return self.data.moves(source, self._residuals(tuple(genes))).tolist()

    def hints_at(self, source: int) -> bool:
        return bool(self.data.moves(source, self._residuals((self.target,)), HINT_Z)[0])

    def _own_parents(self, source: int) -> list[NDArray]:
        """A regulator's parents make much of its target's noise, even where they were ruled out as the target's."""
        parents = self.ancestry.parents(source) if source in self.ancestry.ancestors(self.target) else []
        if not (genes := [gene for gene in parents if gene not in self._controls][:_MOST_OWN_PARENTS]):
            return []
        return [self.data.panel.genes[[g]] for g, hit in zip(genes, self.moved(source, genes), strict=True) if not hit]

    def pair(self, source: int, mediators: list[int], possible: list[int]) -> PairModel | None:
        data, panel, held = self.data, self.data.panel, mediators + possible
        if len(held) * _SAMPLES_PER_MEDIATOR > panel.df:
            return None
        others = [rows for gene, rows in self._controls.items() if gene != source and gene not in mediators]
        others = (others + self._own_parents(source))[: panel.df // _SAMPLES_PER_CONTROL_GENE]
        controls = [data.factor_controls(source, self.ancestry), *others, *([self._own.design] if self._own else [])]
        genes, regulator = panel.genes[[self.target, source, *held]], data.regulators[source]

        def tests(valid: Mapping[int, Valid]) -> PairTests:
            chosen = [data.score(gene, valid.get(gene)) for gene in held]
            scores = unit_length(np.array([score for score, _ in chosen]).reshape(-1, panel.n))
            extra = [rows for _, invalid in chosen for rows in invalid]
            return PairTests(genes, scores, regulator, np.vstack(controls + extra), panel.df)

        weak = any(data.stages.f_test(gene, panel.df)[0] < STRONG_F for gene in held)
        unit = float(panel.scale[self.target] / panel.scale[source])
        return PairModel(regulator, held, tests, unit, data.surrogates(source), {"weak_instrument"} if weak else set())
