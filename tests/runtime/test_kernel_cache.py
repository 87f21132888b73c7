"""Cached code is used until anything that is frozen into it changes, and never after."""

import errno
import importlib
import logging
import os
import sys

import numba
import pytest
from numba.core import caching, event

from d2dcache.runtime import compile_events, kernel_cache
from tests.runtime.support import python

IMPORTS = """
import dataclasses, enum, typing
import numba
import numpy as np
from d2dcache.runtime.compilation import inlined, kernel, loop
from d2dcache.runtime.structs import Struct
"""
USES_X = "from other import X\n@kernel\ndef run(): return {}"
TAKES_X = "from other import X\n@kernel\ndef read(x): return {}\ndef run(): return read(X)"
CLOSURE = """
import other
def make(x):
    @kernel
    def run(): return {}
    return run
run = make(other.X)
"""
PAIR = "class Pair(typing.NamedTuple):\n    {}: int\n    {}: int\n"
STRUCT = (
    "@dataclasses.dataclass(frozen=True)\nclass Held(Struct):\n    {}: object\n    {}: object\n"
)
RECORDS = "X = np.array([(1, 2)], [('{}', 'i8'), ('{}', 'i8')])"
NUMBERS, ORDERS = [(1,), (2,)], [("a", "b"), ("b", "a")]
# The kernel's module; another module; and what fills that in, to give first 1 and then 2.
FROZEN = {
    "constant": (USES_X.format("X"), "X = {}", NUMBERS),
    "attribute": ("import other\n@kernel\ndef run(): return other.X", "X = {}", NUMBERS),
    "inner function": (USES_X.format("(lambda: X)()"), "X = {}", NUMBERS),
    "long array": (USES_X.format("X[2000]"), "X = np.zeros(4000)\nX[2000] = {}", NUMBERS),
    "dtype": (USES_X.format("np.ones(1, X).itemsize"), "X = np.dtype('i{}')", NUMBERS),
    "scalar type": (USES_X.format("np.ones(1, X).itemsize"), "X = np.int{}", [(8,), (16,)]),
    "named tuple": (USES_X.format("X.a"), PAIR + "X = Pair(1, 2)", ORDERS),
    "named tuple's class": (USES_X.format("X(1, 2).a"), PAIR + "X = Pair", ORDERS),
    "enumeration": (USES_X.format("X.A.value"), "class X(enum.Enum): A = {}", NUMBERS),
    "callee": (USES_X.format("X()"), "@loop\ndef X(): return {}", NUMBERS),
    "callee's constant": (USES_X.format("X()"), "Y = {}\n@inlined\ndef X(): return Y", NUMBERS),
    "callee's default": (USES_X.format("X()"), "@loop\ndef X(y={}): return y", NUMBERS),
    "Numba's own callee": (USES_X.format("X()"), "@numba.njit\ndef X(): return {}", NUMBERS),
    "overload": (
        USES_X.format("X()"),
        "def X(): ...\n@numba.extending.overload(X)\ndef _(): return lambda: {}",
        NUMBERS,
    ),
    "closure": (CLOSURE.format("x"), "X = {}", NUMBERS),
    "callee in a closure": (CLOSURE.format("x()"), "Y = {}\n@loop\ndef X(): return Y", NUMBERS),
    "argument's fields": (TAKES_X.format("x.a"), PAIR + "X = Pair(1, 2)", ORDERS),
    "argument's records": (TAKES_X.format("x[0].a"), RECORDS, ORDERS),
    "struct's layout": (TAKES_X.format("x.a"), STRUCT + "X = Held(1, 2)", ORDERS),
    "tuple in a struct": (
        TAKES_X.format("x.pair.a"),
        PAIR + STRUCT.format("pair", "rest") + "X = Held(Pair(1, 2), 0)",
        ORDERS,
    ),
}


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Import two modules anew, and return what the kernel gives and whether it was compiled."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    kernel_cache._tell_of_failed_save.cache_clear()

    def forget():
        for name in ("kernels", "other"):
            sys.modules.pop(name, None)
        importlib.invalidate_caches()

    def run_anew(kernels, other):
        for name, text in {"kernels.py": IMPORTS + kernels, "other.py": IMPORTS + other}.items():
            path = tmp_path / name
            if not path.exists() or path.read_text() != text:
                path.write_text(text)
        forget()
        with event.install_recorder("numba:compile") as compiled:
            return importlib.import_module("kernels").run(), bool(compiled.buffer)

    yield run_anew
    forget()


