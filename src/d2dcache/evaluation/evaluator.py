"""What a plan costs in a window.

It is evaluated on real contacts, and on real requests wherever a timed log has them. Requests that
cannot be matched to the contacts, by time or by device, still say which files were asked for. Each
is then served with the chance that the window gives at the times of day when people ask.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from d2dcache.evaluation.real_requests import follow
from d2dcache.learning.coverage import expected_times_of_day
from d2dcache.mobility.serving.chances import chances
from d2dcache.mobility.serving.requests import Deliveries, RequestBatch
from d2dcache.mobility.trace import Trace, among
from d2dcache.mobility.window import WeightedWindow, Window
from d2dcache.model.cost import Outcome
from d2dcache.model.devices import Devices, changed
from d2dcache.model.logs import Requests
from d2dcache.model.market import Market
from d2dcache.model.plan import Plan, as_answered, carried_over, parts_by_deadline
from d2dcache.model.problem import Problem
from d2dcache.model.reach import Reach, for_each_deadline, in_reach
from d2dcache.scenario.changes import market_at
from d2dcache.scenario.markets import ours_or_nameless, rates_among, rates_of
from d2dcache.scenario.scenario import Scenario
from d2dcache.support.arrays import Floats, Ints, Sparse
from d2dcache.support.units import HOUR

_PARTS = 4


class Evaluation(NamedTuple):
    """An outcome, with what tells how far it can be trusted.

    Attributes:
        parts: The relative cost in a few parts of the window, to set against another plan's.
        requests: How many real requests it rests on.
        standard_error: Of the share that is offloaded, since they are so few.
    """

    outcome: Outcome
    parts: Floats
    requests: float = 0.0
    standard_error: float = 0.0


@dataclass(frozen=True, eq=False)
class Evaluator:
    """A window of a trace, or else rates; and real requests, or else the plan's own demand.

    Attributes:
        trace, rates: Among the same devices as the plans, in the same order. The trace is the time
            in which links carry data.
        log: The real requests. If it names devices, they are all the plans' own.
        in_time: Whether those were made within the window, so that each can be followed.
        days: Over which they were made. With None, a day has the requests that the plan expects.
        users_now: Takes a plan's market, and returns it with users as they are when the window
            opens. It is None unless they change.
    """

    trace: Trace | None
    window: Window | None
    rates: Sparse | None = None
    log: Requests | None = None
    in_time: bool = False
    days: float | None = None
    users_now: Callable[[Market], Market] | None = None

    @classmethod
    def of(
        cls, scenario: Scenario, window: Window | None, ids: tuple[str, ...] = ()
    ) -> "Evaluator":
        """Return that of a window, for plans of these devices or else of the scenario's."""
        ids, log = ids or scenario.ids, scenario.requests
        if scenario.usable_contacts is None or window is None:
            return cls(None, None, rates_among(rates_of(scenario), scenario.ids, ids))
        evaluator = cls(among(scenario.usable_contacts, ids), window)
        if len(scenario.changes):
            users_now = partial(market_at, scenario, moment=window.start)
            evaluator = replace(evaluator, users_now=users_now)
        return evaluator.following(log) if log and scenario.log_kind.is_on_clock else evaluator

    def following(self, log: Requests) -> "Evaluator":
        """Return the same evaluator for those requests of a timed log that lie in its window."""
        assert self.trace is not None
        assert self.window is not None
        ours = ours_or_nameless(log, self.trace.ids)
        made = ours.select(self.window.contains(np.asarray(ours.time)))
        if not len(ours):
            return self
        window = WeightedWindow(self.window, expected_times_of_day(made or ours))
        days = window.length / window.busiest_day
        return replace(self, window=window).on(made, days, in_time=True)

    def on(self, log: Requests, days: float | None, in_time: bool = False) -> "Evaluator":
        """Return the same evaluator for these requests, which `ours_or_nameless` has chosen."""
        if not len(log):
            return self
        if not log.devices:
            return replace(self, log=log, in_time=False, days=None)
        return replace(self, log=log, in_time=in_time, days=days)

    def within(self, part: Window) -> "Evaluator | None":
        """Return that of a part of the window, or None if no real request is made in it."""
        if self.log is None or self.log.time is None:
            return replace(self, window=part)
        log = self.log.select(part.contains(self.log.time))
        return replace(self, window=part, log=log, days=None) if len(log) else None

    def __call__(self, plan: Plan, truth: Devices | None = None) -> Outcome:
        """Return the plan's outcome, if users like `truth` answer its offers."""
        if self.users_now is not None:
            plan, changed_users = _met_by(plan, self.users_now(plan.market))
            truth = truth or changed_users
        if self.log is not None:
            return self._on_requests(plan, truth).outcome
        market, (held, payments) = plan.market, as_answered(plan, truth)
        own = market.share_of(held.placement)
        if self.trace is not None and self.window is not None:
            blocks = chances(held, self.trace, self.window)
            offloaded = sum(market.share_of(served, first) for first, served in blocks)
        else:
            reach = for_each_deadline(market, lambda m: Reach.from_rates(self.rates, m.deadline))
            offloaded = Problem(market, reach).offloaded(held.placement)
        return Outcome.of(market, own, offloaded, payments, plan.fill)

    def evaluation(self, plan: Plan, in_parts: bool = False) -> Evaluation:
        """Return the outcome, with its standard error and, if they are wanted, its parts."""
        if self.log is not None:
            return self._on_requests(plan, None)
        windows = self.window.split(_PARTS) if self.window and in_parts else []
        parts = [replace(self, window=part)(plan).cost.relative for part in windows]
        return Evaluation(self(plan), np.array(parts))

    def deliveries(self, asked: RequestBatch, plan: Plan) -> Deliveries:
        """Follow each request or, failing that, give it its chances and no known wait."""
        if self.in_time and self.trace is not None:
            return follow(asked, plan, self.trace)
        own = _looked_up(asked, plan.market, [(0, plan.placement)])
        offloaded = _looked_up(asked, plan.market, self._chances(plan))
        return Deliveries(own, offloaded, np.zeros(len(own)), np.full(len(own), np.nan))

    def _on_requests(self, plan: Plan, truth: Devices | None) -> Evaluation:
        assert self.log is not None
        held, payments = as_answered(plan, truth)
        asked = RequestBatch.of(self.log, plan.market)
        done = self.deliveries(asked, held)
        volume = None if self.days is None else asked.volume.sum() / self.days

        def outcome(rows: Ints) -> Outcome:
            own, offloaded, unfinished = (
                float(np.average(shares[rows], weights=asked.volume[rows]))
                for shares in (done.own, done.offloaded, done.unfinished)
            )
            return Outcome.of(plan.market, own, offloaded, payments, plan.fill, volume, unfinished)

        rows = np.arange(len(asked.time))
        parts = [
            outcome(part).cost.relative for part in np.array_split(rows, min(_PARTS, len(rows)))
        ]
        whole = outcome(rows)
        if self.in_time:
            mean_wait = float(np.average(done.wait, weights=self.log.weight))
            at_once = float(np.average(done.wait == 0, weights=self.log.weight))
            whole = replace(whole, mean_wait=mean_wait, at_once=at_once)
        requests = float(self.log.weight.sum())
        return Evaluation(whole, np.array(parts), requests, standard_error(asked, done.offloaded))

    def _chances(self, plan: Plan) -> Iterator[tuple[int, Sparse]]:
        if self.trace is not None and self.window is not None:
            yield from chances(plan, self.trace, self.window)
            return
        for part in parts_by_deadline(plan):
            reach = Reach.from_rates(self.rates, part.market.deadline)
            yield from in_reach(reach, part.placement, part.market.segments)


