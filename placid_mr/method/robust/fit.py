"""The default method on individuals: the screen, the search, and then the calling of edges."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace

from placid_mr.core.compute import blocks, threads_for_rows
from placid_mr.core.journal import Journal
from placid_mr.core.rows import Rows
from placid_mr.core.settings import MethodSettings
from placid_mr.loci.pairs import NO_PAIRS, Pair, PairValues
from placid_mr.method.ancestral_graph import AncestralGraph
from placid_mr.method.results import Fit, PairResult, Problem, Question, Weigh
from placid_mr.method.robust.calling import EdgeCaller
from placid_mr.method.robust.first_stages import FirstStages, Regulators, fit_first_stages
from placid_mr.method.robust.individual_data import IndividualData
from placid_mr.method.robust.power import detectable_effects
from placid_mr.method.robust.screen import Screen, log_p_cutoff, screen_blocks
from placid_mr.method.robust.search import Search, by_source, factors_after_parents, search_pairs
from placid_mr.method.robust.traits import screen_traits
from placid_mr.method.robust.transcripts import followed_transcript
from placid_mr.method.strength import GENOME_WIDE_P
from placid_mr.stats.dependence import genes_per_block


class RobustMethod(EdgeCaller[Search]):
    def __init__(
        self,
        problem: Problem,
        instruments_of: Mapping[int, list[int]],
        settings: MethodSettings,
        journal: Journal,
        threads: int = 1,
        has_residual_evidence: bool = False,
    ) -> None:
        """`has_residual_evidence` says that the loci were weighed with residuals, and not by genotypes alone."""
        self.problem = problem
        self.threads = threads
        self.has_residual_evidence = has_residual_evidence
        self.regulators = Regulators(problem, instruments_of, degree=settings.degree, weighed=has_residual_evidence)
        estimating_threads = threads_for_rows(problem.phenotypes.n, threads)
        super().__init__(
            self.regulators.instruments_of,
            settings,
            journal,
            estimating_threads=estimating_threads,
            question=problem.question,
            links=problem.links,
        )
        self._restored = problem.question.restored if problem.question else {}
        self._all_genes = slice(0, len(problem.phenotypes.rows))
        # A screen of all the genes leaves its first stages and residuals here, so that the search need not fit them.
        self._saved_first_stages: tuple[FirstStages, Rows] | None = None

    def _fit_first_stages(self, genes: slice) -> tuple[FirstStages, Rows]:
        return fit_first_stages(
            self.regulators, genes, gamma=self.settings.gamma, journal=self.journal, threads=self.threads
        )

    def screen(self, genes: slice | None = None) -> Screen:
        """Screen all the regulators against a range of the nodes, or against all of them."""
        if not self.regulators:
            return Screen.empty()
        if genes is None:
            genes = self._all_genes
        stages, residuals = self._fit_first_stages(genes)
        self._saved_first_stages = (stages, residuals) if genes == self._all_genes else None

        gene_blocks = blocks(genes.stop, genes_per_block(self.problem.phenotypes.n), genes.start)
        screens_of_blocks = screen_blocks(
            self.problem,
            self.regulators.instruments_of,
            residuals=residuals,
            gene_blocks=gene_blocks,
            level=self.screen_level,
            threads=self.threads,
        )
        screens = list(self.journal.track(screens_of_blocks, "Screening gene pairs", len(gene_blocks)))

        traits = [trait for trait in self.problem.traits if genes.start <= trait < genes.stop]
        cutoff = log_p_cutoff(self.screen_level, pairs=len(self.regulators) * len(residuals))
        for trait, sources, log_p in screen_traits(self.regulators, traits, AncestralGraph([])):
            screens.append(Screen.of_target(trait, sources, log_p, cutoff=cutoff))
        return Screen.join(screens)

    def search(self, screen: Screen, probability: PairValues = NO_PAIRS) -> Search | None:
        """Find the pairs to estimate and the ancestral graph. Return None if nothing was tested."""
        if not (screen.pairs_tested or self.own_proteins) or not self.regulators:
            return None
        if self._saved_first_stages is None:
            stages, residuals = self._fit_first_stages(self._all_genes)
        else:
            stages, residuals = self._saved_first_stages
            self._saved_first_stages = None  # The search changes the residuals, so they serve only once.
        return search_pairs(
            self.regulators,
            stages=stages,
            residuals=residuals,
            screen=screen,
            probability=probability,
            level=self.screen_level,
            gamma=self.settings.gamma,
            journal=self.journal,
            threads=self.threads,
        )

    def estimate_given(
        self,
        pairs: Collection[Pair],
        ancestral_pairs: Sequence[Pair],
        direct: Collection[Pair] | None = None,
        *,
        keeps_influence: bool = False,
    ) -> list[PairResult]:
        """Estimate some pairs on a given ancestral graph, with no search.

        `direct` lists the pairs that may be direct, if those are known. It then takes the place of any joint fit.
        """
        stages, residuals = self._fit_first_stages(self._all_genes)
        confirmed = [(source, target) for source, target in ancestral_pairs if source in self.regulators]
        factors = factors_after_parents(self.regulators, AncestralGraph(confirmed), residuals)
        estimable = [pair for pair in pairs if self._is_testable(*pair)]
        found = {(source, target) for source, target in estimable if source in self.regulators}
        search = Search(
            pairs=found, confirmed=confirmed, stages=stages, factors=factors, keeps_influence=keeps_influence
        )
        return self._estimate_only(search, estimable, direct)

    def _followed_transcript(self, results: Sequence[PairResult]) -> int | None:
        variants = [each for result in results for each in self.instruments_of.get(result.source, ())]
        return followed_transcript(results, self.problem.phenotypes, self.problem.instruments[variants])

    def _is_testable(self, source: int, target: int) -> bool:
        has_instruments = source in self.regulators or source in self._restored
        varies = self.problem.phenotypes.scale[target] > 0
        is_tested = (source, target) in self.own_proteins or not self.problem.is_untested(source, target)
        return bool(has_instruments and varies and is_tested)

    def _estimate_only(
        self, search: Search, pairs: Iterable[Pair], direct: Collection[Pair] | None = None
    ) -> list[PairResult]:
        """A source that gets its instruments back is estimated as if it had won the clumping."""
        pairs = list(pairs)
        results = super()._estimate_only(search, [pair for pair in pairs if pair[0] not in self._restored], direct)
        for source, targets in by_source(pair for pair in pairs if pair[0] in self._restored).items():
            method = self._if_it_had_won(source)
            of_regulators = replace(
                search,
                pairs={pair for pair in search.pairs if pair[0] in method.regulators},
                confirmed=[pair for pair in search.confirmed if pair[0] in method.regulators],
            )
            results += method._estimate_only(of_regulators, [(source, target) for target in targets], direct)
        return results

    def _if_it_had_won(self, source: int) -> "RobustMethod":
        """Return the method with a restored gene's instruments, and without those of its neighbours that they share."""
        question = self.problem.question
        assert question is not None
        instruments_of = {}
        for gene, own in self.instruments_of.items():
            if kept := [instrument for instrument in own if instrument not in question.lost_to[source]]:
                instruments_of[gene] = kept
        instruments_of[source] = question.restored[source]
        problem = replace(self.problem, question=Question(question.pairs))
        method = RobustMethod(
            problem, instruments_of, self.settings, Journal(), self.threads, self.has_residual_evidence
        )
        method.regulators.borrow_fits(self.regulators)
        return method

    def _first_stages_of_asked(self, results: Sequence[PairResult]) -> FirstStages:
        """Return those of the sources of some results, with the instruments that they were estimated from."""
        instruments_of = self.instruments_of | dict(self._restored)
        regulators = Regulators(
            self.problem, instruments_of, degree=self.settings.degree, weighed=self.has_residual_evidence
        )
        return FirstStages.of(regulators, list({result.source for result in results}), gamma=self.settings.gamma)

    def conclude(
        self, screen: Screen, search: Search | None, estimates: Sequence[PairResult], weigh: Weigh | None = None
    ) -> Fit:
        """Give each pair its q-value, and each regulator its least detectable effect."""
        if search is not None and self.question is not None and estimates:
            search = replace(search, stages=self._first_stages_of_asked(estimates))
        fit = super().conclude(screen, search, estimates, weigh)
        if search is None or not fit.pairs_tested:
            return fit
        detectable = detectable_effects(self.problem.phenotypes, search, fit, fdr=self.settings.fdr)
        return replace(fit, detectable_effect=detectable, hidden_factors=len(search.factors.scores))

    def _effect_data(self, search: Search) -> IndividualData:
        return IndividualData(self.regulators, search, gamma=self.settings.gamma, degree=self.settings.degree)

    def _has_sure_eqtl(self, search: Search, gene: int) -> bool:
        if not self.has_residual_evidence:
            return False
        return search.stages.f_test(gene, self.problem.phenotypes.df).p_value < GENOME_WIDE_P

    def _pairs_into_traits(self) -> list[Pair]:
        pairs: list[Pair] = []
        for subset, traits in self.problem.subsets_for_tests(self.problem.traits):
            sources = set(self.regulators.within(subset))
            for trait in traits:
                left_out = {trait, *self.problem.untested_on(trait)}
                pairs.extend((source, trait) for source in sorted(sources - left_out))
        return pairs
