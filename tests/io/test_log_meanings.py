"""What the rows of a web log mean: downloads, sizes, files, clients and times."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import d2dcache as d
from d2dcache.model.logs import sizes_so_far
from tests.io.advice import as_keywords, suggestions
from tests.io.logs import NINE, line, read_and_warnings, rows_of
from tests.support import write

pytestmark = pytest.mark.filterwarnings("ignore::d2dcache.DataWarning")
AT_NINE = "[04/Mar/2024:09:00:00 +0000]"
GET = '"GET /a HTTP/1.1"'
ONE = [(0, "10.0.0.1", "/a", 700)]


@pytest.fixture
def read(tmp_path):
    return lambda lines, **settings: read_and_warnings(
        write(tmp_path / "log", "".join(lines)), **settings
    )


def records(*rows):
    return [json.dumps(row) + "\n" for row in rows]


@pytest.mark.parametrize(
    ("status", "size"), [(204, 0), (204, 180), (205, 0), (202, 12), (200, 0), (200, "-"), (206, 0)]
)
def test_a_response_with_no_content_is_no_download(read, status, size):
    log, told = read([line(0, "u", "/film"), line(1, "u", "/ping", status, size)])
    assert log.files == ("/film",)
    assert "skipped 1 response with no content" in told


def test_a_log_that_counts_no_bytes_keeps_its_requests(read):
    log, told = read([line(0, "u", "/a", 200, "-"), line(1, "u", "/b", 200, "-")])
    assert log.file_sizes(7).tolist() == [7, 7]
    assert "no size" in told


@pytest.mark.parametrize(
    ("responses", "size"),
    [
        ("u 206 40, u 206 30, u 206 35, v 200 40, w 200 40", 40),
        ("v 200 40, w 200 40, u 206 30, u 206 30, u 206 35", 40),
        ("u 206 40, u 206 30, u 206 35, v 200 40", 40),
        ("v 200 5, u 206 20, u 206 20", 40),
        ("v 200 5, w 200 5, u 206 20, u 206 20", 40),
    ],
    ids=["seeks first", "seeks last", "a range of all", "aborted", "aborted alike"],
)
def test_whole_responses_that_agree_give_the_size(read, responses, size):
    rows = [text.split() for text in responses.split(", ")]
    log, _ = read([line(k, who, "/a", *response) for k, (who, *response) in enumerate(rows)])
    assert log.file_sizes(1).tolist() == [size]


@given(seed=st.integers(0, 999))
def test_a_size_so_far_rests_on_no_later_viewing(seed):
    rng = np.random.default_rng(seed)
    rows = {"time": [], "client": [], "url": [], "status": [], "size": []}
    for viewing in range(12):
        url, status = f"/{rng.integers(2)}", rng.choice([200, 206])
        for step in range(3 if status == 206 else 1):
            values = NINE + 4000 * viewing + step, f"u{viewing}", url, status, rng.choice([20, 40])
            for column, value in zip(rows.values(), values, strict=True):
                column.append(value)
    whole = sizes_so_far(d.read_requests(rows), 1)
    for count in range(1, 13):
        past = d.read_requests(rows, where=f"time<{NINE + 4000 * count}")
        assert whole[count - 1] == past.file_sizes(1)[past.file[-1]]


@pytest.mark.parametrize(
    ("title", "cell", "size"),
    [
        ("sc-range-start", "{first}", 9000),
        ("http_range", "bytes={first}-", 9000),
        ("content_range", "bytes {first}-{last}/12000", 12000),
    ],
)
def test_a_file_covers_the_ranges_that_the_log_places(title, cell, size):
    firsts = range(0, 9000, 1000)
    log, told = read_and_warnings(
        {
            "client": [f"u{first // 3000}" for first in firsts],
            "url": ["/match"] * 9,
            "status": [206] * 9,
            "bytes": [1000] * 9,
            title: [cell.format(first=first, last=first + 999) for first in firsts],
        }
    )
    assert (len(log), log.file_sizes(1).tolist()) == (3, [size])
    assert "may not overlap" in told


@pytest.mark.parametrize(
    "signature",
    [
        "Expires={n}&Signature=s{n}~&Key-Pair-Id=K1",
        "Policy=p{n}&Signature=s{n}&Key-Pair-Id=K1",
        "X-Amz-Algorithm=A&X-Amz-Credential=c%2F&X-Amz-Date={n}&X-Amz-Signature=s{n}",
        "AWSAccessKeyId=A&Expires={n}&Signature=s{n}",
        "X-Goog-Date={n}&X-Goog-Signature=s{n}",
        "Expires={n}&KeyName=k&Signature=s{n}",
        "sv=2022&sr=b&st={n}&se={n}&sp=r&spr=https&sig=s{n}",
        "__token__=exp={n}~hmac=s{n}",
        "hdnts=exp={n}~hmac=s{n}",
        "auth_key={n}-0-0-s",
        "md5=s{n}&expires={n}",
        "token=s{n}&expires={n}",
    ],
)
def test_well_known_signatures_are_dropped_with_a_note(read, signature):
    urls = [f"/a?{signature.format(n=1)}", f"/a?{signature.format(n=2)}&q=hd", "/a?q=hd", "/a"]
    lines = [line(k, f"u{k}", url) for k, url in enumerate([*urls, "/get?token=7"])]
    log, told = read(lines)
    assert [row[2] for row in rows_of(log)] == ["/a", "/a?q=hd", "/a?q=hd", "/a", "/get?token=7"]
    assert "signatures of its URLs" in told
    assert len(read(lines, drop_query="none")[0].files) == 5


@pytest.mark.parametrize(
    ("names", "file"),
    [
        ("token", "/a&token=1?v=1&utm_a=2&mytoken=3"),
        ("Token,v", "/a&token=1?utm_a=2&mytoken=3"),
        (["utm_*", "*token"], "/a&token=1?v=1"),
        ("v,token,utm_a,mytoken", "/a&token=1"),
        ("all", "/a&token=1"),
        ("*", "/a&token=1"),
    ],
)
def test_drop_query_leaves_out_just_what_it_names(names, file):
    table = {"device": ["u"], "url": ["/a&token=1?v=1&token=x&utm_a=2&mytoken=3"]}
    log, told = read_and_warnings(table, drop_query=names)
    assert (log.files, told) == ((file,), "")


def test_naming_part_of_a_signature_still_drops_the_rest(read):
    log, told = read([line(0, "u", "/a?token=1&expires=2")], drop_query="token")
    assert (log.files, "no effect" in told) == (("/a",), False)


def test_a_parameter_that_no_url_has_is_pointed_out(read):
    assert "tokn has no effect" in read([line(0, "u", "/a?token=1")], drop_query="tokn")[1]


def test_ranges_with_a_new_token_each_are_one_viewing(read):
    lines = [line(k, "u", f"/a?token={k}", 206, 100) for k in range(3)]
    assert rows_of(read(lines, drop_query="token")[0]) == [(0, "u", "/a", 300)]


@pytest.mark.parametrize(
    ("urls", "files"),
    [
        (["/a", "https://H.example/a", "http://h.example:80/a"], ["/a"] * 3),
        (["https://h.example/a", "/a", "/b"], ["https://h.example/a"] * 2 + ["/b"]),
        (["http://g/a", "http://h/a", "/b"], ["http://g/a", "http://h/a", "/b"]),
        (["//x/a", "/a", "http://h/a"], ["//x/a", "/a", "/a"]),
    ],
)
def test_a_whole_url_and_a_path_are_one_file_on_one_host(read, urls, files):
    log, _ = read([line(k, f"u{k}", url) for k, url in enumerate(urls)])
    assert [row[2] for row in rows_of(log)] == files


@pytest.mark.parametrize(
    "spelled",
    [
        lambda k, proxy, client: line(k, proxy, "/a", tail=f' "{client}"'),
        lambda k, proxy, client: line(k, proxy, "/a", tail=f' "{client}, 10.8.8.8" 0.1'),
        lambda k, proxy, client: line(k, proxy, "/a", tail=f" xff={client}"),
        lambda k, proxy, client: line(k, f"{proxy} [{client}]", "/a"),
        lambda k, proxy, client: line(k, f"{proxy} {client}", "/a"),
        lambda k, proxy, client: line(k, f"{client} {proxy}", "/a"),
        lambda k, proxy, client: line(k, client, "/a", tail=f" {proxy}:80"),
        lambda k, proxy, client: line(k, client, "/a", tail=f' "VLC 3.0.1.{k} x" 10.8.8.{k}'),
        lambda k, proxy, client: line(k, proxy, "/a", tail=f' 10.8.8.8 "{client}:40{k}"'),
        lambda k, proxy, client: line(k, f"::FFFF:{client}" if k % 2 else client, "/a"),
        lambda k, proxy, client: records(
            {"ts": NINE + k, "remote_addr": proxy, "http_x_forwarded_for": client, "uri": "/a",
             "status": 200}
        )[0],
    ],
)  # fmt: skip
def test_the_client_is_found_behind_its_proxies(read, spelled):
    log, _ = read([spelled(k, f"10.9.9.{k % 2}", f"10.0.0.{k % 5}") for k in range(15)])
    assert (log.devices, log.files) == (tuple(f"10.0.0.{k}" for k in range(5)), ("/a",))


def test_a_request_that_came_directly_keeps_its_client(read):
    lines = [line(k, "10.9.9.9", "/a", tail=f' "10.0.0.{k}"') for k in range(3)]
    log, _ = read([*lines, line(3, "10.0.0.3", "/a", tail=' "-"')])
    assert log.devices == tuple(f"10.0.0.{k}" for k in range(4))


def test_the_user_may_keep_the_proxies(read):
    lines = [line(k, "10.9.9.9", "/a", tail=f' "10.0.0.{k}"') for k in range(5)]
    assert read(lines, columns="device=client")[0].devices == ("10.9.9.9",)


def test_spellings_of_an_address_are_one_device():
    spelled = ["2001:DB8:0::1", "2001:db8::1", "::ffff:a00:1", "10.0.0.1", "0A-00-00-00-00-01"]
    log = d.read_requests({"device": [*spelled, "0a00.0000.0001"], "file": list("abcdef")})
    assert sorted(log.devices) == ["0a00.0000.0001", "10.0.0.1", "2001:db8::1"]


@pytest.mark.parametrize(
    ("log_format", "text"),
    [
        ('%{c}a %a %t "%r" %>s %b', f"10.9.9.9 10.0.0.1 {AT_NINE} {GET} 200 700"),
        ('%h %t "%r" %s %>s %b', f"10.0.0.1 {AT_NINE} {GET} 404 200 700"),
        ('%h %t "%r" %<s %O %b', f"10.0.0.1 {AT_NINE} {GET} 200 999 700"),
        ('%h %{end:sec}t %{begin:sec}t "%r" %b', f"10.0.0.1 {NINE + 600} {NINE} {GET} 700"),
        ('%h %{end:sec}t "%r" %>s %b %D', f"10.0.0.1 {NINE + 600} {GET} 200 700 600000000"),
        ('%h %t "%r" %>s %b %T', f"10.0.0.1 {AT_NINE} {GET} 200 700 600"),
        ('%h %{%Y-%m-%dT%T}t.%{msec_frac}t%{%z}t "%r" %b',
         f"10.0.0.1 2024-03-04T18:00:00.250+0900 {GET} 700"),
        ('$remote_addr [$time_local] "$request" $status $bytes_sent $request_time',
         f"10.0.0.1 [04/Mar/2024:09:10:00 +0000] {GET} 200 700 600.400"),
        ("log_format m escape=json '$remote_addr - $remote_user [$time_local] \"$request\" "
         "$status $body_bytes_sent';", f"10.0.0.1 -  {AT_NINE} {GET} 200 700"),
        ("$remote_addr $upstream_cache_status $cookie_id $msec $uri $status $bytes_sent",
         f"10.0.0.1   {NINE} /a 200 700"),
        (None, f"<190>1 2024-03-04T09:00:00Z web nginx 7 - - 10.0.0.1 - - {AT_NINE} {GET} 200 700"),
        (None, f"2024-03-04T09:00:00.000000001Z stdout F 10.0.0.1 - - {AT_NINE} {GET} 200 700"),
        (None, json.dumps({"time": NINE, "remoteIP": "10.0.0.1", "filename": "/www/index.php",
                           "request": "/a", "status": 200, "sentBytes": 700})),
        (None, f"10.0.0.1 -  {AT_NINE} {GET} 200 700"),
        (None, f"{NINE + 600}.500 600000 10.0.0.1 TCP_MISS/200 700 GET /a - DIRECT/- video/mp4"),
        (None, "#Fields: date time c-ip cs-uri-stem sc-bytes time-taken\n"
               "2024-03-04 09:10:00 10.0.0.1 /a 700 600000"),
        (None, "#Fields: date time c-ip cs-uri-stem sc-bytes time-taken\n"
               "2024-03-04\t09:10:00\t10.0.0.1\t/a\t700\t600.000"),
        (None, json.dumps({"time_iso8601": "2024-03-04T09:10:00+00:00", "remote_addr": "10.0.0.1",
                           "uri": "/index.php", "request_uri": "/a", "status": "200",
                           "body_bytes_sent": 700, "request_time": 600.0})),
        (None, json.dumps({"ts": NINE, "remote_addr": "10.0.0.1", "uri": "/index.php",
                           "request": "GET /a HTTP/1.1", "status": 200, "size": 700})),
        (None, json.dumps({"ts": NINE + 600.5, "logger": "http.log.access", "duration": 600.2,
                           "request": {"remote_ip": "10.0.0.1", "uri": "/a"}, "status": 200,
                           "size": 700})),
        (None, "Mar  4 09:00:00 web nginx: "
               + json.dumps({"msec": NINE, "ip": "10.0.0.1", "uri": "/a", "status": 200,
                             "size": 700})),
        (None, json.dumps({"ts": NINE, "uid": "C1", "id.orig_h": "10.0.0.1", "id.orig_p": 5,
                           "method": "GET", "uri": "/a", "response_body_len": 700})),
        (None, "#separator \\x09\n#fields\tts\tuid\tid.orig_h\tid.orig_p\tmethod\turi\t"
               "response_body_len\tstatus_code\n#types\ttime\tstring\n"
               f"{NINE}.5\tC1\t10.0.0.1\t5\tGET\t/a\t700\t200\n#close\t2024-03-04-10-00-00"),
    ],
)  # fmt: skip
def test_each_field_means_what_its_format_says(read, log_format, text):
    log, told = read([text, "\n"], log_format=log_format)
    assert (rows_of(log), told) == (ONE, "")


def test_the_host_that_was_asked_for_beats_the_servers_name(read):
    lines = ["default a.example /v\n", "default b.example /v\n"]
    log, _ = read([f"u 200 {text}" for text in lines],
                  log_format="$remote_addr $status $server_name $host $uri")  # fmt: skip
    assert log.files == ("a.example/v", "b.example/v")


def test_lighttpd_has_its_host_second(read):
    log, _ = read([f"u {host}.example - {AT_NINE} {GET} 200 700\n" for host in "ab"])
    assert log.files == ("a.example/a", "b.example/a")


def test_a_log_may_gain_a_virtual_host_on_the_way(read):
    lines = [line(k, "10.0.0.1", "/a") for k in range(3)] + ["h:443 " + line(3, "10.0.0.1", "/a")]
    assert read(lines)[0].devices == ("10.0.0.1",)


def haproxy(header, local="10:00:00.000"):
    return (
        f"{header} lb haproxy[7]: 10.0.0.1:4000 [04/Mar/2024:{local}] web~ be/s1 0/0/0/2/2 200 700 "
        f"- - ---- 1/1/0/0/0 0/0 {GET}\n"
    )


IIS = '#Fields: date-local time-local cs-uri-stem c-ip\n2024-03-04 10:00:00.250 /a "10.0.0.1"\n'


@pytest.mark.parametrize(
    ("text", "timezone", "late", "is_told"),
    [
        (haproxy("2024-03-04T10:00:00.004+01:00"), None, 0, False),
        (haproxy("2024-03-04T09:00:00.004+00:00"), None, 3600, True),
        (haproxy("Mar  4 10:00:00"), None, 3600, True),
        (haproxy("Mar  4 10:00:00"), "Europe/Paris", 0, False),
        (IIS, None, 3600, True),
        (IIS, "Europe/Paris", 0, False),
    ],
)
def test_local_times_are_placed_or_pointed_out(read, text, timezone, late, is_told):
    log, told = read([text], timezone=timezone)
    assert (rows_of(log)[0][:2], "--timezone" in told) == ((late, "10.0.0.1"), is_told)


S3 = f"owner media {AT_NINE} 10.0.0.1 - ID1 "
HAPROXY = haproxy("Mar  4 09:00:00", "09:00:00.000")
CADDY = {"ts": NINE, "request": {"remote_ip": "10.0.0.1", "uri": "/a"}, "status": 200, "size": 700}


@pytest.mark.parametrize(
    ("request_line", "other"),
    [
        (HAPROXY, "Mar  4 08:59:00 lb haproxy[7]: Proxy web started.\n"),
        (HAPROXY,
         "Mar  4 09:05:00 lb haproxy[7]: 10.0.0.9:41 [04/Mar/2024:09:05:00.100] "
         "web/1: SSL handshake failure\n"),
        (HAPROXY, "Mar  4 09:05:00 lb haproxy[7]: Loading success.\n"),
        (HAPROXY, "[NOTICE]   (1) : New worker (8) forked\n"),
        (line(0, "10.0.0.1", "/a", size=700), "2024/03/04 08:00:00 [notice] 1#1: start\n"),
        (line(0, "10.0.0.1", "/a", size=700),
         f'2024/03/04 08:00:00 [error] 7#7: *1 open() "/x" failed, request: {GET}\n'),
        (f'{S3}REST.GET.OBJECT a {GET} 200 - 700 700 7 6 "-" "x" -\n',
         f"{S3}BATCH.DELETE.OBJECT old - 204 - - - - - - - -\n"),
        (*records(CADDY, {"level": "info", "ts": NINE, "msg": "saved", "file": "/srv/x.json"}),),
        (*records(CADDY, {"level": "info", "msg": "no time"}),),
    ],
)  # fmt: skip
def test_a_servers_other_lines_are_skipped_and_counted(read, request_line, other):
    log, told = read([other, other, request_line, other])
    assert rows_of(log) == ONE
    assert "skipped 3" in told


@pytest.mark.parametrize(
    "text",
    [
        '[04/Mar/2024:09:0{k}:00 +0000] - 200 200 - GET https h "/a" [Client 10.0.0.{k}]',
        '2024/03/04 09:0{k}:00.000\tINFO\thttp.log\thandled\t{{"request": {{"remote_ip": '
        '"10.0.0.{k}", "method": "GET", "uri": "/a"}}, "size": 9, "status": 200}}',
        "10.0.0.{k} [GET] /a 200 (9 bytes; 0.{k} s)",
        f"10.0.0.{{k}} - - {AT_NINE} {GET} 200 0.120 700",
    ],
    ids=["a format of its own", "Caddy's console", "brackets", "a time for the size"],
)
def test_an_unknown_web_log_is_refused_as_one(read, text):
    with pytest.raises(d.InputError, match=r"web server's log .* --log-format"):
        read([text.format(k=k) + "\n" for k in range(9)])


def test_a_log_with_bars_is_split_at_nothing_else(read):
    text = "HIT|200|{time}|70{file}|77|10.0.{k}.0|-|https://h/{file}|DE|App (a; b, c)|{time}x\n"
    lines = [text.format(time=1000 * (NINE + k), k=k % 4, file=k % 3) for k in range(12)]
    with pytest.raises(d.InputError) as stopped:
        read(lines)
    log, _ = read(lines, **as_keywords(suggestions(str(stopped.value))[0]))
    assert rows_of(log)[5] == (5, "10.0.1.0", "https://h/2", 702)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (f"user,url,logged\nu,/a,{NINE}\nv,/a,{NINE + 5}\n", "give --columns time=logged"),
        ("#Fields: date time x-peer cs-uri\n2024-03-04 09:00:00 10.0.0.1 /a\n"
         "2024-03-04 09:00:00 10.0.0.2 /a\n", "device=x-peer"),
        ("user,url,status,resp_len\nu,/a,200,1000\nu,/b,200,2000\n", "size=resp_len"),
        ("user,url,method,rc\nu,/a,GET,200\nu,/b,GET,404\n", "status=rc"),
        ("user,host,url,status\nu,10.0.0.1,/a,200\nu,10.0.0.2,/a,200\n", "_=host"),
        (f"u - - {AT_NINE} {GET} 200 1200 5000000\n" * 2, "the second number after the status"),
        ("user,url,size,size\nu,/a,1000,2000\n", "two columns 'size'"),
    ],
)  # fmt: skip
def test_a_useful_column_is_not_dropped_in_silence(read, text, said):
    assert said in read([text])[1]
