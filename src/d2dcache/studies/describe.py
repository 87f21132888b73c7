"""`inspect` and `learn`: what the inputs say, before any plan is made."""

import warnings
from dataclasses import replace
from typing import Any, Unpack

from d2dcache.io.inputs import read_input
from d2dcache.io.settings import Dialect, DialectKeywords
from d2dcache.learning.profile import LogProfile, profile
from d2dcache.learning.users import Learnt, learn_users
from d2dcache.mobility.clock import Clock
from d2dcache.mobility.diagnostics import Inspection, diagnose, notes_on_hours
from d2dcache.mobility.spans import window_on
from d2dcache.mobility.trace import join_gaps
from d2dcache.model.logs import Requests
from d2dcache.scenario.code import utility_of
from d2dcache.scenario.history import times_of_requests
from d2dcache.scenario.keywords import SettingKeywords
from d2dcache.scenario.loading import load
from d2dcache.scenario.settings import Settings
from d2dcache.scenario.sources import read_source
from d2dcache.scenario.windows import midnight_before
from d2dcache.support.errors import DataWarning, InputError

_OF_CONTACTS = "trace", "mobility"


def inspect(source: Any = None, **settings: Unpack[SettingKeywords]) -> Inspection | LogProfile:
    """Describe a trace and how well the paper's model fits it, a request log, or both.

    The arguments are as for `load`. Only the `train` window of a trace is described. The profile of
    a log is returned by itself if there is no trace, and otherwise as the result's `requests`.
    """
    has_contacts = any(each is not None for each in (source, *map(settings.get, _OF_CONTACTS)))
    if not has_contacts and settings.get("requests") is not None:
        chosen = Settings.parse(
            {key: value for key, value in settings.items() if value is not None}
        )
        log = read_source("requests", chosen.requests, chosen)[0]
        return _profile(log, Clock.parse(chosen.origin, chosen.timezone))
    scenario = load(source, **settings)
    chosen, clock = scenario.settings, scenario.clock
    of_log = None if scenario.requests is None else _profile(scenario.requests, clock)
    if scenario.trace is not None:
        window = window_on(scenario.trace, chosen.train, clock, chosen.daily)
        trace = join_gaps(scenario.trace, chosen.merge_gap)
        seen = diagnose(trace, window, clock, chosen.daily, chosen.deadline)
        log = scenario.requests
        asked = times_of_requests(scenario, window, log)
        for note in notes_on_hours(trace, window, asked) if asked else ():
            warnings.warn(note, DataWarning, stacklevel=2)
        in_common = None if log is None else len(set(log.devices) & set(trace.ids))
        return replace(seen, requests=of_log, in_common=in_common, mobility=chosen.mobility)
    if of_log is None:
        raise InputError("There is no trace or request log to inspect: this scenario gives rates.")
    return of_log


def _profile(log: Requests, clock: Clock) -> LogProfile:
    if log.time is None:
        return profile(log, clock)
    return profile(log, clock, midnight_before(clock, log.time[len(log) // 2]))


def learn(offers: Any, *, utility: Any = None, **reading: Unpack[DialectKeywords]) -> Learnt:
    """Fit each user's storage, storage value and caching cost to past offers.

    Args:
        offers: A file or data frame of device, unit_payment, shared and, optionally, time.
        utility: As the setting: the users' function, if not the paper's logarithm.
        reading: Any of the settings for reading a table.

    Raises:
        InputError: The table cannot be read, or nobody ever shared anything.
    """
    table = read_input("offers", offers, Dialect.parse(reading))[0]
    return learn_users(table, utility_of(utility))
