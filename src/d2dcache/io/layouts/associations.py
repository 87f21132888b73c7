"""Association logs, such as RADIUS accounting: devices at the same access point are in contact."""

import numpy as np

from d2dcache.io.layouts.layout import Holds, Layout, Match
from d2dcache.io.layouts.pairs import names_two_devices
from d2dcache.io.layouts.positions import has_coordinates
from d2dcache.io.layouts.sessions import TIMING, read_visits
from d2dcache.io.opened import Opened
from d2dcache.io.table.profile import Profile, profiles
from d2dcache.io.table.roles import best_candidate, find_roles, warn_of_unused
from d2dcache.io.table.titles import DEVICE, Vocabulary, read_title, spellings
from d2dcache.io.table.typed import Table
from d2dcache.records.visits import Visits
from d2dcache.support.addresses import IP, MAC

VOCABULARY: Vocabulary = {
    "device": ["callingstationid", *DEVICE],
    "ap": spellings(
        "calledstationid ap accesspoint apid apname bssid accesspointname apmac apmacaddress",
        "associatedap connectedap currentap lastap",
        "cell cellid tower location place room building site nasidentifier",
    ),
    **TIMING,
}


def fit(opened: Opened) -> Match:
    """The header names a device and an access point, and no second device."""
    table = opened.table
    roles = table.match(VOCABULARY)
    if "device" not in roles or names_two_devices(table):
        return Match.NONE
    has_ends = bool(roles.keys() & {"end", "duration"})
    if "ap" not in roles:  # Reading it will then ask which column that is.
        is_timed = "start" in roles and (has_ends or _has_wifi_events(table, roles))
        are_sessions = is_timed and not has_coordinates(table)
        return Match.LIKELY if are_sessions and _is_alone(table, roles["device"]) else Match.NONE
    if not has_ends:
        return Match.NONE if has_coordinates(table) else Match.LIKELY
    return Match.TITLED if opened.settings.range is None else Match.LIKELY


def _has_wifi_events(table: Table, roles: dict[str, int]) -> bool:
    if "event" not in roles:
        return False
    return table.words(roles["event"], 200).str.contains("assoc|roam|interim").any()


def _is_alone(table: Table, column: int) -> bool:
    """Return whether no other column has these devices in it."""
    device = Profile.of(table, column)
    return not any(device.overlap(other) for other in profiles(table) if other is not device)


def read(opened: Opened) -> Visits:
    """Return which device was at which access point, and when."""
    table = opened.table
    required = ["device", "ap", "start"]
    orders = ["device ap start end"]
    roles = find_roles(table, VOCABULARY, required, orders, of_events=True, correct=_consistent)
    warn_of_unused(table, roles, "end", lambda column, _: column.is_calendar)
    _drop_network_names(table, roles["ap"])
    return read_visits(opened, roles, roles["device"], roles["ap"])


def _fit_wifi(opened: Opened) -> Match:
    return Match.TITLED if "start" in opened.table.match(VOCABULARY) else Match.POSSIBLE


def read_wifi(opened: Opened) -> Visits:
    """Return when each device was at any access point."""
    table = opened.table
    orders = ["device start end", "device ap start end"]
    is_titled = "start" in table.match(VOCABULARY, of_events=True)
    required = ["device", "start"] if is_titled else ["device", "start", "end"]
    roles = find_roles(table, VOCABULARY, required, orders, of_events=True, correct=_consistent)
    if "ap" in roles:
        _drop_network_names(table, roles["ap"])
        # A stay at an access point that is not named is on Wi-Fi all the same.
        table.rewrite(roles["ap"], table.words(roles["ap"]).replace("", "unnamed"))
    return read_visits(opened, roles, roles["device"], roles.get("ap"))


def _drop_network_names(table: Table, column: int) -> None:
    """One access point serves several SSIDs, which follow its address or its name and a colon."""
    is_radius = read_title(table.titles[column]).word == "calledstationid"
    before_last_colon = rf"|({IP})$|(.+):" if is_radius else ""
    cells = table.text(column)
    written = cells.drop_nulls().unique()
    plain = written.str.replace(rf"^\s*(?:({MAC})\s*(?::|$){before_last_colon}).*", "$1$2$3")
    table.rewrite(column, cells.replace(written, plain))


def _consistent(table: Table, roles: dict[str, int]) -> dict[str, int]:
    """Of several columns with the title of a start, take one that fits the end and the duration."""
    if not roles.keys() >= {"end", "duration"}:
        return roles
    end, duration = (Profile.of(table, roles[role]).values for role in ("end", "duration"))

    def adds_up(table: Table, start: int) -> bool:
        error = np.abs(end - Profile.of(table, start).values - duration)
        return bool((error <= duration / 10).mean() > 0.5)

    return roles | {"start": best_candidate(table, VOCABULARY["start"], roles["start"], adds_up)}


LAYOUT = Layout("associations", "an association log", Holds.STAYS, fit, read, VOCABULARY)
WIFI = Layout("wifi", "times on Wi-Fi", Holds.WIFI, _fit_wifi, read_wifi, VOCABULARY)
