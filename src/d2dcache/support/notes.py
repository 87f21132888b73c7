"""Notes on a result, and which of them a summary shows."""

import textwrap
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

from d2dcache.support.text import plural, printable

_MOST_SHOWN = 3
_is_verbose = ContextVar("is_verbose", default=False)


class Detail(str):
    """A note that only describes the input, and is no reason to doubt a figure."""

    __slots__ = ()


@contextmanager
def verbosely(is_verbose: bool) -> Iterator[None]:
    """Within the block, let summaries show all notes, or only the first few cautions."""
    token = _is_verbose.set(is_verbose)
    try:
        yield
    finally:
        _is_verbose.reset(token)


def ranked(notes: Sequence[str]) -> list[str]:
    """Return the cautions, which studies list gravest first, and then the details."""
    return sorted(notes, key=lambda note: isinstance(note, Detail))


def with_notes(paragraphs: Sequence[str], notes: Sequence[str]) -> str:
    """Join paragraphs, and end with the notes."""
    shown = ranked(notes)
    if not _is_verbose.get():
        shown = [note for note in shown[:_MOST_SHOWN] if not isinstance(note, Detail)]
    lines = [
        textwrap.fill(f"Note: {printable(note)}", 100, subsequent_indent=" " * 6) for note in shown
    ]
    hidden = len(notes) - len(shown)
    if hidden:
        lines.append(f"--verbose shows {plural(hidden, 'more note' if shown else 'note')}.")
    return "\n\n".join(filter(None, [*paragraphs, "\n".join(lines)]))