def _met_by(plan: Plan, market: Market) -> tuple[Plan, Devices | None]:
    """Return a plan with a later market's demand, and any users who now answer it otherwise."""
    planned, actual = plan.market.devices, market.devices
    differs = np.zeros(len(planned), np.bool_)
    for name in ("storage", "storage_value", "caching_cost"):
        differs |= getattr(planned, name) != getattr(actual, name)
    offered = replace(market, devices=changed(planned, requests_per_day=actual.requests_per_day))
    moved = Plan(offered, carried_over(plan, offered), plan.fill, plan.budget)
    return moved, actual.take(np.flatnonzero(differs)) if differs.any() else None


def standard_error(asked: RequestBatch, offloaded: Floats) -> float:
    """Return the standard error of the share of these requests' bytes that is offloaded.

    One device's requests within an hour meet the same people, so they may share their fate.
    """
    total = asked.volume.sum()
    share = np.average(offloaded, weights=asked.volume)
    count = total**2 / (asked.volume * asked.size).sum()
    # One more request of either fate keeps a day without a hit from seeming certain.
    tempered = (share * count + 1) / (count + 2)
    if_independent = tempered * (1 - tempered) / count

    hour = np.unique(asked.time // HOUR, return_inverse=True)[1]
    burst = np.unique(asked.device * len(hour) + hour, return_inverse=True)[1]
    surplus = np.bincount(burst, asked.volume * (offloaded - share)) / total
    return float(np.sqrt(max(if_independent, (surplus**2).sum())))


def _looked_up(asked: RequestBatch, market: Market, blocks: Iterable[tuple[int, Sparse]]) -> Floats:
    """Return each request's entry in devices × files. With no device, it gets the mean of all."""
    chance, rates = np.zeros(len(asked.file)), market.devices.requests_per_day
    is_known = asked.file < len(market.catalog)
    nameless = is_known & (asked.device < 0)
    for first, block in blocks:
        end = first + block.shape[0]
        named = is_known & (first <= asked.device) & (asked.device < end)
        if named.any():
            chance[named] += block[asked.device[named] - first, asked.file[named]]
        if nameless.any():
            chance[nameless] += (block.T @ rates[first:end])[asked.file[nameless]] / rates.sum()
    return chance
