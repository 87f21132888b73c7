"""Scenario files: settings as TOML, however they were typed or saved."""

import os
import re
import tomllib
from pathlib import Path
from typing import Any

from d2dcache.io.decoding import normalise
from d2dcache.io.source import FilePath, name_of, read_content
from d2dcache.scenario.settings import SOURCES, Settings
from d2dcache.support.errors import InputError


def is_scenario_file(source: Any) -> bool:
    """Return whether a source names a scenario file and not a trace."""
    return isinstance(source, str | os.PathLike) and Path(source).suffix.lower() == ".toml"


def read_scenario_file(path: FilePath) -> dict[str, Any]:
    """Return the settings in a file, checked, with its tables as paths. Raises InputError."""
    name = name_of(path)
    text = normalise(read_content(path).data, name).decode()
    text = re.sub(r"(?m)^(\s*[\w-]+)[^\S\n]*=[^\S\n]*", r"\1 = ", text)  # No-break spaces too.
    # A Windows path in double quotes would read as escapes: C:\new\table has a line end and a tab.
    paths = rf'^(\s*(?:{"|".join(SOURCES)})\s*=\s*)"([^"\n]*)"'
    text = re.sub(
        paths, lambda m: '{}"{}"'.format(m[1], re.sub(r"\\+", "/", m[2])), text, flags=re.MULTILINE
    )
    try:
        values = {key.replace("-", "_"): value for key, value in tomllib.loads(text).items()}
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f'{name}: {error}. Write a setting as deadline = "300s".') from None
    Settings.parse(values, name)
    for key in values.keys() & SOURCES:
        if not isinstance(values[key], str):
            raise InputError(f"{name}: {key} must be the name of a file, not {values[key]!r}.")
        values[key] = Path(path).parent / values[key].replace("\\", "/")
    return values
