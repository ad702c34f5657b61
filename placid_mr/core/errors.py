"""The error and the warning that users see."""

from collections.abc import Iterable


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


def some(items: Iterable[object], most: int = 5) -> str:
    """The first few items, for a message."""
    texts = [str(item) for item in items]
    shown = ", ".join(text if len(text) <= 60 else text[:57] + "..." for text in texts[:most])
    return shown if len(texts) <= most else f"{shown} and {len(texts) - most:,} more"


def counted(number: int, noun: str) -> str:
    """'1 gene', '2,000 genes'."""
    return f"{number:,} {noun}" if number == 1 else f"{number:,} {noun}s"
