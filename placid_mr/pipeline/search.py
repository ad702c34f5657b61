"""The search stage: weigh the loci, clump across genes, and find the pairs to estimate and their ancestral graph."""

from collections import defaultdict
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Generic

from placid_mr.datasets.dataset import InstrumentsT, StoredTypes
from placid_mr.datasets.instruments import Instruments
from placid_mr.loci.pairs import NO_PAIRS, PairValues
from placid_mr.method.estimator import Found
from placid_mr.method.robust.screen import Screen
from placid_mr.pipeline.clump import clump_across_genes

if TYPE_CHECKING:
    from placid_mr.pipeline.state import RunState

_CREDITED = 0.5  # A gene that is likelier than all other explanations together goes first in the clumping.


@dataclass(frozen=True)
class Searched(Generic[InstrumentsT, Found]):
    instruments: InstrumentsT  # the final ones, after the clumping across genes
    screen: Screen  # of the pairs that may be edges
    has_residual_evidence: bool  # whether the loci were weighed with residuals, and not by genotypes alone
    found: Found | None  # None if nothing was tested


def output_type(stored: StoredTypes) -> Any:
    """Return the type as which another job reads this stage's file."""
    return Searched[stored.instruments, stored.search]  # type: ignore[name-defined]


def _credit(probability: PairValues) -> dict[int, float]:
    """Return each gene's expected number of targets, among those that it probably acts on."""
    credit: dict[int, float] = defaultdict(float)
    for (source, _), of_pair in probability.above(_CREDITED).items():
        credit[source] += of_pair
    return credit


def _final_instruments(state: "RunState", probability: PairValues) -> Instruments:
    dataset = state.dataset
    if state.pooled_instruments is not None:
        return state.pooled_instruments
    if not dataset.weighs_loci:  # Then the clump stage has clumped across genes already.
        return state.clumped.instruments
    candidates = state.clumped.scan.of_genes(dataset.nodes.selected)
    selection = clump_across_genes(
        dataset, candidates, credit=_credit(probability), journal=state.journal, threads=state.threads
    )
    return state.analysis.assign(selection)


def run(state: "RunState") -> Searched[Any, Any]:
    attribution = state.attribution
    probability = attribution.latest.probability if attribution else NO_PAIRS
    has_residual_evidence = attribution is not None and attribution.basis.residuals
    instruments = _final_instruments(state, probability)

    selected = state.dataset.nodes.selected
    screen = state.screened.pairs if selected is None else state.analysis.screen_selected(selected)
    estimator = state.analysis.estimator(instruments, has_residual_evidence=has_residual_evidence)
    found = estimator.search(screen, probability)
    return Searched(instruments=instruments, screen=screen, has_residual_evidence=has_residual_evidence, found=found)
