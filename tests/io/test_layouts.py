"""Each layout in the forms that its writers produce, and the ways out when a guess is wrong."""

import gzip
import json
import warnings
from datetime import time

import numpy as np
import pandas as pd
import polars as pl
import pytest

import d2dcache as d
from d2dcache.io import settings
from tests.io.advice import as_keywords, suggestions
from tests.support import contacts_of, write

pytestmark = pytest.mark.filterwarnings("ignore::d2dcache.DataWarning")
TWO = [("1", "2", 100, 160), ("2", "3", 300, 320)]
NINE = 1709542800  # 2024-03-04T09:00Z
FRAME = pd.DataFrame(TWO, columns=["a", "b", "start", "end"])


@pytest.fixture
def file(tmp_path):
    def make(text, name="input"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        return write(tmp_path / name, text)

    return make


def times(trace, zero=0):
    return [(a, b, start - zero, end - zero) for a, b, start, end in contacts_of(trace)]


@pytest.mark.parametrize(
    ("text", "given"),
    [
        *((FRAME.to_json(orient=shape), {}) for shape in ("records", "columns", "split", "index")),
        (FRAME.to_json(orient="values"), {}),
        (FRAME.to_json(orient="records", lines=True), {}),
        (json.dumps(FRAME.to_dict("list")), {}),
        (json.dumps({"nodes": [{"id": 1}], "graph": {"links": FRAME.to_dict("records")}}), {}),
        (json.dumps([{"a": a, "b": b, "when": {"start": s, "end": e}} for a, b, s, e in TWO]), {}),
        (json.dumps({"x": [{"a": 8, "b": 9}], "y": [list(row) for row in TWO]}), {"sheet": "y"}),
        ("1::2::100::160::Hall, The::x\n2::3::300::320::Lab, The::x\n", {}),
        ("1::2::100::160\n2::3::300::320\n", {}),
        ("1→2→100→160\n2→3→300→320\n", {"separator": "→"}),
        ("1 <> 2 <> 100 <> 160\n2 <> 3 <> 300 <> 320\n", {"separator": "<>"}),
        ("start,end,p,q\n100,160,1,2\n300,320,2,3\n", {}),
        ("early,late,id1,id2\n100,160,1,2\n300,320,2,3\n", {}),
        ("Who,a,b,start,Til\n1,9,2,100,160\n2,9,3,300,320\n", {"columns": "a=who,end=Til"}),
        ("100,1,2,1\n300,2,3,0.33333333333333337\n",
         {"columns": {"start": 1, "a": 2, "b": 3, "duration (min)": 4}}),
        ("a,b,start,end\n1,2,100,160\nEnd,Start,Note,B,A\n320,300,x,3,2\n", {}),
        ("a,b,start,end,rssi\n1,2,100,160,-60\n\na,b,start,end\n2,3,300,320\n", {}),
        ("#Fields: a b start end\n1 2 100 160\n#Fields: start end a b x\n300 320 2 3 9\n", {}),
        ("a b start end\n1 2 100 160\n# start end\n2 3 300 320\n", {}),
        ("time,a,b,type\n100,1,2,up\n160,1,2,down\n300,2,3,up\n320,2,3,down\n", {}),
        ("a,b,start,duration\n1,2,100,1 min\n2,3,300,PT20S\n", {}),
        ("a,b,start,duration\n1,2,100,0h 1m 0s\n2,3,300,00:00:20\n", {}),
        ("a contact 1970/01/01-00:01:40 1970/01/01-00:02:40 1 2 9\n# a contact +1 +2 7 8 9\n"
         "a contact 1970/01/01-00:05:00 1970/01/01-00:05:20 3 2 9\n", {}),
    ],
)  # fmt: skip
def test_contacts(file, text, given):
    assert contacts_of(d.read_trace(file(text), **given)) == TWO


@pytest.mark.parametrize(
    ("text", "given", "contacts"),
    [
        ("t i j screen\n20 1 2 on\n40 1 2 off\n", {}, 1),
        ("".join(f"{k % 3} {100 + k % 11} {90 * k} {90 * k + 9}\n" for k in range(30)), {}, 30),
        ("".join(f"n{k % 7} n{k % 7 + 1} {k % 4 * 2}\n" for k in range(28)), {"scan": 1}, 28),
        ("user,peer,start,end,lat,lon\n1,x,0,9,48.8566,2.3522\n", {}, 1),
        ("id,t,x,y\nu,0,10.25,20.5\nv,0,10.75,20.5\nu,600,10.5,20.5\nv,600,11,20.5\n",
         {"range": 1}, 1),
    ],
    ids=["a screen is no link", "scanners", "snapshots", "with a place", "indoors"],
)  # fmt: skip
def test_common_sense_lets_sound_files_through(file, text, given, contacts):
    assert len(d.contacts_from(file(text), **given)) == contacts


def test_ups_nest_only_where_as_many_downs_follow(file):
    states = "up up down up up down down up up up down".split()
    text = "".join(f"{10 * k} CONN 0 1 {state}\n" for k, state in enumerate(states))
    assert [row[2:] for row in times(d.read_trace(file(text)))] == [(0, 20), (30, 60), (70, 100)]


def test_a_negative_label_is_a_device_if_it_is_asked_for(file):
    path = file("t,i,j\n20,1,-1\n40,1,-1\n40,1,2\n")
    assert d.read_trace(path).ids == ("1", "2")
    assert d.read_trace(path, only="1,2,-1").ids == ("1", "2", "-1")


@pytest.mark.parametrize(
    ("written", "zone"),
    [
        ("Mon Mar 4 04:00:00 EST 2024", None),
        ("2024-03-04 18:00:00 JST", None),
        ("Mon Mar 04 14:30:00 IST 2024", "Asia/Kolkata"),
        ("2024-03-04 14:45", "Asia/Kathmandu"),
    ],
)
def test_zones(written, zone):
    frame = {"a": [1], "b": [2], "start": [written], "duration": [5]}
    assert d.read_trace(frame, timezone=zone).start.tolist() == [NINE]


def test_a_zone_whose_name_is_not_unique_is_not_guessed():
    with pytest.raises(d.InputError, match="--timezone"):
        d.read_trace({"a": [1], "b": [2], "start": ["2024-03-04 14:30 IST"], "duration": [5]})


def test_typed_columns():
    frame = pl.DataFrame({"a": [b"\xff\x00"], "b": [b"\x01\xfe"], "start": [time(0, 0, 1, 250)]})
    lasting = np.array([90], dtype="timedelta64[s]")
    columns = {**frame.to_dict(), "duration": lasting}
    assert contacts_of(d.read_trace(columns)) == [("01fe", "ff00", 1.00025, 91.00025)]


@pytest.mark.parametrize(
    ("text", "given", "contact"),
    [
        ("MAC Address,AP Name,Start,End\nu,x,09:00,\nv,x,09:10,-\nu,y,09:30,09:50\n", {},
         (33000, 34200)),
        ("Calling-Station-Id,Called-Station-Id,Acct-Status-Type,Timestamp,Acct-Session-Time\n"
         "u,02-00-00-00-0A-01:staff,Start,100,\nv,02-00-00-00-0A-01:guest,Start,130,\n"
         "u,02-00-00-00-0A-01:staff,Interim-Update,150,50\nu,,Stop,190,90\nv,,Stop,400,270\n", {},
         (130, 190)),
        ("client,ap,time\nu,x,0\nv,x,50\nu,y,9000\n", {"max_gap": "100s"}, (50, 100)),
        ("user,ap,start,session duration\nu,x,0,1 day 2 hrs\nv,x,50,2 days 00:00:01\n", {},
         (50, 93600)),
        ("user,ap,lat,lon,start,end\nu,x,1.5,2.5,0,90\nv,x,1.5,2.5,50,99\n", {}, (50, 90)),
        ("user,ap,start,assoc_time,end,duration\nu,x,-900,0,90,90\nv,x,-800,50,99,49\n", {},
         (50, 90)),
        ("user,mac,ap,start,end\n,u,x,0,90\n-,v,x,50,99\n", {}, (50, 90)),
        ("u x 0 90\nv x 50 99\n", {"layout": "associations"}, (50, 90)),
    ],
)  # fmt: skip
def test_association_logs(file, text, given, contact):
    assert contacts_of(d.contacts_from(file(text), **given)) == [("u", "v", *contact)]


def sumo(options, x):
    steps = "".join(
        f'<timestep time="{t}"><vehicle id="u" x="{13.3 + t * x}" y="52.5"/>'
        f'<vehicle id="v" x="{13.4 + t * x}" y="52.5"/></timestep>'
        for t in (0, 1)
    )
    return f'<!-- <fcd-output value="f"/>{options} --><fcd-export>{steps}</fcd-export>'


@pytest.mark.parametrize(
    ("geo", "step", "contacts"),
    [("true", 1e-4, 0), ("1", 1e-4, 0), ("True", 1e-4, 0), ("true", 9, 1), ("false", 1e-4, 1)],
)
def test_sumos_options_are_believed_unless_it_had_no_projection(file, geo, step, contacts):
    path = file(sumo(f'<fcd-output.geo value="{geo}"/>', step))
    assert len(d.contacts_from(path, range=50)) == contacts


def test_persons_in_sumos_table(file):
    text = "timestep_time;vehicle_id;vehicle_x;vehicle_y;person_id;person_x;person_y\n0;;;;;;\n"
    text += "1;0;0;0;;;\n1;;;;0;5;0\n1;;;;p;500;0\n2;0;0;0;;;\n2;;;;0;5;0\n"
    assert times(d.contacts_from(file(text), range=9)) == [("0", "person:0", 1, 2)]


def test_ns2_nodes_turn_stop_and_jump(file):
    text = """$node_(0) set X_ 0\n$node_(1) set X_ 100\n$node_(1) set Z_ 0\n$god_ set-dist 0 1 1
    $ns_ at 10 "$node_(0) setdest 0 0 5"
    $ns_ at 0 "$node_(0) setdest 900 0 10"
    $ns_ at 50 "$node_(1) set X_ 0"
    $ns_ at 50 "$node_(1) set Y_ 3"
    $ns_ at 60 "$node_(1) setdest 0 3 0"
    """
    assert times(d.contacts_from(file(text), range=10)) == [("0", "1", 9, 12), ("0", "1", 50, 60)]


def test_ns2_nodes_meet_only_while_switched_on(file):
    text = """$node_(0) set X_ 0\n$node_(1) set X_ 500; $node_(1) set X_ 5\n$god_ set-dist 0 1 1
    $ns_ at 10 "$node_(0) switch ON"
    $ns_ at 20 "$node_(1) switch OFF"
    $ns_ at 30 "$node_(1) on"
    $ns_ at 40 "$node_(0) off"
    $ns_ at 50 "$node_(0) switch ON"
    $ns_ at 90 "finish"
    """
    with pytest.warns(d.DataWarning, match="skipped 2 other commands, the first on line 3"):
        trace = d.contacts_from(file(text), range=10)
    assert [contact[2:] for contact in times(trace)] == [(10, 20), (30, 40), (50, 90)]


@pytest.mark.parametrize(
    ("header", "given"),
    [("id,time,lat,lon", {}), ("id,time,geom", {"coordinates": "degrees"})],
)
def test_points_in_well_known_text(file, header, given):
    """A thousandth of a degree is 111 m to the north, and at 60° N half of that to the east."""
    places = ["60 10", "60 10.001"] if "lat" in header else ["10 60", "10.001 60"]
    text = f"{header}\nu,0,POINT({places[0]})\nv,0,POINT ({places[1]})\n"
    assert times(d.contacts_from(file(text), range=60, **given)) == [("u", "v", 0, 0)]


def gpx(*names):
    points = "".join(
        f'<trkpt lat="45" lon="13"><name>p</name><time>2024-03-04T09:00:0{k}Z</time></trkpt>'
        for k in (0, 5)
    )
    tracks = "".join(f"<trk><name>{name}</name><trkseg>{points}</trkseg></trk>" for name in names)
    return f'<gpx xmlns="urn:x"><metadata><time>2020-01-01T00:00Z</time></metadata>{tracks}</gpx>'


def test_gpx_tracks_are_devices_but_in_a_folder_the_files_are(file):
    assert times(d.contacts_from(file(gpx("u", "v")), range=5), NINE) == [("u", "v", 0, 5)]
    paths = [file(gpx("Morning run"), f"runs/{name}.gpx") for name in "uv"]
    assert times(d.contacts_from(paths[0].parent, range=5), NINE) == [("u", "v", 0, 5)]


@pytest.mark.parametrize("pattern", ["{who}/{day}.csv", "{day}/{who}.csv", "x/{who}/y/{day}.csv"])
def test_nested_folders(file, tmp_path, pattern):
    for who in "uv":
        for day in (0, 1):
            text = f"t,x,y\n{1000 * day},0,0\n{1000 * day + 10},9,0\n"
            file(text, pattern.format(who=who, day=day))
    file("Guide", "guide.pdf")
    assert times(d.contacts_from(tmp_path, range=5)) == [("u", "v", 0, 10), ("u", "v", 1000, 1010)]


@pytest.mark.parametrize(
    ("text", "settings", "told"),
    [
        ("id,t,x,y\nu,0,1,2\nv,0,3,4\n", {"range": 50}, "within one range"),
        ("a,b,start,end\n1,2024-03-04,5,9\n", {}, "look like times"),
        ("a,b,start,end\n" + "".join(f"s{k},{k % 3},{k}0,{k}5\n" for k in range(30)), {},
         "Every row has another device"),
        ("a,b,time\n" + "".join(f"{k % 3},{k % 3 + 1},{k}\n" for k in range(30)), {"scan": 1},
         "look like row numbers"),
        (f"a,b,start,duration\n1,2,{NINE},{NINE + 9}\n", {}, "durations .* look like times"),
        ("1,2,0,5\n1,3,0,5\na,b,start,end\n2,3,7,9\n", {}, "2 lines in all"),
        ("a contact +0 +5 1 2 9\na range +0 +5 1 2 1\n", {}, "skipped 1 other command"),
        ("a,b,time\n" + "".join(f"{k % 3},{k % 3 + 1},-{k % 7 + 60}\n" for k in range(30)),
         {"scan": 1}, "all negative"),
        ("1,2,0,5\n", {"scan": 20}, "--scan has no effect"),
        ("a,b,start,end\n1,2,0,5\n", {"range": 9}, "--range has no effect"),
        ("1,2,0,5\n", {"max_gap": 9}, "--max-gap has no effect"),
        ("1,2,0,5\n", {"sheet": "x"}, "--sheet has no effect"),
        ("1,2,0,5\n", {"separator": ";"}, "--separator has no effect"),
        ("1,2,0:00,0:05\n", {"time_unit": "ms"}, "--time-unit has no effect"),
        ("1,2,0,5\n", {"columns": "a,b,time,edn", "scan": 1}, "'edn', which is not used"),
        (sumo("", 9), {"range": 5, "where": "x>1"}, "--where has no effect"),
    ],
)  # fmt: skip
def test_what_is_doubtful_or_idle_is_told(file, text, settings, told):
    with pytest.warns(d.DataWarning, match=told):
        d.contacts_from(file(text), **settings)


@pytest.mark.parametrize(
    ("text", "given", "contacts"),
    [
        ("contact 1 2 100 160\ncontact 2 3 300 320\ncontact 3 1 300 340\n", {},
         [TWO[0], ("1", "3", 300, 340), TWO[1]]),
        ("User-Name,Acct-Session-Id,NAS,Acct-Start-Time,Acct-Stop-Time\n"
         "1,s1,n,100,190\n2,s2,n,50,160\n", {}, TWO[:1]),
        ("id,t,x,y\n" + "".join(f"{k},{t},39.900{k},116.4\n" for k in "12" for t in (100, 160)),
         {"range": 20}, TWO[:1]),
        ("MMSI,When_UTC,SOG,LAT,LON\n"
         + "".join(f"{k},1970-01-01 00:0{t}:40,0,30.000{k},9\n" for k in "12" for t in "12"),
         {"range": 20}, TWO[:1]),
    ],
)  # fmt: skip
def test_all_advice_on_evidence_works_and_the_first_is_right(file, text, given, contacts):
    with pytest.raises(d.InputError) as stopped:
        d.contacts_from(file(text), **given)
    advice = suggestions(str(stopped.value))
    traces = [d.contacts_from(file(text), **given | as_keywords(flags)) for flags in advice]
    assert contacts_of(traces[0]) == contacts


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("taxi,time,destination\nt1,0,South\nt2,20,North\nt1,40,East\n", "could be places"),
        ("Mar  4 09:00:00 ap1 associated\nMar  4 09:10:00 ap1 associated\n", "keyword"),
        ("1 2 20\n1 3 40\n2 3 20\n2 4 60\n3 4 100\n1 4 80\n", "could be weights"),
        (f"1,{NINE},{NINE + 60}\n2,{NINE + 80},{NINE + 100}\n", "look like times"),
    ],
)
def test_tables_of_something_else_are_not_read_as_contacts(file, text, cause):
    with pytest.raises(d.InputError, match=cause):
        d.read_trace(file(text))


