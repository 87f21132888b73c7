"""Web servers' logs: their formats, and what makes one request, one file and one client."""

import json
import re
import warnings

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import d2dcache as d
from benchmarks.inputs import WEB_LOGS, write_web_log
from tests.io.advice import as_keywords, suggestions
from tests.io.logs import NINE, read_and_warnings, rows_of
from tests.support import DATA, write

pytestmark = pytest.mark.filterwarnings("ignore::d2dcache.DataWarning")
SAMPLES = DATA / "inputs"
FIELDS = ["unix", "client", "method", "path", "status", "size"]


def served(*rows):
    """Return a table of rows of seconds past nine, client, URL, status and size."""
    frame = pl.DataFrame(rows, ["time", "client", "url", "status", "bytes"], orient="row")
    return frame.with_columns(pl.col("time") + NINE)


@pytest.mark.parametrize(
    "name", "caddy.jsonl cloudflare.jsonl iis_agent.log cloudfront.log elb.log haproxy.log".split()
)
def test_samples_read_with_no_flag(name):
    log, told = read_and_warnings(SAMPLES / name)
    found = [(time, client, file[-6:]) for time, client, file, _ in rows_of(log)]
    assert found == [
        (1, "192.0.2.1", "/a.mp4"),
        (300, "192.0.2.2", "/a.mp4"),
        (630, "192.0.2.1", "/b.mp4"),
        (1800, "192.0.2.2", "/b.mp4"),
    ]
    assert log.file_sizes(1).tolist() == ([1, 1] if name == "iis_agent.log" else [5000, 7000])
    assert re.search("1 request without success .*1 request other than GET", told)


@pytest.mark.parametrize("server", WEB_LOGS)
def test_every_known_server(tmp_path, server):
    rows = [
        (NINE, "2001:db8::1", "GET", "/a", 200, 700),
        (NINE + 1, "192.0.2.1", "GET", "/gone", 404, 9),
        (NINE + 2, "192.0.2.1", "POST", "/a", 200, 9),
        (NINE + 3, "192.0.2.1", "GET", "/b", 200, 50),
    ]
    requests = pl.DataFrame(rows, FIELDS, orient="row").with_row_index("port", 4000)
    write_web_log(tmp_path / "log", server, requests)
    log = d.read_requests(tmp_path / "log")
    found = [(time, client, file[-2:], size) for time, client, file, size in rows_of(log)]
    assert found == [(0, "2001:db8::1", "/a", 700), (3, "192.0.2.1", "/b", 50)]
    assert log.count is None


COMBINED = '192.0.2.1 - - [04/Mar/2024:10:00:00 +0100] "GET /a?x=1 HTTP/1.1" 200 700 "-" "A (b; c)"'


@pytest.mark.parametrize(
    ("log_format", "line"),
    [
        ("combined", COMBINED),
        ('%h %l %u %t "%r" %>s %b "%{Referer}i" "%{User-Agent}i"', COMBINED),
        (r'LogFormat "%h %l %u %t \"%r\" %>s %O \"%400,501{Referer}i\"" mine', COMBINED),
        (r'CustomLog "logs/a b" "%a %l %u %t \"%m %U%q %H\" %s %B"', COMBINED),
        (r"%h %l %u %t \"%r\" %>s %b", COMBINED),
        ("log_format  main  '$remote_addr - $remote_user [$time_local] \"$request\" '\n"
         "    '$status $body_bytes_sent \"$http_referer\"';", COMBINED),
        ("'$remote_addr - $remote_user [$time_local] ' '\"$request\" $status $bytes_sent'",
         f"<190>Mar  4 09:00:00 web nginx: {COMBINED}"),
        ("$time_iso8601|$remote_addr|$request_method|$uri$is_args$args|$status|$bytes_sent",
         "2024-03-04T10:00:00+01:00|192.0.2.1|GET|/a?x=1|200|700"),
        (r"$msec\t$remote_addr:$remote_port\t$request\t$status\t$bytes_sent",
         f"{NINE}.25\t192.0.2.1:4000\tGET /a?x=1 HTTP/2.0\t200\t700"),
        ('"$http_x_forwarded_for" $time_local $upstream_addr ${request_time}s $uri?$args '
         "$bytes_sent $status",
         '"192.0.2.1, 10.0.0.1" 04/Mar/2024:09:00:00 +0000 10.0.0.2:80, 10.0.0.3:80 0.1s /a?x=1 '
         "700 200"),
        ("%{%d/%b/%Y %T}t.%{msec_frac}t %{%z}t %a %m %U %q %>s %B",
         "04/Mar/2024 10:00:00.123 +0100 192.0.2.1 GET /a ?x=1 200 700"),
        ('%{msec}t %h "%r" %s %b', f'{NINE}000 192.0.2.1 "GET /a?x=1 HTTP/1.1" 200 700'),
        ("""log_format j escape=json '{"t":$msec,"w":"$remote_addr",' '"r":"$request",'
            '"n":$bytes_sent}';""",
         f'{{"t":{NINE}.0,"w":"192.0.2.1","r":"GET /a?x=1 HTTP/1.1","n":700}}'),
    ],
)  # fmt: skip
def test_format_strings_as_users_have_them(tmp_path, log_format, line):
    log = d.read_requests(write(tmp_path / "log", f"{line}\n"), log_format=log_format)
    assert rows_of(log) == [(0, "192.0.2.1", "/a?x=1", 700)]


