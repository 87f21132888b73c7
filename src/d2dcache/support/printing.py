"""Results print themselves, though their words are written in `report.summaries`.

This is the one place that reaches down the layers. It does so by name, and only when something is
printed, so that no result needs to know how it is shown.
"""

from importlib import import_module
from typing import Any


def _summaries() -> Any:
    return import_module("d2dcache.report.summaries")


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
