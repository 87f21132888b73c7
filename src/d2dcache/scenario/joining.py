"""When each device becomes known, for a study that walks through a trace."""

import hashlib
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from d2dcache.model.adoption import draw_participants
from d2dcache.scenario.scenario import Population, Scenario
from d2dcache.support.arrays import Floats, positions


class Joining(NamedTuple):
    """All devices in the order in which they become known, and the times at which they do.

    Attributes:
        times: −inf for those that are known as the first period opens.
    """

    population: Population
    times: Floats

    @classmethod
    def of(cls, scenario: Scenario, first_opening: float) -> "Joining":
        """A device is known from its first contact on, or from the start if the user lists it."""
        times = _first_contacts(scenario)
        times[_listed(scenario)] = -np.inf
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


def _listed(scenario: Scenario) -> list[int]:
    """Return the helpers, and the devices that a table with no times names."""
    listed = np.flatnonzero(scenario.helper).tolist()
    for labels in (
        scenario.devices.ids if scenario.devices else (),
        scenario.demand.devices if scenario.demand else (),
    ):
        listed += [j for j in positions(labels, scenario.ids).tolist() if j >= 0]
    return list(listed)


def _draw(label: str, seed: int) -> float:
    """Return a uniform number that depends on no other device."""
    digest = hashlib.sha256(f"{seed} {label}".encode(errors="backslashreplace")).digest()
    return int.from_bytes(digest[:6]) / 2**48
