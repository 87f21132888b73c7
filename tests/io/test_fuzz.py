"""Damaged files give a result or the clear error, and the limits hold in every format."""

import gzip
import os
import random
import re
import shutil
import warnings

import numpy as np
import polars as pl
import pytest

import d2dcache as d
from d2dcache.io.layouts.known import LAYOUTS
from d2dcache.io.layouts.layout import Holds
from tests.support import DATA, write

SAMPLES = DATA / "inputs"
EVIDENCE = (Holds.CONTACTS, Holds.POSITIONS, Holds.STAYS)
ROUNDS = int(os.environ.get("D2DCACHE_FUZZ_ROUNDS", 6))
NOISE = [
    *b'" , ; : :: # % [ ] { } < > - + . 0 nan inf 1e999 1e300 -1e11 null \\ \xff \x00 \x1f'.split(),
    *(b"", b" ", b"\n", b"\t", b"9" * 25, "٣".encode(), b"\\ud800", b"&e;", b"2024-02-30"),
]
WRITTEN = {
    "squid.log": "1709542800.000 12 192.0.2.1 TCP_MISS/200 700 GET /a - DIRECT/- video/mp4\n" * 3,
    "s3.log": 'o b [04/Mar/2024:09:00:00 +0000] ::1 - i o k "GET /k HTTP/1.1" 206 - 2 9 1\n' * 3,
    "lines.jsonl": '{"a": 1, "b": 2, "t": {"start": 5, "end": 9}}\n' * 3,
    "moving.movements": "0.0 0.0 0.0 10.0 50.0 0.0\n0.0 -50.0 0.0 5.0 0.0 0.0 10.0 50.0 0.0\n",
    "one.movement": "0 10 0 100 0 100\n0 u 10 10\n0 v 15 10\n5 u 90 10\n5 v 15 10\n",
    "haggle.dat": "1 2 100 160 1 0\n2 1 120 160 1 0\n2 3 300 320 1 0\n2 3 400 420 2 80\n",
    "out.bip": "% bip unweighted\n1 1 1 1200000000\n2 1 1 1200000100\n",
}


def contacts(path, **given):
    trace = d.contacts_from(path, **given)
    return np.isfinite(trace.start).all() and (trace.start <= trace.end).all()


def positions(path, **given):
    return contacts(path, range=50, **given)


def requests(path, **given):
    log = d.read_requests(path, **given)
    return len(log) and (log.time is None or (np.diff(log.time) >= 0).all())


def rates(path, **given):
    matrix = d.load(rates=path, **given).rates.matrix
    return (matrix.data >= 0).all() and (matrix != matrix.T).nnz == 0


READERS = {
    contacts: "ion_plan.txt radacct.csv comma_csv_with_spaces.csv wlan_events.csv out.dynamic "
    "reup.one contact_plan.json lines.jsonl haggle.dat day_column.csv copenhagen_sentinels.csv "
    "second_header.csv unifi_clients.json",
    positions: "sumo_geo.xml sumo_xml2csv.csv track.gpx ns2.ns_movements moving.movements "
    "one.movement checkins.txt row_id_xy_degrees.csv geolife/000/Trajectory/20090101120000.plt "
    "switch_off.ns2 roma_point.txt tracked_at.csv",
    requests: "access_combined.log squid.log ratings_colons.dat webcachesim.tr out.bip "
    "comment_header_commas.csv caddy.jsonl cloudflare.jsonl iis_agent.log cloudfront.log elb.log "
    "haproxy.log s3.log semicolon_agent.log moodle.csv",
    rates: "rates_matrix3.csv",
}


def damaged(data, chance):
    pieces = re.findall(rb"[\w.]+|\W", data)
    for _ in range(chance.randint(1, 4)):
        place = chance.randrange(len(pieces))
        length = chance.choice([0, 1, 1, 1, 8, len(pieces)])
        pieces[place : place + length] = [chance.choice(chance.choice([NOISE, pieces]))]
    return b"".join(pieces)


def is_sound(reader, path, **given):
    with warnings.catch_warnings(action="error"):  # No warning of a library may leak either.
        warnings.simplefilter("ignore", d.DataWarning)
        try:
            return reader(path, **given)
        except d.InputError as error:
            return str(error).endswith((".", "?"))


