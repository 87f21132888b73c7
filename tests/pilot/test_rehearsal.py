"""The real service against simulated agents, beside `roll`."""

import csv

import pytest

import d2dcache as d
from d2dcache.pilot.rehearsal.rehearse import rehearse
from tests.live import audit
from tests.live.support import NETWORKS, Curious, venue
from tests.support import MB

pytestmark = pytest.mark.filterwarnings("ignore::d2dcache.DataWarning")
SETTINGS = {"deadline": 900, "upload_price": 0.1, "wait_price": 0.02, "storage": 120 * MB}
CASES = {
    "usual": ({"fill_price": 1}, {}),
    "networks": (NETWORKS, {}),
    "short periods and a cap": ({"upload_cap": 150 * MB}, {"period": "18h", "policy": "lfu"}),
    "a tariff and a budget": ({"tariff": 0.2, "budget": 0.2}, {"policy": "qcr"}),
    "some hours, users and helpers": (
        {"daily": "09:00-18:00", "adoption": 0.7, "helpers": "d0"},
        {},
    ),
    "a user's policy": ({}, {"policy": Curious}),
}


def newcomers_and_news():
    trace, log = venue(0)
    del log["size"]
    return trace, SETTINGS | {"requests": log, "file_size": 20 * MB}


@pytest.mark.parametrize("case", CASES)
def test_with_no_fault_it_costs_what_roll_does(case):
    (trace, settings), (more, options) = newcomers_and_news(), CASES[case]
    if "adoption" in more:  # Those who stay out are known to a pilot only if they are listed.
        settings["devices"] = {"device": list(trace.ids)}
    done = rehearse(trace, settings | more, **options)
    assert done.pilot == pytest.approx(done.simulated, rel=1e-6)
    assert done.pilot["uploads"] > 0


def test_its_moves_are_those_of_roll_and_its_journals_keep_the_rules(tmp_path):
    (trace, settings), files = newcomers_and_news(), audit.paths(tmp_path)
    settings |= NETWORKS
    done = rehearse(trace, settings, **files)
    rolled = d.roll(trace, policies="live", moves=tmp_path / "rolled.csv", **settings)
    assert done.simulated["relative"] == pytest.approx(rolled.totals["live"]["relative"])
    assert files["moves"].read_text() == (tmp_path / "rolled.csv").read_text()
    audit.Audit(tmp_path, settings).check(trace)


@pytest.mark.parametrize("link", [{"link_setup": 0}, {"link_rate": 1 * MB, "link_failure": 0.1}])
def test_under_faults_every_deadline_holds_and_the_ledger_is_what_agents_really_did(tmp_path, link):
    trace, settings = newcomers_and_news()
    settings |= link | {"wifi_hours": "02:00-04:00"}
    done = rehearse(trace, settings, faults=True, **audit.paths(tmp_path))
    costs = audit.Audit(tmp_path, settings).costs()
    assert costs == pytest.approx({name: done.pilot[name] for name in costs})
    assert min(done.counts.values()) > 0
    assert 0 < done.pilot["uploads"] != done.simulated["uploads"]
    assert done.pilot["relative"] < 1.25 * done.simulated["relative"]
    waits = [row["time"] - row["asked"] for row in audit.rows_of(tmp_path / "deliveries.csv")]
    assert 0 <= min(waits) < max(waits) <= SETTINGS["deadline"] + 1e-6


def test_faults_are_seeded_and_the_command_prints_both_costs(cli, tmp_path):
    trace, log = venue(1, has_news=False)
    d.write_trace(trace, tmp_path / "trace.csv")
    with (tmp_path / "log.csv").open("w", newline="") as stream:
        csv.writer(stream).writerows([log, *zip(*log.values(), strict=True)])
    command = "pilot", "rehearse", tmp_path / "trace.csv", "--requests", tmp_path / "log.csv"
    flags = "--policy=lru", "--faults", "--deadline=15min"
    first, second = (cli(*command, *flags, "--json").json for _ in range(2))
    assert first == second
    said = cli(*command, *flags).out
    assert all(f"{first[row]['relative']:.4f}" in said for row in ("pilot", "simulated"))
    assert "Did you mean 'live'" in cli(*command, "--policy=lve").err


def test_it_says_where_the_pilot_must_differ():
    trace, log = venue(0)
    done = rehearse(trace, SETTINGS | {"requests": log, "link_rate": MB}, policy="lru")
    assert [note.split()[2] for note in done.notes] == ["file", "pays"]
