"""The operator's accounts for one day."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

from d2dcache.model.market import Market
from d2dcache.support.money import format_money
from d2dcache.support.printing import Summarised

_ROUNDING = 1e-9


@dataclass(frozen=True)
class Cost:
    """Money per day.

    Attributes:
        service: For the cellular network.
        payments, uploads: To users, for their storage and for what they send.
        fill: For pushing copies.
        relative: `total` over the cost with no caching: lower is better.
    """

    service: float
    payments: float
    fill: float
    total: float
    relative: float
    uploads: float = 0.0


@dataclass(frozen=True)
class Served(Summarised):
    """The shares of all requested bytes that come from each source. They sum to 1."""

    _summary = "plans:of_served"

    own: float
    d2d: float
    cellular: float


@dataclass(frozen=True)
class Outcome(Summarised):
    """What a plan costs and where its requests are served, under a model or on a trace.

    Attributes:
        baseline: The cost per day of the same requests with no caching.
        mean_wait, at_once: The seconds that a request waited, and the share that did not wait.
            They are None unless real requests were followed through the contacts.
    """

    _summary = "plans:of_outcome"

    cost: Cost
    served: Served
    baseline: float
    mean_wait: float | None = None
    at_once: float | None = None
    currency: str | None = field(default=None, compare=False, repr=False)

    @classmethod
    def of(
        cls,
        market: Market,
        own: float,
        offloaded: float,
        payments: float,
        fill: float,
        volume: float | None = None,
        unfinished: float = 0.0,
    ) -> "Outcome":
        """Account for a day on which `offloaded` of all bytes, `own` included, avoid cellular.

        Args:
            volume: The bytes asked for that day, if not those that the market expects.
            unfinished: The bytes that were sent in vain, as a share of those asked for.
        """
        scale = 1.0 if volume is None else volume / market.volume
        served = Served(own, max(offloaded - own, 0.0), min(max(1 - offloaded, 0.0), 1.0))
        service = scale * market.service(served.cellular)
        uploads = scale * market.uploads(served.d2d + unfinished)
        baseline = scale * market.baseline
        total = service + payments + fill + uploads
        return cls(
            Cost(service, payments, fill, total, total / baseline, uploads), served, baseline
        )

    @property
    def _currency(self) -> str | None:
        return self.currency

    def to_dict(self) -> dict[str, Any]:
        """Return the JSON document."""
        return {name: it for name, it in asdict(self).items() if name != "currency"}


def over_budget(costs: Sequence[Cost], budget: float | None, when: str) -> list[str]:
    """Return a note if any of these days pays users more than a budget.

    Args:
        when: The words that say which days they are.
    """
    paid = max(cost.payments + cost.uploads for cost in costs)
    if budget is None or paid <= budget * (1 + _ROUNDING):
        return []
    return [
        f"{when} users are paid as much as {format_money(paid)} a day, which is "
        f"{format_money(paid - budget)} over the budget of {format_money(budget)}. A plan keeps "
        "its budget only for the uploads and the users that its model expects."
    ]
