"""Compiling the simulator on a second core, while the first compiles the solvers.

Numba compiles under one lock, so that takes a second process. It runs a tiny study, which leaves
its kernels in the cache. Nothing waits for it: a kernel that is not there yet is compiled as usual.
"""

import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager

from d2dcache.learning.synthetic import synthetic_requests
from d2dcache.mobility.generators import synthetic_trace
from d2dcache.runtime.processes import Processes
from d2dcache.runtime.progress import showing_compilation
from d2dcache.runtime.threads import cores
from d2dcache.studies.roll import roll


@contextmanager
def precompiling() -> Iterator[None]:
    """Start the second process if the block compiles anything, and end it with the block."""
    is_due = cores() > 1

    def start(_: str | None) -> None:
        nonlocal is_due
        if is_due:
            is_due = False
            second.submit(run_every_kernel)

    with closing(Processes(1)) as second, showing_compilation(start):
        yield


def run_every_kernel() -> None:
    """Run the usual rows of `roll`, beginning with those that it comes to last."""
    trace, log = synthetic_trace(6, 2), synthetic_requests(6, 2)
    with warnings.catch_warnings(action="ignore"):
        for policy in ("live", "popular"):
            roll(trace, requests=log, policies=policy, estimator="poisson", deadline="1h")
