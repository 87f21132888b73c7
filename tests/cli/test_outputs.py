import os

import pytest

import d2dcache as d
from d2dcache.cli.outputs import check_outputs
from tests.support import write

RATES = "a,b,rate\n1,2,0.001\n"


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "case").mkdir()
    write(tmp_path / "case" / "rates.csv", RATES)
    write(tmp_path / "case" / "s.toml", 'rates = "rates.csv"\nprevious = "plan.json"\n')


@pytest.mark.parametrize("flag", ["--out", "--report"])
def test_a_table_that_a_scenario_file_names_is_not_overwritten(cli, tmp_path, flag):
    ran = cli("plan", "case/s.toml", flag, "case/../case/rates.csv")
    assert (ran.status, "would overwrite" in ran.err) == (2, True)
    assert (tmp_path / "case" / "rates.csv").read_text() == RATES


@pytest.mark.parametrize(
    "arguments",
    [
        {"moves": "case/rates.csv", "source": "case/s.toml"},
        {"moves": "x", "report": "x"},
        {"out": "mine.py", "strategy": "mine.py:f"},
        {"out": "mine.py", "estimator": "./mine.py:f"},
        {"report": "mine.py", "also": ["other.py:f", "mine.py:Policy"]},
        {"out": "case/rates.csv", "source": "case", "range": "50"},
        {"out": "link.csv", "rates": "case/rates.csv"},
        {"report": "case/plan.json", "source": "case/s.toml"},
    ],
)
def test_whatever_a_command_reads_is_guarded(arguments):
    os.link("case/rates.csv", "link.csv")
    with pytest.raises(d.InputError, match="would overwrite"):
        check_outputs(arguments)


def test_a_plan_may_replace_the_previous_one(cli):
    assert cli("plan", "--rates", "case/rates.csv", "--out", "case/plan.json").status == 0
    assert cli("plan", "case/s.toml", "--out", "case/plan.json").status == 0
