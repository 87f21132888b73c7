"""What defies common sense gets a warning with its remedy, and clean data gets none."""

import runpy
from pathlib import Path

import numpy as np
import pytest

import d2dcache as d
from tests.io.logs import NINE, heard, read_and_warnings, rows_of
from tests.support import write

ROWS = np.arange(60)
CLEAN = {
    "user": [f"u{k % 12}" for k in ROWS],
    "url": [f"/{k // 12}?quality={k % 2}" for k in ROWS],
    "time": NINE + 60 * ROWS,
    "size": 10**6 + ROWS,
    "status": [200] * 60,
}
STAYS = {
    "device": ROWS % 7,
    "ap": ROWS % 3,
    "start": NINE + 600 * ROWS,
    "end": NINE + 600 * ROWS + 3000,
}
CONTACTS = {"a": ROWS % 7, "b": 7 + ROWS % 5, "start": 600 * ROWS, "end": 600 * ROWS + 60}


@pytest.mark.parametrize(
    ("read", "clean", "changed", "said"),
    [
        (d.read_requests, CLEAN, {"url": [f"/{k // 12}?q=1&t={k % 12}&e={k}" for k in ROWS]},
         "give --drop-query t --drop-query e."),
        (d.read_requests, CLEAN, {"url": [f"/t{k}/film" for k in ROWS]}, "asked for once"),
        (d.read_requests, CLEAN, {"user": ["proxy"] * 50 + list("abcdefghij")},
         "'proxy', makes 83%"),
        (d.read_requests, CLEAN, {"user": [f"c{k * 7 % 60}" for k in ROWS]},
         "every request has another"),
        (d.read_requests, CLEAN, {"size": [20] * 60}, "100% of the requests are for tiny files"),
        (d.read_requests, CLEAN, {"size": [None] * 48 + [10**9] * 12},
         "48 requests of 60 are for files with no size"),
        (d.read_requests, CLEAN, {"size": [None] * 12 + [10**6] * 48}, "assumed to have 200 MB"),
        (d.contacts_from, STAYS, {"end": STAYS["end"] + 9e5 * (ROWS == 5)},
         "1 stay of over 2 days"),
        (d.read_trace, CONTACTS, {"b": [99] * 60}, "'99', is in 100% of the contacts"),
        (d.read_trace, CONTACTS, {"end": 600 * ROWS + 6e5}, "half of its contacts last"),
    ],
)  # fmt: skip
def test_each_doubt_and_its_absence(read, clean, changed, said):
    assert heard(read, clean)[1] == ""
    assert said in heard(read, clean | changed)[1]


def test_a_parameter_that_chooses_the_content_is_not_taken_for_a_token():
    urls = [f"/{k % 2}?id={k}" for k in ROWS]
    _, told = read_and_warnings(CLEAN | {"url": urls, "size": 10**4 * 1.3**ROWS})
    assert "--drop-query id" not in told


def test_a_size_that_the_user_gives_is_no_assumption():
    unsized = CLEAN | {"size": [None] * 48 + [10**9] * 12}
    assert heard(d.load, None, users=2, requests=unsized, file_size="1GB")[1] == ""


def test_the_remedy_for_tiny_files_works_beside_a_trace():
    beacons = CLEAN | {"size": np.where(ROWS % 2, 43, 10**6)}
    trace = d.Trace.from_contacts(["u0"], ["u2"], [NINE], [NINE + 5])
    assert '--where "requests: size>=1000"' in heard(d.load, trace, requests=beacons)[1]
    scenario, told = heard(d.load, trace, requests=beacons, where="requests: size>=1000")
    assert (len(scenario.requests), told) == (30, "")


@pytest.mark.parametrize(
    ("query", "settings"),
    [("token={0}", {"drop_query": "token"}), ("Expires={0}&Signature={0}&Key-Pair-Id=K", {})],
)
def test_the_tutorials_log_with_beacons_and_signatures(tmp_path, monkeypatch, query, settings):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(Path(__file__).parents[2] / "examples" / "campus_logs.py")
    lines = []
    for number, text in enumerate(Path("access.log").read_text().splitlines(keepends=True)):
        lines.append(text.replace(".mp4", f".mp4?{query.format(number)}"))
        lines.append(f'{text.partition("GET")[0]}GET /ping?n={number} HTTP/1.1" 204 0 "-" "-"\n')
    clean, told = read_and_warnings("access.log", columns="device=login")
    assert told + heard(d.contacts_from, "wifi.csv")[1] == ""
    log, _ = read_and_warnings(
        write(tmp_path / "log", "".join(lines)), columns="device=login", **settings
    )
    assert (log.files, rows_of(log)) == (clean.files, rows_of(clean))