@pytest.mark.parametrize(
    ("data", "named"),
    [
        (b'<?xml version="1.0"?><!-- <gpx> --><kml/>', "KML"),
        (b"<routes><vehicle id='0'/></routes>", "SUMO's routes"),
        (b"<rows/>", "XML with the root <rows>"),
        (b'{"type": "FeatureCollection", "features": [{"a": 1}]}', "GeoJSON"),
        (b"%%MatrixMarket matrix coordinate\n3 3 1\n1 2 20\n", "Matrix Market"),
        (b"$GPRMC,090000,A,4500.0,N\n", "NMEA"),
        (b"\xd4\xc3\xb2\xa1\x02\x00", "packet capture"),
        (gzip.compress(b"SQLite format 3\0", mtime=0), "SQLite"),
    ],
)
def test_formats_that_are_not_supported_are_named(tmp_path, data, named):
    (tmp_path / "input").write_bytes(data)
    with pytest.raises(d.InputError, match=f"not supported: it is .*{named}"):
        d.contacts_from(tmp_path / "input", range=5)


def apache(request, status=200, size=700, before=""):
    return f'{before}2001:db8::1 - ann [04/Mar/2024:10:00:00 +0100] "{request}" {status} {size}\n'


@pytest.mark.parametrize(
    "text",
    [
        apache("GET /a HTTP/1.0") + apache("GET /b HTTP/1.1", 404) + apache("POST /c HTTP/1.1")
        + apache("GET /a HTTP/2", 304, "-") + apache("-", 408, 0) + apache(r"\x16\"", 400, 0),
        apache("GET /a").replace(" - ann", ", 192.0.2.7 - Ann Lee"),
        apache("GET /a HTTP/1.1", size='700 "-" "A \\"b\\", c" 0.1', before="example.org:443 "),
        f"{NINE}.000    12 2001:db8::1 TCP_MISS/200 700 GET /a - DIRECT/192.0.2.9 video/mp4\n"
        f"{NINE}.500 80000 192.0.2.1 TCP_TUNNEL/200 99 CONNECT example.org:443 - DIRECT/- -\n"
        f"{NINE}.900     0 192.0.2.1 TCP_DENIED/403 50 GET /b - NONE/- text/html\n",
        "#Version: 1.0\n#Fields: date time c-ip cs-method cs-uri-stem sc-status sc-bytes\n"
        "2024-03-04 09:00:00 2001:db8::1 GET /a 200 700\n"
        "2024-03-04 09:00:01 192.0.2.1 GET /b 500 9\n",
        '{"time_local": "04/Mar/2024:09:00:00 +0000", "remote_addr": "2001:db8::1", '
        '"request": "GET /a HTTP/1.1", "status": 200, "body_bytes_sent": "700"}\n'
        '{"time_local": "04/Mar/2024:09:00:00 +0000", "remote_addr": "192.0.2.1", '
        '"request": "", "status": 400, "body_bytes_sent": "0"}\n',
    ],
)  # fmt: skip
def test_access_logs_give_their_successful_downloads(file, text):
    log = d.read_requests(file(text))
    assert (log.devices, log.files) == (("2001:db8::1",), ("/a",))
    assert (log.time.tolist(), log.size.tolist()) == ([NINE], [700])


