"""The prepare stage: from the user's options to a dataset."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from placid_mr.core.settings import Inputs, Settings
from placid_mr.datasets.dataset import Dataset
from placid_mr.datasets.opening import open_dataset
from placid_mr.io.genotypes.spool import Spooling

if TYPE_CHECKING:
    from placid_mr.pipeline.state import RunState


@dataclass(frozen=True)
class Request:
    """What the user asked for."""

    inputs: Inputs
    settings: Settings
    spooling: Spooling = field(default_factory=Spooling)


def run(state: "RunState") -> Dataset[Any, Any]:
    request = state.request
    assert request is not None, "The first stage needs the user's options."
    return open_dataset(
        request.inputs, request.settings, state.journal, spooling=request.spooling, threads=state.threads
    )
