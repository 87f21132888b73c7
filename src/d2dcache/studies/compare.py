"""`compare`: every strategy and three controls, promised beside replayed."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field
from functools import partial
from typing import Any, NamedTuple, Unpack

import numpy as np
import polars as pl

from d2dcache.evaluation.evaluator import Evaluator
from d2dcache.mobility.estimators.protocol import estimator_named
from d2dcache.mobility.window import Window
from d2dcache.model.cost import over_budget
from d2dcache.model.plan import tariff_field
from d2dcache.model.result import Result
from d2dcache.operation.added_methods import Also, listed, origins_of, rivals_in
from d2dcache.planning.comparer import Comparer, Entry
from d2dcache.planning.fit import Fit, fit
from d2dcache.planning.planner import Planner
from d2dcache.runtime.methods import Method, MethodError
from d2dcache.runtime.progress import Progress, RunControl
from d2dcache.scenario.history import History
from d2dcache.scenario.keywords import SettingKeywords
from d2dcache.scenario.loading import load, load_static
from d2dcache.scenario.markets import DemandCache
from d2dcache.scenario.scenario import Scenario
from d2dcache.scenario.windows import TrainTest, backtests, held_out
from d2dcache.solvers.solve import strategy_named
from d2dcache.support.errors import DataWarning, InputError
from d2dcache.support.intervals import means_of
from d2dcache.support.printing import Publishable, Tabulated

_ROWS = ("best", "local-search", "blind", "popular", "random", "hindsight", "whole-files")
_BACKTEST_EFFORT = 0.1


@dataclass(frozen=True, eq=False)
class Comparison(Tabulated, Publishable):
    """What `compare` returns. Print it for a table.

    Attributes:
        result: The plan of the first entry.
        backtest: For each of the last few days, each strategy's cost, planned from earlier days.
        baseline: The cost per day, with no caching, of the requests that were judged.
        requests: How many of those were real. With 0, they are the demand that was planned for.
        failures: Why each method that has no entry failed.
    """

    _summary = "comparisons:summary"

    result: Result = field(repr=False)
    entries: dict[str, Entry]
    train: Window | None
    test: Window | None
    backtest: tuple[tuple[Window, dict[str, float]], ...]
    notes: tuple[str, ...]
    scenario: Scenario = field(repr=False)
    baseline: float = 1.0
    requests: int = 0
    failures: dict[str, str] = field(default_factory=dict)
    _added: dict[str, str] = field(default_factory=dict, repr=False)

    @property
    def sources(self) -> dict[str, float]:
        """The first entry's saving, relative to no caching, by where it comes from."""
        popular, blind = self.entries["popular"].cost, self.entries["blind"].cost
        return {
            "own_caches": 1 - popular,
            "cooperation": popular - blind,
            "knowing_who_meets_whom": blind - self.entries[self.result.strategy].cost,
        }

    @property
    def _provenance(self) -> Mapping[str, Any]:
        windows = {"train": self.train, "test": self.test}
        used = {name: str(window) for name, window in windows.items() if window}
        return self.scenario.provenance | used | {"also": self._added}

    def to_dict(self) -> dict[str, Any]:
        """Return the JSON document."""
        result = self.result
        return {
            "train": self.train and str(self.train),
            "test": self.test and str(self.test),
            "baseline": self.baseline,
            "requests": self.requests,
            "strategies": [asdict(entry) for entry in self.entries.values()],
            "failures": [{"strategy": name, "error": why} for name, why in self.failures.items()],
            "bound": result.bound and asdict(result.bound),
            "forecast": result.forecast and asdict(result.forecast),
            "outlook": result.outlook and asdict(result.outlook),
            **tariff_field(result.plan),
            "sources": self.sources,
            "backtest": [{"test": str(day), "replayed": costs} for day, costs in self.backtest],
            "notes": list(self.notes),
            "provenance": dict(self._provenance),
        }

    def to_frame(self) -> pl.DataFrame:
        """Return a row of numbers for each entry, with the shares that are served `own` and `d2d`.

        `backtest` is its mean cost over those days, and `margin` that of its 95% interval.
        """
        figures = "promised replayed own d2d cellular above_bound mean_wait at_once".split()
        schema = {"strategy": pl.String} | dict.fromkeys(figures, pl.Float64)
        rows = [asdict(entry) | asdict(entry.served) for entry in self.entries.values()]
        days = [pair for _, costs in self.backtest for pair in costs.items()]
        replays = pl.DataFrame(days, {"strategy": pl.String, "cost": pl.Float64}, orient="row")
        means = means_of(replays, ["strategy"], "cost").select(
            "strategy", "margin", backtest="mean"
        )
        return pl.DataFrame(rows, schema).join(means, "strategy", "left", maintain_order="left")

    def backtest_table(self) -> list[list[str]]:
        """Return a header and each strategy's spread over the backtest's days, or nothing."""
        if not self.backtest:
            return []
        rows = [["strategy", f"mean of {len(self.backtest)} days", "lowest", "highest"]]
        for name in self.backtest[0][1]:
            costs = [day[name] for _, day in self.backtest if name in day]
            rows.append([name, *(f"{x:.3f}" for x in (np.mean(costs), min(costs), max(costs)))])
        return rows


