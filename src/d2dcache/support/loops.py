"""Kernels that allocate nothing."""

from typing import Any

import numba

from d2dcache.support.compilation import _compile, _Function


def fast_loop(function: _Function) -> _Function:
    """Compile a `fast_kernel` that makes no array, and so can skip counting references."""
    return _once(_compile(function, fastmath={"reassoc", "contract", "nsz"}, _nrt=False))


def loop(function: _Function) -> _Function:
    """Compile a `kernel` that makes no array, and so can skip counting references."""
    return _once(_compile(function, fastmath=False, _nrt=False))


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
