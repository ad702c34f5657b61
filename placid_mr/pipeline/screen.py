"""The screen stage: every regulator's instruments against every target, to find the few pairs worth more work."""

from typing import TYPE_CHECKING, Any

from placid_mr.datasets.dataset import Screened, StoredTypes
from placid_mr.pipeline.stages import Shard

if TYPE_CHECKING:
    from placid_mr.pipeline.state import RunState


def output_type(stored: StoredTypes) -> Any:
    return Screened


def run(state: "RunState", shard: Shard) -> Screened:
    targets = shard.range_of(len(state.dataset.nodes))
    return state.analysis.screen(targets)
