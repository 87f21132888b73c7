"""Validation inside the training window: it tunes the estimator, and it makes the forecast.

Part of the window is held out, a plan is made from the rest, and that plan is replayed on the
part it did not see. The parts are the latest days, or the two halves of a shorter window.
"""

from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np

from d2dcache.mobility import estimators
from d2dcache.mobility.estimators import Blend
from d2dcache.mobility.replay import replay_on
from d2dcache.mobility.trace import Trace
from d2dcache.mobility.window import Window
from d2dcache.model.plan import Plan
from d2dcache.model.reach import Reach
from d2dcache.model.result import Forecast
from d2dcache.solvers.baselines import common_size
from d2dcache.solvers.solve import quick_plan
from d2dcache.studies.knowledge import Knowledge
from d2dcache.support.arrays import Floats, Sparse
from d2dcache.support.progress import Watch
from d2dcache.support.text import plural
from d2dcache.support.threads import in_threads
from d2dcache.support.units import format_duration

USUAL = Blend(kept=0.85, blind=0.45)
_WARIER = (Blend(kept=0.85, blind=0.75), Blend(kept=0.6, blind=0.3))
# Only other days can show that a day repeats itself. Within one, people have not yet dispersed.
_BOLDER = (Blend(kept=1.0, blind=0.1),)
_MOST_DAYS = 4
_PARTS = 4  # Each held-out period is replayed in parts, to see if one blend wins consistently.
_TUNED_DEVICES = 5000
_EFFORT = 0.1
_EIGHTY_PERCENT = 1.28


class Fold(NamedTuple):
    """Request times to plan from and to replay on. A deadline apart, if the window has room."""

    seen: Window
    unseen: Window


@dataclass(frozen=True)
class Validation:
    """The blend that held-out time supports, and the cost to expect of a plan made with it."""

    trust: Blend
    forecast: Forecast
    notes: tuple[str, ...]


def estimate(known: Knowledge, window: Window, estimator: str, trust: Blend = USUAL) -> Reach:
    """Return the reach that an estimator sees in a window."""
    assert known.trace is not None
    arguments = known.trace, window, known.market.deadline, known.need
    if estimator == "auto":
        return estimators.blend(estimators.periods(*arguments), trust)
    return (
        estimators.poisson(*arguments)
        if estimator == "poisson"
        else estimators.measured(*arguments)
    )


def folds(known: Knowledge, window: Window) -> tuple[list[Fold], bool]:
    """Return the folds, and whether each is a day of its own."""
    settings, deadline = known.scenario.settings, known.market.deadline
    decided = estimators.answered(window, deadline)
    days = known.scenario.clock.whole_days(window, settings.daily)
    longest = max(day.length for day in days)
    days = [
        part for day in days if day.length > 0.75 * longest and (part := decided.cut(day.spans))
    ]
    made = []
    for unseen in days[-_MOST_DAYS:] if len(days) > 1 else decided.split(2):
        # A request looks one deadline ahead. Estimators clip at their window's end by themselves.
        margin = min(deadline, unseen.length / 2)
        around = [(window.start, unseen.start - margin), (unseen.end + margin, window.end)]
        if seen := window.cut(
            around if unseen.end < decided.end else [(window.start, unseen.start)]
        ):
            made.append(Fold(seen, unseen))
    return made, len(days) > 1


