"""Reading a log of requests: joining its parts, naming devices and files, and checking it."""

import logging
from typing import Any, Unpack

from d2dcache.io.doubts import warn, warn_unused
from d2dcache.io.inputs import read_input, read_table_parts
from d2dcache.io.parts import checksum_of_parts, name_of_parts
from d2dcache.io.reading import ReadResult, warn_of_doubts
from d2dcache.io.settings import ReadingKeywords, TraceSettings
from d2dcache.io.table.selection import chosen_devices
from d2dcache.model.defaults import FILE_SIZE
from d2dcache.model.logs import Requests
from d2dcache.records.plausibility import (
    MANY_ROWS,
    doubts_of_overlap,
    doubts_of_requests,
    doubts_of_sizes,
)
from d2dcache.records.urls import in_one_spelling
from d2dcache.records.viewings import Responses, joined_responses, viewings
from d2dcache.records.visits import Visits, given_to_holders
from d2dcache.support.errors import InputError
from d2dcache.support.text import listing, plural

_log = logging.getLogger(__name__)


def read_requests(source: Any, **reading: Unpack[ReadingKeywords]) -> Requests:
    """Return the requests in a table, an access log or a cache simulator's trace.

    Each has a file and, where the log says, a device, a time, a size and a count.

    Args:
        source: A file, a folder, a list of those, or a data frame.

    Raises:
        InputError: It cannot be read, or could be read in two ways.
    """
    settings = TraceSettings.parse(reading)
    if settings.merge_gap:
        warn_unused("merge_gap", "a log of requests", "it has no contacts")
    return load_requests(source, settings)[0]


def load_requests(
    source: Any, settings: TraceSettings, assumed_size: float | None = FILE_SIZE
) -> tuple[Requests, dict[str, str]]:
    """Return a log, and the checksums of its "requests" and any "leases".

    Args:
        assumed_size: Of a file of which the log gives none. None if the user has given sizes.
    """
    parts = read_table_parts("requests", source, settings)
    inputs = [part.opened for part in parts]
    name, checksums = name_of_parts(inputs), {"requests": checksum_of_parts(inputs)}
    responses = _joined(parts)
    if len(inputs) > 1 or inputs[0].files:
        warn_of_doubts(name, doubts_of_overlap(responses))
    log = in_one_spelling(responses.log) if responses.is_http else responses.log
    if settings.leases is not None:
        leases, checksums["leases"] = read_input("leases", settings.leases, settings)
        log = _with_holders(log, leases, name)
    log = _of_viewings(responses._replace(log=log), name) if responses.is_http else log

    only = inputs[0].settings.only
    if only is not None and not log.devices:
        raise InputError(f"{name} names no devices, so --only cannot choose among them.")
    if only is None:
        warn_of_doubts(name, doubts_of_requests(log))
    else:
        log = log.select(chosen_devices(only, log.devices, name)[log.device]).compact()
    if log.size is not None or (responses.is_http and len(log) >= MANY_ROWS):
        warn_of_doubts(name, doubts_of_sizes(log, assumed_size))
    return log, checksums


def _joined(parts: list[ReadResult]) -> Responses:
    logs = {part.opened.name: part.value.log for part in parts}
    lacking = {
        "times": [name for name, log in logs.items() if log.time is None],
        "devices": [name for name, log in logs.items() if not log.devices],
    }
    for what, names in lacking.items():
        if 0 < len(names) < len(logs):
            raise InputError(f"{names[0]} gives no {what}, unlike the other files. Leave it out.")
    return joined_responses([part.value for part in parts])


def _with_holders(log: Requests, leases: Visits, name: str) -> Requests:
    if log.time is None or not log.devices:
        raise InputError(f"--leases needs each request's address and time, and {name} lacks one.")
    given, is_held = given_to_holders(log, leases)
    unheld = plural(int((~is_held).sum()), "request")
    count = f"{name}: {unheld} of {len(log):,} found no holder among the leases."
    if is_held.all():
        _log.info("%s", count)
        return given
    addresses = log.select(~is_held).compact_devices().devices
    warn(
        f"{count} Those keep their addresses ({listing(addresses, 2)}), as other subscribers. "
        f"The leases are of {listing(leases.visitors, 2)}. If they should match, check that they "
        "cover the same days, and --timezone."
    )
    return given


def _of_viewings(responses: Responses, name: str) -> Requests:
    log = responses.log
    if not log.devices or log.count is not None:
        if responses.is_range.any():
            warn(
                f"{name}: {plural(int(responses.is_range.sum()), 'range')} (status 206) cannot be "
                "merged into viewings without a row for each, and its client. Each counts as a "
                "request."
            )
        return log
    requests = viewings(responses)
    if len(requests) < len(log):
        merged = plural(len(log) - len(requests), "row")
        warn(f"{name}: merged {merged} into earlier requests, as ranges or retries of one viewing.")
    return requests
