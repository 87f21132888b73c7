"""Whether a plan pays: how fast it goes stale, what a push may cost, and its plainest rival."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from d2dcache.learning.profile import fading
from d2dcache.live.drawing import draw_contacts
from d2dcache.live.engine.workload import Period, Workload
from d2dcache.live.tuning import common_storage
from d2dcache.live.tuning_window import TuningWindow
from d2dcache.mobility.serving.requests import RequestBatch
from d2dcache.mobility.trace import Trace
from d2dcache.model.logs import Requests
from d2dcache.model.plan import Plan
from d2dcache.model.reach import Reach
from d2dcache.model.result import Outlook, Result
from d2dcache.pipeline.folds import Fold
from d2dcache.pipeline.planner import MANY_DEVICES, Planner
from d2dcache.pipeline.validation import Validation
from d2dcache.scenario.training import TrainingData
from d2dcache.support.arrays import Floats, positions, with_values
from d2dcache.support.units import DAY, GB

_STORAGE_LEVELS = (3, 5, 7)  # Those of `common_storage` that keeping downloads is tried with.
_MOST_DRAWN_CONTACTS = 2e6


def outlook_of(result: Result, planner: Planner, validation: Validation) -> Outlook | None:
    """Return the outlook of a result that has its forecast, if the trials had real requests."""
    if not validation.trials.are_real:
        return None
    training, trials, plans = (
        validation.training,
        validation.trials.trials,
        validation.plans(planner),
    )
    by_period = {trial.period: trial for trial in trials}
    faded = fading(*_worth_by_age(training, trials, plans)) if result.plan.placement.nnz else None
    logs = [trial.evaluator.log for trial in by_period.values()]
    return Outlook(
        requests=round(sum(log.weight.sum() for log in logs if log)),
        half_life=faded.half_life if faded else None,
        watched=faded.watched if faded else None,
        left=faded.left if faded else None,
        break_even_fill_price=_break_even(result, training, trials, plans),
        keeping_downloads=_keeping_downloads(training, list(by_period.values())),
    )


def _worth_by_age(
    training: TrainingData, trials: list[Fold], plans: list[Plan]
) -> tuple[Floats, Floats]:
    """Return, for all requests since each trial's plan, its age and the copies that it has."""
    log = training.scenario.requests
    assert log is not None
    ages, worths = [], []
    for trial, plan in zip(trials, plans, strict=True):
        later = log.during(trial.period.start, np.inf)
        copies = np.append(plan.copies, 0)[positions(log.files, plan.market.catalog.names)]
        ages.append(np.asarray(later.time) - trial.period.start)
        worths.append(copies[later.file])
    return np.concatenate(ages), np.concatenate(worths).astype(np.float64)


def _break_even(
    result: Result, training: TrainingData, trials: list[Fold], plans: list[Plan]
) -> float | None:
    """Return the fill price that takes all that the plan saves, as it fades, over the horizon."""
    if not result.pushed or training.from_log is None:
        return None
    costs = [
        trial.evaluator(replace(plan, fill=0.0)).cost
        for trial, plan in zip(trials, plans, strict=True)
    ]
    saving = (1 - np.mean([cost.relative for cost in costs])) * training.market.baseline
    days = training.from_log.lifetime(training.horizon) / DAY
    return float(max(saving, 0.0) * days / (result.pushed / GB))


def _keeping_downloads(training: TrainingData, trials: list[Fold]) -> float | None:
    """Return the relative cost of LRU on the trials' requests, with the best of a few storages."""
    log, market = training.scenario.requests, training.market
    if log is None or any(trial.evaluator.days is None for trial in trials):
        return None
    problem = training.problem_on(Reach(sparse.csr_array((market.shape[0],) * 2)))
    costs = []
    for trial in trials if market.shape[0] <= MANY_DEVICES else trials[-1:]:
        assert trial.evaluator.log is not None
        earlier = log.during(-np.inf, trial.period.start)
        known = _followed_by(earlier, trial.evaluator.log)
        workload = Workload.of(
            _contacts_during(training, trial), known, market.catalog, market.typical_size
        )
        period = Period(trial.period, trial.evaluator.days or 1.0, problem)
        tuning_window, storages = (
            TuningWindow(workload, [period], period, False),
            common_storage(period),
        )
        baseline = (
            market.baseline
            / market.volume
            * RequestBatch.by_anyone(trial.evaluator.log, market).volume.sum()
        )
        costs.append(
            [tuning_window.cost_of_keeping(storages[k]) / baseline for k in _STORAGE_LEVELS]
        )
    return float(np.mean(costs, axis=0).min())


def _followed_by(earlier: Requests, later: Requests) -> Requests:
    """Return two parts of one log as one."""
    columns = {
        name: np.append(column, getattr(later, name))
        for name, column in vars(earlier).items()
        if isinstance(column, np.ndarray)
    }
    return replace(earlier, **columns)  # type: ignore[arg-type]


def _contacts_during(training: TrainingData, trial: Fold) -> Trace:
    """Return real contacts if there are any. Else they are the last day's, or drawn from rates."""
    trace, period = training.trace, trial.period
    if trace is not None and training.window is not None:
        shift = 0.0 if trial.evaluator.in_time else period.end - training.window.end
        if training.hours is not None:
            shift = DAY * round(shift / DAY)
        return replace(trace, start=trace.start + shift, end=trace.end + shift)
    assert training.rates is not None
    end = period.end + training.market.deadline
    # Leaving contacts out only understates what keeping downloads would do.
    share = min(_MOST_DRAWN_CONTACTS / (training.rates.sum() / 2 * (end - period.start) + 1), 1.0)
    rates, random = (
        with_values(training.rates, share * training.rates.data),
        np.random.default_rng(0),
    )
    return draw_contacts(training.scenario.ids, rates, period.start, end, random)
