"""The `d2dcache` command: its subcommands, and how errors and notes reach the terminal."""

import functools
import gc
import io
import logging
import os
import sys
import threading
import warnings
from collections.abc import Callable, Sequence
from typing import Annotated

import typer

from d2dcache._version import __version__
from d2dcache.cli import market, pilot, planning, studies, traces
from d2dcache.cli.common import Command, WarningOfRepeats
from d2dcache.runtime.processes import collect_garbage_rarely
from d2dcache.support.errors import DataWarning, InputError, InternalError
from d2dcache.support.text import printable

_COMMANDS: dict[str, list[Command]] = {
    "Plan": [planning.demo, planning.plan, planning.replay, planning.compare],
    "Traces": [traces.inspect, traces.contacts, traces.generate],
    "Run the market": [market.learn, market.incentives, market.budget, market.roll],
    "Studies": [studies.decide, studies.sweep, studies.reproduce],
}

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
for _heading, _commands in _COMMANDS.items():
    for _command in _commands:
        app.command(cls=WarningOfRepeats, rich_help_panel=_heading)(_command)
app.add_typer(pilot.app, name="pilot", rich_help_panel="Real devices")


def _print_version(asked: bool) -> None:
    if asked:
        print(f"d2dcache {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Plan paid device-to-device caching from a contact trace.

    Example: d2dcache demo
    """


@functools.cache
def _parser() -> Callable[..., object]:
    """Typer would build it from the commands' signatures anew for each command line."""
    return typer.main.get_command(app)


def _tell(message: object) -> None:
    """Write to standard error. Messages quote users' text, so control codes are spelled out."""
    print("\n".join(map(printable, str(message).split("\n"))), file=sys.stderr)


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        _tell(record.getMessage())


def run(arguments: Sequence[str]) -> int:
    """Run a command line and return its exit status."""
    log, notes = logging.getLogger("d2dcache"), _Notes()
    log.addHandler(notes)
    warn = functools.cache(_tell)  # Each warning is given once.
    log.setLevel(logging.INFO)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", DataWarning)
            warnings.showwarning = lambda message, *_, **__: warn(f"Warning: {message}")
            _parser()(list(arguments), prog_name="d2dcache")
    except SystemExit as stop:
        return int(stop.code or 0)
    except InputError as error:
        _tell(f"Error: {error}")
        return 2
    except InternalError as error:
        _tell(f"Internal error: {error} Nothing was written. Please report it, with the inputs.")
        return 70
    except MemoryError:
        _tell("Error: This problem does not fit in memory. Use fewer devices or files.")
        return 2
    finally:
        log.removeHandler(notes)
    return 0


def main() -> None:
    """Run as a program."""
    collect_garbage_rarely()
    # HiGHS prints stray lines from C++. Nothing but our own output may reach standard output.
    own = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    sys.stdout = io.TextIOWrapper(
        own, sys.stdout.encoding, errors="backslashreplace", line_buffering=True
    )
    status = run(sys.argv[1:])
    if any(thread.name == "HiGHS" for thread in threading.enumerate()):
        os._exit(status)  # It was left running at Ctrl-C, and would crash an orderly exit.
    gc.freeze()  # Nothing is gained by collecting on the way out.
    sys.exit(status)
