"""Made-up contacts, as a generator and as a setting."""

import re

import numpy as np
import pytest

import d2dcache as d
from d2dcache.mobility.kinds import ERRORS, MOBILITIES
from d2dcache.mobility.places import PLACES, _pairs_at
from tests.pages import ROOT
from tests.support import contacts_of, write

pytestmark = pytest.mark.filterwarnings("ignore::d2dcache.DataWarning")
DAY, HOUR = 86400, 3600


@pytest.mark.parametrize("kind", MOBILITIES)
def test_the_seed_draws_the_trace_within_its_days(kind):
    first, again, other = (d.synthetic_trace(30, 2, seed, mobility=kind) for seed in (0, 0, 1))
    assert contacts_of(first) == contacts_of(again) != contacts_of(other)
    assert 0 <= first.span[0] < DAY < first.span[1] <= 2 * DAY
    assert len(d.synthetic_trace(1, 1, mobility=kind)) == 0


@pytest.mark.parametrize("kind", PLACES)
def test_a_place_has_nights_groups_and_long_tails(kind):
    trace = d.synthetic_trace(200, 5, mobility=kind)
    by_hour = np.bincount((trace.start % DAY // HOUR).astype(int), minlength=24)
    assert by_hour[10:16].mean() > 3 * by_hour[2:6].mean()
    seen = d.inspect(trace)
    assert seen.persistence.repeated > 1.2 * seen.persistence.by_chance
    assert seen.gaps.variation > 1.2
    assert seen.lengths.longest > 8 * seen.lengths.ninth_decile


def test_random_waypoints_meet_at_about_the_rate_of_a_gas():
    """Twice the range, times the relative speed and the density. Walks favour the middle."""
    rate = 2 * len(d.synthetic_trace(200, 1, mobility="waypoint")) / 200 / DAY
    assert 0.8 < rate / (2 * 20 * 1.0 / 10_000) < 1.8


def test_all_pairs_of_each_meeting_are_listed():
    pairs = _pairs_at(np.array([0, 0, 0, 1, 3, 3]), np.array([1, 2, 5, 4, 2, 7]))
    assert np.transpose(pairs).tolist() == [[0, 1, 2], [0, 1, 5], [0, 2, 5], [3, 2, 7]]


def test_with_a_log_its_devices_days_zone_and_weekends_count():
    times = ["2026-03-06T10:00", "2026-03-09T10:00"] * 20  # A Friday and a Monday.
    log = {"device": [f"u{k}" for k in range(40)], "file": ["f"] * 40, "time": times}
    scenario = d.load(requests=log, mobility="school", timezone="Asia/Tokyo")
    assert set(scenario.ids) == set(log["device"])
    moments = [scenario.clock.moment(time) for time in scenario.trace.start]
    assert {moment.day for moment in moments} == {6, 9}
    assert 9 < np.median([moment.hour for moment in moments]) < 15
    assert d.load(scenario, upload_price=1).trace is scenario.trace
    assert contacts_of(d.load(scenario, seed=1).trace) != contacts_of(scenario.trace)
    assert d.load(scenario, only="u1*").ids == tuple(f"u{k}" for k in (1, *range(10, 20)))
    assert d.load(scenario, devices={"device": ["u3", "u4"]}).ids == ("u3", "u4")


def test_it_replaces_a_scenarios_trace_but_does_not_stand_beside_one(tmp_path):
    d.write_trace(d.synthetic_trace(5, 2), tmp_path / "trace.csv")
    scenario = write(tmp_path / "s.toml", 'trace = "trace.csv"')
    assert len(d.load(scenario, mobility="office").ids) == 60
    assert len(d.load(d.load(mobility="office"), users=7).trace.ids) == 7
    with pytest.raises(d.InputError, match="only one of trace and mobility"):
        d.load(tmp_path / "trace.csv", mobility="office")
    with pytest.raises(d.InputError, match="'waypoint'"):
        d.load(mobility="stadium")


@pytest.mark.parametrize(
    "command",
    [
        "inspect",
        "plan --effort 0.01 --report r.html",
        "compare --effort 0.01",
        "budget --points 2 --effort 0.01",
        "roll --policies lru --report r.html",
        "sweep --policies lru --vary seed=0..1 --jobs 1 --out s",
    ],
)
def test_every_result_says_first_that_its_contacts_are_made_up(cli, tmp_path, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    small = [] if command == "inspect" else ["--users=6", "--files=9", "--estimator=poisson"]
    ran = cli(*command.split(), "--mobility=campus", *small)
    assert ran.out.startswith("The contacts are made up, for a typical campus."), ran.err
    assert "points" in ran.out.split("\n\n")[0]
    if "--report" in command:
        assert (
            "The contacts are made up"
            in (tmp_path / "r.html").read_text().partition("</header>")[0]
        )


def test_the_errors_that_results_state_are_those_in_the_manual():
    page = (ROOT / "docs" / "results.md").read_text()
    rows = re.findall(r"^\| (\w+) \|.* \| ([+-][\d.]+) \| \w+ \|$", page, re.MULTILINE)
    errors = {kind: [float(off) for each, off in rows if each == kind] for kind, _ in rows}
    assert {kind: (min(off), max(off)) for kind, off in errors.items()} == ERRORS


def test_a_new_table_of_demand_gives_the_place_its_devices():
    demand = {"device": ["ann", "bob"], "file": ["x", "y"], "weight": [1, 1]}
    assert d.load(d.load(mobility="office"), demand=demand).ids == ("ann", "bob")