def test_an_unknown_format_is_asked_for_and_then_read(cli, tmp_path):
    path = SAMPLES / "semicolon_agent.log"
    stopped = cli("inspect", "--requests", path)
    assert (stopped.status, "--log-format" in stopped.err) == (2, True)
    log_format = '%v %h %l %u %t (%T s) "%r" %>s %b'
    ran = cli("inspect", "--requests", path, "--log-format", log_format)
    assert "3 requests for 1 file by 2 devices" in ran.out

    text = f"users = 2\nrequests = '{path}'\nlog_format = '{log_format}'\n"
    assert len(d.load(write(tmp_path / "scenario.toml", text)).requests) == 3


def test_a_prefix_is_not_taken_for_the_client(tmp_path):
    with pytest.raises(d.InputError, match="unknown format"):
        d.read_requests(write(tmp_path / "log", f"web-1 | {COMBINED}\n"))


@pytest.mark.parametrize(
    ("log_format", "cause"),
    [
        ("$remote_addr $status", "names no URL"),
        (' - [] ""', "single quotes"),
        ("$remote_addr$status $request", "nothing between"),
        ("$status $request", "do not fit --log-format: '192.0.2.1 - -"),
    ],
)
def test_a_bad_format_string_is_named(tmp_path, log_format, cause):
    with pytest.raises(d.InputError, match=cause):
        d.read_requests(write(tmp_path / "log", COMBINED), log_format=log_format)


def test_a_format_goes_to_the_log_alone(tmp_path):
    trace = write(tmp_path / "trace", "a,b,start,end\n192.0.2.1,192.0.2.2,0,5\n")
    log = write(tmp_path / "log", COMBINED)
    with warnings.catch_warnings(action="error"):
        assert len(d.load(trace, requests=log, log_format="combined").requests) == 1
    with pytest.warns(d.DataWarning, match="--log-format has no effect"):
        d.read_trace(trace, log_format="combined")


def test_any_variable_can_be_named_and_tested(tmp_path):
    path = write(tmp_path / "log", "10.0.0.1 ann /a 0.5\n10.0.0.1 bob /b 9\n")
    settings = {"columns": "device=cookie_id", "where": "request_time<1"}
    log = d.read_requests(path, log_format="$remote_addr $cookie_id $uri $request_time", **settings)
    assert (log.devices, log.files) == (("ann",), ("/a",))


def test_w3c_fields_may_change_and_its_times_are_utc(tmp_path):
    first = "#Fields: date time c-ip cs-method cs-uri-stem sc-status sc-bytes\n"
    text = (
        f"{first}2024-03-04 09:00:00 192.0.2.1 GET /a 200 5\n"
        "#Date: 2024-03-04 09:00:05\n"
        "#Fields: date time sc-bytes cs(User-Agent) cs-uri-stem cs-uri-query c-ip\n"
        '2024-03-04 09:00:05 6 "A b" /a id=1 ::1\n'
        f"{first}2024-03-04 09:00:09 192.0.2.1 GET /c 200 7\n"
    )
    log = d.read_requests(write(tmp_path / "log", text), timezone="Asia/Tokyo")
    assert rows_of(log) == [
        (0, "192.0.2.1", "/a", 5),
        (5, "::1", "/a?id=1", 6),
        (9, "192.0.2.1", "/c", 7),
    ]
    with pytest.raises(d.InputError, match="line 8: '2024-03-04 09'"):
        d.read_requests(write(tmp_path / "log", f"{text}2024-03-04 09\n"))


