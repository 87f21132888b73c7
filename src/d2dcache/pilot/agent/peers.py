"""Transfers with neighbours. Each needs a one-time secret, which the controller gave to both."""

import asyncio
import time
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import httpx
from fastapi import HTTPException

from d2dcache.pilot.agent.cache import FileCache
from d2dcache.pilot.agent.downloads import DownloadError, download
from d2dcache.pilot.agent.fetching import Delivery, Fetcher
from d2dcache.pilot.agent.neighbours import PeerAddress
from d2dcache.pilot.protocol import ORDER_DELAY, PublishedFile, TransferOutcome

_MOST_EARLY_PEERS = 32
_STALL = ORDER_DELAY + 5.0  # The seconds without a byte after which a transfer has failed.


class Grants:
    """The secrets for which this device is to send a file."""

    def __init__(self) -> None:
        self._files: dict[str, tuple[str, float]] = {}  # By secret, with when each expires.
        self._has_changed = asyncio.Event()
        self._early_peers = 0

    def add(self, secret: str, name: str, seconds: float) -> None:
        """Allow one transfer of a file, if it begins within so many seconds."""
        now = time.monotonic()
        self._files = {its: grant for its, grant in self._files.items() if grant[1] > now}
        self._files[secret] = name, now + seconds
        self._has_changed.set()
        self._has_changed = asyncio.Event()

    def remove(self, secret: str) -> None:
        """Allow a transfer no more."""
        self._files.pop(secret, None)

    async def redeem(self, secret: str) -> str | None:
        """Return the file that a secret is for, if any, and use it up. Raises HTTPException."""
        if secret not in self._files:
            await self._wait_for(secret)
        name, expiry = self._files.pop(secret, (None, 0.0))
        return name if time.monotonic() < expiry else None

    async def _wait_for(self, secret: str) -> None:
        if self._early_peers >= _MOST_EARLY_PEERS:
            raise HTTPException(429, "Too many peers are waiting with unknown secrets.")
        self._early_peers += 1
        try:
            with suppress(TimeoutError):
                async with asyncio.timeout(ORDER_DELAY):
                    while secret not in self._files:
                        await self._has_changed.wait()
        finally:
            self._early_peers -= 1


class _Reception(NamedTuple):
    name: str
    task: asyncio.Task[None]


class Receptions:
    """The files that are coming from neighbours.

    Args:
        confirm: Called once for each secret, and before any app gets the file.
    """

    def __init__(
        self,
        client: httpx.AsyncClient,
        cache: FileCache,
        fetcher: Fetcher,
        confirm: Callable[[str, TransferOutcome], None],
    ) -> None:
        self._client, self._cache, self._fetcher, self._confirm = client, cache, fetcher, confirm
        self._by_secret: dict[str, _Reception] = {}

    def begin(self, secret: str, file: PublishedFile, sender: PeerAddress) -> None:
        """Get a file from a neighbour."""
        task = asyncio.create_task(self._receive(secret, file, sender))
        self._by_secret[secret] = _Reception(file.name, task)

    def cancel(self, secret: str, outcome: TransferOutcome = "failed") -> None:
        """Give up a transfer, if it is under way."""
        if secret in self._by_secret:
            self._by_secret.pop(secret).task.cancel()
            self._confirm(secret, outcome)

    def cancel_file(self, name: str) -> None:
        """Give up the transfers of a file that is coming in another way."""
        for secret in [secret for secret, each in self._by_secret.items() if each.name == name]:
            self.cancel(secret, "unneeded")

    async def _receive(self, secret: str, file: PublishedFile, sender: PeerAddress) -> None:
        headers = {"Authorization": f"Bearer {secret}"}
        request = self._client.build_request(
            "GET", f"{sender.url}/transfer", headers=headers, timeout=_STALL
        )
        try:
            content = await download(self._client, request, file, self._cache.path_of(file))
        except DownloadError:
            content = None
        del self._by_secret[secret]
        self._confirm(secret, "failed" if content is None else "verified")
        if content is not None:
            self._fetcher.deliver(file, Delivery(content, "peer"))
