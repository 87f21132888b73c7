"""Compiling hot loops with Numba: on first use, announced, and cached where that is possible.

Left to itself, Numba optimises each function and makes machine code of it, and then does both again
within each of its callers. Here a kernel that another kernel calls is only translated, and the one
that Python calls is optimised once, with all of them inside it.

This is the only module that uses Numba's private parts, which is why its version is capped. With
NUMBA_DISABLE_JIT=1, kernels run as plain Python.
"""

import functools
import hashlib
import logging
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import caching, codegen, compiler, event, targetconfig
from numba.core.typing import templates

from d2dcache.runtime.progress import report_compiling

_Function = TypeVar("_Function", bound=Callable[..., Any])
_REORDERED_SUMS = frozenset({"reassoc", "contract", "nsz"})
_OWN_FILES = {__file__, str(Path(__file__).with_name("structs.py"))}  # They shape every kernel.
_log = logging.getLogger(__name__)


def kernel(function: _Function) -> _Function:
    """Compile a function. It releases the GIL, so that threads can share the work."""
    return _compiled(function, fastmath=False, _nrt=True)


def fast_kernel(function: _Function) -> _Function:
    """Compile a function whose sums may be reordered. No bound may rest on one."""
    return _compiled(function, fastmath=set(_REORDERED_SUMS), _nrt=True)


def loop(function: _Function) -> _Function:
    """Compile a `kernel` that makes no array, and so can skip counting references."""
    return _compiled(function, fastmath=False, _nrt=False)


def fast_loop(function: _Function) -> _Function:
    """Compile a `fast_kernel` that makes no array, and so can skip counting references."""
    return _compiled(function, fastmath=set(_REORDERED_SUMS), _nrt=False)


def inlined(function: _Function) -> _Function:
    """Compile a small function into each kernel that calls it, with that kernel's arithmetic."""
    return _compiled(function, forceinline=True)


def declare_fields(kind: type, type_of_field: Callable[[Any, str], Any]) -> None:
    """Tell Numba the type of any field of a class of types, given one of those and a name."""

    @numba.extending.infer_getattr
    class _Fields(templates.AttributeTemplate):  # type: ignore[misc]
        key = kind
        generic_resolve = staticmethod(type_of_field)


def _compiled(function: _Function, **options: Any) -> _Function:
    if numba.config.DISABLE_JIT:
        return cast(_Function, _interpreted(function))
    return cast(_Function, functools.wraps(function)(_Kernel(function, options)))


def _interpreted(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compiled code overflows and divides by zero in silence, as NumPy's floats can."""

    @functools.wraps(function)
    @np.errstate(all="ignore")
    def run(*arguments: Any) -> Any:
        result = function(*arguments)
        return np.float64(result) if type(result) is float else result

    return run


class _Kernel:
    """A function, compiled in one way for Python to call and in another for kernels."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        self.function = function
        self._options = {"error_model": "numpy", "no_cfunc_wrapper": True, "forceinline": False}
        self._options |= options
        self._callees: dict[str, Any] = {}

    def __call__(self, *arguments: Any) -> Any:
        return self._entry(*arguments)

    @functools.cached_property
    def _entry(self) -> Any:
        entry = numba.njit(pipeline_class=_Compiler, nogil=True, **self._options)(self.function)
        files = _OWN_FILES | _source_files(self.function)
        # There may be no sources to read, or no folder for the cache that can be written.
        with suppress(OSError, RuntimeError):
            entry._cache = _Cache(self.function, sorted(map(_digest, files)))
        return entry

    @property
    def _numba_type_(self) -> Any:
        """What Numba takes it for, while it compiles a kernel that names it."""
        caller = targetconfig.ConfigStack.top_or_none()
        inherited = {"fastmath": caller.fastmath, "_nrt": caller.nrt} if caller else {}
        options = inherited | self._options
        variant = repr([bool(options.get(name)) for name in ("fastmath", "_nrt")])
        if variant not in self._callees:
            self._callees[variant] = _callee(self.function, options)
        return numba.typeof(self._callees[variant])


def _callee(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    """Return a function for kernels alone. It takes any integer as a plain 64-bit one.

    Numba would compile it anew for each width of integer, and for each constant that it is given.
    """
    callee = numba.njit(pipeline_class=_Translator, no_cpython_wrapper=True, **options)(function)
    template = callee.get_call_template

    def widened(kind: Any) -> Any:
        return numba.int64 if isinstance(kind, numba.types.Integer) else numba.types.unliteral(kind)

    callee.get_call_template = lambda kinds, named: template(tuple(map(widened, kinds)), named)
    return callee


class _Flags(compiler.Flags):  # type: ignore[misc]
    """Numba's options, quick to compare. It looks them up for each expression that it types."""

    @functools.cached_property
    def _key(self) -> str:
        return repr(self.values())

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Flags) and self._key == other._key


class _Compiler(compiler.Compiler):  # type: ignore[misc]
    """Numba's compiler, with those options."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.state.flags = _Flags(self.state.flags)


class _Translator(_Compiler):
    """Numba's compiler, up to the point where it would optimise and make machine code."""

    def __init__(self, typing: Any, target: Any, _library: Any, *rest: Any) -> None:
        super().__init__(typing, target, _Translation(target.codegen(), "callee"), *rest)


class _Translation(codegen.JITCodeLibrary):  # type: ignore[misc]
    """Code that is only ever linked into its callers."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    @property
    def codegen(self) -> "_Translation":
        return self

    def set_env(self, *_: Any) -> None:
        """With no machine code, there is nothing to tell of its Python environment."""


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    """Numba's cache, which here notices edits to callees in other files, and may fail."""

    def __init__(self, function: Callable[..., Any], sources: list[str]) -> None:
        super().__init__(function)
        self._sources = sources

    def _index_key(self, *signature: Any) -> tuple[Any, ...]:
        return (*super()._index_key(*signature), *self._sources)

    def load_overload(self, *signature: Any) -> Any:
        try:
            return super().load_overload(*signature)
        except Exception:  # The index is damaged, or names a type that an upgrade has removed.
            with suppress(OSError):
                self.flush()  # Else nothing could ever be added to it.
            return None

    def save_overload(self, *compiled: Any) -> None:
        with suppress(Exception):  # Such as a full disk. The next run compiles again.
            super().save_overload(*compiled)


def _source_files(function: Any) -> set[str]:
    """Return the files of a kernel, and of all kernels that it calls."""
    found, unread = {function}, [function]
    while unread:
        caller = unread.pop()
        named = map(caller.__globals__.get, caller.__code__.co_names)
        callees = {each.function for each in named if isinstance(each, _Kernel)} - found
        found |= callees
        unread += callees
    return {each.__code__.co_filename for each in found}


@functools.cache
def _digest(path: str) -> str:
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()


class _Announcer(event.Listener):  # type: ignore[misc]
    """Says once why the first run is slow, and then shows what is being compiled."""

    def __init__(self) -> None:
        self._depth = 0
        self._count = 0

    def on_start(self, started: Any) -> None:
        self._depth += 1
        module = started.data["dispatcher"].py_func.__module__
        if not module.startswith("d2dcache"):
            return
        if not self._count:
            _log.info("Compiling for this machine, on first use only: up to about half a minute.")
        self._count += 1
        report_compiling(f"Compiling {module.split('.')[1]}: function {self._count}")

    def on_end(self, ended: Any) -> None:
        self._depth -= 1
        if not self._depth:
            report_compiling(None)


event.register("numba:compile", _Announcer())
