"""A digest of all that Numba freezes into a function's machine code.

That is its bytecode and defaults, each global and closure variable that it names, the attributes
that it names of modules, and the same of every function that it calls. Values are read as they
stand in memory, so it does not matter which file gave them, or how they were worked out.
"""

import hashlib
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np

# Their versions stand for their contents.
_LIBRARIES = sys.stdlib_module_names | {"llvmlite", "numba", "numpy"}


def fingerprint(*values: object) -> str:
    """Return a digest of functions, constants and Numba's types. It is the same in every run."""
    text = "\n".join(_Walk().describe(values, ()))
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()[:20]


def file_digest(path: str | Path) -> str:
    """Return the digest of a file, or "" if it cannot be read."""
    try:
        return hashlib.sha256(Path(path).read_bytes()).hexdigest()
    except OSError:
        return ""


class _Walk:
    """Describes values as lines of text. `names` are those in the code that refers to a value."""

    def __init__(self) -> None:
        self._numbers: dict[object, int] = {}  # Of the functions and modules already described.

    def describe(self, value: Any, names: tuple[str, ...]) -> Iterator[str]:
        """Yield lines that differ for any two values that would compile differently."""
        yield type(value).__name__
        if isinstance(value, tuple):
            yield f"{len(value)} {getattr(value, '_fields', '')}"
            for part in value:
                yield from self.describe(part, names)
        elif isinstance(value, ModuleType):
            yield from self._module(value, names)
        elif isinstance(value, CodeType):
            yield from self._code(value)
        elif isinstance(value, numba.types.Type):
            yield from self._numba_type(value)
        elif callable(value):
            yield from self._callable(value)
        else:
            yield _constant(value)

    def _module(self, module: ModuleType, names: tuple[str, ...]) -> Iterator[str]:
        yield module.__name__
        if _is_library(module.__name__):
            return
        if (module, names) in self._numbers:
            return
        self._numbers[module, names] = len(self._numbers)
        for name in names:
            if hasattr(module, name):
                yield name
                yield from self.describe(getattr(module, name), names)

    def _code(self, code: CodeType) -> Iterator[str]:
        yield code.co_code.hex()
        yield repr((code.co_argcount, code.co_names, code.co_varnames, code.co_exceptiontable))
        yield from self.describe(code.co_consts, ())

    def _numba_type(self, kind: Any) -> Iterator[str]:
        """The name of a named tuple's type leaves out the names of its fields."""
        yield str(kind)
        if isinstance(kind, numba.types.BaseTuple):
            yield repr(getattr(kind, "fields", ()))
            yield from self.describe(tuple(kind), ())

    def _callable(self, value: Any) -> Iterator[str]:
        home = getattr(value, "__module__", None) or ""
        yield f"{home}.{getattr(value, '__name__', '')}"
        if _is_library(home):
            return
        if isinstance(value, type):  # Kernels can make named tuples, and read enumerations.
            yield repr(getattr(value, "_fields", ()))
            yield repr(getattr(value, "__members__", ()))
            yield from self.describe(tuple(getattr(value, "_field_defaults", {}).values()), ())
        elif hasattr(value, "__wrapped__"):  # A kernel, or one of Numba's own kinds of function.
            yield repr(getattr(value, "options", None) or getattr(value, "targetoptions", None))
            yield from self._function(value.__wrapped__)
        elif isinstance(value, FunctionType):  # What is compiled may be an overload beside it.
            yield file_digest(value.__code__.co_filename)
            yield from self._function(value)

    def _function(self, function: Any) -> Iterator[str]:
        if function in self._numbers:
            yield f"function {self._numbers[function]}"
            return
        self._numbers[function] = len(self._numbers)
        if not isinstance(function, FunctionType):
            yield from self._callable(function)
            return
        names = tuple(_names(function.__code__))
        yield from self._code(function.__code__)
        for name, value in _outside_values(function, names):
            yield name
            yield from self.describe(value, names)


def _names(code: CodeType) -> Iterator[str]:
    """Yield the globals and attributes that some code names, with its inner functions'."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _outside_values(function: FunctionType, names: tuple[str, ...]) -> Iterator[tuple[str, Any]]:
    """Yield the name and value of a function's defaults, closure variables and globals."""
    yield "defaults", function.__defaults__
    yield from (function.__kwdefaults__ or {}).items()
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # The cell is still empty.
            yield name, cell.cell_contents
    for name in names:
        if name in function.__globals__:
            yield name, function.__globals__[name]


def _constant(value: object) -> str:
    if isinstance(value, np.ndarray | np.generic):  # Printing would round and shorten them.
        contents = hashlib.sha256(value.tobytes()).hexdigest()
        return f"{value.dtype!r} {value.shape} {value.strides} {contents}"
    if isinstance(value, set | frozenset):  # Their order differs from run to run.
        return repr(sorted(map(repr, value)))
    return repr(value)


def _is_library(module: str) -> bool:
    return module.partition(".")[0] in _LIBRARIES
