"""Running independent tasks: on this machine's cores, or on a Dask cluster.

A task carries all its data, so a cluster's workers need no shared disk.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from itertools import islice
from typing import Any, NamedTuple, TypeVar

from d2dcache.runtime.cluster import Cluster
from d2dcache.runtime.processes import Processes
from d2dcache.runtime.threads import cores
from d2dcache.support.errors import InputError

_Task = TypeVar("_Task")
_Answer = TypeVar("_Answer")
_CONNECT_SECONDS = 5


class Failure(NamedTuple):
    """Why a task has no answer."""

    message: str


def run_tasks(
    work: Callable[[_Task], _Answer],
    tasks: Iterable[_Task],
    jobs: int | None = None,
    scheduler: str | None = None,
) -> Iterator[tuple[int, _Answer | Failure]]:
    """Yield each task's number and answer as it comes. Tasks are drawn only as they are needed.

    Args:
        jobs: Processes on this machine. The default is one per core.
        scheduler: The address of a Dask scheduler, to use its workers.

    Raises:
        InputError: The scheduler cannot be reached or is lost, or its workers are not fit for use.
    """
    if jobs is not None and jobs < 1:
        raise InputError(f"jobs must be at least 1, not {jobs}.")
    numbered = enumerate(tasks)
    if scheduler is None and (jobs or cores()) == 1:
        yield from ((number, _attempt(work, task)) for number, task in numbered)
        return
    pool = Processes(jobs or cores()) if scheduler is None else Cluster(scheduler, _CONNECT_SECONDS)
    running: dict[Any, int] = {}
    with closing(pool):
        while True:
            for number, task in islice(numbered, max(pool.room() - len(running), 0)):
                running[pool.submit(_attempt, work, task)] = number
            if not running:
                return
            for future in pool.first_done(list(running)):
                yield running.pop(future), _answer(pool, future)


def _attempt(work: Callable[[_Task], _Answer], task: _Task) -> _Answer | Failure:
    try:
        return work(task)
    except InputError as error:
        return Failure(str(error))
    except Exception as error:
        return Failure(f"{type(error).__name__}: {error}")


def _answer(pool: Processes | Cluster, future: Any) -> Any:
    try:
        return pool.answer(future)
    except InputError:
        raise
    except Exception as error:  # `_attempt` catches all that the task itself raises.
        return Failure(f"Its worker was lost, or could not be given it ({_first_cause(error)}).")


def _first_cause(error: BaseException) -> str:
    while error.__cause__ is not None:
        error = error.__cause__
    return f"{type(error).__name__}: {error}".splitlines()[0].removesuffix(": ")
