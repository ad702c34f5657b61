"""A spreadsheet runs a cell that starts like a formula. An apostrophe in front keeps it text."""

import re

# An apostrophe is itself guarded, so that reading can undo this exactly.
_NEEDS_APOSTROPHE = re.compile(r"[=@']|[+-].", re.DOTALL)


def guarded(text: str) -> str:
    return "'" + text if _NEEDS_APOSTROPHE.match(text) else text


def unguarded(text: str) -> str:
    return text[1:] if text.startswith("'") and _NEEDS_APOSTROPHE.match(text, 1) else text
