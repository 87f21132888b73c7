import bz2
import gzip
import io
import lzma
import sys
import zipfile
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import d2dcache as d
from d2dcache.io.writing import LAYOUTS
from tests.support import contacts_of, write

pytestmark = pytest.mark.filterwarnings("ignore::d2dcache.DataWarning")
EPOCH = 1_700_000_000
CLEAN = [("1", "2", 100, 160), ("1", "3", 400, 400.5), ("2", "3", 150, 900)]


def on_a_grid(seed, offset=0):
    rng = np.random.default_rng(seed)
    a = rng.integers(0, 12, 80)
    start = offset + 20 * rng.integers(0, 2000, 80)
    ends = start + 20 * rng.integers(1, 9, 80)
    return d.Trace.from_contacts(a + 1, (a + rng.integers(1, 12, 80)) % 12 + 1, start, ends)


def rows_in(layout, contacts, stamp):
    """Return a header and rows, written without the product's help."""
    seen = [(a, b, t) for a, b, s, e in contacts for t in range(int(s) + 20, int(e) + 1, 20)]
    events = sorted((t, a, b, k) for a, b, s, e in contacts for t, k in ((s, "up"), (e, "down")))
    return {
        "intervals": ("id1 id2 Start END", [(b, a, stamp(s), stamp(e)) for a, b, s, e in contacts]),
        "reversed": ("end_time start_time Target Source", [(stamp(e), stamp(s), b, a) for a, b, s, e in contacts]),
        "haggle": (None, [(a, b, stamp(s), stamp(e), 1, 0) for a, b, s, e in contacts]),
        "durations": ("a b start duration(s)", [(a, b, stamp(s), f"{e - s:g}") for a, b, s, e in contacts]),
        "time first": ("t i j", [(stamp(t), a, b) for a, b, t in seen]),
        "classes": (None, [(stamp(t), a, b, "3B", "PC*") for a, b, t in seen]),
        "time last": ("node_a node_b timestamp", [(a, b, stamp(t)) for a, b, t in seen]),
        "konect": (None, [(a, b, 1, stamp(t)) for a, b, t in seen]),
        "one": (None, [(stamp(t), "CONN", a, b, k) for t, a, b, k in events]),
    }[layout]  # fmt: skip


STAMPS = {
    "relative": (0, lambda t: f"{t:.0f}"),
    "unix": (EPOCH, lambda t: f"{t:.0f}"),
    "ms": (EPOCH, lambda t: f"{1000 * t:.0f}"),
    "iso": (EPOCH, lambda t: f"{datetime.fromtimestamp(t, UTC):%Y-%m-%d %H:%M:%S}"),
    "offset": (EPOCH, lambda t: f"{datetime.fromtimestamp(t, UTC) + timedelta(hours=5.5):%Y-%m-%dT%H:%M:%S}+05:30"),
    "american": (EPOCH, lambda t: f"{datetime.fromtimestamp(t, UTC):%m/%d/%Y %I:%M:%S %p}"),
    "german": (EPOCH, lambda t: f"{datetime.fromtimestamp(t, UTC):%d.%m.%Y %H:%M:%S}"),
}  # fmt: skip


def zipped(data):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr("README.txt", "not this one")
        archive.writestr("folder/data.bin", data)
    return buffer.getvalue()


