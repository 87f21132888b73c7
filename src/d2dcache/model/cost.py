"""The operator's accounts for one day."""

from dataclasses import asdict, dataclass
from typing import Any

from d2dcache.model.market import Market
from d2dcache.support.text import columns
from d2dcache.support.units import format_money


@dataclass(frozen=True)
class Cost:
    """Money per day. `relative` is `total` over the cost with no caching: lower is better."""

    service: float
    payments: float
    fill: float
    total: float
    relative: float


@dataclass(frozen=True)
class Served:
    """The shares of all requested bytes that come from each source. They sum to 1."""

    own: float
    d2d: float
    cellular: float

    def __str__(self) -> str:
        return f"{self.own:.1%} own cache, {self.d2d:.1%} D2D, {self.cellular:.1%} cellular"


@dataclass(frozen=True)
class Outcome:
    """What a plan costs and where its requests are served, under a model or on a trace.

    Attributes:
        baseline: The cost per day with no caching.
    """

    cost: Cost
    served: Served
    baseline: float

    @classmethod
    def of(
        cls, market: Market, own: float, offloaded: float, payments: float, fill: float
    ) -> "Outcome":
        """Account for a day on which `offloaded` of all bytes, `own` included, avoid cellular."""
        cellular = min(max(1 - offloaded, 0.0), 1.0)
        service = market.service(cellular)
        total = service + payments + fill
        return cls(
            Cost(service, payments, fill, total, total / market.baseline),
            Served(own, max(offloaded - own, 0.0), cellular),
            market.baseline,
        )

    def to_dict(self) -> dict[str, Any]:
        """Return the JSON document."""
        return asdict(self)

    def __str__(self) -> str:
        cost = self.cost
        return columns(
            [
                ["Cost per day", f"{describe_cost(cost)}; relative cost {cost.relative:.4f}"],
                ["Saving", describe_saving(cost.relative, self.baseline)],
                ["Served", str(self.served)],
            ],
            left=2,
        )


def describe_cost(cost: Cost) -> str:
    """Return the total and its parts in words."""
    parts = f"{format_money(cost.service)} cellular + {format_money(cost.payments)} payments"
    fill = f" + {format_money(cost.fill)} fill" if cost.fill else ""
    return f"{format_money(cost.total)} = {parts}{fill}"


def describe_saving(relative: float, baseline: float) -> str:
    """Return in words what a relative cost saves."""
    saved = format_money((1 - relative) * baseline)
    return f"{saved} a day, {1 - relative:.1%} of the {format_money(baseline)} without caching"
