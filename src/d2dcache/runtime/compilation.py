"""Compiling hot loops with Numba: on first use, announced, and cached where that is possible.

`numba_private` makes that quicker. Where it does not fit the installed Numba, the public compiler
gives the same results. With NUMBA_DISABLE_JIT=1, kernels run as plain Python.
"""

import functools
import inspect
import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FunctionType
from typing import Any, NamedTuple, TypeVar, cast

import numba
import numpy as np

from d2dcache.runtime.compile_events import function_being_compiled
from d2dcache.runtime.kernel_cache import cache_name, load_or_compile

try:
    from d2dcache.runtime import numba_private
except Exception:  # Numba may change its private parts in any way.
    _HAS_PRIVATE_PARTS = False
else:
    _HAS_PRIVATE_PARTS = True

_Function = TypeVar("_Function", bound=Callable[..., Any])
_REORDERED_SUMS = frozenset({"reassoc", "contract", "nsz"})
_COMPILING = threading.RLock()
_WAITS: dict[tuple[str, ...], Callable[[], None]] = {}
_log = logging.getLogger(__name__)


def kernel(function: _Function) -> _Function:
    """Compile a function. It releases the GIL, so that threads can share the work."""
    return _compiled(function, _Options())


def fast_kernel(function: _Function) -> _Function:
    """Compile a function whose sums may be reordered. No bound may rest on one."""
    return _compiled(function, _Options(reorders_sums=True))


def loop(function: _Function) -> _Function:
    """Compile a `kernel` that makes no array, and so can skip counting references."""
    return _compiled(function, _Options(allocates=False))


def fast_loop(function: _Function) -> _Function:
    """Compile a `fast_kernel` that makes no array, and so can skip counting references."""
    return _compiled(function, _Options(reorders_sums=True, allocates=False))


def inlined(function: _Function) -> _Function:
    """Compile a small function into each kernel that calls it, with that kernel's arithmetic."""
    return _compiled(function, _Options(is_inlined=True))


def outlined(function: _Function) -> _Function:
    """Compile a `loop` that many call only once, since a vectorised loop is slow to compile."""
    return _compiled(function, _Options(allocates=False, is_outlined=True))


@contextmanager
def awaiting(modules: tuple[str, ...], wait: Callable[[], None]) -> Iterator[None]:
    """Within the block, call `wait` before a kernel of these modules or packages is loaded."""
    _WAITS[modules] = wait
    try:
        yield
    finally:
        del _WAITS[modules]


def declare_fields(kind: type, type_of_field: Callable[[Any, str], Any]) -> bool:
    """Tell Numba the types of all fields of a class of types at once, and return if it could."""
    if _HAS_PRIVATE_PARTS:
        numba_private.declare_fields(kind, type_of_field)
    return _HAS_PRIVATE_PARTS


class _Options(NamedTuple):
    """How a function is compiled."""

    reorders_sums: bool = False
    allocates: bool = True
    is_inlined: bool = False
    is_outlined: bool = False
    uses_private_parts: bool = False

    def within(self, caller: "_Options") -> "_Options":
        """Return the options of a function where another calls it."""
        if self.is_inlined:
            return caller._replace(is_inlined=True, is_outlined=False)
        return self._replace(uses_private_parts=caller.uses_private_parts)

    def public(self) -> dict[str, Any]:
        """Return the options of `njit`. Any that was left out would be taken from the caller."""
        return {
            "error_model": "numpy",
            "fastmath": set(_REORDERED_SUMS) if self.reorders_sums else False,
            "forceinline": self.is_inlined,
        }


_OPTIONS_OF: dict[FunctionType, _Options] = {}  # Of each copy of a function that Numba was given.


