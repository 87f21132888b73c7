"""`roll`: policies run through a trace, period by period, with every copy paid for."""

import warnings
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from typing import Any, Unpack

import numpy as np

from d2dcache.io.documents.logs import write_moves
from d2dcache.io.output import check_writable
from d2dcache.io.source import FilePath
from d2dcache.live.drawing import draw_requests, joined
from d2dcache.live.engine import workload as live
from d2dcache.live.engine.simulator import Account, Driver, Run, simulate
from d2dcache.live.policies.custom import Custom
from d2dcache.live.policies.planned import Planned
from d2dcache.live.tuning import Live, tuned_keeping
from d2dcache.mobility.window import Window
from d2dcache.model.demand import Catalog
from d2dcache.model.logs import Requests
from d2dcache.model.plan import carried_over
from d2dcache.model.result import Result
from d2dcache.pipeline.planner import Planner
from d2dcache.pipeline.replanning import PLANNED, Replanning
from d2dcache.pipeline.rivals import Also, listed, rivals_in
from d2dcache.runtime.methods import Method, checked_name
from d2dcache.runtime.progress import Progress, RunControl
from d2dcache.scenario.history import has_cells
from d2dcache.scenario.keywords import SettingKeywords
from d2dcache.scenario.loading import load
from d2dcache.scenario.scenario import Scenario
from d2dcache.scenario.windows import midnight_before, schedule
from d2dcache.support.arrays import Floats, positions
from d2dcache.support.deferred import Deferred
from d2dcache.support.errors import DataWarning, InputError
from d2dcache.support.printing import Tabulated
from d2dcache.support.units import DAY, parse_duration

MEANINGS = PLANNED | {
    "lru": "keeps the latest downloads",
    "lfu": "keeps the most frequent",
    "live": "keeps, copies and pushes by worth",
}
_WARM_DAYS = 20  # Of drawn requests before the trace, so that no cache starts cold.


@dataclass(frozen=True)
class PeriodResult:
    """A replayed window, the cost of its requests without caching, and each policy's account."""

    window: Window
    baseline: float
    accounts: dict[str, Account]


@dataclass(frozen=True)
class Uploads:
    """The bytes a day that phones send: on average, and the one that sends most."""

    mean: float
    most: float
    busiest: str


@dataclass(frozen=True, eq=False, repr=False)
class Rolling(Tabulated):
    """What `roll` returns. Print it for a summary.

    Attributes:
        result: The last plan of the policy "roll", searched at full effort when it is first read.
        uploads, meanings: By policy.
    """

    periods: tuple[PeriodResult, ...]
    result: Deferred[Result] = Deferred()  # noqa: RUF009
    notes: tuple[str, ...]  # type: ignore[misc]
    scenario: Scenario  # type: ignore[misc]
    uploads: dict[str, Uploads] = field(default_factory=dict, repr=False)
    meanings: dict[str, str] = field(default_factory=MEANINGS.copy, repr=False)

    def __repr__(self) -> str:
        return f"<Rolling: {len(self.periods):,} periods of {', '.join(self.totals)}>"

    @property
    def baseline(self) -> float:
        """The cost of all periods without caching."""
        return sum(period.baseline for period in self.periods)

    @property
    def totals(self) -> dict[str, dict[str, float]]:
        """Each policy's service, payments, fill, total, relative cost and uploads, in all."""
        return {name: self._total(name) for name in self.periods[0].accounts}

    @property
    def cheapest(self) -> str:
        """The policy that cost least."""
        totals = self.totals
        return min(totals, key=lambda name: totals[name]["total"])

    def relative_range(self, policy: str) -> tuple[float, float]:
        """Return a policy's lowest and highest relative cost in a period that had requests."""
        costs = [p.accounts[policy].total / p.baseline for p in self.periods if p.baseline]
        return min(costs), max(costs)

    def arrivals(self, policy: str) -> dict[str, float]:
        """Return the bytes that entered a policy's caches in all: kept, copied and pushed."""
        each = [asdict(period.accounts[policy].arrivals) for period in self.periods]
        return {way: sum(arrivals[way] for arrivals in each) for way in each[0]}

    def to_dict(self) -> dict[str, Any]:
        """Return the JSON document."""
        strategies = [
            {
                "strategy": name,
                **money,
                "range": self.relative_range(name),
                "arrivals": self.arrivals(name),
                "sent_per_day": asdict(self.uploads[name]),
            }
            for name, money in self.totals.items()
        ]
        return {
            "baseline": self.baseline,
            "cheapest": self.cheapest,
            "strategies": strategies,
            "periods": [asdict(period) | {"window": str(period.window)} for period in self.periods],
            "notes": list(self.notes),
        }

    def _total(self, policy: str) -> dict[str, float]:
        def summed(part: str) -> float:
            return sum(getattr(period.accounts[policy], part) for period in self.periods)

        money = {part: summed(part) for part in ("service", "payments", "fill", "total")}
        return money | {"relative": money["total"] / self.baseline, "uploads": summed("uploads")}


