"""Single cells: IDs stay text, and numbers may be written in any common way."""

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
_NO_NUMBER = MISSING | {
    "--", "---", "\\n", "n.a.", "n.a", "na_real_", "-nan", "nil", "missing", "unknown", "nd", "n.d.", "n/d", "no data",
    "not available", "not detected", "undetermined", "#null!", "filtered", "./.", ".|.", "nn", "\u2013", "\u2014",
}  # fmt: skip
_SPACES = str.maketrans({"\u2212": "-", "\u00a0": "", "\u202f": "", " ": "", "'": "", "\u2019": ""})
_COMMA_GROUPS = re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?")
_DOT_GROUPS = re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?")
_SPACE_GROUPS = re.compile(r"[+\-\u2212]?\d{1,3}([ \u00a0\u202f'\u2019]\d{3})+([.,]\d*)?")
_DECIMAL = re.compile(r"[+\-\u2212]?\d*([.,])\d+([eE][+-]?\d+)?")


def text(cell: Any) -> str:
    """A cell as an ID. A spreadsheet's 7.0 is the ID 7."""
    if isinstance(cell, str):
        return cell.strip()
    if isinstance(cell, float):
        return "" if math.isnan(cell) else str(int(cell)) if cell.is_integer() else str(cell)
    return "" if cell is None else str(cell)


def is_missing(cell: Any) -> bool:
    return text(cell).lower() in MISSING


def is_level(cell: Any) -> bool:
    """Among categories, None and - are answers, as for a treatment or a test."""
    return not is_missing(cell) or text(cell).lower() in {"none", "-"}


def one_spelling(values: Iterable[str], where: str, journal: Journal) -> dict[str, str]:
    """Each value of a category → its commonest spelling, as Male and male are one level."""
    commonest: dict[str, str] = {}
    spelling = {
        value: commonest.setdefault(unicodedata.normalize("NFKC", value).casefold(), value)
        for value, _ in Counter(sorted(values)).most_common()
    }
    if merged := [f"{value} as {usual}" for value, usual in spelling.items() if value != usual]:
        journal.warn(f"{where}: read {some(merged)}. If these are different categories, give them different names.")
    return spelling


@dataclass(frozen=True)
class Numbers:
    """How one file writes its numbers."""

    decimal: str = "."  # or ",", or "" where nothing in the file tells 1,234 from 1.234

    @classmethod
    def detect(cls, cells: Iterable[str], separator: str | None) -> "Numbers":
        votes = {".": 0, ",": 0}
        for cell in cells:
            cell = cell.strip()
            for mark, grouped in ((".", _COMMA_GROUPS), (",", _DOT_GROUPS)):
                if (match := grouped.fullmatch(cell)) and (match[2] or cell.count(match[1][0]) > 1):
                    votes[mark] += 1
            if (match := _DECIMAL.fullmatch(cell)) and not _COMMA_GROUPS.fullmatch(cell.replace(".", ",")):
                votes[match[1]] += 1
        if any(votes.values()):
            return cls(max(votes, key=votes.__getitem__))
        return cls("" if separator != "," else ".")

    def number(self, cell: Any) -> float:
        """NaN for a missing value. ValueError for what is not a number, or could be two."""
        if not isinstance(cell, str):
            return math.nan if cell is None else float(cell if isinstance(cell, int | float) else str(cell))
        cell = cell.strip()
        if cell.lower() in _NO_NUMBER:
            return math.nan
        cell = cell.translate(_SPACES) if _SPACE_GROUPS.fullmatch(cell) else cell.replace("\u2212", "-")
        if self.decimal == ",":
            if "_" in cell or ("." in cell and not _DOT_GROUPS.fullmatch(cell)):
                raise ValueError(cell)
            return float(cell.replace(".", "").replace(",", "."))
        if "_" in cell:
            raise ValueError(cell)
        return float(cell.replace(",", "") if self.decimal and _COMMA_GROUPS.fullmatch(cell) else cell)

    def row(self, cells: Sequence[Any]) -> NDArray:
        if self.decimal != ",":
            try:
                return np.array(cells, float)
            except (ValueError, TypeError):
                pass
        return np.array([self.number(cell) for cell in cells], float)

    def is_number(self, cell: Any) -> bool:
        """True for a missing value too."""
        try:
            self.number(cell)
        except ValueError:
            return False
        return True

    def position(self, cell: Any) -> float:
        """Base pairs are whole, so a mark before three digits groups thousands."""
        written = text(cell)
        grouped = _COMMA_GROUPS.fullmatch(written) or _DOT_GROUPS.fullmatch(written)
        if grouped and not grouped[2]:
            return float(re.sub("[.,]", "", written))
        value = self.number(cell)
        if not math.isnan(value) and not (0 <= value < 2**53 and value.is_integer()):
            raise ValueError(cell)
        return value


def looks_numeric(cell: Any) -> bool:
    """A number in any convention, and not a missing value."""
    return text(cell).lower() not in _NO_NUMBER and (Numbers(".").is_number(cell) or Numbers(",").is_number(cell))
