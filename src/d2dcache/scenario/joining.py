"""When each device becomes known, for a study that walks through a trace."""

import hashlib
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from d2dcache.model.adoption import draw_participants
from d2dcache.scenario.scenario import Population, Scenario
from d2dcache.support.arrays import Floats, Ints, positions


class Joining(NamedTuple):
    """All devices in the order in which they become known, and the times at which they do.

    Attributes:
        times: −inf for those that are known as the first period opens.
    """

    population: Population
    times: Floats

    @classmethod
    def of(cls, scenario: Scenario, first_opening: float) -> "Joining":
        """A device is known from its first contact on, or from when a table names it."""
        times = np.minimum(_first_contacts(scenario), _first_rows(scenario))
        times[times < first_opening] = -np.inf
        order = np.argsort(times, kind="stable")[: np.count_nonzero(times < np.inf)]
        ids, helper = tuple(scenario.ids[j] for j in order.tolist()), scenario.helper[order]

        adoption, seed = scenario.settings.adoption, scenario.settings.seed
        known = np.count_nonzero(times == -np.inf)
        of_known = draw_participants(helper[:known], adoption, seed)
        of_later = np.array([_draw(label, seed) < adoption for label in ids[known:]], np.bool_)
        return cls(Population(ids, helper, np.append(of_known, of_later)), times[order])

    def as_known(self, scenario: Scenario, time: float) -> Scenario:
        """Return a scenario with only the devices that are known before a time."""
        count = np.searchsorted(self.times, time)
        ids, helper, takes_part = self.population
        known = Population(ids[:count], helper[:count], takes_part[:count])
        return replace(scenario, population=known)


def _first_contacts(scenario: Scenario) -> Floats:
    trace, times = scenario.contacts, np.full(len(scenario.ids), np.inf)
    assert trace is not None
    for side in (trace.a, trace.b):
        np.minimum.at(times, side, trace.start)
    return times


def _first_rows(scenario: Scenario) -> Floats:
    """Return from when a table names each device: −inf for a helper, or a row with no time."""
    times = np.where(scenario.helper, -np.inf, np.inf)

    def take_note(rows: Ints, dates: Floats | None) -> None:
        # A row is in force at its own time, so the device is known just before.
        known = np.full(len(rows), -np.inf) if dates is None else np.nextafter(dates, -np.inf)
        np.minimum.at(times, rows[rows >= 0], known[rows >= 0])

    devices, demand = scenario.devices, scenario.demand
    if devices is not None:
        take_note(positions(devices.ids, scenario.ids), devices.time)
    if demand is not None and demand.devices:
        take_note(positions(demand.devices, scenario.ids)[demand.device], demand.time)
    return times


def _draw(label: str, seed: int) -> float:
    """Return a uniform number that depends on no other device."""
    digest = hashlib.sha256(f"{seed} {label}".encode(errors="backslashreplace")).digest()
    return int.from_bytes(digest[:6]) / 2**48
