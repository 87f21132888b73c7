"""The values that a sweep gives its settings."""

import itertools
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from d2dcache.runtime.methods import Method
from d2dcache.runtime.user_code import UserCode
from d2dcache.scenario.code import method_of
from d2dcache.scenario.loading import load
from d2dcache.scenario.scenario import Scenario
from d2dcache.scenario.settings import METHODS, SOURCES, Settings
from d2dcache.support.errors import InputError
from d2dcache.support.units import parse_duration

MAX_RUNS = 1_000_000


class GridValue(NamedTuple):
    """One value of a varied setting.

    Attributes:
        label: For the table.
        given: For `load`.
        meaning: What tells it from other values: 5min is 300s, and code or a table is its checksum.
    """

    label: str
    given: Any
    meaning: Any


GridRun = dict[str, GridValue]


def grid_of(vary: Mapping[str, Iterable[Any]]) -> dict[str, list[GridValue]]:
    """Return each setting's distinct values, all checked before any work is done."""
    grid, count = {}, 1
    for name, values in vary.items():
        is_single = isinstance(values, str) or callable(values)
        listed = list(itertools.islice([values] if is_single else values, MAX_RUNS + 1))
        count *= len(listed)
        if not 0 < count <= MAX_RUNS:
            raise InputError(
                f"With its values of {name}, the sweep must have from 1 to {MAX_RUNS:,} runs."
            )
        key = name.replace("-", "_")
        distinct = {
            value.meaning: value for value in (value_of_setting(key, given) for given in listed)
        }
        grid[key] = list(distinct.values())
        if key in METHODS:
            grid[key] = _named_apart(grid[key])
    return grid


def value_of_setting(name: str, given: Any) -> GridValue:
    """Return a value of a setting, or of the `period`. Raises InputError if it is bad."""
    if name == "period":
        return GridValue(str(given).strip(), given, parse_duration(given))
    if name in METHODS:
        method = method_of(name, given)
        if isinstance(method.source, UserCode):
            return GridValue(method.name, method, f"{method.name} {method.source.checksum}")
        return GridValue(method.name, method.name, method.name)
    text = str(given).strip()
    return GridValue(text, text, getattr(Settings.parse({name: text}), name))


def _named_apart(values: list[GridValue]) -> list[GridValue]:
    """Number the methods that share a name, or their results would be taken together."""
    named: list[GridValue] = []
    for value in sorted(values, key=lambda value: isinstance(value.given, Method)):
        namesakes = sum(other.label.split(" (")[0] == value.label for other in named)
        label = f"{value.label} ({namesakes + 1})" if namesakes else value.label
        named.append(value._replace(label=label))
    by_meaning = {value.meaning: value for value in named}
    return [by_meaning[value.meaning] for value in values]


def with_checksum(value: GridValue, name: str, base: Scenario) -> GridValue:
    """Return the value, known by its checksum if it is a table."""
    if name not in SOURCES:
        return value
    return value._replace(meaning=load(base, **{name: value.given}).checksums.get(name))


def labels_of(run: GridRun) -> dict[str, str]:
    """Return a run's settings as they were typed."""
    return {name: value.label for name, value in run.items()}
