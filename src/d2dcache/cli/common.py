"""What commands share: flags made from groups of settings, progress, and printing results."""

import copy
import functools
import inspect
import json
import sys
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext, redirect_stdout
from typing import Annotated, Any, Literal, Protocol, get_args

import typer
import typer.core

import d2dcache
from d2dcache.cli.outputs import check_outputs
from d2dcache.io.options import Options
from d2dcache.io.output import atomic, check_folder, check_writable, together
from d2dcache.io.settings import IN_PARTS
from d2dcache.runtime.progress import showing_compilation
from d2dcache.support.errors import DataWarning
from d2dcache.support.notes import verbosely

Command = Callable[..., None]
Given = dict[str, Any]
_REPEATABLE = (*IN_PARTS, "drop_query")


def option(metavar: str, text: str, heading: str | None = None) -> Any:
    """Declare a flag that takes a value. --help lists it under the heading."""
    return typer.Option(metavar=metavar, help=text, rich_help_panel=heading)


def switch(flag: str, text: str, heading: str | None = None) -> Any:
    """Declare a flag that takes no value."""
    return typer.Option(flag, help=text, rich_help_panel=heading)


def argument(metavar: str, text: str) -> Any:
    """Declare a positional argument."""
    return typer.Argument(metavar=metavar, help=text, show_default=False)


def _writable(path: str | None) -> str | None:
    if path is not None:
        check_writable(path)
    return path


def output_file(text: str) -> Any:
    """Declare a flag that names a file to write. It is checked before any work is done."""
    return typer.Option(metavar="FILE", help=text, callback=_writable, rich_help_panel="Output")


def _usable(path: str | None) -> str | None:
    if path is not None:
        check_folder(path)
    return path


def folder(text: str, check: Callable[[str | None], Any] | None = None) -> Any:
    """Declare a flag that names a folder to write in."""
    return typer.Option(metavar="DIR", help=text, callback=check, rich_help_panel="Output")


Source = Annotated[
    list[str] | None, argument("TRACE|SCENARIO.toml", "Contacts, or a file of settings.")
]
AsJson = Annotated[bool, switch("--json", "Print one JSON document.", "Output")]
Report = Annotated[str | None, output_file("Write a one-page HTML report.")]
Latex = Annotated[str | None, output_file("Write the tables as LaTeX, for booktabs.")]
Charts = Annotated[str | None, folder("Save the charts in this folder.", check=_usable)]
ChartFormat = Annotated[
    Literal["png", "svg", "pdf"],
    typer.Option(help="Format of saved charts.", rich_help_panel="Output"),
]
Also = Annotated[
    list[str] | None,
    option(
        "METHOD", "Another row: greedy, probabilistic, or your FILE.py:NAME. Repeat it.", "Search"
    ),
]
PeriodLength = Annotated[str | None, option("TIME", "Buy storage this often (daily).")]
Jobs = Annotated[int | None, option("N", "Processes here (one per core).", "Machines")]
Scheduler = Annotated[
    str | None, option("ADDRESS", "Use a Dask cluster, on a trusted network.", "Machines")
]
_VERBOSE = inspect.Parameter(
    "verbose",
    inspect.Parameter.KEYWORD_ONLY,
    default=False,
    annotation=Annotated[bool, switch("--verbose", "Print every note.", "Output")],
)


class Printable(Protocol):
    """A result: `str` gives the summary for a person, and `to_dict` the JSON document."""

    def to_dict(self) -> dict[str, Any]: ...


def show(result: Printable, as_json: bool) -> None:
    """Print a result on standard output."""
    print(json.dumps(result.to_dict(), allow_nan=False) if as_json else result)


def write_outputs(
    result: Any,
    charts: str | None,
    chart_format: str,
    report: str | None = None,
    latex: str | None = None,
    scenario: Any = None,
) -> None:
    """Write those of the report, the charts and the LaTeX tables that were asked for."""
    with together():
        if report is not None:
            d2dcache.write_report(result, report, scenario)
        if charts is not None:
            d2dcache.save_charts(result, charts, chart_format, scenario)
        if latex is not None:
            with atomic(latex) as stream:
                stream.write(result.to_latex().encode())


