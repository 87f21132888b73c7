"""Results that print themselves.

Their words are in `report.summaries`, a later layer. Each result imports its own module of those
within the method that prints, so that importing a result loads no report.
"""

from abc import ABC, abstractmethod
from contextlib import AbstractContextManager

from d2dcache.support.money import in_currency


class Summarised(ABC):
    """A result whose `str` is its summary for a person."""

    def __str__(self) -> str:
        with in_currency_of(self):
            return self._summary()

    @abstractmethod
    def _summary(self) -> str:
        """Return the summary, with money in the currency that is in force."""

    @property
    def _currency(self) -> str | None:
        """The label of its money, if it has one."""
        return None


def in_currency_of(result: Summarised) -> AbstractContextManager[None]:
    """Within the block, label money as the result's settings ask."""
    return in_currency(result._currency)
