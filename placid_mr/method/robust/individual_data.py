"""What the estimates of all the targets share, when the data are individuals."""

from collections.abc import Iterable
from dataclasses import replace
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from placid_mr.method.ancestral_graph import AncestralGraph
from placid_mr.method.results import stored_indices
from placid_mr.method.robust.first_stages import FirstStages, Regulators
from placid_mr.method.robust.individual_target import IndividualTarget, TargetWithTraits
from placid_mr.method.robust.joint_fit import JointFit, fit_jointly
from placid_mr.method.robust.models import USE_SURROGATES, TargetModel, ValidInstruments
from placid_mr.method.robust.regulators import Regulator, Score, Surrogates, surrogates_of
from placid_mr.method.robust.search import Search, by_source
from placid_mr.stats.factors import HiddenFactors
from placid_mr.stats.linkage import BEYOND_CHANCE_Z
from placid_mr.stats.projections import orthonormal, unit_length, without

_FEW_ANCESTORS = 8  # Up to this many can all be mediators. The cost grows as their cube.
_MOST_IN_JOINT_FIT = 200  # A joint fit has at most this many genes.
_SAMPLES_PER_JOINT_GENE = 10  # It also has at most one gene for this many samples.
_CACHED_SAMPLES = 2**19  # This bounds sources × samples in each cache.
_MIN_CACHED_SOURCES = 8  # This many are cached however large the cohort is.


class IndividualData:
    """The `EffectData` of the whole cohort, or of the samples that have some traits."""

    def __init__(self, regulators: Regulators, search: Search, *, gamma: int, degree: int) -> None:
        self.regulators = regulators
        self.problem = regulators.problem
        self.phenotypes = regulators.problem.phenotypes
        self.factors = search.factors
        self._search = search
        self._gamma = gamma
        self._degree = degree
        question = self.problem.question
        self._found_targets = by_source(search.pairs | question.both_ways if question else search.pairs)
        self._untested_by_source = self.problem.untested.tocsr()
        self._latest_subset: IndividualData | None = None  # Work goes target by target, so one is enough.

        cache_size = max(_CACHED_SAMPLES // self.phenotypes.n, _MIN_CACHED_SOURCES)
        self._instrument_directions = lru_cache(maxsize=cache_size)(self._build_instrument_directions)
        self.surrogates = lru_cache(maxsize=cache_size)(self._build_surrogates)
        self.factor_controls = lru_cache(maxsize=cache_size)(self._build_factor_controls)

    def having(self, target: int, others: Iterable[int] = ()) -> "IndividualData | None":
        """Return the data of the samples that have a target and some other nodes, or None if no fit is possible there.

        A subset has no hidden factors.
        """
        regulators = self.regulators.having(target, others)
        if regulators is None:
            return None
        if regulators is self.regulators:
            return self
        data = self._latest_subset
        if data is None or data.regulators is not regulators:
            search = replace(self._search, factors=HiddenFactors.none(regulators.problem.phenotypes.rows))
            data = IndividualData(regulators, search, gamma=self._gamma, degree=self._degree)
            self._latest_subset = data
        return data

    def _build_instrument_directions(self, source: int) -> NDArray:
        return unit_length(self.regulators[source].contributions)

    def largest_z(self, source: int, rows: NDArray) -> NDArray:
        """Return the largest |z| among a source's instruments for each of some rows, (rows, samples), of length 1."""
        correlations = rows @ self._instrument_directions(source).T
        z = correlations * self.phenotypes.df**0.5
        return np.abs(z).max(axis=1)

    def _build_surrogates(self, source: int) -> Surrogates | None:
        values = self.problem.instruments[self.regulators[source].instruments]
        return surrogates_of(self.phenotypes, values, gene=source, gamma=self._gamma, degree=self._degree)

    def _build_factor_controls(self, source: int, graph: AncestralGraph) -> NDArray:
        """Return the factors, (factors, samples), rebuilt from the genes that a source's instruments should not move.

        A factor that they still move is a row of zeros.
        """
        source_and_targets = [source, *self._found_targets.get(source, [])]
        untested_targets = stored_indices(self._untested_by_source, source).tolist()
        may_be_affected = {*source_and_targets, *untested_targets}
        for gene in source_and_targets:
            may_be_affected |= graph.descendants(gene)
        scores = self.factors.rebuilt_without(may_be_affected)
        still_moved = self.largest_z(source, scores) > BEYOND_CHANCE_Z
        scores[still_moved] = 0
        return scores

    def mediator_score(self, mediator: int, regulator: Regulator, valid: ValidInstruments | None) -> Score:
        """Return a mediator's fitted value from the valid instruments of its first stage, or from all of them."""
        phenotype = self.phenotypes.rows[mediator]
        if valid is not None and regulator.instruments != self.regulators.instruments_of[mediator]:
            valid = tuple(instrument for instrument in valid if instrument in regulator.instruments) or None
        if valid == USE_SURROGATES:
            surrogates = self.surrogates(mediator)
            if surrogates is not None:
                basis = orthonormal(without(surrogates.columns, surrogates.lower_orders))
                return Score(fitted=basis @ phenotype @ basis, controls=[surrogates.lower_orders])
        elif valid is not None:
            return regulator.score(valid)
        return Score(fitted=regulator.fitted(phenotype), controls=[])

    def is_regulator(self, gene: int) -> bool:
        return gene in self.regulators

    def untested_on(self, target: int) -> list[int]:
        return self.problem.untested_on(target).tolist()

    def needs_joint_fit(self, ancestors: list[int]) -> bool:
        return len(ancestors) > _FEW_ANCESTORS

    def fit_jointly(self, target: int, graph: AncestralGraph, found: list[int]) -> JointFit | None:
        nearest = graph.nearest_ancestors(target, _MOST_IN_JOINT_FIT)
        wanted = nearest + [gene for gene in found if gene not in nearest]
        data = self.having(target, wanted)
        if data is None or data.phenotypes.df <= _FEW_ANCESTORS * _SAMPLES_PER_JOINT_GENE:
            return None
        most = min(_MOST_IN_JOINT_FIT, data.phenotypes.df // _SAMPLES_PER_JOINT_GENE)
        genes = [gene for gene in wanted if gene in data.regulators][:most]
        if not genes:
            return None
        stages = self._search.stages if data is self else FirstStages.of(data.regulators, genes, gamma=self._gamma)
        fit = fit_jointly(data.regulators, stages, data.factors, target=target, genes=genes)
        if self.problem.links is None:
            return fit
        # The fit holds the target's own eQTLs fixed, and with them those of its RNA, so it cannot rule that out.
        transcripts = set(self.problem.links.transcripts_of(target))
        ruled_out = {gene: result for gene, result in fit.ruled_out.items() if gene not in transcripts}
        return JointFit(parents=fit.parents | transcripts, mediators=fit.mediators | transcripts, ruled_out=ruled_out)

    def target_model(
        self, target: int, graph: AncestralGraph, *, sources: list[int], ancestors: list[int], unconfirmed: list[int]
    ) -> TargetModel:
        if self.problem.traits:
            return TargetWithTraits(self, target=target, graph=graph, ancestors=ancestors, unconfirmed=unconfirmed)
        return IndividualTarget(self, target=target, graph=graph, ancestors=ancestors, unconfirmed=unconfirmed)
