"""Results that print themselves.

Each class names the functions that word it, as "module:function" within `report.summaries`. Those
are loaded only when something is printed.
"""

import pkgutil
from collections.abc import Mapping
from contextlib import AbstractContextManager
from typing import Any, ClassVar

from d2dcache.support.money import in_currency


class Summarised:
    """A result whose `str` is its summary for a person."""

    _summary: ClassVar[str]

    def __str__(self) -> str:
        summary = str(_worded(self, self._summary))
        if self._mobility is None:
            return summary
        return f"{_function('inputs:of_made_up_contacts')(self._mobility)}\n\n{summary}"

    def _repr_html_(self) -> str:
        """Return what a notebook shows."""
        with in_currency_of(self):
            return str(pkgutil.resolve_name("d2dcache.report.notebook:html_of")(self))

    @property
    def _provenance(self) -> Mapping[str, Any]:
        """The version, settings and checksums that made it, if they are known."""
        return {}

    @property
    def _mobility(self) -> str | None:
        """The kind of its contacts, if they are made up and its summary does not say so itself."""
        return self._setting("mobility")

    @property
    def _currency(self) -> str | None:
        """The label of its money, if it has one."""
        return self._setting("currency")

    def _setting(self, name: str) -> str | None:
        value = self._provenance.get("settings", {}).get(name)
        return str(value) if value else None


class Publishable(Summarised):
    """A result whose tables can go into a paper."""

    def to_latex(self) -> str:
        """Return its tables for LaTeX with booktabs, under comments that say what made them."""
        return str(pkgutil.resolve_name("d2dcache.report.latex:latex_of")(self))


class Tabulated(Summarised):
    """A result that sets several methods side by side."""

    _context: ClassVar[str]
    _table: ClassVar[str]

    def context(self) -> str:
        """Return what the table covers, in words."""
        return str(_worded(self, self._context))

    def table(self) -> list[list[str]]:
        """Return a header, and a row of text for each method."""
        return list(_function(self._table)(self))


def in_currency_of(result: Summarised) -> AbstractContextManager[None]:
    """Within the block, label money as the result's settings ask."""
    return in_currency(result._currency)


def _worded(result: Summarised, name: str) -> Any:
    with in_currency_of(result):
        return _function(name)(result)


def _function(name: str) -> Any:
    return pkgutil.resolve_name(f"d2dcache.report.summaries.{name}")
