"""Running independent tasks: on this machine's cores, or on a Dask cluster.

A task carries all its data, so a cluster's workers need no shared disk.
"""

import logging
import os
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, wait
from contextlib import contextmanager
from itertools import islice
from typing import Any, NamedTuple, TypeVar

from d2dcache.support.errors import InputError
from d2dcache.support.threads import cores

_Task = TypeVar("_Task")
_Answer = TypeVar("_Answer")
_CONNECT_SECONDS = 5
_WORKER_SECONDS = 60
_ONE_THREAD = dict.fromkeys(
    ["NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "POLARS_MAX_THREADS"], "1"
)
_log = logging.getLogger(__name__)


class Failure(NamedTuple):
    """Why a task has no answer."""

    message: str


class _Pool(NamedTuple):
    submit: Callable[..., Any]
    first_done: Callable[[list[Any]], Iterable[Any]]
    width: Callable[[], int]


def run_tasks(
    work: Callable[[_Task], _Answer],
    tasks: Iterable[_Task],
    jobs: int | None = None,
    scheduler: str | None = None,
) -> Iterator[tuple[int, _Answer | Failure]]:
    """Yield each task's number and answer as it comes. Tasks are drawn only as they are needed.

    Args:
        jobs: Processes on this machine. The default is one per core.
        scheduler: The address of a Dask scheduler, to use its workers.

    Raises:
        InputError: The scheduler cannot be reached.
    """
    if jobs is not None and jobs < 1:
        raise InputError(f"jobs must be at least 1, not {jobs}.")
    numbered = enumerate(tasks)
    if scheduler is None and (jobs or cores()) == 1:
        yield from ((number, _attempt(work, task)) for number, task in numbered)
        return
    with _local(jobs or cores()) if scheduler is None else _cluster(scheduler) as pool:
        running: dict[Any, int] = {}
        while True:
            for number, task in islice(numbered, max(2 * pool.width() - len(running), 0)):
                running[pool.submit(_attempt, work, task)] = number
            if not running:
                return
            for future in pool.first_done(list(running)):
                try:
                    answer = future.result()
                except Exception as error:  # The worker itself died.
                    answer = Failure(f"Its worker was lost ({type(error).__name__}).")
                yield running.pop(future), answer


def _attempt(work: Callable[[_Task], _Answer], task: _Task) -> _Answer | Failure:
    try:
        return work(task)
    except InputError as error:
        return Failure(str(error))
    except Exception as error:
        return Failure(f"{type(error).__name__}: {error}")


def _follow(parent: int) -> None:
    """End this worker when its parent is killed, which would otherwise leave it waiting."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _local(jobs: int) -> Iterator[_Pool]:
    # Unlike the standard library's pool, loky needs no __main__ guard in the caller's script.
    import loky

    options = {"initializer": _follow, "initargs": (os.getpid(),), "env": _ONE_THREAD}
    pools = [loky.ProcessPoolExecutor(jobs, **options)]

    def submit(*call: Any) -> Any:
        try:
            return pools[-1].submit(*call)
        except loky.BrokenProcessPool:
            pools.append(loky.ProcessPoolExecutor(jobs, **options))
            return pools[-1].submit(*call)

    try:
        yield _Pool(
            submit, lambda futures: wait(futures, return_when=FIRST_COMPLETED).done, lambda: jobs
        )
    finally:
        for pool in pools:
            pool.shutdown(kill_workers=True)


@contextmanager
def _cluster(address: str) -> Iterator[_Pool]:
    try:
        import distributed
    except ImportError:
        raise InputError(
            '--scheduler needs Dask. Install it with: pip install ".[cluster]"'
        ) from None
    dask: Any = distributed
    try:
        client = dask.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {address} ({error}). "
            "Start one with `dask scheduler`, and give the address that it prints."
        ) from None

    def width() -> int:
        if client.status != "running":
            raise InputError(f"The Dask scheduler at {address} was lost.")
        return max(int(sum(client.nthreads().values())), 1)

    def first_done(futures: list[Any]) -> Iterable[Any]:
        while True:
            try:
                return list(dask.wait(futures, _WORKER_SECONDS, FIRST_COMPLETED).done)
            except TimeoutError:
                if not client.nthreads():
                    raise InputError(
                        f"The scheduler at {address} has no workers. Start some with `dask worker`."
                    ) from None

    with client, client.as_current(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        if not client.nthreads():
            _log.info("Waiting for workers to join the scheduler at %s.", address)
        yield _Pool(lambda *call: client.submit(*call, pure=False), first_done, width)
