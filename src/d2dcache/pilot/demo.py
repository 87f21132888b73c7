"""`pilot demo`: three devices on this machine, which share what their apps ask for."""

import logging
import math
import random
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from d2dcache.pilot import operator
from d2dcache.pilot.local import LocalPilot, LocalProcess, wait_for
from d2dcache.support.errors import InternalError
from d2dcache.support.printing import Summarised

_UPLOAD_PRICE = 0.1
_DEVICES = "tablet-1", "tablet-2", "tablet-3"
_PUBLISHED = {"lesson.mp4": 20_000_000, "atlas.pdf": 5_000_000}
_UNPUBLISHED = {"timetable.html": 2_000}
_REQUESTS = (
    ("tablet-1", "lesson.mp4"),
    ("tablet-2", "lesson.mp4"),
    ("tablet-3", "lesson.mp4"),
    ("tablet-3", "atlas.pdf"),
    ("tablet-1", "atlas.pdf"),
    ("tablet-1", "lesson.mp4"),
    ("tablet-2", "timetable.html"),
)
_log = logging.getLogger(__name__)


class DemoRequest(NamedTuple):
    """An app's request. Its `source` is "hit", "peer" or "origin"."""

    device: str
    file: str
    source: str


@dataclass(frozen=True)
class PilotDemo(Summarised):
    """Who got what from where, and who was paid."""

    _summary = "pilots:of_demo"

    requests: list[DemoRequest]
    origin_requests: int
    statement: operator.Statement
    upload_price: float = _UPLOAD_PRICE

    def to_dict(self) -> dict[str, Any]:
        """Return the JSON document."""
        requests = [request._asdict() for request in self.requests]
        outcome = {"requests": requests, "origin_requests": self.origin_requests}
        return outcome | self.statement.to_dict()


def demo() -> PilotDemo:
    """Run it in a scratch folder. Raises InputError if agents cannot find each other by mDNS."""
    with tempfile.TemporaryDirectory() as scratch, LocalPilot(Path(scratch)) as pilot:
        _write(pilot.files, _PUBLISHED)
        operator.publish(pilot.files, pilot.state)
        _write(pilot.files, _UNPUBLISHED)
        _log.info("Starting an origin, a controller and %d agents on 127.0.0.1.", len(_DEVICES))
        pilot.serve("--deadline=4s", f"--upload-price={_UPLOAD_PRICE}")
        agents = {name: pilot.agent(name) for name in _DEVICES}
        pairs = math.comb(len(_DEVICES), 2)
        wait_for(lambda: pilot.metric("contacts") == pairs, "the agents to find each other by mDNS")

        requests = [_ask(pilot, agents[device], device, file) for device, file in _REQUESTS]
        uploads = sum(request.source == "peer" for request in requests)
        wait_for(lambda: pilot.metric('reports_total{kind="receipt"}') >= uploads, "the receipts")
        return PilotDemo(requests, len(pilot.origin_requests), operator.statement(pilot.state))


def _write(folder: Path, sizes: dict[str, int]) -> None:
    for name, size in sizes.items():
        (folder / name).write_bytes(random.Random(name).randbytes(size))


def _ask(pilot: LocalPilot, agent: LocalProcess, device: str, file: str) -> DemoRequest:
    response = pilot.client.get(f"{agent.url}/files/{file}")
    if response.content != (pilot.files / file).read_bytes():
        raise InternalError(f"{device} did not get {file}: {response.text[:200]!r}.")
    source = response.headers["Cache-Status"].replace("=", " ").split()[-1]
    return DemoRequest(device, file, source)
