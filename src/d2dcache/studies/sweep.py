"""A grid of plans or live policies over any settings and seeds, which resumes where it stopped."""

import itertools
import logging
import warnings
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, Unpack

import polars as pl

from d2dcache.io.documents.sweeps import SweepFolder, held
from d2dcache.io.source import FilePath
from d2dcache.io.writing import write_table
from d2dcache.operation.added_methods import Also, listed, origins_of
from d2dcache.planning.planner import Machines
from d2dcache.runtime.methods import Method
from d2dcache.runtime.progress import Progress, RunControl
from d2dcache.runtime.sharing import forget_shared, sharing
from d2dcache.runtime.user_code import UserCode
from d2dcache.runtime.workers import Failure, run_tasks
from d2dcache.scenario.history import has_cells
from d2dcache.scenario.keywords import SettingKeywords
from d2dcache.scenario.loading import load, load_static
from d2dcache.scenario.scenario import Scenario
from d2dcache.scenario.settings import SOURCES, Settings, Timing
from d2dcache.solvers.strategies import PAPERS_METHOD
from d2dcache.studies.grid import GridRun, grid_of, labels_of, with_checksum
from d2dcache.studies.measurements import Figures, Measurement, PolicyMeasurement
from d2dcache.studies.swept import Sweep
from d2dcache.support.errors import DataWarning, InputError
from d2dcache.support.units import parse_duration

_VERSION_OF_EARLY_RELEASES = "0.1.0"
_log = logging.getLogger(__name__)


def sweep(
    source: Any = None,
    *,
    vary: Mapping[str, Iterable[Any]],
    out: FilePath,
    policies: Also = None,
    also: Also = None,
    period: str | float | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    **settings: Unpack[SettingKeywords],
) -> Sweep:
    """Plan for every combination of the varied settings, and write results.csv in the folder `out`.

    Runs that the folder already has are not repeated. One that fails is reported, and tried again
    the next time. So is one whose method of your own has changed. With a `test` window, each plan
    is also replayed.

    Args:
        vary: The values of each setting, such as {"zipf": [0.4, 0.8], "seed": range(5)}.
        policies, also: Rows of `roll` to run in place of a plan, such as "live,solo", or your own.
        period: As for `roll`. It can be varied too.
        jobs, scheduler: Processes on this machine, or a Dask scheduler's address.
        source, progress, settings: As for `plan`.

    Raises:
        InputError: A setting is bad, or the folder is in use or holds results from other inputs.
    """
    grid = grid_of(vary)
    measurement = _measurement([*listed(policies), *listed(also)], period, grid)
    first: Any = {name: values[0].given for name, values in grid.items() if name != "period"}
    is_live = isinstance(measurement, PolicyMeasurement)
    base = load(source, **settings | first) if is_live else load_static(source, settings | first)
    grid = {name: [with_checksum(v, name, base) for v in values] for name, values in grid.items()}
    runs = [dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values())]
    return run_all(base, runs, measurement, Path(out), Machines(jobs, scheduler), progress)


def _measurement(policies: list[Any], period: Any, varied: Collection[str]) -> Measurement:
    if not policies:
        if period is not None or "period" in varied:
            raise InputError(
                "Only live policies have a period. Give --policies, such as live,solo."
            )
        return Measurement()
    if "strategy" in varied:
        raise InputError("With --policies, each row is one of those. Give strategies by --also.")
    return PolicyMeasurement.of(policies, None if period is None else parse_duration(period))


class _SweepTask(NamedTuple):
    scenario: Scenario | InputError
    measurement: Measurement
    rows: list[str]


