"""Numba's private parts save time while they fit, and change no result when they do not."""

import logging
import re
import runpy
from pathlib import Path

import numba
import pytest
from numba.core import compiler

import d2dcache as d
from d2dcache.runtime import compilation
from tests.runtime.support import python

# 1e16 + 1 rounds to 1e16, so `lost` gives 0 unless its sums are reordered.
KERNELS = """
import dataclasses
import numpy as np
from d2dcache.runtime.compilation import fast_loop, inlined, kernel, loop
from d2dcache.runtime.structs import Struct

@dataclasses.dataclass(frozen=True)
class Held(Struct):
    values: np.ndarray
    inner: object

@inlined
def lost(large, small): return (large + small) - large
@fast_loop
def fast(held): return lost(held.values[0], held.values[1])
@loop
def strict(held): return lost(held.values[0], held.values[1])
@loop
def halved(count): return count // 2 * {factor}
@kernel
def run(held): return fast(held), strict(held), halved(held.inner.values[0])

result = run(Held(np.array([1e16, 1.0]), Held(np.array([7], np.int32), 0)))
"""
CHANGES = {
    "a class is gone": "del codegen.JITCodeLibrary",
    "a method is gone": "codegen.JITCodeLibrary = type('Library', (), {})",
    "options are kept in another way": (
        "compiler.Flags = type('Flags', (compiler.Flags,), {'values': lambda _: {}})"
    ),
    "an option is gone": "del cpu.CPUTargetOptions.__mro__[1]._nrt",
    "a constructor takes other arguments": (
        "class Library(codegen.JITCodeLibrary):\n"
        "    def __init__(self, codegen, name, more): ...\n"
        "codegen.JITCodeLibrary = Library"
    ),
}
RUN_CHANGED = """
import runpy
from numba.core import codegen, compiler, cpu, event
{change}
for factor in (1, 1, 2):
    open("kernels.py", "w").write({kernels!r}.format(factor=factor))
    with event.install_recorder("numba:compile") as compiled:
        print(runpy.run_path("kernels.py", run_name="__main__")["result"], bool(compiled.buffer))
"""


def test_the_installed_numba_has_the_private_parts(tmp_path, caplog):
    """If this fails, results are still right, but `numba_private` needs bringing up to date."""
    (tmp_path / "kernels.py").write_text(KERNELS.format(factor=1))
    with caplog.at_level(logging.DEBUG, "d2dcache"):
        assert runpy.run_path(tmp_path / "kernels.py")["result"] == (1.0, 0.0, 3)
    assert compilation._HAS_PRIVATE_PARTS
    assert caplog.messages == []


@pytest.mark.parametrize("change", CHANGES)
def test_the_public_compiler_gives_the_same_results_and_no_old_code(tmp_path, change):
    script = RUN_CHANGED.format(change=CHANGES[change], kernels=KERNELS)
    first, again, edited = python("-c", script, cwd=tmp_path).splitlines()
    assert first == "(1.0, 0.0, 3) True"
    assert again.startswith("(1.0, 0.0, 3)")
    assert edited == "(1.0, 0.0, 6) True"


def test_a_kernels_own_fault_is_still_raised():
    @compilation.kernel
    def wrong(number):
        return number.no_such_field

    with pytest.raises(numba.TypingError, match="no_such_field"):
        wrong(1)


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
    ours = [compilation.numba_private._Flags(flags).copy() for flags in plain]
    assert [a == b for a in ours for b in ours] == [a == b for a in plain for b in plain]
    assert len(set(ours)) == len(choices)


def test_one_module_uses_the_private_parts():
    private = re.compile(r"numba\.core(?! import event\n)")  # The Event API is documented.
    modules = Path(d.__file__).parent.rglob("*.py")
    using = [path.name for path in modules if private.search(path.read_text())]
    assert using == ["numba_private.py"]
