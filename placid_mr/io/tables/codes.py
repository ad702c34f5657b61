"""Find the numbers that stand for a missing value, such as −999."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from placid_mr.core.errors import counted
from placid_mr.core.journal import Journal
from placid_mr.core.rows import row_blocks

PLINK_MISSING = -9  # PLINK writes this for a missing phenotype or covariate.

# PLINK, SPSS and survey files write these for a missing value. The farthest out come first.
_CODES = (-999999, -99999, -9999, -999.99, -999.9, -999, -99.99, -99.9, -99, -9, 999999, 99999, 9999, 999, 99)
_SINGLE_PRECISION_SLACK = 0.001  # The least and greatest values may have been rounded to single precision.
_NEGATIVE_CODE_SHARE = 0.7  # A negative code stands apart if no other value reaches this share of it.
_POSITIVE_CODE_SHARE = 0.5  # Expression has a long upper tail, so a positive code needs a wider gap.
_SPIKE_RATIO = 10  # A code is oddly common if it is over this many times as common as any value near it.

_FEWEST_REPEATS = 3  # An extreme value that occurs less often draws no warning.
_FEWEST_DISTINCT_VALUES = 20  # With fewer distinct values a column is a category or a score.
_VALUES_FOR_QUARTILES = 10_000  # A large matrix is thinned to about this many values.
_LEAST_INTENSITY = 1000  # A zero stands apart if every other value is above this.

# UK Biobank writes "do not know" and "prefer not to answer" with one pair of codes at its centres, and another online.
_CENTRE_NON_ANSWERS = {-1, -3}
_ONLINE_NON_ANSWERS = {-121, -818}
_NON_ANSWERS = _CENTRE_NON_ANSWERS | _ONLINE_NON_ANSWERS
_OTHER_ANSWERS = {-2, -7, -10}  # These mean such things as "never", "none of the above" and "less than one".
_FEW_LEVELS = 5  # A dose or a contrast has few levels, and uses each of them often.
_RARE_ANSWER_SHARE = 0.15  # A real lowest level of a scale, such as −1 among −1, 0 and 1, is seldom rarer than this.


@dataclass(frozen=True)
class _MaskedMatrix:
    """Some columns of a matrix, read in blocks so that no step copies them all."""

    values: NDArray  # (rows, columns)
    column_mask: NDArray  # (columns,), true for those that count

    @property
    def size(self) -> int:
        return len(self.values) * int(self.column_mask.sum())

    def blocks(self) -> Iterator[NDArray]:
        has_all_columns = self.column_mask.all()
        for rows in row_blocks(*self.values.shape):
            block = self.values[rows]
            yield block if has_all_columns else block[:, self.column_mask]

    def count(self, value: float) -> int:
        return sum(int(np.count_nonzero(block == value)) for block in self.blocks())

    def extremes(self, without: float | None = None) -> tuple[float, float]:
        """Return the least and the greatest value, or NaN for both if there is none."""
        lows = [np.nan]
        highs = [np.nan]
        for block in self.blocks():
            if without is not None:
                block = block[block != without]
            if block.size:
                lows.append(np.fmin.reduce(block, axis=None))
                highs.append(np.fmax.reduce(block, axis=None))
        return float(np.fmin.reduce(lows)), float(np.fmax.reduce(highs))

    def blank(self, value: float) -> None:
        for rows in row_blocks(*self.values.shape):
            block = self.values[rows]
            block[(block == value) & self.column_mask] = np.nan


def blank_codes(values: NDArray, where: str, journal: Journal, column_mask: NDArray | None = None) -> None:
    """Replace codes for a missing value by NaN, in place.

    `values` is (rows, columns) or (columns,). With a `column_mask` of shape (columns,), only those columns are read and
    changed. A code that could be a real value is left as it is, with a warning if it is oddly common.
    """
    if column_mask is None:
        column_mask = np.ones(values.shape[-1], bool)
    matrix = _MaskedMatrix(values=np.atleast_2d(values), column_mask=column_mask)

    low, high = matrix.extremes()
    for code in _CODES:
        is_in_range = low - _SINGLE_PRECISION_SLACK <= code <= high + _SINGLE_PRECISION_SLACK
        if is_in_range and _blank_or_warn(matrix, code, where, journal):
            low, high = matrix.extremes()
    _warn_of_isolated_extreme(matrix, low, where, journal, is_minimum=True)
    _warn_of_isolated_extreme(matrix, high, where, journal, is_minimum=False)


def _blank_or_warn(matrix: _MaskedMatrix, code: float, where: str, journal: Journal) -> bool:
    """Blank a code that lies far beyond every other value, or warn if it is oddly common. Return True if blanked."""
    count = matrix.count(code)
    if not count:
        return False

    low, high = matrix.extremes(without=code)
    stands_apart = (low > _NEGATIVE_CODE_SHARE * code) if code < 0 else (high < _POSITIVE_CODE_SHARE * code)
    if stands_apart:
        matrix.blank(code)
        journal.note(f"{where}: {code}, far from all other values, is taken as missing ({counted(count, 'time')}).")
        return True

    has_other_values = not np.isnan(low)
    if has_other_values and count > _SPIKE_RATIO * _highest_count_near(matrix, code):
        journal.warn(
            f"{where} holds {code} {count:,} times, far more often than the values near it. It was read as a "
            "number. If it means missing, write NA in its place."
        )
    return False


def _highest_count_near(matrix: _MaskedMatrix, code: float) -> int:
    """Return how often the commonest other value within 2, or 1%, of a code occurs. It is at least 1."""
    reach = max(2, abs(code) / 100)
    near = np.concatenate([block[(np.abs(block - code) <= reach) & (block != code)] for block in matrix.blocks()])
    _, counts = np.unique(near, return_counts=True)
    return int(counts.max(initial=1))


def _warn_of_isolated_extreme(
    matrix: _MaskedMatrix, extreme: float, where: str, journal: Journal, *, is_minimum: bool
) -> None:
    """Warn of a repeated minimum or maximum that lies apart from all other values.

    It may be another code, such as MaxQuant's 0, or a real floor, such as the log of a zero. So it is not blanked.
    """
    count = matrix.count(extreme)
    if count < _FEWEST_REPEATS:
        return

    # For a maximum all values are negated, so that the extreme is the lowest in either case.
    sign = 1 if is_minimum else -1
    lowest = sign * extreme
    step = max((matrix.size - count) // _VALUES_FOR_QUARTILES, 1)
    others = sign * np.concatenate([block[sign * block > lowest][::step].copy() for block in matrix.blocks()])
    if len(np.unique(others)) < _FEWEST_DISTINCT_VALUES:
        return

    low, high = matrix.extremes(without=extreme)
    nearest = low if is_minimum else -high
    is_only_negative = is_minimum and lowest < 0 <= nearest
    is_zero_among_intensities = is_minimum and lowest == 0 and nearest > _LEAST_INTENSITY

    lower_quartile, upper_quartile = np.quantile(others, [0.25, 0.75])
    widest_natural_gap = 2 * (upper_quartile - lower_quartile) + (lower_quartile - nearest) / 2
    if is_only_negative or is_zero_among_intensities or nearest - lowest > widest_natural_gap:
        shown = extreme + 0  # Adding zero turns −0 into 0.
        journal.warn(
            f"{where} holds {shown:g} {count:,} times, apart from all other values. It was read as a "
            "number. If it means missing, write NA in its place."
        )


def blank_non_answers(values: NDArray, where: str, journal: Journal) -> None:
    """Replace UK Biobank's codes for non-answers by NaN, in place.

    `values` is one variable, of shape (samples,). It changes only if all its negative values are questionnaire codes.
    """
    negatives = set(values[values < 0].tolist())
    non_negatives = np.unique(values[values >= 0])
    if not negatives or len(non_negatives) < 2:
        return
    if not negatives.issubset(_NON_ANSWERS | _OTHER_ANSWERS):
        return

    # A scale that runs through zero has no gap between its lowest value and the others.
    is_scale = non_negatives[0] == 0 and negatives == set(range(int(min(negatives)), 0))
    negatives_are_common = np.mean(values[np.isfinite(values)] < 0) > _RARE_ANSWER_SHARE
    if is_scale and (negatives_are_common or len(negatives) > 1):
        return
    if negatives_are_common and len(non_negatives) <= _FEW_LEVELS and negatives.issubset(_CENTRE_NON_ANSWERS):
        return  # These are levels, such as −3, −1, 1 and 3.

    codes = set() if is_scale else negatives & _NON_ANSWERS
    if codes:
        is_code = np.isin(values, list(codes))
        values[is_code] = np.nan
        journal.warn(
            f"{where}: {_listed(codes)} taken as missing ({counted(int(is_code.sum()), 'time')}), as UK Biobank codes "
            "non-answers so. If they are real values, add a constant to the column."
        )
    kept = negatives - codes
    if kept:
        journal.warn(
            f"{where} holds {_listed(kept)} beside values that are never negative. It was read as a "
            "number. If it is a questionnaire's code, write NA or the value that it stands for."
        )


def _listed(codes: set[float]) -> str:
    return " and ".join(f"{code:g}" for code in sorted(codes, reverse=True))
