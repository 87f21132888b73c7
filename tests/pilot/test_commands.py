"""The operator's commands, the state's format, and bad arguments to a controller or an agent."""

import shutil
import sqlite3
import sys
from contextlib import closing
from pathlib import Path

import pytest

import d2dcache as d
from d2dcache.pilot.service.server import tls_arguments
from d2dcache.pilot.state import database
from tests.pilot.support import DAY, MIDNIGHT, Bench
from tests.support import write

pytestmark = pytest.mark.filterwarnings("ignore::d2dcache.DataWarning")
FORMATS = Path(__file__).parents[1] / "data" / "formats"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def pilot(cli):
    return lambda *arguments: cli("pilot", *arguments, "--state", "state")


def refusal(ran):
    assert (ran.status, ran.out) == (2, "")
    return ran.err


def test_without_the_extra_it_says_what_to_install(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "zeroconf", None)
    for arguments in ([], ["demo"], ["ledger", "--state=state"]):
        assert "d2dcache[pilot]" in refusal(cli("pilot", *arguments))


def test_publishing_adds_new_names_and_refuses_to_change_one(pilot, folder):
    Path("files/deep/.git").mkdir(parents=True)
    for name, text in {"a": "1", "deep/b": "22", "empty": "", "deep/.git/c": "3"}.items():
        write(Path("files", name), text)
    first = pilot("publish", "files")
    assert (first.out, "empty" in first.err) == ("Published 2 new files, of 3 B in all.\n", True)
    write(Path("files/new"), "4444"), write(Path("files/a"), "changed")
    assert "never changes its bytes, but these have: a." in refusal(pilot("publish", "files"))
    write(Path("files/a"), "1")
    assert (
        "1 new file, of 4 B in all. The catalog had the other 2." in pilot("publish", "files").out
    )
    assert "3 new files" in pilot("publish", ".").out  # Under other names, and not the state.
    write(Path("files/back\\slash"), "5")
    assert "backslash" in refusal(pilot("publish", "files"))
    assert "not a folder" in refusal(pilot("publish", "files/a"))


def test_enrolling_and_revoking(pilot):
    assert "no pilot's state" in refusal(pilot("ledger"))
    for bad in (["\x1b[2J"], [""], ["x" * 65], ["ann", "--storage=-1"], ["ann", "--storage=lots"]):
        assert "\x1b" not in refusal(pilot("enrol", *bad))
    assert not Path("state").exists()
    token = pilot("enrol", "ann", "--storage=2GB").out
    assert "revoke the old one first" in refusal(pilot("enrol", "ann"))
    assert "Did you mean 'ann'?" in refusal(pilot("revoke", "anne"))
    assert pilot("revoke", "ann").status == 0
    assert pilot("enrol", "ann").out not in ("", token)
    assert pilot("ledger", "--json").json["devices"] == [
        {"device": "ann", "storage": 0, "uploads": 0}
    ]
    assert "nothing can be exported" in refusal(pilot("export", "--out=week"))


def test_what_export_writes_roll_runs_with_the_pilots_settings_and_any_names(pilot, folder):
    bench = Bench(
        folder / "state", changes={"is_observing": True}, deadline="1h", wifi_price=1, currency='"€'
    )
    names = "=cmd|x", 'a, "b"', "007"
    devices = list(map(bench.device, names))
    for turn in range(30):
        a, b = devices[turn % 3], devices[(turn + 1) % 3]
        a.hear(b), b.hear(a), a.ask("xyz"[turn % 2])
        bench.wait(600)
        b.say(kind="request", id=f"{turn:032x}", file="z", patience=5, deadline=7)
        a.hear(b, is_heard=False)
        bench.wait(DAY / 10 - 600)
    assert "30 contacts, 60 requests and 0 stays" in pilot("export", "--out=week").out
    assert "\n=" not in Path("week/contacts.csv").read_text()

    scenario = d.load("week/scenario.toml")
    assert set(scenario.ids) == set(scenario.requests.devices) == set(names)
    assert (scenario.settings.deadline, scenario.settings.currency) == (3600, '"€')
    assert (scenario.requests.deadline == 7).sum() == 30
    rolled = d.roll(scenario, policies="lru,alone")
    assert [period.window.start for period in rolled.periods] == [
        MIDNIGHT + k * DAY for k in (1, 2, 3)
    ]
    assert rolled.baseline == pytest.approx(
        44 * 0.1
    )  # Eight pairs of requests are on the first day.


