"""An input in many files, and flags that are given twice."""

import gzip
import json

import numpy as np
import polars as pl
import pytest

import d2dcache as d
from tests.io.logs import NINE, contacts_of, heard, line, read_and_warnings, rows_of
from tests.support import write

pytestmark = pytest.mark.filterwarnings("ignore::d2dcache.DataWarning")
LINES = [line(k, f"10.0.0.{k % 3}", f"/{k % 2}", 206 if k > 5 else 200) for k in range(30)]


def rotated(folder, parts):
    """Write three parts, the oldest first, as logrotate leaves them."""
    folder.mkdir()
    oldest, older, newest = parts
    (folder / "log.10.gz").write_bytes(gzip.compress(oldest.encode()))
    write(folder / "log.9", older.removesuffix("\n"))
    write(folder / "log", newest)
    return folder


def in_three(header, rows):
    return [header + "".join(part) for part in np.array_split(rows, 3)]


def test_rotated_logs_are_one_log(tmp_path):
    folder = rotated(tmp_path / "nginx", in_three("", LINES))
    write(folder / "error.log", "2024/03/04 08:00:00 [notice] 1#1: started\n")
    write(folder / "ssl_request_log", '[04/Mar/2024:09:00:00 +0000] u TLS "GET /a HTTP/1.1" 5\n')
    write(folder / "other_vhosts.log", "h:80 " + line(0, "10.0.0.1", "/gone", 404))
    write(folder / "log.11", "")
    (folder / "log.9.gz").write_bytes(gzip.compress((folder / "log.9").read_bytes()))
    log, told = read_and_warnings(folder)
    assert rows_of(log) == rows_of(d.read_requests(write(tmp_path / "whole", "".join(LINES))))
    assert rows_of(d.read_requests([folder])) == rows_of(log)
    with pytest.raises(d.InputError, match="unknown format"):
        d.read_requests([folder / "log", folder / "ssl_request_log"])
    skipped = "2 other files", "1 empty file", "1 repeated file", "vhosts.log has no usable rows"
    assert [what for what in skipped if what not in told] == []


def test_files_that_overlap_are_pointed_out(tmp_path):
    files = [write(tmp_path / str(count), "".join(LINES[:count])) for count in (5, 30)]
    assert "5 rows have the device, file and time of another" in read_and_warnings(files)[1]


def test_a_table_of_wifi_may_be_in_several_containers(tmp_path):
    pl.DataFrame({"device": ["u"], "start": [0], "end": [4]}).write_parquet(tmp_path / "1")
    pl.DataFrame({"device": ["u"], "start": [4], "end": [9]}).write_parquet(tmp_path / "2")
    wifi = d.load(d.Trace.from_contacts(["u"], ["v"], [0], [5]), wifi=tmp_path).wifi
    assert (wifi.start.tolist(), wifi.end.tolist()) == ([0], [9])


def test_a_log_without_times_is_in_the_order_of_its_rotation(tmp_path):
    log = d.read_requests(rotated(tmp_path / "logs", ["file\nc\n", "file\nb\n", "file\na\n"]))
    assert [log.files[k] for k in log.file] == ["c", "b", "a"]


@pytest.mark.parametrize(
    ("header", "rows"),
    [
        ("Day's contacts\n\na;b;start;end\n",
         [f"{k % 4};{k % 4 + 1};{k};{k + 5}\n" for k in range(9)]),
        ("", [f"{20 * k} 1 {2 + k // 5}\n" for k in range(100, 112)]),
        ("", [f"{k} CONN 1 {2 + k % 3} {'up' if k < 3 else 'down'}\n" for k in range(6)]),
        ("time,event,device,ap\n",
         [f"{NINE + k},{'start' if k < 3 else 'stop'},u{k % 3},hall\n" for k in range(6)]),
        ("device,ap,start,end\n",
         [f"u{k},hall,0{1 + k // 2}/03/2024 09:00,13/03/2024 10:00\n" for k in range(6)]),
    ],
    ids=["intervals", "sightings", "links", "sessions", "dates"],
)  # fmt: skip
def test_a_trace_is_the_same_however_it_is_split(tmp_path, header, rows):
    whole = d.contacts_from(write(tmp_path / "whole", header + "".join(rows)))
    split = d.contacts_from(rotated(tmp_path / "parts", in_three(header, rows)))
    assert contacts_of(split) == contacts_of(whole) != []


def test_a_session_spans_files_whose_other_columns_differ(tmp_path):
    rows = [{"ts": 0, "event": "start"}, {"ts": 9, "event": "stop", "reason": "idle"}]
    for number, row in enumerate(rows):
        write(tmp_path / str(number), json.dumps([row | {"mac": who, "ap": "A"} for who in "uv"]))
    assert contacts_of(d.contacts_from(tmp_path), 0) == [("u", "v", 0, 9)]


