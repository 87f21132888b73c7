"""What `roll` returns."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

import polars as pl

from d2dcache.live.bound.cost import NoPushBound
from d2dcache.live.core.accounts import Account, totals_of
from d2dcache.live.policies import POLICIES
from d2dcache.mobility.window import Window
from d2dcache.model.result import Result
from d2dcache.operation.differences import Difference
from d2dcache.operation.gain import D2DGain, Extent, gain_of
from d2dcache.operation.replanning import PLANNED
from d2dcache.scenario.scenario import Scenario
from d2dcache.studies.learnt_tariff import LearntTariff
from d2dcache.support.deferred import Deferred
from d2dcache.support.printing import Publishable, Tabulated
from d2dcache.support.units import DAY

MEANINGS = PLANNED | {name: policy.meaning for name, policy in POLICIES.items()}


@dataclass(frozen=True)
class PeriodResult:
    """A replayed window, the cost of its requests without caching, and each policy's account."""

    window: Window
    baseline: float
    accounts: dict[str, Account]


@dataclass(frozen=True)
class Uploads:
    """A phone's daily bytes uploaded, prefetched or pushed: the mean, and the busiest phone's."""

    mean: float
    most: float
    busiest: str


@dataclass(frozen=True, eq=False, repr=False)
class Rolling(Tabulated, Publishable):
    """What `roll` returns. Print it for a summary.

    Attributes:
        result: The last plan of the policy "roll", searched at full effort when it is first read.
        uploads, prefetches, pushes, meanings: By policy.
        tariff: None unless a tariff was learnt.
        bound: On the cost of any policy that neither pushes nor prefetches. It is None where
            networks differ in price.
        differences: For each pair of policies, with its error. The cheapest's come first.
        period: The seconds in one, or None for calendar days.
        unlisted: The accounts of `solo` or `alone`, where it ran only to measure D2D's gain.
        cautions: What a reader must know before the figures, such as that requests are made up.
    """

    _summary = "policies:summary"

    periods: tuple[PeriodResult, ...]
    result: Deferred[Result] = Deferred()  # noqa: RUF009
    notes: tuple[str, ...]  # type: ignore[misc]
    scenario: Scenario  # type: ignore[misc]
    uploads: dict[str, Uploads] = field(default_factory=dict)
    meanings: dict[str, str] = field(default_factory=MEANINGS.copy)
    tariff: LearntTariff | None = None
    bound: NoPushBound | None = None
    differences: tuple[Difference, ...] = ()
    period: float | None = None
    prefetches: dict[str, Uploads] = field(default_factory=dict)
    pushes: dict[str, Uploads] = field(default_factory=dict)
    unlisted: dict[str, list[Account]] = field(default_factory=dict)
    cautions: tuple[str, ...] = ()
    _extent: Extent | None = None
    _added: dict[str, str] = field(default_factory=dict)

    def __repr__(self) -> str:
        return f"<Rolling: {len(self.periods):,} periods of {', '.join(self.totals)}>"

    @property
    def _provenance(self) -> Mapping[str, Any]:
        of_study = {"policies": list(self.totals), "also": self._added, "period": self.period}
        return self.scenario.provenance | of_study

    @property
    def _caution(self) -> str:
        return " ".join(self.cautions)

    @property
    def extent(self) -> Extent:
        """The `periods`, `days` and `users` that the totals are over."""
        count = len(self.periods)
        days = count * (self.period or DAY) / DAY
        return self._extent or Extent(count, days, len(self.scenario.ids))

    @property
    def baseline(self) -> float:
        """The cost of all periods without caching."""
        return sum(period.baseline for period in self.periods)

    @property
    def totals(self) -> dict[str, dict[str, float]]:
        """Each policy's figures over all periods.

        They are its service, payments, fill, uploads, waiting and total in money, its relative
        cost, its mean_wait in seconds, and the share of requests that it served at_once.
        """
        return {name: self._total(name) for name in self.periods[0].accounts}

    @property
    def cheapest(self) -> str:
        """The policy that cost least."""
        totals = self.totals
        return min(totals, key=lambda name: totals[name]["total"])

    @property
    def d2d_gain(self) -> D2DGain | None:
        """What D2D adds. It is None unless "solo" or "alone" ran beside another policy."""
        rows = self.periods[0].accounts
        accounts = {name: [period.accounts[name] for period in self.periods] for name in rows}
        return gain_of(accounts | self.unlisted, self.baseline, self.scenario.settings, self.extent)

    def relative_range(self, policy: str) -> tuple[float, float]:
        """Return a policy's lowest and highest relative cost in a period that had requests."""
        costs = [p.accounts[policy].total / p.baseline for p in self.periods if p.baseline]
        return min(costs), max(costs)

    def arrivals(self, policy: str) -> dict[str, float]:
        """Return the bytes that entered a policy's caches in all: kept, copied and pushed.

        If any policy of the run prefetched, there are also those that were prefetched.
        """
        prefetches = any(daily.most for daily in self.prefetches.values())
        ways = "kept", "copied", "pushed", *(["prefetched"] if prefetches else [])
        each = [period.accounts[policy].arrivals for period in self.periods]
        return {way: sum(getattr(arrivals, way) for arrivals in each) for way in ways}

    def to_frame(self) -> pl.DataFrame:
        """Return a row of `totals` for each policy, the cheapest first.

        `dearer_by` is its relative cost above the cheapest's, with the `margin` of a 95% interval.
        """
        cheapest = self.cheapest
        above = {each.dearer: each for each in self.differences if each.cheaper == cheapest}
        rows = []
        for name, totals in self.totals.items():
            row: dict[str, Any] = {"strategy": name, **totals}
            row["sent_per_day"] = self.uploads[name].mean
            row["dearer_by"] = totals["relative"] - self.totals[cheapest]["relative"]
            row["margin"] = (above[name].high - above[name].low) / 2 if name in above else None
            rows.append(row)
        frame = pl.DataFrame(rows, schema_overrides={"margin": pl.Float64})
        return frame.sort("total", maintain_order=True)

    def to_dict(self) -> dict[str, Any]:
        """Return the JSON document."""
        strategies = [
            {
                "strategy": name,
                **figures,
                "range": self.relative_range(name),
                "arrivals": self.arrivals(name),
                "sent_per_day": asdict(self.uploads[name]),
                "prefetched_per_day": asdict(self.prefetches[name]),
                "pushed_per_day": asdict(self.pushes[name]),
            }
            for name, figures in self.totals.items()
        ]
        gain = self.d2d_gain
        return {
            "baseline": self.baseline,
            "days": self.extent.days,
            "users": self.extent.users,
            "cheapest": self.cheapest,
            "d2d_gain": gain and asdict(gain),
            "bound": self.bound and asdict(self.bound),
            "strategies": strategies,
            "differences": list(map(asdict, self.differences)),
            "periods": [asdict(period) | {"window": str(period.window)} for period in self.periods],
            **({"tariff": asdict(self.tariff)} if self.tariff else {}),
            "notes": list(self.notes),
            "provenance": dict(self._provenance),
        }

    def _total(self, policy: str) -> dict[str, float]:
        return totals_of([period.accounts[policy] for period in self.periods], self.baseline)
