"""Numbers that stand for a missing value."""

import numpy as np
from numpy.typing import NDArray

from placid_mr.errors import counted
from placid_mr.journal import Journal

# As PLINK, SPSS and survey files write them. The farthest out come first.
_CODES = (-999999, -99999, -9999, -999.99, -999.9, -999, -99.99, -99.9, -99, -9, 999999, 99999, 9999, 999, 99)
_SPIKE = 10  # times as common as any value near it
_FEWEST_REPEATS, _FEWEST_VALUES = 3, 20  # With fewer distinct values a column is a category or a score.
_LEAST_INTENSITY = 1000


def _stands_alone(code: float, others: NDArray) -> bool:
    """Far beyond every other value. Expression has a long upper tail, so the gap must be wider above."""
    return bool(len(others)) and bool(others.min() > 0.7 * code if code < 0 else others.max() < 0.5 * code)


def blank_codes(values: NDArray, where: str, journal: Journal) -> None:
    """In place. A code that could be a real value is left as it is, with a warning if it is oddly common."""
    if np.isnan(values).all():
        return
    _blank_usual_codes(values, where, journal)
    for sign in (1, -1) if not np.isnan(values).all() else ():
        _warn_of_a_lone_extreme(sign * values, sign, where, journal)


def _warn_of_a_lone_extreme(values: NDArray, sign: int, where: str, journal: Journal) -> None:
    """It may be another code, such as MaxQuant's 0; or a real floor, such as the log of a zero. So it is only named."""
    count = int(np.sum(values == (lowest := np.nanmin(values))))
    others = values[values > lowest]
    sample = others[:: max(len(others) // 10_000, 1)]
    if count < _FEWEST_REPEATS or len(np.unique(sample)) < _FEWEST_VALUES:
        return
    nearest, (low, high) = others.min(), np.quantile(sample, [0.25, 0.75])
    beside_positives = sign == 1 and (lowest < 0 <= nearest or (lowest == 0 and nearest > _LEAST_INTENSITY))
    if beside_positives or nearest - lowest > 2 * (high - low) + (low - nearest) / 2:
        journal.warn(
            f"{where} holds {sign * lowest + 0:g} {count:,} times, apart from all other values. It was read as a "
            "number. If it means missing, write NA in its place."
        )


def _blank_usual_codes(values: NDArray, where: str, journal: Journal) -> None:
    low, high = np.nanmin(values), np.nanmax(values)
    for code in _CODES:
        if not low <= code <= high or not (count := int(np.sum(coded := values == code))):
            continue
        others = values[~coded & ~np.isnan(values)]
        if _stands_alone(code, others):
            values[coded] = np.nan
            journal.note(f"{where}: {code}, far from all other values, is taken as missing ({counted(count, 'time')}).")
            continue
        near = others[np.abs(others - code) <= max(2, abs(code) / 100)]
        if len(others) and count > _SPIKE * np.unique(near, return_counts=True)[1].max(initial=1):
            journal.warn(
                f"{where} holds {code} {count:,} times, far more often than the values near it. It was read as a "
                "number. If it means missing, write NA in its place."
            )
