"""The default method: screen, confirm, estimate, and control the false discovery rate."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import special

from placid_mr.compute import blocks
from placid_mr.journal import Journal
from placid_mr.loci.pairs import NO_PAIRS, PairValues
from placid_mr.method.ancestry import Ancestry, Pair
from placid_mr.method.results import Fit, PairResult, Problem, Weigh
from placid_mr.method.robust.effects import EffectEstimator
from placid_mr.method.robust.regulators import fit_regulator, own_residuals
from placid_mr.method.robust.screen import Screen, screen_blocks
from placid_mr.method.robust.search import factors_after_parents, probable_pairs, search_pairs
from placid_mr.method.strength import GENOME_WIDE_P, f_test
from placid_mr.settings import MethodSettings
from placid_mr.stats import multiplicity
from placid_mr.stats.dependence import genes_per_block
from placid_mr.stats.factors import HiddenFactors
from placid_mr.stats.panel import orthonormal, unit_length, without

_LEAST_SCREEN_LEVEL = 0.05  # So that a stricter --fdr changes which pairs are significant, and no q-value.
_POWER_Z = float(special.ndtri(0.8))


def screen_level(settings: MethodSettings) -> float:
    return max(settings.fdr, _LEAST_SCREEN_LEVEL)


def _weigh_nothing(pairs: Collection[Pair]) -> PairValues:
    return NO_PAIRS


class RobustMethod:
    def __init__(
        self,
        problem: Problem,
        instruments_of: Mapping[int, list[int]],
        settings: MethodSettings,
        journal: Journal,
        weighed: bool = False,
    ) -> None:
        self.problem, self.settings, self.journal = problem, settings, journal
        self.level, self.weighed = screen_level(settings), weighed
        self.regulators = {
            gene: fit_regulator(problem.panel, problem.instruments, gene, own, settings.degree, weighed)
            for gene, own in sorted(instruments_of.items())
            if problem.panel.scale[gene] > 0
        }

    def screen(self, threads: int, genes: slice | None = None) -> Screen:
        """Screen all regulators against some genes, or against all."""
        genes = genes or slice(0, len(self.problem.panel.genes))
        parts = blocks(genes.stop, genes_per_block(self.problem.panel.n), genes.start)
        screens = screen_blocks(self.problem, self.regulators, parts, self.level, threads)
        return Screen.join(list(self.journal.track(screens, "Screening gene pairs", len(parts))))

    def fit(self, screen: Screen, threads: int, weigh: Weigh | None = None) -> Fit:
        instruments_of = {gene: own.instruments for gene, own in self.regulators.items()}
        if not screen.pairs_tested or not self.regulators:
            return Fit(instruments_of, [], 0)
        weigh = weigh or _weigh_nothing
        found = search_pairs(self.problem, self.regulators, screen, weigh(()), self.level, self.settings.gamma, threads)
        results = self._estimate(found.pairs, found.ancestry, found.factors)
        # The search finds pairs that the screen missed. None may be an edge without having been weighed.
        nowhere = np.zeros(len(results), bool)
        rates = self._rates(results, nowhere, nowhere, screen.pairs_tested)
        probability = weigh([(r.source, r.target) for r, rate in zip(results, rates, strict=True) if rate < 1])
        if late := probable_pairs(probability, self.regulators) - found.pairs:
            results += self._estimate(late, found.ancestry, found.factors)
        self._add_q_values(results, found.ancestry.held_out, probability, screen.pairs_tested)
        return Fit(
            instruments_of,
            results,
            screen.pairs_tested,
            found.confirmed,
            self._detectable_effects(results, found.factors, screen.pairs_tested),
            screen.inflation(),
            screen.qq_points(),
            len(found.factors.scores),
        )

    def estimate_given(self, pairs: Collection[Pair], ancestral_pairs: Sequence[Pair]) -> list[PairResult]:
        """Estimate chosen pairs on a given graph, with no search."""
        panel = self.problem.panel
        ancestry = Ancestry(pair for pair in ancestral_pairs if pair[0] in self.regulators)
        residuals = own_residuals(panel, self.regulators, range(len(panel.genes)))
        factors = factors_after_parents(panel, self.regulators, ancestry, residuals)
        estimable = [(s, t) for s, t in pairs if s in self.regulators and panel.scale[t] > 0]
        return self._estimate(estimable, ancestry, factors)

    def _estimate(self, pairs: Collection[Pair], ancestry: Ancestry, factors: HiddenFactors) -> list[PairResult]:
        estimator = EffectEstimator(
            self.problem, self.regulators, ancestry, factors, pairs,
            gamma=self.settings.gamma, degree=self.settings.degree,
        )  # fmt: skip
        targets = list(estimator.sources_of)
        steps = self.journal.track(targets, "Estimating effects", len(targets))
        return [result for target in steps for result in estimator.estimate_target(target)]

    def _rates(self, results: list[PairResult], in_cycle: NDArray, paid: NDArray, pairs_tested: int) -> NDArray:
        """q-values against chance alone. paid: the pairs whose choice from among all is accounted for elsewhere."""
        p_values = np.array([result.estimate.p_value for result in results])
        joint = np.array([result.joint_p for result in results])
        return multiplicity.after_screening(np.where(in_cycle, 1.0, p_values), joint * ~paid, pairs_tested)

    def _add_q_values(
        self, results: list[PairResult], held_out: set[Pair], probability: Mapping[Pair, float], pairs_tested: int
    ) -> None:
        """A pair that would close a cycle gets q = 1, and earns the other pairs no credit."""
        p_values = np.array([result.estimate.p_value for result in results])
        pairs = [(result.source, result.target) for result in results]
        probabilities = np.array([probability.get(pair, np.nan) for pair in pairs])
        # A probability has chance among its explanations, with a prior for all pairs tested. But it takes the eQTL as
        # real, and a chance eQTL fits the gene's confounders too.
        panel, sources = self.problem.panel, {source for source, _ in pairs} if self.weighed else set()
        sure = {gene for gene in sources if f_test(panel, self.regulators[gene].design, gene)[1] < GENOME_WIDE_P}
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

    def _detectable_effects(
        self, results: list[PairResult], factors: HiddenFactors, pairs_tested: int
    ) -> dict[int, float]:
        """The effect at which one more edge, into a gene of median noise, has 80% power."""
        panel = self.problem.panel
        budget = self.settings.fdr * (1 + sum(result.q_value <= self.settings.fdr for result in results))
        joint_z = -special.stdtrit(panel.df, min(budget * multiplicity.SCREEN_SHARE / pairs_tested, 1) / 2)
        subset_z = -special.stdtrit(panel.df, min(budget / multiplicity.yekutieli_factor(len(results) + 1), 0.5))
        noise = float(np.median(self._noise(factors)[panel.scale > 0])) / panel.df**0.5
        detectable = {}
        for gene, own in self.regulators.items():
            shares, valid = (
                np.sort(np.sum(own.voter_parts() ** 2, axis=1)),
                own.valid_voters(self.settings.gamma),
            )
            whole, weakest = np.sum((own.design @ panel.genes[gene]) ** 2), shares[:valid].sum()
            needed = (joint_z + _POWER_Z) / max(whole, 1e-300) ** 0.5
            if len(own.instruments) > valid:
                needed = max(needed, (subset_z + _POWER_Z) / max(weakest, 1e-300) ** 0.5)
            detectable[gene] = float(needed * noise / panel.scale[gene])
        return detectable

    def _noise(self, factors: HiddenFactors) -> NDArray:
        """Each gene's standard deviation after its own instruments and the hidden factors."""
        panel = self.problem.panel
        basis = orthonormal(unit_length(factors.scores))
        left = 1 - np.sum((panel.genes @ basis.T) ** 2, axis=1)
        for gene, own in self.regulators.items():
            left[gene] = np.sum(without(without(panel.genes[gene], own.design), basis) ** 2)
        return panel.scale * np.sqrt(np.maximum(left, 0))
