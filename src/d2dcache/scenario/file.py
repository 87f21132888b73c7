"""Scenario files: settings as TOML, however they were typed or saved."""

import os
import re
import tomllib
from pathlib import Path
from typing import Any

from d2dcache.io.decoding import normalise
from d2dcache.io.settings import IN_PARTS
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
    paths = rf'(?m)^\s*(?:{"|".join(SOURCES)})\s*=\s*(?:"[^"\n]*"|\[[^\]]*\])'
    text = re.sub(paths, lambda found: re.sub(r"\\+", "/", found[0]), text)
    try:
        values = {key.replace("-", "_"): value for key, value in tomllib.loads(text).items()}
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f'{name}: {error}. Write a setting as deadline = "300s".') from None
    Settings.parse(values, name)
    for key in values.keys() & SOURCES:
        is_list = isinstance(values[key], list) and key in IN_PARTS
        files = values[key] if is_list else [values[key]]
        if not files or not all(isinstance(file, str) for file in files):
            raise InputError(f"{name}: {key} must be the name of a file, not {values[key]!r}.")
        found = [Path(path).parent / file.replace("\\", "/") for file in files]
        values[key] = found if is_list else found[0]
    return values
