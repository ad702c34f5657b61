"""The search and estimate stages: clump across genes, find the pairs and their ancestry, and estimate each."""

from dataclasses import dataclass, replace

from placid_mr.loci.attribution import Attribution
from placid_mr.loci.pairs import NO_PAIRS
from placid_mr.method.anchors import Fitting
from placid_mr.method.results import PairResult
from placid_mr.method.robust.screen import Screen
from placid_mr.method.robust.search import Search
from placid_mr.pipeline.clump import Instruments, clump
from placid_mr.pipeline.loci import credit_of
from placid_mr.pipeline.screen import Screening, Screens


@dataclass(frozen=True)
class Searched:
    instruments: Instruments  # after clumping across genes
    screen: Screen  # of the pairs that may be edges
    weighed: bool = False  # whether the loci were weighed, with residual evidence
    found: Search | None = None  # None if nothing was tested, and for the paper's method

    def fitting(self, screening: Screening) -> Fitting:
        problem = replace(screening.fitting.problem, instruments=self.instruments.selection.genotypes)
        fitting = replace(
            screening.fitting, problem=problem, instruments_of=self.instruments.of_gene, weighed=self.weighed
        )
        selected = screening.study.cohort.selected
        return fitting if selected is None else fitting.of_selected(selected)


def search_with(fitting: Fitting, screen: Screen, attribution: Attribution | None) -> Search | None:
    if fitting.settings.method == "paper":
        return None
    return fitting.robust().search(screen, attribution.latest.probability if attribution else NO_PAIRS)


def search(screening: Screening, screens: Screens, attribution: Attribution | None) -> Searched:
    study, instruments, fitting = screening.study, screening.chosen.instruments, screening.fitting
    if study.weighs_loci:
        credit, phenotypes = credit_of(attribution) if attribution else {}, fitting.problem.phenotypes
        candidates = screening.chosen.scan.of_genes(study.cohort.selected)
        instruments = clump(study, phenotypes, candidates, credit, fitting.journal, fitting.threads)
    searched = Searched(
        instruments, screening.among_selected(screens), bool(attribution and attribution.basis.residuals)
    )
    return replace(searched, found=search_with(searched.fitting(screening), searched.screen, attribution))


def estimate(fitting: Fitting, found: Search | None, shard: int = 1, shards: int = 1) -> list[PairResult]:
    """Shards count from 1, and take turns with the targets."""
    return fitting.robust().estimate(found, slice(shard - 1, None, shards)) if found else []
