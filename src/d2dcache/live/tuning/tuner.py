"""For each period, the settings with which a policy would have done best on those before it."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from d2dcache.live.core.periods import Period
from d2dcache.live.params import Axis, PolicyParams, TuningParams
from d2dcache.live.policies.context import Context, Learning, Tunable
from d2dcache.live.tuning.window import TuningWindow, has_requests
from d2dcache.live.world.engine import Driver
from d2dcache.live.world.simulator import simulate
from d2dcache.live.world.workload import Workload
from d2dcache.runtime.progress import RunControl
from d2dcache.runtime.threads import in_threads
from d2dcache.support.units import HOUR


class Tuned(NamedTuple):
    """A value for each of a policy's settings, and what they cost on the past.

    Attributes:
        cost: With the price that policies put on waiting.
    """

    values: dict[str, float]
    cost: float


class _Trial(NamedTuple):
    window: TuningWindow
    context: Context


class Tuner:
    """It tunes every policy on the same past, and each only once.

    Args:
        history: The periods before the first.

    Attributes:
        contexts: One for each period.
    """

    def __init__(
        self,
        workload: Workload,
        history: Sequence[Period],
        periods: Sequence[Period],
        control: RunControl,
        params: PolicyParams = PolicyParams(),
    ) -> None:
        self._control = control
        self._tuned: dict[Tunable, list[Tuned]] = {}
        self._trials: list[_Trial | None] = []
        self.contexts: list[Context] = []
        first = periods[0]
        deadline = workload.usual_deadline(first.window.start) or first.problem.market.deadline
        earlier = [each for each in history if has_requests(workload, each)] or list(history)
        is_due, judged = True, 0
        for period in periods:
            is_due = is_due or period.has_changed_users
            if is_due:
                learning = Learning(workload, period.window.start, deadline, params.waiting)
                window = TuningWindow.of(learning.past, period.problem, earlier, params.tuning)
            context = Context(period.problem, period.from_log, learning, params)
            self.contexts.append(context)
            self._trials.append(_Trial(window, _on_the_past(context, window)) if is_due else None)
            is_due = False
            if has_requests(workload, period):
                earlier.append(period)
                judged += 1
                is_due = _is_due(judged, window, params.tuning)

    def tuned(self, policy: Tunable) -> list[Tuned]:
        """Return the policy's settings for each period."""
        if policy not in self._tuned:
            each: list[Tuned] = []
            for turn, trial in enumerate(self._trials):
                self._control.report("Tuning on the past", turn / len(self._trials))
                each.append(each[-1] if trial is None else _tune(policy, trial, each[-1:]))
            self._tuned[policy] = each
        return self._tuned[policy]

    def drivers(self, *policies: Tunable, contexts: Sequence[Context] = ()) -> list[Driver]:
        """Return, for each period, a driver of whichever policy did best on its past.

        Args:
            contexts: The same periods' at other prices, to run in with these settings.
        """
        drivers = []
        for turn, context in enumerate(contexts or self.contexts):
            best = min(policies, key=lambda policy: self.tuned(policy)[turn].cost)
            drivers.append(best.driver(context, **self.tuned(best)[turn].values))
        return drivers


def _is_due(judged: int, last: TuningWindow, params: TuningParams) -> bool:
    """Return whether to tune again, after so many periods with requests.

    At first each of them changes much. Later, tuning waits until its window is wholly new, so that
    its work grows no faster than the run. Where the past is long, it waits four times as long each
    time.
    """
    if last.is_long:
        return math.log(judged + 1, 4).is_integer()
    return judged < params.periods or judged % params.periods == 0


def _on_the_past(context: Context, window: TuningWindow) -> Context:
    problem = window.recording.periods[0].problem
    return replace(context, problem=problem, is_sample=window.is_sample)


def _tune(policy: Tunable, trial: _Trial, last: list[Tuned]) -> Tuned:
    (window, context), axes = trial, policy.axes(trial.context)
    unpriced = (context.wait_price - context.given_wait_price) / HOUR

    @functools.cache
    def costs(values: tuple[float, ...]) -> tuple[float, float]:
        """Return the cost in money, and with the price that policies put on waiting."""
        driver = policy.driver(context, **dict(zip(axes, values, strict=True)))
        run = simulate(window.recording, [driver] * len(window.recording.periods))
        return run.total, run.total + unpriced * sum(account.waited for account in run.accounts)

    before = last[0].values if last else {}
    start = tuple(axis.nearest(before.get(name, axis.usual)) for name, axis in axes.items())
    best = _descend(start, axes, lambda values: costs(values)[1 if policy.values_time else 0])
    return Tuned(dict(zip(axes, best, strict=True)), costs(best)[1])


def _descend(
    start: tuple[float, ...], axes: Mapping[str, Axis], cost: Callable[[tuple[float, ...]], float]
) -> tuple[float, ...]:
    """Step along each axis in turn, either way, for as long as the cost does not rise."""
    cost(start)  # Whatever is learnt or compiled for it is then ready for both threads.
    best = start
    for place, axis in enumerate(axes.values()):
        here = axis.values.index(best[place])
        lower, higher = axis.values[:here][::-1], axis.values[here + 1 :]
        walk = functools.partial(_walk, best, place, cost)
        best = min([best, *in_threads(walk, [lower, higher])], key=cost)
    return best


def _walk(
    start: tuple[float, ...],
    place: int,
    cost: Callable[[tuple[float, ...]], float],
    values: Sequence[float],
) -> tuple[float, ...]:
    best = start
    for value in values:
        neighbour = (*start[:place], value, *start[place + 1 :])
        if cost(neighbour) > cost(best):
            break
        if cost(neighbour) < cost(best):
            best = neighbour
    return best
