"""Command-line options made from the declarations in `settings`."""

import inspect
from collections.abc import Callable
from dataclasses import Field
from typing import Annotated, Any, TypeVar

import typer

from placid_mr.settings import declared_options, flag

Command = TypeVar("Command", bound=Callable[..., None])

Threads = Annotated[
    int | None,
    typer.Option(help="Threads. Results do not depend on it.", show_default="the cores allowed", metavar="N"),
]
Quiet = Annotated[bool, typer.Option("--quiet", help="Leave out notes and progress.")]
_METAVARS = {"choice": "NAME", "integer": "N", "number": "X", "distance": "DISTANCE"}


def _parameter(option: Field[Any]) -> inspect.Parameter:
    """Every value arrives as text, so that the command line and the API share one check of it."""
    about = option.metadata
    metavar = _METAVARS[about["rule"].kind] if "rule" in about else "PATH"
    described = typer.Option(flag(option.name), help=about["help"], metavar=metavar)
    kind: Any = list[str] | None if about.get("repeats") else str | None
    default = None if option.default is None else str(option.default)
    return inspect.Parameter(
        option.name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=Annotated[kind, described]
    )


def with_options(*names: str) -> Callable[[Command], Command]:
    """Give a command, in place of its **options, the named inputs and settings; by default all."""

    def decorate(command: Command) -> Command:
        signature = inspect.signature(command)
        added = [_parameter(option) for option in declared_options() if not names or option.name in names]
        own = list(signature.parameters.values())[:-1]
        command.__signature__ = signature.replace(parameters=own + added)  # type: ignore[attr-defined]
        command.__annotations__ = {parameter.name: parameter.annotation for parameter in own + added}
        return command

    return decorate
