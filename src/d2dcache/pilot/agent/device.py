"""The agent: it serves apps, reports what happens, and obeys the controller's orders."""

import asyncio
import ipaddress
import logging
import math
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import httpx

from d2dcache.model import defaults
from d2dcache.model.devices import Devices
from d2dcache.pilot import protocol
from d2dcache.pilot.agent.cache import FileCache
from d2dcache.pilot.agent.conversation import Conversation, DatedReport, new_id, state_reports
from d2dcache.pilot.agent.downloads import Content, DownloadError
from d2dcache.pilot.agent.fetching import FIRST_PAUSE, Delivery, Fetcher, Want
from d2dcache.pilot.agent.neighbours import Neighbours
from d2dcache.pilot.agent.notebook import Notebook
from d2dcache.pilot.agent.peers import Grants, Receptions
from d2dcache.pilot.agent.uplink import Uplink
from d2dcache.pilot.protocol import (
    DeviceOrder,
    DeviceReport,
    PublishedFile,
    Sync,
    SyncReply,
    TransferOutcome,
)
from d2dcache.support.units import format_size

_BEACON_LIFETIME = 900.0  # As Bluetooth's private addresses have.
_OUTAGE = 10.0  # The seconds with no controller after which no request waits for a peer.
_SECONDS_FOR_NEW_FILES = 1.0  # That a request for an unknown name waits, in case it is new.
_DOWNLOADS_AHEAD = 2  # Pushes and prefetches at once. More would slow apps' own downloads.
_HOUSEKEEPING = 1.0
_log = logging.getLogger(__name__)


class Remotes(NamedTuple):
    """Whom an agent talks to. Its neighbours are in one `network`."""

    controller: str
    token: str
    origin: str
    network: ipaddress.IPv4Network


