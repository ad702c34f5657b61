"""The default method on individuals: screen, search, and then the calling of edges."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy import special

from placid_mr.core.compute import blocks, threads_for_rows
from placid_mr.core.journal import Journal
from placid_mr.core.rows import Rows
from placid_mr.core.settings import MethodSettings
from placid_mr.loci.pairs import NO_PAIRS, PairValues
from placid_mr.method.ancestral_graph import AncestralGraph, Pair
from placid_mr.method.results import Fit, PairResult, Problem, Weigh
from placid_mr.method.robust.calling import EdgeCaller
from placid_mr.method.robust.controls import IndividualData
from placid_mr.method.robust.first_stages import FirstStages, Regulators, first_stages
from placid_mr.method.robust.screen import Screen, log_p_cutoff, screen_blocks
from placid_mr.method.robust.search import Search, factors_after_parents, search_pairs
from placid_mr.method.robust.traits import screen_traits
from placid_mr.method.strength import GENOME_WIDE_P
from placid_mr.stats import multiplicity
from placid_mr.stats.dependence import genes_per_block
from placid_mr.stats.projections import NEGLIGIBLE

_POWER_Z = float(special.ndtri(0.8))  # the conventional 80%


class RobustMethod(EdgeCaller[Search]):
    def __init__(
        self,
        problem: Problem,
        instruments_of: Mapping[int, list[int]],
        settings: MethodSettings,
        journal: Journal,
        threads: int = 1,
        weighed: bool = False,
    ) -> None:
        self.problem, self.threads, self.weighed = problem, threads, weighed
        self.regulators = Regulators(problem, instruments_of, settings.degree, weighed)
        super().__init__(
            self.regulators.instruments_of, settings, journal, threads_for_rows(problem.phenotypes.n, threads)
        )
        self._all_genes = slice(0, len(problem.phenotypes.rows))
        self._from_screen: tuple[FirstStages, Rows] | None = None

    def _first_stages(self, genes: slice) -> tuple[FirstStages, Rows]:
        return first_stages(self.problem, self.regulators, genes, self.settings.gamma, self.journal, self.threads)

    def screen(self, genes: slice | None = None) -> Screen:
        """Screen all regulators against some genes, or against all."""
        if not self.regulators:
            return Screen.empty()
        genes = genes or self._all_genes
        stages, residuals = self._first_stages(genes)
        self._from_screen = (stages, residuals) if genes == self._all_genes else None
        parts = blocks(genes.stop, genes_per_block(self.problem.phenotypes.n), genes.start)
        screens = screen_blocks(
            self.problem, self.regulators.instruments_of, residuals, parts, self.level, self.threads
        )
        found = list(self.journal.track(screens, "Screening gene pairs", len(parts)))
        traits = [trait for trait in self.problem.traits if genes.start <= trait < genes.stop]
        cutoff = log_p_cutoff(self.level, len(self.regulators) * len(residuals))
        for trait, sources, log_p in screen_traits(self.regulators, traits, AncestralGraph([])):
            found.append(Screen.of_target(trait, sources, log_p, cutoff, unlisted=0))
        return Screen.join(found)

    def search(self, screen: Screen, probability: PairValues = NO_PAIRS) -> Search | None:
        """None if nothing was tested."""
        if not screen.pairs_tested or not self.regulators:
            return None
        # The search changes the residuals, so they serve only once.
        (stages, residuals), self._from_screen = self._from_screen or self._first_stages(self._all_genes), None
        return search_pairs(
            self.regulators, stages, residuals, screen, probability,
            level=self.level, gamma=self.settings.gamma, journal=self.journal, threads=self.threads,
        )  # fmt: skip

    def _data(self, search: Search) -> IndividualData:
        settings = self.settings
        return IndividualData(self.regulators, search, gamma=settings.gamma, degree=settings.degree)

    def _has_a_sure_eqtl(self, search: Search, gene: int) -> bool:
        return self.weighed and search.stages.f_test(gene, self.problem.phenotypes.df)[1] < GENOME_WIDE_P

    def _pairs_into_traits(self) -> list[Pair]:
        pairs = []
        for subset, traits in self.problem.subsets_for_tests(self.problem.traits):
            sources = set(self.regulators.within(subset))
            for trait in traits:
                pairs += [(source, trait) for source in sorted(sources - {trait, *self.problem.untested_on(trait)})]
        return pairs

    def estimate_given(
        self, pairs: Collection[Pair], ancestral_pairs: Sequence[Pair], direct: Collection[Pair] | None = None
    ) -> list[PairResult]:
        """Estimate chosen pairs on a given graph, with no search. direct: the pairs that may be direct, if known."""
        phenotypes, (stages, residuals) = self.problem.phenotypes, self._first_stages(self._all_genes)
        confirmed = [pair for pair in ancestral_pairs if pair[0] in self.regulators]
        factors = factors_after_parents(self.regulators, AncestralGraph(confirmed), residuals)
        estimable = [(s, t) for s, t in pairs if s in self.regulators and phenotypes.scale[t] > 0]
        return self._estimate_only(Search(set(estimable), confirmed, stages, factors), estimable, direct)

    def conclude(
        self, screen: Screen, search: Search | None, estimates: Sequence[PairResult], weigh: Weigh | None = None
    ) -> Fit:
        fit = super().conclude(screen, search, estimates, weigh)
        if search is None:
            return fit
        detectable = self._detectable_effects(fit, search)
        return replace(fit, detectable_effect=detectable, hidden_factors=len(search.factors.scores))

    def _detectable_effects(self, fit: Fit, search: Search) -> dict[int, float]:
        """The effect at which one more edge, into a gene of median noise, has 80% power; infinite if none has.

        An effect b gives z = b sd_x √(R² df / (σ_y² + b² σ_x²)), for it brings the regulator's own noise σ_x with it.
        """
        phenotypes, stages = self.problem.phenotypes, search.stages
        budget = self.settings.fdr * (1 + sum(result.q_value <= self.settings.fdr for result in fit.pairs))
        joint_z = -special.stdtrit(phenotypes.df, min(budget * multiplicity.SCREEN_SHARE / fit.pairs_tested, 1) / 2)
        subset_z = -special.stdtrit(
            phenotypes.df, min(budget / multiplicity.yekutieli_factor(fit.pairs_with_evidence + 1), 0.5)
        )
        needed = np.maximum(
            (joint_z + _POWER_Z) ** 2 / np.maximum(stages.explained, NEGLIGIBLE),
            (subset_z + _POWER_Z) ** 2 / np.maximum(stages.weakest, NEGLIGIBLE),
        )
        noise = self._noise(search)
        room = phenotypes.df * phenotypes.scale[stages.genes] ** 2 / needed - noise[stages.genes] ** 2
        effects = np.where(room > 0, np.median(noise[phenotypes.scale > 0]) / np.sqrt(np.maximum(room, 1e-300)), np.inf)
        return dict(zip(stages.genes.tolist(), effects.tolist(), strict=True))

    def _noise(self, search: Search) -> NDArray:
        """Each gene's standard deviation after its own instruments and the hidden factors."""
        phenotypes, stages = self.problem.phenotypes, search.stages
        basis = search.factors.basis
        on_factors, left = phenotypes.rows.dot(basis), np.ones(len(phenotypes.rows))
        on_factors[stages.genes] -= stages.fitted.dot(basis) * np.sqrt(stages.explained)[:, None]
        left[stages.genes] -= stages.explained
        return phenotypes.scale * np.sqrt(np.maximum(left - np.sum(on_factors**2, axis=1), 0))
