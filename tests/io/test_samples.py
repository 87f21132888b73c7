"""Small files in the shapes of public data. Each stands for a way of being misread or refused."""

import os
import re
import shlex
import subprocess
import sys

import pandas as pd
import polars as pl
import pytest

import d2dcache as d
from tests.io.advice import as_keywords, suggestions
from tests.support import DATA, contacts_of

pytestmark = pytest.mark.filterwarnings("ignore::d2dcache.DataWarning")
STATION = "02-00-00-00-00-0"


@pytest.fixture(autouse=True)
def among_the_samples(monkeypatch):
    monkeypatch.chdir(DATA / "inputs")


def rows(ran):
    assert ran.status == 0, ran.err
    return " ".join(re.sub(r"\.0\b", "", ran.out).split()[1:])


@pytest.mark.parametrize(
    ("arguments", "contacts", "told"),
    [
        ("ion_plan.txt", "1,2,0,40 2,3,60,90 1,3,100,130", ""),
        ("radacct.csv", f"{STATION}1,{STATION}2,1709543400,1709544600 "
         f"{STATION}3,{STATION}4,1709544300,1709544900", "association log"),
        ("copenhagen_sentinels.csv", "6,8,-300,300 3,4,600,900", "skipped 7 scans"),
        ("out.dynamic", "1,2,1200000000,1200003600 2,3,1200007200,1200010800 "
         "1,3,1200014400,1200018000", ""),
        ("reup.one", "0,1,100,160 1,2,900,950", ""),
        ("tod1904.xlsx", "1,2,32400,34200 2,3,36000,36900", ""),
        ("time.parquet", "1,2,32400.5,32460.75 2,3,36000,36300", ""),
        ("comma_csv_with_spaces.csv",
         "02:00:00:00:00:01,02:00:00:00:00:02,1709539800,1709541000", ""),
        ("wlan_events.csv", "c1,c2,1709543100,1709544000 c1,c3,1709544000,1709545200 "
         "c2,c3,1709545200,1709545200", "next association"),
        ("day_column.csv", "11,12,0,60 13,14,40,60 12,13,100,140 11,14,180,200", ""),
        ("geolife --range 50", "000,001,1230811200,1230811210", ""),
        ("track.gpx --range 50", "", "1 device, 2 fixes"),
        ("ns2.ns_movements --range 50", "0,1,5,15", ""),
        ("static.movements --range 30", "0,1,0,300", ""),
        ("tdrive_empty --range 50 --columns id,time,lon,lat", "1,2,1202032800,1202033100",
         "1 empty file (4.txt)"),
        ("sumo_xml2csv.csv --range 50", "v0,v1,1,2", ""),
        ("contact_plan.json", "1,2,0,50 2,3,60,90", ""),
        ("elapsed.xlsx", "1,2,32400,34200 2,3,84600,88200 1,3,118800,122400", ""),
        ("second_header.csv", "u,v,100,160 v,w,300,320 u,w,400,450 u,v,500,560 v,w,600,650", ""),
        ("switch_off.ns2 --range 50", "", "0 contacts"),
        ("unifi_clients.json", "u1,u2,1709544600,1709546400", ""),
        ("tracked_at.csv --range 50", "1,2,1577872800,1577872810", ""),
        ("bin.parquet", "u,v,100,160 v,w,300,320", ""),
    ],
)  # fmt: skip
def test_contacts(cli, arguments, contacts, told):
    ran = cli("contacts", *arguments.split())
    assert rows(ran) == contacts
    assert told in ran.err


@pytest.mark.parametrize(
    ("arguments", "cause", "contacts"),
    [
        ("row_id_xy_degrees.csv --range 50", "every row has another", "1,2,1588320000,1588320010"),
        ("sumo_geo.xml --range 50", "--coordinates degrees or --coordinates metres", "v0,v2,0,1"),
        ("tdrive_empty --range 50", "coordinates", "1,2,1202032800,1202033100"),
        ("dst_missing_hour.csv --range 5 --timezone Europe/Copenhagen",
         "'2018-03-25 02:05:00' in column 'time' does not exist in Europe/Copenhagen",
         "u,v,1521939300,1521939600"),
        ("roma_point.txt --range 50", "coordinates", "7,8,1709539200.25,1709539215.25"),
        ("ms_start_s_duration.csv", "could matter",
         "1,2,1400000000,1400001500 2,3,1400005000,1400005045 1,3,1400009000,1400010200"),
    ],
)  # fmt: skip
def test_a_stop_whose_advice_works(cli, arguments, cause, contacts):
    stopped = cli("contacts", *arguments.split())
    assert (stopped.status, stopped.out, stopped.err.count("\n")) == (2, "", 1)
    assert cause in stopped.err
    followed = [cli("contacts", *arguments.split(), *flags) for flags in suggestions(stopped.err)]
    assert rows(followed[0]) == contacts
    assert {ran.status for ran in followed} == {0}


