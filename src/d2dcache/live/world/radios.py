"""Simulated radios: they take the core's orders to send, and report each transfer as it ends."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from d2dcache.live.core.heap import Heap, cancel_timer, set_timer
from d2dcache.live.core.reports import REPORT, TRANSFER_DONE, TRANSFER_FAILED
from d2dcache.live.core.state import FAILED, SEND, START
from d2dcache.runtime.compilation import inlined
from d2dcache.runtime.records import padded
from d2dcache.runtime.structs import Struct
from d2dcache.support.arrays import Bools, Ints


@dataclass(frozen=True, eq=False)
class Radios(Struct):
    """One for each device, which sends at a fixed rate.

    Attributes:
        seconds_to_fail: After which a contact that never connects is found out.
        ends, transfer, fails: By sender: when its transfer will end, its id, and whether it fails.
        report: Working space for one.
    """

    seconds_per_byte: float
    seconds_to_fail: float
    ends: Heap
    transfer: Ints
    fails: Bools
    report: Any

    @classmethod
    def idle(cls, seconds_per_byte: float, seconds_to_fail: float) -> "Radios":
        """Return those of no device."""
        report = np.zeros(1, REPORT)
        report["file"] = -1
        by_sender = Heap.empty(), np.zeros(0, np.int64), np.zeros(0, np.bool_)
        return cls(seconds_per_byte, seconds_to_fail, *by_sender, report)

    def with_room(self, devices: int) -> "Radios":
        """Return those of so many devices."""
        return replace(
            self,
            ends=self.ends.with_room(devices),
            transfer=padded(self.transfer, devices),
            fails=padded(self.fails, devices),
        )


@inlined
def carry_out(radios: Radios, entry: Any) -> None:
    """Start or stop a transfer, if that is what an entry of the journal orders."""
    sender = entry.source
    if entry.action == START:
        fails = entry.outcome == FAILED
        radios.transfer[sender], radios.fails[sender] = entry.transfer, fails
        seconds = radios.seconds_to_fail if fails else entry.amount * radios.seconds_per_byte
        set_timer(radios.ends, sender, entry.time + seconds, sender)
    elif entry.action == SEND and entry.transfer >= 0:
        cancel_timer(radios.ends, sender)


@inlined
def first_to_end(radios: Radios) -> Any:
    """Return the report of the transfer that ends first. One that fails has sent nothing."""
    report, sender = radios.report[0], radios.ends.timers[0].subject
    report.kind = TRANSFER_FAILED if radios.fails[sender] else TRANSFER_DONE
    report.device, report.transfer = sender, radios.transfer[sender]
    return report
