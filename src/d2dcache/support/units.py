"""Sizes, durations and link rates as people write them. Inside, all is bytes and seconds."""

import math
import re
from collections.abc import Mapping

from d2dcache.support.errors import InputError

GB = 1e9
HOUR = 3600.0
DAY = 86400.0

_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9, "t": 1e12}
_DECIMAL = {f"{prefix}b": scale for prefix, scale in _PREFIXES.items()}
_BINARY = {f"{prefix}ib": 1024.0**power for power, prefix in enumerate("kmgt", start=1)}
_SPELT_OUT = {
    f"{name}byte{plural}": _PREFIXES[name[:1]]
    for name in ("", "k", "m", "g", "kilo", "mega", "giga", "tera")
    for plural in ("", "s")
}
SIZE_UNITS = _DECIMAL | _BINARY | _SPELT_OUT | {"": 1.0, "g": 1e9}
DURATION_UNITS = {
    name: scale
    for scale, names in [
        (1e-3, ["ms", "msec", "millis", "milliseconds"]),
        (1.0, ["", "s", "sec", "secs", "second", "seconds"]),
        (60.0, ["m", "min", "mins", "minute", "minutes"]),
        (HOUR, ["h", "hr", "hrs", "hour", "hours"]),
        (DAY, ["d", "day", "days"]),
        (7 * DAY, ["w", "week", "weeks"]),
    ]
    for name in names
}
_BYTE_RATES = {f"{unit}/s": scale for unit, scale in SIZE_UNITS.items() if unit}
_BIT_RATES = {
    f"{prefix}{bits}": scale / 8 for prefix, scale in _PREFIXES.items() for bits in ("bps", "bit/s")
}
_RATE_UNITS = _BYTE_RATES | _BIT_RATES
_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*([A-Za-z/]*)\s*")


def parse_size(value: str | float) -> float:
    """Return whole bytes for "200MB", "1.5 GiB" or a number of bytes. Raises InputError."""
    return float(round(_quantity(value, SIZE_UNITS, "a size, such as 200MB or 1.5GiB")))


def parse_duration(value: str | float) -> float:
    """Return seconds for "300s", "5min", "1h", "2d" or a number of seconds. Raises InputError."""
    return _quantity(value, DURATION_UNITS, "a duration, such as 300s, 5min, 1h or 2d")


def parse_rate(value: str | float) -> float:
    """Return bytes a second for "2MB/s", "16Mbps" or a number of them. Raises InputError."""
    if isinstance(value, str):
        # Here alone letter case matters: Mb/s counts bits and MBps bytes.
        value = re.sub(r"(?<=[KMGT])b/s", "bps", value).replace("Bps", "B/s")
    return _quantity(value, _RATE_UNITS | {"": 1.0}, "a rate, such as 2MB/s or 16Mbps")


def parse_distance(value: str | float) -> float:
    """Return metres for "50m", "0.2km" or a number of metres. Raises InputError."""
    return _quantity(value, {"": 1.0, "m": 1.0, "km": 1e3}, "a distance, such as 50m")


def _quantity(value: str | float, units: Mapping[str, float], expected: str) -> float:
    match = _QUANTITY.fullmatch(str(value).replace("_", ""))
    if match and match[2].lower() in units:
        amount = float(match[1]) * units[match[2].lower()]
        if math.isfinite(amount):
            return amount
    raise InputError(f"{value!r} is not {expected}.")


def format_size(size: float) -> str:
    """Return a size in bytes in the decimal unit that suits it, such as "200 MB"."""
    for unit, scale in [("TB", 1e12), ("GB", 1e9), ("MB", 1e6), ("kB", 1e3)]:
        if size >= scale:
            return f"{size / scale:.4g} {unit}"
    return f"{size:g} B"


def format_duration(seconds: float, digits: int = 3) -> str:
    """Return a duration in the unit that suits it, such as "9 h"."""
    for unit, scale in [("days", DAY), ("h", HOUR), ("min", 60.0)]:
        if seconds >= (2 if unit == "days" else 1) * scale:
            amount = seconds / scale
            is_whole = amount >= 10 ** (digits - 1)
            return f"{amount:,.0f} {unit}" if is_whole else f"{amount:.{digits}g} {unit}"
    return f"{seconds:.{digits}g} s"
