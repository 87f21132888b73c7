"""Results print themselves, in words that they need not know.

The package says where those words come from, so nothing is loaded until something is printed.
"""

from collections.abc import Callable
from typing import Any

_summaries: Callable[[], Any]


def print_with(summaries: Callable[[], Any]) -> None:
    """Set what returns the module that has `summary`, `context` and `table`."""
    global _summaries
    _summaries = summaries


class Summarised:
    """A result whose `str` is its summary for a person."""

    def __str__(self) -> str:
        return str(_summaries().summary(self))


class Tabulated(Summarised):
    """A result that sets several methods side by side."""

    def context(self) -> str:
        """Return what the table covers, in words."""
        return str(_summaries().context(self))

    def table(self) -> list[list[str]]:
        """Return a header, and a row of text for each method."""
        return list(_summaries().table(self))