@pytest.mark.parametrize("what", FROZEN)
def test_a_change_in_another_module_compiles_again(run, what):
    kernels, other, (before, after) = FROZEN[what]
    assert run(kernels, other.format(*before)) == (1, True)
    assert run(kernels, other.format(*after)) == (2, True)


def test_another_process_finds_the_code_of_every_kind_of_kernel(tmp_path):
    for number, (kernels, other, (before, _)) in enumerate(FROZEN.values()):
        own_names = kernels.replace("other", f"other{number}")
        (tmp_path / f"kernels{number}.py").write_text(IMPORTS + own_names)
        (tmp_path / f"other{number}.py").write_text(IMPORTS + other.format(*before))
    script = (
        "from numba.core import event\n"
        "with event.install_recorder('numba:compile') as compiled:\n"
        f"    total = sum(__import__(f'kernels{{k}}').run() for k in range({len(FROZEN)}))\n"
        "print(int(total), [e.data['dispatcher'].py_func.__module__ for _, e in compiled.buffer])"
    )
    python("-c", script, cwd=tmp_path, PYTHONHASHSEED="1")
    assert python("-c", script, cwd=tmp_path, PYTHONHASHSEED="2") == f"{len(FROZEN)} []\n"


def test_an_edit_that_no_kernel_sees_compiles_nothing(run):
    kernels, other = USES_X.format("X()"), "@loop\ndef X(): return 1\n"
    assert run(kernels, other) == (1, True)
    assert run(kernels, f"UNUSED = 5\n{other}# A comment.") == (1, False)


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_cache_is_made_anew(run, tmp_path, suffix):
    modules = USES_X.format("X"), "X = 1"
    run(*modules)
    (path,) = tmp_path.rglob(f"*.{suffix}")
    path.write_bytes(path.read_bytes()[:-20])
    assert [run(*modules), run(*modules)] == [(1, True), (1, False)]


@pytest.mark.parametrize("step", ["_save_index", "_save_data"])
def test_a_failed_save_is_told_and_leaves_no_old_code_in_use(run, monkeypatch, caplog, step):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    assert run(USES_X.format("1"), "X = 0") == (1, True)
    with monkeypatch.context() as patch, caplog.at_level(logging.INFO, "d2dcache"):
        patch.setattr(caching.IndexDataCacheFile, step, full)
        assert run(USES_X.format("2"), "X = 0") == (2, True)
    assert "cannot be saved (No space left on device)" in caplog.text
    assert run(USES_X.format("2"), "X = 0") == (2, True)


def test_the_code_of_an_earlier_release_is_removed(run, tmp_path):
    run(USES_X.format("1"), "X = 0")
    earlier = set(tmp_path.rglob("*.nb?"))
    for path in earlier:
        os.utime(path, (0, 0))
    run(USES_X.format("2"), "X = 0")
    kept = set(tmp_path.rglob("*.nb?"))
    assert (len(earlier), len(kept), kept & earlier) == (2, 2, set())


@pytest.mark.parametrize(("can_write", "told"), [(True, "first use"), (False, "NUMBA_CACHE_DIR")])
def test_the_announcement_says_whether_the_code_is_kept(run, monkeypatch, caplog, can_write, told):
    def refuse(_):
        raise PermissionError

    if not can_write:
        monkeypatch.setattr(caching._CacheLocator, "ensure_cache_path", refuse)
    monkeypatch.setattr(compile_events._FOLLOWER, "_count", 0)
    as_ours = "__name__ = 'd2dcache.runtime'\n"
    with caplog.at_level(logging.INFO, "d2dcache"):
        assert run(as_ours + USES_X.format("X"), "X = 1") == (1, True)
    (message,) = caplog.messages
    assert told in message
