"""From a report by label to the core's records, or to the reason why it cannot be true."""

from collections.abc import Sequence
from typing import Any

from d2dcache.live.core import reports
from d2dcache.live.core.caches import held_files
from d2dcache.live.core.state import NETWORKS, Core
from d2dcache.live.online.messages import (
    Contact,
    Holdings,
    Joined,
    Listed,
    Lost,
    Network,
    Observed,
    Received,
    Report,
    Requested,
    Shares,
    Wifi,
)
from d2dcache.support.errors import InputError
from d2dcache.support.limits import MAX_BYTES


class Impossible(Exception):
    """A report cannot be true. The message is one of a few fixed ones, to count by."""


class Labels(list[str]):
    """Labels, numbered as they appear."""

    def __init__(self) -> None:
        self.numbers: dict[str, int] = {}

    def add(self, label: str) -> int:
        """Return a label's number, which a new one gets now."""
        if label not in self.numbers:
            self.numbers[label] = len(self)
            self.append(label)
        return self.numbers[label]

    def agree_with(self, labels: Sequence[str]) -> None:
        """Take on a numbering that may be longer or shorter. Raises InputError if it differs."""
        if any(ours != theirs for ours, theirs in zip(self, labels, strict=False)):
            raise InputError("A period must be learnt with the controller's own numbering.")
        for label in labels[len(self) :]:
            self.add(label)


def checked(report: Report, core: Core, devices: Labels, files: Labels) -> list[dict[str, Any]]:
    """Return the fields of the core's reports that say the same. New labels are numbered.

    Raises:
        Impossible: Nothing has changed then.
    """
    match report:
        case Joined(device, room):
            size = _bytes(room, least=0)
            return [{"kind": reports.JOINED, "device": devices.add(_label(device)), "size": size}]
        case Contact(device, peer, is_up):
            a, b = _number(devices, device, "device"), _number(devices, peer, "device")
            _require(a != b, "a contact with itself")
            kind = reports.CONTACT_UP if is_up else reports.CONTACT_DOWN
            return [{"kind": kind, "device": min(a, b), "peer": max(a, b)}]
        case Wifi(device, is_on):
            kind = reports.WIFI_UP if is_on else reports.WIFI_DOWN
            return [{"kind": kind, "device": _number(devices, device, "device")}]
        case Network(name):
            _require(_label(name) in NETWORKS, "an unknown network")
            return [{"kind": reports.NETWORK, "network": NETWORKS.index(name)}]
        case Requested(device, file, size, due):
            i = _number(devices, device, "device")
            _require(is_finite(due), "no deadline")
            about_file = _file(core, files, file, size)
            return [{"kind": reports.REQUESTED, "device": i, "due": due} | about_file]
        case Observed(file, size, requester):
            i = -1 if requester is None else _number(devices, requester, "device")
            return [{"kind": reports.OBSERVED, "device": i} | _file(core, files, file, size)]
        case Listed(file, size):
            return [{"kind": reports.LISTED, "size": _bytes(size), "file": files.add(_label(file))}]
        case Received():
            return _end_of_transfer(report, core, devices)
        case Shares() | Lost() | Holdings():
            return _of_cache(report, core, devices, files)
    raise Impossible("no report")


def is_finite(value: object) -> bool:
    """Return whether something is a number that a float can hold."""
    return isinstance(value, int | float) and abs(value) < 1e300


def _end_of_transfer(report: Received, core: Core, devices: Labels) -> list[dict[str, Any]]:
    receiver, sender = (_number(devices, each, "device") for each in (report.device, report.sender))
    size, transfer = _bytes(report.size, least=0), core.transfers[sender]
    ordered = core.status[0].transfers
    is_ordered = isinstance(report.transfer, int) and 0 <= report.transfer < ordered
    _require(is_ordered, "a transfer that was never ordered")
    if transfer.receiver < 0 or transfer.id != report.transfer:  # It has ended, and is settled.
        return []
    _require(transfer.receiver == receiver, "another device's transfer")
    _require(size <= transfer.amount, "more bytes than were ordered")
    _require(size == transfer.amount or not report.is_complete, "complete with bytes missing")
    kind = reports.TRANSFER_DONE if report.is_complete else reports.TRANSFER_FAILED
    return [{"kind": kind, "device": sender, "transfer": report.transfer, "size": size}]


def _of_cache(
    report: Shares | Lost | Holdings, core: Core, devices: Labels, files: Labels
) -> list[dict[str, Any]]:
    j = _number(devices, report.device, "device")
    if isinstance(report, Shares):
        return [{"kind": reports.SHARES, "device": j, "size": _bytes(report.size, least=0)}]
    believed = set(held_files(core, j))
    if isinstance(report, Lost):
        held = believed - {_number(files, report.file, "file")}
    else:
        _require(isinstance(report.files, frozenset), "no set of files")
        held = {_number(files, file, "file") for file in report.files}
        _require(all(core.sizes[f] for f in held), "an unknown file")
    changes = [(reports.LACKS, f) for f in sorted(believed - held)]
    changes += [(reports.HOLDS, f) for f in sorted(held - believed)]
    return [{"kind": kind, "device": j, "file": f, "size": core.sizes[f]} for kind, f in changes]


def _file(core: Core, files: Labels, label: str, size: float) -> dict[str, Any]:
    """A device cannot change a file's size, since that would drop everyone's copies."""
    size, known = _bytes(size), files.numbers.get(_label(label))
    _require(known is None or core.sizes[known] in (0, size), "a size that is not the file's")
    return {"file": files.add(label), "size": size}


def _number(labels: Labels, label: str, what: str) -> int:
    _require(_label(label) in labels.numbers, f"an unknown {what}")
    return labels.numbers[label]


def _label(label: str) -> str:
    _require(isinstance(label, str), "a label that is no text")
    return label


def _bytes(size: float, least: float = 1) -> float:
    _require(is_finite(size) and least <= size <= MAX_BYTES, "an impossible size")
    return float(size)


def _require(holds: Any, otherwise: str) -> None:
    if not holds:
        raise Impossible(otherwise)
