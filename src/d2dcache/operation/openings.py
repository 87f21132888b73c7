"""What is known as each period opens."""

from collections import defaultdict
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from d2dcache.learning.coverage import without_strays
from d2dcache.model.problem import Problem
from d2dcache.planning.planner import Planner
from d2dcache.runtime.progress import RunControl
from d2dcache.runtime.threads import cores, in_threads
from d2dcache.scenario.history import History
from d2dcache.scenario.joining import Joining
from d2dcache.scenario.markets import DemandCache
from d2dcache.scenario.scenario import Scenario, forgetting
from d2dcache.scenario.schedule import Schedule, Turn
from d2dcache.support.units import DAY

_WEEK = 7 * DAY
_LOOKBACK = 8 * _WEEK  # Of a run. A longer one remembers more rare files, and slows each period.
_CONTACTS_WORTH_THREADS = 50_000  # With fewer, threads mostly wait for each other in Python.


class KnownAtOpening(NamedTuple):
    """A period's history, and the problem that follows from it, with no plan in force.

    Attributes:
        has_news: Whether anything was learnt since the period before. If not, its plans stay.
    """

    history: History
    problem: Problem
    has_news: bool


def openings_of(
    scenario: Scenario, schedule: Schedule, joining: Joining, control: RunControl
) -> list[KnownAtOpening]:
    """Return one for each judged period. Those with no news share the work of the one before."""
    turns = schedule.judged
    has_news = [True, *(_has_news(scenario, joining, *pair) for pair in pairwise(turns))]
    with_news = [turn for turn, is_new in zip(turns, has_news, strict=True) if is_new]
    learnt = iter(_Learner(scenario, schedule, joining).learn_all(with_news, control))
    openings = []
    for turn, is_new in zip(turns, has_news, strict=True):
        if is_new:
            history, problem = next(learnt)
        horizon = _horizon(history, turn.seconds_left)
        history, problem = history.with_training(horizon=horizon), replace(problem, horizon=horizon)
        openings.append(KnownAtOpening(history, problem, is_new))
    return openings


class _Learner:
    """It learns from all the past until the run is `_LOOKBACK` old, and then forgets by weeks."""

    def __init__(self, scenario: Scenario, schedule: Schedule, joining: Joining) -> None:
        self._scenario, self._length, self._joining = scenario, schedule.length, joining
        self._planner = Planner.of(scenario.settings).using("best")
        self._first_opening = schedule.judged[0].stretch.window.start
        self._log_times, self._start_of_data = np.zeros(0), schedule.history[0].window.start
        if scenario.requests is not None and scenario.log_kind.is_on_clock:
            self._log_times = np.asarray(scenario.requests.time)
            earlier = without_strays(scenario.requests.during(-np.inf, self._first_opening))
            self._start_of_data = float(np.asarray(earlier.time).min(initial=self._start_of_data))
        # By the moment from which the log is remembered, and the number of devices.
        self._demands: defaultdict[tuple[float, int], DemandCache] = defaultdict(dict)

    def learn_all(self, turns: list[Turn], control: RunControl) -> list[tuple[History, Problem]]:
        """Return what is known as each of these periods opens."""
        if self._scenario.settings.service_cost is not None:  # All periods share the first's Q.
            usual_volume = self._learn(turns[0])[0].scenario.usual_volume
            self._scenario = replace(self._scenario, usual_volume=usual_volume)
        assert self._scenario.trace is not None
        is_large = len(self._scenario.trace) > _CONTACTS_WORTH_THREADS
        # A user's code may not expect to be run twice at once.
        at_once = cores() if is_large and self._planner.estimator.is_ours else 1
        learnt: list[tuple[History, Problem]] = []
        for first in range(0, len(turns), at_once):
            control.report("Learning from the past", first / len(turns))
            learnt += in_threads(self._learn, turns[first : first + at_once])
        return learnt

    def _learn(self, turn: Turn) -> tuple[History, Problem]:
        since, now = self._remembered_since(turn), turn.stretch.window.start
        recent = self._joining.as_known(forgetting(self._scenario.before(now), since), now)
        demands = self._demands[since, len(recent.ids)]
        history = History.at(recent, turn.memory, now, self._length, demands)
        return history, self._planner.problem(replace(history.training, previous=None))

    def _remembered_since(self, turn: Turn) -> float:
        """Return when a period's past begins. A log that has fallen silent ages no further."""
        now = turn.stretch.window.start
        known = np.searchsorted(self._log_times, now)
        latest = self._log_times[known - 1] if known else now
        forgotten_weeks = (latest - self._first_opening - _LOOKBACK) // _WEEK
        if forgotten_weeks < 1:
            return -np.inf
        return float(min(self._start_of_data + forgotten_weeks * _WEEK, turn.memory.start))


def _has_news(scenario: Scenario, joining: Joining, earlier: Turn, later: Turn) -> bool:
    """Return whether any contact, device, request or offer came, or any user changed."""
    if later.memory != earlier.memory:
        return True
    start, end = earlier.stretch.window.start, later.stretch.window.start
    if users_change(scenario, start, end):
        return True
    if ((start <= joining.times) & (joining.times < end)).any():
        return True
    log, offers = scenario.requests, scenario.offers
    if log is not None and scenario.log_kind.is_on_clock and len(log.during(start, end)):
        return True
    if offers is None or offers.time is None or not scenario.shares_clock(offers):
        return False
    return bool(((start <= offers.time) & (offers.time < end)).any())


def users_change(scenario: Scenario, opening: float, next_opening: float) -> bool:
    """Return whether other rows of devices or demand are in force at the second of two moments."""
    return bool(((opening < scenario.changes) & (scenario.changes <= next_opening)).any())


def _horizon(history: History, seconds_left: float) -> float:
    """Unless it is given, a push is weighed against the time left, as far as files last."""
    training = history.training
    if "horizon" in history.settings.model_fields_set:
        return training.horizon
    return seconds_left if training.from_log is None else training.from_log.lifetime(seconds_left)
