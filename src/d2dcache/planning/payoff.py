"""Whether a plan pays: how fast it goes stale, its break-even fill price, and the cost of LRU."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from d2dcache.learning.profile import fading
from d2dcache.live.core.periods import Period
from d2dcache.live.policies.keeping import Keeping
from d2dcache.live.policies.storage import common_storage
from d2dcache.live.world.drawing import draw_contacts
from d2dcache.live.world.recording import Recording
from d2dcache.live.world.simulator import simulate
from d2dcache.live.world.workload import Workload
from d2dcache.mobility.trace import Trace
from d2dcache.model.cost import Outcome
from d2dcache.model.logs import Requests
from d2dcache.model.plan import Plan
from d2dcache.model.reach import Reach
from d2dcache.model.result import Outlook, Result
from d2dcache.planning.folds import Fold
from d2dcache.planning.forecast import pooled
from d2dcache.planning.planner import MANY_DEVICES, Planner
from d2dcache.planning.validation import Validation
from d2dcache.scenario.history import History
from d2dcache.scenario.training import TrainingData
from d2dcache.support.arrays import Floats, positions, with_values
from d2dcache.support.units import DAY, GB

_STORAGE_LEVELS = 0.25, 0.55, 0.81  # Those that keeping downloads is tried with.
_MOST_DRAWN_CONTACTS = 2e6


def outlook_of(result: Result, planner: Planner, validation: Validation) -> Outlook | None:
    """Return the outlook of a result that has its forecast, if the folds had real requests."""
    if not validation.folds.are_real:
        return None
    history, folds = validation.history, validation.folds.each
    plans = validation.plans(planner)
    unfilled = [replace(plan, fill=0.0) for plan in plans]
    outcomes = [evaluation.outcome for evaluation in validation.evaluations(unfilled)]
    by_period = {fold.period: fold for fold in folds}
    faded = fading(*_worth_by_age(history, folds, plans)) if result.plan.placement.nnz else None
    logs = [fold.evaluator.log for fold in by_period.values()]
    return Outlook(
        requests=round(sum(log.weight.sum() for log in logs if log)),
        half_life=faded.half_life if faded else None,
        watched=faded.watched if faded else None,
        left=faded.left if faded else None,
        break_even_fill_price=_break_even(result, history.training, outcomes),
        keeping_downloads=_keeping_downloads(history, list(by_period.values())),
        **_waiting(folds, outcomes),
    )


def _worth_by_age(history: History, folds: list[Fold], plans: list[Plan]) -> tuple[Floats, Floats]:
    """Return, for all requests since each fold's plan, its age and the copies that it has."""
    log = history.log
    assert log is not None
    ages, worths = [], []
    for fold, plan in zip(folds, plans, strict=True):
        later = log.during(fold.period.start, np.inf)
        copies = np.append(plan.copies, 0)[positions(log.files, plan.market.catalog.names)]
        ages.append(np.asarray(later.time) - fold.period.start)
        worths.append(copies[later.file])
    return np.concatenate(ages), np.concatenate(worths).astype(np.float64)


def _waiting(folds: list[Fold], outcomes: list[Outcome]) -> dict[str, float]:
    """Return the mean wait and the share served at once, over all requests that were followed."""
    figures, requests = [], []
    for fold, outcome in zip(folds, outcomes, strict=True):
        if fold.evaluator.log and outcome.mean_wait is not None:
            figures.append([outcome.mean_wait, outcome.at_once or 0.0])
            requests.append(fold.evaluator.log.weight.sum())
    if not figures:
        return {}
    mean_wait, at_once = np.average(figures, axis=0, weights=requests).tolist()
    return {"mean_wait": mean_wait, "at_once": at_once}


def _break_even(result: Result, training: TrainingData, unfilled: list[Outcome]) -> float | None:
    """Return the fill price that takes all that the plan saves, as it fades, over the horizon."""
    if not result.pushed or training.from_log is None:
        return None
    saving = (1 - pooled(unfilled)) * training.market.baseline
    days = training.from_log.lifetime(training.horizon) / DAY
    return float(max(saving, 0.0) * days / (result.pushed / GB))


def _keeping_downloads(history: History, folds: list[Fold]) -> float | None:
    """Return the relative cost of LRU on the folds' requests, with the best of a few storages."""
    log, market = history.scenario.requests, history.training.market
    if log is None or any(fold.evaluator.days is None for fold in folds):
        return None
    problem = history.training.problem_on(Reach(sparse.csr_array((market.shape[0],) * 2)))
    storages = [common_storage(problem, level) for level in _STORAGE_LEVELS]
    costs, baselines = [], []
    for fold in folds if market.shape[0] <= MANY_DEVICES else folds[-1:]:
        assert fold.evaluator.log is not None
        earlier = log.during(-np.inf, fold.period.start)
        known = _followed_by(earlier, fold.evaluator.log)
        workload = Workload.of(_contacts_during(history, fold), known, market)
        period = Period(fold.period, fold.evaluator.days or 1.0, problem)
        recording = Recording(workload, [period], keeps_pasts=True)
        runs = [simulate(recording, [Keeping(each)]) for each in storages]
        costs.append([run.total for run in runs])
        baselines.append(runs[0].baselines[0])
    return float(np.sum(costs, axis=0).min() / sum(baselines))


def _followed_by(earlier: Requests, later: Requests) -> Requests:
    """Return two parts of one log as one."""
    columns = {
        name: np.append(column, getattr(later, name))
        for name, column in vars(earlier).items()
        if isinstance(column, np.ndarray)
    }
    return replace(earlier, **columns)  # type: ignore[arg-type]


def _contacts_during(history: History, fold: Fold) -> Trace:
    """Return real contacts if there are any. Else they are the last day's, or drawn from rates."""
    training, period = history.training, fold.period
    trace, rates = training.trace, training.rates
    if trace is not None and training.window is not None:
        shift = 0.0 if fold.evaluator.in_time else period.end - training.window.end
        if history.hours is not None:
            shift = DAY * round(shift / DAY)
        return replace(trace, start=trace.start + shift, end=trace.end + shift)
    assert rates is not None
    end = period.end + training.market.deadline
    # Leaving contacts out only understates what keeping downloads would do.
    expected = rates.sum() / 2 * (end - period.start)
    thinned = with_values(rates, min(_MOST_DRAWN_CONTACTS / (expected + 1), 1.0) * rates.data)
    return draw_contacts(history.scenario.ids, thinned, period.start, end, np.random.default_rng(0))
