"""Compiling hot loops with Numba: on first use, announced, and cached where that is possible."""

import functools
import hashlib
import logging
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, event

_Function = TypeVar("_Function", bound=Callable[..., Any])
_log = logging.getLogger(__name__)


def kernel(function: _Function) -> _Function:
    """Compile a function. It releases the GIL, so that threads can share the work."""
    return _compile(function, fastmath=False)


def fast_kernel(function: _Function) -> _Function:
    """Compile a function whose sums may be reordered. No bound may rest on one."""
    return _compile(function, fastmath={"reassoc", "contract", "nsz"})


def fast_loop(function: _Function) -> _Function:
    """Compile a `fast_kernel` that makes no array, and so can skip counting references."""
    return _once(_compile(function, fastmath={"reassoc", "contract", "nsz"}, _nrt=False))


def loop(function: _Function) -> _Function:
    """Compile a `kernel` that makes no array, and so can skip counting references."""
    return _once(_compile(function, fastmath=False, _nrt=False))


def inlined(function: _Function) -> _Function:
    """Compile a small function into each kernel that calls it, so that the call costs nothing."""
    return _compile(function, inline="always")


def _compile(function: _Function, **options: Any) -> _Function:
    compiled = numba.njit(nogil=True, error_model="numpy", **options)(function)
    with suppress(RuntimeError):  # No folder for the cache can be written.
        compiled._cache = _Cache(function)
    return cast(_Function, compiled)


def _once(function: _Function) -> _Function:
    """Have other kernels pass it plain 64-bit integers.

    Numba would compile it anew for each width of integer, and for each constant that it is given.
    """
    compiled: Any = function
    template = compiled.get_call_template

    def widened(kind: Any) -> Any:
        return numba.int64 if isinstance(kind, numba.types.Integer) else numba.types.unliteral(kind)

    compiled.get_call_template = lambda kinds, named: template(tuple(map(widened, kinds)), named)
    return function


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    """Numba's cache, which here notices edits to callees in other files, and may fail."""

    def _index_key(self, *signature: Any) -> tuple[Any, ...]:
        sources = sorted(_digest(path) for path in _source_files(self._py_func))
        return (*super()._index_key(*signature), *sources)

    def load_overload(self, *signature: Any) -> Any:
        with suppress(Exception):  # A damaged entry is as good as none.
            return super().load_overload(*signature)

    def save_overload(self, *compiled: Any) -> None:
        with suppress(Exception):  # Such as a full disk. The next run compiles again.
            super().save_overload(*compiled)


def _source_files(function: Any) -> set[str]:
    """Return the files of a kernel, and of all kernels that it calls."""
    files = {function.__code__.co_filename}
    for name in function.__code__.co_names:
        callee = getattr(function.__globals__.get(name), "py_func", None)
        if callee is not None:
            files |= _source_files(callee)
    return files


@functools.cache
def _digest(path: str) -> str:
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()


class _Announcer(event.Listener):  # type: ignore[misc]
    """Says once why the first run is slow."""

    said = False

    def on_start(self, started: Any) -> None:
        if not self.said and started.data["dispatcher"].py_func.__module__.startswith("d2dcache"):
            self.said = True
            _log.info("Compiling for this machine. This takes some seconds, on first use only.")

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Announcer())
