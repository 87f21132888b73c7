"""Work that a sweep's runs have in common, which each process then does once.

A result is cached under a hash of its arguments. So no list says which settings it depends on,
and a run gives the same figures whatever ran before it.
"""

import hashlib
import pickle
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

_Value = TypeVar("_Value")
_MOST_RESULTS = 128  # A run of a week has some dozens.
_results: dict[bytes, Any] = {}  # The latest used last.
_runs: list[None] = []  # One for each that is under way, in any thread.


@contextmanager
def sharing() -> Iterator[None]:
    """Within the block, `shared` uses and keeps results."""
    _runs.append(None)
    try:
        yield
    finally:
        _runs.pop()


def forget_shared() -> None:
    """Free this process's results."""
    _results.clear()


def shared(function: Callable[..., _Value], *arguments: Any) -> _Value:
    """Call a pure function, unless that has been done. Nobody may change what it returns."""
    if not _runs:
        return function(*arguments)
    key = hashlib.sha256(pickle.dumps((function, arguments))).digest()
    result: _Value | None = _results.pop(key, None)
    if result is None:
        result = function(*arguments)
    _results[key] = result
    for oldest in list(_results)[:-_MOST_RESULTS]:
        _results.pop(oldest, None)
    return result
