"""The estimate stage: the direct effect of each pair that the search found, with its mediators held fixed."""

from typing import TYPE_CHECKING, Any

from placid_mr.datasets.dataset import StoredTypes
from placid_mr.method.results import PairResult
from placid_mr.pipeline.stages import Shard

if TYPE_CHECKING:
    from placid_mr.pipeline.state import RunState


def output_type(stored: StoredTypes) -> Any:
    return list[PairResult]


def run(state: "RunState", shard: Shard) -> list[PairResult]:
    found = state.searched.found
    if found is None:
        return []
    return state.estimator().estimate(found, shard.turns)
