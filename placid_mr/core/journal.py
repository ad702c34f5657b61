"""What a run tells its user: counts, notes, warnings and progress."""

import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Literal, TypeVar

from placid_mr.core.errors import InputError

Item = TypeVar("Item")

_WORST_LAST = ["ok", "unchecked", "warning"]  # the statuses of a check

_LOGGER = logging.getLogger("placid_mr")
_LOGGER.addHandler(logging.NullHandler())


class Listener:
    """Hears a run as it goes. This one stays silent; the command line has one that prints."""

    def note(self, text: str) -> None:
        """Hear a fact about how the input was understood."""

    def warning(self, text: str) -> None:
        """Hear a reason to doubt the result."""

    def track(self, items: Iterable[Item], label: str, total: int | None) -> Iterable[Item]:
        """Yield the steps of a long task."""
        return items


class Logged(Listener):
    """Writes to the logger `placid_mr`, which says nothing until the user's program sets up logging."""

    def note(self, text: str) -> None:
        _LOGGER.info(text)

    def warning(self, text: str) -> None:
        _LOGGER.warning(text)

    def track(self, items: Iterable[Item], label: str, total: int | None) -> Iterable[Item]:
        _LOGGER.info("%s...", label)
        return items


class WithoutWarnings(Listener):
    """Passes the notes and the progress on to another listener."""

    def __init__(self, listener: Listener) -> None:
        self._listener = listener

    def note(self, text: str) -> None:
        self._listener.note(text)

    def track(self, items: Iterable[Item], label: str, total: int | None) -> Iterable[Item]:
        return self._listener.track(items, label, total)


class _OfLayer(Listener):
    """Passes all that it hears on to a journal, under a layer's name."""

    def __init__(self, journal: "Journal", prefix: str) -> None:
        self._journal = journal
        self._prefix = prefix

    def note(self, text: str) -> None:
        self._journal.note(self._prefix + text)

    def warning(self, text: str) -> None:
        self._journal.warn(self._prefix + text)

    def track(self, items: Iterable[Item], label: str, total: int | None) -> Iterable[Item]:
        return self._journal.track(items, label, total)


@dataclass(frozen=True)
class Finding:
    """One thing that a check has to say.

    A finding that names its `check` is also that check's line in the report's table of the data's health.
    """

    text: str
    told_as: Literal["note", "warning"] | None  # None if it appears in that table alone
    check: str | None = None
    status: Literal["ok", "warning", "unchecked"] | None = None

    @classmethod
    def note(cls, text: str) -> "Finding":
        return cls(text, told_as="note")

    @classmethod
    def warning(cls, text: str) -> "Finding":
        return cls(text, told_as="warning")

    @classmethod
    def passed(cls, check: str, text: str) -> "Finding":
        return cls(text, told_as=None, check=check, status="ok")

    @classmethod
    def failed(cls, check: str, text: str) -> "Finding":
        return cls(text, told_as="warning", check=check, status="warning")

    @classmethod
    def unchecked(cls, check: str, text: str, *, quietly: bool = False) -> "Finding":
        return cls(text, told_as=None if quietly else "note", check=check, status="unchecked")


@dataclass
class Journal:
    """The record that ends up in run.json. A note or warning that is given twice is kept once."""

    listener: Listener = field(default_factory=Listener)
    counts: dict[str, int] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    health: dict[str, dict[str, str]] = field(default_factory=dict)  # each check's latest status and text

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)
            self.listener.note(text)

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)
            self.listener.warning(text)

    def record(self, findings: Iterable[Finding]) -> None:
        for finding in findings:
            if finding.check is not None and finding.status is not None:
                self.health[finding.check] = {"status": finding.status, "text": finding.text}
            if finding.told_as == "note":
                self.note(finding.text)
            elif finding.told_as == "warning":
                self.warn(finding.text)

    def passed(self, check: str, text: str) -> None:
        self.record([Finding.passed(check, text)])

    def failed(self, check: str, text: str) -> None:
        self.record([Finding.failed(check, text)])

    def unchecked(self, check: str, text: str, *, quietly: bool = False) -> None:
        self.record([Finding.unchecked(check, text, quietly=quietly)])

    def count(self, **counts: int) -> None:
        self.counts.update({name: int(number) for name, number in counts.items()})

    def track(self, items: Iterable[Item], label: str, total: int | None) -> Iterable[Item]:
        return self.listener.track(items, label, total)

    @contextmanager
    def of_layer(self, name: str) -> Iterator["Journal"]:
        """Give a journal for the work on one layer, whose messages and errors name it. With no name it is this one.

        A check then shows here as it went in the layer where it went worst, and a count is the largest of any layer.
        """
        if not name:
            yield self
            return
        prefix = f"Layer {name}: "
        own = Journal(_OfLayer(self, prefix))
        try:
            yield own
        except InputError as error:
            raise InputError(f"{prefix}{error}") from error
        self.count(**{what: max(count, self.counts.get(what, 0)) for what, count in own.counts.items()})
        for check, found in own.health.items():
            earlier = self.health.get(check)
            if earlier is None or _WORST_LAST.index(found["status"]) > _WORST_LAST.index(earlier["status"]):
                self.health[check] = {"status": found["status"], "text": prefix + found["text"]}

    def fork(self, listener: Listener | None = None) -> "Journal":
        """Return a copy to carry on from, and leave this one as it is."""
        return Journal(
            listener=listener or Listener(),
            counts=dict(self.counts),
            notes=list(self.notes),
            warnings=list(self.warnings),
            health=dict(self.health),
        )
