"""The cost to expect on an unseen period, and its 80% range, from the folds of a history."""

from dataclasses import replace

import numpy as np
from scipy import special

from d2dcache.mobility.estimators.measured import answered
from d2dcache.model.cost import Outcome, over_budget
from d2dcache.model.plan import Plan
from d2dcache.model.result import Forecast
from d2dcache.planning.folds import Fold, Folds
from d2dcache.planning.forecast_width import why_wide
from d2dcache.planning.planner import Planner
from d2dcache.planning.validation import Validation
from d2dcache.scenario.training import TrainingData
from d2dcache.support.arrays import Floats, Ints
from d2dcache.support.text import plural
from d2dcache.support.units import format_duration

_EIGHTY_PERCENT = 1.28  # Standard deviations either side, under the normal law.
_NO_GAIN = 0.002
_USEFUL_MARGIN = 0.1  # A wider range is explained. Less would explain ranges that serve well.


def forecast(validation: Validation, planner: Planner) -> tuple[Forecast, tuple[str, ...]]:
    """Return the relative cost to expect of the planner on an unseen period, and notes."""
    folds, plans = validation.folds, validation.plans(planner)
    _, period = np.unique([fold.period.start for fold in folds.each], return_inverse=True)
    evaluations = validation.evaluations(plans)
    outcomes = [evaluation.outcome for evaluation in evaluations]
    expected = _expected(outcomes, folds)
    by_fold = np.array([outcome.cost.relative for outcome in outcomes])
    if folds.are_real:
        # Costs count as much as their days' baselines do, as in a ratio estimator.
        baselines = np.array([outcome.baseline for outcome in outcomes])
        weights = baselines / baselines.mean()
        by_fold = expected + weights * (by_fold - expected)
        costs = _by_period(by_fold, period)
        errors = weights * np.array([evaluation.standard_error for evaluation in evaluations])
        for_requests = _margin(costs, _by_period(errors, period))
        margin = float(np.hypot(for_requests, _margin_for_contacts(by_fold, costs, period)))
    else:
        costs = _by_period(by_fold, period)
        margin = _margin_without_a_log(costs, folds.each, plans)
    made = Forecast(expected, max(expected - margin, 0.0), expected + margin, len(costs))
    training, paid = validation.history.training, [outcome.cost for outcome in outcomes]
    notes = [
        *over_budget(paid, training.budget, "On held-out time"),
        *_too_thin(training, folds.each),
        *training.notes_on_hours,
        *_no_gain(made, validation, planner),
    ]
    if folds.are_real and margin > _USEFUL_MARGIN:
        notes.insert(0, why_wide(folds.each, plans, evaluations, margin))
    return made, (*notes, *folds.notes)


def pooled(outcomes: list[Outcome]) -> float:
    """Return the relative cost of several periods together: money over money."""
    return sum(each.cost.total for each in outcomes) / sum(each.baseline for each in outcomes)


def _expected(outcomes: list[Outcome], folds: Folds) -> float:
    if folds.are_real:
        return pooled(outcomes)
    return float(np.mean([outcome.cost.relative for outcome in outcomes]))


def _by_period(values: Floats, period: Ints) -> Floats:
    """Return the mean value of each held-out period's folds."""
    return np.asarray(np.bincount(period, values) / np.bincount(period))


def _margin(costs: Floats, errors: Floats) -> float:
    """Return half the width of an 80% prediction interval for one more period.

    The periods' scatter includes both sampling error and real differences, but a few periods can
    agree by chance. So the sampling error counts as one more observation, and the interval is never
    narrower than that error alone would make it.
    """
    count = len(costs)
    by_sampling = np.mean(errors**2)
    variance = (count * costs.var() + by_sampling) / count
    margin = special.stdtrit(count, 0.9) * np.sqrt(variance * (1 + 1 / count))
    return float(max(margin, _EIGHTY_PERCENT * np.sqrt(by_sampling)))


def _margin_for_contacts(by_fold: Floats, by_period: Floats, period: Ints) -> float:
    """Return what the scatter between periods misses, where they share the same contacts.

    It shows in how the same requests fare on different splits of those contacts.
    """
    freedom = len(by_fold) - len(by_period)
    if not freedom:
        return 0.0
    squares = (by_fold - by_period[period]) ** 2
    return _EIGHTY_PERCENT * float(np.sqrt(squares.sum() / freedom))


def _margin_without_a_log(costs: Floats, folds: list[Fold], plans: list[Plan]) -> float:
    """Combine how much held-out periods differ with how much plans lose on unseen time.

    A new day may differ from all of them by as much again.
    """
    seen = []
    for fold, plan in zip(folds, plans, strict=True):
        assert fold.training.window is not None
        own_time = answered(fold.training.window, plan.market.deadline)
        seen.append(replace(fold.evaluator, window=own_time)(plan).cost.relative)
    scatter = costs.std(ddof=1) * np.sqrt(1 + 1 / len(costs)) if len(costs) > 1 else 0.0
    return float(np.hypot(_EIGHTY_PERCENT * scatter, costs.mean() - np.mean(seen)))


def _too_thin(training: TrainingData, folds: list[Fold]) -> list[str]:
    trace, window, deadline = training.trace, training.window, training.market.deadline
    if trace is None or window is None:
        return []
    contacts, causes = int(window.overlaps(trace.start, trace.end).sum()), []
    if contacts < max(3 * len(trace.ids), 30):
        causes.append(f"only {plural(contacts, 'contact')} for {plural(len(trace.ids), 'device')}")
    if window.length < 6 * deadline:
        length = format_duration(window.length)
        causes.append(f"only {length} for a deadline of {format_duration(deadline)}")
    held_out = {fold.evaluator.window for fold in folds}
    have_contacts = all(part and part.overlaps(trace.start, trace.end).any() for part in held_out)
    if len(held_out) <= 2 and not have_contacts:
        causes.append("a long stretch with no contact (--daily leaves out nights)")
    opening = "The data are too thin to trust the forecast: the training window has"
    return [f"{opening} {' and '.join(causes)}."] if causes else []


def _no_gain(made: Forecast, validation: Validation, planner: Planner) -> list[str]:
    folds = validation.folds
    evaluations = validation.evaluations(validation.plans(planner.using("popular", "poisson")))
    popular = _expected([evaluation.outcome for evaluation in evaluations], folds)
    gain = popular - made.relative
    is_sure = folds.are_real or made.high < popular  # Both have the same sampling error.
    if popular >= 1 or (gain > _NO_GAIN and is_sure):
        return []
    return [
        f"D2D {'may add' if gain > _NO_GAIN else 'adds'} nothing over popular caching. On held-out "
        f"data, giving everyone the same files has a relative cost of {popular:.4f}. The forecast "
        f"for this plan is {made.relative:.4f}."
    ]
