"""Sizes past which a problem is refused before any memory is spent on it."""

import functools
import math
from contextlib import suppress

from d2dcache.support import cgroups
from d2dcache.support.errors import InputError
from d2dcache.support.units import format_size

MAX_SEGMENTS = 64
MAX_DEVICES = 10_000_000
MAX_FILES = 10_000_000
MAX_BYTES = 10**15  # Of one file or device: sums of whole bytes then stay exact in a float.


def check_count(count: int, limit: int, what: str) -> None:
    """Raise InputError unless there are between 1 and `limit` of `what`."""
    if not 1 <= count <= limit:
        raise InputError(f"The number of {what} must be from 1 to {limit:,}, not {count:,}.")


@functools.cache
def _installed_memory() -> float:
    import psutil

    try:
        return float(psutil.virtual_memory().total)
    except OSError:  # A sandbox may hide /proc.
        return math.inf


def _memory() -> float:
    """Return the bytes that this process may use, as far as the system tells."""
    limits = [cgroups.memory_limit(), _installed_memory()]
    with suppress(ImportError):  # Windows has no such module.
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    return min(limit for limit in limits if limit > 0)


def check_memory(needed: float, what: str, remedy: str) -> None:
    """Raise InputError if `what` needs more bytes than this machine can spare."""
    limit = _memory()
    if needed > 0.8 * limit:
        raise InputError(
            f"{what} needs about {format_size(needed)} of memory, "
            f"and this machine has {format_size(limit)}. {remedy}"
        )