def test_logs_in_different_formats_are_joined(tmp_path):
    record = {"ts": NINE + 60, "ip": "10.0.0.2", "host": "h", "uri": "/a", "status": 200}
    files = [
        write(tmp_path / "common", line(0, "10.0.0.1", "/a")),
        write(tmp_path / "json", json.dumps(record) + "\n"),
        write(tmp_path / "csv", f"URL;Time (ms);User;Size (kB)\n/b;{1000 * NINE + 30000};ann;2\n"),
    ]
    log = d.read_requests(files)
    assert [row[:3] for row in rows_of(log)] == [
        (0, "10.0.0.1", "/a"),
        (30, "ann", "/b"),
        (60, "10.0.0.2", "/a"),
    ]
    assert log.file_sizes(1).tolist() == [5000, 2000]
    with pytest.raises(d.InputError, match="untimed gives no times"):
        d.read_requests([*files, write(tmp_path / "untimed", "user,file\nann,/a\n")])


def test_each_log_keeps_its_own_host(tmp_path):
    record = {"ts": NINE, "ip": "u", "host": "g", "uri": "/a", "status": 200}
    files = [
        write(tmp_path / "g", json.dumps(record)),
        write(tmp_path / "h", "h " + line(1, "u", "/a")),
    ]
    assert d.read_requests(files).files == ("g/a", "h/a")


def test_traces_and_association_logs_in_different_formats_are_joined(tmp_path):
    pl.DataFrame({"a": [1], "b": [2], "start": [5], "duration": [4]}).write_parquet(tmp_path / "p")
    trace = d.read_trace(
        [write(tmp_path / "t", "a b start end\n2 1 0 5\n2 3 1 2\n"), tmp_path / "p"]
    )
    assert contacts_of(trace, 0) == [("1", "2", 0, 9), ("2", "3", 1, 2)]
    one = write(tmp_path / "one", "device,ap,start,end\nu,0a0000000001,0,9\n")
    other = write(tmp_path / "other", "user;bssid;start;duration\nv;0A:00:00:00:00:01;5;9\n")
    assert contacts_of(d.contacts_from([one, other]), 0) == [("u", "v", 5, 9)]
    with pytest.raises(d.InputError, match="each kind on its own"):
        d.contacts_from([one, tmp_path / "t"])


def test_positions_may_be_a_list_of_files(tmp_path):
    files = [write(tmp_path / f"{who}.csv", "time,x,y\n0,0,0\n9,90,0\n") for who in "uv"]
    files.append(write(tmp_path / "u.csv.1", "time,x,y\n-9,-90,0\n"))
    trace = d.contacts_from(files, range=5)
    assert (trace.ids, contacts_of(trace, 0)) == (("u", "v"), [("u", "v", 0, 9)])
    with pytest.raises(d.InputError, match=f"d2dcache contacts {tmp_path} --range 50"):
        d.contacts_from(tmp_path)


@pytest.mark.parametrize(
    ("parts", "read"),
    [
        ([LINES[0], LINES[1] + "cut sh\n", LINES[2]], d.read_requests),
        (["1 2 0 5\n1 3 0 5\n", "2 3 1 5\n2 3 x 9\n2 3 8 9\n", "1 3 7 9\n"], d.read_trace),
    ],
)
def test_a_bad_row_is_named_by_its_own_file_and_line(tmp_path, parts, read):
    folder = rotated(tmp_path / "logs", parts)
    with pytest.raises(d.InputError, match=r"log\.9, line 2: .* --skip-bad-rows"):
        read(folder)
    assert "log.9, line 2)" in heard(read, folder, skip_bad_rows=True)[1]


def test_what_cannot_be_in_parts_is_refused(tmp_path):
    with pytest.raises(d.InputError, match="has no files of data"):
        d.read_requests(tmp_path)
    with pytest.raises(d.InputError, match="--catalog takes one file"):
        d.load(users=2, catalog=tmp_path)


def test_the_command_line_takes_several_files_of_a_trace(cli, tmp_path):
    one, other = write(tmp_path / "1", "1 2 0 5\n"), write(tmp_path / "2", "2 3 0 5\n")
    assert "3 devices, 2 contacts" in cli("inspect", one, other).out
    assert cli("contacts", one, other).out.count("\n") == 3
    planned = cli("plan", "--trace", one, "--trace", other, "--strategy", "popular", "--json")
    assert json.loads(planned.out)["provenance"]["settings"]["trace"] == ["1", "2"]


def test_no_file_of_a_folder_is_written_over(cli, tmp_path):
    folder = rotated(tmp_path / "logs", in_three("", LINES))
    ran = cli("plan", "--users", 2, "--requests", folder, "--out", folder / "log")
    assert (ran.status, "would overwrite" in ran.err) == (2, True)


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("--deadline 1min --deadline=2min", "--deadline is given 2 times"),
        ("--only 1 --only 1-2", "--only is given 2 times"),
        ("--json --json", ""),
    ],
)
def test_a_flag_that_overrides_itself_says_so(cli, tmp_path, flags, said):
    ran = cli("inspect", write(tmp_path / "trace", "1 2 0 5\n"), *flags.split())
    assert (ran.status, said in ran.err, "Warning" in ran.err) == (0, True, bool(said))


def test_a_trace_that_replaces_another_says_so():
    trace = d.Trace.from_contacts([1], [2], [0], [5])
    with pytest.warns(d.DataWarning, match="replaces the trace"):
        d.load(trace, trace=trace)
