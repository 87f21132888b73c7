"""The guard against writing over a file that a command also uses."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from d2dcache.studies.settings import Tables
from d2dcache.support.errors import InputError


def check_outputs(arguments: Mapping[str, Any]) -> None:
    """Refuse to write over an input or another output. Only the previous plan may be replaced."""
    named = ("out", "report", "source", "plan", *Tables.model_fields)
    paths = {
        name: Path(arguments[name]).resolve()
        for name in named
        if arguments.get(name) not in (None, "-")
    }
    for output in {"out", "report"} & paths.keys():
        if any(path == paths[output] for name, path in paths.items() if name != output):
            raise InputError(
                f"--{output} would overwrite {arguments[output]}, which this command also "
                "uses. Give another name."
            )
