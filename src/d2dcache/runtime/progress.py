"""When to stop, and who to tell of progress."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeAlias

Progress: TypeAlias = Callable[[str, float], None]

_compiling_listeners: list[Callable[[str | None], None]] = []


@contextmanager
def showing_compilation(show: Callable[[str | None], None]) -> Iterator[None]:
    """Within the block, tell `show` what is being compiled, and None when that is done."""
    _compiling_listeners.append(show)
    try:
        yield
    finally:
        _compiling_listeners.remove(show)


def report_compiling(what: str | None) -> None:
    """Tell whoever is `showing_compilation`."""
    for show in _compiling_listeners:
        show(what)


class RunControl:
    """Solvers work in short steps, and between them ask whether to go on.

    Args:
        time_limit: Seconds from now.
        progress: Called with the name of a stage and the share of it that is done.
    """

    def __init__(self, time_limit: float | None = None, progress: Progress | None = None) -> None:
        self._end = time.monotonic() + (float("inf") if time_limit is None else time_limit)
        self._progress = progress
        self._whole: RunControl | None = None
        self.interrupted = False
        self.cut_short = False

    def since(self, began: float) -> "RunControl":
        """Count the limit from an earlier reading of `time.monotonic`, and return the control."""
        self._end -= time.monotonic() - began
        return self

    @property
    def seconds_left(self) -> float:
        """The time to the limit, or inf."""
        return max(self._end - time.monotonic(), 0.0)

    def part(self, share: float) -> "RunControl":
        """Return the control of a stage that may take this share of the time left."""
        part = RunControl(share * self.seconds_left, self._progress)
        part._whole = self
        return part

    def silent(self) -> "RunControl":
        """Return a control with the same limit, for inner work that shows no progress."""
        part = self.part(1.0)
        part._progress = None
        return part

    def stopped(self) -> bool:
        """Return whether work must end, and remember that it did."""
        if self.seconds_left > 0 and not self._outermost().interrupted:
            return False
        self.mark_cut_short()
        return True

    def mark_cut_short(self) -> None:
        """Remember that work ended early, as when a library kept to the limit by its own clock."""
        self.cut_short = True
        if self._whole is not None:
            self._whole.mark_cut_short()

    def _outermost(self) -> "RunControl":
        return self if self._whole is None else self._whole._outermost()

    def steps(self, stage: str, count: int, least: int = 0) -> Iterator[int]:
        """Count from 0, showing progress, and end early if stopped after `least` steps."""
        for step in range(count):
            if step >= least and self.stopped():
                return
            self.report(stage, step / count)
            yield step

    def report(self, stage: str, done: float) -> None:
        """Show that this share of a stage is done."""
        if self._progress is not None:
            self._progress(stage, done)

    @contextmanager
    def catching_interrupt(self) -> Iterator[None]:
        """Let the first Ctrl-C stop the work in good order. A second one raises as usual."""
        in_main = threading.current_thread() is threading.main_thread()
        if not in_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
            yield
            return

        def interrupt(*_: object) -> None:
            self.interrupted = True
            signal.signal(signal.SIGINT, signal.default_int_handler)

        signal.signal(signal.SIGINT, interrupt)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, signal.default_int_handler)
