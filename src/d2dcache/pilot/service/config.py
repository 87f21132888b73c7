"""How a controller is set up."""

from bisect import bisect
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from d2dcache.io.contents import DeviceTable
from d2dcache.live.core.state import Rules
from d2dcache.mobility.window import Window
from d2dcache.pilot.state.members import Member
from d2dcache.runtime.methods import Method
from d2dcache.scenario.networks import networks_of
from d2dcache.scenario.scenario import Population, Scenario
from d2dcache.scenario.settings import SOURCES
from d2dcache.support.arrays import positions
from d2dcache.support.units import DAY

_TRANSFER_TIMEOUT = 60.0  # Receivers report failures at once. This is for one that has vanished.
# Agents report contacts that can carry data, and only devices that take part have agents.
_AS_AGENTS_REPORT = {"merge_gap": 0.0, "link_setup": 0.0, "adoption": 1.0, "helpers": None}


@dataclass(frozen=True)
class ServiceConfig:
    """All that is fixed while a controller runs.

    Attributes:
        scenario: The settings and the users' values, as `without_events` returns it.
        length: A period's length in seconds, or None for calendar days.
        helpers: The devices that are fixed helpers.
        pay_cap: The money that one device's requests and receipts can cost in a day, if limited.
        retention: The seconds after which events are deleted.
        windows: A fixed list of periods, as a rehearsal has, in place of those of `length`.
    """

    scenario: Scenario
    policy: str | Method
    length: float | None
    helpers: frozenset[str]
    pay_cap: float | None
    retention: float
    is_observing: bool
    windows: Sequence[Window] = ()

    @property
    def rules(self) -> Rules:
        """The core's rules. With no link rate, copies are instant, as in a simulation."""
        settings = self.scenario.settings
        return Rules(
            seconds_per_byte=1 / settings.link_rate if settings.link_rate else 0.0,
            upload_cap=np.inf if settings.upload_cap is None else settings.upload_cap,
            timeout=_TRANSFER_TIMEOUT,
            is_instant=settings.link_rate is None,
            prices=networks_of(self.scenario, (), Window([(0, DAY)])).prices,
        )

    def among(self, members: Sequence[Member]) -> Scenario:
        """Return the scenario with these devices as its population."""
        ids = tuple(member.name for member in members)
        helper = np.array([name in self.helpers for name in ids], np.bool_)
        takes_part = np.array([member.storage != 0 for member in members], np.bool_)
        table = self.scenario.devices and _rows_of(self.scenario.devices, ids)
        return replace(self.scenario, population=Population(ids, helper, takes_part), devices=table)

    def periods(self, start: float, end: float) -> list[Window]:
        """Return the periods from the last to open by `start` to the first to open after `end`."""
        windows = self.windows or self._periods_around(start, end)
        starts = [window.start for window in windows]
        return list(windows[max(bisect(starts, start) - 1, 0) : bisect(starts, end) + 1])

    def _periods_around(self, start: float, end: float) -> list[Window]:
        """Return calendar days, or periods of `length` seconds counted from a midnight."""
        clock, length = self.scenario.clock, self.length
        if length is None:
            return clock.days(Window([(start - 2 * DAY, end + 2 * DAY)]))
        midnight = clock.days(Window([(0, 2 * DAY)]))[1].start
        turns = np.arange((start - midnight) // length - 1, (end - midnight) // length + 4)
        return [Window([span]) for span in pairwise(midnight + length * turns)]


def without_events(scenario: Scenario) -> Scenario:
    """Return a scenario's settings and users alone. A pilot learns the rest from its own state."""
    settings = scenario.settings.model_copy(update=dict.fromkeys(SOURCES) | _AS_AGENTS_REPORT)
    wifi = scenario.wifi and scenario.wifi.among(())
    return Scenario(settings, devices=scenario.devices, offers=scenario.offers, wifi=wifi)


def helpers_of(scenario: Scenario) -> frozenset[str]:
    """Return the names of a scenario's fixed helpers."""
    if scenario.settings.helpers is None and scenario.devices is None:
        return frozenset()
    return frozenset(scenario.ids[j] for j in np.flatnonzero(scenario.helper))


def _rows_of(table: DeviceTable, ids: Sequence[str]) -> DeviceTable:
    return table.take(np.flatnonzero(positions(table.ids, ids) >= 0))._replace(cells=None)
