"""Serving a log's requests, one by one, from caches that stand still."""

from typing import NamedTuple

import numpy as np

from d2dcache.mobility.serving.coverage import Encounters
from d2dcache.mobility.trace import Trace
from d2dcache.mobility.window import Window
from d2dcache.model.deadlines import deadlines_of
from d2dcache.model.logs import Requests
from d2dcache.model.market import Market, counts_of
from d2dcache.runtime.compilation import inlined, kernel, loop
from d2dcache.runtime.rows import Rows, entry
from d2dcache.support.arrays import Floats, Ints, Sparse, positions

SLACK = 1e-6  # A transfer that lacks fewer seconds than this has only met with rounding.
_PLACES = 16  # For one device's busy intervals. If it needs more, all requests are served again.


class RequestBatch(NamedTuple):
    """Rows of a log, in a market's terms.

    Attributes:
        device: Its place in the market.
        file: Its place in the catalog. Files that are not in it are numbered on from its end.
        size: The file's bytes.
        volume: Those times the number of requests that the row stands for.
        deadline: The seconds that it may wait: none, for a user who takes no part.
    """

    device: Ints
    file: Ints
    time: Floats
    size: Floats
    volume: Floats
    deadline: Floats

    @classmethod
    def of(cls, log: Requests, market: Market) -> "RequestBatch":
        """Return all requests of a timed log. The device is −1 for those outside the market."""
        log = log.compact()
        place = positions(log.devices or [""], market.devices.ids)
        assert log.time is not None
        file = positions(log.files, market.catalog.names)
        is_new = file < 0
        sizes = np.where(is_new, log.file_sizes(market.typical_size), market.catalog.sizes[file])
        file[is_new] = len(market.catalog) + np.arange(is_new.sum())
        size, deadline = sizes[log.file], deadlines_of(log, market.catalog, market.deadline)
        deadline[~np.append(market.devices.takes_part, True)[place[log.device]]] = 0.0
        time = np.array(log.time, dtype=np.float64)
        return cls(place[log.device], file[log.file], time, size, size * log.weight, deadline)

    def one_by_one(self) -> tuple["RequestBatch", Ints]:
        """Return it with a row for each request, and the row here that each comes from."""
        counts = np.maximum(np.rint(self.volume / self.size), 1).astype(np.int64)
        rows = np.repeat(np.arange(len(counts)), counts)
        single = RequestBatch._make(column[rows] for column in self)
        return single._replace(volume=single.size), rows


class Deliveries(NamedTuple):
    """What came of each request.

    Attributes:
        own, offloaded: The share of it that its own cache served, and that this or D2D served.
        unfinished: The share of it that was sent in vain.
        wait: The seconds until it was complete.
    """

    own: Floats
    offloaded: Floats
    unfinished: Floats
    wait: Floats


def serve(batch: RequestBatch, placement: Sparse, trace: Trace, market: Market) -> Deliveries:
    """Let each request gather segments from those whom it meets. A whole file is one segment.

    With a link rate, a device takes part in one transfer at a time. Earlier requests come first.
    """
    during = Window([(batch.time.min(), batch.time.max() + 1)])
    met = Encounters.of(trace, during, batch.deadline.max())
    seconds = market.transfer_time(batch.size) / market.segments
    holdings = Rows.of(counts_of(placement, market.segments))
    done = Deliveries(*np.zeros((4, len(batch.time))))
    places = _PLACES
    while not _gather(batch, seconds, met, holdings, market.segments, _idle(met, places), done):
        places *= 4
    return done


class _Radios(NamedTuple):
    """When each device is busy: in the first `used` intervals of its row, which are in order."""

    used: Ints
    start: Floats
    end: Floats


def _idle(met: Encounters, places: int) -> _Radios:
    devices = len(met.first) - 1
    return _Radios(np.zeros(devices, np.int64), *np.zeros((2, devices, places)))


