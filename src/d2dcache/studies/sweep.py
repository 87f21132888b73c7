"""A grid of plans over any settings, strategies and seeds, which resumes where it stopped."""

import itertools
import logging
import warnings
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple, Unpack

import polars as pl
from scipy import special

from d2dcache.evaluation.evaluator import Evaluator
from d2dcache.io.documents.sweeps import SweepFolder
from d2dcache.io.source import FilePath
from d2dcache.io.writing import write_table
from d2dcache.model.plan import tariff_field
from d2dcache.planning.planner import Machines
from d2dcache.runtime.methods import Method
from d2dcache.runtime.progress import Progress, RunControl
from d2dcache.runtime.user_code import UserCode
from d2dcache.runtime.workers import Failure, run_tasks
from d2dcache.scenario.history import has_cells
from d2dcache.scenario.keywords import SettingKeywords
from d2dcache.scenario.loading import load, load_static
from d2dcache.scenario.scenario import Scenario
from d2dcache.scenario.settings import METHODS, SOURCES, Settings, Timing
from d2dcache.scenario.windows import held_out, training_window
from d2dcache.studies.plan import plan_scenario
from d2dcache.support.errors import DataWarning, InputError
from d2dcache.support.printing import Summarised

MAX_RUNS = 1_000_000
_FIGURES = ("relative", "service", "payments", "fill", "bound", "optimal", "forecast", "replayed")
_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Sweep(Summarised):
    """What `sweep` returns. Print it for a table.

    Attributes:
        results: A row per finished run, as in results.csv.
        varied: The settings that vary, other than the strategy and seed.
        failures: Each failed run's settings, and the cause.
        resumed: How many runs were already there.
    """

    _summary = "series:of_sweep"

    results: pl.DataFrame
    varied: tuple[str, ...]
    failures: tuple[tuple[dict[str, str], str], ...]
    resumed: int

    @property
    def measure(self) -> str:
        """The column to judge by: "replayed" where there is a test window, or else "relative"."""
        all_replayed = len(self.results) > 0 and not self.results["replayed"].has_nulls()
        return "replayed" if all_replayed else "relative"

    @property
    def means(self) -> pl.DataFrame:
        """The mean `cost` over seeds, and the `margin` of its 95% confidence interval."""
        cost = pl.col(self.measure)
        groups = self.results.group_by(*self.varied, "strategy", maintain_order=True)
        means = groups.agg(cost=cost.mean(), error=cost.std() / pl.len().sqrt(), runs=pl.len())
        student = pl.Series(special.stdtrit(means["runs"].to_numpy() - 1.0, 0.975))
        margin = (pl.col("error") * student).fill_nan(0).fill_null(0)  # One run has none.
        return means.with_columns(margin=margin).drop("error")

    def to_dict(self) -> dict[str, Any]:
        """Return the JSON document."""
        failures = [{"run": run, "error": cause} for run, cause in self.failures]
        return {"results": self.results.to_dicts(), "failures": failures, "resumed": self.resumed}


