"""A plan with all that is known of it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from d2dcache.model.cost import Cost, Served
from d2dcache.model.plan import Plan
from d2dcache.support.printing import Summarised


@dataclass(frozen=True)
class Bound:
    """A proof that no plan has a lower relative cost under the model that was planned on.

    Attributes:
        optimal: Whether the plan's own cost is within 1e-8 of it.
    """

    relative: float
    optimal: bool


@dataclass(frozen=True)
class Forecast:
    """The relative cost to expect on a period that the planner has not seen, and its range.

    Attributes:
        replays: How many held-out periods it rests on. With 0, it is only the model's figure.
    """

    relative: float
    low: float
    high: float
    replays: int = 0


@dataclass(frozen=True)
class Outlook:
    """Whether a plan pays, as far as the real requests of held-out days tell.

    Attributes:
        requests: How many real requests the forecast rests on.
        half_life: Seconds until a plan's files draw half the requests that they did at first, or
            None if that was not seen.
        watched, left: For how many seconds plans were followed, and the share left by then.
            They are None if there were too few requests to tell.
        break_even_fill_price: The price per GB at which pushing it costs all that it saves.
        keeping_downloads: The relative cost if devices only kept their latest downloads.
    """

    requests: int
    half_life: float | None
    watched: float | None
    left: float | None
    break_even_fill_price: float | None
    keeping_downloads: float | None


@dataclass(frozen=True)
class Change:
    """What must be done for one device to go from the previous plan to the new."""

    id: str
    push: tuple[str, ...]
    evict: tuple[str, ...]
    old_unit_payment: float
    unit_payment: float


@dataclass(frozen=True, eq=False)
class Result(Summarised):
    """What `solve` and `plan` return. Print it for a summary.

    Attributes:
        cost, served: Under the model that was planned on.
        bound, forecast: None for the paper's strategies.
        stopped: Whether a time limit or Ctrl-C cut the work short.
        pushed: The bytes that must be pushed to devices.
        changes: The devices that differ from the previous plan, if there was one.
        notes: What a reader should know before trusting the figures.
        provenance: The version, settings and input checksums that repeat the run.
        outlook: None unless the forecast rests on the real requests of a timed log.
    """

    plan: Plan
    cost: Cost
    served: Served
    strategy: str
    seed: int
    pushed: float
    bound: Bound | None = None
    forecast: Forecast | None = None
    stopped: bool = False
    changes: tuple[Change, ...] | None = field(default=None, repr=False)
    notes: tuple[str, ...] = ()
    provenance: Mapping[str, Any] = field(default_factory=dict, repr=False)
    outlook: Outlook | None = None

    @property
    def proven_share(self) -> float | None:
        """The least share of the best possible saving that this plan makes, under the model."""
        if self.bound is None:
            return None
        possible = 1 - self.bound.relative
        return 1.0 if self.bound.optimal or possible <= 0 else (1 - self.cost.relative) / possible


def with_changes(result: Result, previous: Plan | None) -> Result:
    """Return the result with its changes from the plan in force, if there is one."""
    return result if previous is None else replace(result, changes=_changes(previous, result.plan))


def _changes(old: Plan, new: Plan) -> tuple[Change, ...]:
    """Return what differs, for devices of either plan. A file whose size changed is pushed anew."""
    sizes = [
        dict(zip(c.names, c.sizes.tolist(), strict=True))
        for c in (old.market.catalog, new.market.catalog)
    ]
    offers = [
        dict(zip(p.market.devices.ids, p.unit_payment.tolist(), strict=True)) for p in (old, new)
    ]
    changes = []
    for device in new.files | old.files:
        was, now = old.files.get(device, []), new.files.get(device, [])
        kept = {file for file in {*was} & {*now} if sizes[0][file] == sizes[1][file]}
        push, evict = (tuple(file for file in files if file not in kept) for files in (now, was))
        before, after = (offer.get(device, 0.0) for offer in offers)
        if push or evict or before != after:
            changes.append(Change(device, push, evict, before, after))
    return tuple(changes)
