"""Compiling the simulator on a second core, while the first compiles the solvers.

Numba compiles under one lock, so that takes a second process. It runs a tiny study, which leaves
its kernels in the cache. The first process waits for those that run the core, since starting on the
same ones would take longer. Any other that is not in the cache yet is compiled as usual.
"""

import warnings
from collections.abc import Iterator
from concurrent.futures import Future, wait
from contextlib import closing, contextmanager

from d2dcache.learning.synthetic import synthetic_requests
from d2dcache.live.world.simulator import simulate
from d2dcache.mobility.generators import synthetic_trace
from d2dcache.operation.operation import Operation
from d2dcache.runtime.compilation import awaiting
from d2dcache.runtime.processes import Processes
from d2dcache.runtime.progress import RunControl, showing_compilation
from d2dcache.runtime.threads import cores
from d2dcache.scenario.loading import load
from d2dcache.scenario.scenario import Scenario
from d2dcache.studies.roll import roll

_LONGEST_WAIT = 60.0  # In seconds.
_RUNNING_THE_CORE = tuple(
    f"d2dcache.live.{module}"
    for module in (
        "core",
        "world",
        "policies.keeping",
        "policies.live",
        "policies.planned",
        "policies.value",
    )
)


@contextmanager
def precompiling() -> Iterator[None]:
    """Start the second process if the block compiles anything, and end it with the block."""
    started: list[Future[None]] = []

    def start(_: str | None) -> None:
        if not started and cores() > 1:
            started.append(second.submit(run_the_core))
            second.submit(run_the_rest)

    def finish() -> None:
        wait(started, _LONGEST_WAIT)

    with (
        closing(Processes(1)) as second,
        showing_compilation(start),
        awaiting(_RUNNING_THE_CORE, finish),
    ):
        yield


def run_the_core() -> None:
    """Run each kind of driver that the usual rows of `roll` have. `solo` has the loop of `live`."""
    with warnings.catch_warnings(action="ignore"):
        operation = Operation.of(_tiny_scenario(), None, RunControl())
        for row in ("solo", "popular"):
            simulate(operation.recording(), operation.drivers(row))


def run_the_rest() -> None:
    """Learn rates of meeting, and work out a bound."""
    with warnings.catch_warnings(action="ignore"):
        roll(_tiny_scenario(), policies="live")


def _tiny_scenario() -> Scenario:
    trace, log = synthetic_trace(6, 2), synthetic_requests(6, 2)
    return load(trace, requests=log, estimator="poisson", deadline="1h")
