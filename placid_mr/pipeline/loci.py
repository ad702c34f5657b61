"""The loci stage: group the associations that passed the screen into loci, and gather the evidence at each."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

from scipy import sparse

from placid_mr.core.methods import abilities_of
from placid_mr.datasets.dataset import StoredTypes
from placid_mr.loci.attribution import Attribution
from placid_mr.loci.traits.evidence import RegionEvidence
from placid_mr.loci.traits.mapper import TraitMapper
from placid_mr.loci.weighing import ScreenedLocus, Weighing
from placid_mr.method.robust.calling import screen_level
from placid_mr.pipeline.stages import Shard

if TYPE_CHECKING:
    from placid_mr.pipeline.state import RunState


@dataclass(frozen=True)
class Examined:
    loci: list[ScreenedLocus]
    trait_regions: list[RegionEvidence]


def output_type(stored: StoredTypes) -> Any:
    return Examined


def find_loci(state: "RunState", examined: Callable[[], list[Examined]]) -> Attribution | None:
    """Return None if there are no loci to weigh. `examined` returns the output of any shards that have been run.

    Finding the loci is quick, so every job that needs them does it for itself.
    """
    dataset = state.dataset
    screen = state.screened.pairs
    if abilities_of(dataset.settings).weighs_loci and not dataset.is_anchored:
        state.journal.note("With no positions no gene is local to a variant: loci were not weighed.")
    locus_data = state.locus_data
    if locus_data is None:
        return None

    def weigh_traits(traits: TraitMapper) -> Weighing:
        regions = [region for shard in examined() for region in shard.trait_regions]
        return traits.weigh(regions)

    nodes = len(dataset.nodes)
    attribution = Attribution(
        problem=locus_data.associations,
        examiner=locus_data.examiner,
        linear=state.screened.linear,
        pair_screen=sparse.csr_array((-screen.log_p, (screen.sources, screen.targets)), shape=(nodes, nodes)),
        pairs_tested=screen.pairs_tested,
        examined=[locus for shard in examined() for locus in shard.loci],
        of_traits=partial(weigh_traits, state.trait_mapper) if state.trait_mapper else None,
        selected=dataset.nodes.selected,
        asked=dataset.asked.node_pairs if dataset.asked else (),
        level=screen_level(dataset.settings),
        journal=state.journal,
        threads=state.threads_for_loci,
    )
    if not attribution.basis.residuals and not attribution.basis.summaries:
        state.journal.note(
            "There are too few genes to tell how much residuals correlate by confounding. Only the genetic evidence "
            "was weighed, and only where a locus has several candidates; elsewhere probability is missing."
        )
    return attribution


def run(state: "RunState", shard: Shard) -> Examined:
    if state.attribution is None:
        return Examined(loci=[], trait_regions=[])
    traits = state.trait_mapper
    return Examined(
        loci=state.attribution.examine(shard.turns), trait_regions=traits.examine(shard.turns) if traits else []
    )
