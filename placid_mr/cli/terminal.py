"""Notes, warnings and progress bars on standard error."""

import sys
import time
from collections.abc import Iterable, Iterator
from datetime import timedelta
from typing import TypeVar

from placid_mr.core.journal import Listener

Item = TypeVar("Item")
_SECONDS_BETWEEN_LINES = 15


class Terminal(Listener):
    """When quiet, only warnings get through."""

    def __init__(self, quiet: bool) -> None:
        self.quiet = quiet

    def note(self, text: str) -> None:
        if not self.quiet:
            print(text, file=sys.stderr)

    def warning(self, text: str) -> None:
        print(f"Warning: {text}", file=sys.stderr)

    def _logged(self, items: Iterable[Item], label: str, total: int | None) -> Iterator[Item]:
        """A log gets no bar, but a line now and then."""
        self.note(f"{label}...")
        start = last = 0.0
        for done, item in enumerate(items, start=1):
            yield item
            if done == 1:  # The first step pays for setting up, and would skew the pace.
                start = last = time.monotonic()
            elif (now := time.monotonic()) - last >= _SECONDS_BETWEEN_LINES and total and done < total:
                last, left = now, timedelta(seconds=round((now - start) * (total - done) / (done - 1)))
                self.note(f"{label}: {done / total:.0%}, about {left} left.")

    def track(self, items: Iterable[Item], label: str, total: int | None) -> Iterable[Item]:
        if self.quiet:
            return items
        if not sys.stderr.isatty():
            return self._logged(items, label, total)
        from rich.console import Console
        from rich.progress import track

        return track(items, f"{label:<22}", total, console=Console(stderr=True))
