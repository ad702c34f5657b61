"""Read single cells. IDs stay text, and numbers may be written in any common way."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from placid_mr.core.errors import some
from placid_mr.core.journal import Journal

MISSING = frozenset({"", ".", "-", "?", "na", "n/a", "#n/a", "nan", "null", "none", "<na>"})
# Among numbers these mean missing too. As text they can be a name or a category.
_MISSING_AMONG_NUMBERS = MISSING | {
    "--", "---", "\\n", "n.a.", "n.a", "na_real_", "-nan", "nil", "missing", "unknown", "nd", "n.d.", "n/d", "no data",
    "not available", "not detected", "undetermined", "#null!", "filtered", "./.", ".|.", "nn", "\u2013", "\u2014",
}  # fmt: skip

# Thousands may be grouped as 1,234.5, as 1.234,5, or by spaces or apostrophes. U+2212 is the typographic minus sign.
_COMMA_GROUPS = re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(?P<fraction>\.\d*)?")
_DOT_GROUPS = re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+(?P<fraction>,\d*)?")
_SPACE_GROUPS = re.compile(r"[+\-\u2212]?\d{1,3}([ \u00a0\u202f'\u2019]\d{3})+([.,]\d*)?")
_WITHOUT_SPACE_GROUPS = str.maketrans({"\u2212": "-", "\u00a0": "", "\u202f": "", " ": "", "'": "", "\u2019": ""})
_DECIMAL = re.compile(r"[+\-\u2212]?\d*(?P<mark>[.,])\d+([eE][+-]?\d+)?")

_POSITION_LIMIT = 2**53  # A float holds every whole number below this exactly.


def text(cell: Any) -> str:
    """Return a cell as an ID. A spreadsheet's 7.0 is the ID 7."""
    if isinstance(cell, str):
        return cell.strip()
    if isinstance(cell, float):
        if math.isnan(cell):
            return ""
        return str(int(cell)) if cell.is_integer() else str(cell)
    return "" if cell is None else str(cell)


def is_missing(cell: Any) -> bool:
    return text(cell).lower() in MISSING


def is_level(cell: Any) -> bool:
    """Return whether a cell can be a level of a category. "None" and "-" can, as for a treatment or a test."""
    return not is_missing(cell) or text(cell).lower() in {"none", "-"}


def commonest_spellings(values: Iterable[str], where: str, journal: Journal) -> dict[str, str]:
    """Map each value of a category to its commonest spelling, so that Male and male are one level."""
    commonest_by_folded: dict[str, str] = {}
    spellings = {}
    for value, _ in Counter(sorted(values)).most_common():
        folded = unicodedata.normalize("NFKC", value).casefold()
        spellings[value] = commonest_by_folded.setdefault(folded, value)

    merged = [f"{value} as {commonest}" for value, commonest in spellings.items() if value != commonest]
    if merged:
        journal.warn(f"{where}: read {some(merged)}. If these are different categories, give them different names.")
    return spellings


def _evident_decimal_mark(cell: str) -> str | None:
    """Return the decimal mark that a cell shows, or None if it shows none or could be read either way."""
    comma_grouped = _COMMA_GROUPS.fullmatch(cell)
    if comma_grouped and (comma_grouped["fraction"] or cell.count(",") > 1):
        return "."
    dot_grouped = _DOT_GROUPS.fullmatch(cell)
    if dot_grouped and (dot_grouped["fraction"] or cell.count(".") > 1):
        return ","
    if comma_grouped or dot_grouped:
        return None  # The only mark in 1,234 or 1.234 could be of either kind.
    decimal = _DECIMAL.fullmatch(cell)
    return decimal["mark"] if decimal else None


@dataclass(frozen=True)
class Numbers:
    """The way in which one file writes its numbers."""

    decimal: str = "."  # The mark is "." or ",". It is "" if nothing in the file tells 1,234 from 1.234.

    @classmethod
    def detect(cls, cells: Iterable[str], separator: str | None) -> "Numbers":
        """Choose the decimal mark that the most cells show. A tie goes to the point."""
        votes = Counter(_evident_decimal_mark(cell.strip()) for cell in cells)
        if votes[","] > votes["."]:
            return cls(decimal=",")
        if votes["."] or separator == ",":
            return cls(decimal=".")
        return cls(decimal="")

    def number(self, cell: Any) -> float:
        """Return a cell's number, or NaN if it is missing. Raise ValueError if it is no number, or could be two."""
        if not isinstance(cell, str):
            if cell is None:
                return math.nan
            return float(cell if isinstance(cell, int | float) else str(cell))

        cell = cell.strip()
        if cell.lower() in _MISSING_AMONG_NUMBERS:
            return math.nan
        cell = cell.translate(_WITHOUT_SPACE_GROUPS) if _SPACE_GROUPS.fullmatch(cell) else cell.replace("\u2212", "-")
        if "_" in cell:  # Python would read 1_2 as twelve.
            raise ValueError(cell)

        if self.decimal == ",":
            if "." in cell and not _DOT_GROUPS.fullmatch(cell):
                raise ValueError(cell)
            return float(cell.replace(".", "").replace(",", "."))
        if self.decimal and _COMMA_GROUPS.fullmatch(cell):
            return float(cell.replace(",", ""))
        return float(cell)

    def row(self, cells: Sequence[Any]) -> NDArray:
        """Return the numbers of many cells, with shape (cells,)."""
        if self.decimal != ",":
            try:
                return np.array(cells, float)
            except (ValueError, TypeError):
                pass  # Some cell is not a plain number, so each is read on its own.
        return np.array([self.number(cell) for cell in cells], float)

    def is_number(self, cell: Any) -> bool:
        """Return whether a cell is a number or a missing value."""
        try:
            self.number(cell)
        except ValueError:
            return False
        return True

    def position(self, cell: Any) -> float:
        """Return a position in base pairs, or NaN if it is missing. Raise ValueError if it is no position."""
        written = text(cell)
        # Base pairs are whole, so a mark before three digits groups thousands.
        grouped = _COMMA_GROUPS.fullmatch(written) or _DOT_GROUPS.fullmatch(written)
        if grouped and not grouped["fraction"]:
            return float(re.sub("[.,]", "", written))
        value = self.number(cell)
        if math.isnan(value) or (0 <= value < _POSITION_LIMIT and value.is_integer()):
            return value
        raise ValueError(cell)


def looks_numeric(cell: Any) -> bool:
    """Return whether a cell is a number with either decimal mark, and not a missing value."""
    if text(cell).lower() in _MISSING_AMONG_NUMBERS:
        return False
    return Numbers(".").is_number(cell) or Numbers(",").is_number(cell)
