"""Running a policy through a recording, period by period."""

from collections import deque
from collections.abc import Sequence
from enum import Enum
from typing import Any, NamedTuple

import numpy as np

from d2dcache.live.core.accounts import Account, account_of
from d2dcache.live.core.state import ACTIONS, DELIVER, ENTRY, PREFETCH, SEND, Rules
from d2dcache.live.world.engine import Driver, Engine, PeriodSetup
from d2dcache.live.world.feed import Feed
from d2dcache.live.world.radios import Radios
from d2dcache.live.world.recording import SERVED, Recording
from d2dcache.runtime.records import padded
from d2dcache.support.arrays import Floats, sums
from d2dcache.support.units import GB


class Keeps(Enum):
    """What a run keeps beside its accounts, as actions of the journal."""

    NOTHING = ()
    DELIVERIES = SEND, PREFETCH, DELIVER
    JOURNAL = *range(len(ACTIONS)), SEND, DELIVER


class Run(NamedTuple):
    """What came of a policy.

    Attributes:
        baselines: Each period's cost with no caching.
        bought, paid: Each period's storage and payments, by device that has joined by its end.
        per_day: The bytes that each device "sent", "prefetched" and was "pushed", over the calendar
            days of the periods.
        requests, journal: SERVED records and entries. They are empty unless they were to be kept.
        traffic: Beside each request: the money for uploads and prefetches from then until the next.
    """

    accounts: list[Account]
    baselines: list[float]
    bought: list[Floats]
    paid: list[Floats]
    per_day: dict[str, Floats]
    requests: Any
    journal: Any
    traffic: Floats = np.zeros(0)

    @property
    def total(self) -> float:
        """All costs of all periods."""
        return sum(account.total for account in self.accounts)


def simulate(recording: Recording, drivers: Sequence[Driver], keeps: Keeps = Keeps.NOTHING) -> Run:
    """Run a driver in each period, from empty caches, until the last requests are decided."""
    simulation = Simulation(recording, drivers, keeps)
    while simulation.must_run():
        simulation.engine.run()
    return simulation.outcome()


def rules_of(recording: Recording) -> Rules:
    """Return those of a simulation, whose radios keep to the link rate."""
    market = recording.periods[0].problem.market
    return Rules(
        seconds_per_byte=float(market.transfer_time(1.0)),
        upload_cap=float(recording.workload.upload_cap),
        is_instant=market.link_rate is None,
        trusts_rate=market.link_rate is not None,
        prices=recording.workload.networks.prices,
    )


