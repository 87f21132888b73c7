"""Compiling the simulator on a second core, while the first compiles the solvers.

Numba compiles under one lock, so that takes a second process. It runs a tiny study, which leaves
its kernels in the cache. The first process waits for it before it simulates, since starting on the
same kernels would take longer. One that is not in the cache by then is compiled as usual.
"""

import warnings
from collections.abc import Iterator
from concurrent.futures import Future, wait
from contextlib import closing, contextmanager

from d2dcache.learning.synthetic import synthetic_requests
from d2dcache.mobility.generators import synthetic_trace
from d2dcache.runtime.compilation import awaiting
from d2dcache.runtime.processes import Processes
from d2dcache.runtime.progress import showing_compilation
from d2dcache.runtime.threads import cores
from d2dcache.studies.roll import roll

_LONGEST_WAIT = 60.0  # In seconds.


@contextmanager
def precompiling() -> Iterator[None]:
    """Start the second process if the block compiles anything, and end it with the block."""
    started: list[Future[None]] = []

    def start(_: str | None) -> None:
        if not started and cores() > 1:
            started.append(second.submit(run_every_kernel))

    def finish() -> None:
        wait(started, _LONGEST_WAIT)

    with (
        closing(Processes(1)) as second,
        showing_compilation(start),
        awaiting("d2dcache.live.", finish),
    ):
        yield


def run_every_kernel() -> None:
    """Run the usual rows of `roll`, beginning with those that it comes to last."""
    trace, log = synthetic_trace(6, 2), synthetic_requests(6, 2)
    with warnings.catch_warnings(action="ignore"):
        for policy in ("live", "popular"):
            roll(trace, requests=log, policies=policy, estimator="poisson", deadline="1h")