@pytest.mark.parametrize("version", range(1, database.FORMAT + 1))
def test_the_state_of_each_format_opens_whole(pilot, folder, version):
    shutil.copytree(FORMATS / f"pilot-{version}", "state")
    earned = {row["device"]: row["uploads"] for row in pilot("ledger", "--json").json["devices"]}
    assert earned == {"ann": 0.001, "bob": 0, "cat": 0}
    assert "3 contacts, 2 requests and 1 stay" in pilot("export", "--out=week").out
    bench = Bench(folder / "state")
    assert bench.service.dispatcher.controller.devices == ["ann", "bob", "cat"]
    assert bench.service.dispatcher.controller.files == ["x", "y", "z"]


def test_the_latest_sample_has_todays_schema():
    def schema(folder):
        with closing(database.connect(Path(folder), may_create=True)) as state:
            tables = state.execute("SELECT name FROM sqlite_master ORDER BY name").fetchall()
            return [state.execute(f"PRAGMA table_info({name})").fetchall() for (name,) in tables]

    assert schema(shutil.copytree(FORMATS / f"pilot-{database.FORMAT}", "old")) == schema("new")


def test_a_state_that_is_newer_or_not_ours_is_refused_and_left_alone(pilot):
    pilot("enrol", "ann")
    path = Path("state", database.FILE)
    for pragma, cause in (
        ("user_version", "Upgrade d2dcache"),
        ("application_id", "not a pilot's"),
    ):
        with closing(sqlite3.connect(path)) as state:
            state.execute(f"PRAGMA {pragma} = 99")
        before = path.read_bytes()
        assert cause in refusal(pilot("enrol", "bob"))
        assert path.read_bytes() == before
    write(path, "no database, but long enough to be taken for one " * 9)
    assert "not a database" in refusal(pilot("ledger"))


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--certificate=c.pem", "together"),
        ("--certificate=c.pem --key=k.pem", "Cannot use c.pem"),
        ("--retention=7d", "Learning needs"),
        ("--period=1h --retention=7h", "which is 8 h"),
        ("--period=0", "at least 1 s"),
        ("--pay-cap=nan", "from 0 up"),
        ("--policy=best", "Unknown policy"),
        ("--port=70000", "0 to 65535"),
        ("--deadline=8d", "at most 7 days"),
        ("--timezone=Mars", "Unknown time zone"),
    ],
)
def test_a_controller_does_not_start_with(pilot, flags, cause):
    assert cause in refusal(pilot("serve", *flags.split()))
    assert not Path("state").exists()


def test_a_controller_needs_tls_to_leave_this_machine():
    with pytest.raises(d.InputError, match="in the clear"):
        tls_arguments("0.0.0.0")
    assert tls_arguments("0.0.0.0", is_behind_proxy=True) == tls_arguments("::1") == {}


@pytest.mark.parametrize(
    ("flag", "cause"),
    [
        ("--origin=localhost:80", "--origin localhost:80 is not an address"),
        ("--controller=ftp://localhost", "is not an address"),
        ("--token-file=missing", "Cannot read missing"),
        ("--token-file=other", "must hold one token"),
        ("--interface=0.0.0.0", "not an IPv4 address of this machine"),
        ("--ca-file=other", "must be in PEM"),
        ("--storage=lots", "not a size"),
    ],
)
def test_an_agent_does_not_start_with(cli, pilot, flag, cause):
    write(Path("token"), pilot("enrol", "ann").out + "\r\n", "utf-16"), write(Path("other"), "x")
    usual = {
        "--controller": "http://127.0.0.1:0",
        "--origin": "http://127.0.0.1:0",
        "--token-file": "token",
    }
    flags = usual | dict([flag.split("=")])
    ran = cli(
        "pilot", "agent", "--cache=cache", *(f"{name}={value}" for name, value in flags.items())
    )
    assert cause in refusal(ran)
    assert not Path("cache").exists()
