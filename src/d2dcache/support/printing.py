"""Results print themselves, in words that they need not know.

The package says where those words come from, so nothing is loaded until something is printed.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

from d2dcache.support.money import in_currency

_summaries: Callable[[], Any]


def print_with(summaries: Callable[[], Any]) -> None:
    """Set what returns the module that has `summary`, `context` and `table`."""
    global _summaries
    _summaries = summaries


class Summarised:
    """A result whose `str` is its summary for a person."""

    def __str__(self) -> str:
        with in_currency_of(self):
            return str(_summaries().summary(self))

    @property
    def _currency(self) -> str | None:
        """The label of its money, if it has one."""
        return None


def in_currency_of(result: Summarised) -> AbstractContextManager[None]:
    """Within the block, label money as the result's settings ask."""
    return in_currency(result._currency)


class Tabulated(Summarised):
    """A result that sets several methods side by side."""

    def context(self) -> str:
        """Return what the table covers, in words."""
        with in_currency_of(self):
            return str(_summaries().context(self))

    def table(self) -> list[list[str]]:
        """Return a header, and a row of text for each method."""
        return list(_summaries().table(self))