@kernel
def _gather(
    batch: RequestBatch,
    segment_times: Floats,
    met: Encounters,
    holdings: Rows,
    segments: int,
    radios: _Radios,
    done: Deliveries,
) -> bool:
    """Return False, and stop, if a device has no place left for an interval."""
    running = met.first[:-1].copy()  # Per device: all its contacts before this one have ended.
    given = np.zeros(len(running))  # Per holder: the segments sent to this request, in part too.
    for r in range(len(batch.time)):
        i, f, now = batch.device[r], batch.file[r], batch.time[r]
        due, seconds = now + batch.deadline[r], segment_times[r]
        while running[i] < met.first[i + 1] and met.end[running[i]] < now:
            running[i] += 1
        own = entry(holdings, i, f)
        gathered = own  # Whole segments only.
        sent, last_arrival = 0.0, now
        c = running[i]
        while gathered < segments and c < met.first[i + 1] and met.start[c] <= due:
            j = met.partner[c]
            start, end = max(met.start[c], now), min(met.end[c], due)
            c += 1
            missing = segments - gathered
            sending = _left_to_send(entry(holdings, j, f), given[j], missing)
            if sending <= 0 or end < start:
                continue
            arrival = start
            if seconds:
                booked, arrival = _book(radios, j, i, now, start, end, sending * seconds)
                if booked < 0:
                    return False
                sending = booked / seconds
            whole_before = np.floor(given[j])
            given[j] = _snapped(given[j] + sending, seconds)
            completed = np.floor(given[j]) - whole_before
            gathered += completed
            sent += sending
            if completed > 0:
                last_arrival = max(last_arrival, arrival)
        for j in met.partner[running[i] : c]:
            given[j] = 0.0
        received = gathered - own
        finished_at = last_arrival if gathered == segments else due
        done.own[r] = own / segments
        done.offloaded[r] = gathered / segments
        done.unfinished[r] = max(sent - received, 0.0) / segments
        done.wait[r] = finished_at - now
    return True


@inlined
def _left_to_send(held: float, given: float, missing: float) -> float:
    """Return the segments that a holder can still usefully send to a request.

    Args:
        held: The holder's segments of the file.
        given: Those that it has sent. A fraction is a segment that it began, and can resume.
        missing: The whole segments that the request still lacks.
    """
    delivered = np.floor(given)
    useful_in_all = min(held, delivered + missing)
    return float(useful_in_all - given)


@inlined
def _snapped(segments: float, seconds: float) -> float:
    """Return a number of segments, made whole if only rounding keeps it from that."""
    nearest = np.floor(segments + 0.5)
    return float(nearest if abs(nearest - segments) * seconds <= SLACK else segments)


@loop
def _book(
    radios: _Radios, j: int, i: int, now: float, start: float, end: float, wanted: float
) -> tuple[float, float]:
    """Book the first seconds between two times in which two devices are both free.

    Return how many, or −1 for lack of places, and when they end.
    """
    time, lacking, finished_at = start, wanted, start
    while time < end and lacking > 0:
        j_from, j_until = _free_stretch(radios, j, time)
        i_from, i_until = _free_stretch(radios, i, time)
        if max(j_from, i_from) > time:
            time = max(j_from, i_from)
            continue
        if max(radios.used[j], radios.used[i]) == radios.start.shape[1]:
            return -1.0, time
        stop = min(j_until, i_until, end)
        finished_at = min(stop, time + lacking)
        _mark_busy(radios, j, now, time, finished_at)
        _mark_busy(radios, i, now, time, finished_at)
        time, lacking = stop, max(lacking - (stop - time), 0.0)
    return wanted - lacking, finished_at


@loop
def _free_stretch(radios: _Radios, j: int, time: float) -> tuple[float, float]:
    """Return when device j is next free, from a time on, and until when."""
    for k in range(radios.used[j]):
        if time < radios.start[j, k]:
            return time, radios.start[j, k]
        time = max(time, radios.end[j, k])
    return time, np.inf


@loop
def _mark_busy(radios: _Radios, j: int, now: float, start: float, end: float) -> None:
    """Add an interval, joined with those that it touches. Those that have passed are dropped."""
    starts, ends, place = radios.start[j], radios.end[j], 0
    for k in range(radios.used[j]):
        if starts[k] <= end and start <= ends[k]:
            start, end = min(start, starts[k]), max(end, ends[k])
        elif ends[k] >= now:
            starts[place], ends[place] = starts[k], ends[k]
            place += 1
    radios.used[j] = place + 1
    while place > 0 and starts[place - 1] > start:
        starts[place], ends[place] = starts[place - 1], ends[place - 1]
        place -= 1
    starts[place], ends[place] = start, end
