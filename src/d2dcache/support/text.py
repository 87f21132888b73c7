"""Users' labels, and how they are ordered and shown to a person."""

import re
import textwrap
from collections.abc import Iterable, Sequence

_PLAIN_NUMBER = re.compile("0|[1-9][0-9]{0,17}")
_CONTROL = re.compile(
    "[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ufeff\ud800-\udfff]"
)


def printable(text: str) -> str:
    """Return `text` with whatever a terminal would obey spelled out, such as \\x1b."""
    return _CONTROL.sub(lambda match: ascii(match[0])[1:-1], text)


def natural_order(labels: Iterable[str]) -> list[str]:
    """Sort labels so that "9" precedes "10" and "n9" precedes "n10"."""

    def key(label: str) -> tuple[str, int, str, str]:
        stem = label.rstrip("0123456789")
        digits = label[len(stem) :].lstrip("0")
        return stem, len(digits), digits, label

    listed = list(labels)
    if all(map(_PLAIN_NUMBER.fullmatch, listed)):  # The usual case, and many times faster.
        return sorted(listed, key=int)
    return sorted(listed, key=key)


def plural(count: int, noun: str, nouns: str | None = None) -> str:
    """Return "1 device" or "1,200 devices"."""
    return f"{count:,} {noun if count == 1 else nouns or noun + 's'}"


def listing(labels: Sequence[str], most: int = 5) -> str:
    """Return the first few labels, safe to print, and how many more there are."""
    shown = ", ".join(printable(label) for label in labels[:most])
    return shown if len(labels) <= most else f"{shown} and {len(labels) - most:,} more"


def columns(rows: Sequence[Sequence[str]], left: int = 1) -> str:
    """Lay rows out as a plain table whose first `left` columns are aligned to the left."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = []
    for row in cells:
        to_left = map(str.ljust, row[:left], widths[:left])
        to_right = map(str.rjust, row[left:], widths[left:])
        lines.append("  ".join([*to_left, *to_right]).rstrip())
    return "\n".join(lines)


def wrapped(text: str) -> str:
    """Return a paragraph in lines that fit a terminal."""
    return textwrap.fill(printable(text), 100)