@pytest.mark.parametrize(
    "layout",
    [
        "intervals",
        "reversed",
        "haggle",
        "durations",
        "time first",
        "classes",
        "time last",
        "konect",
        "one",
    ],
)
@given(
    seed=st.integers(0, 999),
    times=st.sampled_from(list(STAMPS)),
    separator=st.sampled_from([",", ", ", ";", "\t", " ", "   ", " \t", "|"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    pack=st.sampled_from([bytes, gzip.compress, bz2.compress, lzma.compress, zipped]),
    above=st.sampled_from(["", "# made by, for; all\n\n", "Contacts du café\n\n"]),
    titled=st.booleans(),
)
def test_one_trace_in_every_form_gives_the_same_contacts(
    tmp_path_factory, layout, seed, times, separator, encoding, ending, pack, above, titled
):
    offset, stamp = STAMPS[times]
    contacts = contacts_of(on_a_grid(seed, offset))
    header, rows = rows_in(layout, contacts, stamp)
    rows = (
        [header.split()] * bool(header and (titled or layout in ("reversed", "durations"))) + rows
        if header
        else rows
    )
    text = above + "".join(separator.join(map(str, row)) + "\n" for row in rows)
    path = tmp_path_factory.getbasetemp() / "any.name"
    path.write_bytes(pack(text.replace("\n", ending).encode(encoding)))
    assert contacts_of(d.read_trace(path)) == contacts


@pytest.mark.parametrize(
    "text",
    [
        "1 2 100 160\n1 3 400 400.5\n2 3 150 900",
        "1;2;100;160\n1;3;400;400,5\n2;3;150;900\n;;;\n",
        "1 2 100,0 160,0\n1 3 400,0 400,5\n2 3 150,0 900,0\n",
        'sep=,\n"a","b","start","end"\n"1","2",100,160\n"1","3",400,"400,5"\n"2","3",150,900\n',
        ",a,b,start,end,note\n0,1,2,100,160,x\n1,1,3,400,400.5,\n\n2,2,3,150,900,\"two\nlines\"\n",
        '"a" "b" "start" "end"\n"1" 1 2 100 160\n"2" 1 3 400 400.5\n"3" 2 3 150 900\n',
        ",0,1,2,3\n0,1,2,100,160\n1,1,3,400,400.5\n2,2,3,150,900\n",
        "Exported,2024-01-05\nRows,3\n\na,b,from,to\n1,2,100,160\n1,3,400,400.5\n2,3,150,900\nTotal,,650,1460.5\n",
        "# a b start end\n1 2 100 160 # first\n  # 9 9 9 9\n1 3 400 400.5\n2\t3  150 900\n",
        "a,b,start_ms,end (ms)\n1,2,100000,160000\n1,3,400000,400500\na,b,start_ms,end "
        "(ms)\n2,3,150000,900000\n",
        "a\tb\tstart\tlength\n\t\t[s]\t[min]\n1\t2\t100\t1\n1\t3\t400\t0.5s\n2\t3\t150\t12.5\n",
        "p,q,early,late\n1,2,100,160\n1,3,400,400.5\n2,3,150,900\n",
        "a,b,start,end\n1,2,0:01:40,0:02:40\n1,3,0:06:40,0:06:40.5\n2,3,0:02:30,0:15:00\n",
        "a,b,date,start,end\n1,2,1 Jan 1970,0:01:40,0:02:40\n1,3,1 Jan "
        "1970,0:06:40,0:06:40.5\n2,3,1 Jan 1970,0:02:30,0:15\n",
    ],
)  # fmt: skip
def test_files_as_people_save_them(tmp_path, text):
    assert contacts_of(d.read_trace(write(tmp_path / "t", text))) == CLEAN


def test_frames_workbooks_parquet_and_standard_input(tmp_path, monkeypatch):
    contacts = [("007", "7", EPOCH + 0.125, EPOCH + 60), ("7", "b", EPOCH, EPOCH + 1)]
    frame = pl.DataFrame(contacts, ["a", "b", "start", "end"], orient="row")
    dated = frame.with_columns(
        (pl.col("start", "end") * 1e6).cast(pl.Int64).cast(pl.Datetime("us", "UTC"))
    )
    in_pandas = pd.DataFrame(dated.to_dict(as_series=False))
    frame.write_excel(tmp_path / "book", position="B3")
    dated.write_parquet(tmp_path / "columns")
    monkeypatch.setattr(
        sys, "stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(frame.write_csv().encode())))
    )
    book = next(tmp_path.glob("book*"))
    for source in (
        frame,
        dated.lazy(),
        in_pandas,
        in_pandas.set_index("a"),
        book,
        tmp_path / "columns",
        "-",
    ):
        assert contacts_of(d.read_trace(source)) == contacts


def test_the_ones_events(tmp_path):
    text = (
        "0 CONN p1 c2 up\n5 C M1 p1 c2 500\n6 CONN c2 p1 up\n8 CONN p1 c2 down\n9 CONN p3 p1 down\n"
    )
    text += "12 CONN p1 c2 down wifi\n15 CONN p3 p1 up\n20 CONN p1 c2 up\n30 CONN p1 c2 down\n"
    with pytest.warns(d.DataWarning) as told:
        trace = d.read_trace(write(tmp_path / "t", text))
    assert contacts_of(trace) == [("c2", "p1", 0, 12), ("c2", "p1", 20, 30), ("p1", "p3", 15, 30)]
    assert "1 link never went down" in str(told[0].message)
    assert "1 down without an up (line 5)" in str(told[1].message)


def test_what_was_dropped_is_accounted_for(tmp_path):
    path = write(
        tmp_path / "t", "1 2 0 5\n\n3 3 1 2\n2 1 0 5\n1 3 9 8\n1 2 x 9\n1 3 20 30\n1 3 40 50\n"
    )
    with pytest.raises(d.InputError, match=r"t, line 6: 'x' in column 3 is not a number"):
        d.read_trace(path)
    with pytest.warns(d.DataWarning) as told:
        assert len(d.read_trace(path, skip_bad_rows=True)) == 3
    for part in (
        "number (line 6)",
        "start (line 5)",
        "self-contact (line 3)",
        "duplicate (line 4)",
    ):
        assert part in str(told[0].message)


@pytest.mark.parametrize(
    ("text", "flag", "settings", "contacts"),
    [
        ("1,2,5000,30\n1,3,6000,4\n", "--columns a,b,start,duration", {"columns": "a,b,start,duration"}, [(5000, 5030), (6000, 6004)]),
        ("1 2 3\n2 3 4\n", "--columns a,b,time .* or --columns time,a,b", {"columns": "a,b,time", "scan": 1}, [(2, 3), (3, 4)]),
        ("t i j\n13 1 2\n57 2 3\n99 3 4\n", "--scan 20s", {"scan": 0}, [(13, 13), (57, 57), (99, 99)]),
        ("1 2 0 5000\n1 3 86000000 86400000\n", "--time-unit ms", {"time_unit": "ms"}, [(0, 5), (86000, 86400)]),
        ("a,b,start,end\n1,2,02/01/1970,03/01/1970\n", "--date-order dmy", {"date_order": "dmy"}, [(86400, 172800)]),
        ("a\tb\tstart\tend\n1\t2\t1,250\t2,500\n", '--decimal ","', {"decimal": ","}, [(1.25, 2.5)]),
        ("1 2 45000.0006944444 45000.0013888889\n", "--time-unit excel", {"time_unit": "excel"}, [(1678838460, 1678838520)]),
    ],
)  # fmt: skip
def test_two_plausible_readings_stop_and_name_the_flag(tmp_path, text, flag, settings, contacts):
    path = write(tmp_path / "t", text)
    with pytest.raises(d.InputError, match=flag):
        d.read_trace(path)
    assert [contact[2:] for contact in contacts_of(d.read_trace(path, **settings))] == contacts


def test_filters_and_merging(tmp_path):
    text = "t,i,j,rssi\n20,1,2,-60\n40,1,2,-95\n60,1,2,-70\n80,1,2,-70\n20,2,30,-50\n"
    path = write(tmp_path / "t", text)
    assert len(d.read_trace(path, where="rssi>=-80")) == 3
    trace = d.read_trace(path, where="rssi>=-80", merge_gap="20s", only="1-9")
    assert (trace.ids, contacts_of(trace)) == (("1", "2"), [("1", "2", 0, 80)])


def test_dates_take_the_stated_zone_and_origin(tmp_path):
    path = write(tmp_path / "t", "a,b,start,end\n1,2,2024-07-01 09:00,2024-07-01T08:00Z\n")
    trace = d.read_trace(path, timezone="Europe/Paris", origin="2024-07-01")
    assert contacts_of(trace) == [("1", "2", 9 * 3600, 10 * 3600)]


@pytest.mark.parametrize(
    ("encoding", "name"), [("cp1252", "Zoë Müller"), ("cp1251", "Владимир Петрович Иванов")]
)
def test_windows_code_pages(tmp_path, encoding, name):
    path = write(tmp_path / "t", f"a;b;start;end\n{name};x;1;2\n", encoding)
    assert name in d.read_trace(path).ids
    assert name in d.read_trace(path, encoding=encoding).ids


labels = st.text(min_size=1, max_size=8) | st.sampled_from(
    ["=1+1", "+x", "-1", "@a", "'=b", "'tis", "\x1b[31m", "#c", "% d", "a,b", 'q"', " e ", "007", "a\\n", "NA", "x y"]
)  # fmt: skip


@pytest.mark.parametrize("name", ["t.csv", "t.gz", "t.parquet"])
@pytest.mark.parametrize("layout", LAYOUTS)
@given(seed=st.integers(0, 99), names=st.lists(labels, min_size=12, max_size=12, unique=True))
def test_everything_written_reads_back(tmp_path_factory, layout, name, seed, names):
    trace, path = on_a_grid(seed), tmp_path_factory.getbasetemp() / name
    trace = d.Trace.from_contacts(
        [names[k] for k in trace.a], [names[k] for k in trace.b], trace.start, trace.end
    )
    d.write_trace(trace, path, layout)
    if layout == "one":  # The ONE cannot take such labels, so the devices are numbered.
        trace = replace(trace, ids=tuple(map(str, range(len(trace.ids)))))
    assert contacts_of(d.read_trace(path)) == contacts_of(trace)


@settings(max_examples=150)
@given(data=st.data(), layout=st.sampled_from(["intervals", "time first", "one", "durations"]))
@pytest.mark.parametrize("pack", [bytes, gzip.compress, zipped])
def test_mangled_files_give_a_result_or_the_clear_error(tmp_path_factory, pack, data, layout):
    header, rows = rows_in(
        layout, contacts_of(on_a_grid(0))[:4], STAMPS[data.draw(st.sampled_from(list(STAMPS)))][1]
    )
    content = bytearray(
        pack("\n".join([header or "", *(" ".join(map(str, row)) for row in rows)]).encode())
    )
    noise = st.binary(max_size=3) | st.sampled_from(
        [b'"', b",", b"\n", b"\t", b"#", b"1e999", b"nan", b"-", b";"]
    )
    for _ in range(data.draw(st.integers(1, 6))):
        place = data.draw(st.integers(0, len(content)))
        content[place : place + data.draw(st.integers(0, 9))] = data.draw(noise)
    path = tmp_path_factory.getbasetemp() / "mangled"
    path.write_bytes(content)
    try:
        outcome = d.contacts_from(path, skip_bad_rows=data.draw(st.booleans()))
    except d.InputError as error:
        outcome = str(error)
    assert (
        "mangled" in outcome if isinstance(outcome, str) else (outcome.start <= outcome.end).all()
    )


@pytest.mark.parametrize(
    ("limit", "value", "message"),
    [
        ("MAX_ROWS", 1000, "1,000 rows"),
        ("MAX_UNPACKED", 10**6, "unpacks to more than the limit of 1 MB"),
    ],
)
def test_limits(tmp_path, monkeypatch, limit, value, message):
    monkeypatch.setattr(f"d2dcache.io.source.{limit}", value)
    (tmp_path / "t").write_bytes(gzip.compress(b"1 2 3 4\n" * 10**6))
    with pytest.raises(d.InputError, match=message):
        d.read_trace(tmp_path / "t")


def test_an_endless_line_is_refused(tmp_path):
    with pytest.raises(d.InputError, match="line 2: it is longer than the limit"):
        d.read_trace(write(tmp_path / "t", "1 2 3 4\n" + "9" * 3_000_000))


@pytest.mark.parametrize(
    ("rows", "told"),
    [
        ("anna,ben,0,5\nANNA,ben,7,9", "'anna' and 'ANNA' look alike"),
        ("1,2,0,5\n1.0,2,7,9", "'1' and '1.0' look alike"),
        ("1,2,0,5\n#REF!,2,7,9", "'#REF!' is taken as a label"),
        ("1,2,0,5\n#tag,2,7,9", "line 3: this row, and any like it, is taken as a comment"),
    ],
)
def test_doubtful_labels_are_pointed_out(tmp_path, rows, told):
    with pytest.warns(d.DataWarning, match=told):
        d.read_trace(write(tmp_path / "t", f"a,b,start,end\n{rows}\n"))


def test_a_start_with_no_end_is_not_taken_for_a_sighting(tmp_path):
    with pytest.raises(d.InputError, match="--columns a,b,time"):
        d.read_trace(write(tmp_path / "t", "a,b,start\n1,2,200\n1,2,220\n"))


DAY_ONE = 1709283600  # 2024-03-01T09:00Z


@pytest.mark.parametrize(
    ("text", "times"),
    [
        ("# my trace\n1 2 0 100\n1 3 0 200\n2 3 0 300\n", [(0, 100), (0, 200), (0, 300)]),
        ("% sym positive\n1 2 2 120\n1 2 1 140\n2 3 3 320\n", [(100, 140), (300, 320)]),
        ("a,b,start_date,start_time,end_date,end_time\n1,2,2024-03-01,09:00,2024-03-02,09:00\n", [(DAY_ONE, DAY_ONE + 86400)]),
        ("1,2,2024-03-01,09:00,09:30\n", [(DAY_ONE, DAY_ONE + 1800)]),
        ("a,b,day,start,end\n1,2,1,00:00,00:01\n", [(86400, 86460)]),
        ("a,b,start,end\n1,2,20240301090000,20240301093000\n", [(DAY_ONE, DAY_ONE + 1800)]),
        ("a,b,start,end\n1,2,Fri Mar 1 09:00:00 2024,01/Mar/2024:10:01:00 +0100\n", [(DAY_ONE, DAY_ONE + 60)]),
        ("a,b,start (hrs),endMs\n1,2,1,3600500\n", [(3600, 3600.5)]),
        ("a,b,start,end\n1,2,5min,10min\n", [(300, 600)]),
        ("a,b,start,duration\n1,2,25:00:00,0 days 00:00:30\n", [(90000, 90030)]),
        ("0,1,2,3\n5,6,100,140\n6,7,300,320\n", [(100, 140), (300, 320)]),
        ('"V1" "V2" "V3" "V4"\n"2" 5 6 100 140\n"7" 6 7 300 320\n', [(100, 140), (300, 320)]),
        ("id,scanner,target,start,end\n1,5,6,0,10\n2,5,6,5,30\n3,5,6,40,50\n", [(0, 30), (40, 50)]),
        ("time,a,b,event\n0,1,2,connect\n20,1,2,disconnect\n", [(0, 20)]),
        ("Trace of 3 March 2024\n1 2 100 140\n2 3 300 320\n", [(100, 140), (300, 320)]),
    ],
)  # fmt: skip
def test_forms_that_are_easy_to_misread(tmp_path, text, times):
    assert [
        contact[2:] for contact in contacts_of(d.read_trace(write(tmp_path / "t", text)))
    ] == times


@pytest.mark.parametrize(
    ("text", "remedy"),
    [
        ("device,access point,start,end\nu,hall,0,50\nv,hall,30,90\n", "d2dcache contacts"),
        ("a,b,rate\n1,2,0.001\n2,3,0.002\n", "--rates"),
        ("a,b,time,end_of_it\n1,2,20,90\n", "'end_of_it' could matter"),
        ("a,b,start (ticks),end\n1,2,20,90\n", "--time-unit"),
        ("a,b,start,end\n1,2,24-03-01 09:00,24-03-02 09:00\n", "--date-order ymd"),
        ("a;b;start;end\n1;2;1.500;2.000\n", "--decimal"),
        ("1700000000 1700000060 1 2\n1700000100 1700000200 1 3\n", "start,end,a,b"),
        ("0,1,2,100,140\n1,2,3,300,320\n2,1,3,400,420\n", "_,a,b,start,end"),
        ("a,b,start,end\n,,0,10\n", "no usable rows"),
    ],
)
def test_what_must_not_be_guessed(tmp_path, text, remedy):
    with pytest.raises(d.InputError, match=remedy):
        d.read_trace(write(tmp_path / "t", text), skip_bad_rows=True)


@pytest.mark.parametrize("odd", ["7", "007", "+7", " 7", "x7"])
def test_a_large_table_of_numbers_keeps_its_labels(odd):
    a = [odd, *map(str, np.arange(60_000) % 50 + 10)]
    times = np.arange(len(a)) * 10
    trace = d.read_trace({"a": a, "b": ["9"] * len(a), "start": times, "end": times + 1})
    assert set(trace.ids) == {odd.strip(), "9", *map(str, range(10, 60))}
    assert len(trace) == len(a)
