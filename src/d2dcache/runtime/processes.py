"""Worker processes on this machine."""

import gc
import os
import threading
import time
from collections.abc import Iterable
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import suppress
from typing import Any

_ONE_THREAD = dict.fromkeys(
    ["NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "POLARS_MAX_THREADS"], "1"
)
# loky takes a worker that grows by 300 MB for a leak, and restarts it with a warning. Ours grow
# by that much whenever a task is larger than the first.
_NO_RESTARTS = {"LOKY_MAX_MEMORY_LEAK_SIZE": "1e18"}
_WATCH_SECONDS = 0.5


def collect_garbage_rarely() -> None:
    """For a process of our own: importing and compiling make many objects, and little garbage."""
    gc.set_threshold(200_000)


class Processes:
    """Worker processes, each fed one task at a time by a thread of its own.

    An executor fails all its tasks when any of its processes dies. So each worker has its own.
    """

    def __init__(self, jobs: int) -> None:
        self._jobs = jobs
        self._feeders = ThreadPoolExecutor(jobs)
        self._workers: dict[int, Any] = {}  # By the thread that feeds each.
        self._lock = threading.Lock()
        self._closed = False

    def room(self) -> int:
        """Return how many tasks to keep submitted, so that no worker is idle."""
        return 2 * self._jobs

    def submit(self, *call: Any) -> Future[Any]:
        """Start a function on its arguments, and return its future."""
        return self._feeders.submit(lambda: self._start(call).result())

    def _start(self, call: tuple[Any, ...]) -> Any:
        """Give a call to this thread's worker, or to a new one if that has died."""
        # Unlike the standard library's pool, loky needs no __main__ guard in the caller's script.
        import loky

        feeder = threading.get_ident()
        with self._lock:
            if self._closed:
                raise CancelledError
            if feeder in self._workers:
                with suppress(loky.BrokenProcessPool):
                    return self._workers[feeder].submit(*call)
                self._workers[feeder].shutdown(kill_workers=True)
            self._workers[feeder] = loky.ProcessPoolExecutor(
                1, initializer=_prepare, initargs=(os.getpid(),), env=_ONE_THREAD | _NO_RESTARTS
            )
            return self._workers[feeder].submit(*call)

    def first_done(self, futures: list[Any]) -> Iterable[Any]:
        """Wait for some of these futures to end, and return them."""
        return wait(futures, return_when=FIRST_COMPLETED).done

    def answer(self, future: Any) -> Any:
        """Return a future's result."""
        return future.result()

    def close(self) -> None:
        """End all workers. loky needs psutil for that, wherever there is no `pgrep`."""
        with self._lock:
            self._closed = True
        for worker in self._workers.values():
            worker.shutdown(kill_workers=True)
        self._feeders.shutdown(cancel_futures=True)


def _prepare(parent: int) -> None:
    collect_garbage_rarely()
    end_with(parent)


def end_with(parent: int) -> None:
    """Let this process end when another does. The pilot's demo calls it in its children too."""
    threading.Thread(target=_exit_after, args=(parent,), daemon=True).start()


def _exit_after(parent: int) -> None:
    """End this worker when its parent is killed, which would otherwise leave it waiting.

    `os.getppid` cannot tell: on Windows it never changes, and may name a launcher in between.
    """
    import psutil

    with suppress(psutil.NoSuchProcess):
        process = psutil.Process(parent)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(_WATCH_SECONDS)
    os._exit(1)