def test_flags_work_on_an_access_log(file):
    path = file(apache("GET /a HTTP/1.1") + "cut sho\n" + apache("GET /b HTTP/1.1", size=5))
    with pytest.raises(d.InputError, match=r"line 2: 'cut sho'.* --skip-bad-rows"):
        d.read_requests(path)
    log = d.read_requests(path, skip_bad_rows=True, columns="device=login", where="size>100")
    assert (log.devices, log.files) == (("ann",), ("/a",))


@pytest.mark.parametrize(
    ("text", "files"),
    [
        ("1:50:990000000\n2:50:990000100\n", ("50",)),
        ("5 a\n6 b\n9 a\n", ("a", "b")),
        (f"{NINE} u x\n{NINE + 1} v x\n{NINE + 2} u y\n", ("x", "y")),
        ("10 7 500\n20 8 64\n30 9 300\n40 6 70\n", ("6", "7", "8", "9")),
        ("user,thing\nu,x\nv,y\n", ("x", "y")),
        ("file,time\nx,0\ny,86400000\n", ("x", "y")),
    ],
)
def test_all_advice_on_a_log_works_and_the_first_is_right(file, text, files):
    with pytest.raises(d.InputError) as stopped:
        d.read_requests(file(text))
    advice = suggestions(str(stopped.value))
    logs = [d.read_requests(file(text), **as_keywords(flags)) for flags in advice]
    assert logs[0].files == files


