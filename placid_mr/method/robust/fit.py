"""The default method: screen, confirm, estimate, and control the false discovery rate."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy import special

from placid_mr.compute import blocks, in_parallel, threads_for_rows
from placid_mr.journal import Journal
from placid_mr.loci.pairs import NO_PAIRS, PairValues
from placid_mr.method.ancestry import Ancestry, Pair
from placid_mr.method.results import Fit, PairResult, Problem, Weigh
from placid_mr.method.robust.effects import EffectEstimator
from placid_mr.method.robust.first_stages import FirstStages, Regulators, first_stages
from placid_mr.method.robust.screen import Screen, screen_blocks
from placid_mr.method.robust.search import Search, factors_after_parents, probable_pairs, search_pairs
from placid_mr.method.strength import GENOME_WIDE_P
from placid_mr.rows import Rows
from placid_mr.settings import MethodSettings
from placid_mr.stats import multiplicity
from placid_mr.stats.dependence import genes_per_block
from placid_mr.stats.panel import orthonormal, unit_length

_LEAST_SCREEN_LEVEL = 0.05  # So that a stricter --fdr changes which pairs are significant, and no q-value.
_POWER_Z = float(special.ndtri(0.8))


def screen_level(settings: MethodSettings) -> float:
    return max(settings.fdr, _LEAST_SCREEN_LEVEL)


class RobustMethod:
    def __init__(
        self,
        problem: Problem,
        instruments_of: Mapping[int, list[int]],
        settings: MethodSettings,
        journal: Journal,
        threads: int = 1,
        weighed: bool = False,
    ) -> None:
        self.problem, self.settings, self.journal, self.threads = problem, settings, journal, threads
        self.level, self.weighed = screen_level(settings), weighed
        self.regulators = Regulators(problem, instruments_of, settings.degree, weighed)
        self._all_genes = slice(0, len(problem.panel.genes))
        self._from_screen: tuple[FirstStages, Rows] | None = None

    def _first_stages(self, genes: slice) -> tuple[FirstStages, Rows]:
        return first_stages(self.problem, self.regulators, genes, self.settings.gamma, self.journal, self.threads)

    def screen(self, genes: slice | None = None) -> Screen:
        """Screen all regulators against some genes, or against all."""
        if not self.regulators:
            return Screen.join([])
        genes = genes or self._all_genes
        stages, residuals = self._first_stages(genes)
        self._from_screen = (stages, residuals) if genes == self._all_genes else None
        parts = blocks(genes.stop, genes_per_block(self.problem.panel.n), genes.start)
        screens = screen_blocks(
            self.problem, self.regulators.instruments_of, residuals, parts, self.level, self.threads
        )
        return Screen.join(list(self.journal.track(screens, "Screening gene pairs", len(parts))))

    def search(self, screen: Screen, probability: PairValues = NO_PAIRS) -> Search | None:
        """None if nothing was tested."""
        if not screen.pairs_tested or not self.regulators:
            return None
        # The search changes the residuals, so they serve only once.
        (stages, residuals), self._from_screen = self._from_screen or self._first_stages(self._all_genes), None
        return search_pairs(
            self.problem, self.regulators, stages, residuals, screen, probability,
            level=self.level, gamma=self.settings.gamma, journal=self.journal, threads=self.threads,
        )  # fmt: skip

    def estimate(self, search: Search, shard: slice = slice(None)) -> list[PairResult]:
        """The pairs into all targets, or into a slice of them."""
        return self._estimate(search, dict.fromkeys(sorted({target for _, target in search.pairs})[shard]))

    def _estimate(
        self, search: Search, sources_of: Mapping[int, Collection[int] | None], direct: Collection[Pair] | None = None
    ) -> list[PairResult]:
        estimator = EffectEstimator(
            self.problem, self.regulators, search, gamma=self.settings.gamma, degree=self.settings.degree
        )
        threads = threads_for_rows(self.problem.panel.n, self.threads)
        found = in_parallel(
            lambda target: estimator.estimate_target(target, sources_of[target], direct), sources_of, threads
        )
        return [pair for pairs in self.journal.track(found, "Estimating effects", len(sources_of)) for pair in pairs]

    def _estimate_only(
        self, search: Search, pairs: Collection[Pair], direct: Collection[Pair] | None = None
    ) -> list[PairResult]:
        sources_of = defaultdict(list)
        for source, target in sorted(pairs):
            sources_of[target].append(source)
        return self._estimate(replace(search, pairs=set(pairs)), sources_of, direct)

    def estimate_given(
        self, pairs: Collection[Pair], ancestral_pairs: Sequence[Pair], direct: Collection[Pair] | None = None
    ) -> list[PairResult]:
        """Estimate chosen pairs on a given graph, with no search. direct: the pairs that may be direct, if known."""
        panel, (stages, residuals) = self.problem.panel, self._first_stages(self._all_genes)
        confirmed = [pair for pair in ancestral_pairs if pair[0] in self.regulators]
        factors = factors_after_parents(panel, self.regulators, Ancestry(confirmed), residuals)
        estimable = [(s, t) for s, t in pairs if s in self.regulators and panel.scale[t] > 0]
        return self._estimate_only(Search(set(), confirmed, stages, factors), estimable, direct)

    def fit(self) -> Fit:
        """All the steps, with no loci."""
        search = self.search(screen := self.screen())
        return self.conclude(screen, search, self.estimate(search) if search else [])

    def conclude(
        self, screen: Screen, search: Search | None, estimates: Sequence[PairResult], weigh: Weigh | None = None
    ) -> Fit:
        if search is None:
            return Fit(self.regulators.instruments_of, [], 0)
        results = sorted(estimates, key=lambda result: result.target)
        # The search finds pairs that the screen missed. None may be an edge without having been weighed.
        nowhere = np.zeros(len(results), bool)
        rates = self._rates(results, nowhere, nowhere, screen.pairs_tested)
        possible = [(r.source, r.target) for r, rate in zip(results, rates, strict=True) if rate < 1]
        probability = weigh(possible) if weigh else NO_PAIRS
        if late := probable_pairs(probability, self.regulators) - {(r.source, r.target) for r in results}:
            results += self._estimate_only(search, late)
        self._add_q_values(results, search, probability, screen.pairs_tested)
        return Fit(
            self.regulators.instruments_of,
            results,
            screen.pairs_tested,
            search.confirmed,
            self._detectable_effects(results, search, screen.pairs_tested),
            screen.inflation(),
            screen.qq_points(),
            len(search.factors.scores),
        )

    def _rates(self, results: list[PairResult], in_cycle: NDArray, paid: NDArray, pairs_tested: int) -> NDArray:
        """q-values against chance alone. paid: the pairs whose choice from among all is accounted for elsewhere."""
        p_values = np.array([result.estimate.p_value for result in results])
        joint = np.array([result.joint_p for result in results])
        return multiplicity.after_screening(np.where(in_cycle, 1.0, p_values), joint * ~paid, pairs_tested)

    def _add_q_values(
        self, results: list[PairResult], search: Search, probability: Mapping[Pair, float], pairs_tested: int
    ) -> None:
        """A pair that would close a cycle gets q = 1, and earns the other pairs no credit."""
        p_values = np.array([result.estimate.p_value for result in results])
        pairs = [(result.source, result.target) for result in results]
        probabilities = np.array([probability.get(pair, np.nan) for pair in pairs])
        # A probability has chance among its explanations, with a prior for all pairs tested. But it takes the eQTL as
        # real, and a chance eQTL fits the gene's confounders too.
        sources, df = {source for source, _ in pairs} if self.weighed else set(), self.problem.panel.df
        sure = {gene for gene in sources if search.stages.f_test(gene, df)[1] < GENOME_WIDE_P}
        held_out = Ancestry(search.confirmed).held_out
        paid = ~np.isnan(probabilities) & np.array([source in sure for source, _ in pairs], bool)
        in_cycle = np.array([pair in held_out for pair in pairs], bool)
        while True:
            rates = self._rates(results, in_cycle, paid, pairs_tested)
            q_values = np.fmax(rates, multiplicity.expected_false_share(probabilities, rates <= self.level))
            significant = [row for row in np.argsort(p_values) if q_values[row] <= self.settings.fdr]
            closing = Ancestry(pairs[row] for row in significant).held_out
            if not closing:
                break
            in_cycle |= [pair in closing for pair in pairs]
        for result, q_value, held in zip(results, q_values, in_cycle, strict=True):
            result.q_value = 1.0 if held else float(q_value)
            if held:
                result.flags.add("cycle")

    def _detectable_effects(self, results: list[PairResult], search: Search, pairs_tested: int) -> dict[int, float]:
        """The effect at which one more edge, into a gene of median noise, has 80% power."""
        panel, stages = self.problem.panel, search.stages
        budget = self.settings.fdr * (1 + sum(result.q_value <= self.settings.fdr for result in results))
        joint_z = -special.stdtrit(panel.df, min(budget * multiplicity.SCREEN_SHARE / pairs_tested, 1) / 2)
        subset_z = -special.stdtrit(panel.df, min(budget / multiplicity.yekutieli_factor(len(results) + 1), 0.5))
        noise = float(np.median(self._noise(search)[panel.scale > 0])) / panel.df**0.5
        needed = np.maximum(
            (joint_z + _POWER_Z) / np.maximum(stages.explained, 1e-300) ** 0.5,
            (subset_z + _POWER_Z) / np.maximum(stages.weakest, 1e-300) ** 0.5,
        )
        return dict(zip(stages.genes.tolist(), (needed * noise / panel.scale[stages.genes]).tolist(), strict=True))

    def _noise(self, search: Search) -> NDArray:
        """Each gene's standard deviation after its own instruments and the hidden factors."""
        panel, stages = self.problem.panel, search.stages
        basis = orthonormal(unit_length(search.factors.scores))
        on_factors, left = panel.genes.dot(basis), np.ones(len(panel.genes))
        on_factors[stages.genes] -= stages.fitted.dot(basis) * np.sqrt(stages.explained)[:, None]
        left[stages.genes] -= stages.explained
        return panel.scale * np.sqrt(np.maximum(left - np.sum(on_factors**2, axis=1), 0))