def test_a_damaged_line_of_json_is_named_or_counted(tmp_path):
    whole = (SAMPLES / "caddy.jsonl").read_text()
    path = write(tmp_path / "log", whole.replace("0.01", "NaN", 1) + whole[:60])
    with pytest.raises(d.InputError, match=r"line 7: .* --skip-bad-rows"):
        d.read_requests(path)
    log, told = read_and_warnings(path, skip_bad_rows=True)
    assert (len(log), "(line 7)" in told) == (4, True)


@pytest.mark.parametrize(
    ("columns", "device", "time"),
    [
        ({"user": ["ann", "", "-"], "ip": ["a", "a", "b"], "ts": [NINE] * 3}, "a", NINE),
        ({"ip": ["a"] * 3, "time": [0.1, 0.3, 0.2], "timestamp": [NINE] * 3}, "a", NINE),
        ({"ip": ["[::1]:80"] * 3, "seen_at": [f"2024-03-04 09:0{k}" for k in "012"]}, "::1", NINE),
    ],
    ids=["a user who is seldom known", "the time taken", "the only dates"],
)  # fmt: skip
def test_a_column_that_is_empty_or_contradicts_its_title_loses(columns, device, time):
    http = {"url": ["/a", "/b", "/c"], "status": ["ok"] * 3, "status_code": [200, 200, 404]}
    log = d.read_requests(columns | http)
    assert (log.devices, log.files, log.time[0]) == ((device,), ("/a", "/b"), time)


@pytest.mark.parametrize(
    "text",
    [
        "".join(
            f"192.0.2.{k}, -, 10.0.0.1, 2024-03-04, 09:00:0{k}, {status}, {method}, /a, -\n"
            for k, (method, status) in enumerate([("GET", 200), ("GET", 404), ("POST", 200)])
        ),
        "".join(
            json.dumps({"verb": method, "target": "/a", "code": status, "peer": f"192.0.2.{k}",
                        "at": f"2024-03-04T09:00:0{k}Z"}) + "\n"
            for k, (method, status) in enumerate([("GET", 200), ("GET", 404), ("POST", 200)])
        ),
    ],
    ids=["no header", "unknown titles"],
)  # fmt: skip
def test_advice_keeps_every_role_that_shows(tmp_path, text):
    path = write(tmp_path / "log", text)
    with pytest.raises(d.InputError) as stopped:
        d.read_requests(path)
    (flags,) = suggestions(str(stopped.value))
    assert rows_of(d.read_requests(path, **as_keywords(flags))) == [(0, "192.0.2.0", "/a", None)]


def test_a_file_is_its_host_path_and_query():
    columns = {
        "client": ["u"] * 5,
        "host": ["a.example", "A.example:443", "b.example", "b.example", "b.example:8080"],
        "path": ["/v"] * 5,
        "query": ["-", "", "id=1", "id=2", "id=2"],
        "status": [200] * 5,
    }
    log = d.read_requests(columns)
    assert [log.files[k] for k in log.file] == [
        "a.example/v",
        "a.example/v",
        "b.example/v?id=1",
        "b.example/v?id=2",
        "b.example:8080/v?id=2",
    ]
    del columns["client"]  # The host may then be the client's.
    assert len(d.read_requests(columns).files) == 3


def test_the_scheme_does_not_make_another_file():
    urls = ["https://h:443/a", "http://h/a", "http://h:8080/a"]
    log = d.read_requests({"url": urls, "status": [200] * 3})
    assert [log.files[k] for k in log.file] == [urls[0], urls[0], urls[2]]


def test_stripped_queries_are_reported(tmp_path):
    line = f"{NINE}.000 90 192.0.2.1 TCP_MISS/200 900 GET http://h/play? - DIRECT/- video/mp4\n"
    with pytest.warns(d.DataWarning, match="query was stripped from 2 URLs"):
        d.read_requests(write(tmp_path / "log", 2 * line))


