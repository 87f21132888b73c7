"""Results that print themselves.

Each class names the function that words it, as "module:function" within `report.summaries`. That
module is loaded only when something is printed.
"""

import pkgutil
from collections.abc import Mapping
from typing import Any, ClassVar

from d2dcache.support.money import in_currency
from d2dcache.support.text import wrapped


class Summarised:
    """A result whose `str` is its summary for a person."""

    _summary: ClassVar[str]

    def __str__(self) -> str:
        with in_currency(self._currency):
            summary = _function(self._summary)(self)
        return "\n\n".join(filter(None, [wrapped(self._caution), summary]))

    def _repr_html_(self) -> str:
        """Return what a notebook shows."""
        with in_currency(self._currency):
            return str(pkgutil.resolve_name("d2dcache.report.notebook:html_of")(self))

    @property
    def _provenance(self) -> Mapping[str, Any]:
        """The version, settings and checksums that made it, if they are known."""
        return {}

    @property
    def _caution(self) -> str:
        """What must be read before its figures, such as that the contacts are made up."""
        if self._mobility is None:
            return ""
        return str(pkgutil.resolve_name("d2dcache.mobility.kinds:caution_of")(self._mobility))

    @property
    def _mobility(self) -> str | None:
        """The kind of its contacts, if they are made up."""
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
    """A result that sets methods side by side. Its summary's module has `context` and `table`."""

    def context(self) -> str:
        """Return what the table covers, in words."""
        with in_currency(self._currency):
            return str(_function(f"{self._module}:context")(self))

    def table(self) -> list[list[str]]:
        """Return a header, and a row of text for each method."""
        return list(_function(f"{self._module}:table")(self))

    @property
    def _module(self) -> str:
        return self._summary.partition(":")[0]


def _function(name: str) -> Any:
    return pkgutil.resolve_name(f"d2dcache.report.summaries.{name}")