@pytest.mark.parametrize("name", ["bus_destination.csv", "checkins.txt"])
def test_positions_are_sent_to_a_command_that_reads_them(cli, name):
    stopped = cli("inspect", name)
    assert (stopped.status, "holds positions" in stopped.err) == (2, True)
    commands = re.findall("`d2dcache (.*?)`", stopped.err)
    assert {cli(*shlex.split(command)).status for command in commands} == {0}


def test_weights_are_not_times(cli):
    stopped = cli("contacts", "out.weights")
    assert (stopped.status, "no times" in stopped.err, "--" in stopped.err) == (2, True, False)


def test_durations_a_thousand_times_too_short(cli):
    warned = cli("contacts", "ms_start_s_duration.csv", "--columns", "a,b,start,duration")
    assert re.search("Warning: .*duration_s", warned.err)
    mended = cli("contacts", "ms_start_s_duration.csv", "--columns", "a,b,start,duration_s")
    assert (len(rows(mended).split()), "Warning" in mended.err) == (3, False)


@pytest.mark.parametrize(
    ("name", "requests", "devices", "files", "sizes"),
    [
        ("ratings_colons.dat", 4, 3, 2, None),
        ("webcachesim.tr", 5, 0, 3, [500, 64, 500, 9000, 500]),
        ("access_combined.log", 3, 2, 2, [500, 500, 900]),
        ("obj_id.csv", 3, 0, 2, [100, 200, 100]),
        ("comment_header_commas.csv", 4, 0, 3, [800, 40, 800, 9000]),
    ],
)
def test_requests(name, requests, devices, files, sizes):
    log = d.read_requests(name)
    assert (len(log), len(log.devices), len(log.files)) == (requests, devices, files)
    assert (None if log.size is None else log.size.tolist()) == sizes


def test_advice_on_a_header_keeps_the_devices_and_the_times():
    with pytest.raises(d.InputError) as stopped:
        d.read_requests("moodle.csv")
    (flags,) = suggestions(str(stopped.value))
    log = d.read_requests("moodle.csv", **as_keywords(flags))
    assert (len(log), len(log.devices), log.files) == (4, 3, ("File: Clip", "File: Notes"))
    assert log.time[-1] - log.time[0] == 25 * 3600


def test_a_header_over_an_empty_last_column():
    log = d.read_requests("lastfm.csv", columns="time=uts,file=track")
    assert [log.files[k] for k in log.file] == ["Song 1", "Song 2", "Song 1"]


def test_columns_are_heeded_for_a_log():
    assert d.read_requests("obj_id.csv", columns="time,_,file").files == ("100", "200")


def test_the_one_gets_hosts_and_a_clock_that_start_at_zero(cli, tmp_path):
    ran = cli("contacts", "for_one.csv", "--to", "one", "--out", tmp_path / "x.one")
    assert "x.one.hosts.csv" in ran.err
    events = (tmp_path / "x.one").read_text().splitlines()
    assert all(re.fullmatch(r"\d+ CONN [012] [012] (up|down)", event) for event in events)
    assert events[0] == "0 CONN 0 1 up"
    hosts = pl.read_csv(tmp_path / "x.one.hosts.csv")
    device, zero = hosts["device"].to_list(), hosts["time_zero"][0]
    restored = [
        (device[int(a)], device[int(b)], start + zero, end + zero)
        for a, b, start, end in contacts_of(d.read_trace(tmp_path / "x.one"))
    ]
    assert restored == contacts_of(d.read_trace("for_one.csv"))


def test_dates_and_windows_follow_the_same_rules_for_a_zone():
    command = "inspect vancouver.csv --timezone America/Vancouver --json --train"
    ran = subprocess.run(
        [sys.executable, "-m", "d2dcache", *command.split(), "2026-12-15T09:00..2026-12-15T10:00"],
        env=os.environ | {"PYTHONTZPATH": ""},
        capture_output=True,
        text=True,
    )
    assert '"contacts": 2,' in ran.stdout, ran.stderr


def test_a_square_matrix_of_rates():
    rates = d.load(rates="rates_matrix3.csv").rates
    assert rates.ids == ("1", "2", "3")
    assert rates.matrix.toarray().tolist() == [[0, 4e-3, 2e-3], [4e-3, 0, 1e-3], [2e-3, 1e-3, 0]]


def test_sizes_grouped_with_points():
    devices = d.load(users=2, devices="grouped_sizes.csv").devices
    assert devices.values["storage"].tolist() == [1.5e9, 2e9]


def test_pandas_dates_in_whole_seconds():
    times = pd.to_datetime([100, 160], unit="s").astype("datetime64[s]")
    frame = pd.DataFrame({"a": [1], "b": [2], "start": times[:1], "end": times[1:]})
    assert contacts_of(d.read_trace(frame)) == [("1", "2", 100, 160)]
