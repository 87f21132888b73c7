"""From a web server's responses to requests: one for each viewing, and each file's true size."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from d2dcache.mobility.trace import sort_whole
from d2dcache.model.logs import SIZE_TOLERANCE, Requests, file_pairs
from d2dcache.records.urls import with_hosts
from d2dcache.support.arrays import Bools, Floats, Ints, running_maximum, stated_or
from d2dcache.support.labels import joined_labels

# Seconds. Longer ones join more pauses of one viewing, and more viewings that were separate.
_RANGE_GAP = 1800.0
_RETRY_GAP = 300.0
_AGREEMENT = 0.99  # Two responses with the same body differ by their headers.


class Responses(NamedTuple):
    """A log's rows, in order of time.

    Attributes:
        is_http: Whether they are a web server's.
        is_range: Which of them have the status 206.
        extent: The bytes that a range shows its file to have at least, or NaN.
        host: The log's only one, which its files' names leave out, or "".
    """

    log: Requests
    is_http: bool
    is_range: Bools
    extent: Floats
    host: str = ""

    def select(self, rows: Bools | Ints) -> "Responses":
        """Return some of the rows."""
        log = self.log.select(rows)
        return self._replace(log=log, is_range=self.is_range[rows], extent=self.extent[rows])


def joined_responses(parts: Sequence[Responses]) -> Responses:
    """Return the rows of several logs. All have times or none has, and likewise devices."""
    if len(parts) == 1:
        return parts[0]
    logs = [part.log for part in parts]

    def column(name: str, missing: float = np.nan) -> Floats | None:
        stated = [getattr(log, name) for log in logs]
        if all(values is None for values in stated):
            return None
        stand_ins = [np.full(len(log), missing) for log in logs]
        return np.concatenate(list(map(stated_or, stated, stand_ins)))

    devices, device = joined_labels((log.devices or [""], log.device) for log in logs)
    files, file = joined_labels((_urls(part), part.log.file) for part in parts)
    optional = column("time"), column("size"), column("count", 1.0), column("deadline")
    log = Requests(devices if logs[0].devices else (), files, device, file, *optional)
    every = Responses(
        log,
        is_http=any(part.is_http for part in parts),
        is_range=np.concatenate([part.is_range for part in parts]),
        extent=np.concatenate([part.extent for part in parts]),
    )
    return every if log.time is None else every.select(np.argsort(log.time, kind="stable"))


def _urls(part: Responses) -> Sequence[str]:
    if not part.host:
        return part.log.files
    return with_hosts(pl.Series(part.log.files), part.host).to_list()


def viewings(responses: Responses) -> Requests:
    """Return one request for each viewing, at the time of its first row. Rows must name clients.

    A row continues its client's last row for the file if it is a range, or if it is a retry: a
    whole response soon after a range or after a response that was cut short.
    """
    log = responses.log
    pair, order = sort_whole(file_pairs(log, log.device))
    is_range = responses.is_range[order]
    size = np.full(len(log), np.nan) if log.size is None else log.size[order]
    gap = np.zeros(len(log) - 1) if log.time is None else np.diff(log.time[order])

    is_next_range = is_range[1:] & (gap <= _RANGE_GAP)
    was_incomplete = is_range[:-1] | (size[1:] > SIZE_TOLERANCE * size[:-1])
    is_retry = was_incomplete & (gap <= _RETRY_GAP)
    continues = (np.diff(pair) == 0) & (is_next_range | is_retry)
    opens, closes = np.append(True, ~continues), np.append(~continues, True)
    first_rows = order[opens]

    if log.size is not None:
        # A whole response starts from the first byte again, so it does not add to the last.
        restarts = opens | ~is_range
        attempts = np.add.reduceat(np.nan_to_num(size), np.flatnonzero(restarts))
        longest = np.maximum.reduceat(attempts, np.flatnonzero(opens[restarts]))
        sizes = log.size.copy()
        sizes[first_rows] = np.where(longest > 0, longest, np.nan)
        full_sizes = None
        if is_range.any():
            full_sizes = _full_sizes(responses, np.nan_to_num(log.size))
            full_sizes[first_rows] = full_sizes[order[closes]]
            sizes = np.where(sizes > full_sizes, full_sizes, sizes)
        log = replace(log, size=sizes, _full_size=full_sizes)
    return log.select(np.sort(first_rows))


def _full_sizes(responses: Responses, sent: Floats) -> Floats:
    """Return the size of each row's file where the rows so far settle it, and elsewhere NaN.

    Ranges may overlap or leave parts out, so their sum is no proof. A file of which ranges were
    sent is as large as the furthest of them, if the log places them. It is also as large as its
    largest response, if that size has come up twice, and at least once as a whole response.
    """
    file, order = sort_whole(responses.log.file)
    sent, is_range = sent[order], responses.is_range[order]

    def so_far(values: Floats) -> Floats:
        return running_maximum(values, file)

    furthest = so_far(np.nan_to_num(responses.extent[order]))
    largest = so_far(sent)
    opens_file = np.diff(file, prepend=-1) != 0
    earlier_largest = np.where(opens_file, 0.0, np.roll(largest, 1))
    second_largest = so_far(np.minimum(sent, earlier_largest))
    largest_whole = so_far(np.where(is_range, 0.0, sent))
    is_confirmed = np.minimum(second_largest, largest_whole) > _AGREEMENT * largest
    has_had_ranges = so_far(is_range.astype(np.float64)) > 0

    sizes = np.empty(len(sent))
    is_settled = has_had_ranges & (is_confirmed | (furthest > 0))
    sizes[order] = np.where(is_settled, np.maximum(furthest, largest), np.nan)
    return sizes