def test_skipping_rows_is_not_advised_if_most_are_bad(file):
    with pytest.raises(d.InputError, match=r"not a number\. Correct it\.$"):
        d.read_trace(file("a,b,start,end\n1,2,x,9\n1,3,y,9\n2,3,0,9\n"))


@pytest.mark.parametrize(
    "text",
    [
        ",u,v,w\nu,0,2,3\nv,2,0,4\nw,3,4,0\n",
        "w v u\n0 4 3\n4 0 2\n3 2 0\n",
        ";1;2;3\n1;;2;3\n2;;;4\n3;0;0;0\n",
        "0,1,2\n0,2,3\n2,0,4\n3,4,0\n",
    ],
)
def test_matrices_of_rates(file, text):
    assert d.load(rates=file(text)).rates.matrix.toarray().tolist() == [
        [0, 2, 3],
        [2, 0, 4],
        [3, 4, 0],
    ]


def test_three_rows_of_rates_are_not_a_matrix(file):
    rates = d.load(rates=file("0,1,0.5\n2,0,0.25\n1,2,0\n")).rates
    assert (rates.ids, rates.matrix[0, 2]) == (("0", "1", "2"), 0.25)


def test_a_scenario_shares_out_its_columns(file):
    tables = {
        "trace": file("100,60,1,2\n", "trace"),
        "requests": file("5000,x,2\n", "log"),
        "devices": file("Handset,Free\n1,7\n", "devices"),
    }
    columns = "start,duration,a,b; time_ms,file,device; devices: device=Handset,storage_GB=Free"
    with warnings.catch_warnings(action="error"):
        scenario = d.load(**tables, columns=columns, time_unit="s", only="1-2")
    assert contacts_of(scenario.trace) == TWO[:1]
    assert (scenario.requests.devices, scenario.requests.time.tolist()) == (("2",), [5])
    assert scenario.devices.values["storage"].tolist() == [7e9]


