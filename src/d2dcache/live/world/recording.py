"""A workload over some periods, as the reports that a core would get."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from d2dcache.live.core import reports
from d2dcache.live.core.periods import Period
from d2dcache.live.core.reports import REPORT
from d2dcache.live.world.networks import NetworksInUse
from d2dcache.live.world.past import Past
from d2dcache.live.world.workload import Workload
from d2dcache.mobility.trace import by_time
from d2dcache.model.plan import Plan
from d2dcache.runtime.records import records
from d2dcache.support.arrays import Bools, Floats, Ints

# A judged request. `sender` delivered it at the time `done`, when D2D was `lacking` so many bytes.
SERVED = records(
    "time:f8 due:f8 done:f8 size:f8 lacking:f8 device:i4 file:i4 period:i4 sender:i4 outcome:i1"
)


class Recording:
    """It is made once, and any number of policies can be run through it, also at the same time.

    Args:
        in_force: A plan whose copies are on the devices as the first period opens.
        keeps_pasts: Whether to save time in later runs, for memory.

    Attributes:
        first_row: The workload's row of the request that the core numbers 0.
        judged, period: The rows of the requests that are served, and the period of each.
        end: Just after the last of them is due.
    """

    def __init__(
        self,
        workload: Workload,
        periods: Sequence[Period],
        in_force: Plan | None = None,
        keeps_pasts: bool = False,
    ) -> None:
        self.workload, self.periods = workload, periods
        self.in_force = workload.copies_of(in_force, periods[0].problem.market)
        self.start, last_request = periods[0].window.start, periods[-1].window.end
        self.first_row = workload.count_before(self.start)
        rows = np.arange(self.first_row, workload.count_before(last_request))
        period = self._period_of(rows)
        self.judged, self.period = rows[period >= 0], period[period >= 0]
        due = workload.time[self.judged] + workload.deadline[self.judged]
        last_due = due.max(initial=last_request)
        self.end = float(np.nextafter(last_due, np.inf))

        ups, downs = self._contacts(last_due)
        switches, newcomers_wifi = self._networks()
        requests = self._requests(rows, period >= 0)
        self.reports = _merged(*switches, self._joinings(), newcomers_wifi, ups, requests, downs)
        self._pasts: dict[int, Past] | None = {} if keeps_pasts else None

    def reports_without_contacts(self) -> Any:
        """Return reports that give the same run where no device sends, and sooner."""
        kind = self.reports["kind"]
        return self.reports.compress((kind != reports.CONTACT_UP) & (kind != reports.CONTACT_DOWN))

    @property
    def has_costs(self) -> bool:
        """Whether any judged request would cost anything without caching."""
        workload, rows = self.workload, self.judged
        return bool(workload.networks.prices_at(workload.device[rows], workload.time[rows]).any())

    def first_networks(self) -> NetworksInUse:
        """Return those in use as the first period opens."""
        known = len(self.periods[0].problem.market.devices)
        return self.workload.networks.in_use(self.start, known)

    def past(self, turn: int) -> Past:
        """Return all that came before a period."""
        pasts = {} if self._pasts is None else self._pasts
        if turn not in pasts:
            pasts[turn] = Past(self.workload, self.periods[turn].window.start)
        return pasts[turn]

    def requests(self) -> Any:
        """Return the judged requests as SERVED records, with nothing yet on how they ended."""
        requests = np.zeros(len(self.judged), SERVED)
        for name in ("time", "size", "device", "file"):
            requests[name] = getattr(self.workload, name)[self.judged]
        requests["due"] = requests["time"] + self.workload.deadline[self.judged]
        requests["period"] = self.period
        return requests

    def _period_of(self, rows: Ints) -> Ints:
        """Return −1 for a request by an outsider, or outside all windows."""
        time, is_ours = self.workload.time[rows], self.workload.device[rows] >= 0
        period = np.full(len(rows), -1)
        for turn, window in enumerate(each.window for each in self.periods):
            within = slice(*np.searchsorted(time, [window.start, window.end]))
            period[within] = np.where(window.contains(time[within]) & is_ours[within], turn, -1)
        return period

    def _joinings(self) -> dict[str, Any]:
        """One that takes part offers as much as is asked of it."""
        newcomers = self.workload.newcomers
        later = np.flatnonzero((self.start <= newcomers.time) & (newcomers.time < self.end))
        return {
            "kind": reports.JOINED,
            "time": newcomers.time[later],
            "device": self.workload.first_newcomer + later,
            "size": np.where(newcomers.takes_part[later], np.inf, 0.0),
        }

    def _networks(self) -> tuple[list[dict[str, Any]], dict[str, Any]]:
        """Return all changes of network, and apart from them the Wi-Fi that newcomers join with."""
        workload, networks = self.workload, self.workload.networks
        changes = networks.changes[(self.start < networks.changes) & (networks.changes < self.end)]
        timetable = {"kind": reports.NETWORK, "time": changes}
        timetable["network"] = networks.common_at(changes)

        _, device, start, end = networks.wifi
        known_from_the_start = np.full(workload.first_newcomer, -np.inf)
        joins = np.append(known_from_the_start, workload.newcomers.time)[device]
        known_from = np.maximum(joins, self.start)
        matters = (known_from < end) & (np.maximum(known_from, start) < self.end)

        def of_stays(kind: int, chosen: Bools, time: Floats) -> dict[str, Any]:
            return {
                "kind": kind,
                "time": time[matters & chosen],
                "device": device[matters & chosen],
            }

        ups = of_stays(reports.WIFI_UP, known_from < start, start)
        downs = of_stays(reports.WIFI_DOWN, end < self.end, end)
        on_joining = of_stays(reports.WIFI_UP, (self.start <= joins) & (start <= joins), joins)
        return [timetable, ups, downs], on_joining

    def _requests(self, rows: Ints, is_judged: Any) -> dict[str, Any]:
        workload = self.workload
        return {
            "kind": np.where(is_judged, reports.REQUESTED, reports.OBSERVED),
            "time": workload.time[rows],
            "due": workload.time[rows] + workload.deadline[rows],
            "device": workload.device[rows],
            "file": workload.file[rows],
            "size": workload.size[rows],
        }

    def _contacts(self, until: float) -> tuple[dict[str, Any], dict[str, Any]]:
        """A contact that is under way as the first period opens is reported then."""
        trace = self.workload.trace
        during = np.flatnonzero((trace.end >= self.start) & (trace.start <= until))
        by_start = during[by_time(np.maximum(trace.start[during], self.start))]
        by_end = by_start[by_time(trace.end[by_start])]
        starts = np.maximum(trace.start[by_start], self.start)
        is_dead = self.workload.link_failures.among(trace)[by_start]
        up = {"kind": reports.CONTACT_UP, "time": starts, "is_dead": is_dead}
        down = {"kind": reports.CONTACT_DOWN, "time": trace.end[by_end]}
        return (
            up | {"device": trace.a[by_start], "peer": trace.b[by_start]},
            down | {"device": trace.a[by_end], "peer": trace.b[by_end]},
        )


def _merged(*parts: dict[str, Any]) -> Any:
    """Return these columns as reports in order of time. Within an instant, parts keep theirs."""
    order = np.argsort(np.concatenate([part["time"] for part in parts]), kind="stable")
    place = np.empty(len(order), np.int64)
    place[order] = np.arange(len(order))
    merged = np.zeros(len(order), REPORT)
    merged["file"] = -1
    ends = np.cumsum([len(part["time"]) for part in parts])
    for part, places in zip(parts, np.split(place, ends[:-1]), strict=True):
        for name, column in part.items():
            merged[name][places] = column
    return merged