def run_all(
    base: Scenario,
    runs: Sequence[GridRun],
    measurement: Measurement,
    out: Path,
    machines: Machines,
    progress: Progress | None,
) -> Sweep:
    """Do as `sweep`, for any runs that vary the same settings. `base` has those of the first."""
    _at(measurement, runs[0]).check(base)
    with held(out):
        folder = _folder(out, base, runs, measurement)
        keys = [_keys(run, base, measurement) for run in runs]
        found = [{row: folder.figures(key) for row, key in each.items()} for each in keys]
        missing = [[row for row, figures in each.items() if figures is None] for each in found]
        todo, failures = [k for k, rows in enumerate(missing) if rows], {}
        scenarios = _scenarios(base, runs[0], (runs[k] for k in todo), measurement)
        tasks = (
            _SweepTask(scenario, _at(measurement, runs[k]), missing[k])
            for k, scenario in zip(todo, scenarios, strict=True)
        )
        control = RunControl(None, progress)
        try:
            answers = run_tasks(_run, tasks, *machines) if todo else iter(())
            for done, (turn, answer) in enumerate(answers, start=1):
                k = todo[turn]
                if isinstance(answer, Failure):
                    failures[k] = answer.message
                    _log.warning("The run %s failed: %s", _in_words(runs[k]), answer.message)
                else:
                    for row, figures in answer.items():
                        folder.keep(keys[k][row], labels_of(runs[k]), figures)
                    found[k] |= answer
                control.report(f"Run {done:,} of {len(todo):,}", done / len(todo))
        except KeyboardInterrupt:
            _log.info("Interrupted. Finished runs are kept, and the same command resumes.")
            raise
        finally:
            forget_shared()
            results = _table(runs, found, measurement)
            if len(results):
                write_table(results.to_dict(), out / "results.csv")
    numbers = _numbers(runs)
    return Sweep(
        results=results.with_columns(
            pl.col(name).replace_strict(
                of_label, return_dtype=pl.Series(list(of_label.values())).dtype
            )
            for name, of_label in numbers.items()
        ),
        varied=tuple(name for name in runs[0] if name not in ("strategy", "seed")),
        failures=tuple((labels_of(runs[k]), failures[k]) for k in sorted(failures)),
        resumed=len(runs) - len(todo),
        _labels={name: {x: label for label, x in it.items()} for name, it in numbers.items()},
        _made_by=_provenance(base, runs, measurement),
    )


def _numbers(runs: Sequence[GridRun]) -> dict[str, dict[str, float]]:
    """Return each label's value, for the numeric varied settings. The seed is a number already."""
    meanings = {
        name: {run[name].label: run[name].meaning for run in runs}
        for name in runs[0]
        if name != "seed"
    }
    return {
        name: of_label
        for name, of_label in meanings.items()
        if all(type(meaning) in (int, float) for meaning in of_label.values())
    }


def _provenance(
    base: Scenario, runs: Sequence[GridRun], measurement: Measurement
) -> dict[str, Any]:
    """Return what all runs share, and the values of what they do not."""
    shared = base.provenance
    for name in runs[0]:
        shared["settings"].pop(name, None)
        shared["sha256"].pop(name, None)
    shared["vary"] = {
        name: list(dict.fromkeys(run[name].label for run in runs)) for name in runs[0]
    }
    if isinstance(measurement, PolicyMeasurement):
        rows = measurement.policies
        shared |= {"policies": list(rows), "also": origins_of(rows), "period": measurement.period}
    return shared


def _at(measurement: Measurement, run: GridRun) -> Measurement:
    return replace(measurement, period=run["period"].meaning) if "period" in run else measurement


def _in_words(run: GridRun) -> str:
    return " ".join(f"{name}={value.label}" for name, value in run.items())


def _keys(run: GridRun, base: Scenario, measurement: Measurement) -> dict[str, dict[str, Any]]:
    """Return the key of each of a run's rows in the folder. It includes users' code's checksums."""
    code = {name: code.checksum for name, code in base.code.items()}
    of_run = code | {name: value.meaning for name, value in run.items()}
    return {row: of_run | dict(of_row) for row, of_row in measurement.rows.items()}


