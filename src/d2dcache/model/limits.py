"""Sizes past which a problem is refused before any memory is spent on it."""

from d2dcache.model.errors import InputError

MAX_DEVICES = 10_000_000
MAX_FILES = 10_000_000
MAX_BYTES = 10**15  # Of one file or device: sums of whole bytes then stay exact in a float.


def check_count(count: int, limit: int, what: str) -> None:
    """Raise InputError unless there are between 1 and `limit` of `what`."""
    if not 1 <= count <= limit:
        raise InputError(f"The number of {what} must be from 1 to {limit:,}, not {count:,}.")
