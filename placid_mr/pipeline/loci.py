"""The weighing of loci, between the screen and the clumping across genes."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import partial

from numpy.typing import NDArray
from scipy import sparse

from placid_mr.core.journal import Journal
from placid_mr.core.settings import MethodSettings
from placid_mr.loci.attribution import Attribution, Examining
from placid_mr.loci.examiner import Examiner
from placid_mr.loci.pairs import Pair
from placid_mr.loci.problem import Associations
from placid_mr.loci.weighing import ScreenedLocus
from placid_mr.method.robust.calling import screen_level
from placid_mr.pipeline.screen import Screening, Screens

_CREDITED = 0.5  # A gene that is likelier than all other explanations together goes first in the clumping.


def attribution_of(
    problem: Associations,
    examiner: Callable[[set[Pair]], Examining],
    screens: Screens,
    examined: Iterable[ScreenedLocus],
    selected: NDArray | None,
    settings: MethodSettings,
    journal: Journal,
    threads: int,
) -> Attribution:
    screen, genes = screens.nonlinear, len(problem.gene_chrom)
    nonlinear = sparse.csr_array((-screen.log_p, (screen.sources, screen.targets)), shape=(genes, genes))
    return Attribution(
        problem, examiner, screens.linear, nonlinear, screen.pairs_tested, examined,
        selected=selected, level=screen_level(settings), journal=journal, threads=threads,
    )  # fmt: skip


def attribute(screening: Screening, screens: Screens, examined: Iterable[ScreenedLocus] = ()) -> Attribution | None:
    """None if there are no loci to weigh. examined: those that other jobs have been through."""
    study, journal, screen = screening.study, screening.fitting.journal, screens.nonlinear
    if not study.weighs_loci and study.settings.method == "robust":
        journal.note("With no positions no gene is local to a variant: loci were not weighed.")
    if not screen.pairs_tested or not (problem := screening.loci()):
        return None
    if study.listed is not None:
        journal.note("The listed instruments were not fine-mapped, and only their genes are candidates at a locus.")
    examiner, threads = partial(Examiner, problem), screening.fitting.threads
    attribution = attribution_of(
        problem, examiner, screens, examined, study.cohort.selected, study.settings, journal, threads
    )
    if not attribution.basis.residuals:
        journal.note(
            "There are too few genes to tell how much residuals correlate by confounding. Only the genetic evidence "
            "was weighed, and only where a locus has several candidates; elsewhere probability is missing."
        )
    return attribution


def credit_of(attribution: Attribution) -> dict[int, float]:
    """For each gene that probably acts on another, the number of targets that it is expected to have among those."""
    credit: dict[int, float] = defaultdict(float)
    for (source, _), probability in attribution.latest.probability.above(_CREDITED).items():
        credit[source] += probability
    return credit
