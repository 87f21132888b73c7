"""A scenario's trace, where the setting `mobility` stands in for one."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from d2dcache.io.table.selection import chosen_devices
from d2dcache.learning.coverage import without_strays
from d2dcache.mobility.clock import Clock
from d2dcache.mobility.generators import made_up_trace
from d2dcache.mobility.trace import Trace
from d2dcache.mobility.window import Window
from d2dcache.model.devices import Devices
from d2dcache.scenario.settings import Settings
from d2dcache.scenario.windows import midnight_before
from d2dcache.support.errors import DataWarning
from d2dcache.support.text import natural_order
from d2dcache.support.units import DAY

DEPENDS_ON = {"mobility", "seed", "users", "requests", "demand", "devices", "train", "test"}
_USUAL_USERS, _USUAL_DAYS = 60, 5


def trace_for(settings: Settings, tables: Mapping[str, Any]) -> Trace:
    """Return contacts for the devices and days of the tables, as the seed draws them."""
    assert settings.mobility is not None
    clock = Clock.parse(settings.origin, settings.timezone)
    days = _days(settings, tables, clock)
    labels = _devices(settings, tables, days[0].start)
    ids = [labels[j] for j in np.flatnonzero(chosen_devices(settings.only, labels, "the network"))]
    has_hours = settings.mobility != "waypoint"
    if has_hours and clock.is_dated(days[0].start) and "timezone" not in settings.model_fields_set:
        message = (
            f"The made-up {settings.mobility} keeps its hours in UTC. If the log's times state "
            "another zone, or are Unix seconds, give the place's --timezone."
        )
        warnings.warn(message, DataWarning, stacklevel=4)
    return made_up_trace(settings.mobility, ids, days, clock, settings.seed)


def _devices(settings: Settings, tables: Mapping[str, Any], start: float) -> list[str]:
    """With a table of devices, a log's others are outsiders, as they are beside a real trace."""
    if settings.users is None:
        named = [
            tables["devices"].at(start).ids if "devices" in tables else (),
            tables["requests"].devices if "requests" in tables else (),
            tables["demand"].at(start).devices if "demand" in tables else (),
        ]
        for labels in filter(None, named):
            return natural_order(labels)
    return list(Devices(settings.users or _USUAL_USERS).ids)


def _days(settings: Settings, tables: Mapping[str, Any], clock: Clock) -> list[Window]:
    """Return those of the log or, with no timed one, a working week and any that windows name."""
    log = tables.get("requests")
    if log is not None and log.time is not None:
        first, last = np.asarray(without_strays(log).time)[[0, -1]].tolist()
    else:
        first, last = 0.0, _USUAL_DAYS * DAY - 1
        windows = [
            clock.window(text, (first, last)) for text in (settings.train, settings.test) if text
        ]
        if windows:
            first = min(window.start for window in windows)
            last = max(first + 2 * DAY, *(window.end for window in windows)) - 1
    days = clock.days(Window([(midnight_before(clock, first), last + 2 * DAY)]))
    return [day for day in days if day.start <= last]
