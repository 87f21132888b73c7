"""`pilot agent`."""

import asyncio
import ipaddress
import logging
import re
import socket
import ssl
import warnings
from contextlib import ExitStack, closing
from pathlib import Path
from typing import NamedTuple

import httpx

from d2dcache.io.output import make_folder, sole_user
from d2dcache.model.devices import Devices
from d2dcache.pilot import listening
from d2dcache.pilot.agent.api import apps_app, peers_app
from d2dcache.pilot.agent.device import DeviceAgent, Remotes
from d2dcache.pilot.agent.discovery import Discovery
from d2dcache.pilot.agent.neighbours import PeerAddress, local_network
from d2dcache.pilot.agent.notebook import Notebook
from d2dcache.support.errors import DataWarning, InputError

_TOKEN = re.compile(rb"d2d_[0-9a-f]{48}")
_LONGEST_TOKEN_FILE = 4096
_NO_NETWORK = ipaddress.IPv4Network("0.0.0.0/32")
_SECONDS_OF_SILENCE = 30.0  # From the origin, after which a download has failed.
_log = logging.getLogger(__name__)


class AgentSetup(NamedTuple):
    """The arguments of `pilot agent`, but for the user's private values."""

    controller: str
    origin: str
    token_file: Path
    cache: Path
    port: int
    interface: str | None = None
    peer_port: int = 0
    uses_mdns: bool = True
    ca_file: Path | None = None


def run_agent(setup: AgentSetup, user: Devices) -> None:
    """Run an agent until Ctrl-C or SIGTERM. Raises InputError if it cannot start."""
    controller = _checked_url(setup.controller, "--controller")
    _checked_url(setup.origin, "--origin")
    if controller.scheme == "http" and not listening.is_loopback(controller.host):
        message = f"The token goes to {controller.host} in the clear. Give an https:// address."
        warnings.warn(message, DataWarning, stacklevel=2)
    network = _NO_NETWORK if setup.interface is None else local_network(setup.interface)
    remotes = Remotes(setup.controller, _read_token(setup.token_file), setup.origin, network)
    client = httpx.AsyncClient(
        verify=_trust(setup.ca_file),
        trust_env=False,  # A proxy could not reach a neighbour.
        headers={"Accept-Encoding": "identity"},
        timeout=_SECONDS_OF_SILENCE,
        limits=httpx.Limits(max_connections=None, keepalive_expiry=60.0),
    )

    with ExitStack() as stack:
        for_apps = stack.enter_context(listening.bound(listening.LOOPBACK, setup.port))
        for_peers = None
        if setup.interface is not None:
            for_peers = stack.enter_context(listening.bound(setup.interface, setup.peer_port))
        make_folder(setup.cache / "files")
        stack.enter_context(sole_user(setup.cache, "agent"))
        notebook = stack.enter_context(closing(Notebook(setup.cache / "agent.sqlite")))
        agent = DeviceAgent(client, remotes, user, notebook, setup.cache / "files")
        asyncio.run(_run(agent, client, for_apps, for_peers, setup.uses_mdns))


async def _run(
    agent: DeviceAgent,
    client: httpx.AsyncClient,
    for_apps: socket.socket,
    for_peers: socket.socket | None,
    uses_mdns: bool,
) -> None:
    stop = listening.stop_on_signals()
    async with client, asyncio.TaskGroup() as tasks:
        background = [tasks.create_task(agent.run())]
        if for_peers is not None:
            for_peers.listen()
            tasks.create_task(listening.serve(peers_app(agent), for_peers, stop))
            _log.info("Neighbours reach it at %s", listening.url_of(for_peers))
        if for_peers is not None and uses_mdns:
            own = PeerAddress(*for_peers.getsockname())
            discovery = Discovery(own, lambda: agent.beacon, agent.neighbours)
            background.append(tasks.create_task(discovery.run()))
        for_apps.listen()
        _log.info("The agent is at %s", listening.url_of(for_apps))
        tasks.create_task(listening.serve(apps_app(agent, client), for_apps, stop))
        await stop.wait()
        for task in background:
            task.cancel()
        agent.fetcher.abandon()


def _checked_url(text: str, flag: str) -> httpx.URL:
    try:
        url = httpx.URL(text)
    except httpx.InvalidURL:
        url = httpx.URL()
    is_whole = url.scheme in ("http", "https") and url.host and (url.port or 0) < 2**16
    if not is_whole or "?" in text or "#" in text:
        raise InputError(f"{flag} {text} is not an address such as https://example.org/files.")
    return url


def _read_token(path: Path) -> str:
    """The file may be in UTF-16, as a shell on Windows writes it."""
    try:
        with path.open("rb") as stream:
            tokens = set(_TOKEN.findall(stream.read(_LONGEST_TOKEN_FILE).replace(b"\0", b"")))
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    if len(tokens) != 1:
        raise InputError(f"{path} must hold one token, as `d2dcache pilot enrol` prints it.")
    return str(tokens.pop().decode())


def _trust(ca_file: Path | None) -> ssl.SSLContext:
    context = httpx.create_ssl_context()
    try:
        if ca_file is not None:
            context.load_verify_locations(ca_file)
    except OSError as error:
        raise InputError(f"Cannot use {ca_file}: {error.strerror}. It must be in PEM.") from None
    return context
