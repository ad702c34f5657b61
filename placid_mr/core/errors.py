"""The error and the warning that users see, and helpers for wording their messages."""

from collections.abc import Iterable
from difflib import get_close_matches

_LONGEST_ITEM = 60  # A message cuts an item short at this many characters.
_ELLIPSIS = "..."


class InputError(ValueError):
    """Input that cannot be used. The message names the input, the cause and the fix.

    Examples
    --------
    >>> placid_mr.run(maf=2)
    Traceback (most recent call last):
        ...
    placid_mr.core.errors.InputError: --maf is 2, but must be a number from 0 to 0.5.
    """


class PlacidWarning(UserWarning):
    """The run finished, but something limits how far its result can be trusted.

    Examples
    --------
    To stop at the first:

    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", placid_mr.PlacidWarning)
    ...     placid_mr.run(bfile="cohort/genotypes", expression="cohort/expression.tsv.gz")
    Traceback (most recent call last):
        ...
    placid_mr.core.errors.PlacidWarning: No gene has a position...
    """


def _shortened(text: str) -> str:
    if len(text) <= _LONGEST_ITEM:
        return text
    return text[: _LONGEST_ITEM - len(_ELLIPSIS)] + _ELLIPSIS


def some(items: Iterable[object], most: int = 5) -> str:
    """Return the first few items for a message, and say how many more there are."""
    texts = [str(item) for item in items]
    shown = ", ".join(_shortened(text) for text in texts[:most])
    if len(texts) <= most:
        return shown
    return f"{shown} and {len(texts) - most:,} more"


def nearest(name: str, known: Iterable[str]) -> list[str]:
    """Return up to three of the known names that are spelt most like one, whatever their letter case."""
    by_lower_case = {each.casefold(): each for each in known}
    return [by_lower_case[close] for close in get_close_matches(name.casefold(), by_lower_case)]


def counted(number: int, noun: str) -> str:
    """Return a number with its noun, as in '1 gene' or '2,000 genes'."""
    ending = "" if number == 1 else "s"
    return f"{number:,} {noun}{ending}"
