"""The guard against writing over a file that a command also uses."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from d2dcache.scenario.file import is_scenario_file, read_scenario_file
from d2dcache.scenario.settings import METHODS, Tables
from d2dcache.support.errors import InputError

_OUTPUTS = ("out", "report", "latex", "moves", "deliveries", "purchases")
_INPUTS = ("source", "plan", "truth", "wifi", "leases", *Tables.model_fields)
_METHODS = (*METHODS, "also", "policies", "policy")
_STREAMS = (None, "-")


def check_outputs(arguments: Mapping[str, Any]) -> None:
    """Refuse to write over an input or another output. Only --out may replace the previous plan."""
    check_are_files(latex=arguments.get("latex"))
    outputs = {name: arguments[name] for name in _OUTPUTS if arguments.get(name) not in _STREAMS}
    if not outputs:
        return
    used = [*_inputs(arguments), *outputs.items()]
    for output, target in outputs.items():
        spared = {output, "previous"} if output == "out" else {output}
        if any(_is_same_file(target, path) for name, path in used if name not in spared):
            raise InputError(
                f"--{output} would overwrite {target}, which this command also uses. "
                "Give another name."
            )


def check_are_files(**outputs: str | None) -> None:
    """Refuse standard output for these flags."""
    for flag, path in outputs.items():
        if path == "-":
            raise InputError(f"--{flag} needs a file, since the summary goes to standard output.")


def _inputs(arguments: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """Yield each file that the command reads, after the setting that names it."""
    named = [arguments]
    if is_scenario_file(arguments.get("source")):
        named.append(read_scenario_file(arguments["source"]))
    for settings in named:
        for name in (*_INPUTS, "previous"):
            given = settings.get(name)
            for path in given if isinstance(given, list) else [given]:
                if path not in _STREAMS:
                    yield from ((name, file) for file in [path, *Path(path).rglob("*")])
    for name in _METHODS:
        methods = arguments.get(name) or []
        for method in [methods] if isinstance(methods, str) else methods:
            file = str(method).rpartition(":")[0]
            if file.lower().endswith(".py"):
                yield name, file


def _is_same_file(target: str, used: str | os.PathLike[str]) -> bool:
    """A link, hard or symbolic, is the file that it leads to."""
    written, read = Path(target).resolve(), Path(used).resolve()
    if not (written.exists() and read.exists()):
        return written == read
    return written.samefile(read)
