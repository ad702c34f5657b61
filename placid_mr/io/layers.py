"""The values of an option that may be named after a layer, as NAME=PATH or as a dict."""

import os
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from placid_mr.core.errors import InputError
from placid_mr.core.settings import UNNAMED_LAYER, flag
from placid_mr.io.files import each

# A name stands in the IDs of nodes, which are listed with commas, and after an @.
_NAME = re.compile(r"\w[\w.+-]*")
_FOLDER_SEPARATOR = re.compile(r"[/\\]")


class Named(NamedTuple):
    name: str  # UNNAMED_LAYER if the value has none
    value: Any


def _is_a_whole_path(text: str) -> bool:
    path = os.path.expanduser(text)
    return os.path.exists(path) or os.path.exists(f"{path}.besd")


def _split(value: Any) -> Named | None:
    """Return None unless the value is text of the form NAME=PATH."""
    if not isinstance(value, str) or _is_a_whole_path(value):
        return None
    name, equals, path = value.partition("=")
    if not equals or _FOLDER_SEPARATOR.search(name):
        return None
    return Named(name, path)


def _checked(named: Named, option: str) -> Named:
    if not isinstance(named.name, str) or not _NAME.fullmatch(named.name):
        raise InputError(
            f"{flag(option)}: {named.name!r} cannot name a layer. Use letters, digits and _ . + -, as in liver=PATH."
        )
    if named.value is None or (isinstance(named.value, str) and not named.value):
        raise InputError(f"{flag(option)}: {named.name} has no file. Write {named.name}=PATH, with no space.")
    return named


def named_values(given: Any, option: str) -> list[Named]:
    """Return each value of an option, with its name."""
    values = []
    for value in each(given):
        if isinstance(value, Mapping):
            for name, of_name in value.items():
                values += [_checked(Named(name, own), option) for own in each(of_name) or [None]]
        elif named := _split(value):
            values.append(_checked(named, option))
        else:
            values.append(Named(UNNAMED_LAYER, value))
    return values


def has_names(given: Any, option: str) -> bool:
    return any(named.name for named in named_values(given, option))


def values_of_layer(given: Any, option: str, layer: str) -> list[Any]:
    """Return the values that are for one layer: those with no name, which are for all, and then its own."""
    values = named_values(given, option)
    return [value for name, value in values if not name] + [value for name, value in values if name and name == layer]
