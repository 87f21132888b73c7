"""The workers of a Dask cluster. Any failure of the cluster itself is one clear error."""

import logging
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from d2dcache._version import __version__
from d2dcache.support.errors import InputError

_WORKER_SECONDS = 60
_POLL_SECONDS = 1
_TLS_SETTINGS = (
    "Set DASK_DISTRIBUTED__COMM__TLS__CA_FILE, DASK_DISTRIBUTED__COMM__TLS__CLIENT__CERT and "
    "DASK_DISTRIBUTED__COMM__TLS__CLIENT__KEY, or the same in Dask's configuration file."
)
_log = logging.getLogger(__name__)


class Cluster:
    """A connection to a scheduler. Each method raises InputError if that has been lost."""

    def __init__(self, address: str, connect_seconds: float) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError(
                '--scheduler needs Dask. Install it with: pip install ".[cluster]"'
            ) from None
        self._dask: Any = distributed
        self._address = address
        self._timeout = connect_seconds
        self._checked: set[str] = set()
        with ExitStack() as stack:
            stack.enter_context(_quiet())
            self._client = self._connect()
            stack.callback(self._disconnect)
            if not self._threads():
                _log.info("Waiting for workers to join the scheduler at %s.", address)
            self._stack = stack.pop_all()

    def _connect(self) -> Any:
        try:
            return self._dask.Client(self._address, timeout=self._timeout, set_as_default=False)
        except Exception as error:  # Dask raises many kinds, assertions among them.
            if self._address.lower().startswith(("tls:", "wss:")):
                raise InputError(
                    f"Cannot open a TLS connection to a Dask scheduler at {self._address} "
                    f"({str(error).partition('  ')[0] or type(error).__name__}). {_TLS_SETTINGS}"
                ) from None
            raise InputError(
                f"Cannot reach a Dask scheduler at {self._address} ({error}). "
                "Start one with `dask scheduler`, and give the address that it prints."
            ) from None

    def room(self) -> int:
        """Return how many tasks it should have in hand."""
        return 2 * max(self._threads(), 1)

    def submit(self, *call: Any) -> Any:
        """Start a function on its arguments, and return its future."""
        with self._connected(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._client.submit(*call, pure=False)

    def first_done(self, futures: list[Any]) -> Iterable[Any]:
        """Wait for some of these futures to end, and return them."""
        last_seen = time.monotonic()
        while True:
            with self._connected(), suppress(TimeoutError, self._dask.client.FuturesCancelledError):
                self._dask.wait(futures, _POLL_SECONDS, "FIRST_COMPLETED")
            done = [future for future in futures if future.done()]
            # This also checks any worker that has just joined, before its answers are taken.
            if self._threads():
                last_seen = time.monotonic()
            if done:
                return done
            if time.monotonic() - last_seen > _WORKER_SECONDS:
                raise InputError(
                    f"The scheduler at {self._address} has no workers. "
                    "Start some with `dask worker`."
                )

    def answer(self, future: Any) -> Any:
        """Return a future's result."""
        try:
            return future.result()
        except Exception:
            self._threads()  # If it is the scheduler that has gone, the task has not failed.
            raise

    def close(self) -> None:
        """Leave the cluster, which cancels any tasks."""
        self._stack.close()

    def _disconnect(self) -> None:
        with suppress(Exception):  # There may be nobody left to take leave of.
            self._client.close(timeout=self._timeout)

    def _threads(self) -> int:
        """Return the workers' threads, once each worker is known to have our version."""
        with self._connected():
            threads = self._client.nthreads()
            new = sorted(threads.keys() - self._checked)
            versions = self._client.run(_asker(), workers=new, on_error="ignore") if new else {}
        for worker, version in versions.items():
            if version != __version__:
                has = f"d2dcache {version}" if version else "no d2dcache"
                raise InputError(
                    f"The Dask worker at {worker} has {has}, and this is {__version__}. "
                    "Install the same version on every worker."
                )
        self._checked.update(versions)
        return int(sum(threads.values()))

    @contextmanager
    def _connected(self) -> Iterator[None]:
        lost = InputError(
            f"The Dask scheduler at {self._address} was lost. Start it again and repeat the "
            "command. A sweep keeps its finished runs."
        )
        if self._client.status != "running":
            raise lost
        try:
            with self._client.as_current():
                yield
        except Exception as error:
            if isinstance(error, OSError) or self._client.status != "running":
                raise lost from None
            raise


def _asker() -> Callable[[], str | None]:
    """Return a function that is pickled whole, and so runs on a worker of any version or none."""

    def version() -> str | None:
        try:
            import d2dcache
        except ImportError:
            return None
        return d2dcache.__version__

    return version


@contextmanager
def _quiet() -> Iterator[None]:
    """Keep Dask from logging tracebacks of what is told in one message."""
    loggers = [logging.getLogger(name) for name in ("distributed", "distributed.client")]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
