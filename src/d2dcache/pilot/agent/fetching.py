"""The files that a device waits for. Each comes from the origin in time, unless from a peer.

The agent keeps each deadline by its own clock. So an app is served whatever becomes of the
controller or a peer.
"""

import asyncio
import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal, NamedTuple
from urllib.parse import quote

import httpx

from d2dcache.pilot.agent.cache import FileCache
from d2dcache.pilot.agent.conversation import DatedReport
from d2dcache.pilot.agent.downloads import Content, DownloadError, download
from d2dcache.pilot.protocol import PublishedFile

_FIRST_RATE = 2e6  # Bytes a second that the origin is taken to give, until that has been measured.
_MARGIN = 1.5  # On the time that a download is expected to take.
_ROUND_TRIPS = 0.5  # In seconds.
_LEAST_MEASURED = 1e6  # A smaller download tells more of latency than of the rate.
FIRST_PAUSE, _LONGEST_PAUSE = 0.5, 60.0  # In seconds, between tries of an origin that fails.


class Delivery(NamedTuple):
    """A verified file, and where it came from."""

    content: Content
    source: Literal["cache", "peer", "origin"]


@dataclass(eq=False)
class Want:
    """A file on its way. Times are on the monotonic clock.

    Attributes:
        patient_until: When to stop waiting for a peer.
        due: Until when the origin is tried again, if it fails.
        halfway: Halfway to `due`. The estimated download time never ends the wait before this.
        request: What the controller was told of it, if an app has asked.
    """

    file: PublishedFile
    patient_until: float
    due: float
    halfway: float
    request: DatedReport | None = None
    is_hurried: asyncio.Event = field(default_factory=asyncio.Event)
    outcome: asyncio.Future[Delivery | DownloadError] = field(default_factory=asyncio.Future)
    task: asyncio.Task[None] | None = None

    @property
    def patience(self) -> float:
        """The seconds for which it will go on waiting for a peer."""
        return max(self.patient_until - time.monotonic(), 0.0)

    def stop_waiting_by(self, time: float) -> None:
        """Shorten the wait for a peer, if it would last beyond this."""
        if time < self.patient_until:
            self.patient_until = time
            self.is_hurried.set()

    def end(self, outcome: Delivery | DownloadError) -> None:
        """Give the outcome to all who are waiting, and stop any download."""
        self.outcome.set_result(outcome)
        if self.task is not None and self.task is not asyncio.current_task():
            self.task.cancel()

    async def delivery(self) -> Delivery:
        """Wait for the file. Raises DownloadError."""
        outcome = await asyncio.shield(self.outcome)
        if isinstance(outcome, DownloadError):
            raise outcome
        return outcome


class Fetcher:
    """Fetches files by their deadlines. All who want one file share one download.

    Args:
        before_download: Called with a file's name as the wait for a peer ends.
        after_outcome: Called once it has arrived, or cannot.
    """

    def __init__(
        self,
        client: httpx.AsyncClient,
        origin: str,
        cache: FileCache,
        before_download: Callable[[str], None],
        after_outcome: Callable[[PublishedFile, Delivery | DownloadError], None],
    ) -> None:
        self._client, self._origin, self._cache = client, origin.rstrip("/"), cache
        self._before_download, self._after_outcome = before_download, after_outcome
        self._rate = _FIRST_RATE
        self.wants: dict[str, Want] = {}

    def url_of(self, name: str) -> str:
        """Return where the origin has a file. The name must have no `fault_of_name`."""
        return f"{self._origin}/{quote(name)}"

    def want(self, file: PublishedFile, deadline: float = 0.0, patience: float = 0.0) -> Want:
        """Get a file in so many seconds, and wait for a peer for at most `patience` of them."""
        now, want = time.monotonic(), self.wants.get(file.name)
        if want is None:
            want = self.wants[file.name] = Want(
                file, now + patience, now + deadline, now + deadline / 2
            )
            want.task = asyncio.create_task(self._pursue(want))
        want.due = min(want.due, now + deadline)
        want.halfway = min(want.halfway, now + deadline / 2)
        want.stop_waiting_by(now + patience)
        self._leave_time_to_download()
        return want

    def hurry(self, name: str) -> None:
        """Wait no longer for a peer, if the file is wanted."""
        if name in self.wants:
            self.wants[name].stop_waiting_by(time.monotonic())

    def deliver(self, file: PublishedFile, outcome: Delivery | DownloadError) -> None:
        """Put a file in the cache, and give it to all who want it. Or tell them why not."""
        if isinstance(outcome, Delivery) and not isinstance(outcome.content, bytes):
            self._cache.add(file)
        if file.name in self.wants:
            self.wants.pop(file.name).end(outcome)
        self._after_outcome(file, outcome)

    def abandon(self) -> None:
        """Tell all who are waiting that the agent is stopping."""
        while self.wants:
            _, want = self.wants.popitem()
            want.end(DownloadError("The agent is stopping.", 503))

    def _leave_time_to_download(self) -> None:
        """The files share one uplink, so each download must end before the next must begin."""
        next_begins = math.inf
        for want in sorted(self.wants.values(), key=lambda want: want.due, reverse=True):
            must_end = min(want.due - _ROUND_TRIPS, next_begins)
            next_begins = must_end - _MARGIN * want.file.size / self._rate
            want.stop_waiting_by(max(next_begins, want.halfway))

    async def _pursue(self, want: Want) -> None:
        while want.patience:
            want.is_hurried.clear()
            timer = asyncio.get_running_loop().call_later(want.patience, want.is_hurried.set)
            try:
                await want.is_hurried.wait()
            finally:
                timer.cancel()
        self._before_download(want.file.name)
        self.deliver(want.file, await self._from_origin(want))

    async def _from_origin(self, want: Want) -> Delivery | DownloadError:
        file, pause = want.file, FIRST_PAUSE
        while True:
            began = time.monotonic()
            request = self._client.build_request("GET", self.url_of(file.name))
            try:
                content = await download(self._client, request, file, self._cache.path_of(file))
            except DownloadError as error:
                if not error.is_transient or time.monotonic() + pause > want.due:
                    cause = f"Cannot get it from the origin: {error.detail}."
                    return DownloadError(cause, error.status_code, error.is_transient)
                await asyncio.sleep(pause)
                pause = min(2 * pause, _LONGEST_PAUSE)
                continue
            if file.size >= _LEAST_MEASURED:
                self._rate = file.size / max(time.monotonic() - began, 1e-3)
            return Delivery(content, "origin")
