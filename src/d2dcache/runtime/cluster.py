"""The workers of a Dask cluster. Any failure of the cluster itself is one clear error."""

import logging
import math
import time
import warnings
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from d2dcache.runtime import releases
from d2dcache.support.errors import InputError

_REPLACEMENT_SECONDS = 60  # For a worker to take the place of the last one, such as by a restart.
_FETCH_SECONDS = 5  # For the first try at fetching an answer.
_POLL_SECONDS = 1
_PATIENCE_KEY = "distributed.scheduler.no-workers-timeout"
_PATIENCE_VARIABLE = "DASK_DISTRIBUTED__SCHEDULER__NO_WORKERS_TIMEOUT"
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
        self._patience = _configured_patience()
        self._has_had_workers = False
        self._empty_since: float | None = None
        with ExitStack() as stack:
            stack.enter_context(_quiet())
            self._client = self._connect()
            stack.callback(self._disconnect)
            if not self._threads():
                self._announce_wait()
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

    def _announce_wait(self) -> None:
        if self._patience is None:
            how_long = f"until Ctrl-C. To set a limit: {_PATIENCE_VARIABLE}=10m"
        else:
            how_long = f"for up to {self._patience:g} s."
        _log.info("Waiting for workers to join the scheduler at %s, %s", self._address, how_long)

    def room(self) -> int:
        """Return how many tasks to keep submitted, so that no worker is idle."""
        return 2 * max(self._threads(), 1)

    def submit(self, *call: Any) -> Any:
        """Start a function on its arguments, and return its future."""
        with self._connected(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._client.submit(*call, pure=False)

    def first_done(self, futures: list[Any]) -> Iterable[Any]:
        """Wait for some of these futures to end, and return them."""
        while True:
            with self._connected(), suppress(TimeoutError, self._dask.client.FuturesCancelledError):
                self._dask.wait(futures, _POLL_SECONDS, "FIRST_COMPLETED")
            done = [future for future in futures if future.done()]
            # This also checks any worker that has just joined, before its answers are taken.
            self._threads()
            if done:
                return done
            if self._has_waited_too_long():
                raise self._no_workers()

    def answer(self, future: Any) -> Any:
        """Return a future's result.

        An answer that is lost with its worker is made again, and Dask would wait for that without
        end. So each try is limited, to twice the time of the last: the answer may just be large.
        """
        seconds = _FETCH_SECONDS
        while True:
            try:
                return future.result(seconds)
            except TimeoutError:
                self.first_done([future])
                seconds *= 2
            except self._dask.scheduler.NoWorkerError:  # The scheduler has a limit of its own.
                raise self._no_workers() from None
            except Exception:
                self._threads()  # If it is the scheduler that has gone, the task has not failed.
                raise

    def _has_waited_too_long(self) -> bool:
        """By default only the wait for a replacement is limited: first workers may queue long."""
        if self._empty_since is None:
            return False
        usual = _REPLACEMENT_SECONDS if self._has_had_workers else math.inf
        limit = usual if self._patience is None else self._patience
        return time.monotonic() - self._empty_since > limit

    def _no_workers(self) -> InputError:
        return InputError(
            f"The scheduler at {self._address} has no workers. Start some with `dask worker`, "
            f"or wait longer for them with {_PATIENCE_VARIABLE}=1h."
        )

    def close(self) -> None:
        """Leave the cluster, which cancels any tasks."""
        self._stack.close()

    def _disconnect(self) -> None:
        with suppress(Exception):  # The scheduler may already be gone.
            self._client.close(timeout=self._timeout)

    def _threads(self) -> int:
        """Return the workers' threads, once each worker is known to have our code."""
        with self._connected():
            threads = self._client.nthreads()
        self._check(set(threads))
        if threads:
            self._has_had_workers = True
            self._empty_since = None
        elif self._empty_since is None:
            self._empty_since = time.monotonic()
        return int(sum(threads.values()))

    def _check(self, workers: set[str]) -> None:
        """Raise InputError if a worker that has joined has other code than ours."""
        self._checked &= workers  # Another may come to have the address of one that left.
        new = sorted(workers - self._checked)
        if not new:
            return
        with self._connected():
            replies = self._client.run(releases.asker(), workers=new, on_error="return")
        for worker, reply in replies.items():
            if isinstance(reply, OSError):  # It is leaving, or will be asked again.
                continue
            if difference := releases.difference(reply):
                raise InputError(
                    f"The Dask worker at {worker} {difference}. "
                    "Install the same version on every worker, and restart them."
                )
            self._checked.add(worker)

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


def _configured_patience() -> float | None:
    """Return the seconds for which Dask's configuration lets tasks wait for a worker, if any."""
    import dask.config
    import dask.utils

    given = dask.config.get(_PATIENCE_KEY, None)
    if given is None:
        return None
    try:
        return float(dask.utils.parse_timedelta(given))
    except (IndexError, KeyError, TypeError, ValueError):
        raise InputError(
            f"Dask's {_PATIENCE_KEY} must be a duration such as 10m, not {given!r}."
        ) from None


@contextmanager
def _quiet() -> Iterator[None]:
    """Keep Dask from logging tracebacks of failures that we report in one message."""
    loggers = [logging.getLogger(name) for name in ("distributed", "distributed.client")]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
