"""Periods and days: storage is bought for the one, and uploads are capped in the other."""

from typing import NamedTuple

import numpy as np

from d2dcache.learning.demand import LearntDemand
from d2dcache.live.core.state import Core
from d2dcache.live.core.transfers import cancel, forget_copies, seek_work
from d2dcache.mobility.window import Window
from d2dcache.model.devices import Devices
from d2dcache.model.problem import Problem
from d2dcache.runtime.compilation import loop
from d2dcache.support.units import GB


class Period(NamedTuple):
    """A stretch of time for which storage is bought.

    Attributes:
        window: The times whose requests are judged.
        days: How many days of storage it is paid as.
        problem: The users, prices, demand and reach, as they were known when it opened.
        from_log: What the real requests before it told, if it is such requests that are served.
        newcomer: One user, whose terms are those of anyone who joins during it. Without one,
            nothing is bought from them.
        has_changed_users: Whether their values or demand are known to differ from the last one's.
    """

    window: Window
    days: float
    problem: Problem
    from_log: LearntDemand | None = None
    newcomer: Devices | None = None
    has_changed_users: bool = False


def set_terms(core: Core, period: Period, listed: int, usual_storage: float) -> None:
    """Set the period's budget, and what is bought from all but the first `listed` devices."""
    terms, problem, newcomer = core.terms[0], period.problem, period.newcomer
    terms.start, terms.end = period.window.start, period.window.end
    terms.listed = listed
    terms.budget = np.inf if problem.budget is None else problem.budget * period.days
    terms.cellular_price = problem.market.cellular_price / GB
    terms.upload_price = problem.market.upload_price / GB
    terms.usual_storage = terms.usual_price = 0.0
    if newcomer is not None:
        terms.usual_storage = min(usual_storage, newcomer.room[0])
        terms.usual_price = newcomer.unit_payment(terms.usual_storage)[0] / GB * period.days


def pay_for_storage(core: Core, period: Period) -> None:
    """Enter the payments for the storage that is bought. The budget's rest may go to uploads."""
    terms, status, users = core.terms[0], core.status[0], period.problem.market.devices
    bought = core.devices["bought"]
    listed, others = bought[: terms.listed], bought[terms.listed : status.devices]
    paid = np.append(users.payment(listed) * period.days, others * terms.usual_price)
    core.burdens["paid"][: len(paid)], payments = paid, paid.sum()
    ledger = core.ledger[status.period]
    ledger.payments, terms.sendable = payments, np.inf
    if terms.upload_price:
        terms.sendable = max(terms.budget - payments, 0.0) / terms.upload_price - ledger.sent


@loop
def pause_transfers(core: Core, forgets_copies: bool) -> None:
    """Cancel all transfers, so that their bytes count toward the day and period that are ending."""
    status = core.status[0]
    for j in range(status.devices):
        if core.transfers[j].receiver >= 0:
            cancel(core, j)
    for j in range(status.devices if forgets_copies else 0):
        forget_copies(core, j, -1)


@loop
def resume_transfers(core: Core) -> None:
    """Let every device look for work, after a change in the caps or the budget."""
    core.status[0].is_paused = False
    for j in range(core.status[0].devices):
        seek_work(core, j)
