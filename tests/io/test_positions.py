"""What positions mean: lost fixes, breaks in a track, and devices that share a name."""

import pytest

import d2dcache as d
from tests.io.logs import contacts_of, heard
from tests.support import write

pytestmark = pytest.mark.filterwarnings("ignore::d2dcache.DataWarning")


def segment(seconds, longitude, zone="Z"):
    points = (
        f'<trkpt lat="48.1" lon="{longitude}"><time>2024-03-04T09:00:{s:02}{zone}</time></trkpt>'
        for s in seconds
    )
    return f"<trkseg>{''.join(points)}</trkseg>"


def gpx(*tracks):
    return f"<gpx>{''.join(f'<trk><name>{name}</name>{body}</trk>' for name, body in tracks)}</gpx>"


ALL = range(0, 60, 10)
PASSING = segment([0, 10], 1.99) + segment([40, 50], 2.01)


@pytest.mark.parametrize(
    ("tracks", "contacts"),
    [
        ([("u", segment(ALL, 2, "")), ("v", segment(ALL, 2, ""))], [("u", "v", 0, 50)]),
        ([("u", segment(ALL, 2)), ("v", PASSING)], []),
        ([("u", segment(ALL, 2)), ("v", segment([0, 10], 2) + segment([40, 50], 2))],
         [("u", "v", 0, 10), ("u", "v", 40, 50)]),
        ([("Run", segment(ALL, 2)), ("Run", segment(ALL, 2.0001))], [("Run", "Run (2)", 0, 50)]),
        ([("u", segment(ALL, 2)), ("v", segment([0, 10], 2)), ("v", segment([40, 50], 2))],
         [("u", "v", 0, 10), ("u", "v", 40, 50)]),
    ],
    ids=["times are UTC", "a break", "two segments", "namesakes", "two tracks in turn"],
)  # fmt: skip
def test_gpx_means_what_its_schema_says(tmp_path, tracks, contacts):
    trace = d.contacts_from(write(tmp_path / "x", gpx(*tracks)), range=20, timezone="Asia/Tokyo")
    assert contacts_of(trace) == contacts


def test_a_break_holds_in_a_folder(tmp_path):
    write(tmp_path / "u.gpx", gpx(("Run", segment(ALL, 2))))
    write(tmp_path / "v.gpx", gpx(("Run", PASSING)))
    trace = d.contacts_from(tmp_path, range=20)
    assert (trace.ids, len(trace)) == (("u", "v"), 0)


@pytest.mark.parametrize("lost", ["0,0", "0.000000,0.000000", "-1,-1", "90,180"])
def test_devices_with_no_fix_do_not_meet(tmp_path, lost):
    places = {"u": "48.85,2.35", "v": "48.95,2.45"}
    rows = [f"{who},{k},{lost if 2 <= k < 5 else places[who]}\n" for who in "uv" for k in range(7)]
    path = write(tmp_path / "fixes", "id,time,lat,lon\n" + "".join(rows))
    trace, told = heard(d.contacts_from, path, range=50)
    assert (len(trace), "skipped 6 rows with no fix" in told) == (0, True)


def test_whole_degrees_among_the_others_are_a_place():
    fixes = {"id": list("uuvv"), "t": [0, 9, 0, 9], "lat": [0, 0.001, 0, -0.001], "lon": [0] * 4}
    assert len(d.contacts_from(fixes, range=50)) == 1


@pytest.mark.parametrize(
    "header",
    [
        "timestep_time;person_id;person_x;person_y",
        "time;id;x;y",
        "timestep_time;timestep_person_id;timestep_person_x;timestep_person_y",
    ],
)
def test_sumos_headers(tmp_path, header):
    rows = "0.00;;;\n1.00;u;0.00;0.00\n1.00;v;5.00;0.00\n2.00;u;90.00;0.00\n2.00;v;95.00;0.00\n"
    trace = d.contacts_from(write(tmp_path / "fcd", f"{header}\n{rows}"), range=20)
    assert contacts_of(trace, 0) == [("u", "v", 1, 2)]


def test_a_vehicle_and_a_person_of_one_name(tmp_path):
    movers = [("0", 5, "car"), ("1", 300, "car"), ("2", 400, "car"), ("0", 600, "walker")]
    rows = "".join(
        f"{time};{who};{x + time};0;{kind}\n" for time in (0, 1) for who, x, kind in movers
    )
    tagged = write(
        tmp_path / "tag", f"timestep_time;vehicle_id;vehicle_x;vehicle_y;vehicle_type\n{rows}"
    )
    trace = d.contacts_from(tagged, range=20)
    assert (len(trace.ids), len(trace)) == (4, 0)
    plain = write(tmp_path / "plain", f"time;id;x;y;type\n{rows}")
    assert "two far places at once" in heard(d.contacts_from, plain, range=20)[1]


def test_an_ns2_movement_may_begin_before_zero(tmp_path):
    text = '$node_(0) set X_ 0\n$node_(1) set X_ 100\n$ns_ at -30 "$node_(0) setdest 400 0 10"\n'
    assert contacts_of(d.contacts_from(write(tmp_path / "x", text), range=50), 0) == [
        ("0", "1", -25, -15)
    ]
