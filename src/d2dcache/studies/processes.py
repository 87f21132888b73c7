"""Worker processes on this machine."""

import os
import threading
import time
from collections.abc import Iterable
from concurrent.futures import FIRST_COMPLETED, wait
from typing import Any

_ONE_THREAD = dict.fromkeys(
    ["NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "POLARS_MAX_THREADS"], "1"
)


class Processes:
    """Workers that each have one task at a time.

    An executor fails all its tasks when any of its processes dies. So each worker has its own.
    """

    def __init__(self, jobs: int) -> None:
        self._jobs = jobs
        self._idle: list[Any] = []
        self._busy: dict[Any, Any] = {}

    def room(self) -> int:
        """Return how many tasks it should have in hand."""
        return self._jobs

    def submit(self, *call: Any) -> Any:
        """Give a call to an idle worker, or to a new one in place of any that has died."""
        # Unlike the standard library's pool, loky needs no __main__ guard in the caller's script.
        import loky

        while self._idle:
            worker = self._idle.pop()
            try:
                return self._start(worker, call)
            except loky.BrokenProcessPool:
                worker.shutdown(kill_workers=True)
        worker = loky.ProcessPoolExecutor(
            1, initializer=_follow, initargs=(os.getpid(),), env=_ONE_THREAD
        )
        return self._start(worker, call)

    def _start(self, worker: Any, call: tuple[Any, ...]) -> Any:
        future = worker.submit(*call)
        self._busy[future] = worker
        return future

    def first_done(self, futures: list[Any]) -> Iterable[Any]:
        """Wait for some of these futures to end, and return them."""
        return wait(futures, return_when=FIRST_COMPLETED).done

    def answer(self, future: Any) -> Any:
        """Return a future's result, and free its worker."""
        self._idle.append(self._busy.pop(future))
        return future.result()

    def close(self) -> None:
        """End all workers."""
        for worker in [*self._idle, *self._busy.values()]:
            worker.shutdown(kill_workers=True)


def _follow(parent: int) -> None:
    """End this worker when its parent is killed, which would otherwise leave it waiting."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