def sweep(
    source: Any = None,
    *,
    vary: Mapping[str, Iterable[Any]],
    out: FilePath,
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
        jobs, scheduler: Processes on this machine, or a Dask scheduler's address.
        source, progress, settings: As for `plan`.

    Raises:
        InputError: A setting is bad, or the folder holds results from other inputs.
    """
    grid = _grid(vary)
    first: Any = {name: values[0].given for name, values in grid.items()}
    base = load_static(source, settings | first)
    _check_windows(base)
    grid = {name: [_with_checksum(v, name, base) for v in values] for name, values in grid.items()}
    runs = [dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values())]
    folder = _folder(Path(out), base, grid)
    figures = [folder.figures(_key(run, base)) for run in runs]
    todo = [k for k, found in enumerate(figures) if found is None]
    failures = {}

    control = RunControl(None, progress)
    try:
        tasks = _scenarios(base, runs[0], (runs[k] for k in todo))
        answers = run_tasks(_run, tasks, jobs, scheduler) if todo else iter(())
        for done, (turn, answer) in enumerate(answers, start=1):
            k = todo[turn]
            if isinstance(answer, Failure):
                failures[k] = answer.message
                named = " ".join(f"{name}={value.label}" for name, value in runs[k].items())
                _log.warning("The run %s failed: %s", named, answer.message)
            else:
                folder.keep(_key(runs[k], base), _labels(runs[k]), answer)
                figures[k] = answer
            control.report(f"Run {done:,} of {len(todo):,}", done / len(todo))
    except KeyboardInterrupt:
        _log.info("Interrupted. Finished runs are kept, and the same command resumes.")
        raise
    finally:
        results = _table(grid, runs, figures)
        if len(results):
            write_table(results.to_dict(), Path(out) / "results.csv")
    return Sweep(
        results=results,
        varied=tuple(name for name in grid if name not in ("strategy", "seed")),
        failures=tuple((_labels(runs[k]), failures[k]) for k in sorted(failures)),
        resumed=len(runs) - len(todo),
    )


class _Value(NamedTuple):
    """One value of a varied setting.

    Attributes:
        label: For the table.
        given: For `load`.
        meaning: What tells it from other values: 5min is 300s, and code or a table is its checksum.
    """

    label: str
    given: Any
    meaning: Any


_Run = dict[str, _Value]


def _grid(vary: Mapping[str, Iterable[Any]]) -> dict[str, list[_Value]]:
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
        distinct = {value.meaning: value for value in (_value(key, given) for given in listed)}
        grid[key] = list(distinct.values())
        if key in METHODS:
            grid[key] = _named_apart(grid[key])
    return grid


def _value(name: str, given: Any) -> _Value:
    if name in METHODS:
        method = Method.of(given, name, METHODS[name])
        if isinstance(method.source, UserCode):
            return _Value(method.name, method, f"{method.name} {method.source.checksum}")
        return _Value(method.name, method.name, method.name)
    text = str(given).strip()
    return _Value(text, text, getattr(Settings.parse({name: text}), name))


def _named_apart(values: list[_Value]) -> list[_Value]:
    """Number the methods that share a name, or their results would be taken together."""
    named: list[_Value] = []
    for value in sorted(values, key=lambda value: isinstance(value.given, Method)):
        namesakes = sum(other.label.split(" (")[0] == value.label for other in named)
        label = f"{value.label} ({namesakes + 1})" if namesakes else value.label
        named.append(value._replace(label=label))
    by_meaning = {value.meaning: value for value in named}
    return [by_meaning[value.meaning] for value in values]


def _with_checksum(value: _Value, name: str, base: Scenario) -> _Value:
    if name not in SOURCES:
        return value
    return value._replace(meaning=load(base, **{name: value.given}).checksums.get(name))


def _labels(run: _Run) -> dict[str, str]:
    return {name: value.label for name, value in run.items()}


def _key(run: _Run, base: Scenario) -> dict[str, Any]:
    """Return what a run is known by in the folder. It changes with the user's code."""
    code = {name: code.checksum for name, code in base.code.items()}
    return code | {name: value.meaning for name, value in run.items()}


def _folder(path: Path, base: Scenario, grid: dict[str, list[_Value]]) -> SweepFolder:
    shared = dict(base.settings) | {name: code.name for name, code in base.code.items()}
    methods = [value.given for values in grid.values() for value in values]
    varied_code = [method.source for method in methods if isinstance(method, Method)]
    code = [each for each in [*base.code.values(), *varied_code] if isinstance(each, UserCode)]
    folder = SweepFolder(
        path,
        varied=grid,
        settings={name: value for name, value in shared.items() if name not in {*grid, *SOURCES}},
        checksums={name: value for name, value in base.checksums.items() if name not in grid},
        code={each.origin: each.checksum for each in code},
        defaults=dict(Settings.parse({})),
    )
    for origin in folder.changed_code:
        _log.info("The code of %s has changed, so its runs are made again.", origin)
    if folder.is_from_first_release:
        _warn_of_corrections(path, base)
    return folder


def _warn_of_corrections(path: Path, base: Scenario) -> None:
    """Warn if the first release gave wrong figures for a scenario like this."""
    settings = base.settings
    causes = {
        "test and no train": settings.test and not settings.train,
        "a request log": base.requests is not None,
        "a link rate": settings.link_rate is not None,
        "cells and a previous plan": has_cells(base) and base.previous is not None,
    }
    found = " and ".join(cause for cause, applies in causes.items() if applies)
    if found:
        message = (
            f"The runs in {path} are from a release that gave wrong figures with {found}. "
            "They are kept as they are. Give another --out to make them again."
        )
        warnings.warn(message, DataWarning, stacklevel=4)


def _check_windows(scenario: Scenario) -> None:
    """Give the warnings here, since those of a run itself are not heard."""
    training_window(scenario)
    if scenario.settings.test is None or scenario.trace is None:
        return
    _, test, notes = held_out(scenario)
    if scenario.requests is not None and Evaluator.of(scenario, test).log is None:
        notes += ("The log has no timed request in the test window, so the demand is replayed.",)
    for note in notes:
        warnings.warn(note, DataWarning, stacklevel=4)


def _scenarios(
    scenario: Scenario, last: _Run, runs: Iterable[_Run]
) -> Iterator[Scenario | InputError]:
    """Yield each run's scenario. A table is read again only when a setting of it changes.

    Args:
        last: The run that `scenario` was loaded for.
    """
    for run in runs:
        changed = {name: value.given for name, value in run.items() if last[name] is not value}
        try:
            scenario, last = load(scenario, **changed), run
            if changed.keys() & {"trace", *Timing.model_fields}:
                _check_windows(scenario)
            yield replace(scenario)  # A copy, without what the original has cached.
        except InputError as error:
            yield error


def _run(scenario: Scenario | InputError) -> dict[str, Any]:
    if isinstance(scenario, InputError):
        raise scenario
    with warnings.catch_warnings(action="ignore"):  # They were given when the inputs were read.
        control = RunControl(scenario.settings.time_limit)
        result = plan_scenario(scenario, control, Machines(jobs=1))
        if control.interrupted:
            raise KeyboardInterrupt  # A run that Ctrl-C cut short must not be kept as finished.
        test = held_out(scenario).test if scenario.settings.test is not None else None
        return {
            "strategy": result.strategy,
            "seed": result.seed,
            **asdict(result.cost),
            "bound": result.bound and result.bound.relative,
            "optimal": result.bound and result.bound.optimal,
            "forecast": result.forecast and result.forecast.relative,
            **tariff_field(result.plan, "posted_tariff"),
            "replayed": test and Evaluator.of(scenario, test)(result.plan).cost.relative,
        }


def _table(
    grid: dict[str, list[_Value]], runs: list[_Run], figures: list[dict[str, Any] | None]
) -> pl.DataFrame:
    rows = [
        _labels(run) | found | ({"strategy": run["strategy"].label} if "strategy" in run else {})
        for run, found in zip(runs, figures, strict=True)
        if found
    ]
    schema: dict[str, Any] = {name: pl.String for name in grid if name not in ("strategy", "seed")}
    schema |= {"strategy": pl.String, "seed": pl.Int64} | dict.fromkeys(_FIGURES, pl.Float64)
    schema["optimal"] = pl.Boolean
    for name in ("uploads", "posted_tariff"):
        if any(row.get(name) for row in rows):
            schema[name] = pl.Float64
    return pl.DataFrame(rows, schema)