def roll(
    source: Any = None,
    *,
    period: str | float | None = None,
    policies: str | Sequence[str] | None = None,
    also: Also = None,
    moves: FilePath | None = None,
    progress: Progress | None = None,
    **settings: Unpack[SettingKeywords],
) -> Rolling:
    """Walk through a trace with every policy, each of which decides from the past alone.

    The periods are the days of the `test` window, or else of all that follows `train` or the first
    day. Storage is bought, and files may be pushed, as each opens.

    Args:
        period: A length of time to use in place of days, such as "6h".
        policies: The rows to run, such as "live,lru". The work of the others is skipped.
        also: More rows: policies of your own, or strategies and estimators to re-plan with.
        moves: A file in which to write the moves of the policy "live".
        source, progress, settings: As for `plan`.

    Raises:
        InputError: The input cannot be used, or a method of your own fails or breaks a rule.
    """
    scenario, control = load(source, **settings), RunControl(None, progress)
    _check_can_roll(scenario)
    if moves is not None:
        check_writable(moves)
    rivals = rivals_in(also, MEANINGS)
    names = [*_chosen(policies), *rivals]
    if moves is not None and "live" not in names:
        raise InputError("--moves writes those of the policy live. Add it to --policies.")
    length = None if period is None else parse_duration(period)
    log = scenario.requests if scenario.log_kind.can_be_followed else None
    steps = schedule(scenario, length, _our_times(log, scenario))
    planned = Replanning(scenario, steps, length or DAY, control)
    planner = Planner.of(scenario.settings)
    periods = [
        live.Period(
            window, (length or DAY) / DAY, replace(planner.problem(known.training), previous=None)
        )
        for window, known in zip(steps.judged, planned.histories, strict=True)
    ]
    history = [periods[0]._replace(window=window) for window in steps.history]
    workload = _workload(scenario, log, history, periods)
    previous = scenario.previous
    in_place = None if previous is None else carried_over(previous, periods[0].problem.market)

    def driver(name: str) -> Driver:
        if name in ("lru", "lfu"):
            return tuned_keeping(workload, history, periods, name == "lfu", control)
        if name == "live":
            return Live(workload, history, periods, log is not None, control)
        if name in rivals and rivals[name].kind == "policy":
            storage = list(map(driver("lru").storage, range(len(periods))))
            return Custom(rivals[name], workload, periods, storage)
        return Planned(workload, planned.plans(rivals.get(name, name)), in_place)

    runs, failures = {}, []
    for name in names:
        try:
            runs[name] = simulate(
                workload, periods, driver(name), name == "live" and moves is not None
            )
        except InputError as error:
            if name not in rivals or rivals[name].kind == "policy":
                raise
            failures.append(str(error))
            warnings.warn(str(error), DataWarning, stacklevel=2)
    baselines = runs[names[0]].baselines
    if not any(baselines):
        raise InputError(
            f"No device makes a request from {periods[0].window.start:.15g} to "
            f"{periods[-1].window.end:.15g}, so there is nothing to judge. Give another --test."
        )
    if moves is not None:
        write_moves(runs["live"].moves, workload, moves)

    judged = []
    for turn, window in enumerate(steps.judged):
        accounts = {name: runs[name].accounts[turn] for name in runs}
        judged.append(PeriodResult(window, baselines[turn], accounts))
    return Rolling(
        periods=tuple(judged),
        result=partial(_handed_over, planned, scenario, length),
        notes=(*failures, *steps.notes, *_notes(scenario, log, names)),
        scenario=scenario,
        uploads={name: _uploads(run, workload, periods) for name, run in runs.items()},
        meanings=_meanings(scenario, rivals),
    )


