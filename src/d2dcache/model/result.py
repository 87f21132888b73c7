"""A plan with all that is known of it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from d2dcache.model.cost import Cost, Served, describe_cost, describe_saving
from d2dcache.model.plan import Plan
from d2dcache.support.text import columns, listing, plural, printable, with_notes
from d2dcache.support.units import format_money, format_size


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
class Change:
    """What must be done for one device to go from the previous plan to the new."""

    id: str
    push: tuple[str, ...]
    evict: tuple[str, ...]
    old_unit_payment: float
    unit_payment: float


@dataclass(frozen=True, eq=False)
class Result:
    """What `solve` and `plan` return. Print it for a summary.

    Attributes:
        cost, served: Under the model that was planned on.
        bound, forecast: None for the paper's strategies.
        stopped: Whether a time limit or Ctrl-C cut the work short.
        pushed: The bytes that must be pushed to devices.
        changes: The devices that differ from the previous plan, if there was one.
        notes: What a reader should know before trusting the figures.
        provenance: The version, settings and input checksums that repeat the run.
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

    @property
    def proven_share(self) -> float | None:
        """The least share of the best possible saving that this plan makes, under the model."""
        if self.bound is None:
            return None
        possible = 1 - self.bound.relative
        return 1.0 if self.bound.optimal or possible <= 0 else (1 - self.cost.relative) / possible

    def __str__(self) -> str:
        devices, files = self.plan.market.shape
        title = (
            f"Plan for {plural(devices, 'device')} and {plural(files, 'file')} ({self.strategy})"
        )
        rows = [(name, text) for name, text in summary(self) if text]
        return with_notes([title, columns(rows, left=2)], self.notes)


def changes_between(old: Plan, new: Plan) -> tuple[Change, ...]:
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


def summary(result: Result) -> list[tuple[str, str]]:
    """Return the summary's headings and texts. A text is empty where there is nothing to say."""
    cost, baseline, forecast = result.cost, result.plan.market.baseline, result.forecast
    model = f"{describe_cost(cost)} a day; relative cost {cost.relative:.4f}"
    proof = describe_proof(result)
    if forecast and forecast.replays:
        opening = [
            ("Forecast", f"saves {describe_saving(forecast.relative, baseline)}"),
            ("", f"likely {1 - forecast.high:.1%} to {1 - forecast.low:.1%} on an unseen period; "
                 f"relative cost {forecast.relative:.4f}"),
        ]  # fmt: skip
    else:
        opening = [
            ("Saving", describe_saving(cost.relative, baseline)),
            ("", "this is the model's figure, not checked on unseen contacts"),
        ]
    return [
        *opening,
        ("Model cost", model),
        ("Offloaded", f"{1 - result.served.cellular:.1%} in the model: {result.served}"),
        ("Proof", proof and f"this plan {proof}"),
        ("Cached", _describe_copies(result.plan)),
        ("Offers", _describe_offers(result.plan)),
        ("Fill", _describe_fill(result)),
        *_describe_changes(result.changes),
        ("Stopped", "early, with the best plan so far" if result.stopped else ""),
    ]


def describe_proof(result: Result) -> str:
    """Return in words what the bound proves, or "" without one."""
    if result.bound is None or (share := result.proven_share) is None:
        return ""
    if result.bound.optimal:
        return "is optimal under this contact model"
    return (
        f"saves at least {np.floor(1000 * share) / 1000:.1%} of what any plan could, "
        "under this contact model"
    )


def _describe_copies(plan: Plan) -> str:
    copies, names = plan.copies, plan.market.catalog.names
    if not copies.any():
        market = plan.market
        fits = market.catalog.sizes.min() <= market.devices.room.max()
        return "nothing: " + (
            "no copy is worth its price, or within any budget"
            if fits
            else "no file fits any device's storage"
        )
    top = [
        f"{printable(names[f])} (x{copies[f]:,})"
        for f in np.argsort(-copies, kind="stable")[:4]
        if copies[f]
    ]
    held = (
        f"{plural(copies.sum(), 'copy', 'copies')} of "
        f"{plural(int(np.count_nonzero(copies)), 'file')}"
    )
    return (
        f"{held} on {plural(int(np.count_nonzero(plan.shared)), 'device')}; "
        f"most held: {', '.join(top)}"
    )


def _describe_offers(plan: Plan) -> str:
    def spread(amounts: Any) -> str:
        return " to ".join(
            dict.fromkeys([format_money(amounts.min()), format_money(amounts.max())])
        )

    if not (paid := plan.shared > 0).any():
        return ""
    return (
        f"{spread(plan.unit_payment[paid])} per GB and day; a user gets "
        f"{spread(plan.payment[paid])} a day"
    )


def _describe_fill(result: Result) -> str:
    market, pushed = result.plan.market, f"{format_size(result.pushed)} to push"
    saving = (1 - (result.forecast or result.cost).relative) * market.baseline
    if not result.pushed or result.cost.fill or saving <= 0:
        return pushed if result.pushed else ""
    days = result.pushed * market.baseline / market.volume / saving
    return f"{pushed}, counted as free; over cellular it would cost {days:.1f} days of savings"


def _describe_changes(changes: tuple[Change, ...] | None, most: int = 8) -> list[tuple[str, str]]:
    if not changes:
        return [("Changes", "" if changes is None else "none: the previous plan stands")]
    rows = [
        (
            "Changes",
            f"on {plural(len(changes), 'device')}"
            + " (all are in --json and --out)" * (len(changes) > most),
        )
    ]
    for change in changes[:most]:
        old, new = format_money(change.old_unit_payment), format_money(change.unit_payment)
        parts = [
            f"push {listing(change.push)}" if change.push else "",
            f"evict {listing(change.evict)}" if change.evict else "",
            f"offer {old} -> {new}" if change.old_unit_payment != change.unit_payment else "",
        ]
        rows.append(("", f"{change.id}: {'; '.join(filter(None, parts))}"))
    return rows
