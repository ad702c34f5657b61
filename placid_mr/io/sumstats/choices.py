"""The user's own reading of columns, from --sumstats-columns."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from placid_mr.core.errors import InputError, some
from placid_mr.io.sumstats.columns import EFFECT_NAMES, ROLE_OF_NAME, Layout
from placid_mr.io.tables import names

# Of two roles that say the same thing, the one that the user names is the only one read.
_ALTERNATIVES = [{"beta", "ratio"}, {"p", "log10_p"}, {"eaf", "other_frequency"}, {"id", "other_id"}]
_OTHER_OF_REF_AND_ALT = {"ref": "alt", "alt": "ref"}
_OTHER_SIDE = {"effect_allele": "other_allele", "other_allele": "effect_allele"}


@dataclass(frozen=True)
class Choice:
    text: str  # [FILE:]NAME=COLUMN
    file: str  # empty for every file that has the column
    name: str
    column: str  # empty to read no column in that role

    @classmethod
    def parse(cls, text: str) -> "Choice":
        subject, _, column = text.rpartition("=")
        file, _, name = subject.rpartition(":")
        if name.strip() not in ROLE_OF_NAME:
            raise InputError(
                f"--sumstats-columns is {text!r}, but must be NAME=COLUMN or FILE:NAME=COLUMN, where NAME is one of "
                f"{', '.join(ROLE_OF_NAME)}."
            )
        return cls(text, file.strip(), name.strip(), column.strip())

    def place_in(self, header: list[str]) -> int | None:
        if self.column in header:
            return header.index(self.column)
        return names.find_column(header, (names.key(self.column),))


def _apply(choice: Choice, layout: Layout) -> None:
    role = ROLE_OF_NAME[choice.name]
    layout.chosen.add(role)
    former = layout.columns.pop(role, None)
    place = choice.place_in(layout.header) if choice.column else None
    if place is None:
        return
    for other, other_place in list(layout.columns.items()):
        if other in layout.chosen:
            continue
        if other_place == place and other == _OTHER_SIDE.get(role) and former is not None:
            layout.columns[other] = former
        elif other_place == place and other in _OTHER_OF_REF_AND_ALT and role in _OTHER_SIDE:
            opposite = layout.columns.get(_OTHER_OF_REF_AND_ALT[other])
            if opposite is not None and _OTHER_SIDE[role] not in layout.chosen:
                layout.columns[_OTHER_SIDE[role]] = opposite
        elif other_place == place or {role, other} in _ALTERNATIVES:
            del layout.columns[other]
    layout.columns[role] = place
    if choice.name in EFFECT_NAMES:
        layout.scales[role] = EFFECT_NAMES[choice.name][1]


class Choices:
    def __init__(self, texts: Sequence[str] = ()) -> None:
        self._choices = [Choice.parse(text) for text in texts]
        self._used: set[Choice] = set()

    def apply(self, layout: Layout) -> None:
        """A file may be called by its path, by its name, or by the trait that it would be."""
        for choice in self._choices:
            is_named = choice.file in (layout.trait, Path(layout.where).name) or Path(choice.file) == Path(layout.where)
            fits = not choice.column or choice.place_in(layout.header) is not None
            if is_named and not fits:
                raise InputError(
                    f"--sumstats-columns {choice.text}: {layout.where} has no column {choice.column}. "
                    f"Choose among {some(layout.header, 20)}."
                )
            if fits and (is_named or not choice.file):
                _apply(choice, layout)
                self._used.add(choice)

    def require_all_used(self) -> None:
        for choice in self._choices:
            if choice not in self._used:
                cause = f"is called {choice.file}" if choice.file else f"has a column {choice.column}"
                raise InputError(f"--sumstats-columns {choice.text}: no table of --sumstats {cause}. Check the name.")
