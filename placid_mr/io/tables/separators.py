"""Work out what separates the cells of a text table, and split its lines."""

import csv
from collections import Counter

from placid_mr.io.tables.cells import Numbers

# Separators are tried in this order.
SEPARATOR_NAMES = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "spaces"}

_LINES_COMPARED = 40  # A separator is judged on at most this many lines.
_EVEN_ENOUGH = 0.8  # A separator is accepted if it gives this share of the lines one width.
_DECIMAL_COMMA_PENALTY = 0.75  # This takes a comma below _EVEN_ENOUGH where it seems to be the decimal mark.


def split_line(line: str, separator: str | None) -> list[str]:
    """Return the cells of a line. A space stands for any run of white space, and None for a single column."""
    if separator and '"' not in line:
        if separator == " ":
            return line.split() or [""]
        return line.split(separator)

    if separator == " ":
        line = line.replace("\t", " ").strip()
    try:
        return next(csv.reader([line], delimiter=separator or "\t", skipinitialspace=True, strict=True))
    except csv.Error:  # A stray quote is part of its cell.
        if separator == " ":
            return line.split()
        return line.split(separator) if separator else [line]


def detect_separator(lines: list[str]) -> str | None:
    """Return the first separator that cuts the lines into even rows, or else the one that comes nearest.

    The result is None if the table has a single column.
    """
    body = [line for line in lines if not line.startswith(("#", '"#'))] or lines
    past_title = body[len(body) // 3 :]
    evenness = _evenness_by_separator(past_title[-_LINES_COMPARED:])
    if not evenness:
        return None

    mixes_tabs_and_spaces = "\t" in evenness and evenness["\t"] < _EVEN_ENOUGH and evenness.get(" ") == 1
    if mixes_tabs_and_spaces:
        return " "
    for separator, share in evenness.items():
        if share >= _EVEN_ENOUGH:
            return separator
    return max(evenness, key=lambda separator: evenness[separator])


def _evenness_by_separator(lines: list[str]) -> dict[str, float]:
    """Return the share of the lines that have the commonest width, for each separator that gives several columns."""
    evenness = {}
    for separator in SEPARATOR_NAMES:
        widths = Counter(len(split_line(line, separator)) for line in lines)
        [(commonest_width, count)] = widths.most_common(1)
        if commonest_width > 1:
            evenness[separator] = count / len(lines)
    if "," in evenness and _has_decimal_commas_between_spaces(lines[-1]):
        evenness[","] *= _DECIMAL_COMMA_PENALTY
    return evenness


def _has_decimal_commas_between_spaces(line: str) -> bool:
    # Splitting such lines at their commas also makes even rows, but leaves spaces inside most cells.
    cells = split_line(line, ",")
    cells_with_spaces = sum(" " in cell.strip() for cell in cells)
    if 2 * cells_with_spaces < len(cells):
        return False
    return Numbers.detect(line.split(), separator=" ").decimal == ","
