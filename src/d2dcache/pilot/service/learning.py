"""What a period opens with: learnt from the state as `roll` learns from a scenario, or else `lru`.

Each period's settings are tuned from those of the period before. Nothing of that is stored, so
learning goes through the last few periods again.
"""

from dataclasses import replace
from pathlib import Path
from sqlite3 import Connection
from typing import NamedTuple

import numpy as np

from d2dcache.live.online.cold_start import cold_start
from d2dcache.live.world.engine import PeriodSetup
from d2dcache.live.world.past import Past
from d2dcache.mobility.window import Window
from d2dcache.model.devices import Devices, changed
from d2dcache.model.market import Market
from d2dcache.operation.operation import Operation
from d2dcache.operation.stage import Stage
from d2dcache.operation.tariff_learning import Posting, first_tariff, next_tariff
from d2dcache.pilot.service.config import ServiceConfig
from d2dcache.pilot.state import ledger, tables
from d2dcache.pilot.state.catalog import published
from d2dcache.pilot.state.database import fact, snapshot
from d2dcache.pilot.state.events import first_times
from d2dcache.pilot.state.members import Member, members
from d2dcache.runtime.progress import RunControl
from d2dcache.scenario.joining import Joining
from d2dcache.scenario.markets import market_of, users_of
from d2dcache.scenario.scenario import KnownInAdvance, LogKind, Population, Scenario
from d2dcache.scenario.schedule import schedule_of
from d2dcache.scenario.windows import MEMORY
from d2dcache.support.units import DAY

_MOST_PERIODS = 1000  # To look back over.
_FOLLOWED = LogKind(is_timed=True, is_on_clock=True, names_our_devices=True)


class LearningTask(NamedTuple):
    """What to learn, as a plain value that another process can take.

    Attributes:
        history, judged: As in a `Schedule`. The last of all is the period to learn for.
        now: That period's start or, after a restart, a later time.
    """

    config: ServiceConfig
    history: list[Window]
    judged: list[Window]
    now: float


def learning_task(
    database: Connection, config: ServiceConfig, now: float, period: Window
) -> LearningTask | None:
    """Return a period's task, or None unless a contact and a request came before it opened."""
    firsts = first_times(database)
    if firsts is None or max(firsts) >= period.start:
        return None
    since = max(min(firsts), period.start - _MOST_PERIODS * (config.length or DAY))
    windows = [each for each in config.periods(since, period.start) if each.start <= period.start]
    first_opening = min(fact(database, "first_opening"), period.start)
    judged = [
        window
        for window in windows[1:][-MEMORY:]
        if window.start >= first_opening and window.start > max(firsts)
    ]
    return LearningTask(config, windows[: -len(judged)], judged, now) if judged else None


def learn(task: LearningTask, state: Path) -> PeriodSetup:
    """Return the last period's setup, in the state's own numbering of devices and files.

    Raises:
        InputError: The past is too thin to learn from.
    """
    config, opening = task.config, task.judged[-1].start
    with snapshot(state) as database:
        joined, posted = members(database), ledger.tariffs(database)
        files = tuple(file.name for file in published(database))
        scenario = _recorded(database, config.among(joined), task.now, opening)
    schedule = schedule_of(scenario, config.length, task.history, task.judged)
    joining = _joining(scenario, joined, task.judged[0].start)
    stage = Stage(scenario, schedule, joining, RunControl(), files)
    tariffs = [_tariff(stage, posted)] * len(task.judged) if scenario.chooses_tariff else []
    operation = Operation(stage, tariffs)

    period = operation.periods[-1]
    known_at_opening = np.arange(len(period.problem.market.devices))
    past = Past(operation.workload.among(known_at_opening), task.now)
    return PeriodSetup(period, past, operation.drivers(config.policy)[-1])


def unlearnt(database: Connection, config: ServiceConfig, period: Window) -> PeriodSetup:
    """Return a period of `lru`, for all devices that have joined."""
    joined, settings = members(database), config.scenario.settings
    market = _market(config.among([Member("", 0.0, None)]), period.start)
    users = _market(config.among(joined), period.start).devices if joined else None
    if config.scenario.chooses_tariff:
        posted = list(ledger.tariffs(database).values())
        tariff = posted[-1] if posted else settings.first_tariff or _usual_price(market)
        market = replace(market, devices=changed(market.devices, tariff=tariff))
        users = users and changed(users, tariff=tariff)
    return cold_start(period.start, period.end - period.start, market, users, settings.budget)


def _market(scenario: Scenario, opening: float) -> Market:
    """Nothing is known of demand, so storage is not rounded down to whole files."""
    settings = scenario.settings.model_copy(update={"files": 1, "file_size": 1.0})
    is_answered = scenario.offers is not None and set(scenario.offers.devices) & set(scenario.ids)
    offers = scenario.offers if is_answered else None
    scenario = replace(scenario, settings=settings, offers=offers, now=opening)
    return market_of(scenario, users_of(scenario), None, np.inf, None, DAY, {}).market


def _usual_price(market: Market) -> float:
    """Return the price at which the usual user offers what `lru` would buy."""
    setup = cold_start(0.0, DAY, market)
    storage = max(setup.driver.usual_storage(setup.period), 1.0)
    user: Devices = changed(market.devices, storage=max(market.devices.storage[0], 2.0))
    return float(user.unit_payment(storage)[0])


def _recorded(database: Connection, scenario: Scenario, now: float, opening: float) -> Scenario:
    """Return the scenario with the state's events. Under a tariff, offers tell of users."""
    answers = tables.read_offers(database, opening) if scenario.chooses_tariff else None
    return replace(
        scenario,
        trace=tables.read_contacts(database, scenario.ids, now),
        requests=tables.read_requests(database),
        wifi=scenario.wifi and tables.read_wifi(database, now),
        offers=answers or scenario.offers,
        in_advance=KnownInAdvance(scenario.ids, _FOLLOWED),
    )


def _joining(scenario: Scenario, joined: list[Member], first_opening: float) -> Joining:
    times = np.maximum.accumulate([member.joined for member in joined])  # A clock may be set back.
    population = Population(scenario.ids, scenario.helper, scenario.takes_part)
    return Joining(population, np.where(times < first_opening, -np.inf, times))


def _tariff(stage: Stage, posted: dict[float, float]) -> float:
    *_, last, coming = *stage.history, *stage.periods
    if coming.window.start in posted:
        return posted[coming.window.start]
    if not posted:
        return first_tariff(stage, Posting())
    users = coming.problem.market.devices if stage.scenario.offers else None
    return next_tariff(stage, last, coming, list(posted.values()), users, Posting())
