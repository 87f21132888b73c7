"""Association logs: what their sessions, places and events mean."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import d2dcache as d
from tests.io.advice import as_keywords, suggestions
from tests.io.logs import NINE, contacts_of, heard
from tests.support import write

pytestmark = pytest.mark.filterwarnings("ignore::d2dcache.DataWarning")
RADIUS = "Event-Timestamp Acct-Status-Type Calling-Station-Id Called-Station-Id".split()


def table(titles, rows):
    """Return columns of rows such as "0 Start u A; 5 Stop u A". _ is empty, and @5 is a time."""
    cells = [row.split() for row in rows.split("; ")]
    return {
        title: [str(NINE + int(it[1:])) if it[0] == "@" else it.strip("_") for it in column]
        for title, column in zip(titles, zip(*cells, strict=True), strict=True)
    }


@pytest.mark.parametrize(
    ("more", "rows", "span"),
    [
        ("Acct-Session-Time", "@0 1 u A 0; @100 1 v A 0; @500 3 v A 400; @900 2 u A 900; "
         "@999 2 v A 899", (100, 900)),
        ("Acct-Session-Time", "@900 Stop u A 900; @999 Stop v A 899", (100, 900)),
        ("Acct-Session-Time", "@0 Start u A _; @500 Interim-Update v A 400; @900 Stop u A 900; "
         "@999 Stop v A 899", (100, 900)),
        ("Acct-Session-Id", "@0 Start u A 1; @0 Start v B 2; @100 Start u B 3; @102 Stop u A 1; "
         "@900 Stop v B 2; @999 Stop u B 3", (100, 900)),
        ("Acct-Session-Id", "@0 Start v A 2; @100 Start u A 3; @102 Stop u A 1; @900 Stop v A 2; "
         "@999 Stop u A 3", (100, 900)),
        ("Acct-Session-Id", "@0 Start w A 4; @0 Stop w A 4; @50 Start v A 2; @100 Start u A 3; "
         "@900 Stop v A 2", (100, 900)),
        ("", "@0 Start u A; @0 Start v B; @100 Start u B; @102 Stop u A; @900 Stop v B; "
         "@999 Stop u B", (100, 900)),
        ("", "@0 Start u A; @100 Start v A; @900 Stop u B; @999 Stop v A", (100, 900)),
        ("", "@0 Start u A; @100 Start v A; @900 Accounting-On _ A; @999 Start w B", (100, 900)),
        ("", "@0 7 _ _; @0 1 u A; @100 1 v A; @500 8 _ B; @900 2 u _; @999 2 v A", (100, 900)),
        ("", "@0 Start u A; @50 Failed w A; @100 Start v A; @900 Stop u A", (100, 900)),
        ("", "@0 1 u A; @50 _ w A; @60 15 x A; @100 1 v A; @900 2 u A", (100, 900)),
        ("Acct-Session-Id", "@0 Start u B 1; @50 Start v A 2; @100 Stop u B 1; @100 Start u A 1; "
         "@900 Stop u A 1; @999 Stop v A 2", (100, 900)),
        ("Acct-Session-Id Acct-Session-Time", "@0 Start u A 1 0; @100 Start v A 2 0; "
         "@900 Stop u A 1 900; @902 Interim-Update u A 1 900; @3000 Stop u A 1 900; "
         "@5000 Stop v A 2 4900", (100, 900)),
        ("Acct-Session-Time", "@0 Start u A 0; @100 Start v A 0; @900 Stop u A 900; "
         "@960 Stop u A 900; @5000 Stop v A 4900", (100, 900)),
        ("Acct-Session-Time", "@0 Start u A 0; @100 Start v A 0; @500 Interim-Update u A 500; "
         "@4000 Stop u A 900; @5000 Stop v A 4900", (100, 900)),
        ("Acct-Session-Id", "@0 Start u B 1; @50 Start v A 2; @100 Start u A 3; "
         "@200 Interim-Update u B 1; @900 Stop u A 3; @999 Stop v A 2", (100, 900)),
    ],
    ids=[
        "numbers", "stops alone", "a lost start", "roaming", "the same access point",
        "no time at all", "roaming without ids", "roaming unlogged", "a restart", "other restarts",
        "a failure", "no accounting", "one id throughout", "repeats", "a repeat without ids",
        "an overdue stop", "an old session's update",
    ],
)  # fmt: skip
def test_radius_events(more, rows, span):
    trace = d.contacts_from(table([*RADIUS, *more.split()], rows))
    assert contacts_of(trace) == [("u", "v", *span)]


@pytest.mark.parametrize("leaves", ["disassoc", "offline", "Client-timed-out"])
def test_a_controllers_events(leaves):
    rows = f"@0 assoc u A; @9 assoc w A; @9 {leaves} w A; @100 assoc v A; @900 {leaves} u A; "
    rows += f"@905 dhcp_lost u A; @999 {leaves} v A"
    events = table(["Logged", "event", "device", "ap"], rows) | {"duration": [""] * 7}
    trace = d.contacts_from(events, columns="start=Logged")
    assert contacts_of(trace) == [("u", "v", 100, 900), ("u", "w", 9, 9)]


@pytest.mark.parametrize("rows", ["u A @0 _; u A @0 @900", "u A @0 @900; u A @0 _"])
def test_a_session_that_one_export_has_open_and_the_next_closed(rows):
    trace = d.contacts_from(table(["device", "ap", "start", "end"], f"{rows}; v A @100 @999"))
    assert contacts_of(trace) == [("u", "v", 100, 900)]


def test_stop_records_need_no_status():
    titles = ["Event-Timestamp", "Calling-Station-Id", "Called-Station-Id", "Acct-Session-Time"]
    trace = d.contacts_from(table(titles, "@900 u A 900; @999 v A 899"))
    assert contacts_of(trace) == [("u", "v", 100, 900)]


@given(seed=st.integers(0, 999), lost=st.sampled_from(["", "Start"]), has_ids=st.booleans())
def test_events_give_the_contacts_of_the_sessions_that_they_tell_of(seed, lost, has_ids):
    rng, sessions, events = np.random.default_rng(seed), [], []
    for device in "uvwx":
        times = NINE + np.cumsum(rng.integers(20, 200, 12))
        for start, end in times.reshape(-1, 2).tolist():
            place = "AB"[rng.integers(2)]
            sessions.append((device, place, start, end))
            for time, kind in [(start, "Start"), (start + 9, "Interim-Update"), (end, "Stop")]:
                if kind != lost or rng.random() < 0.5:
                    events.append((time, kind, device, place, time - start, len(sessions)))
    rng.shuffle(events)
    titles = [*RADIUS, "Acct-Session-Time", "Acct-Session-Id" if has_ids else "other"]
    whole = dict(zip(["device", "ap", "start", "end"], zip(*sessions, strict=True), strict=True))
    found = d.contacts_from(dict(zip(titles, zip(*events, strict=True), strict=True)))
    assert contacts_of(found) == contacts_of(d.contacts_from(whole))


@pytest.mark.parametrize(("unit", "title"), [(1, "duration"), (60, "duration")])
@pytest.mark.parametrize("titles", ["callingstationid ap", "a b"])
def test_a_duration_corrects_an_end_that_came_late(titles, unit, title):
    starts = NINE + 86400 * np.arange(6)
    ends = np.where(np.arange(6) % 3, starts + 600, NINE + 20 * 86400)
    one, other = titles.split()
    columns = {one: list("uvuvuv"), other: ["w"] * 6, "start": starts, "end": ends}
    trace, told = heard(d.contacts_from, columns | {title: [600 // unit] * 6})
    assert (trace.end - trace.start).sum() == (3600 if one == "a" else 0)
    assert "in 2 rows, the end contradicts the duration" in told


def test_durations_that_never_agree_leave_the_ends_alone():
    rows = "u A @0 @9000 7; v A @100 @5000 3"
    trace, told = heard(d.contacts_from, table("device ap start end duration".split(), rows))
    assert contacts_of(trace) == [("u", "v", 100, 5000)]
    assert "leave out the end's column" in told


@pytest.mark.parametrize(
    ("start", "end", "duration", "seconds"),
    [("02:50", "02:10", 1200, 1200), ("02:50", "02:10", "", 1200), ("02:10", "02:50", 6000, 6000)],
)
def test_a_stay_in_the_hour_that_is_repeated(tmp_path, start, end, duration, seconds):
    day = "2026-10-25"
    text = (
        f"device,ap,start,end,duration\nu,hall,{day} 01:30,{day} 03:30,10800\n"
        f"v,hall,{day} {start},{day} {end},{duration}\n"
    )
    trace = d.contacts_from(write(tmp_path / "log", text), timezone="Europe/Berlin")
    assert (trace.end - trace.start).tolist() == [seconds]


@pytest.mark.parametrize(
    ("title", "one", "other", "meet"),
    [
        ("Called-Station-Id", "hall:staff", "hall:guest", True),
        ("Called-Station-Id", "hall:staff", "hall", True),
        ("Called-Station-Id", "0a:00:00:00:00:01", "0A-00-00-00-00-01:a:b", True),
        ("Called-Station-Id", "0a:00:00:00:00:01", "0a:00:00:00:00:02", False),
        ("ap", "0a0000000001:staff", "0a0000000001:guest", True),
        ("Called-Station-Id", "east:1:staff", "east:2:staff", False),
        ("Called-Station-Id", "2001:db8::1", "2001:db8::2", False),
        ("ap", "floor:1", "floor:2", False),
        *(("bssid", cell, cell, False) for cell in [
            "(not associated)", "Unassociated", "N/A", "-", "", "unknown", "NULL",
            "00:00:00:00:00:00", "FF:FF:FF:FF:FF:FF",
        ]),
    ],
)  # fmt: skip
def test_which_cells_are_one_access_point(title, one, other, meet):
    columns = {"device": list("uvwx"), title: [one, other, "lab", "lab"], "start": [0] * 4}
    trace = d.contacts_from(columns | {"end": [9] * 4})
    assert len(trace) == (2 if meet else 1)


def test_a_scan_that_finds_a_device_unattached_ends_its_stay():
    trace = d.contacts_from(table(["time", "device", "ap"], "@0 u A; @100 v A; @900 u -; @999 v A"))
    assert contacts_of(trace) == [("u", "v", 100, 900)]


def test_a_session_runs_from_connect_to_disconnect():
    titles = "ap connect disconnect duration mac timestamp".split()
    trace = d.contacts_from(table(titles, "A @0 @900 900 u @900; A @100 @999 899 v @999"))
    assert contacts_of(trace) == [("u", "v", 100, 900)]


def test_another_column_of_times_is_pointed_out():
    titles = "ap began duration mac timestamp".split()
    _, told = heard(d.contacts_from, table(titles, "A @0 900 u @900; A @100 899 v @999"))
    assert "no end is read. If column 'began'" in told


def follow_advice(path):
    with pytest.raises(d.InputError) as stopped:
        d.contacts_from(path)
    return [d.contacts_from(path, **as_keywords(it)) for it in suggestions(str(stopped.value))]


def test_events_with_no_known_title_for_the_access_point(tmp_path):
    rows = [(0, "association", "u"), (100, "association", "v"), (900, "disassociation", "u")]
    text = "occurredAt,type,clientId,deviceSerial\n"
    text += "".join(f"{NINE + time},{kind},{who},S1\n" for time, kind, who in rows)
    (trace,) = follow_advice(write(tmp_path / "log", text))
    assert contacts_of(trace) == [("u", "v", 100, 900)]


@pytest.mark.parametrize(
    ("device", "place"), [("02-00-00-00-00-{:02}", "0A-00-00-00-00-0{}:net"), ("ana{}", "aula{}")]
)
def test_unknown_titles_are_offered_as_sessions_and_never_as_counters(tmp_path, device, place):
    rng, text = np.random.default_rng(0), "Comienzo;Final;Segundos;Entrada;Punto;Cliente\n"
    for k, (length, count) in enumerate(rng.integers(1, 300, (200, 2))):
        start = NINE + 60 * k
        names = f"{place.format(k % 3)};{device.format(k % 20)}"
        text += f"{start};{start + length};{length};{count};{names}\n"
    (trace,) = follow_advice(write(tmp_path / "log", text))
    assert sorted(trace.ids) == sorted(map(device.format, range(20)))


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("2024-03-04T09:00:00+00:00 ap1 hostapd: wlan0: AP-STA-CONNECTED 02:00", "hostapd"),
        ("Mon Mar  4 09:00:00 2024 daemon.notice hostapd: wlan0: AP-STA-CONNECTED", "hostapd"),
        ("Mar  4 09:00:00 gw dnsmasq-dhcp[5]: DHCPACK(br0) 10.0.0.5 02:00:00:00:00:01", "dnsmasq"),
        ("lease 10.0.0.5 {\n  starts 1 2024/03/04 09:00:00;\n}", "Give it as --leases"),
        (f"{NINE} 02:00:00:00:00:01 10.0.0.5 phone *", "Give it as --leases"),
    ],
)  # fmt: skip
@pytest.mark.parametrize("read", [d.contacts_from, d.read_requests])
def test_other_logs_of_a_network_are_named(tmp_path, read, text, named):
    with pytest.raises(d.InputError, match=named):
        read(write(tmp_path / "log", f"{text}\n" * 3))


@pytest.mark.parametrize("group", ["ff:ff:ff:ff:ff:ff", "01:00:5E:00:00:FB", "33:33:00:00:00:01"])
def test_a_group_address_is_no_device(group):
    columns = {"src": ["u", "v", "u"], "dst": [group, group, "v"], "start": [0] * 3, "end": [5] * 3}
    trace, told = heard(d.read_trace, columns)
    assert (trace.ids, "2 rows with a broadcast address" in told) == (("u", "v"), True)


def test_a_unit_of_time_reaches_the_table_of_wifi():
    trace = d.Trace.from_contacts(["u"], ["v"], [0], [9e4])
    wifi = {"device": ["u", "v"], "start": [0, 9e7], "end": [1000, 9.1e7]}
    with pytest.raises(d.InputError) as stopped:
        d.load(trace, wifi=wifi)
    in_ms = as_keywords(suggestions(str(stopped.value))[1])
    assert d.load(trace, wifi=wifi, **in_ms).wifi.end.tolist() == [1, 9.1e4]
