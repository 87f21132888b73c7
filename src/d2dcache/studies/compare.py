"""Every strategy, and three controls, promised beside replayed."""

import warnings
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from d2dcache.mobility import estimators
from d2dcache.mobility.replay import replay_on
from d2dcache.mobility.trace import Trace
from d2dcache.mobility.window import Window
from d2dcache.model.cost import Served
from d2dcache.model.plan import Plan
from d2dcache.model.problem import Problem
from d2dcache.model.result import Result, describe_proof
from d2dcache.solvers.solve import BOUNDED, quick_plan, solve_watched
from d2dcache.studies.forecast import estimate
from d2dcache.studies.planning import Training, finish, knowledge, train
from d2dcache.studies.scenario import Scenario, load
from d2dcache.studies.windows import busy, held_out
from d2dcache.support.errors import DataWarning
from d2dcache.support.progress import Progress, Watch
from d2dcache.support.text import columns, with_notes
from d2dcache.support.units import format_money

MEANINGS = {
    "best": "our plan",
    "exact": "proven optimum of the model",
    "local-search": "the paper's method",
    "blind": "ignores who meets whom",
    "popular": "the same files for all",
    "random": "mean of 5 seeds",
    "hindsight": "has seen the test window",
}
_RANDOM_SEEDS = 5
_EXACT_DEVICES = 15
_SEARCHED_DEVICES = 3000  # Past this the paper's search takes minutes.
_BACKTEST_DAYS, _BACKTEST_MEMORY, _BACKTEST_EFFORT = 5, 7, 0.1


@dataclass(frozen=True)
class Entry:
    """One strategy's relative costs: under its own model, and on any test window."""

    strategy: str
    promised: float
    replayed: float | None
    served: Served

    @property
    def cost(self) -> float:
        """The replayed cost, or else the model's."""
        return self.promised if self.replayed is None else self.replayed


@dataclass(frozen=True, eq=False)
class Comparison:
    """What `compare` returns. Print it for a table.

    Attributes:
        result: The plan of the first entry.
        backtest: For each of the last few days, each strategy's cost, planned from earlier days.
    """

    result: Result = field(repr=False)
    entries: dict[str, Entry]
    train: Window | None
    test: Window | None
    backtest: tuple[tuple[Window, dict[str, float]], ...]
    notes: tuple[str, ...]
    scenario: Scenario = field(repr=False)

    @property
    def sources(self) -> dict[str, float]:
        """The first entry's saving, relative to no caching, by where it comes from."""
        own, blind, ours = (
            self.entries[name] for name in ("popular", "blind", self.result.strategy)
        )
        return {
            "own_caches": 1 - own.cost,
            "cooperation": own.cost - blind.cost,
            "knowing_who_meets_whom": blind.cost - ours.cost,
        }

    def to_dict(self) -> dict[str, Any]:
        """Return the JSON document."""
        return {
            "train": self.train and str(self.train),
            "test": self.test and str(self.test),
            "baseline": self.result.plan.market.baseline,
            "strategies": [asdict(entry) for entry in self.entries.values()],
            "bound": self.result.bound and asdict(self.result.bound),
            "forecast": self.result.forecast and asdict(self.result.forecast),
            "sources": self.sources,
            "backtest": [{"test": str(day), "replayed": costs} for day, costs in self.backtest],
            "notes": list(self.notes),
        }

    def context(self) -> str:
        """Return what was planned on and replayed on, in words."""
        clock, baseline = self.scenario.clock, format_money(self.result.plan.market.baseline)
        opening = "There is no trace to replay on: the figures are the model's."
        if self.train and self.test:
            opening = (
                f"Planned on {clock.describe(self.train)}, replayed on {clock.describe(self.test)}."
            )
        return f"{opening}\nCosts are relative to the {baseline} a day without caching."

    def table(self) -> list[list[str]]:
        """Return a header, and a row of text for each strategy."""
        rows = [["strategy", "", "promised", "replayed", "saving/day", "own", "D2D"]]
        for name, entry in self.entries.items():
            costs = [
                f"{entry.promised:.4f}",
                "-" if entry.replayed is None else f"{entry.replayed:.4f}",
            ]
            saving = format_money((1 - entry.cost) * self.result.plan.market.baseline)
            rows.append(
                [
                    name,
                    MEANINGS[name],
                    *costs,
                    saving,
                    f"{entry.served.own:.1%}",
                    f"{entry.served.d2d:.1%}",
                ]
            )
        return rows

    def backtest_table(self) -> list[list[str]]:
        """Return a header and each strategy's spread over the backtest's days, or nothing."""
        if not self.backtest:
            return []
        costs = {name: [day[name] for _, day in self.backtest] for name in self.backtest[0][1]}
        rows = [
            [name, *(f"{x:.4f}" for x in (np.mean(v), min(v), max(v)))] for name, v in costs.items()
        ]
        return [["strategy", f"mean of {len(self.backtest)} days", "lowest", "highest"], *rows]

    def __str__(self) -> str:
        shares = (
            f"{round(share, 3) + 0:+.1%} from {name.replace('_', ' ')}"
            for name, share in self.sources.items()
        )
        facts = [
            ["Saving", ", ".join(shares)],
            ["Proof", f"our plan {describe_proof(self.result)}"],
        ]
        if (forecast := self.result.forecast) and forecast.replays:
            span = f"{forecast.relative:.4f} ({forecast.low:.4f} to {forecast.high:.4f})"
            facts.append(["Forecast", f"{span} for our plan, from the training window alone"])
        parts = [self.context(), columns(self.table(), left=2), columns(facts, left=2)]
        if self.backtest:
            parts.append(
                "Backtest, each day planned from those before "
                f"it:\n{columns(self.backtest_table())}"
            )
        return with_notes(parts, self.notes)


