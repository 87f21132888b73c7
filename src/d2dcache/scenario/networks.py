"""A scenario's networks: the checks on their settings, and what follows from them."""

import warnings

import numpy as np

from d2dcache.live.core.state import OFF_PEAK, ON_WIFI, PEAK
from d2dcache.live.world.networks import Networks
from d2dcache.mobility.clock import parse_hours
from d2dcache.mobility.stays import Stays
from d2dcache.mobility.window import Window
from d2dcache.scenario.scenario import Scenario
from d2dcache.scenario.settings import Settings
from d2dcache.support.arrays import Bools, Floats
from d2dcache.support.errors import DataWarning, InputError
from d2dcache.support.text import listing


def check_network_settings(settings: Settings) -> None:
    """Raise InputError if they are malformed, or contradict each other."""
    for hours in (settings.wifi_hours, settings.busy_hours):
        if hours is not None:
            parse_hours(hours)
    if (settings.busy_hours is None) != (settings.off_peak_price is None):
        raise InputError(
            "Give --busy-hours and --off-peak-price together: the cellular price holds in those "
            "hours, and the other price outside them."
        )
    given = [
        name for name in ("wifi", "wifi_hours", "busy_hours") if getattr(settings, name) is not None
    ]
    if given and (settings.cost_exponent != 1 or settings.service_cost is not None):
        flag = "--cost-exponent" if settings.service_cost is None else "--service-cost"
        raise InputError(
            f"--{given[0].replace('_', '-')} gives each GB a price, so it needs a linear service "
            f"cost. Leave out {flag}."
        )


def check_wifi_matches(scenario: Scenario) -> None:
    """Warn of a table of Wi-Fi that gives none to the trace's devices in the trace's time."""
    if scenario.wifi is None or scenario.trace is None:
        return
    ours, (start, end) = scenario.wifi.among(scenario.ids), scenario.trace.span
    if not set(scenario.wifi.ids) & set(scenario.ids):
        cause = (
            f"Its devices ({listing(scenario.wifi.ids, 2)}) share no name with the trace's "
            f"({listing(scenario.ids, 2)}). Choose matching columns with --columns wifi:…"
        )
    elif not len(ours.during(start, end).device):
        cause = f"None of its stays covers any of the trace's time, {start:.15g} to {end:.15g}."
    else:
        return
    warnings.warn(f"The table of Wi-Fi has no effect. {cause}", DataWarning, stacklevel=3)


def networks_of(scenario: Scenario, ids: tuple[str, ...], during: Window) -> Networks:
    """Return those of these devices, with a timetable for a stretch of time."""
    settings = scenario.settings
    has_wifi = scenario.wifi is not None or settings.wifi_hours is not None
    prices = [1.0, 1.0, 1.0]
    if has_wifi:
        prices[ON_WIFI] = (settings.wifi_price or 0.0) / settings.cellular_price
    if settings.off_peak_price is not None:
        prices[OFF_PEAK] = settings.off_peak_price / settings.cellular_price

    busy = _edges(scenario, settings.busy_hours or "00:00-24:00", during)
    on_wifi = _edges(scenario, settings.wifi_hours, during) if settings.wifi_hours else np.zeros(0)
    times = np.unique([during.start, *busy, *on_wifi])
    times = times[times < during.end]
    cellular = np.where(_is_within(busy, times), PEAK, OFF_PEAK)
    network = np.where(_is_within(on_wifi, times), ON_WIFI, cellular)
    is_change = network[1:] != network[:-1]
    return Networks(
        prices=(prices[PEAK], prices[OFF_PEAK], prices[ON_WIFI]),
        changes=times[1:][is_change],
        common=network[np.append(True, is_change)],
        wifi=(scenario.wifi or Stays()).among(ids),
        has_wifi=has_wifi,
    )


def _edges(scenario: Scenario, hours: str, during: Window) -> Floats:
    """Return when these hours begin and end on each day, in turn."""
    days = scenario.clock.days(during, hours)
    return np.array([edge for day in days for edge in (day.start, day.end)])


def _is_within(edges: Floats, times: Floats) -> Bools:
    return np.asarray(np.searchsorted(edges, times, side="right") % 2 == 1)
