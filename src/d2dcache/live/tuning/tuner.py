"""For each period, the settings with which a policy would have done best on those before it."""

import copy
import functools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from d2dcache.live.core.periods import Period
from d2dcache.live.params import Axis, PolicyParams
from d2dcache.live.policies.context import Context, Learning, Tunable
from d2dcache.live.tuning.window import TuningWindow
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

    Where the past is long, settings are chosen only before the periods 1, 4, 16…

    Args:
        history: The periods before the first.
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
        is_long = False
        for turn, period in enumerate(periods):
            is_tuned = not is_long or math.log(turn + 1, 4).is_integer()
            if is_tuned:
                learning = Learning(workload, period.window.start, deadline, params.waiting)
            context = Context(period.problem, period.from_log, learning, params)
            self.contexts.append(context)
            self._trials.append(None)
            if is_tuned:
                window = TuningWindow.of(
                    learning.past, period.problem, [*history, *periods[:turn]], params.tuning
                )
                self._trials[turn] = _Trial(window, _on_the_past(context, window))
                is_long = window.is_long

    def applied_to(self, periods: Sequence[Period]) -> "Tuner":
        """Return one whose drivers keep these settings, in the same periods at other prices."""
        other, each = copy.copy(self), zip(self.contexts, periods, strict=True)
        other.contexts = [replace(context, problem=period.problem) for context, period in each]
        return other

    def tuned(self, policy: Tunable) -> list[Tuned]:
        """Return the policy's settings for each period."""
        if policy not in self._tuned:
            each: list[Tuned] = []
            for turn, trial in enumerate(self._trials):
                self._control.report("Tuning on the past", turn / len(self._trials))
                each.append(each[-1] if trial is None else _tune(policy, trial, each[-1:]))
            self._tuned[policy] = each
        return self._tuned[policy]

    def drivers(self, *policies: Tunable) -> list[Driver]:
        """Return, for each period, a driver of whichever policy did best on its past."""
        drivers = []
        for turn, context in enumerate(self.contexts):
            best = min(policies, key=lambda policy: self.tuned(policy)[turn].cost)
            drivers.append(best.driver(context, **self.tuned(best)[turn].values))
        return drivers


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

    start = tuple(last[0].values[name] if last else axis.usual for name, axis in axes.items())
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
