"""Who is near. Discovery only suggests addresses: a neighbour is one that answers the heartbeat."""

import asyncio
import ipaddress
import socket
import time
from collections.abc import Callable
from typing import NamedTuple

import httpx
import psutil

from d2dcache.pilot.agent.downloads import NETWORK_ERRORS
from d2dcache.pilot.protocol import MAX_NEIGHBOURS, NeighbourReport
from d2dcache.support.errors import InputError

_HEARTBEAT = 2.0  # Seconds between two, and for the answer to one.
_SILENCE = 5.0  # Seconds with no answer, after which a neighbour has left.
_BEACON_LENGTH = 32


class PeerAddress(NamedTuple):
    """Where an agent serves its peers."""

    host: str
    port: int

    @property
    def url(self) -> str:
        """The root of its routes."""
        return f"http://{self.host}:{self.port}"


def local_network(interface: str) -> ipaddress.IPv4Network:
    """Return the network of one of this machine's addresses. Raises InputError if it is none."""
    own = {
        address.address: ipaddress.IPv4Network(f"{address.address}/{address.netmask}", strict=False)
        for addresses in psutil.net_if_addrs().values()
        for address in addresses
        if address.family == socket.AF_INET and address.netmask
    }
    for host, network in own.items():
        if interface == host or (network.is_loopback and _is_in(interface, network)):
            return network
    raise InputError(
        f"--interface {interface} is not an IPv4 address of this machine. Give one of "
        f"{', '.join(own)}."
    )


class Neighbours:
    """Sends heartbeats, and reports when it begins and ceases to hear each beacon.

    Args:
        network: Only addresses in it are ever called, whatever is announced.
    """

    def __init__(
        self,
        client: httpx.AsyncClient,
        network: ipaddress.IPv4Network,
        report: Callable[[NeighbourReport], None],
    ) -> None:
        self._client, self._network, self._report = client, network, report
        self._watches: dict[PeerAddress, asyncio.Task[None]] = {}
        self._beacons: dict[PeerAddress, str] = {}

    @property
    def heard(self) -> list[str]:
        """The beacons of all neighbours."""
        return list(self._beacons.values())

    def address_of(self, beacon: str) -> PeerAddress | None:
        """Return where the neighbour with this beacon is, if it is one."""
        return next((address for address, its in self._beacons.items() if its == beacon), None)

    def suggest(self, address: PeerAddress) -> bool:
        """Begin to send heartbeats to an address. Return False if that is not allowed."""
        if address not in self._watches:
            if not _is_in(address.host, self._network) or len(self._watches) >= MAX_NEIGHBOURS:
                return False
            self._watches[address] = asyncio.create_task(self._watch(address))
        return True

    def withdraw(self, address: PeerAddress) -> None:
        """Send no more heartbeats to an address."""
        if address in self._watches:
            self._watches.pop(address).cancel()
            self._hear(address, None)

    async def _watch(self, address: PeerAddress) -> None:
        last_heard = time.monotonic()
        while True:
            beacon = await self._heartbeat(address)
            if beacon is not None:
                last_heard = time.monotonic()
            if beacon is not None or time.monotonic() - last_heard > _SILENCE:
                self._hear(address, beacon)
            await asyncio.sleep(_HEARTBEAT)

    async def _heartbeat(self, address: PeerAddress) -> str | None:
        """Return the beacon that an address answers with. No more than that is read."""
        try:
            async with (
                asyncio.timeout(_HEARTBEAT),
                self._client.stream("GET", f"{address.url}/beacon") as response,
            ):
                if response.headers.get("content-length") != str(_BEACON_LENGTH):
                    return None
                text = b"".join([chunk async for chunk in response.aiter_raw()]).decode()
            return NeighbourReport(kind="neighbour", beacon=text, is_heard=True).beacon
        except (*NETWORK_ERRORS, ValueError):
            return None

    def _hear(self, address: PeerAddress, beacon: str | None) -> None:
        """A new beacon is reported before the old one is withdrawn, so that the contact lasts."""
        before = self._beacons.pop(address, None)
        if beacon is not None:
            self._beacons[address] = beacon
        if beacon is not None and beacon != before:
            self._report(NeighbourReport(kind="neighbour", beacon=beacon, is_heard=True))
        if before is not None and before not in self._beacons.values():
            self._report(NeighbourReport(kind="neighbour", beacon=before, is_heard=False))


def _is_in(host: str, network: ipaddress.IPv4Network) -> bool:
    try:
        return ipaddress.IPv4Address(host) in network
    except ValueError:
        return False
