"""The steps that the stages ask of a method, and the one place where --method picks its code."""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol, TypeVar

from placid_mr.core.journal import Journal
from placid_mr.core.settings import MethodSettings
from placid_mr.loci.pairs import NO_PAIRS, PairValues
from placid_mr.method.paper.fit import PaperMethod, PaperSearch
from placid_mr.method.results import Fit, PairResult, Problem, Weigh
from placid_mr.method.robust.fit import RobustMethod
from placid_mr.method.robust.screen import Screen
from placid_mr.method.robust.search import Search

Found = TypeVar("Found")


class Estimator(Protocol[Found]):
    """A method on one set of instruments. `Found` is what its search hands to its later steps."""

    def search(self, screen: Screen, probability: PairValues) -> Found | None:
        """Find the pairs to estimate and the ancestral graph. Return None if nothing was tested."""

    def estimate(self, search: Found, shard: slice) -> list[PairResult]:
        """Estimate the pairs into a slice of the targets."""

    def conclude(
        self, screen: Screen, search: Found | None, estimates: Sequence[PairResult], weigh: Weigh | None
    ) -> Fit:
        """Give each pair its q-value."""


def estimator_for(
    problem: Problem,
    instruments_of: Mapping[int, list[int]],
    settings: MethodSettings,
    journal: Journal,
    *,
    threads: int,
    has_residual_evidence: bool = False,
) -> RobustMethod | PaperMethod:
    """Return the chosen method, on individuals."""
    if settings.method == "paper":
        return PaperMethod(problem, settings, journal, threads)
    return RobustMethod(
        problem, instruments_of, settings, journal, threads=threads, has_residual_evidence=has_residual_evidence
    )


def search_type_for(settings: MethodSettings) -> type[Any]:
    """Return the type of what that method's search finds."""
    return PaperSearch if settings.method == "paper" else Search


def fit_without_loci(estimator: RobustMethod | PaperMethod) -> Fit:
    """Take all the steps at once, where there are no positions and so no loci to weigh."""
    screen = estimator.screen()
    steps: Estimator[Any] = estimator
    search = steps.search(screen, NO_PAIRS)
    estimates = [] if search is None else steps.estimate(search, slice(None))
    return steps.conclude(screen, search, estimates, None)
