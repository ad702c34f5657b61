"""The model of each pair in individual data: its mediators' scores, its surrogates, and its controls."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from placid_mr.method.ancestral_graph import AncestralGraph
from placid_mr.method.robust.effects import HINT_Z, SURROGATES, PairModel, TargetModel, Valid
from placid_mr.method.robust.first_stages import FirstStages, Regulators
from placid_mr.method.robust.pair_tests import PairTests
from placid_mr.method.robust.parents import JointFit, fit_jointly
from placid_mr.method.robust.regulators import Surrogates, action_on, own_residuals, surrogates_of
from placid_mr.method.robust.search import Search
from placid_mr.method.strength import STRONG_F, f_test_of
from placid_mr.stats.factors import HiddenFactors
from placid_mr.stats.linkage import BEYOND_CHANCE_Z
from placid_mr.stats.projections import orthonormal, unit_length, without

_SAMPLES_PER_MEDIATOR = 5  # With fewer, two-stage least squares is close to ordinary least squares.
_SAMPLES_PER_CONTROL_GENE = 12  # Each brings about three columns, so a quarter of the df at most.
_FEW_ANCESTORS = 8  # Up to here all can be mediators: the cost grows as their cube.
_MOST_TOGETHER, _SAMPLES_PER_ANCESTOR = 200, 10  # in one joint fit
_MOST_OWN_PARENTS = 30  # as controls for one pair, strongest first, to bound its cost


class IndividualData:
    """What all targets share, in the whole cohort or in the samples that have some traits."""

    def __init__(self, regulators: Regulators, search: Search, *, gamma: int, degree: int) -> None:
        self.problem = problem = regulators.problem
        self.phenotypes, self.regulators, self._search = problem.phenotypes, regulators, search
        self.factors, self.gamma, self.degree = search.factors, gamma, degree
        self._targets_of: dict[int, list[int]] = defaultdict(list)
        for source, target in sorted(search.pairs):
            self._targets_of[source].append(target)
        self._untested_rows = problem.untested.tocsr()
        kept = max(8, 2**19 // self.phenotypes.n)
        self._directions = lru_cache(kept)(lambda gene: unit_length(regulators[gene].parts))
        self.surrogates = lru_cache(kept)(self._build_surrogates)
        self.factor_controls = lru_cache(kept)(self._build_factor_controls)
        self._subsets: dict[int, IndividualData] = {}

    def having(self, target: int, others: Iterable[int] = ()) -> "IndividualData | None":
        """The data of the samples that have a target and some other nodes. None if no fit is possible there."""
        regulators = self.regulators.having(target, others)
        if regulators is None or regulators is self.regulators:
            return None if regulators is None else self
        data = self._subsets.get(id(regulators))
        if data is None:
            search = replace(self._search, factors=HiddenFactors.none(regulators.problem.phenotypes.rows))
            data = IndividualData(regulators, search, gamma=self.gamma, degree=self.degree)
            self._subsets = {id(regulators): data}  # Work goes target by target, so the latest is enough.
        return data

    def _build_surrogates(self, source: int) -> Surrogates | None:
        values = self.problem.instruments[self.regulators[source].instruments]
        return surrogates_of(self.phenotypes, values, source, self.gamma, self.degree)

    def moves(self, source: int, rows: NDArray, least_z: float | None = None) -> NDArray:
        z = rows @ self._directions(source).T * self.phenotypes.df**0.5
        return np.abs(z).max(axis=1) > (least_z or BEYOND_CHANCE_Z)

    def _build_factor_controls(self, source: int, graph: AncestralGraph) -> NDArray:
        """The factors, rebuilt from the genes that this regulator's instruments should not move.

        A factor that they still move is a row of zeros.
        """
        start, stop = self._untested_rows.indptr[source : source + 2]
        reach = {source, *self._targets_of[source], *self._untested_rows.indices[start:stop].tolist()}
        for gene in [source, *self._targets_of[source]]:
            reach |= graph.descendants(gene)
        scores = self.factors.rebuilt_without(reach)
        return scores * ~self.moves(source, scores)[:, None]

    def score(self, mediator: int, valid: Valid | None) -> tuple[NDArray, list[NDArray]]:
        """A mediator's fitted value, and the controls that go with it."""
        own, gene = self.regulators[mediator], self.phenotypes.rows[mediator]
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

    def fit_jointly(self, target: int, graph: AncestralGraph, found: list[int]) -> JointFit | None:
        nearest = graph.nearest_ancestors(target, _MOST_TOGETHER)
        genes = nearest + [gene for gene in found if gene not in nearest]
        data = self.having(target, genes)
        if data is None or data.phenotypes.df <= _FEW_ANCESTORS * _SAMPLES_PER_ANCESTOR:
            return None
        most = min(_MOST_TOGETHER, data.phenotypes.df // _SAMPLES_PER_ANCESTOR)
        genes = [gene for gene in genes if gene in data.regulators][:most]
        if not genes:
            return None
        stages = self._search.stages if data is self else FirstStages.of(data.regulators, genes)
        return fit_jointly(data.regulators, stages, data.factors, target, genes)

    def about(
        self, target: int, graph: AncestralGraph, sources: list[int], ancestors: list[int], unconfirmed: list[int]
    ) -> TargetModel:
        model = _TargetBesideTraits if self.problem.traits else _Target
        return model(self, target, graph, ancestors, unconfirmed)


class _TargetBesideTraits:
    """Takes each question to the samples that have every trait in it, be that the target, a source or a mediator."""

    def __init__(
        self, data: IndividualData, target: int, graph: AncestralGraph, ancestors: list[int], unconfirmed: list[int]
    ) -> None:
        self._data, self._target = data, target
        self._model_in = lru_cache(2)(lambda own: _Target(own, target, graph, ancestors, unconfirmed))

    def _model(self, regulators: list[int]) -> "_Target | None":
        data = self._data.having(self._target, regulators)
        if data is None or not all(gene in data.regulators for gene in regulators):
            return None
        return self._model_in(data)

    def has_rows(self, source: int) -> bool:
        return self._model([source]) is not None

    def moved(self, source: int, genes: list[int]) -> list[bool]:
        model = self._model([source])
        return model.moved(source, genes) if model else [False] * len(genes)

    def hints_at(self, source: int) -> bool:
        model = self._model([source])
        return model is not None and model.hints_at(source)

    def pair(self, source: int, mediators: list[int], possible: list[int]) -> PairModel | None:
        model = self._model([source, *mediators, *possible])
        return model.pair(source, mediators, possible) if model else None


class _Target:
    def __init__(
        self, data: IndividualData, target: int, graph: AncestralGraph, ancestors: list[int], unconfirmed: list[int]
    ) -> None:
        self.data, self.target, self.graph = data, target, graph
        phenotypes, regulators = data.phenotypes, data.regulators
        self._residuals = lru_cache(3)(lambda genes: own_residuals(phenotypes, regulators, genes))
        self._own = regulators.get(target)
        ancestors, unconfirmed = ([gene for gene in genes if gene in regulators] for genes in (ancestors, unconfirmed))
        self._ancestors = ancestors
        # What may lessen the target's noise: its ancestors with their instruments, then the instruments that reach
        # it without a confirmed path.
        self._controls = {gene: np.vstack([phenotypes.rows[gene], regulators[gene].design]) for gene in ancestors}
        for gene in sorted(unconfirmed, key=lambda g: -np.sum((regulators[g].design @ phenotypes.rows[target]) ** 2)):
            self._controls[gene] = action_on(phenotypes, regulators[gene], target, self._own)

    def has_rows(self, source: int) -> bool:
        return True

    def moved(self, source: int, genes: list[int]) -> list[bool]:
        return self.data.moves(source, self._residuals(tuple(genes))).tolist()

    def hints_at(self, source: int) -> bool:
        return bool(self.data.moves(source, self._residuals((self.target,)), HINT_Z)[0])

    def _own_parents(self, source: int) -> list[NDArray]:
        """A regulator's parents make much of its target's noise, even where they were ruled out as the target's."""
        parents = self.graph.parents(source) if source in self.graph.ancestors(self.target) else []
        if not (genes := [gene for gene in parents if gene not in self._controls][:_MOST_OWN_PARENTS]):
            return []
        return [
            self.data.phenotypes.rows[[g]] for g, hit in zip(genes, self.moved(source, genes), strict=True) if not hit
        ]

    def _factors(self, source: int) -> NDArray:
        """Those that the regulator does not move, and that are not downstream of the target."""
        data = self.data
        scores = data.factor_controls(source, self.graph)[data.factors.not_driven_by([self.target])]
        if self._own:
            scores = scores[~data.moves(self.target, scores)]
        return scores[~self._moved_through_target(scores, source)]

    @cached_property
    def _predictions(self) -> NDArray:
        """Each ancestor's fitted value, at unit length."""
        phenotypes, regulators = self.data.phenotypes, self.data.regulators
        return unit_length(np.array([regulators[gene].fitted(phenotypes.rows[gene]) for gene in self._ancestors]))

    def _moved_through_target(self, factors: NDArray, source: int) -> NDArray:
        """The factors that the target's other causes, taken together, move as they would by way of the target.

        The source is left out, or its own chance association with a factor would choose its controls.
        """
        is_other = np.array(self._ancestors) != source
        if not len(factors) or not is_other.any():
            return np.zeros(len(factors), bool)
        target, predictions = self.data.phenotypes.rows[self.target], self._predictions[is_other]
        slopes = predictions @ without(target, orthonormal(factors))
        z = factors @ unit_length(slopes @ predictions) * self.data.phenotypes.df**0.5
        return np.asarray(z * np.sign(factors @ target) > BEYOND_CHANCE_Z)

    def pair(self, source: int, mediators: list[int], possible: list[int]) -> PairModel | None:
        data, phenotypes, held = self.data, self.data.phenotypes, mediators + possible
        if len(held) * _SAMPLES_PER_MEDIATOR > phenotypes.df:
            return None
        others = [rows for gene, rows in self._controls.items() if gene != source and gene not in mediators]
        others = (others + self._own_parents(source))[: phenotypes.df // _SAMPLES_PER_CONTROL_GENE]
        controls = [self._factors(source), *others, *([self._own.design] if self._own else [])]
        genes, regulator = phenotypes.rows[[self.target, source, *held]], data.regulators[source]

        def tests(valid: Mapping[int, Valid]) -> PairTests:
            chosen = [data.score(gene, valid.get(gene)) for gene in held]
            scores = unit_length(np.array([score for score, _ in chosen]).reshape(-1, phenotypes.n))
            extra = [rows for _, invalid in chosen for rows in invalid]
            return PairTests(
                genes, scores, regulator, np.vstack(controls + extra), phenotypes.residual_df, shares=phenotypes.shares
            )

        weak = False
        for gene, row in zip(held, genes[2:], strict=True):
            design = data.regulators[gene].design
            weak |= f_test_of(float(np.sum((design @ row) ** 2)), len(design), phenotypes.df)[0] < STRONG_F
        unit = float(phenotypes.scale[self.target] / phenotypes.scale[source])
        return PairModel(regulator, held, tests, unit, data.surrogates(source), {"weak_instrument"} if weak else set())