@pytest.mark.parametrize(
    ("responses", "requests"),
    [
        ([(0, 206, 20), (60, 206, 20), (900, 206, 10)], [(0, 50)]),
        ([(0, 206, 2), (1, 200, 50)], [(0, 50)]),
        ([(0, 200, 20), (9, 206, 30)], [(0, 50)]),
        ([(0, 200, 20), (9, 200, 50)], [(0, 50)]),
        ([(0, 200, 50), (9, 200, 50)], [(0, 50), (9, 50)]),
        ([(0, 206, 25), (9, 206, 25), (4000, 206, 25), (4009, 206, 25)], [(0, 50), (4000, 50)]),
    ],
    ids=["ranges", "a probe", "resumed", "retried", "fetched twice", "watched twice"],
)
def test_one_viewing_is_one_request(responses, requests):
    rows = [(time, "u", "/a", status, size) for time, status, size in responses]
    others = [(5, "v", "/a", 206, 50), (6, "u", "/b", 206, 7)]
    log, told = read_and_warnings(served(*rows, *others))
    expected = [(time, "u", "/a", size) for time, size in requests]
    assert rows_of(log) == sorted([*expected, (5, "v", "/a", 50), (6, "u", "/b", 7)])
    merged = re.findall(r"merged (\d+) row", told)
    assert sum(map(int, merged)) == len(responses) - len(requests)


def test_an_objects_own_size_is_not_added_up():
    ranges = served((0, "u", "/a", 206, 50), (1, "u", "/a", 206, 50))
    assert d.read_requests(ranges.rename({"bytes": "object_size"})).size.tolist() == [50]


def test_ranges_of_no_known_client_are_reported():
    ranges = served((0, "u", "/a", 206, 25), (1, "u", "/a", 206, 25)).drop("client")
    with pytest.warns(d.DataWarning, match="2 ranges .* cannot be merged"):
        assert len(d.read_requests(ranges)) == 2


@pytest.mark.parametrize(
    ("sizes", "size", "disagree"),
    [
        ([2, 5000], 5000, True),
        ([2] * 50 + [5000, 2], 5000, True),
        ([3000, 5000, 5000], 5000, True),
        ([9000] + [5000] * 9, 5000, True),
        ([5000, 5040, 4990], 5000, False),
    ],
)
def test_a_size_rests_on_all_of_a_files_rows(sizes, size, disagree):
    log, told = read_and_warnings({"file": ["x"] * len(sizes) + ["y"], "size": [*sizes, 0]})
    assert log.file_sizes(7).tolist() == [size, 7]
    assert ("sizes of 1 file disagree" in told) == disagree
    assert log.select(slice(0, 0)).file_sizes(7).tolist() == [7, 7]


@given(seed=st.integers(0, 999), most_ranges=st.integers(1, 12), probes=st.booleans())
def test_splitting_viewings_into_ranges_changes_neither_counts_nor_sizes(seed, most_ranges, probes):
    rng = np.random.default_rng(seed)
    sizes = rng.integers(10**5, 10**9, 5)
    whole, split = [], []
    for viewing in range(30):  # They overlap, but those of one client are hours apart.
        start, client, file = 900 * viewing, f"u{viewing % 15}", int(rng.integers(5))
        whole.append((start, client, f"/{file}", 200, int(sizes[file])))
        cuts = np.sort(rng.integers(1, sizes[file], rng.integers(most_ranges)))
        lengths = np.diff([0, *cuts, sizes[file]]).tolist()
        if probes:
            lengths.insert(0, 2)
        times = start + np.cumsum([0, *rng.integers(0, 600, len(lengths) - 1)])
        split += [(int(t), client, f"/{file}", 206, n) for t, n in zip(times, lengths, strict=True)]
    expected = d.read_requests(served(*whole))
    log, told = read_and_warnings(served(*split))
    assert [row[:3] for row in rows_of(log)] == [row[:3] for row in rows_of(expected)]
    assert log.file_sizes(0) == pytest.approx(expected.file_sizes(0), abs=2)
    assert ("merged" in told) == (len(split) > len(whole))
