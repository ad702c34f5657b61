"""Numbers that stand for a missing value."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from placid_mr.core.errors import counted
from placid_mr.core.journal import Journal
from placid_mr.core.rows import row_blocks

# As PLINK, SPSS and survey files write them. The farthest out come first.
_CODES = (-999999, -99999, -9999, -999.99, -999.9, -999, -99.99, -99.9, -99, -9, 999999, 99999, 9999, 999, 99)
_SPIKE = 10  # times as common as any value near it
_FEWEST_REPEATS, _FEWEST_VALUES = 3, 20  # With fewer distinct values a column is a category or a score.
_LEAST_INTENSITY = 1000
# UK Biobank writes "do not know" and "prefer not to answer" so: the first two at its centres, and the others online.
_NON_ANSWERS = {-1, -3, -121, -818}
_OTHER_ANSWERS = {-2, -7, -10}  # These mean such things as "never", "none of the above" and "less than one".
_FEW_LEVELS = 5  # A dose or a contrast has few levels, and uses each of them often.
_RARE_ANSWER = 0.15  # A real lowest level of a scale, such as −1 among −1, 0 and 1, is seldom rarer than this.


@dataclass(frozen=True)
class _Cells:
    """Some columns of a matrix, read in blocks so that no step copies them all."""

    values: NDArray
    columns: NDArray

    def blocks(self) -> Iterator[NDArray]:
        whole = self.columns.all()
        return (self.values[p] if whole else self.values[p][:, self.columns] for p in row_blocks(*self.values.shape))

    def count(self, value: float) -> int:
        return sum(int(np.count_nonzero(block == value)) for block in self.blocks())

    def ends(self, without: float | None = None) -> tuple[float, float]:
        """The least and the greatest value; NaN if there is none."""
        blocks = (block if without is None else block[block != without] for block in self.blocks())
        found = [(np.fmin.reduce(block, None), np.fmax.reduce(block, None)) for block in blocks if block.size]
        lows, highs = np.array([(np.nan, np.nan), *found]).T
        return float(np.fmin.reduce(lows)), float(np.fmax.reduce(highs))

    def blank(self, value: float) -> None:
        for part in row_blocks(*self.values.shape):
            self.values[part][(self.values[part] == value) & self.columns] = np.nan


def blank_codes(values: NDArray, where: str, journal: Journal, columns: NDArray | None = None) -> None:
    """In place, and only in some columns if a mask is given.

    A code that could be a real value is left as it is, with a warning if it is oddly common.
    """
    cells = _Cells(np.atleast_2d(values), np.ones(values.shape[-1], bool) if columns is None else columns)
    low, high = cells.ends()
    for code in _CODES:
        # The ends may be in single precision.
        if low - 0.001 <= code <= high + 0.001 and _blank_or_name(cells, code, where, journal):
            low, high = cells.ends()
    for sign, extreme in ((1, low), (-1, high)):
        _warn_of_a_lone_extreme(cells, extreme, sign, where, journal)


def blank_non_answers(values: NDArray, where: str, journal: Journal) -> None:
    """In place, for one variable whose only negative values are a questionnaire's codes."""
    negatives, others = set(values[values < 0].tolist()), np.unique(values[values >= 0])
    if not negatives or len(others) < 2 or not negatives <= _NON_ANSWERS | _OTHER_ANSWERS:
        return
    # A scale that runs through zero has no gap between its lowest value and the others.
    is_scale = others[0] == 0 and negatives == set(range(int(min(negatives)), 0))
    is_common = np.mean(values[np.isfinite(values)] < 0) > _RARE_ANSWER
    if is_scale and (is_common or len(negatives) > 1):
        return
    if is_common and len(others) <= _FEW_LEVELS and negatives <= {-1, -3}:  # levels, such as −3, −1, 1 and 3
        return
    codes = set() if is_scale else negatives & _NON_ANSWERS
    if codes:
        is_code = np.isin(values, list(codes))
        values[is_code] = np.nan
        journal.warn(
            f"{where}: {_listed(codes)} taken as missing ({counted(int(is_code.sum()), 'time')}), as UK Biobank codes "
            "non-answers so. If they are real values, add a constant to the column."
        )
    if negatives - codes:
        journal.warn(
            f"{where} holds {_listed(negatives - codes)} beside values that are never negative. It was read as a "
            "number. If it is a questionnaire's code, write NA or the value that it stands for."
        )


def _listed(codes: set[float]) -> str:
    return " and ".join(f"{code:g}" for code in sorted(codes, reverse=True))


def _warn_of_a_lone_extreme(cells: _Cells, extreme: float, sign: int, where: str, journal: Journal) -> None:
    """It may be another code, such as MaxQuant's 0; or a real floor, such as the log of a zero. So it is only named."""
    if (count := cells.count(extreme)) < _FEWEST_REPEATS:
        return
    step, lowest = max((len(cells.values) * int(cells.columns.sum()) - count) // 10_000, 1), sign * extreme
    sample = sign * np.concatenate([block[sign * block > lowest][::step].copy() for block in cells.blocks()])
    if len(np.unique(sample)) < _FEWEST_VALUES:
        return
    nearest, (low, high) = sign * cells.ends(extreme)[sign < 0], np.quantile(sample, [0.25, 0.75])
    beside_positives = sign == 1 and (lowest < 0 <= nearest or (lowest == 0 and nearest > _LEAST_INTENSITY))
    if beside_positives or nearest - lowest > 2 * (high - low) + (low - nearest) / 2:
        journal.warn(
            f"{where} holds {extreme + 0:g} {count:,} times, apart from all other values. It was read as a "
            "number. If it means missing, write NA in its place."
        )


def _blank_or_name(cells: _Cells, code: float, where: str, journal: Journal) -> bool:
    """Whether the code was blanked, as far beyond every other value."""
    if not (count := cells.count(code)):
        return False
    low, high = cells.ends(code)
    if low > 0.7 * code if code < 0 else high < 0.5 * code:  # Expression has a long upper tail, so a wider gap there.
        cells.blank(code)
        journal.note(f"{where}: {code}, far from all other values, is taken as missing ({counted(count, 'time')}).")
        return True
    reach = max(2, abs(code) / 100)
    near = np.concatenate([block[(np.abs(block - code) <= reach) & (block != code)] for block in cells.blocks()])
    if low <= high and count > _SPIKE * np.unique(near, return_counts=True)[1].max(initial=1):
        journal.warn(
            f"{where} holds {code} {count:,} times, far more often than the values near it. It was read as a "
            "number. If it means missing, write NA in its place."
        )
    return False