class Simulation:
    """A run that is under way. Its first period has opened."""

    def __init__(self, recording: Recording, drivers: Sequence[Driver], keeps: Keeps) -> None:
        self._recording, self._keeps = recording, keeps
        self._drivers = deque(drivers)  # Each is let go, with its memory, when its period ends.
        workload, rules = recording.workload, rules_of(recording)
        sends = any(driver.sends for driver in drivers)
        reports = recording.reports if sends else recording.reports_without_contacts()
        seconds_to_fail = 0.0 if rules.is_instant else workload.link_failures.seconds
        feed = Feed.simulated(reports, Radios.idle(rules.seconds_per_byte, seconds_to_fail))
        labels = workload.trace.ids, workload.files
        self.engine = Engine(rules, feed, recording.start, *labels, keeps.value)

        self._openings = {each.window.start: turn for turn, each in enumerate(recording.periods)}
        is_within = (recording.start < workload.midnights) & (workload.midnights < recording.end)
        self._midnights = set(workload.midnights[is_within].tolist())
        self._moments = deque(sorted({*self._openings, *self._midnights, recording.end}))
        self._served = np.zeros(0, SERVED) if keeps is Keeps.NOTHING else recording.requests()
        self._traffic = np.zeros(len(self._served))
        self._journal = [np.zeros(0, ENTRY)]
        self._bought: list[Floats] = []
        self._paid: list[Floats] = []
        self._burdens_by_last_day: Any = None
        self._pass_moment()

    def must_run(self) -> bool:
        """Open the periods and days that are due. Return whether the policy has more to answer."""
        while self._moments and not self.engine.must_run():
            self._pass_moment()
        return bool(self._moments)

    def accounts(self) -> list[tuple[Account, float]]:
        """Return each period's account so far, and its cost with no caching."""
        workload = self._recording.workload
        terms = workload.wait_price, workload.networks.prices, workload.networks.has_wifi
        each = zip(self.engine.core.ledger, self._recording.periods, strict=False)
        return [account_of(ledger, period, *terms) for ledger, period in each]

    def outcome(self) -> Run:
        """Return what came of it, once it has ended."""
        accounts, baselines = zip(*self.accounts(), strict=True)
        last_request = self._recording.periods[-1].window.end
        days = 1 + sum(midnight < last_request for midnight in self._midnights)
        burdens = self._burdens_by_last_day
        burdens = self._of_joined(self.engine.core.burdens) if burdens is None else burdens
        burdens = padded(burdens, len(self._bought[-1]))
        return Run(
            accounts=list(accounts),
            baselines=list(baselines),
            bought=self._bought,
            paid=self._paid,
            per_day={way: burdens[way] / days for way in ("sent", "prefetched", "pushed")},
            requests=self._served,
            journal=np.concatenate(self._journal, dtype=ENTRY),
            traffic=self._traffic,
        )

    def _pass_moment(self) -> None:
        engine, recording, moment = self.engine, self._recording, self._moments.popleft()
        turn = self._openings.get(moment)
        engine.pause(ends_period=turn is not None)
        self._collect_entries()
        if moment in self._midnights:
            engine.begin_day()
            if moment >= recording.periods[-1].window.end and self._burdens_by_last_day is None:
                self._burdens_by_last_day = self._of_joined(engine.core.burdens)
        if turn or not self._moments:
            self._bought.append(self._of_joined(engine.core.devices["bought"]))
            self._paid.append(self._of_joined(engine.core.burdens["paid"]))
        if turn is not None:
            setup = PeriodSetup(
                recording.periods[turn], recording.past(turn), self._drivers.popleft()
            )
            if not turn:
                setup = setup._replace(
                    in_force=recording.in_force, networks=recording.first_networks()
                )
            engine.open(setup)
        if self._moments:
            engine.resume()
            engine.aim_at(self._moments[0])

    def _of_joined(self, by_device: Any) -> Any:
        return np.array(by_device[: self.engine.core.status[0].devices])

    def _collect_entries(self) -> None:
        """Note how requests have ended, and keep the rest of the journal only if it is wanted."""
        if self._keeps is Keeps.NOTHING:
            return
        recording, served, entries = self._recording, self._served, self.engine.take_entries()
        if self._keeps is Keeps.JOURNAL:
            self._journal.append(entries)
        deliveries = entries[entries["action"] == DELIVER]
        place = np.searchsorted(recording.judged, recording.first_row + deliveries["request"])
        served["done"][place], served["lacking"][place] = deliveries["time"], deliveries["amount"]
        served["sender"][place] = deliveries["source"]
        served["outcome"][place] = deliveries["outcome"]
        if len(served):
            self._add_traffic(entries)

    def _add_traffic(self, entries: Any) -> None:
        market = self._recording.periods[0].problem.market
        networks = self._recording.workload.networks
        sent, prefetched = (entries[entries["action"] == action] for action in (SEND, PREFETCH))
        relative_price = networks.prices_at(prefetched["device"], prefetched["time"])
        of_network = market.cellular_price * relative_price
        for moved, price in ((sent, market.upload_price), (prefetched, of_network)):
            latest = np.searchsorted(self._served["time"], moved["time"], side="right") - 1
            self._traffic += sums(latest.clip(0), moved["amount"] * price / GB, len(self._traffic))
