"""What it cost `roll` to learn its tariff, against the best fixed price in hindsight."""

from dataclasses import dataclass

from d2dcache.live.world.simulator import Run, simulate
from d2dcache.operation.operation import Operation
from d2dcache.runtime.methods import Method
from d2dcache.solvers.params import TariffParams
from d2dcache.solvers.tariffs import cheapest_price
from d2dcache.support.money import format_money, format_tariff

_TRIALS = 5  # Each is a whole run of one policy. More come nearer to the best fixed price.


@dataclass(frozen=True)
class LearntTariff:
    """The prices that were posted, and the cheapest policy's savings in money, by period.

    Attributes:
        best_fixed, fixed_savings: The best of the fixed prices with which that policy was run
            again, and its savings when it is also tuned for that price.
        learning_cost: How much more it would have saved in all. It can be negative.
    """

    prices: tuple[float, ...]
    policy: str
    savings: tuple[float, ...]
    best_fixed: float
    fixed_prices_tried: int
    fixed_savings: tuple[float, ...]
    learning_cost: float

    @classmethod
    def of(
        cls, operation: Operation, runs: dict[str, Run], rows: dict[str, str | Method]
    ) -> "LearntTariff | None":
        """Return it for these runs, or None unless the tariff was learnt."""
        if not operation.tariffs:
            return None
        policy = min(runs, key=lambda name: runs[name].total)
        tried: list[float] = []

        def run_at(price: float, tuned_as: Operation | None) -> Run:
            again = Operation(operation.stage, [price] * len(operation.periods), tuned_as)
            return simulate(again.recording(), again.drivers(rows[policy]))

        def cost_at(price: float) -> float:
            tried.append(price)
            return run_at(price, tuned_as=operation).total

        best = cheapest_price(cost_at, operation.tariffs[-1], _TRIALS, TariffParams())
        fixed = run_at(best, tuned_as=None)
        return cls(
            prices=tuple(operation.tariffs),
            policy=policy,
            savings=_savings(runs[policy]),
            best_fixed=best,
            fixed_prices_tried=len(tried),
            fixed_savings=_savings(fixed),
            learning_cost=runs[policy].total - fixed.total,
        )

    @property
    def note(self) -> str:
        """What was posted, and what the learning cost."""
        first, last, best = map(format_tariff, (self.prices[0], self.prices[-1], self.best_fixed))
        saved, possible = format_money(sum(self.savings)), format_money(sum(self.fixed_savings))
        lost = format_money(self.learning_cost) if self.learning_cost > 0 else "nothing"
        return (
            f"The tariff was learnt from users' offers, and went from {first} to {last} per GB and "
            f"day. Learning cost {lost}: the policy {self.policy} saved {saved}, against "
            f"{possible} at a fixed {best}. That was the best of {self.fixed_prices_tried} fixed "
            "prices tried."
        )

    @property
    def remedy(self) -> str:
        """What a fixed price would have saved, or "" if it is nothing."""
        if sum(self.fixed_savings) <= 0:
            return ""
        return (
            f"A fixed tariff of {format_tariff(self.best_fixed)} would have let {self.policy} save "
            f"{format_money(sum(self.fixed_savings))} in all. Give that price as --tariff."
        )


def _savings(run: Run) -> tuple[float, ...]:
    each = zip(run.baselines, run.accounts, strict=True)
    return tuple(baseline - account.total for baseline, account in each)
