"""A spreadsheet runs a cell that starts like a formula. An apostrophe in front keeps it text."""

import re

# An apostrophe is itself guarded, so that reading can undo this exactly.
_NEEDS_APOSTROPHE = re.compile(r"[=@']|[+-].", re.DOTALL)


def guarded(text: str) -> str:
    """Return the text with an apostrophe in front, if it starts like a formula."""
    if _NEEDS_APOSTROPHE.match(text):
        return "'" + text
    return text


def unguarded(text: str) -> str:
    """Return the text without the apostrophe that `guarded` put in front."""
    if text.startswith("'") and _NEEDS_APOSTROPHE.match(text, pos=1):
        return text.removeprefix("'")
    return text