@contextmanager
def progress() -> Iterator[Callable[[str, float], None] | None]:
    """Show a bar on standard error while the block runs, if that is a terminal.

    Whatever a user's own method prints goes there too, so that the result stands alone.
    """
    with redirect_stdout(sys.stderr), _bar() if sys.stderr.isatty() else nullcontext() as bar:
        yield bar


@contextmanager
def _bar() -> Iterator[Callable[[str, float], None]]:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, SpinnerColumn, TimeElapsedColumn

    parts = SpinnerColumn(), "{task.description}", BarColumn(), TimeElapsedColumn()
    with Progress(
        *parts, console=Console(stderr=True), transient=True, redirect_stdout=False
    ) as bar:
        task = bar.add_task("Reading", total=1.001)
        compiling = bar.add_task("", total=None, visible=False)

        def show_compiling(what: str | None) -> None:
            bar.update(compiling, description=what or "", visible=what is not None)

        with showing_compilation(show_compiling):
            yield lambda stage, done: bar.update(task, description=stage, completed=done)


def flags(
    *groups: type[Options], first: str, without: str = "", usual: Mapping[str, str] | None = None
) -> Callable[[Command], Command]:
    """Give a command a flag for each setting in these groups, except those named in `without`.

    The command's parameter `given` receives those that the user typed, unparsed, so that they can
    override a scenario file and go through the same checks.

    Args:
        first: The few flags that most people need, with which --help opens.
        usual: What --help is to show as a default, where this command has its own.
    """
    added = {
        name: _flag(name, group, (usual or {}).get(name))
        for group in groups
        for name in group.model_fields
        if name not in without.split()
    }

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def with_flags(**arguments: Any) -> None:
            typed = {name: arguments.pop(name) for name in added}
            given = {name: _one_or_all(it) for name, it in typed.items() if it is not None}
            if "source" in arguments:
                arguments["source"] = _one_or_all(arguments["source"])
            check_outputs(arguments | given)
            with verbosely(arguments.pop("verbose")):
                command(given=given, **arguments)

        own = [p for p in inspect.signature(command).parameters.values() if p.name != "given"]
        parameters = _opening_with(first.split(), [*own, _VERBOSE, *added.values()])
        with_flags.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        with_flags.__annotations__ = {p.name: p.annotation for p in parameters}
        return with_flags

    return decorate


def _one_or_all(typed: Any) -> Any:
    """Unwrap the list of a repeatable flag that was typed only once."""
    return typed[0] if isinstance(typed, list) and len(typed) == 1 else typed


class WarningOfRepeats(typer.core.TyperCommand):
    """A command that warns if a flag with one value is given more than once."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Parse a command line, and warn of each flag that takes one value but has more."""
        flags_typed = Counter(self.make_parser(ctx).parse_args(list(args))[2])
        for flag, count in flags_typed.items():
            if count > 1 and not flag.multiple and not getattr(flag, "is_flag", False):
                message = f"{flag.opts[0]} is given {count} times, and only the last counts."
                warnings.warn(message, DataWarning, stacklevel=1)
        return super().parse_args(ctx, args)


def _opening_with(names: list[str], every: list[inspect.Parameter]) -> list[inspect.Parameter]:
    """Move these flags out of their groups, into the unnamed one that --help shows first."""
    by_name = {each.name: each.replace(kind=each.KEYWORD_ONLY) for each in every}
    opening = []
    for parameter in map(by_name.pop, names):
        kind, grouped = get_args(parameter.annotation)
        ungrouped = copy.copy(grouped)
        ungrouped.rich_help_panel = None
        opening.append(parameter.replace(annotation=Annotated[kind, ungrouped]))
    return [*opening, *by_name.values()]


def _flag(name: str, group: type[Options], usual: str | None) -> inspect.Parameter:
    field = group.model_fields[name]
    is_switch = field.annotation is bool
    description = field.description or ""
    default = usual or field.default
    if not is_switch and default is not None:
        default = f"{default:.4g}" if isinstance(default, float) else default
        description = f"{description.removesuffix('.')} ({default})."
    if name in _REPEATABLE:
        description += " Repeatable."
    flag = typer.Option(
        f"--{name.replace('_', '-')}",
        metavar=None if is_switch else field.title,
        help=description,
        show_default=False,
        rich_help_panel=group.heading,
    )
    kind: Any = bool | None if is_switch else str | None
    if name in _REPEATABLE:
        kind = list[str] | None
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[kind, flag]
    )
