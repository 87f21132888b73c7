"""Sharing work among this machine's cores."""

import ctypes
import math
import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import TypeVar

from d2dcache.support import cgroups

_Task = TypeVar("_Task")
_Answer = TypeVar("_Answer")


def cores() -> int:
    """Return how many threads to use: NUMBA_NUM_THREADS, or else the cores allowed to us."""
    asked = os.environ.get("NUMBA_NUM_THREADS", "")
    if asked.isdigit():
        return max(int(asked), 1)
    visible = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return math.ceil(min(visible or 1, cgroups.core_limit()))


def release_free_memory() -> None:
    """Give freed memory back to the system. glibc keeps it for the thread that had it."""
    with suppress(AttributeError, OSError, TypeError):  # Other systems have no such function.
        ctypes.CDLL(None).malloc_trim(0)


def in_threads(work: Callable[[_Task], _Answer], tasks: Iterable[_Task]) -> list[_Answer]:
    """Do independent tasks on all cores. The answers do not depend on how many there are."""
    listed = list(tasks)
    threads = min(cores(), len(listed))
    if threads <= 1:
        return [work(task) for task in listed]
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(work, listed))
