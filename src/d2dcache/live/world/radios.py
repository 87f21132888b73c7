"""Simulated radios: they take the core's orders to send, and report each transfer as it ends."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from d2dcache.live.core.heap import Heap, cancel_timer, set_timer
from d2dcache.live.core.reports import REPORT, TRANSFER_DONE
from d2dcache.live.core.state import SEND, START
from d2dcache.runtime.compilation import inlined
from d2dcache.runtime.records import padded
from d2dcache.runtime.structs import Struct
from d2dcache.support.arrays import Ints


@dataclass(frozen=True, eq=False)
class Radios(Struct):
    """One for each device, which sends at a fixed rate.

    Attributes:
        ends, transfer: By sender: when its transfer will end, and its id.
        report: Working space for one.
    """

    seconds_per_byte: float
    ends: Heap
    transfer: Ints
    report: Any

    @classmethod
    def idle(cls, seconds_per_byte: float) -> "Radios":
        """Return those of no device."""
        report = np.zeros(1, REPORT)
        report["kind"], report["file"] = TRANSFER_DONE, -1
        return cls(seconds_per_byte, Heap.empty(), np.zeros(0, np.int64), report)

    def with_room(self, devices: int) -> "Radios":
        """Return those of so many devices."""
        ends = self.ends.with_room(devices)
        return replace(self, ends=ends, transfer=padded(self.transfer, devices))


@inlined
def carry_out(radios: Radios, entry: Any) -> None:
    """Start or stop a transfer, if that is what an entry of the journal orders."""
    sender = entry.source
    if entry.action == START:
        radios.transfer[sender] = entry.transfer
        set_timer(radios.ends, sender, entry.time + entry.amount * radios.seconds_per_byte, sender)
    elif entry.action == SEND and entry.transfer >= 0:
        cancel_timer(radios.ends, sender)


@inlined
def first_to_end(radios: Radios) -> Any:
    """Return the report of the transfer that ends first."""
    report, sender = radios.report[0], radios.ends.timers[0].subject
    report.device, report.transfer = sender, radios.transfer[sender]
    return report