def _compiled(function: _Function, options: _Options) -> _Function:
    if numba.config.DISABLE_JIT:
        return cast(_Function, _interpreted(function))
    return cast(_Function, _Kernel(function, options))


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

    def __init__(self, function: Any, options: _Options) -> None:
        functools.update_wrapper(self, function)
        self.function = function
        self.options = options
        self.entries: dict[tuple[Any, ...], Any] = {}  # By signature.
        self._entries_by_kinds: dict[tuple[object, ...], Any] = {}
        self._callees: dict[_Options, Any] = {}

    def __call__(self, *arguments: Any) -> Any:
        kinds = tuple(map(_kind_of, arguments))
        entry = self._entries_by_kinds.get(kinds)
        if entry is None:
            entry = self._entries_by_kinds[kinds] = self._entry_for(arguments)
        return entry(*arguments)

    def __reduce__(self) -> tuple[Any, ...]:
        """Numba pickles a closure's variables for its index, so what is compiled must not show."""
        return _Kernel, (self.function, self.options)

    def _entry_for(self, arguments: tuple[Any, ...]) -> Any:
        omitted = list(inspect.signature(self.function).parameters.values())[len(arguments) :]
        if any(parameter.default is parameter.empty for parameter in omitted):
            raise TypeError(f"{self.function.__name__} needs more than {len(arguments)} arguments.")
        defaults = [numba.types.Omitted(parameter.default) for parameter in omitted]
        signature = (*map(numba.typeof, arguments), *defaults)
        for modules, wait in list(_WAITS.items()):
            if self.function.__module__.startswith(modules):
                wait()
        with _COMPILING:
            if signature not in self.entries:
                self.entries[signature] = self._new_entry(signature)
        return self.entries[signature]

    def _new_entry(self, signature: tuple[Any, ...]) -> Any:
        if not _HAS_PRIVATE_PARTS:
            return self._compile(signature, self.options)
        try:
            return self._compile(signature, self.options._replace(uses_private_parts=True))
        except Exception as error:
            cause = type(error).__name__
            _log.debug("%s failed to compile.", self.function.__name__, exc_info=True)
        entry = self._compile(signature, self.options)  # This raises any fault of the kernel's own.
        _tell_of_fallback(cause)
        return entry

    def _compile(self, signature: tuple[Any, ...], options: _Options) -> Any:
        function = _copy(self.function, cache_name(self, signature), options)
        given = options.public()
        if options.uses_private_parts:
            given |= numba_private.entry_options(options.allocates)
        return load_or_compile(function, signature, nogil=True, **given)

    @property
    def _numba_type_(self) -> Any:
        """What Numba takes it for, while it compiles a kernel that names it."""
        caller = _OPTIONS_OF.get(function_being_compiled(), _Options())
        options = self.options.within(caller)
        if options not in self._callees:
            self._callees[options] = self._new_callee(options)
        return numba.typeof(self._callees[options])

    def _new_callee(self, options: _Options) -> Any:
        function = _copy(self.function, self.function.__qualname__, options)
        if options.uses_private_parts:
            return numba_private.callee(
                function, options.allocates, options.is_outlined, **options.public()
            )
        return numba.njit(**options.public())(function)


def _kind_of(value: Any) -> object:
    """Return what Numba's type of a value depends on, many times sooner than `numba.typeof`."""
    if isinstance(value, np.ndarray):
        return value.dtype, value.ndim, value.flags.num
    if isinstance(value, tuple):
        return type(value), *map(_kind_of, value)
    return getattr(value, "_numba_type_", type(value))


def _copy(function: Any, name: str, options: _Options) -> FunctionType:
    """Return a copy of a function, by which its callees can tell how it is being compiled."""
    copy = FunctionType(
        function.__code__,
        function.__globals__,
        argdefs=function.__defaults__,
        closure=function.__closure__,
    )
    copy.__qualname__ = name
    _OPTIONS_OF[copy] = options
    return copy


@functools.cache  # Once is enough.
def _tell_of_fallback(cause: str) -> None:
    _log.info(
        "The quick way to compile failed with Numba %s (%s). The slow way gives the same results.",
        numba.__version__,
        cause,
    )