@pytest.mark.parametrize(
    ("reader", "name"), [(reader, name) for reader in READERS for name in READERS[reader].split()]
)
def test_a_result_or_the_clear_error(tmp_path, reader, name):
    data = WRITTEN[name].encode() if name in WRITTEN else (SAMPLES / name).read_bytes()
    chance, path = random.Random(name), tmp_path / "damaged"
    for _ in range(ROUNDS):
        path.write_bytes(damaged(data, chance))
        assert is_sound(reader, path, skip_bad_rows=chance.random() < 0.5), path.read_bytes()


@pytest.mark.parametrize(
    "log_format",
    [
        rb'LogFormat "%v %h %l %u %{[%d/%b/%Y:%T %z]}t (%T s) \"%m %U%q %H\" %>s %b" name',
        b"log_format x '$host $remote_addr - $remote_user [$time_local] (${request_time} s) '\n"
        b"""  '"$request" $status $body_bytes_sent "$http_referer"';""",
    ],
    ids=["Apache", "nginx"],
)
def test_a_damaged_format_string_gives_a_result_or_the_clear_error(log_format):
    chance, path = random.Random(log_format), SAMPLES / "semicolon_agent.log"
    assert requests(path, log_format=log_format.decode())
    for _ in range(10 * ROUNDS):
        text = damaged(log_format, chance).decode(errors="surrogateescape")
        where = chance.choice([None, "status>0"])
        assert is_sound(requests, path, log_format=text, where=where), text


@pytest.mark.parametrize(
    "text",
    [
        "[" * 100_000,
        '{"a":' * 50 + "1" + "}" * 50,
        "[" + '{"a":' * 50 + "1" + "}" * 50 + "]",
        "<gpx>" + "<a>" * 100_000,
        "<fcd-export>" + "<a>" * 100_000,
    ],
    ids=range(5),
)
def test_nesting_is_limited(tmp_path, text):
    with pytest.raises(d.InputError, match="nested past the limit"):
        d.contacts_from(write(tmp_path / "deep", text), range=5)


def test_nesting_of_folders_and_of_packing_is_limited(tmp_path):
    tmp_path.joinpath(*"a" * 12).mkdir(parents=True)
    with pytest.raises(d.InputError, match="nested past the limit"):
        d.contacts_from(tmp_path, range=5)
    data = b"1 2 3 4\n"
    for _ in range(5):
        data = gzip.compress(data)
    (tmp_path / "packed").write_bytes(data)
    with pytest.raises(d.InputError, match="packed more than"):
        d.read_trace(tmp_path / "packed")


def test_a_link_back_to_a_folder_is_not_followed(tmp_path):
    folder = shutil.copytree(SAMPLES / "geolife", tmp_path / "geolife")
    (folder / "000" / "again").symlink_to(folder)
    assert d.contacts_from(folder, range=50).ids == ("000", "001")


@pytest.mark.parametrize(
    ("reader", "name"),
    [
        (contacts, "contact_plan.json"),
        (positions, "track.gpx"),
        (positions, "sumo_geo.xml"),
        (positions, "ns2.ns_movements"),
        (requests, "access_combined.log"),
        (requests, "caddy.jsonl"),
    ],
)
@pytest.mark.parametrize("limit", ["MAX_ROWS", "MAX_UNPACKED"])
def test_rows_and_bytes_are_limited(monkeypatch, reader, name, limit):
    monkeypatch.setattr(f"d2dcache.io.source.{limit}", 1)
    with pytest.raises(d.InputError, match="more than the limit"):
        reader(SAMPLES / name)


def test_json_may_be_one_long_line_but_not_too_wide(tmp_path):
    record = '{"a": 1, "b": 2, "start": 0, "end": 5, "note": "%s"}' % ("x" * 2_000_000)
    assert len(d.read_trace(write(tmp_path / "long", f"[{record}]"))) == 1
    wide = ",".join(f'{{"k{k}": 1}}' for k in range(2000))
    with pytest.raises(d.InputError, match="limit of 1,000 columns"):
        d.read_trace(write(tmp_path / "wide", f"[{wide}]"))


@pytest.mark.parametrize("layout", [it.name for it in LAYOUTS if it.holds in EVIDENCE])
def test_a_layout_forced_on_something_else_gives_the_clear_error(tmp_path, layout):
    pl.DataFrame({"x": ["only"]}).write_parquet(tmp_path / "packed")
    for source in (write(tmp_path / "word", "only\n"), tmp_path / "packed"):
        with pytest.raises(d.InputError):
            d.contacts_from(source, layout=layout, range=5)
