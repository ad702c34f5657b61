"""Giving a table's cells the type of their role: floats for numbers, and categories for text."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from placid_mr.core.errors import InputError
from placid_mr.io.sumstats.columns import NUMERIC_ROLES
from placid_mr.io.tables.cells import MISSING, Numbers, text


def _spellings_of_a_missing_number() -> list[str]:
    spellings = {"NaN"}
    for word in (*MISSING, "#na", "-nan"):
        spellings.update([word, word.upper(), word.title()])
    return sorted(spellings)


MISSING_NUMBER = _spellings_of_a_missing_number()
_MISSING_TEXT = ["", ".", "NA", "#NA", "nan", "NaN"]
_MISSING_GENE = [""]  # A gene may be called NA.


def missing_words(role: str) -> list[str]:
    """Return the ways to write a missing value in a column of this role."""
    if role in NUMERIC_ROLES:
        return MISSING_NUMBER
    if role == "gene":
        return _MISSING_GENE
    return _MISSING_TEXT


def holds_numbers(cells: pd.Series) -> bool:
    return cells.dtype.kind in "fiu"


def as_categories(cells: NDArray) -> pd.Categorical:
    """Return (rows,) cells as categories. pandas would sort them, which for a column of IDs is most of the work."""
    codes, categories = pd.factorize(cells)
    return pd.Categorical.from_codes(codes, pd.Index(categories, dtype=object))


def _text_column(cells: pd.Series, role: str) -> pd.Series:
    """Return cells of any type as categories of text. Each distinct value is converted only once."""
    codes, distinct_values = pd.factorize(cells)
    words = np.asarray(distinct_values, object)
    if pd.api.types.infer_dtype(words) != "string":
        words = np.array([text(value) for value in words], object)
    is_missing = pd.Series(words, dtype=object).isin(missing_words(role))
    categories = as_categories(np.where(is_missing, np.array(None), words))
    return pd.Series(categories.take(codes, allow_fill=True), index=cells.index)


def _parse_numbers(cells: pd.Series, numbers: Numbers) -> NDArray:
    """Return (rows,) floats from cells of text or of mixed types. Raise ValueError if one is not a number."""
    cells = cells.mask(cells.isin(MISSING_NUMBER))
    return numbers.row(cells.to_numpy(object, na_value=None).tolist())


def columns_by_role(
    frame: pd.DataFrame, columns: dict[str, int], *, header: Sequence[str], where: str, numbers: Numbers
) -> pd.DataFrame:
    """Return a table with a column for each role, of that role's type. `columns` gives each one's index in `frame`."""
    by_role = {}
    for role, index in columns.items():
        cells = frame.iloc[:, index]
        if role not in NUMERIC_ROLES:
            by_role[role] = _text_column(cells, role)
        elif role == "p":  # As text, a p-value can lie below the range of a float.
            by_role[role] = cells
        elif holds_numbers(cells):
            by_role[role] = cells.astype(float)
        else:
            try:
                by_role[role] = _parse_numbers(cells, numbers)
            except ValueError as error:
                raise InputError(
                    f"{where}, column {header[index]!r} holds what is not a number ({error}). Correct it, or write NA."
                ) from None
    return pd.DataFrame(by_role, index=frame.index)
