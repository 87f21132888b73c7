"""A whole pilot on this machine: an origin in a thread, and the rest as real processes on loopback.

The demo, the tests and the benchmark all run it. Its processes end with the one that started them.
"""

import os
import re
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any, TypeVar

import httpx

from d2dcache.pilot import operator
from d2dcache.pilot.listening import LOOPBACK
from d2dcache.support.errors import InputError

_Found = TypeVar("_Found")
_AS_CHILD = (
    "from d2dcache.runtime.processes import end_with; end_with({parent}); "
    "from runpy import run_module; run_module('d2dcache', run_name='__main__')"
)
_SECONDS_TO_START = 300.0  # A controller's first start compiles the core.
_SECONDS_TO_STOP = 10.0


def wait_for(find: Callable[[], _Found | None], what: str, seconds: float = 30.0) -> _Found:
    """Return the first true value that a function gives. Raises InputError if none comes."""
    deadline = time.monotonic() + seconds
    while not (found := find()):
        if time.monotonic() > deadline:
            raise InputError(f"Waited {seconds:g} s in vain for {what}.")
        time.sleep(0.05)
    return found


class LocalProcess:
    """A controller or an agent, which writes its messages to a file."""

    def __init__(self, arguments: Sequence[object], log: Path) -> None:
        self._arguments, self._log = list(map(str, arguments)), log
        self._port = 0
        self.start()

    @property
    def messages(self) -> str:
        """All that it has said since it last started."""
        return self._log.read_text(errors="replace")

    @property
    def url(self) -> str:
        """Its address, once it listens. Raises InputError if it has ended."""
        url: str = wait_for(self._listens_at, "a process to listen", _SECONDS_TO_START)
        self._port = httpx.URL(url).port or 0
        return url

    def start(self) -> None:
        """Start it on any free port, or restart it on the port that it had."""
        child = _AS_CHILD.format(parent=os.getpid())
        command = [sys.executable, "-c", child, "pilot", *self._arguments, f"--port={self._port}"]
        with self._log.open("wb") as log:
            self.process = subprocess.Popen(command, stdout=log, stderr=log)

    def stop(self) -> None:
        """End it in order if it will, and else by force."""
        self.process.terminate()
        try:
            self.process.wait(_SECONDS_TO_STOP)
        except subprocess.TimeoutExpired:
            self.kill()

    def kill(self) -> None:
        """End it with no warning."""
        self.process.kill()
        self.process.wait()

    def _listens_at(self) -> str | None:
        found = re.search(r"^The \w+ is at (\S+)\n", self.messages, re.MULTILINE)
        if found is None and self.process.poll() is not None:
            raise InputError(f"`pilot {self._arguments[0]}` has ended: {self.messages}")
        return found and found[1]


class _Origin(ThreadingHTTPServer):
    """A static server that notes the path of each request."""

    request_queue_size = 128

    def __init__(self, folder: Path) -> None:
        super().__init__((LOOPBACK, 0), partial(_OriginHandler, directory=str(folder)))
        self.paths: list[str] = []

    def handle_error(self, *_: Any) -> None:
        """An agent that is stopped in a download is no error."""


class _OriginHandler(SimpleHTTPRequestHandler):
    server: _Origin

    def log_request(self, *_: Any) -> None:
        self.server.paths.append(self.path)

    def log_message(self, *_: Any) -> None:
        pass


class LocalPilot(ExitStack):
    """A context that starts processes, and stops them all as it ends.

    Attributes:
        files, state: The folders that the origin serves, and of the controller.
        origin_requests: The path of each request that the origin has had.
    """

    controller: LocalProcess

    def __init__(self, folder: Path) -> None:
        super().__init__()
        self.folder, self.files, self.state = folder, folder / "origin", folder / "state"
        self.files.mkdir()
        self.client = self.enter_context(httpx.Client(trust_env=False, timeout=60.0))
        origin = self.enter_context(_Origin(self.files))
        threading.Thread(target=origin.serve_forever, args=(0.05,), daemon=True).start()
        self.callback(origin.shutdown)
        self.origin_url = f"http://{LOOPBACK}:{origin.server_port}"
        self.origin_requests = origin.paths
        self.tokens: dict[str, str] = {}

    def serve(self, *flags: object) -> LocalProcess:
        """Start the controller."""
        self.controller = self._start("controller", ["serve", "--state", self.state, *flags])
        return self.controller

    def enrol(self, name: str) -> str:
        """Return a new device's token."""
        self.tokens[name] = operator.enrol(name, self.state)
        return self.tokens[name]

    def agent(self, name: str, *flags: object) -> LocalProcess:
        """Start a device's agent, with a cache in the folder of its name. It is enrolled first."""
        token_file = self.folder / f"{name}.token"
        token_file.write_text(self.tokens.get(name) or self.enrol(name))
        arguments = [
            *("agent", "--controller", self.controller.url, "--origin", self.origin_url),
            *("--token-file", token_file, "--cache", self.folder / name, "--interface", LOOPBACK),
        ]
        return self._start(name, [*arguments, *flags])

    def metric(self, name: str) -> float:
        """Return one of the controller's figures, or 0 if it has none by that name."""
        headers = {"Authorization": f"Bearer {next(iter(self.tokens.values()))}"}
        text = self.client.get(f"{self.controller.url}/metrics", headers=headers).text
        found = re.search(rf"^d2dcache_{re.escape(name)} (\S+)$", text, re.MULTILINE)
        return float(found[1]) if found else 0.0

    def _start(self, name: str, arguments: list[object]) -> LocalProcess:
        process = LocalProcess(arguments, self.folder / f"{name}.log")
        self.callback(process.stop)
        return process
