"""`pilot serve`."""

import asyncio
import logging
import socket
import ssl
import time
from contextlib import closing, suppress
from pathlib import Path

from d2dcache.io.output import make_folder, sole_user
from d2dcache.pilot import listening
from d2dcache.pilot.service.api import controller_app
from d2dcache.pilot.service.config import ServiceConfig
from d2dcache.pilot.service.runner import ServiceRunner
from d2dcache.pilot.service.starting import prepare_state
from d2dcache.pilot.state.database import connect, transaction
from d2dcache.pilot.state.ledger import has_purchases
from d2dcache.scenario.scenario import Scenario
from d2dcache.support.errors import InputError

_MOST_CONNECTIONS = 2**16
_log = logging.getLogger(__name__)


def tls_arguments(
    host: str, certificate: str | None = None, key: str | None = None, is_behind_proxy: bool = False
) -> dict[str, str]:
    """Return uvicorn's arguments for TLS. Raises InputError if TLS is missing or unusable."""
    if certificate is None and key is None:
        if listening.is_loopback(host) or is_behind_proxy:
            return {}
        raise InputError(
            f"On {host}, tokens would cross the network in the clear. Give --certificate "
            "and --key, or --behind-proxy if a proxy in front of it has TLS."
        )
    if certificate is None or key is None:
        raise InputError("Give --certificate and --key together.")
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(certificate, key, "")
    except OSError as error:
        raise InputError(
            f"Cannot use {certificate} with {key}: {error.strerror}. They must be a "
            "certificate and its unencrypted key, in PEM."
        ) from None
    return {"ssl_certfile": certificate, "ssl_keyfile": key}


def serve(
    scenario: Scenario,
    config: ServiceConfig,
    state: Path,
    host: str,
    port: int,
    tls: dict[str, str],
) -> None:
    """Run a controller until Ctrl-C or SIGTERM. Raises InputError if it cannot start."""
    with listening.bound(host, port) as listener:
        make_folder(state)
        with sole_user(state, "controller"):
            with transaction(state, may_create=True) as database:
                prepare_state(database, scenario, time.time())
            _allow_many_connections()
            asyncio.run(_run(state, config, listener, tls))


async def _run(
    state: Path, config: ServiceConfig, listener: socket.socket, tls: dict[str, str]
) -> None:
    with closing(connect(state)) as database:
        runner = ServiceRunner(database, state, config)
        if runner.learning is not None and not has_purchases(database):
            _log.info("Learning from the past.")  # Until then, there would be no price to post.
            await asyncio.wait([runner.learning])
        stop = listening.stop_on_signals()
        listener.listen()
        _log.info("The controller is at %s", listening.url_of(listener, "https" if tls else "http"))
        app = controller_app(runner)
        await asyncio.gather(runner.run(stop), listening.serve(app, listener, stop, **tls))


def _allow_many_connections() -> None:
    """Each agent keeps two open, and many systems allow a process only 1,024 unless it asks."""
    with suppress(ImportError, ValueError, OSError):  # Windows has no such module.
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        most = _MOST_CONNECTIONS if hard == resource.RLIM_INFINITY else hard
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, most), hard))