def _check_can_roll(scenario: Scenario) -> None:
    if scenario.trace is None:
        raise InputError("roll walks through a trace, but this scenario gives rates.")
    if scenario.settings.segments > 1:
        raise InputError(
            "Live policies keep and copy whole files, so roll cannot take --segments. "
            "Use compare or plan for coded segments, or leave the setting out."
        )


def _chosen(policies: str | Sequence[str] | None) -> list[str]:
    known: Any = MEANINGS
    return list(
        dict.fromkeys(checked_name(name, "policy", known) for name in listed(policies))
    ) or list(MEANINGS)


def _our_times(log: Requests | None, scenario: Scenario) -> Floats:
    if log is None or log.time is None:
        return np.zeros(0)
    return log.time[positions(log.devices, scenario.ids)[log.device] >= 0]


def _workload(
    scenario: Scenario, log: Requests | None, history: list[live.Period], periods: list[live.Period]
) -> live.Workload:
    settings, market = scenario.settings, periods[0].problem.market
    trace = scenario.usable_contacts
    assert trace is not None
    other_size = market.typical_size if scenario.catalog else settings.file_size
    if log is None:
        start = history[0].window.start
        warm_up = history[0]._replace(
            window=Window([(start - _WARM_DAYS * DAY, start)]), days=_WARM_DAYS
        )
        random = np.random.default_rng(settings.seed)
        stretches = [warm_up, *history, *periods]
        log = joined([draw_requests(p.problem.market, p.window, p.days, random) for p in stretches])
        catalogs = [period.problem.market.catalog for period in periods]
        sizes = {name: size for c in catalogs for name, size in zip(c.names, c.sizes, strict=True)}
        market_files, other_size = Catalog(sizes, list(sizes.values())), market.typical_size
    else:
        market_files = market.catalog
    midnight = midnight_before(scenario.clock, periods[0].window.start)
    return live.Workload.of(trace, log, market_files, other_size, settings.upload_cap, midnight)


def _uploads(run: Run, workload: live.Workload, periods: list[live.Period]) -> Uploads:
    daily = run.sent / sum(period.days for period in periods)
    phones = np.flatnonzero(~periods[0].problem.market.devices.helper)
    busiest = phones[daily[phones].argmax()]
    return Uploads(float(daily[phones].mean()), float(daily[busiest]), workload.trace.ids[busiest])


def _handed_over(planned: Replanning, scenario: Scenario, length: float | None) -> Result:
    """Return the last plan, with the settings that repeat the whole run."""
    result = planned.last_result()
    settings = dict(result.provenance["settings"])
    if "horizon" not in scenario.settings.model_fields_set:
        del settings["horizon"]
    if length is not None:
        settings["period"] = length
    return replace(result, provenance={**result.provenance, "settings": settings})


def _meanings(scenario: Scenario, rivals: dict[str, Method]) -> dict[str, str]:
    meanings = MEANINGS | {name: method.meaning for name, method in rivals.items()}
    if scenario.code:
        meanings["roll"] = f"re-plans by {' and '.join(c.name for c in scenario.code.values())}"
    return meanings


def _notes(scenario: Scenario, log: Requests | None, names: list[str]) -> list[str]:
    notes = []
    if log is None:
        notes.append(
            "With no timed log of these devices' requests, all policies serve requests drawn from "
            "the demand, so the figures vary with --seed."
        )
    if has_cells(scenario) and PLANNED.keys() & names:
        notes.append("Plans are made cell by cell. The other policies run on the whole network.")
    return notes
