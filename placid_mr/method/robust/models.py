"""What the estimation of effects asks of the data, be they individuals or summary statistics."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Protocol

from placid_mr.method.ancestral_graph import AncestralGraph
from placid_mr.method.robust.joint_fit import JointFit
from placid_mr.method.robust.pair_tests import PairTests
from placid_mr.method.robust.regulators import Regulator, Surrogates

HINT_Z = 1.96  # This is a two-sided 5%. It is lenient because a missed mediator does more harm than a spare one.

ValidInstruments = tuple[int, ...]  # those of a mediator's instruments that are taken to be valid
USE_SURROGATES: ValidInstruments = ()  # No single instrument is taken to be valid, and the surrogates stand in.


@dataclass(frozen=True)
class PairModel:
    """One regulator and one target, with their mediators and controls."""

    regulator: Regulator
    mediators: list[int]
    # This takes the valid instruments of some mediators. Any other mediator has all its instruments valid.
    tests: Callable[[Mapping[int, ValidInstruments]], PairTests]
    unit: float  # An effect on the scale of the tests, times this, is in the user's units.
    surrogates: Surrogates | None = None
    flags: set[str] = field(default_factory=set)


class TargetModel(Protocol):
    """One target, with the controls that all its pairs share."""

    def has_data_for(self, source: int) -> bool:
        """Return whether the pair can be estimated. Summaries may lack the target at all of a source's instruments."""

    def moved_by(self, source: int, genes: list[int]) -> list[bool]:
        """Return whether a source's instruments move each gene by BEYOND_CHANCE_Z, given the gene's own instruments."""

    def may_be_moved_by(self, source: int) -> bool:
        """Return the same for the target itself, at the more lenient HINT_Z."""

    def pair(self, source: int, mediators: list[int], possible_mediators: list[int]) -> PairModel | None:
        """Return the model of a source's direct effect, or None if the samples are too few for its mediators.

        `possible_mediators` are held fixed as the others are, but leave the controls as they would be without them.
        """


class EffectData(Protocol):
    """What all the targets share."""

    def is_regulator(self, gene: int) -> bool: ...

    def untested_on(self, target: int) -> list[int]:
        """Return the genes whose pair with a target is too near or is excluded, and so is never an edge."""

    def needs_joint_fit(self, ancestors: list[int]) -> bool:
        """Return whether a target's ancestors are too many for all of them to be mediators."""

    def fit_jointly(self, target: int, graph: AncestralGraph, found: list[int]) -> JointFit | None:
        """Fit a target on its nearest ancestors and its found sources. Return None if no such fit is possible."""

    def target_model(
        self, target: int, graph: AncestralGraph, *, sources: list[int], ancestors: list[int], unconfirmed: list[int]
    ) -> TargetModel:
        """Return the model in which to estimate the effects of `sources`.

        `unconfirmed` lists the regulators that reach the target without a confirmed path.
        """
