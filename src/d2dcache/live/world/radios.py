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


@dataclass(frozen=True, eq=False)
class Radios(Struct):
    """One for each device, which sends at a fixed rate.

    Attributes:
        seconds_to_fail: After which a contact that never connects is found out.
        ends, reports: By sender: when its transfer will end, and what is reported then.
    """

    seconds_per_byte: float
    seconds_to_fail: float
    ends: Heap
    reports: Any

    @classmethod
    def idle(cls, seconds_per_byte: float, seconds_to_fail: float) -> "Radios":
        """Return those of no device."""
        return cls(seconds_per_byte, seconds_to_fail, Heap.empty(), np.zeros(0, REPORT))

    def with_room(self, devices: int) -> "Radios":
        """Return those of so many devices."""
        ends, reports = self.ends.with_room(devices), padded(self.reports, devices)
        return replace(self, ends=ends, reports=reports)


@inlined
def carry_out(radios: Radios, entry: Any) -> None:
    """Start or stop a transfer, if that is what an entry of the journal orders."""
    sender = entry.source
    if entry.action == START:
        report, fails = radios.reports[sender], entry.outcome == FAILED
        report.kind = TRANSFER_FAILED if fails else TRANSFER_DONE  # A failure has sent nothing.
        report.device, report.transfer, report.file = sender, entry.transfer, -1
        seconds = radios.seconds_to_fail if fails else entry.amount * radios.seconds_per_byte
        set_timer(radios.ends, sender, entry.time + seconds, sender)
    elif entry.action == SEND and entry.transfer >= 0:
        cancel_timer(radios.ends, sender)
