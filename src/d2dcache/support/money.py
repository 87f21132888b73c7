"""Money as it is shown to a person."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from decimal import ROUND_CEILING, Context

_currency: ContextVar[str | None] = ContextVar("currency", default=None)


@contextmanager
def in_currency(currency: str | None) -> Iterator[None]:
    """Within the block, label money with this."""
    token = _currency.set(currency)
    try:
        yield
    finally:
        _currency.reset(token)


def money_unit() -> str:
    """Return what to call money on an axis."""
    return _currency.get() or "money"


def format_amount(amount: float) -> str:
    """Return an amount with no label: whole from 1,000, in cents from 1, and else to 3 digits."""
    if abs(amount) >= 1000:
        return f"{amount:,.0f}"
    return f"{amount:,.2f}" if abs(amount) >= 1 or amount == 0 else f"{amount:.3g}"


def format_money(amount: float) -> str:
    """Return an amount with any currency's label."""
    return _labelled(format_amount(amount))


def format_estimate(amount: float) -> str:
    """Return money that is known only to some percent, to two digits."""
    return _labelled(f"{float(f'{amount:.2g}'):,.12g}")


def format_tariff(price: float) -> str:
    """Return a price to four digits, rounded up so that users would offer no less at it."""
    return _labelled(f"{Context(4, ROUND_CEILING).create_decimal(repr(price)).normalize():f}")


def _labelled(number: str) -> str:
    """A sign such as € stands before the number, and a name such as EUR after it."""
    currency = _currency.get()
    if currency is None:
        return number
    if currency[-1].isalpha():
        return f"{number} {currency}"
    return f"-{currency}{number[1:]}" if number.startswith("-") else f"{currency}{number}"
