"""Notes, warnings and progress bars on standard error."""

import sys
from collections.abc import Iterable
from typing import TypeVar

from placid_mr.journal import Listener

Item = TypeVar("Item")


class Terminal(Listener):
    """When quiet, only warnings get through."""

    def __init__(self, quiet: bool) -> None:
        self.quiet = quiet

    def note(self, text: str) -> None:
        if not self.quiet:
            print(text, file=sys.stderr)

    def warning(self, text: str) -> None:
        print(f"Warning: {text}", file=sys.stderr)

    def track(self, items: Iterable[Item], label: str, total: int) -> Iterable[Item]:
        if self.quiet or not sys.stderr.isatty():
            self.note(f"{label}...")
            return items
        from rich.console import Console
        from rich.progress import track

        return track(items, f"{label:<22}", total, console=Console(stderr=True))
