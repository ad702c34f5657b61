"""Notes, warnings and progress bars on standard error."""

import sys
import time
from collections.abc import Iterable, Iterator
from datetime import timedelta
from typing import TypeVar

from placid_mr.core.journal import Listener

Item = TypeVar("Item")

_SECONDS_BETWEEN_LINES = 15  # A log gets a line of progress at most this often.
_LABEL_WIDTH = 22  # Labels are padded to this width, so that the bars line up.


class Terminal(Listener):
    """A listener that prints to standard error. When it is quiet, only warnings get through."""

    def __init__(self, quiet: bool) -> None:
        self.quiet = quiet

    def note(self, text: str) -> None:
        if not self.quiet:
            print(text, file=sys.stderr)

    def warning(self, text: str) -> None:
        print(f"Warning: {text}", file=sys.stderr)

    def _track_in_log(self, items: Iterable[Item], label: str, total: int | None) -> Iterator[Item]:
        """Yield the items, and from time to time print a line with the share done and the time left."""
        self.note(f"{label}...")
        start = 0.0
        last_line_at = 0.0
        for n_done, item in enumerate(items, start=1):
            yield item
            now = time.monotonic()
            if n_done == 1:
                # The first item includes the time to set up, so the pace is measured from its end.
                start = now
                last_line_at = now
                continue
            line_is_due = now - last_line_at >= _SECONDS_BETWEEN_LINES
            if line_is_due and total and n_done < total:
                seconds_left = (now - start) * (total - n_done) / (n_done - 1)
                time_left = timedelta(seconds=round(seconds_left))
                self.note(f"{label}: {n_done / total:.0%}, about {time_left} left.")
                last_line_at = now

    def track(self, items: Iterable[Item], label: str, total: int | None) -> Iterable[Item]:
        """Return the items, with their progress shown as a bar on a terminal, and as lines in a log."""
        if self.quiet:
            return items
        if not sys.stderr.isatty():
            return self._track_in_log(items, label, total)
        from rich.console import Console
        from rich.progress import track

        return track(items, description=label.ljust(_LABEL_WIDTH), total=total, console=Console(stderr=True))
