"""The scan stage: each gene's candidate instruments, and its fine-mapped signals."""

from typing import TYPE_CHECKING, Any

from placid_mr.core.journal import Journal
from placid_mr.datasets.dataset import StoredTypes
from placid_mr.instruments.scan import Scan

if TYPE_CHECKING:
    from placid_mr.pipeline.state import RunState


def output_type(stored: StoredTypes) -> Any:
    return Scan


def run(state: "RunState", task: str, journal: Journal) -> Scan:
    """Scan one of `Dataset.scan_tasks`, and show its progress in a journal."""
    return state.dataset.scan(task, journal, state.threads)
