"""Running the rows of a study, and its bound, side by side."""

import threading
import warnings
from collections.abc import Collection, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

from d2dcache.live.bound.cost import NoPushBound, no_push_bound
from d2dcache.live.world.engine import Driver
from d2dcache.live.world.recording import Recording
from d2dcache.live.world.simulator import Keeps, Run, Simulation
from d2dcache.operation.operation import Operation
from d2dcache.runtime.methods import Method
from d2dcache.runtime.threads import cores, release_free_memory
from d2dcache.support.errors import DataWarning, InputError


class Runs(NamedTuple):
    """Each row's run, any bound, and why any strategy or estimator of the user's has no run."""

    rows: dict[str, Run]
    bound: NoPushBound | None
    failures: list[str]


def run_rows(
    operation: Operation,
    rows: Mapping[str, str | Method],
    journalled: str | None,
    totalled: Collection[str] = (),
) -> Runs:
    """Simulate each row. Users' policies run in the calling thread, and the rest on all cores.

    Args:
        journalled: The row whose whole journal is kept, if any.
        totalled: Those of which only the accounts are needed.

    Raises:
        InputError: No request is judged, or a user's policy fails or breaks a rule.
    """
    recording, control = operation.recording(), operation.stage.control
    check_requests(recording)
    is_abandoned = threading.Event()
    keeps = dict.fromkeys(rows, Keeps.DELIVERIES) | dict.fromkeys(totalled, Keeps.NOTHING)
    if journalled is not None:
        keeps[journalled] = Keeps.JOURNAL

    def run(name: str) -> Run | None:
        release_free_memory()
        simulation = Simulation(recording, drivers.pop(name), keeps[name])
        while simulation.must_run():
            if is_abandoned.is_set():
                return None
            simulation.engine.run()
        return simulation.outcome()

    with ThreadPoolExecutor(cores()) as pool:
        try:
            bound = pool.submit(_bound, recording)  # It needs much memory, and so do the rows.
            drivers, failures = _drivers(operation, rows)
            names, runs = list(drivers), {}
            started = {name: pool.submit(run, name) for name in names if not _is_users(rows[name])}
            for turn, name in enumerate(names):
                control.report("Simulating", turn / len(names))
                done = started[name].result() if name in started else run(name)
                assert done is not None
                runs[name] = done
            return Runs(runs, bound.result(), failures)
        finally:  # After an error or Ctrl-C, nothing goes on for long.
            is_abandoned.set()
            pool.shutdown(cancel_futures=True)


def _bound(recording: Recording) -> NoPushBound | None:
    """Its proof needs every download to have the same price."""
    if not recording.workload.networks.have_one_price:
        return None
    release_free_memory()
    bound = no_push_bound(recording)
    release_free_memory()
    return bound


def _is_users(row: str | Method) -> bool:
    return isinstance(row, Method) and row.kind == "policy"


def check_requests(recording: Recording) -> None:
    """Raise InputError if no request is judged, or none costs anything."""
    if not len(recording.judged):
        raise InputError(
            f"No device makes a request from {recording.start:.15g} to "
            f"{recording.periods[-1].window.end:.15g}, so there is nothing to judge. "
            "Give another --test."
        )
    if not recording.has_costs:
        raise InputError(
            "Every request is made on a free network, so caching can save nothing. Give fewer "
            "hours of Wi-Fi, or a --wifi-price or --off-peak-price above 0."
        )


def _drivers(
    operation: Operation, rows: Mapping[str, str | Method]
) -> tuple[dict[str, list[Driver]], list[str]]:
    drivers, failures = {}, []
    for name, row in rows.items():
        try:
            drivers[name] = operation.drivers(row)
        except InputError as error:
            if isinstance(row, str) or _is_users(row):
                raise
            failures.append(str(error))
            warnings.warn(str(error), DataWarning, stacklevel=4)
    return drivers, failures
