"""Keeping machine code on disk, in Numba's cache, so that old code can never run.

Numba checks only a function's own file. It also saves its index before the code, and reuses the
names of files, so a failed save or a race leaves the index pointing at other code. But it names
its files after the function. So each signature is compiled from a copy of the function whose name
ends in a fingerprint of all that shapes the code: a file of that name can hold nothing else.
"""

import functools
import glob
import logging
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from types import FunctionType
from typing import Any

import llvmlite.binding
import numba
import numpy as np

from d2dcache.runtime.fingerprints import file_digest, fingerprint

REMEDY = "Set NUMBA_CACHE_DIR to a folder that can be written."
_SHAPING_MODULES = ("compilation", "fingerprints", "kernel_cache", "numba_private", "structs")
_SHAPING_SETTINGS = (
    "NUMBA_BOUNDSCHECK",
    "NUMBA_CPU_FEATURES",
    "NUMBA_CPU_NAME",
    "NUMBA_DEBUGINFO",
    "NUMBA_ENABLE_AVX",
    "NUMBA_LOOP_VECTORIZE",
    "NUMBA_OPT",
    "NUMBA_SLP_VECTORIZE",
)
# Read on import, since an upgrade may replace the files while this process runs.
_TOOLCHAIN = fingerprint(
    *(library.__version__ for library in (llvmlite, numba, np)),
    *(file_digest(Path(__file__).with_name(f"{name}.py")) for name in _SHAPING_MODULES),
    *(os.environ.get(name) for name in _SHAPING_SETTINGS),
    llvmlite.binding.get_host_cpu_name(),
)
_log = logging.getLogger(__name__)


def cache_name(kernel: Any, signature: tuple[Any, ...]) -> str:
    """Return the `__qualname__` that a kernel's function must have for `load_or_compile`."""
    return f"{kernel.__qualname__}.{fingerprint(_TOOLCHAIN, kernel, signature)}"


def load_or_compile(function: FunctionType, signature: tuple[Any, ...], **options: Any) -> Any:
    """Return a dispatcher that has this signature. A cache that fails costs only time."""
    try:
        dispatcher = numba.njit(cache=True, **options)(function)
    except (OSError, RuntimeError):  # No folder can be written, or there is no source file.
        return _uncached(function, signature, options)
    if not _add_signature(dispatcher, signature):
        _remove_damaged(dispatcher)
        if not _add_signature(dispatcher, signature):
            return _uncached(function, signature, options)
    if dispatcher.stats.cache_misses:
        _remove_outdated(dispatcher)
    return dispatcher


def _uncached(function: FunctionType, signature: tuple[Any, ...], options: dict[str, Any]) -> Any:
    dispatcher = numba.njit(**options)(function)
    dispatcher.compile(signature)
    return dispatcher


def _add_signature(dispatcher: Any, signature: tuple[Any, ...]) -> bool:
    """Load, or else compile and save. Return False if the cache cannot be read."""
    try:
        dispatcher.compile(signature)
    except Exception as error:
        was_read = bool(dispatcher.stats.cache_misses)
        was_compiled = bool(dispatcher.signatures)
        if not was_read:
            return False
        if not was_compiled:
            raise
        _tell_of_failed_save(getattr(error, "strerror", None) or type(error).__name__)
    return True


@functools.cache  # Once is enough.
def _tell_of_failed_save(cause: str) -> None:
    _log.info("Compiled code cannot be saved (%s), so the next run compiles too. %s", cause, REMEDY)


def _remove_damaged(dispatcher: Any) -> None:
    for path in _files(dispatcher, dispatcher.py_func.__qualname__):
        with suppress(OSError):
            path.unlink()


def _remove_outdated(dispatcher: Any) -> None:
    """Remove the function's files from before its source was last written, lest they pile up."""
    function = dispatcher.py_func
    plain_name = function.__qualname__.rpartition(".")[0]
    with suppress(OSError):
        written = Path(function.__code__.co_filename).stat().st_mtime
        for path in _files(dispatcher, f"{plain_name}."):
            if path.stat().st_mtime < written:
                path.unlink()


def _files(dispatcher: Any, name: str) -> Iterator[Path]:
    """Yield the cache's files for the functions of a dispatcher's module that begin with `name`."""
    module = Path(dispatcher.py_func.__code__.co_filename).stem
    start = f"{module}.{name}".replace("<", "").replace(">", "")
    return Path(dispatcher.stats.cache_path).glob(f"{glob.escape(start)}*.nb[ci]")
