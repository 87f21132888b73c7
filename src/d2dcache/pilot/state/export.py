"""A pilot's events as files, with a scenario that `roll` runs."""

import json
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from d2dcache.io.output import atomic, make_folder, together
from d2dcache.io.writing import write_table, write_trace
from d2dcache.mobility.clock import Clock
from d2dcache.mobility.stays import Stays
from d2dcache.mobility.trace import Trace
from d2dcache.model.logs import Requests
from d2dcache.pilot.state.database import fact, snapshot
from d2dcache.pilot.state.events import last_alive
from d2dcache.pilot.state.members import members
from d2dcache.pilot.state.tables import labels_of, read_contacts, read_requests, read_wifi
from d2dcache.scenario.windows import midnight_before
from d2dcache.support.errors import DataWarning, InputError
from d2dcache.support.units import DAY, HOUR


class Exported(NamedTuple):
    """How much was written, and the scenario file."""

    contacts: int
    requests: int
    stays: int
    scenario: Path


@together()
def export(state: Path, folder: Path) -> Exported:
    """Write contacts.csv, requests.csv, wifi.csv if there is any, and scenario.toml.

    Raises:
        InputError: Nothing is recorded, or the folder cannot be written.
    """
    with snapshot(state) as database:
        log, settings = read_requests(database), fact(database, "settings") or {}
        times = np.asarray(log.time)
        now = max(last_alive(database), times.max(initial=0.0))
        ids = [member.name for member in members(database)]
        trace, wifi = read_contacts(database, ids, now), read_wifi(database, now)
    if not len(trace) and not len(log):
        raise InputError(f"{state} has no contact and no request yet, so nothing can be exported.")

    make_folder(folder)
    tables = {"trace": "contacts.csv", "requests": "requests.csv"}
    write_trace(trace, folder / tables["trace"])
    _write_requests(log, folder / tables["requests"])
    if len(wifi.device):  # A table with no rows would be refused.
        tables["wifi"] = "wifi.csv"
        _write_wifi(wifi, folder / tables["wifi"])
    elif "wifi_hours" not in settings:
        settings.pop("wifi_price", None)
    if "utility" in settings:
        message = (
            f"A scenario file names no code, so give roll --utility {settings.pop('utility')}."
        )
        warnings.warn(message, DataWarning, stacklevel=2)
    clock = Clock.parse(zone=settings.get("timezone"))
    _write_scenario(tables | _test_window(trace, log, clock) | settings, folder / "scenario.toml")
    return Exported(len(trace), len(log), len(wifi.device), folder / "scenario.toml")


def _test_window(trace: Trace, log: Requests, clock: Clock) -> dict[str, str]:
    """Judge from the first midnight that has a past, or else the later half of the requests."""
    times, (first_contact, last_contact) = np.asarray(log.time), trace.span
    first_event = max(first_contact, times.min(initial=np.inf))
    can_be_judged = times[(first_event < times) & (times < last_contact)]
    if not len(can_be_judged):
        message = (
            "There is too little for `roll` yet. It needs a contact and a request to learn from, "
            "and later ones to judge."
        )
        warnings.warn(message, DataWarning, stacklevel=3)
        return {}
    within_next_day = midnight_before(clock, first_event) + DAY + 12 * HOUR
    opening = midnight_before(clock, within_next_day)
    if opening > can_be_judged[-1]:
        opening = (first_event + float(np.median(can_be_judged))) / 2
        message = "The record has no second day yet, so a forecast from it is only a trial."
        warnings.warn(message, DataWarning, stacklevel=3)
    return {"test": f"{opening:.6f}".rstrip("0").rstrip(".") + ".."}


def _write_requests(log: Requests, path: Path) -> None:
    columns: dict[str, Any] = {
        "device": labels_of(log.devices, log.device),
        "file": labels_of(log.files, log.file),
        "time": log.time,
        "size": log.size,
    }
    if log.deadline is not None:
        columns["deadline"] = [None if np.isnan(each) else each for each in log.deadline.tolist()]
    write_table(columns, path)


def _write_wifi(wifi: Stays, path: Path) -> None:
    devices = labels_of(wifi.ids, wifi.device)
    write_table({"device": devices, "start": wifi.start, "end": wifi.end}, path)


def _write_scenario(settings: dict[str, Any], path: Path) -> None:
    """TOML reads numbers and texts as JSON writes them."""
    lines = [
        f"{key} = {json.dumps(value, ensure_ascii=False)}\n" for key, value in settings.items()
    ]
    with atomic(path) as stream:
        stream.write("".join(lines).encode())
