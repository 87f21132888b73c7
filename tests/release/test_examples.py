"""The programs that release 4f2e3ef showed its users, beside the figures that they gave there."""

import runpy
from pathlib import Path

import pytest

import d2dcache as d
from tests.release.surface import PROGRAMS, TUNING_NOISE, output_of, team_trace

LIVE = {"deadline": "1h", "file_size": "20MB", "upload_price": 0.1, "wait_price": 0.02}
LIVE["test"] = "1d..3d"  # Whole days, since the release dropped requests after the last contact.
SEARCH_NOISE = 1e-3


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run_program(name):
    """Run a frozen program, and return its variables."""
    return runpy.run_path(PROGRAMS / name)


def buying_three_files(policy):
    """Return a policy's class with storage of its own, so that no tuning bears on its results."""

    class Buying(policy):
        def on_period(self, opening, caches):
            for device in caches.devices:
                yield d.Move.buy(device, 60e6)
            yield from super().on_period(opening, caches)

    return Buying


def test_the_readme_plans_and_replays(capsys):
    output_of("generate trace --devices 6 --days 2 --out trace.csv")
    result = run_program("readme.py")["result"]
    assert result.cost.relative <= 0.7046829 + SEARCH_NOISE
    assert "Saving" in capsys.readouterr().out


def test_a_plan_from_frames_is_saved_replayed_and_charted():
    program = run_program("from_files.py")
    assert program["result"].cost.relative <= 0.7561605 + SEARCH_NOISE
    assert program["outcome"].served.d2d > 0
    assert Path("copies.pdf").read_bytes().startswith(b"%PDF")


def test_a_problem_from_arrays_is_solved():
    result = run_program("from_arrays.py")["result"]
    assert result.cost.relative == pytest.approx(0.02161991, rel=1e-5)


def test_a_user_is_learnt_from_offers():
    cautious = run_program("offers.py")["cautious"]
    assert cautious.storage == pytest.approx([1.908939e09], rel=1e-5)


def test_a_strategy_is_compared_and_charted():
    entries = run_program("dealt.py")["done"].entries
    assert entries["dealt"].replayed == pytest.approx(0.7841602, rel=1e-5)
    assert Path("strategies.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("program", "name", "on_tuned_storage", "on_own_storage"),
    [
        ("my_lru.py", "MyLRU", 0.8381514, 1.020265),
        ("my_lru.py", "Impatient", 0.8777126, 0.9795152),
        ("fifo.py", "Fifo", 0.8983128, 0.9740148),
    ],
)
def test_a_policy_runs(program, name, on_tuned_storage, on_own_storage):
    policy = run_program(program)[name]
    log = d.synthetic_requests(12, 4, requests_per_day=30, repeats=0.1)
    rows = [policy, buying_three_files(policy)]
    totals = d.roll(team_trace(), requests=log, policies="alone", also=rows, **LIVE).totals
    assert totals[name]["relative"] <= on_tuned_storage + TUNING_NOISE
    assert totals["Buying"]["relative"] == pytest.approx(on_own_storage, rel=1e-5)


def test_an_agent_acts_as_lru_does():
    output_of("generate trace --devices 12 --days 3 --out trace.csv")
    output_of("generate requests --devices 12 --days 3 --half-life 6h --out news.csv")
    totals = run_program("like_lru.py")["done"].totals
    assert totals["like_lru"] == totals["lru"]


def test_a_linear_agent_is_trained_and_judged():
    """Training magnifies any change of tuning, so the agent's own cost is not pinned."""
    totals = run_program("linear_agent.py")["done"].totals
    assert list(totals) == ["live", "lru", "alone", "linear"]
