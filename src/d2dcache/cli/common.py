"""What commands share: flags made from groups of settings, and the way results are printed."""

import functools
import inspect
import json
import sys
from collections.abc import Callable
from typing import Annotated, Any, Protocol

import typer

from d2dcache.io.options import Options

Command = Callable[..., None]
Given = dict[str, Any]
OUTPUT = "Output"
AsJson = Annotated[
    bool, typer.Option("--json", help="Print one JSON document.", rich_help_panel=OUTPUT)
]


class Printable(Protocol):
    """A result: `str` gives the summary for a person, and `to_dict` the JSON document."""

    def to_dict(self) -> dict[str, Any]: ...


def show(result: Printable, as_json: bool) -> None:
    """Print a result on standard output."""
    text = json.dumps(result.to_dict(), allow_nan=False) if as_json else str(result)
    sys.stdout.write(text + "\n")


def flags(*groups: type[Options], without: tuple[str, ...] = ()) -> Callable[[Command], Command]:
    """Give a command a flag for each setting in these groups.

    The command's parameter `given` receives those that the user typed, unparsed, so that they can
    override a scenario file and go through the same checks.
    """
    added = {
        name: _flag(name, group)
        for group in groups
        for name in group.model_fields
        if name not in without
    }

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def with_flags(**arguments: Any) -> None:
            typed = {name: arguments.pop(name) for name in added}
            given = {name: value for name, value in typed.items() if value is not None}
            command(given=given, **arguments)

        own = [p for p in inspect.signature(command).parameters.values() if p.name != "given"]
        parameters = [p.replace(kind=p.KEYWORD_ONLY) for p in [*own, *added.values()]]
        with_flags.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        with_flags.__annotations__ = {p.name: p.annotation for p in parameters}
        return with_flags

    return decorate


def _flag(name: str, group: type[Options]) -> inspect.Parameter:
    field = group.model_fields[name]
    switch = field.annotation is bool
    default = f"{field.default:.4g}" if isinstance(field.default, float) else str(field.default)
    flag = typer.Option(
        f"--{name.replace('_', '-')}",
        metavar=None if switch else field.title,
        help=field.description,
        show_default=False if switch or field.default is None else default,
        rich_help_panel=group.heading,
    )
    kind: Any = bool | None if switch else str | None
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[kind, flag]
    )
