"""Command-line options made from the declarations in `settings`."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import Field, fields
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer

from placid_mr.cli.terminal import Terminal
from placid_mr.core.settings import REPEATING, Inputs, declared_options, flag

Command = Callable[..., None]


def _named_folder(text: str) -> Path:
    if not text:  # An unset shell variable would otherwise mean the working directory.
        raise typer.BadParameter("it is empty. Name a result folder.")
    return Path(text)


Out = Annotated[Path, typer.Option(help="Result folder.", parser=_named_folder, metavar="PATH")]
Threads = Annotated[
    int | None,
    typer.Option(help="Threads. Results do not depend on it.", show_default="the cores allowed", metavar="N"),
]
Quiet = Annotated[bool, typer.Option("--quiet", help="Leave out notes and progress.")]
_ONE_FILE = {option.name for option in fields(Inputs) if not option.metadata["repeats"]}
_METAVARS = {"choice": "NAME", "integer": "N", "number": "X", "distance": "DISTANCE", "shares": "X", "pairs": "TEXT"}


def last_file(name: str, values: Sequence[Any] | None) -> Any:
    """The last of several files wins, as is usual, but not in silence."""
    if values and len(values) > 1:
        Terminal(quiet=False).warning(f"{flag(name)} takes one file, so only the last is read: {values[-1]}.")
    return values[-1] if values else None


def _parameter(option: Field[Any]) -> inspect.Parameter:
    """Every value arrives as text, so that the command line and the API share one check of it."""
    about = option.metadata
    if "rule" in about and about["rule"].kind == "switch":
        switch = Annotated[bool, typer.Option(flag(option.name), help=about["help"])]
        return inspect.Parameter(option.name, inspect.Parameter.KEYWORD_ONLY, default=False, annotation=switch)
    metavar = _METAVARS[about["rule"].kind] if "rule" in about else "PATH"
    takes_a_list = "repeats" in about or about["rule"].kind in REPEATING
    kind: Any = list[str] | None if takes_a_list else str | None
    default = None if option.default is None or "repeats" in about else str(option.default)
    shown = str(option.default) if "repeats" in about and option.default else True
    described = typer.Option(flag(option.name), help=about["help"], metavar=metavar, show_default=shown)
    return inspect.Parameter(
        option.name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=Annotated[kind, described]
    )


def with_options(*names: str) -> Callable[[Command], Command]:
    """Give a command, in place of its **options, the named inputs and settings; by default all."""

    def decorate(command: Command) -> Command:
        signature = inspect.signature(command)
        added = [_parameter(option) for option in declared_options() if not names or option.name in names]
        own = list(signature.parameters.values())[:-1]

        @wraps(command)
        def checked(**given: Any) -> None:
            command(**{name: last_file(name, value) if name in _ONE_FILE else value for name, value in given.items()})

        checked.__signature__ = signature.replace(parameters=own + added)  # type: ignore[attr-defined]
        checked.__annotations__ = {parameter.name: parameter.annotation for parameter in own + added}
        return checked

    return decorate
