"""What a run tells its user: counts, notes, warnings and progress."""

import logging
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import TypeVar

Item = TypeVar("Item")

_LOGGER = logging.getLogger("placid_mr")
_LOGGER.addHandler(logging.NullHandler())


class Listener:
    """Hears a run as it goes. This one stays silent; the command line has one that prints."""

    def note(self, text: str) -> None:
        """A fact about how the input was understood."""

    def warning(self, text: str) -> None:
        """A reason to doubt the result."""

    def track(self, items: Iterable[Item], label: str, total: int | None) -> Iterable[Item]:
        """Yield the steps of a long task."""
        return items


class Logged(Listener):
    """For the library: to the logger `placid_mr`, which says nothing until the program sets up logging."""

    def note(self, text: str) -> None:
        _LOGGER.info(text)

    def warning(self, text: str) -> None:
        _LOGGER.warning(text)

    def track(self, items: Iterable[Item], label: str, total: int | None) -> Iterable[Item]:
        _LOGGER.info("%s...", label)
        return items


@dataclass
class Journal:
    """The record that ends up in run.json."""

    listener: Listener = field(default_factory=Listener)
    counts: dict[str, int] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    health: dict[str, dict[str, str]] = field(default_factory=dict)  # a check of the data → its status and text

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)
            self.listener.note(text)

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)
            self.listener.warning(text)

    def passed(self, check: str, text: str) -> None:
        self.health[check] = {"status": "ok", "text": text}

    def failed(self, check: str, text: str) -> None:
        self.health[check] = {"status": "warning", "text": text}
        self.warn(text)

    def unchecked(self, check: str, text: str, *, quietly: bool = False) -> None:
        self.health[check] = {"status": "unchecked", "text": text}
        if not quietly:
            self.note(text)

    def count(self, **counts: int) -> None:
        self.counts.update({name: int(number) for name, number in counts.items()})

    def track(self, items: Iterable[Item], label: str, total: int | None) -> Iterable[Item]:
        return self.listener.track(items, label, total)

    def fork(self, listener: Listener | None = None) -> "Journal":
        """A copy to carry on from, leaving this one as it is."""
        copies = dict(self.counts), list(self.notes), list(self.warnings), dict(self.health)
        return Journal(listener or Listener(), *copies)
