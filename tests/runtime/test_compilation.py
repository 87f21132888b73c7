"""Kernels, and the structs that they take."""

import copy
import json
import runpy
import subprocess
import sys
from dataclasses import dataclass

import numpy as np
import pytest

import d2dcache as d
from d2dcache.runtime.compilation import kernel, loop
from d2dcache.runtime.progress import showing_compilation
from d2dcache.runtime.rows import Rows
from d2dcache.runtime.structs import Struct
from tests.runtime.support import python

CALLEE = "from d2dcache.runtime.compilation import loop\n@loop\ndef scaled(x): return {} * x"
PRECOMPILED = """
import d2dcache as d
from d2dcache.live.policies import keeping, live, planned
from d2dcache.studies.precompiling import run_the_core
run_the_core()
d.roll(d.synthetic_trace(9, 2), requests=d.synthetic_requests(9, 2), wait_price=1, effort=0.01)
print(*(len(each.entries) for each in (live._run, keeping._run, planned._change_to)))
"""


def test_the_second_process_compiles_what_a_roll_needs(tmp_path):
    assert python("-c", PRECOMPILED, cwd=tmp_path).split() == ["1", "1", "1"]


def test_a_second_run_of_a_command_compiles_nothing(tmp_path):
    d.write_trace(d.synthetic_trace(8, 2), tmp_path / "trace.csv")
    arguments = ["roll", "trace.csv", "--files=10", "--effort=0.01"]
    command = [sys.executable, "-m", "d2dcache", *arguments]
    subprocess.run(command, cwd=tmp_path, capture_output=True, check=True)
    again = subprocess.run(command, cwd=tmp_path, capture_output=True, check=True, text=True)
    assert "Compiling" not in again.stderr


def test_compilation_shows_its_progress(tmp_path):
    (tmp_path / "kernels.py").write_text(CALLEE.format(2))
    scaled = runpy.run_path(tmp_path / "kernels.py", run_name="d2dcache.solvers")["scaled"]
    shown = []
    with showing_compilation(shown.append):
        scaled(1)
    assert shown[0].startswith("Compiling solvers: function ")
    assert shown[-1] is None


@pytest.mark.parametrize(
    "command",
    [
        "plan trace.csv --files 6 --segments 2 --estimator poisson --effort 0.001",
        "roll trace.csv --requests log.csv --link-rate 5MB/s --upload-price 0.1 --effort 0.001",
    ],
)
def test_kernels_run_as_plain_python(tmp_path, cli, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    d.write_trace(d.synthetic_trace(4, 2), "trace.csv")
    cli("generate", "requests", "--devices=4", "--days=2", "--requests-per-day=4", "--out=log.csv")
    arguments = [*command.split(), "--deadline=1h", "--json"]
    plain = json.loads(python("-m", "d2dcache", *arguments, cwd=tmp_path, NUMBA_DISABLE_JIT="1"))

    def costs(document):
        return [row["relative"] for row in document.get("strategies") or [document["cost"]]]

    assert costs(plain) == pytest.approx(costs(cli(*arguments).json), abs=0.005)


@kernel
def _scaled(values, factor=2):
    return values[0] * factor


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ((np.array([3]),), 6),
        ((np.array([3]), 5), 15),
        ((np.array([3]), 0.5), 1.5),
        ((np.array([0.25], np.float32),), 0.5),
        (((0.75, 1.0),), 1.5),
    ],
)
def test_each_kind_of_argument_has_code_of_its_own(arguments, expected):
    assert _scaled(*arguments) == expected


def test_a_missing_argument_is_refused():
    with pytest.raises(TypeError, match="_scaled needs more than 0 arguments"):
        _scaled()


@dataclass(frozen=True, eq=False)
class Inner(Struct):
    table: np.ndarray
    is_on: bool


@dataclass(frozen=True, eq=False)
class Outer(Struct):
    rows: Rows
    inner: Inner
    scale: float
    count: int


@loop
def _bump(inner):
    inner.table[1, 2] += inner.is_on
    return inner.table.sum()


@kernel
def _weigh(outer):
    return _bump(outer.inner) * outer.scale + outer.count + outer.rows.column[-1]


def test_a_struct_gives_kernels_its_own_arrays_and_numbers():
    table = np.arange(12, dtype=np.float32).reshape(2, 6)[:, ::2]
    rows = Rows(np.zeros(2, np.int64), np.array([5, 7], np.int32), np.zeros(2))
    outer = Outer(rows, Inner(table, True), 0.5, -3)
    assert _weigh(outer) == 31 * 0.5 - 3 + 7
    assert _weigh(copy.deepcopy(outer)) == 32 * 0.5 - 3 + 7
    assert table[1, 2] == 11


def test_structs_of_one_class_may_hold_other_kinds_of_array():
    table = np.arange(12.0).reshape(2, 6)
    for other in (table, table.astype(np.int32), np.asfortranarray(table), table[:, ::2]):
        assert _bump(Inner(other, False)) == other.sum()
