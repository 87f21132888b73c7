"""The limits that Linux's control groups, v1 or v2, put on this process."""

import functools
import math
from collections.abc import Iterator
from pathlib import Path

MEMBERSHIP = Path("/proc/self/cgroup")
MOUNT = Path("/sys/fs/cgroup")
# Past memory.high a process is not killed, but throttled until it all but stops.
_MEMORY_LIMITS = ("memory.max", "memory.high", "memory.limit_in_bytes")


@functools.cache  # Every problem is checked, and this reads several files.
def memory_limit() -> float:
    """Return the bytes allowed, or infinity."""
    limits = [math.inf]
    for group in _groups("memory"):
        for name in _MEMORY_LIMITS:
            limits += _numbers(group / name)
    return min(limit for limit in limits if limit > 0)


@functools.cache  # Solvers ask for the cores at every round.
def core_limit() -> float:
    """Return how many cores' worth of time is allowed, or infinity."""
    limits = [math.inf]
    for group in _groups("cpu"):
        in_v1 = _numbers(group / "cpu.cfs_quota_us") + _numbers(group / "cpu.cfs_period_us")
        share = _numbers(group / "cpu.max") or in_v1
        if len(share) == 2 and min(share) > 0:
            quota, period = share
            limits.append(quota / period)
    return min(limits)


def _groups(controller: str) -> Iterator[Path]:
    """Yield the folders of this process's group and of those above it, whose limits also hold.

    In a container, the group's own folder may be mounted as the topmost.
    """
    yield MOUNT
    for line in _text(MEMBERSHIP).splitlines():
        controllers, _, path = line.partition(":")[2].partition(":")
        if not controllers:
            tops = [MOUNT]
        elif controller in controllers.split(","):
            tops = [MOUNT / controllers, MOUNT / controller]
        else:
            continue
        own = Path(path.lstrip("/"))
        yield from (top / group for top in tops for group in (own, *own.parents))


def _numbers(path: Path) -> list[float]:
    """Return the numbers in a file. No limit is written as "max" or -1, and gives none."""
    return [float(word) for word in _text(path).split() if word.isdigit()]


def _text(path: Path) -> str:
    try:
        return path.read_text()
    except (OSError, ValueError):
        return ""