def _folder(
    path: Path, base: Scenario, runs: Sequence[GridRun], measurement: Measurement
) -> SweepFolder:
    shared = dict(base.settings) | {name: code.name for name, code in base.code.items()}
    varied = set(runs[0])
    if isinstance(measurement, PolicyMeasurement):
        shared["period"] = measurement.period
        varied.add("policy")
    methods = [value.given for run in runs for value in run.values()]
    varied_code = [method.source for method in methods if isinstance(method, Method)]
    sources = [*base.code.values(), *varied_code, *measurement.code]
    # A made-up trace follows from the settings, which may vary.
    unshared = varied | ({"trace"} if base.settings.mobility else set())
    folder = SweepFolder(
        path,
        varied=varied,
        settings={name: value for name, value in shared.items() if name not in {*varied, *SOURCES}},
        checksums={name: value for name, value in base.checksums.items() if name not in unshared},
        code={each.origin: each.checksum for each in sources if isinstance(each, UserCode)},
        defaults=dict(Settings.parse({}), period=None),
    )
    for origin in folder.changed_code:
        _log.info("The code of %s has changed, so its runs are made again.", origin)
    _warn_of_corrections(path, folder, base, runs)
    return folder


def _warn_of_corrections(
    path: Path, folder: SweepFolder, base: Scenario, runs: Sequence[GridRun]
) -> None:
    """Warn if the release that began a folder gave wrong figures for runs like these."""
    settings, causes = base.settings, {}
    if folder.is_from_first_release:
        causes = {
            "test and no train": bool(settings.test and not settings.train),
            "a request log": base.requests is not None,
            "a link rate": settings.link_rate is not None,
            "cells and a previous plan": has_cells(base) and base.previous is not None,
        }
    if folder.version == _VERSION_OF_EARLY_RELEASES and base.trace is not None:
        strategies = [run["strategy"].given for run in runs if "strategy" in run]
        has_papers = PAPERS_METHOD in (strategies or [settings.strategy])
        causes[f"{PAPERS_METHOD} on a trace"] = has_papers and settings.estimator == "auto"
    found = " and ".join(cause for cause, applies in causes.items() if applies)
    if found:
        message = (
            f"The runs in {path} are from a release that gave wrong figures with {found}. "
            "They are kept as they are. Give another --out to make them again."
        )
        warnings.warn(message, DataWarning, stacklevel=4)


def _scenarios(
    scenario: Scenario, last: GridRun, runs: Iterable[GridRun], measurement: Measurement
) -> Iterator[Scenario | InputError]:
    """Yield each run's scenario. A table is read again only when a setting of it changes.

    Args:
        last: The run that `scenario` was loaded for.
    """
    for run in runs:
        changed = {name: value.given for name, value in run.items() if last[name] is not value}
        changed.pop("period", None)
        try:
            scenario, last = load(scenario, **changed), run
            if changed.keys() & {"trace", *Timing.model_fields}:
                _at(measurement, run).check(scenario)
            yield replace(scenario)  # A copy, without what the original has cached.
        except InputError as error:
            yield error


def _run(task: _SweepTask) -> dict[str, Figures]:
    if isinstance(task.scenario, InputError):
        raise task.scenario
    # Any warnings were given when the inputs were read.
    with warnings.catch_warnings(action="ignore"), sharing():
        return task.measurement.measure(task.scenario, task.rows)


def _table(
    runs: Sequence[GridRun], found: list[dict[str, Figures | None]], measurement: Measurement
) -> pl.DataFrame:
    rows = [
        labels_of(run)
        | figures
        | ({"strategy": run["strategy"].label} if "strategy" in run else {})
        for run, of_run in zip(runs, found, strict=True)
        for figures in of_run.values()
        if figures
    ]
    schema: dict[str, Any] = {
        name: pl.String for name in runs[0] if name not in ("strategy", "seed")
    }
    schema |= {"strategy": pl.String, "seed": pl.Int64}
    schema |= {
        name: pl.Boolean if name == "optimal" else pl.Float64 for name in measurement.columns
    }
    for name in ("uploads", "posted_tariff"):
        if any(row.get(name) for row in rows):
            schema[name] = pl.Float64
    return pl.DataFrame(rows, schema)
