"""Serving HTTP, as both the controller and the agent do."""

import asyncio
import contextlib
import ipaddress
import logging
import signal
import socket
from collections.abc import Iterator
from typing import Any

import uvicorn
from starlette.types import ASGIApp

from d2dcache.support.errors import InputError

LOOPBACK = "127.0.0.1"
_IDLE_SECONDS = 75  # For which a connection is kept. A new one costs a metered link a handshake.
_SECONDS_TO_FINISH = 2


def is_loopback(host: str) -> bool:
    """Return whether a name or address is this machine's own, and reaches no other."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def bound(host: str, port: int) -> socket.socket:
    """Return a socket that does not listen yet. Port 0 is any free one. Raises InputError."""
    if not 0 <= port < 2**16:
        raise InputError(f"A port is from 0 to 65535, and not {port}.")
    try:
        family, kind, protocol, _, address = socket.getaddrinfo(
            host, port, type=socket.SOCK_STREAM
        )[0]
        listener = socket.socket(family, kind, protocol)
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind(address)
    except (OSError, UnicodeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot listen on {host}, port {port}: {cause}.") from None
    return listener


def url_of(listener: socket.socket, scheme: str = "http") -> str:
    """Return where a socket is reached."""
    host, port = listener.getsockname()[:2]
    return f"{scheme}://{f'[{host}]' if ':' in host else host}:{port}"


def stop_on_signals() -> asyncio.Event:
    """Return an event that Ctrl-C or SIGTERM sets."""
    stop, loop = asyncio.Event(), asyncio.get_running_loop()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: loop.call_soon_threadsafe(stop.set))
    return stop


class _Server(uvicorn.Server):
    @contextlib.contextmanager
    def capture_signals(self) -> Iterator[None]:
        """A process may run two servers, so it handles signals itself."""
        yield


def _is_not_cancellation(record: logging.LogRecord) -> bool:
    """An answer that is cut short as the server stops deserves no traceback."""
    return not (record.exc_info and isinstance(record.exc_info[1], asyncio.CancelledError))


async def serve(app: ASGIApp, listener: socket.socket, stop: asyncio.Event, **tls: Any) -> None:
    """Answer requests until told to stop."""
    config = uvicorn.Config(
        app,
        http="h11",  # It limits a request's line and headers, to 64 kB.
        ws="none",
        lifespan="off",
        log_config=None,
        log_level="error",
        access_log=False,
        proxy_headers=False,
        server_header=False,
        timeout_keep_alive=_IDLE_SECONDS,
        timeout_graceful_shutdown=_SECONDS_TO_FINISH,
        **tls,
    )
    logging.getLogger("uvicorn.error").addFilter(_is_not_cancellation)
    server = _Server(config)
    stopping = asyncio.create_task(stop.wait())
    stopping.add_done_callback(lambda _: setattr(server, "should_exit", True))
    await server.serve([listener])
