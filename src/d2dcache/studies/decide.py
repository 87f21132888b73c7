"""`decide`: whether D2D is worth building, over all that is uncertain, and what that depends on."""

import math
import os
import shutil
import tempfile
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from numbers import Integral, Real
from pathlib import Path
from typing import Any, Unpack

import numpy as np
import polars as pl

from d2dcache._version import __version__
from d2dcache.io.output import check_folder
from d2dcache.io.source import FilePath, fingerprint
from d2dcache.operation.cautions import cautions_of
from d2dcache.operation.gain import Extent
from d2dcache.operation.operation import Operation
from d2dcache.planning.planner import Machines
from d2dcache.runtime.progress import Progress, RunControl
from d2dcache.scenario.keywords import SettingKeywords
from d2dcache.scenario.loading import idle_settings, load
from d2dcache.scenario.scenario import Scenario
from d2dcache.studies.decision import Decision, Influence, Percentiles, Provenance
from d2dcache.studies.grid import GridRun, value_of_setting
from d2dcache.studies.measurements import PolicyMeasurement
from d2dcache.studies.sensitivity import MIDDLE, Frontier, beyond_chance, weights
from d2dcache.studies.sweep import run_all
from d2dcache.studies.uncertain import UncertainSetting, quantiles
from d2dcache.support.arrays import Floats
from d2dcache.support.errors import DataWarning, InputError
from d2dcache.support.text import plural
from d2dcache.support.units import parse_duration

_MOST_DRAWS = 100_000
_OF_PLANS_ALONE = {"effort", "time_limit", "horizon"}
# The settings that the summary lists if they are at their defaults.
_TO_STATE = (
    "cellular_price upload_price fill_price wait_price deadline file_size storage storage_value "
    "adoption link_rate wifi_hours requests_per_day files zipf"
).split()
_DRAWS_TO_TRUST = 32
_LEAST_ON_A_SIDE = 3  # A frontier needs this many draws that pay, and as many that do not.


def decide(
    source: Any = None,
    *,
    uncertain: Mapping[str, str | Sequence[Any]] | None = None,
    population: int | None = None,
    yearly_cost: float = 0.0,
    draws: int = 64,
    period: str | float | None = None,
    out: FilePath | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    **settings: Unpack[SettingKeywords],
) -> Decision:
    """Run `live` and its rivals without D2D over draws of the uncertain settings and of the seed.

    Args:
        uncertain: Each such setting's range, as "0.3..3" or a pair. It is uniform, or uniform in
            its logarithm if it is above 0 and spans more than a factor of ten.
        population: The users that you would build for, if not the scenario's.
        yearly_cost: Of building and running it, for all of them.
        period: As for `roll`.
        out: A folder that keeps the runs, as for `sweep`. Without one, they are kept in the user's
            cache until all are done, so that a run which was killed still resumes.
        jobs, scheduler, source, progress, settings: As for `sweep`.

    Raises:
        InputError: A range or setting is bad, or `roll` cannot run on a draw.
    """
    ranges = _ranges(uncertain or {}, settings)
    _check(population, yearly_cost, draws)
    measurement = PolicyMeasurement.of("live", None if period is None else parse_duration(period))
    mid_range: Any = {each.name: each.at(MIDDLE) for each in ranges}
    scenario = load(source, **settings | mid_range)
    with warnings.catch_warnings(action="ignore"):  # They have been given.
        operation = Operation.of(scenario, measurement.period, RunControl(None, progress))

    idle = _idle(scenario)
    active = [each for each in ranges if each.name not in idle]
    drawn = quantiles(draws, len(active), scenario.settings.seed)
    table = _draws(scenario, active, drawn)
    with _folder(out, scenario, table, measurement.period) as folder:
        machines = Machines(jobs, scheduler)
        gains, resumed = _gains(scenario, table, measurement, folder, machines, progress)

    extent = Extent.of(operation.stage)
    population = population or extent.users
    pays = gains * population > yearly_cost
    has_both_sides = min(pays.sum(), (~pays).sum()) >= _LEAST_ON_A_SIDE
    frontier = Frontier(drawn, gains, yearly_cost / population) if has_both_sides else None
    unused = [each for each in ranges if each.name in idle]
    return Decision(
        gain_per_user_year=Percentiles(*np.quantile(gains, [0.1, 0.5, 0.9]).tolist()),
        chance=float(pays.mean()),
        drivers=_drivers(active, unused, drawn, gains, frontier),
        population=population,
        yearly_cost=float(yearly_cost),
        draws=table.with_columns(gain_per_user_year=gains),
        inputs=_inputs(scenario, idle),
        cautions=cautions_of(operation),
        notes=(*_notes(extent, unused, population, draws), *operation.stage.schedule.notes),
        resumed=resumed,
        scenario=scenario,
        period=measurement.period,
        _uncertain=tuple(active),
        _frontier=frontier,
    )


def _ranges(uncertain: Mapping[str, Any], settings: Mapping[str, Any]) -> list[UncertainSetting]:
    if not isinstance(uncertain, Mapping):
        raise InputError('uncertain must be a mapping, such as {"adoption": (0.2, 0.7)}.')
    ranges = [UncertainSetting.parse(*each) for each in uncertain.items()]
    if len({each.name for each in ranges}) < len(ranges):
        raise InputError("Give each uncertain setting once.")
    for name in (each.name for each in ranges if settings.get(each.name) is not None):
        warnings.warn(f"The range of {name} replaces its one value.", DataWarning, stacklevel=3)
    return ranges


