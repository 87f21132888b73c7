"""The rows of a comparison: each rival of our plan, made from the same data and evaluated alike."""

from dataclasses import astuple, dataclass, replace
from functools import cached_property

import numpy as np

from d2dcache.evaluation.evaluator import Evaluator
from d2dcache.mobility.estimators import controls
from d2dcache.mobility.estimators.blend import is_auto
from d2dcache.mobility.serving.requests import RequestBatch
from d2dcache.model.cost import Outcome, Served
from d2dcache.model.demand import Demand
from d2dcache.model.devices import changed
from d2dcache.model.market import Market, with_demand
from d2dcache.model.result import Result
from d2dcache.planning.cells import Cells
from d2dcache.planning.fit import Fit, fit
from d2dcache.planning.planner import Planner
from d2dcache.runtime.methods import Method
from d2dcache.runtime.progress import Progress, RunControl
from d2dcache.scenario.training import TrainingData
from d2dcache.solvers.protocol import Work
from d2dcache.solvers.solve import strategy_named
from d2dcache.support.arrays import from_entries
from d2dcache.support.errors import InputError
from d2dcache.support.text import listing

_RANDOM_SEEDS = 5
_EXACT_DEVICES = 15
_SEARCHED_DEVICES = 3000  # Past this the paper's search takes minutes.


@dataclass(frozen=True)
class Entry:
    """One method's relative costs: under its own model, and on any test window.

    Attributes:
        above_bound: How far its plan lies above our bound, under the model that we planned on.
        mean_wait, at_once: As in an `Outcome`.
    """

    strategy: str
    promised: float
    replayed: float | None
    served: Served
    above_bound: float | None = None
    meaning: str = ""
    mean_wait: float | None = None
    at_once: float | None = None

    @property
    def cost(self) -> float:
        """The replayed cost, or else the model's."""
        return self.promised if self.replayed is None else self.replayed


