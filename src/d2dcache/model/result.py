"""A plan with all that is known of it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from scipy import sparse

from d2dcache.model.cost import Cost, Served
from d2dcache.model.plan import Plan, carried_over
from d2dcache.support.arrays import Sparse, row_of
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
        mean_wait, at_once: The seconds that a request waited, and the share that did not wait.
            They are None unless requests could be followed through the contacts of their own day.
    """

    requests: int
    half_life: float | None
    watched: float | None
    left: float | None
    break_even_fill_price: float | None
    keeping_downloads: float | None
    mean_wait: float | None = None
    at_once: float | None = None


@dataclass(frozen=True)
class Helping:
    """What fixed helpers do in a plan, under the model that was planned on.

    Attributes:
        served: The share of all bytes that they could serve, were no phone to hold anything.
        worth: For each, how much more a day would cost without its files, its own rent aside.
        phones_add: The saving per day beyond that of the best plan found for helpers alone.
    """

    served: float
    worth: dict[str, float]
    phones_add: float


@dataclass(frozen=True)
class Change:
    """What must be done for one device to go from the previous plan to the new.

    Attributes:
        push, evict: The files of which it gains, or loses, any segment.
    """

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
        helpers: None unless there are fixed helpers.
        every_tariff: Whether the bound covers all tariffs, and not only the plan's own.
    """

    _summary = "plans:of_result"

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
    helpers: Helping | None = None
    every_tariff: bool = False

    @property
    def proven_share(self) -> float | None:
        """The least share of the best possible saving that this plan makes, under the model."""
        if self.bound is None:
            return None
        possible = 1 - self.bound.relative
        return 1.0 if self.bound.optimal or possible <= 0 else (1 - self.cost.relative) / possible

    @property
    def _provenance(self) -> Mapping[str, Any]:
        return self.provenance


def with_changes(result: Result, previous: Plan | None) -> Result:
    """Return the result with its changes from the plan in force, if there is one."""
    return result if previous is None else replace(result, changes=_changes(previous, result.plan))


def _changes(old: Plan, new: Plan) -> tuple[Change, ...]:
    """Return what differs, for devices of either plan. A file whose size changed is pushed anew."""
    push = _beyond(new, carried_over(old, new.market))
    evict = _beyond(old, carried_over(new, old.market))
    old_offers, offers = _offers(old), _offers(new)
    changes = []
    for device in offers | old_offers:
        moves = tuple(push.get(device, ())), tuple(evict.get(device, ()))
        before, after = old_offers.get(device, 0.0), offers.get(device, 0.0)
        if any(moves) or before != after:
            changes.append(Change(device, *moves, before, after))
    return tuple(changes)


def _beyond(plan: Plan, other: Sparse) -> dict[str, list[str]]:
    """Return, by device, the files of which a plan has more than another placement."""
    more = sparse.csr_array(plan.placement > other)
    ids, names = plan.market.devices.ids, plan.market.catalog.names
    files: dict[str, list[str]] = {}
    for device, file in zip(row_of(more).tolist(), more.indices.tolist(), strict=True):
        files.setdefault(ids[device], []).append(names[file])
    return files


def _offers(plan: Plan) -> dict[str, float]:
    return dict(zip(plan.market.devices.ids, plan.unit_payment.tolist(), strict=True))
