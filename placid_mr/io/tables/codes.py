"""Numbers that stand for a missing value."""

import numpy as np
from numpy.typing import NDArray

from placid_mr.errors import counted
from placid_mr.journal import Journal

# As PLINK, SPSS and survey files write them. The farthest out come first.
_CODES = (-999999, -99999, -9999, -999, -99, -9, 999999, 99999, 9999, 999, 99)
_SPIKE = 10  # times as common as any value near it


def _stands_alone(code: int, others: NDArray) -> bool:
    """Far beyond every other value. Expression has a long upper tail, so the gap must be wider above."""
    return bool(len(others)) and bool(others.min() > 0.7 * code if code < 0 else others.max() < 0.5 * code)


def blank_codes(values: NDArray, where: str, journal: Journal) -> None:
    """In place. A code that could be a real value is left as it is, with a warning if it is oddly common."""
    if np.isnan(values).all():
        return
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
