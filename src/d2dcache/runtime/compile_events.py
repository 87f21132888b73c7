"""Following what Numba is compiling, by its documented Event API, and announcing it."""

import logging
from typing import Any

from numba.core import event

from d2dcache.runtime.kernel_cache import REMEDY
from d2dcache.runtime.progress import report_compiling

_log = logging.getLogger(__name__)


class _Follower(event.Listener):  # type: ignore[misc]
    """Says once why the run is slow, and then shows what is being compiled."""

    def __init__(self) -> None:
        self.dispatchers: list[Any] = []  # Callers first. Numba compiles in one thread at a time.
        self._count = 0

    def on_start(self, started: Any) -> None:
        dispatcher = started.data["dispatcher"]
        self.dispatchers.append(dispatcher)
        package, _, module = (dispatcher.py_func.__module__ or "").partition(".")
        if package != "d2dcache":
            return
        if not self._count:
            _announce(is_cached=self.dispatchers[0].stats.cache_path is not None)
        self._count += 1
        report_compiling(f"Compiling {module.partition('.')[0]}: function {self._count}")

    def on_end(self, ended: Any) -> None:
        self.dispatchers.pop()
        if not self.dispatchers:
            report_compiling(None)


def _announce(is_cached: bool) -> None:
    if is_cached:
        _log.info(
            "Compiling for this machine, on a feature's first use only: up to about half a minute."
        )
    else:
        _log.info("Compiling at every run, since there is nowhere to keep the code. %s", REMEDY)


_FOLLOWER = _Follower()
event.register("numba:compile", _FOLLOWER)


def function_being_compiled() -> Any:
    """Return the innermost function that Numba is compiling, or None."""
    return _FOLLOWER.dispatchers[-1].py_func if _FOLLOWER.dispatchers else None
