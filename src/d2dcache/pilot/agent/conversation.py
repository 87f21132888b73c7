"""An agent's side of its session, with no clock and no network. Simulated agents use it too."""

import secrets
from collections import deque
from collections.abc import Callable, Collection, Iterable, Iterator
from itertools import islice
from typing import NamedTuple

from d2dcache.pilot.protocol import (
    MAX_BATCH,
    MAX_NAMES,
    BeaconReport,
    DeviceOrder,
    DeviceReport,
    HoldingsReport,
    NeighbourReport,
    ReceiptReport,
    RequestReport,
    Sync,
    SyncReply,
    WifiReport,
)

_MOST_UNACKNOWLEDGED = 10_000
_NAMES_IN_A_SYNC = MAX_BATCH  # At 512 bytes each, they are well within the limit on a body.


class DatedReport(NamedTuple):
    """A report, and when it happened on the agent's own clock."""

    time: float
    report: DeviceReport


def new_id() -> str:
    """Return an id for a session, a request or a beacon."""
    return secrets.token_hex(16)


def state_reports(
    beacon: str, has_wifi: bool, shared: Collection[str], heard: Iterable[str]
) -> Iterator[DeviceReport]:
    """Yield what a session begins with, but for the device's open requests."""
    yield BeaconReport(kind="beacon", beacon=beacon)
    yield WifiReport(kind="wifi", is_on=has_wifi)
    yield from holdings_reports(shared)
    for neighbour in heard:
        yield NeighbourReport(kind="neighbour", beacon=neighbour, is_heard=True)


def holdings_reports(files: Collection[str]) -> Iterator[HoldingsReport]:
    """Yield the reports that list all of a device's shared files."""
    names = list(files)
    for first in range(0, max(len(names), 1), MAX_NAMES):
        last = first + MAX_NAMES
        yield HoldingsReport(kind="holdings", files=names[first:last], is_last=last >= len(names))


class Conversation:
    """Numbers reports, repeats them until they are acknowledged, and takes each order once.

    Args:
        state: Returns the reports with which a session begins.
    """

    def __init__(self, state: Callable[[], Iterable[DatedReport]]) -> None:
        self._state = state
        self._outbox: deque[DatedReport] = deque()
        self._begin_session()

    @property
    def has_reports(self) -> bool:
        """Whether any is yet to be acknowledged."""
        return bool(self._outbox)

    def report(self, now: float, report: DeviceReport) -> None:
        """Queue a report. A full queue takes only receipts, and leads to a new session."""
        if len(self._outbox) < _MOST_UNACKNOWLEDGED or isinstance(report, ReceiptReport):
            self._outbox.append(DatedReport(now, report))
        else:
            self._has_overflowed = True

    def sync(self, now: float, next_file: int, wait: float = 0.0) -> Sync:
        """Return the next sync to send. One that is to `wait` for orders carries no report."""
        reports, names = [], 0
        for time, report in () if wait else islice(self._outbox, MAX_BATCH):
            names += len(report.files) if isinstance(report, HoldingsReport) else 1
            if names > _NAMES_IN_A_SYNC:
                break
            reports.append(report.model_copy(update={"age": now - time}) if now > time else report)
        return Sync(
            session=self._session,
            first_report=self._first_report,
            reports=reports,
            next_order=self._next_order,
            next_file=next_file,
            wait=wait,
        )

    def take(self, sync: Sync, reply: SyncReply) -> tuple[list[DeviceReport], list[DeviceOrder]]:
        """Return the reports that a reply newly acknowledges, and its new orders."""
        if sync.session != self._session:
            return [], []
        if not reply.is_known or (self._has_overflowed and not self._outbox):
            self._begin_session()
            return [], []
        count = min(max(reply.next_report - self._first_report, 0), len(self._outbox))
        acknowledged = [self._outbox.popleft().report for _ in range(count)]
        self._first_report += count
        orders = reply.orders[self._next_order - reply.first_order :]
        self._next_order += len(orders)
        return acknowledged, orders

    def _begin_session(self) -> None:
        """Report the device's state, and the old session's requests and receipts that it lacks."""
        state = list(self._state())
        open_requests = {each.report.id for each in state if isinstance(each.report, RequestReport)}
        left_over = [
            each
            for each in self._outbox
            if isinstance(each.report, ReceiptReport)
            or (isinstance(each.report, RequestReport) and each.report.id not in open_requests)
        ]
        self._outbox = deque([*state, *left_over])
        self._session, self._first_report, self._next_order = new_id(), 0, 0
        self._has_overflowed = False
