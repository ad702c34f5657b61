"""Read the numbers on a line of a large text matrix, without making a string of each."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from placid_mr.core.compute import compiled

_ZERO = ord("0")
_NINE = ord("9")
_POINT = ord(".")
_MINUS = ord("-")
_PLUS = ord("+")
_LETTER_A = ord("a")
_LETTER_E = ord("e")
_LETTER_N = ord("n")
_LOWER_CASE_BIT = 32  # Setting this bit turns an ASCII letter into lower case.

_FULL_MANTISSA = 10**17  # Later digits are past double precision.
_FULL_EXPONENT = 1000  # An exponent is read no further than this, so that it cannot overflow.
_POWERS_OF_TEN = 10.0 ** np.arange(101)  # A number that needs a higher power is left to the careful reader.
_CELLS_SPLIT_AT_ONCE = 64  # This many cells at the start of a line can be had without splitting the rest.


@compiled
def _is_digit(byte: int) -> bool:
    return _ZERO <= byte <= _NINE


@compiled
def _is_letter(byte: int, lower_case_letter: int) -> bool:
    return (byte | _LOWER_CASE_BIT) == lower_case_letter


@compiled
def _parse_cells(text: NDArray, separator: int, cells_to_skip: int, values: NDArray, powers_of_ten: NDArray) -> bool:
    """Fill `values`, of shape (cells,), and return whether every cell was a plain decimal, empty, NA or NaN.

    `text` is the line's bytes, of shape (bytes,). It ends in a separator, so no step reads past its end. The steps
    share one function because handing the text to a helper for each cell is much slower.
    """
    offset = 0  # the index of the next byte to read
    while cells_to_skip:
        if text[offset] == separator:
            cells_to_skip -= 1
        offset += 1

    for index in range(len(values)):
        if _is_letter(text[offset], _LETTER_N) and _is_letter(text[offset + 1], _LETTER_A):
            values[index] = np.nan
            offset += 3 if _is_letter(text[offset + 2], _LETTER_N) else 2
        elif text[offset] == separator:
            values[index] = np.nan
        else:
            # A number is read as sign × mantissa × 10^exponent. First comes the sign.
            is_negative = text[offset] == _MINUS
            sign = -1.0 if is_negative else 1.0
            offset += int(is_negative)

            # Then come the digits, with at most one point among them.
            mantissa = 0
            exponent = 0
            has_digits = False
            is_past_point = False
            while _is_digit(text[offset]) or (text[offset] == _POINT and not is_past_point):
                if text[offset] == _POINT:
                    is_past_point = True
                elif mantissa < _FULL_MANTISSA:
                    mantissa = 10 * mantissa + (text[offset] - _ZERO)
                    has_digits = True
                    if is_past_point:
                        exponent -= 1
                elif not is_past_point:
                    exponent += 1  # The digit is dropped, but it still makes the number ten times as large.
                offset += 1

            # An exponent, such as e-05, may follow.
            if _is_letter(text[offset], _LETTER_E):
                offset += 1
                exponent_sign = -1 if text[offset] == _MINUS else 1
                if text[offset] == _MINUS or text[offset] == _PLUS:
                    offset += 1
                if not _is_digit(text[offset]):
                    return False
                written_exponent = 0
                while _is_digit(text[offset]) and written_exponent < _FULL_EXPONENT:
                    written_exponent = 10 * written_exponent + (text[offset] - _ZERO)
                    offset += 1
                exponent += exponent_sign * written_exponent

            if not has_digits or abs(exponent) >= len(powers_of_ten):
                return False
            magnitude = mantissa / powers_of_ten[-exponent] if exponent < 0 else mantissa * powers_of_ten[exponent]
            values[index] = sign * magnitude

        if text[offset] != separator:
            return False
        offset += 1
    return True


class WideLine:
    """A stand-in for the list of a line's cells. It splits the whole line only if a late cell is asked for."""

    def __init__(self, line: str, separator: str) -> None:
        self._line = line
        self._separator = separator
        self._length = line.count(separator) + 1
        self._cells = line.split(separator, maxsplit=_CELLS_SPLIT_AT_ONCE)

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, index: Any) -> Any:
        is_whole_line = isinstance(index, slice) and index.indices(self._length) == (0, self._length, 1)
        if is_whole_line:
            return self
        is_early_cell = isinstance(index, int) and 0 <= index < _CELLS_SPLIT_AT_ONCE
        if not is_early_cell and len(self._cells) < self._length:
            self._cells = self._line.split(self._separator)
        return self._cells[index]

    def numbers(self, first: int, stop: int) -> NDArray | None:
        """Return a run of cells as numbers, with shape (stop − first,), or None unless all are plainly written.

        They are right to within the last bit of double precision.
        """
        text = np.frombuffer((self._line + self._separator).encode(), np.uint8)
        values = np.empty(stop - first)
        is_plain = _parse_cells(text, ord(self._separator), first, values, _POWERS_OF_TEN)
        return values if is_plain else None
