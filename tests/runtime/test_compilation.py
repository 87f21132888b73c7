"""What we rely on of Numba's private parts. These tests fail if a new version changes them."""

import copy
import errno
import json
import os
import runpy
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from numba.core import caching, compiler

import d2dcache as d
from d2dcache.runtime.compilation import _Flags, kernel, loop
from d2dcache.runtime.progress import showing_compilation
from d2dcache.runtime.rows import Rows
from d2dcache.runtime.structs import Struct

CALLEE = "from d2dcache.runtime.compilation import loop\n@loop\ndef scaled(x): return {} * x"
CALLER = """
from numba.core import event
from callee import scaled
from d2dcache.runtime.compilation import kernel
@kernel
def outer(x): return scaled(x) + 1
with event.install_recorder("numba:compile") as compiled:
    print(outer(10), "compiled" if compiled.buffer else "cached")
"""
PRECOMPILED = """
import d2dcache as d
from d2dcache.live.policies import keeping, live, planned
from d2dcache.studies.precompiling import run_every_kernel
run_every_kernel()
d.roll(d.synthetic_trace(9, 2), requests=d.synthetic_requests(9, 2), wait_price=1, effort=0.01)
print(*(len(each._entry.signatures) for each in (live._run, keeping._run, planned._change_to)))
"""


def python(*arguments, cwd, **environment):
    command = [sys.executable, "-B", *map(str, arguments)]
    done = subprocess.run(
        command, cwd=cwd, env=os.environ | environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_the_cache_is_used_until_a_callee_in_another_file_changes(tmp_path):
    (tmp_path / "caller.py").write_text(CALLER)
    printed = []
    for factor in (2, 2, 3):
        (tmp_path / "callee.py").write_text(CALLEE.format(factor))
        printed.append(python("caller.py", cwd=tmp_path).strip())
    assert printed == ["21 compiled", "21 cached", "31 compiled"]


def test_a_damaged_cache_is_made_anew(tmp_path):
    (tmp_path / "caller.py").write_text(CALLER)
    (tmp_path / "callee.py").write_text(CALLEE.format(2))
    python("caller.py", cwd=tmp_path)
    (index,) = tmp_path.rglob("*.nbi")
    index.write_bytes(index.read_bytes()[:-20])
    printed = [python("caller.py", cwd=tmp_path).strip() for _ in range(2)]
    assert printed == ["21 compiled", "21 cached"]


def test_the_second_process_compiles_what_a_roll_needs(tmp_path):
    assert python("-c", PRECOMPILED, cwd=tmp_path).split() == ["1", "1", "1"]


def test_a_second_run_of_a_command_compiles_nothing(tmp_path):
    d.write_trace(d.synthetic_trace(8, 2), tmp_path / "trace.csv")
    arguments = ["roll", "trace.csv", "--files=10", "--effort=0.01"]
    command = [sys.executable, "-m", "d2dcache", *arguments]
    subprocess.run(command, cwd=tmp_path, capture_output=True, check=True)
    again = subprocess.run(command, cwd=tmp_path, capture_output=True, check=True, text=True)
    assert "Compiling" not in again.stderr


def test_a_full_disk_costs_only_the_cache(tmp_path, monkeypatch):
    (tmp_path / "kernels.py").write_text(CALLEE.format(2))
    refused = []

    def full(_, path):
        refused.append(path)
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(caching.IndexDataCacheFile, "_open_for_write", full)
    assert runpy.run_path(tmp_path / "kernels.py")["scaled"](21) == 42
    assert refused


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


def test_options_are_told_apart_as_numba_does():
    """Else code with reordered sums could be reused where a bound rests on it."""
    choices = [
        ("fastmath", False),
        ("fastmath", True),
        ("fastmath", {"reassoc"}),
        ("nrt", True),
        ("error_model", "numpy"),
        ("forceinline", True),
    ]
    plain = [compiler.Flags() for _ in choices * 2]
    for flags, (name, value) in zip(plain, choices * 2, strict=True):
        setattr(flags, name, value)
    ours = [_Flags(flags).copy() for flags in plain]
    assert [a == b for a in ours for b in ours] == [a == b for a in plain for b in plain]
    assert len(set(ours)) == len(choices)


def test_one_module_uses_the_private_parts():
    modules = Path(d.__file__).parent.rglob("*.py")
    assert [path.name for path in modules if "numba.core" in path.read_text()] == ["compilation.py"]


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