def compare(source: Any = None, *, progress: Progress | None = None, **settings: Any) -> Comparison:
    """Plan with every strategy on the `train` window, and replay each on the `test` window.

    Without windows, the last day is held out, or the last third of a trace shorter than two days.
    The arguments are as for `plan`. A `time_limit` holds for each plan.
    """
    scenario = load(source, **settings)
    if scenario.settings.strategy not in BOUNDED:
        warnings.warn("compare runs every strategy. Its own plan is best or exact.", DataWarning, 2)
        scenario = load(scenario, strategy="best")
    seen, unseen, notes = held_out(scenario)
    trace = scenario.replayable
    watch = Watch(scenario.settings.time_limit, progress)
    training = train(knowledge(scenario, seen), seen, watch)
    result = finish(training, watch)
    entries = _Contest(training, trace, unseen, scenario.settings.effort, progress).entries(result)
    if "local-search" not in entries:
        notes.append(
            f"The paper's search is left out: it is slow past {_SEARCHED_DEVICES:,} devices."
        )
    backtest = (
        _backtest(scenario, trace, seen, unseen, progress) if trace and seen and unseen else []
    )
    return Comparison(
        result, entries, seen, unseen, tuple(backtest), (*notes, *result.notes), scenario
    )


@dataclass(frozen=True)
class _Contest:
    """Makes the rivals of a plan, and judges them all alike."""

    training: Training
    trace: Trace | None
    test: Window | None
    effort: float
    progress: Progress | None

    def _watch(self) -> Watch:
        return Watch(self.training.known.scenario.settings.time_limit, self.progress)

    def _judge(self, name: str, problem: Problem, strategy: str | None, seeds: int = 1) -> Entry:
        first, watch = self.training.known.scenario.settings.seed, self._watch()
        if strategy is None:
            return self._entry(name, problem, [quick_plan(problem, first, self.effort, watch)])
        plans = [
            solve_watched(problem, strategy, first + k, self.effort, watch).plan
            for k in range(seeds)
        ]
        return self._entry(name, problem, plans)

    def _entry(self, name: str, problem: Problem, plans: list[Plan]) -> Entry:
        if self.trace is None or self.test is None:
            outcomes = promises = [self.training.problem.evaluate(plan) for plan in plans]
        else:
            promises = [problem.evaluate(plan) for plan in plans]
            outcomes = [replay_on(plan, self.trace, self.test) for plan in plans]
        promised, replayed = (
            float(np.mean([o.cost.relative for o in group])) for group in (promises, outcomes)
        )
        served = Served(
            *np.mean([list(asdict(o.served).values()) for o in outcomes], axis=0).tolist()
        )
        return Entry(name, promised, None if outcomes is promises else replayed, served)

    def entries(self, ours: Result | None) -> dict[str, Entry]:
        """Return all entries. With no finished result, our plan is made quickly, with no bound."""
        known, window, problem, _ = self.training
        devices = len(known.market.devices)
        paper = problem if window is None else known.problem(estimate(known, window, "poisson"))
        entries = [
            self._entry(ours.strategy, problem, [ours.plan])
            if ours
            else self._judge("best", problem, None)
        ]
        if (
            ours
            and ours.strategy == "best"
            and devices <= _EXACT_DEVICES
            and ours.bound
            and ours.bound.optimal
        ):
            # Its own proof makes it that too.
            entries.append(replace(entries[0], strategy="exact"))
        if devices <= _SEARCHED_DEVICES:
            entries.append(self._judge("local-search", paper, "local-search"))
        typical = paper.reach if window is None else estimate(known, window, "measured")
        entries += [
            self._judge("blind", known.problem(estimators.blind(typical)), None),
            self._judge("popular", paper, "popular"),
            self._judge("random", paper, "random", _RANDOM_SEEDS),
        ]
        if self.trace is not None and self.test is not None:
            reach = estimators.hindsight(self.trace, self.test, known.market.deadline, known.need)
            entries.append(self._judge("hindsight", known.problem(reach), None))
        return {entry.strategy: entry for entry in entries}


def _backtest(
    scenario: Scenario, trace: Trace, seen: Window, unseen: Window, progress: Progress | None
) -> list[tuple[Window, dict[str, float]]]:
    both, settings = Window([*seen.spans, *unseen.spans]), scenario.settings
    days = busy(trace, scenario.clock.whole_days(both, settings.daily))
    longest = max(day.length for day in days)
    turns = [k for k in range(1, len(days)) if sum(day.length for day in days[:k]) > 0.5 * longest][
        -_BACKTEST_DAYS:
    ]
    results = []
    for turn in Watch(None, progress).steps("Backtesting", len(turns) if len(turns) > 1 else 0):
        today = turns[turn]
        past = Window(
            span for day in days[max(today - _BACKTEST_MEMORY, 0) : today] for span in day.spans
        )
        training = train(knowledge(scenario, past), past, Watch(settings.time_limit))
        entries = _Contest(
            training, trace, days[today], _BACKTEST_EFFORT * settings.effort, None
        ).entries(None)
        results.append((days[today], {name: entry.cost for name, entry in entries.items()}))
    return results
