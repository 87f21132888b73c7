"""The agent's two connections to the controller: one sends reports, and one waits for orders."""

import asyncio
import logging
import random
import time
from collections.abc import Callable
from contextlib import suppress

import httpx
from pydantic import ValidationError

from d2dcache.pilot.agent.downloads import NETWORK_ERRORS, describe
from d2dcache.pilot.protocol import MAX_POLL, SYNCS_A_SECOND, Sync, SyncReply

_POLL = MAX_POLL - 5  # Proxies often close a silent connection at 30 s.
_SECONDS_TO_ANSWER = 10.0
_FIRST_PAUSE, _LONGEST_PAUSE = 0.25, 5.0  # After a failure.
_LEAST_INTERVAL = 3 / SYNCS_A_SECOND  # Of each connection's syncs, to stay well within the limit.
_log = logging.getLogger(__name__)


class Uplink:
    """Sends syncs, and repeats each until it is answered.

    Args:
        next_sync: Takes the seconds for which the reply may wait.
        take: Takes a sync and its reply, and returns whether there is more to send.

    Attributes:
        failing_since: On the monotonic clock, or None if the last sync was answered.
    """

    def __init__(
        self,
        client: httpx.AsyncClient,
        controller: str,
        token: str,
        next_sync: Callable[[float], Sync],
        take: Callable[[Sync, SyncReply], bool],
    ) -> None:
        self._client, self._url = client, f"{controller.rstrip('/')}/v1/sync"
        self._headers = {"Authorization": f"Bearer {token}", "Content-Type": "application/json"}
        self._next_sync, self._take = next_sync, take
        self._is_due, self._next_is_over = asyncio.Event(), asyncio.Event()
        self._complaint: str | None = None
        self.failing_since: float | None = None

    def send_soon(self) -> None:
        """Have a sync sent. Reports that come close together share one."""
        self._is_due.set()

    async def refresh(self, seconds: float) -> None:
        """Send a sync, and wait at most so many seconds for it to be answered or to fail."""
        self.send_soon()
        with suppress(TimeoutError):
            await asyncio.wait_for(self._next_is_over.wait(), seconds)

    async def run(self) -> None:
        """Sync until cancelled."""
        self.send_soon()
        await asyncio.gather(self._send_reports(), self._wait_for_orders())

    async def _send_reports(self) -> None:
        while True:
            await self._is_due.wait()
            self._is_due.clear()
            is_over, self._next_is_over = self._next_is_over, asyncio.Event()
            await self._sync_until_answered(0.0, is_over)
            await asyncio.sleep(_LEAST_INTERVAL)

    async def _wait_for_orders(self) -> None:
        while True:
            await self._sync_until_answered(_POLL, asyncio.Event())
            await asyncio.sleep(_LEAST_INTERVAL)

    async def _sync_until_answered(self, wait: float, is_over: asyncio.Event) -> None:
        pause = _FIRST_PAUSE
        while True:
            complaint = await self._sync(self._next_sync(wait))
            self._note(complaint)
            is_over.set()
            if complaint is None:
                return
            await asyncio.sleep(random.uniform(pause / 2, pause))  # Not all agents at once.
            pause = min(2 * pause, _LONGEST_PAUSE)

    async def _sync(self, sync: Sync) -> str | None:
        """Return why it failed, if it did."""
        try:
            response = await self._client.post(
                self._url,
                content=sync.model_dump_json(exclude_defaults=True),
                headers=self._headers,
                timeout=sync.wait + _SECONDS_TO_ANSWER,
            )
            if response.status_code == httpx.codes.UNAUTHORIZED:
                return "it refuses the token, which may have been revoked"
            if response.status_code != httpx.codes.OK:
                return f"it answers {response.status_code}"
            reply = SyncReply.model_validate_json(response.content)
        except NETWORK_ERRORS as error:
            return describe(error)
        except ValidationError:
            return "what answers there is not a controller"
        if self._take(sync, reply):
            self.send_soon()
        return None

    def _note(self, complaint: str | None) -> None:
        if complaint == self._complaint:
            return
        self._complaint = complaint
        if complaint is None:
            self.failing_since = None
            _log.info("The controller answers.")
        else:
            self.failing_since = self.failing_since or time.monotonic()
            remedy = "Retrying. Until then, files come from the origin."
            _log.warning("No sync with %s: %s. %s", self._url, complaint, remedy)
