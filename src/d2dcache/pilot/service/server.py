"""`pilot serve`."""

import asyncio
import logging
import socket
import ssl
import time
from collections.abc import Mapping
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from d2dcache.io.output import make_folder, sole_user
from d2dcache.pilot import listening
from d2dcache.pilot.service.api import controller_app
from d2dcache.pilot.service.config import ServiceConfig
from d2dcache.pilot.service.runner import ServiceRunner
from d2dcache.pilot.service.starting import configure, load_for_service, prepare_state, retention_of
from d2dcache.pilot.state.database import connect, transaction
from d2dcache.pilot.state.ledger import has_purchases
from d2dcache.support.errors import InputError

_MOST_CONNECTIONS = 2**16
_log = logging.getLogger(__name__)


class Endpoint(NamedTuple):
    """Where the controller listens, and how tokens are kept from others on the way."""

    host: str
    port: int
    certificate: str | None = None
    key: str | None = None
    is_behind_proxy: bool = False

    def tls(self) -> dict[str, str]:
        """Return uvicorn's arguments for it. Raises InputError if it is needed or unusable."""
        if self.certificate is None and self.key is None:
            if listening.is_loopback(self.host) or self.is_behind_proxy:
                return {}
            raise InputError(
                f"On {self.host}, tokens would cross the network in the clear. Give --certificate "
                "and --key, or --behind-proxy if a proxy in front of it has TLS."
            )
        if self.certificate is None or self.key is None:
            raise InputError("Give --certificate and --key together.")
        try:
            ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(self.certificate, self.key, "")
        except OSError as error:
            raise InputError(
                f"Cannot use {self.certificate} with {self.key}: {error.strerror}. They must be a "
                "certificate and its unencrypted key, in PEM."
            ) from None
        return {"ssl_certfile": self.certificate, "ssl_keyfile": self.key}


def serve(
    source: Any,
    state: Path,
    endpoint: Endpoint,
    settings: Mapping[str, Any],
    *,
    observe: bool,
    policy: str,
    period: str | None,
    pay_cap: float | None,
    retention: str | None,
) -> None:
    """Run a controller until Ctrl-C or SIGTERM. Raises InputError if it cannot start."""
    tls, scenario = endpoint.tls(), load_for_service(source, settings)
    config = configure(scenario, policy, period, pay_cap)
    config = replace(config, retention=retention_of(config, retention), is_observing=observe)
    with listening.bound(endpoint.host, endpoint.port) as listener:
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