@dataclass(frozen=True)
class Comparer:
    """Makes the rivals of our plan, and judges them all alike.

    Attributes:
        ours: Our finished result. Without one, our plan is made quickly, with no bound.
    """

    fitted: Fit
    evaluator: Evaluator
    rivals: dict[str, Method]
    effort: float
    progress: Progress | None = None
    ours: Result | None = None

    @property
    def training(self) -> TrainingData:
        """What every row is planned from."""
        return self.fitted.history.training

    @property
    def planner(self) -> Planner:
        """Ours, as it was tuned."""
        return self.fitted.planner

    def entries(self, failures: dict[str, str]) -> dict[str, Entry]:
        """Return the rows. The cause goes into `failures` for each rival that has none."""
        quick, paper = self.planner.using("best"), self.planner.using(estimator="poisson")
        ours = self.ours or self._result(quick)
        entries = [self._entry(ours.strategy, strategy_named(ours.strategy).meaning, [ours])]
        is_proven = ours.bound and ours.bound.optimal and self._devices <= _EXACT_DEVICES
        is_whole = self.training.market.segments == 1
        if is_proven and is_whole and ours.strategy == "best" and "exact" not in self.rivals:
            meaning = strategy_named("exact").meaning
            entries.append(replace(entries[0], strategy="exact", meaning=meaning))
        if not is_whole:
            entries += self._coded_rivals(failures)
        for name, method in self.rivals.items():
            try:
                rival = quick.using(**{method.kind: method})
                entries.append(self._entry(name, _meaning(method, rival), [self._result(rival)]))
            except InputError as error:
                failures.setdefault(name, str(error))
        if self._devices <= _SEARCHED_DEVICES:
            entries.append(self._by_strategy(paper.using("local-search")))
        blind = self._result(quick.using(estimator=controls.BLIND))
        entries.append(self._entry("blind", controls.BLIND.meaning, [blind]))
        entries.append(self._by_strategy(paper.using("popular")))
        seeds = range(paper.seed, paper.seed + _RANDOM_SEEDS)
        drawing = paper.using("random")
        draws = [self._result(replace(drawing, seed=seed), self._whole) for seed in seeds]
        entries.append(self._entry("random", f"mean of {_RANDOM_SEEDS} seeds", draws))
        if self.evaluator.trace is not None:
            knowing = self._result(quick.using(estimator=controls.HINDSIGHT), self._hindsight())
            entries.append(self._entry("hindsight", controls.HINDSIGHT.meaning, [knowing]))
        return {entry.strategy: entry for entry in entries}

    def _coded_rivals(self, failures: dict[str, str]) -> list[Entry]:
        """Return the best plan of whole files and, beside a finished result, the coded greedy."""
        history = self.fitted.history.with_whole_files()
        planner = Planner.of(history.settings).using("best")
        tuned = fit(history, RunControl(history.settings.time_limit), planner).planner
        plan = self._result(tuned, history.training)
        entries = [self._entry("whole-files", "our plan, with no segments", [plan])]
        if self.ours is not None and "greedy" not in self.rivals:
            try:
                greedy = self._result(self.planner.using("greedy"))
                entries.append(self._entry("greedy", "adds the segment that saves most", [greedy]))
            except InputError as error:
                failures["greedy"] = str(error)
        return entries

    @cached_property
    def _whole(self) -> TrainingData:
        """The training data as the paper's strategies take it."""
        return self.fitted.history.with_whole_files().training

    def notes(self) -> list[str]:
        """Return what a reader would miss in the rows."""
        notes = []
        if self._devices > _SEARCHED_DEVICES:
            notes.append(
                f"The paper's search is left out: it is slow past {_SEARCHED_DEVICES:,} devices."
            )
        own = [name for name, it in self.rivals.items() if it.kind == "strategy" and not it.is_ours]
        if own and self.training.trace is not None and self.planner.estimator.name != "poisson":
            notes.append(
                f"local-search plans on the paper's Poisson model, and {listing(own)} on our "
                "plan's estimator. To compare the searches alone, give --estimator poisson."
            )
        replays_the_model = self.evaluator.trace is not None and self.evaluator.log is None
        if self.training.from_log and replays_the_model:
            notes.append(
                "The log has no timed request in the test window, so the replay is of the demand "
                "that was planned for, which flatters every plan."
            )
        return notes

    @cached_property
    def _devices(self) -> int:
        """The most devices that are planned together."""
        if self.training.cells is not None:
            return max(map(len, Cells(self.training).members))
        return len(self.training.market.devices)

    def _result(self, planner: Planner, training: TrainingData | None = None) -> Result:
        control = RunControl(self.fitted.history.settings.time_limit, self.progress)
        return planner(training or self.training, Work(self.effort, control, quick=True))

    def _by_strategy(self, planner: Planner) -> Entry:
        result = self._result(planner, self._whole)
        return self._entry(planner.strategy.name, planner.strategy.meaning, [result])

    def _entry(self, name: str, meaning: str, results: list[Result]) -> Entry:
        outcomes = [self.evaluator(result.plan) for result in results]
        promised = float(np.mean([result.cost.relative for result in results]))
        replayed = float(np.mean([outcome.cost.relative for outcome in outcomes]))
        above_bound = None
        if self.ours is not None and self.ours.bound is not None:
            modelled = [self.planner.evaluate(self.training, result.plan) for result in results]
            cost = float(np.mean([outcome.cost.relative for outcome in modelled]))
            above_bound = max(cost - self.ours.bound.relative, 0.0)
            if self.evaluator.trace is None:  # The given rates are the truth, for every row.
                return Entry(name, cost, None, _mean_served(modelled), above_bound, meaning)
        waits = [(each.mean_wait, each.at_once) for each in outcomes if each.mean_wait is not None]
        wait = np.array(waits).mean(axis=0).tolist() if waits else []
        return Entry(name, promised, replayed, _mean_served(outcomes), above_bound, meaning, *wait)

    def _hindsight(self) -> TrainingData:
        """Return training data that have the test window's contacts, users and real requests."""
        evaluator, market = self.evaluator, self.training.market
        assert evaluator.trace is not None
        if evaluator.users_now is not None:
            market = evaluator.users_now(market)
        if evaluator.log is not None:
            market = _as_asked(market, RequestBatch.of(evaluator.log, market), evaluator.days)
        known = replace(self.training, trace=evaluator.trace, window=evaluator.window)
        return replace(known, market=market, times_of_day=None)  # That window has its own.


def _meaning(method: Method, planner: Planner) -> str:
    """A user's strategy that gets our estimator is not to be taken for a better search alone."""
    has_our_estimator = method.kind == "strategy" and is_auto(planner.estimator)
    return (
        "your strategy, our model" if has_our_estimator and not method.is_ours else method.meaning
    )


def _mean_served(outcomes: list[Outcome]) -> Served:
    shares = np.mean([astuple(outcome.served) for outcome in outcomes], axis=0)
    return Served(*shares.tolist())


def _as_asked(market: Market, asked: RequestBatch, days: float | None) -> Market:
    """Return the market with just these requests. Those for new files stay beyond any plan."""
    count, is_known = asked.volume / asked.size, asked.file < len(market.catalog)
    if not is_known.any():
        return market
    if days is None:
        popularity = np.bincount(asked.file[is_known], count[is_known], len(market.catalog))
        new = float(count[~is_known].sum() / count.sum())
        return with_demand(market, demand=Demand(popularity, unseen=new))
    totals = np.bincount(asked.device, count, len(market.devices))
    shares = count / totals[asked.device]
    tastes = from_entries(
        asked.device[is_known], asked.file[is_known], shares[is_known], market.shape
    )
    devices = changed(market.devices, requests_per_day=totals / days)
    return with_demand(
        market, devices=devices, demand=Demand(market.demand.popularity, tastes, 1.0)
    )
