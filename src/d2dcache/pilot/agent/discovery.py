"""Finding other agents by mDNS. An announcement has a random name, and nothing of the device."""

import asyncio
from collections.abc import Callable

from zeroconf import IPVersion, ServiceStateChange, Zeroconf
from zeroconf.asyncio import AsyncServiceBrowser, AsyncServiceInfo, AsyncZeroconf

from d2dcache.pilot.agent.neighbours import Neighbours, PeerAddress

_SERVICE = "_d2dcache._tcp.local."
# A browser asks only as it starts. So each agent announces itself this often, for those that have
# come into range since.
_ANNOUNCEMENTS = 5.0
_MILLISECONDS_TO_RESOLVE = 3000


class Discovery:
    """It suggests each announced address to `Neighbours`, until the announcement is withdrawn."""

    def __init__(self, own: PeerAddress, beacon: Callable[[], str], neighbours: Neighbours) -> None:
        self._own, self._beacon, self._neighbours = own, beacon, neighbours
        self._addresses: dict[str, PeerAddress] = {}  # By the announcement's name.
        self._resolving: set[asyncio.Task[None]] = set()

    async def run(self) -> None:
        """Announce and browse until cancelled."""
        async with AsyncZeroconf(interfaces=[self._own.host], ip_version=IPVersion.V4Only) as mdns:
            browser = AsyncServiceBrowser(mdns.zeroconf, _SERVICE, handlers=[self._notice])
            try:
                await self._announce(mdns)
            finally:
                await browser.async_cancel()

    async def _announce(self, mdns: AsyncZeroconf) -> None:
        announced = self._announcement()
        while True:
            current = self._announcement()
            await mdns.async_update_service(current)  # A random name needs no probe for conflicts.
            await asyncio.sleep(_ANNOUNCEMENTS)
            if announced.name != current.name:
                await mdns.async_unregister_service(announced)
            announced = current

    def _announcement(self) -> AsyncServiceInfo:
        beacon = self._beacon()
        return AsyncServiceInfo(
            _SERVICE,
            f"{beacon}.{_SERVICE}",
            port=self._own.port,
            server=f"{beacon}.local.",
            parsed_addresses=[self._own.host],
        )

    def _notice(
        self, zeroconf: Zeroconf, service_type: str, name: str, state_change: ServiceStateChange
    ) -> None:
        if state_change is not ServiceStateChange.Removed:
            task = asyncio.create_task(self._resolve(zeroconf, name))
            self._resolving.add(task)
            task.add_done_callback(self._resolving.discard)
        elif name in self._addresses:
            address = self._addresses.pop(name)
            if address not in self._addresses.values():  # Else it has only changed its name.
                self._neighbours.withdraw(address)

    async def _resolve(self, zeroconf: Zeroconf, name: str) -> None:
        found = AsyncServiceInfo(_SERVICE, name)
        await found.async_request(zeroconf, _MILLISECONDS_TO_RESOLVE)
        for host in found.parsed_addresses(IPVersion.V4Only)[:1]:
            address = PeerAddress(host, found.port or 0)
            if address.port and address != self._own and self._neighbours.suggest(address):
                self._addresses[name] = address