def _check(population: Any, yearly_cost: Any, draws: Any) -> None:
    if population is not None and not (
        isinstance(population, Integral) and 1 <= int(population) < 10**12
    ):
        raise InputError(f"population must be a number of users from 1 up, not {population!r}.")
    if not (isinstance(yearly_cost, Real) and 0 <= float(yearly_cost) < math.inf):
        raise InputError(f"yearly_cost must be an amount of money from 0 up, not {yearly_cost!r}.")
    if not (isinstance(draws, Integral) and 1 <= int(draws) <= _MOST_DRAWS):
        raise InputError(f"draws must be from 1 to {_MOST_DRAWS:,}, not {draws!r}.")


def _idle(scenario: Scenario) -> set[str]:
    """Return the settings that cannot change the gain."""
    of_drawn_requests = {"requests_per_day"} if scenario.log_kind.can_be_followed else set()
    return idle_settings(scenario) | _OF_PLANS_ALONE | of_drawn_requests


def _draws(scenario: Scenario, ranges: list[UncertainSetting], drawn: Floats) -> pl.DataFrame:
    """Return each draw's settings. If the run has no randomness, all have the same seed."""
    settings = scenario.settings
    draws_something = (
        settings.mobility is not None
        or not scenario.log_kind.can_be_followed
        or settings.adoption < 1
        or bool(settings.link_failure)
        or scenario.chooses_tariff
    )
    step = 1 if draws_something else 0
    seeds = settings.seed + step * np.arange(len(drawn))
    values = {each.name: list(map(each.at, drawn[:, k])) for k, each in enumerate(ranges)}
    return pl.DataFrame(values | {"seed": seeds.tolist()})


def _gains(
    scenario: Scenario,
    draws: pl.DataFrame,
    measurement: PolicyMeasurement,
    folder: Path,
    machines: Machines,
    progress: Progress | None,
) -> tuple[Floats, int]:
    """Return each draw's gain per user and year, and how many runs were there already."""
    distinct = draws.unique(maintain_order=True)
    runs: list[GridRun] = [
        {name: value_of_setting(name, value) for name, value in row.items()}
        for row in distinct.to_dicts()
    ]
    with warnings.catch_warnings(action="ignore"):
        first = load(scenario, **distinct.row(0, named=True))
        done = run_all(first, runs, measurement, folder, machines, progress)
    if done.failures:
        run, cause = done.failures[0]
        named = ", ".join(f"{name} = {value}" for name, value in run.items())
        raise InputError(
            f"{plural(len(done.failures), 'draw')} failed, first with {named}: {cause}"
        )
    gains = dict(zip(distinct.rows(), done.results["gain_per_user_year"], strict=True))
    return np.array([gains[row] for row in draws.rows()]), done.resumed


@contextmanager
def _folder(
    out: FilePath | None, scenario: Scenario, draws: pl.DataFrame, period: float | None
) -> Iterator[Path]:
    """Give the user's folder, or else one that is named after the inputs and deleted when done."""
    if out is not None:
        yield Path(out)
        return
    name = fingerprint(__version__, scenario.provenance, draws.columns, period)[:24]
    cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))  # noqa: PTH111
    folder = cache / "d2dcache" / f"decide-{name}"
    try:
        check_folder(folder)
    except InputError:
        folder = Path(tempfile.mkdtemp())
    yield folder
    shutil.rmtree(folder, ignore_errors=True)


def _drivers(
    active: list[UncertainSetting],
    unused: list[UncertainSetting],
    drawn: Floats,
    gains: Floats,
    frontier: Frontier | None,
) -> tuple[Influence, ...]:
    """Rank the active settings by weight, and then the unused. With no active one, list none."""
    explained, matters = weights(drawn, gains), beyond_chance(drawn, gains).tolist()
    drivers = []
    for k in np.argsort(-explained, kind="stable").tolist():
        setting = active[k]
        turn = frontier.turn(k) if frontier and matters[k] else None
        turns_at, pays_above = (setting.at(turn[0]), turn[1]) if turn else (None, None)
        weight = float(explained[k])
        drivers.append(
            Influence(setting.name, weight, matters[k], turns_at, pays_above, *setting.ends)
        )
    last = [Influence(each.name, 0.0, False, None, None, *each.ends) for each in unused]
    return (*drivers, *last) if drivers else ()


def _inputs(scenario: Scenario, idle: set[str]) -> Provenance:
    settings = scenario.settings
    given = [name for name, _ in settings if name in settings.model_fields_set]
    stated = {*given, *idle, *(["wifi_hours"] if scenario.wifi else [])}
    made_up = {
        "contacts": settings.mobility is not None,
        "requests": not scenario.log_kind.can_be_followed,
    }
    return Provenance(
        given=tuple(given),
        defaults={name: getattr(settings, name) for name in _TO_STATE if name not in stated},
        made_up=tuple(name for name, is_made_up in made_up.items() if is_made_up),
    )


def _notes(
    extent: Extent, unused: list[UncertainSetting], population: int, draws: int
) -> list[str]:
    notes = [f"With these inputs, {each.name} cannot change the gain." for each in unused]
    if draws < _DRAWS_TO_TRUST:
        notes.append(f"From only {plural(draws, 'draw')}, the range and the chance are rough.")
    notes.append(
        f"Yearly figures scale {round(extent.days, 2):g} simulated days up to "
        "365. The range does not include the variation between days."
    )
    if population != extent.users:
        notes.append(
            "Scaling to the population assumes the same contacts per user as in the scenario."
        )
    return notes
