"""The core's containers, and how they grow."""

import dataclasses

import numpy as np
import pytest

import d2dcache as d
from benchmarks.inputs import steady_reports
from d2dcache.live.core import growth, heap, lists
from d2dcache.live.core.state import Rules
from d2dcache.live.online.controller import Controller
from d2dcache.live.world.simulator import Keeps, simulate
from d2dcache.operation.operation import Operation
from d2dcache.runtime.progress import RunControl
from tests.live.support import DAY, venue
from tests.support import MB


def test_lists_hold_what_plain_ones_do_as_they_grow_and_shrink():
    rng, ours, plain = np.random.default_rng(0), lists.Lists.empty(1), [{} for _ in range(5)]
    for step in range(6000):
        ours = ours.with_room(len(plain))
        j, key = int(rng.integers(5)), int(rng.integers(700))
        cell = lists.search(ours, j, key)
        assert (cell >= 0) == (key in plain[j])
        if cell >= 0:
            assert ours.values[cell, 0] == plain[j].pop(key)
            lists.remove(ours, j, key)
        else:
            ours.values[lists.insert(ours, j, ~cell, key), 0] = plain[j][key] = step
    assert ours.keys[ours.cells()[1]].tolist() == [key for each in plain for key in sorted(each)]


def test_a_heap_gives_the_first_timer_of_those_that_are_set():
    rng, ours, plain = np.random.default_rng(0), heap.Heap.empty(), {}
    for step in range(3000):
        subject, time = int(rng.integers(1 + step // 50)), float(rng.integers(20))
        ours = ours.with_room(subject + 1)
        if rng.random() < 0.6:
            heap.set_timer(ours, subject, time, step)
            plain[subject] = time, step, subject
        else:
            heap.cancel_timer(ours, subject)
            plain.pop(subject, None)
        assert not plain or ours.timers[0].item() == min(plain.values())
        assert ours.count[0] == len(plain)


def test_how_much_room_there_is_changes_no_move(monkeypatch):
    trace, log = venue(3)
    scenario = d.load(trace, requests=log, deadline="4h", link_rate=0.1 * MB, upload_price=0.1)
    operation = Operation.of(scenario, None, RunControl())

    def journal():
        return simulate(operation.recording(), operation.drivers("live"), Keeps.JOURNAL).journal

    roomy = journal()
    monkeypatch.setattr(growth, "_LEAST_REQUESTS", 1)
    monkeypatch.setattr(growth, "_doubled", max)
    monkeypatch.setattr(lists, "_SPARE_CELLS", 0)
    assert journal().tolist() == roomy.tolist()


class Hoarder(d.Policy):
    def on_period(self, opening, caches):
        yield d.Move.buy("a", 900 * MB)
        for _ in range(3):  # This is more than the journal holds at once.
            yield from (d.Move.drop("a", file) for file in caches.files("a"))
            yield from (d.Move.keep("a", event.file) for event in opening.earlier)

    def on_delivery(self, event, caches):
        yield d.Move.keep("a", event.file)


def test_a_device_can_hold_any_number_of_tiny_files():
    """It asks for 3,000 on the first day, and for those and 3,000 more twice on the next."""
    file = np.concatenate([np.arange(3000), np.arange(6000), np.arange(6000)])
    time = np.append(np.arange(3000.0), DAY + np.arange(12_000.0))
    log = {"device": ["a"] * len(file), "file": file, "time": time, "size": [1000] * len(file)}
    trace = d.Trace.from_contacts("aa", "bb", [0, DAY], [0, 2 * DAY - 1])
    done = d.roll(trace, requests=log, deadline=0, policies="alone", also=Hoarder, tariff=0.1)
    assert done.periods[0].accounts["Hoarder"].served.own == 0.75


def bytes_of(value):
    if dataclasses.is_dataclass(value):
        return sum(bytes_of(getattr(value, field.name)) for field in dataclasses.fields(value))
    return getattr(value, "nbytes", 0)


def test_memory_follows_what_is_open():
    controller, sizes = Controller(Rules(1 / MB, timeout=5.0), 0.0), []
    for count, (time, number, report) in enumerate(steady_reports(10, 30_000), 1):
        controller.report(time, number, report)
        if count in (3000, 30_000):
            sizes.append(bytes_of(controller.engine.core))
    assert controller.engine.core.status[0].requests > 9000
    assert sizes[1] == pytest.approx(sizes[0], rel=0.01)