def compare(
    source: Any = None,
    *,
    also: Also = None,
    progress: Progress | None = None,
    **settings: Unpack[SettingKeywords],
) -> Comparison:
    """Plan with every strategy on the `train` window, and replay each on the `test` window.

    Without windows, the last day is held out, or the last third of a trace shorter than two days.
    A `time_limit` holds for each plan.

    Args:
        also: More rows: "greedy", "probabilistic", or strategies and estimators of your own. One
            that fails is listed in the result's `failures`.
        source, progress, settings: As for `plan`.
    """
    scenario, rivals = _with_rivals(load_static(source, settings), also)
    split, failures = held_out(scenario), {}
    learnt: DemandCache = {}

    def our_plan(scenario: Scenario) -> tuple[Fit, Result]:
        history = History.at(scenario, split.train, learnt=learnt)
        control = RunControl(scenario.settings.time_limit, progress)
        fitted = fit(history, control)
        return fitted, fitted.result(control, scenario.provenance)

    try:
        fitted, result = our_plan(scenario)
    except MethodError as error:
        failures[estimator_named(scenario.settings.estimator).name] = (
            f"{str(error).rstrip('.')}. The estimator auto stands in."
        )
        scenario = load(scenario, estimator="auto")
        fitted, result = our_plan(scenario)
    evaluator = Evaluator.of(scenario, split.test)
    comparer = Comparer(fitted, evaluator, rivals, scenario.settings.effort, progress, result)
    entries = comparer.entries(failures)
    working = {name: method for name, method in rivals.items() if name in entries}
    backtest = _backtest(_earlier_days(fitted, scenario, split), working, failures, progress)
    for cause in failures.values():
        warnings.warn(cause, DataWarning, stacklevel=2)
    replayed = evaluator(result.plan)
    excess = over_budget([replayed.cost], result.plan.budget, "In the replay")
    return Comparison(
        result=result,
        entries=entries,
        train=split.train,
        test=split.test,
        backtest=backtest,
        notes=(*failures.values(), *split.notes, *comparer.notes(), *excess, *result.notes),
        scenario=scenario,
        baseline=replayed.baseline,
        requests=0 if evaluator.log is None else round(evaluator.log.weight.sum()),
        failures=failures,
        _added=origins_of(rivals),
    )


def _with_rivals(scenario: Scenario, also: Also) -> tuple[Scenario, dict[str, Method]]:
    """Our own row is `best` or `exact`. Any other `strategy` joins the rivals."""
    strategy = strategy_named(scenario.settings.strategy)
    if strategy not in (strategy_named("best"), strategy_named("exact")):
        if strategy.from_paper:
            message = "compare runs every strategy. Its own plan is best or exact."
            warnings.warn(message, DataWarning, stacklevel=3)
        scenario, also = load(scenario, strategy="best"), [strategy, *listed(also)]
    rivals = rivals_in(also, [*_ROWS, scenario.settings.strategy])
    for name, method in rivals.items():
        if method.kind == "policy":
            raise InputError(
                f"{name!r} is a live policy, and compare is for plans. Give it to roll."
            )
        if method.kind == "estimator" and scenario.trace is None:
            raise InputError(
                f"The estimator {name!r} needs a trace, but this scenario gives rates."
            )
    return scenario, rivals


class _Day(NamedTuple):
    """A day of the backtest. Its history is made only when its turn comes, as it may be large."""

    window: Window
    evaluator: Evaluator
    history: Callable[[], History]


def _earlier_days(fitted: Fit, scenario: Scenario, split: TrainTest) -> list[_Day]:
    """Return the backtest's days: the trace's or, beside rates, those of a timed log."""
    history, log = fitted.history, scenario.requests
    if scenario.trace is None:
        return [
            _Day(period, evaluator, partial(history.before, period.start, period.length))
            for _, evaluator, period in fitted.validation.folds.each
        ]
    days = []
    for train, test in backtests(scenario, split):
        if log and scenario.log_kind.is_on_clock and not log.during(-np.inf, train.end):
            continue  # There is no demand to plan for yet.
        cut = partial(History.at, scenario, train, learnt=history.learnt)
        days.append(_Day(test, Evaluator.of(scenario, test), cut))
    return days


def _backtest(
    days: list[_Day],
    rivals: dict[str, Method],
    failures: dict[str, str],
    progress: Progress | None,
) -> tuple[tuple[Window, dict[str, float]], ...]:
    rows = []
    for turn in RunControl(None, progress).steps("Backtesting", len(days)):
        day = days[turn]
        history = day.history()
        settings = history.settings
        fitted = fit(history, RunControl(settings.time_limit), Planner.of(settings).using("best"))
        comparer = Comparer(fitted, day.evaluator, rivals, _BACKTEST_EFFORT * settings.effort)
        entries = comparer.entries(failures)
        rows.append((day.window, {name: entry.cost for name, entry in entries.items()}))
    return tuple(rows)
