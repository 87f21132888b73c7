"""Lines of logs, and reading them with all that is said."""

import warnings

import numpy as np

import d2dcache as d
from tests import support

NINE = 1709542800  # 2024-03-04T09:00Z


def line(minute, client, url, status=200, size=5000, tail=""):
    """Return a line in the combined format, so many minutes past nine."""
    when = f"04/Mar/2024:{9 + minute // 60:02}:{minute % 60:02}:00 +0000"
    return (
        f'{client} - - [{when}] "GET {url} HTTP/1.1" {status} {size} "-" "Player/5.0.1.2"{tail}\n'
    )


def heard(read, source, **settings):
    """Return what is read, and its warnings as one text."""
    with warnings.catch_warnings(record=True, action="always") as told:
        result = read(source, **settings)
    return result, " ".join(str(warning.message) for warning in told)


def read_and_warnings(source, **settings):
    return heard(d.read_requests, source, **settings)


def rows_of(log):
    """Return each request's seconds past nine, device, file and size."""
    sizes = [None] * len(log) if log.size is None else log.size.tolist()
    devices, files = np.array(log.devices)[log.device], np.array(log.files)[log.file]
    seconds = np.floor(log.time - NINE).tolist()
    return list(zip(seconds, devices.tolist(), files.tolist(), sizes, strict=True))


def contacts_of(trace, origin=NINE):
    """Return each contact's devices, start and end, in seconds past an origin."""
    contacts = support.contacts_of(trace)
    return sorted((a, b, start - origin, end - origin) for a, b, start, end in contacts)
