"""What really happens on the simulated devices, kept as a simulation's journal is.

The core's own journal says what it believes. Under faults, this one differs.
"""

from dataclasses import replace
from sqlite3 import Connection
from typing import Any

import numpy as np

from d2dcache.live.core import state
from d2dcache.live.core.accounts import Account, account_of
from d2dcache.live.world.recording import Recording
from d2dcache.live.world.simulator import Run
from d2dcache.pilot.state.ledger import paid_purchases, paid_uploads
from d2dcache.support.arrays import Floats, Ints, positions, sums


class Outcomes:
    """Devices and files have the workload's numbers, and requests their places among the judged.

    Attributes:
        requests: SERVED records.
        sizes: Each file's size, which is that of its first request.
    """

    def __init__(self, recording: Recording, sizes: Floats) -> None:
        self._recording, self.sizes = recording, sizes
        self.requests = recording.requests()
        self.requests["size"] = sizes[self.requests["file"]]
        self._entries: list[tuple[Any, ...]] = []

    def move(self, now: float, action: int, device: int, file: int, source: int = -1) -> None:
        """Note that a file has entered or left a cache."""
        self._enter(now, action, device, file, source, self.sizes[file])

    def transfer(
        self, now: float, since: float, receiver: int, file: int, sender: int, is_whole: bool
    ) -> None:
        """Note the end of a transfer. The move or delivery that a whole one brings must follow."""
        sent, outcome = (self.sizes[file], state.FINISHED) if is_whole else (0.0, state.FAILED)
        self._enter(now, state.SEND, receiver, file, sender, sent, outcome, since)

    def deliver(self, now: float, place: int, way: int, sender: int = -1) -> None:
        """Note how a request was served. A download is by Wi-Fi if its device is on that."""
        request = self.requests[place]
        device, file = int(request["device"]), int(request["file"])
        if way == state.CELLULAR and self._networks([device], [now])[0] == state.ON_WIFI:
            way = state.WIFI
        request["done"], request["outcome"], request["sender"] = now, way, sender
        self._enter(now, state.DELIVER, device, file, sender, 0.0, way, request["time"], place)

    def run(self, database: Connection) -> Run:
        """Return what came of it all. Payments to devices are those in the pilot's own ledger."""
        journal = np.array(self._entries, state.ENTRY)
        bought, paid = self._purchases(database)
        uploads = self._uploads(database)
        accounts: list[Account] = []
        baselines = []
        workload = self._recording.workload
        terms = workload.wait_price, workload.networks.prices, workload.networks.has_wifi
        for turn, ledger in enumerate(self._ledgers(journal)):
            account, baseline = account_of(ledger, self._recording.periods[turn], *terms)
            accounts.append(replace(account, payments=paid[turn].sum(), uploads=uploads[turn]))
            baselines.append(baseline)
        return Run(accounts, baselines, bought, paid, {}, self.requests, journal)

    def _enter(
        self,
        now: float,
        action: int,
        device: int,
        file: int,
        source: int,
        amount: float,
        outcome: int = -1,
        since: float = 0.0,
        request: int = -1,
    ) -> None:
        self._entries.append(
            (now, since, amount, request, -1, device, file, source, action, outcome)
        )

    def _networks(self, device: Any, time: Any) -> Ints:
        return self._recording.workload.networks.in_use_at(np.asarray(device), np.asarray(time))

    def _period_of(self, time: Floats) -> Ints:
        openings = [period.window.start for period in self._recording.periods]
        return np.searchsorted(openings, time, side="right") - 1

    def _ledgers(self, journal: Any) -> Any:
        """Return what the core would count of these requests and moves, but for payments."""
        ledgers, requests = np.zeros(len(self._recording.periods), state.LEDGER), self.requests
        period, size, way = requests["period"], requests["size"], requests["outcome"]
        asked_on = self._networks(requests["device"], requests["time"])
        served_on = self._networks(requests["device"], requests["done"])
        waited = requests["done"] - requests["time"]
        downloaded = np.where(way >= state.CELLULAR, size, 0.0)
        np.add.at(ledgers["asked"], (period, asked_on), size)
        np.add.at(ledgers["downloaded"], (period, served_on), downloaded)
        np.add.at(ledgers["own"], period, np.where(way == state.OWN, size, 0.0))
        np.add.at(ledgers["d2d"], period, np.where(way == state.D2D, size, 0.0))
        np.add.at(ledgers["waited"], period, waited)
        np.add.at(ledgers["requests"], period, 1)
        np.add.at(ledgers["at_once"], period, waited == 0)

        period, amount = self._period_of(journal["time"]), journal["amount"]
        counted = {
            "kept": state.KEEP,
            "copied": state.COPY,
            "pushed": state.PUSH,
            "sent": state.SEND,
        }
        for name, action in counted.items():
            np.add.at(ledgers[name], period, np.where(journal["action"] == action, amount, 0.0))
        network = self._networks(journal["device"], journal["time"])
        prefetched = np.where(journal["action"] == state.PREFETCH, amount, 0.0)
        np.add.at(ledgers["prefetched"], (period, network), prefetched)
        return ledgers

    def _uploads(self, database: Connection) -> Floats:
        """Return each period's money."""
        time, money = np.array(paid_uploads(database)).reshape(-1, 2).T
        return sums(self._period_of(time), money, len(self._recording.periods))

    def _purchases(self, database: Connection) -> tuple[list[Floats], list[Floats]]:
        """Return each period's bytes and money, by device."""
        ids, periods = self._recording.workload.trace.ids, self._recording.periods
        bought, paid = np.zeros((2, len(periods), len(ids)))
        rows = paid_purchases(database)
        if rows:
            device, period, size, money = zip(*rows, strict=True)
            cells = self._period_of(np.array(period)), positions(device, ids)
            bought[cells], paid[cells] = size, money
        return list(bought), list(paid)
