"""The currency in which each kind of result is shown."""

from contextlib import AbstractContextManager
from typing import Any

from d2dcache.support.money import in_currency


def in_currency_of(result: Any) -> AbstractContextManager[None]:
    """Within the block, label money as the result's settings ask."""
    return in_currency(_currency_of(result))


def _currency_of(result: Any) -> str | None:
    if hasattr(result, "budgets"):
        return _currency_of(result.results[0])
    if hasattr(result, "scenario"):
        currency = result.scenario.settings.currency
    elif hasattr(result, "provenance"):
        currency = result.provenance.get("settings", {}).get("currency")
    else:
        currency = getattr(result, "currency", None)
    return str(currency) if currency else None
