"""The lines of a large text matrix, whose numbers are read without making a string of each."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from placid_mr.core.compute import compiled

_ZERO, _POINT, _MINUS, _PLUS, _E, _N, _A = b"0.-+ena"
_LOWER_CASE = 32
_FULL = 10**17  # Later digits are past double precision.
_POWERS = 10.0 ** np.arange(101)
_FIRST_CELLS = 64


@compiled
def _parse(text: NDArray, separator: int, skipped: int, values: NDArray, powers: NDArray) -> bool:
    """Plain decimals, and nothing, NA or NaN for a missing one. False at all else. The text ends in a separator."""
    at = 0
    while skipped:
        skipped -= text[at] == separator
        at += 1
    for place in range(len(values)):
        if text[at] | _LOWER_CASE == _N and text[at + 1] | _LOWER_CASE == _A:
            at += 3 if text[at + 2] | _LOWER_CASE == _N else 2
            values[place] = np.nan
        elif text[at] == separator:
            values[place] = np.nan
        else:
            sign = 1.0 - 2.0 * (text[at] == _MINUS)
            at += text[at] == _MINUS
            whole, digits, exponent, past_point = 0, 0, 0, 0
            while _ZERO <= text[at] <= _ZERO + 9 or (text[at] == _POINT and not past_point):
                if text[at] == _POINT:
                    past_point = 1
                elif whole < _FULL:
                    whole, digits, exponent = 10 * whole + (text[at] - _ZERO), digits + 1, exponent - past_point
                else:
                    exponent += 1 - past_point
                at += 1
            if text[at] | _LOWER_CASE == _E:
                direction, written = -1 if text[at + 1] == _MINUS else 1, 0
                start = at = at + 1 + (text[at + 1] == _MINUS or text[at + 1] == _PLUS)
                while _ZERO <= text[at] <= _ZERO + 9 and written < 1000:
                    written, at = 10 * written + (text[at] - _ZERO), at + 1
                exponent, digits = exponent + direction * written, digits * (at > start)
            if not digits or abs(exponent) >= len(powers):
                return False
            values[place] = sign * (whole / powers[-exponent] if exponent < 0 else whole * powers[exponent])
        if text[at] != separator:
            return False
        at += 1
    return True


class WideLine:
    """Stands for the list of a line's cells, and splits it only if a cell past the first few is asked for."""

    def __init__(self, line: str, separator: str) -> None:
        self._line, self._separator, self._length = line, separator, line.count(separator) + 1
        self._cells = line.split(separator, _FIRST_CELLS)

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice) and index.indices(self._length) == (0, self._length, 1):
            return self
        if len(self._cells) < self._length and not (isinstance(index, int) and 0 <= index < _FIRST_CELLS):
            self._cells = self._line.split(self._separator)
        return self._cells[index]

    def numbers(self, first: int, stop: int) -> NDArray | None:
        """Some of the cells, to within the last bit of double precision. None unless all are plainly written."""
        text, values = np.frombuffer((self._line + self._separator).encode(), np.uint8), np.empty(stop - first)
        return values if _parse(text, ord(self._separator), first, values, _POWERS) else None