def validate(known: Knowledge, window: Window, estimator: str, watch: Watch) -> Validation:
    """Choose a blend, and forecast the relative cost on an unseen period."""
    trace, settings = known.trace, known.scenario.settings
    assert trace is not None
    held_out, by_day = folds(known, window)
    effort = _EFFORT * min(settings.effort, 1.0)

    @cache  # Every blend is made from the same measurements.
    def periods(seen: Window) -> list[Sparse]:
        return estimators.periods(trace, seen, known.market.deadline, known.need)

    def reach(seen: Window, trust: Blend) -> Reach:
        if estimator == "auto":
            return estimators.blend(periods(seen), trust)
        return estimate(known, seen, estimator)

    def trial(trust: Blend, previous: Plan | None = None) -> tuple[list[Plan], Floats]:
        def plan(fold: Fold) -> Plan:
            problem = replace(known.problem(reach(fold.seen, trust)), previous=previous)
            return quick_plan(problem, settings.seed, effort, watch.silent())

        plans = (
            in_threads(plan, held_out)
            if len(trace.ids) <= _TUNED_DEVICES
            else list(map(plan, held_out))
        )
        return plans, np.array(
            [_costs(p, trace, fold.unseen) for p, fold in zip(plans, held_out, strict=True)]
        )

    tuned = estimator == "auto" and len(trace.ids) <= _TUNED_DEVICES
    blends = [USUAL, *_WARIER * tuned, *_BOLDER * (tuned and by_day)]
    trials = [trial(blends[k]) for k in watch.steps("Validating", len(blends), least=1)]
    chosen = min(range(len(trials)), key=lambda k: _evidence(trials[k][1] - trials[0][1]))
    # The previous plan may have seen the held-out time, so it has no say in choosing the blend.
    inherits = known.scenario.previous if settings.fill_price else None
    plans, costs = trial(blends[chosen], inherits) if inherits else trials[chosen]

    unseen = costs.mean(axis=1)
    seen = [
        _costs(plan, trace, estimators.answered(fold.seen, known.market.deadline)).mean()
        for plan, fold in zip(plans, held_out, strict=True)
    ]
    # The range has two parts: how much held-out periods differ, and how much plans lose on time
    # that they have not seen, since a new day may differ from all of them by as much again.
    scatter = (
        _EIGHTY_PERCENT * unseen.std(ddof=1) * np.sqrt(1 + 1 / len(unseen))
        if len(unseen) > 1
        else 0.0
    )
    expected, margin = float(unseen.mean()), float(np.hypot(scatter, unseen.mean() - np.mean(seen)))
    forecast = Forecast(expected, max(expected - margin, 0.0), expected + margin, len(held_out))

    problem = known.problem(estimate(known, window, "poisson"))
    everyone = problem.plan(common_size.popular(problem, Watch()))
    popular = float(np.mean([_costs(everyone, trace, fold.unseen).mean() for fold in held_out]))
    notes = [
        *_too_thin(trace, window, held_out, known.market.deadline),
        *_no_gain(forecast, popular),
    ]
    return Validation(blends[chosen], forecast, tuple(notes))


def _costs(plan: Plan, trace: Trace, window: Window) -> Floats:
    parts = window.split(_PARTS if len(trace.ids) <= _TUNED_DEVICES else 1)
    return np.array([replay_on(plan, trace, part).cost.relative for part in parts])


def _evidence(differences: Floats) -> float:
    """Return a challenger's excess cost plus two standard errors: it must win clearly."""
    return float(differences.mean() + 2 * differences.std() / np.sqrt(max(differences.size - 1, 1)))


def _too_thin(trace: Trace, window: Window, held_out: list[Fold], deadline: float) -> list[str]:
    contacts = int(window.overlaps(trace.start, trace.end).sum())
    quiet = any(not fold.unseen.overlaps(trace.start, trace.end).any() for fold in held_out)
    few = f"only {plural(contacts, 'contact')} for {plural(len(trace.ids), 'device')}"
    short = f"only {format_duration(window.length)} for a deadline of {format_duration(deadline)}"
    causes = {
        few: contacts < max(3 * len(trace.ids), 30),
        short: window.length < 6 * deadline,
        "a long stretch with no contact (--daily leaves out nights)": quiet and len(held_out) <= 2,
    }
    found = " and ".join(cause for cause, holds in causes.items() if holds)
    return (
        [f"The data are too thin to trust the forecast: the training window has {found}."]
        if found
        else []
    )


def _no_gain(forecast: Forecast, popular: float) -> list[str]:
    if popular >= 1 or (popular - forecast.relative > 0.002 and forecast.high < popular):
        return []
    verdict = "adds nothing" if popular - forecast.relative <= 0.002 else "may add nothing"
    return [
        f"Judging by held-out training time, D2D {verdict} over popular caching: "
        "giving everyone the same files "
        f"costs {popular:.4f}, against a forecast of {forecast.relative:.4f}."
    ]