def test_advice_on_one_of_several_tables_works(file):
    tables = {"trace": file("1,2,100,60\n", "trace"), "requests": file("file,t\nx,0\ny,9e7", "log")}
    with pytest.raises(d.InputError) as stopped:
        d.load(**tables, columns="a,b,start,duration")
    loaded = [d.load(**tables, **as_keywords(flags)) for flags in suggestions(str(stopped.value))]
    assert [scenario.requests.time[1] for scenario in loaded] == [9e7, 9e4]


def test_ids_and_times_that_the_one_can_take_are_kept(tmp_path):
    d.write_trace(d.Trace.from_contacts(["p0"], ["c1"], [5], [9]), tmp_path / "x.one", "one")
    assert (tmp_path / "x.one").read_text() == "5 CONN c1 p0 up\n9 CONN c1 p0 down\n"
    assert [path.name for path in tmp_path.iterdir()] == ["x.one"]


@pytest.mark.parametrize(
    ("keywords", "group"),
    [
        (settings.DialectKeywords, settings.Dialect),
        (settings.ReadingKeywords, settings.TraceSettings),
        (settings.EvidenceKeywords, settings.EvidenceSettings),
    ],
)
def test_every_setting_is_a_keyword(keywords, group):
    assert keywords.__annotations__.keys() == group.model_fields.keys()