class DeviceAgent:
    """Joins the cache, the fetcher, the neighbours and the uplink, in the event loop's thread.

    Args:
        user: One device, with the private values from which it answers prices.
    """

    def __init__(
        self,
        client: httpx.AsyncClient,
        remotes: Remotes,
        user: Devices,
        notebook: Notebook,
        folder: Path,
    ) -> None:
        self._user, self._notebook = user, notebook
        self._cache = FileCache(folder, notebook, float(user.storage[0]))
        self.fetcher = Fetcher(
            client, remotes.origin, self._cache, self._give_up_peers, self._conclude
        )
        self.neighbours = Neighbours(client, remotes.network, self._report)
        self.grants = Grants()
        self._receptions = Receptions(client, self._cache, self.fetcher, self._confirm)
        self._uplink = Uplink(client, remotes.controller, remotes.token, self._sync, self._take)
        self._to_download: dict[str, None] = {}  # In the order in which they were ordered.
        self._has_downloads = asyncio.Event()
        self._deadline, self._is_observing, self._has_wifi = defaults.DEADLINE, False, False
        self._has_all_files = False
        self.beacon, self._beacon_since = new_id(), time.monotonic()
        self._conversation = Conversation(self._state)
        for secret in notebook.receipts:
            self._report(protocol.ReceiptReport(kind="receipt", secret=secret, outcome="verified"))

    async def run(self) -> None:
        """Sync, download what is ordered, and keep house, until cancelled."""
        for name, due in list(self._notebook.promises.items()):
            if name in self._notebook.files and name not in self._cache:
                self._request(self._notebook.files[name], max(due - time.time(), 0.0))
        downloaders = [self._download_ahead() for _ in range(_DOWNLOADS_AHEAD)]
        await asyncio.gather(self._uplink.run(), self._keep_house(), *downloaders)

    async def published(self, name: str) -> PublishedFile | None:
        """Return the catalog's entry for a name, if it has one. The name is told to nobody."""
        while name not in self._notebook.files and self._uplink.failing_since is None:
            await self._uplink.refresh(_SECONDS_FOR_NEW_FILES)
            if self._has_all_files:
                break
        return self._notebook.files.get(name)

    async def get(self, file: PublishedFile, within: float | None, is_range: bool) -> Delivery:
        """Return a file for an app, in so many seconds or else by the controller's deadline.

        Raises:
            DownloadError: It cannot be had, or the device is waiting for too many files.
        """
        is_next_range = is_range and self._cache.is_in_use(file.name)
        is_reported = is_next_range or file.name in self._notebook.promises
        path = await self._verified(file.name)
        if path is None:
            delivery = await self._request(file, within).delivery()
        else:
            delivery = Delivery(path, "cache")
            if not is_reported:
                self._report(_request_report(file, within, patience=0.0))
        self._notebook.remove_promise(file.name)
        return delivery

    def promise(self, file: PublishedFile, within: float | None) -> None:
        """Get a file by some time, and hold it until an app takes it. Raises DownloadError."""
        if file.name not in self._cache:
            self._request(file, within)
        elif file.name not in self._notebook.promises:
            self._report(_request_report(file, within, patience=0.0))
        deadline = self._deadline if within is None else within
        self._notebook.add_promise(file.name, time.time() + deadline)

    async def for_peer(self, name: str) -> Content | None:
        """Return a file that is to be sent, if it is there or about to be."""
        if name not in self._cache and self._is_coming(name):
            self._to_download.pop(name, None)
            want = self.fetcher.want(self._notebook.files[name])
            with suppress(TimeoutError, DownloadError):
                await asyncio.wait_for(want.delivery(), protocol.ORDER_DELAY)
        return await self._verified(name)

    def set_wifi(self, is_on: bool) -> None:
        """Take note that the device has joined or left a network that costs the Wi-Fi price."""
        self._has_wifi = is_on
        self._report(protocol.WifiReport(kind="wifi", is_on=is_on))

    def _request(self, file: PublishedFile, within: float | None) -> Want:
        """Requests that overlap are one request, with the earliest of their deadlines."""
        is_new = file.name not in self.fetcher.wants
        if is_new and len(self.fetcher.wants) >= protocol.MAX_OPEN_REQUESTS:
            cause = f"A device may wait for {protocol.MAX_OPEN_REQUESTS} files at once."
            raise DownloadError(cause, 429)
        deadline = self._deadline if within is None else within
        want = self.fetcher.want(file, deadline, deadline if self._may_get_from_peers() else 0.0)
        if want.request is None:
            report = _request_report(file, within, min(want.patience, deadline))
            want.request = DatedReport(time.monotonic(), report)
            self._report(report)
        return want

    def _may_get_from_peers(self) -> bool:
        since = self._uplink.failing_since
        return not self._is_observing and (since is None or time.monotonic() - since < _OUTAGE)

    async def _verified(self, name: str) -> Path | None:
        path = await self._cache.verified(name)
        self._report_if_lost(name)
        return path

    def _is_coming(self, name: str) -> bool:
        """Return whether a file is being downloaded from the origin, or is next in line."""
        want = self.fetcher.wants.get(name)
        return name in self._to_download or (want is not None and not want.patience)

    def _report_if_lost(self, name: str) -> None:
        """Tell the controller if it counts on a file that is neither here nor on its way."""
        is_missing = name not in self._cache and not self._is_coming(name)
        if is_missing and name in self._cache.shared:
            self._cache.unshare(name)
            self._report(protocol.LossReport(kind="loss", file=name))

    def _conclude(self, file: PublishedFile, outcome: Delivery | DownloadError) -> None:
        """After a download, retry a promised file if the failure is transient and time is left."""
        seconds_left = self._notebook.promises.get(file.name, 0.0) - time.time()
        if isinstance(outcome, DownloadError) and outcome.is_transient and seconds_left > 0:
            self.fetcher.want(file, seconds_left, patience=min(seconds_left, FIRST_PAUSE))
        elif file.name not in self._cache:
            self._notebook.remove_promise(file.name)
        self._report_if_lost(file.name)

    def _give_up_peers(self, name: str) -> None:
        self._receptions.cancel_file(name)

    def _confirm(self, secret: str, outcome: TransferOutcome) -> None:
        if outcome == "verified":
            self._notebook.add_receipt(secret)
        self._report(protocol.ReceiptReport(kind="receipt", secret=secret, outcome=outcome))

    def _report(self, report: DeviceReport) -> None:
        self._conversation.report(time.monotonic(), report)
        self._uplink.send_soon()

    def _state(self) -> Iterator[DatedReport]:
        shared, heard = self._cache.shared, self.neighbours.heard
        reports = state_reports(self.beacon, self._has_wifi, shared, heard)
        yield from (DatedReport(time.monotonic(), report) for report in reports)
        yield from (want.request for want in self.fetcher.wants.values() if want.request)

    def _sync(self, wait: float) -> Sync:
        return self._conversation.sync(time.monotonic(), len(self._notebook.files), wait)

    def _take(self, sync: Sync, reply: SyncReply) -> bool:
        """Act on a reply, and return whether another sync is due."""
        self._deadline, self._is_observing = reply.deadline, reply.is_observing
        self._has_all_files = self._update_catalog(sync, reply)
        if not self._has_all_files:  # Its orders may name the others, and will come again.
            return True
        acknowledged, orders = self._conversation.take(sync, reply)
        for report in acknowledged:
            if isinstance(report, protocol.ReceiptReport):
                self._notebook.remove_receipt(report.secret)
        for order in orders:
            self._obey(order)
        return self._conversation.has_reports

    def _update_catalog(self, sync: Sync, reply: SyncReply) -> bool:
        """Return whether the reply had all the files that the agent lacked."""
        notebook = self._notebook
        if reply.catalog != notebook.catalog:
            self._cache.clear()
            notebook.begin_catalog(reply.catalog)
        if sync.next_file > len(notebook.files):  # It was counted in another catalog.
            return False
        # The other connection may have brought some of them meanwhile.
        notebook.add_files([file for file in reply.files if file.name not in notebook.files])
        return len(reply.files) < protocol.MAX_BATCH

    def _obey(self, order: DeviceOrder) -> None:
        file = self._notebook.files.get(order.file)
        match order.action:
            case "price":
                self._answer_price(order)
            case "keep" | "push" | "prefetch" if file:
                self._keep(file, may_download=order.action != "keep")
            case "drop":
                self._cache.unshare(order.file)
                self._to_download.pop(order.file, None)
            case "fetch":
                self.fetcher.hurry(order.file)
            case "send":
                self._cache.touch(order.file)
                self.grants.add(order.secret, order.file, order.expires_in)
            case "receive" if file:
                self._receive(file, order)
            case "cancel":
                self.grants.remove(order.secret)
                self._receptions.cancel(order.secret)

    def _answer_price(self, order: DeviceOrder) -> None:
        """The best response is all that ever leaves the device of its private values."""
        self._cache.limit = offer = math.floor(self._user.best_response(order.price)[0])
        self._report(protocol.OfferReport(kind="offer", period=order.period, size=offer))
        _log.info("At %.4g per GB and day, this device offers %s.", order.price, format_size(offer))
        least_price = self._user.unit_payment(1.0)[0]
        if not offer and least_price < math.inf:
            _log.info("By its --storage and private values, it needs more than %.4g.", least_price)

    def _keep(self, file: PublishedFile, may_download: bool) -> None:
        if not self._cache.share(file):
            self._report(protocol.LossReport(kind="loss", file=file.name))
            return
        if may_download and file.name not in self._cache:
            self._to_download[file.name] = None
            self._has_downloads.set()
            self.fetcher.hurry(file.name)
        self._report_if_lost(file.name)

    def _receive(self, file: PublishedFile, order: DeviceOrder) -> None:
        is_here = file.name in self._cache or self._is_coming(file.name)
        sender = self.neighbours.address_of(order.beacon)
        if is_here or not (order.is_copy or file.name in self.fetcher.wants):
            self._confirm(order.secret, "unneeded")
        elif sender is None:
            self._confirm(order.secret, "failed")
        else:
            self._receptions.begin(order.secret, file, sender)

    async def _download_ahead(self) -> None:
        while True:
            await self._has_downloads.wait()
            if not self._to_download:
                self._has_downloads.clear()
                continue
            name = next(iter(self._to_download))
            del self._to_download[name]
            if name not in self._cache and name in self._notebook.files:
                with suppress(DownloadError):  # It is reported as lost.
                    await self.fetcher.want(self._notebook.files[name]).delivery()

    async def _keep_house(self) -> None:
        while True:
            await asyncio.sleep(_HOUSEKEEPING)
            self._cache.sweep()
            if not self._may_get_from_peers():
                for name in self.fetcher.wants:
                    self.fetcher.hurry(name)
            if time.monotonic() - self._beacon_since > _BEACON_LIFETIME:
                self.beacon, self._beacon_since = new_id(), time.monotonic()
                self._report(protocol.BeaconReport(kind="beacon", beacon=self.beacon))


def _request_report(
    file: PublishedFile, within: float | None, patience: float
) -> protocol.RequestReport:
    return protocol.RequestReport(
        kind="request", id=new_id(), file=file.name, deadline=within, patience=patience
    )
