"""Compiling hot loops with Numba: on first use, announced, and cached where that is possible."""

import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

_Function = TypeVar("_Function", bound=Callable[..., Any])
_log = logging.getLogger(__name__)


def kernel(function: _Function) -> _Function:
    """Compile a function. It releases the GIL, so that threads can share the work.

    Numba's cache misses an edit to a callee in another file: kernels that call each other must
    share a module.
    """
    return _compile(function)


def fast_kernel(function: _Function) -> _Function:
    """Compile a function whose sums may be reordered. No bound may rest on one."""
    return _compile(function, fastmath={"reassoc", "contract", "nsz"})


def _compile(function: _Function, **options: Any) -> _Function:
    options |= {"nogil": True, "error_model": "numpy"}
    try:
        return cast(_Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # No folder for the cache can be written.
        return cast(_Function, numba.njit(**options)(function))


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
