"""A plan and its outcome, in words."""

from typing import Any

import numpy as np

from d2dcache.model.cost import Cost, Outcome, Served
from d2dcache.model.plan import Plan
from d2dcache.model.result import Change, Forecast, Outlook, Result
from d2dcache.support.money import format_amount, format_estimate, format_money, format_tariff
from d2dcache.support.notes import with_notes
from d2dcache.support.text import columns, listing, plural, printable, wrapped
from d2dcache.support.units import format_duration, format_size

_MOST_CHANGES = 8
_MOST_HELPERS = 5
_WIDE = 0.02  # A forecast whose range is this wide is shown in whole percents.
_CLEARLY = 0.005  # A difference in relative cost that is worth acting on.


def of_result(result: Result) -> str:
    """Return a plan's summary. If it does not pay, that comes first."""
    devices, files = result.plan.market.shape
    title = f"Plan for {plural(devices, 'device')} and {plural(files, 'file')} ({result.strategy})"
    paragraphs = [wrapped(warning(result)), printable(title), columns(facts(result), left=2)]
    return with_notes(paragraphs, result.notes)


def of_outcome(outcome: Outcome) -> str:
    """Return a replay's summary."""
    cost = outcome.cost
    rows = [
        ["Cost per day", f"{_cost(cost)}; relative cost {cost.relative:.3f}"],
        ["Saving", _saving(cost.relative, outcome.baseline)],
        ["Served", of_served(outcome.served)],
    ]
    if outcome.mean_wait is not None and outcome.at_once is not None:
        rows.append(["Wait", waiting(outcome.mean_wait, outcome.at_once)])
    return columns(rows, left=2)


def of_served(served: Served) -> str:
    """Return where requests are served."""
    return f"{served.own:.1%} own cache, {served.d2d:.1%} D2D, {served.cellular:.1%} cellular"


def saves(relative: float) -> str:
    """Return what a relative cost saves or loses, as a verb and a percentage."""
    return f"{'saves' if relative <= 1 else 'loses'} {abs(1 - relative):.1%}"


def waiting(mean_wait: float, at_once: float) -> str:
    """Return how long requests wait."""
    mean = format_duration(mean_wait, digits=2)
    return f"a mean wait of {mean}, with {at_once:.0%} of requests served at once"


def wait_of(result: Result) -> str:
    """Return the wait on held-out requests or, without those, the model's lower limit on it."""
    outlook, market = result.outlook, result.plan.market
    if outlook and outlook.mean_wait is not None and outlook.at_once is not None:
        return f"{waiting(outlook.mean_wait, outlook.at_once)}, on held-out days"
    least = result.served.cellular * market.deadlines.min()
    if not least:
        return ""
    mean = format_duration(least, digits=2)
    return f"at least {mean} on average: a request goes to cellular only at its deadline"


def warning(result: Result) -> str:
    """Return why the plan is not worth running on real requests, or "" if it is."""
    outlook, forecast = result.outlook, result.forecast
    if outlook is None or forecast is None:
        return ""
    fill_price = result.provenance.get("settings", {}).get("fill_price", 0.0)
    break_even, rival = outlook.break_even_fill_price, outlook.keeping_downloads
    fill_costs_too_much = break_even is not None and fill_price > break_even
    findings = []
    if not result.plan.placement.nnz:
        findings.append("No plan pays at these prices.")
    elif forecast.relative > 1 or fill_costs_too_much:
        findings.append("This plan loses money at these prices.")
    if rival is not None and rival < min(forecast.relative, 1) - _CLEARLY:
        findings.append(
            f"Letting phones keep their downloads would do better. On held-out days that saved "
            f"{1 - rival:.1%}, and a static plan saved {1 - forecast.relative:.1%}."
        )
    advice = "Try the command d2dcache roll, which updates caches during the day."
    return " ".join([*findings, advice]) if findings else ""


def facts(result: Result) -> list[tuple[str, str]]:
    """Return the summary's headings and texts."""
    cost, proven = result.cost, proof(result)
    rows = [
        *_expectation(result),
        ("Model cost", f"{_cost(cost)} a day; relative cost {cost.relative:.3f}"),
        ("Offloaded", f"{1 - result.served.cellular:.1%} in the model: {result.served}"),
        ("Wait", wait_of(result)),
        ("Cached", _copies(result.plan)),
        ("Offers", _offers(result.plan)),
        *terms(result.plan),
        *helpers(result),
        ("Fill", _fill(result)),
        *_changes(result.changes),
        ("Proof", proven and f"this plan {proven}"),
        ("Stopped", "early, with the best plan so far" if result.stopped else ""),
    ]
    return [(heading, text) for heading, text in rows if text]


def proof(result: Result) -> str:
    """Return in words what the bound proves, or "" without one."""
    share = result.proven_share
    if result.bound is None or share is None:
        return ""
    segments = result.plan.market.segments
    model = "this contact model" + (f" with {segments} segments" if segments > 1 else "")
    if result.plan.market.devices.tariff is not None:
        model += ", over all tariffs" if result.every_tariff else ", at this one tariff"
    if result.bound.optimal:
        return f"is optimal under {model}"
    if share < 0:
        return (
            f"loses money; the model's lower bound on relative cost is {result.bound.relative:.4f}"
        )
    rounded_down = np.floor(1000 * share) / 1000
    return f"reaches at least {rounded_down:.1%} of the optimal saving under {model}"


def terms(plan: Plan) -> list[tuple[str, str]]:
    """Return any tariff with what is offered at it, and how many take part if not all do."""
    devices, rows = plan.market.devices, []
    is_user = ~devices.helper
    if devices.tariff is not None:
        offered, used = (format_size(size[is_user].sum()) for size in (devices.room, plan.shared))
        price = format_tariff(devices.tariff)
        rows.append(
            ("Tariff", f"{price} per GB and day; users offer {offered}, and {used} is used")
        )
    if not devices.takes_part.all():
        inside, users = devices.takes_part[is_user].sum(), plural(is_user.sum(), "user")
        rows.append(("Adoption", f"{inside:,} of {users} take part; the rest use only cellular"))
    return rows


def helpers(result: Result) -> list[tuple[str, str]]:
    """Return what fixed helpers serve, what each is worth, and what phones add to them."""
    helping, plan = result.helpers, result.plan
    if helping is None:
        return []
    is_helper = plan.market.devices.helper
    held, rent = format_size(plan.shared[is_helper].sum()), plan.payment[is_helper].sum()
    ranked = sorted(helping.worth.items(), key=lambda pair: -pair[1])
    worth = [f"{printable(label)} ({format_money(money)})" for label, money in ranked]
    if len(worth) > _MOST_HELPERS:
        worth[_MOST_HELPERS - 1 : -1] = ["..."]
    serving = f"{plural(len(ranked), 'helper')} with {held} can serve {helping.served:.1%} of bytes"
    return [
        ("Helpers", f"{serving} in the model, for a rent of {format_money(rent)} a day"),
        ("", f"marginal value a day: {', '.join(worth)}"),
        ("", f"phones add {format_money(helping.phones_add)} a day to the saving of helpers alone"),
    ]


def basis(forecast: Forecast, outlook: Outlook | None) -> str:
    """Return what a forecast's range rests on."""
    periods = plural(forecast.replays, "held-out period")
    if outlook is None:
        return f"based on {periods} of contacts, assuming demand that never changes"
    return f"an 80% interval, based on {periods} with {plural(outlook.requests, 'real request')}"


def expected(forecast: Forecast, baseline: float) -> tuple[str, str, str]:
    """Return a forecast's saving in money, as a share, and as a range. A wide one is rounded."""
    is_wide = forecast.high - forecast.low >= _WIDE
    saving = (1 - forecast.relative) * baseline
    money = format_estimate(saving) if is_wide else format_money(saving)
    decimals = 0 if is_wide else 1
    share, least, most = (
        f"{1 - relative:z.{decimals}%}"
        for relative in (forecast.relative, forecast.high, forecast.low)
    )
    return money, share, f"{least} to {most}"


def staleness(half_life: float | None, watched: float, left: float) -> str:
    """Return in words how fast the requests for some files decline."""
    if half_life is not None:
        return f"halve after about {format_duration(half_life, digits=2)}"
    later = format_duration(watched, digits=2)
    return f"are at about {round(left, 1):.0%} of their initial rate after {later}"


def _expectation(result: Result) -> list[tuple[str, str]]:
    baseline, forecast, outlook = result.plan.market.baseline, result.forecast, result.outlook
    if not result.plan.placement.nnz:
        return [("Saving", _saving(result.cost.relative, baseline))]
    if forecast is None or not forecast.replays:
        return [
            ("Saving", _saving(result.cost.relative, baseline)),
            ("", "this is the model's figure, not checked on unseen contacts"),
            ("", "it assumes demand that never changes"),
        ]
    money, share, likely = expected(forecast, baseline)
    saving = f"saves {money} a day, {share} of the {format_money(baseline)} without caching"
    rows = [
        ("Forecast", saving),
        ("", f"likely {likely} on an unseen period"),
        ("", basis(forecast, outlook)),
    ]
    if outlook is not None:
        rows.append(("Goes stale", _going_stale(outlook)))
    return rows


def _going_stale(outlook: Outlook) -> str:
    if outlook.watched is None or outlook.left is None:
        return "unknown: too few held-out requests were for its files"
    return (
        f"requests for cached files {staleness(outlook.half_life, outlook.watched, outlook.left)}"
    )


def _cost(cost: Cost) -> str:
    parts = {"cellular": cost.service, "payments": cost.payments}
    parts |= {name: x for name, x in (("uploads", cost.uploads), ("fill", cost.fill)) if x}
    terms = " + ".join(f"{format_amount(amount)} {name}" for name, amount in parts.items())
    return f"{format_money(cost.total)} = {terms}"


def _saving(relative: float, baseline: float) -> str:
    saved = format_money((1 - relative) * baseline)
    return f"{saved} a day, {1 - relative:.1%} of the {format_money(baseline)} without caching"


def _copies(plan: Plan) -> str:
    market, copies = plan.market, plan.placement.sum(axis=0)  # K segments make one.
    if market.catalog.sizes.min() / market.segments > market.devices.room.max():
        room = "any device's storage" if market.devices.tariff is None else "what anyone offers"
        return f"nothing: no file fits {room}"
    if not copies.any():
        return "nothing: no copy pays for itself, or a budget allows none"
    most_held = [f for f in np.argsort(-copies, kind="stable")[:4] if copies[f]]
    top = ", ".join(
        f"{printable(market.catalog.names[f])} (x{round(copies[f], 1):,.10g})" for f in most_held
    )
    files = plural(int(np.count_nonzero(copies)), "file")
    holders = plural(int(np.count_nonzero(plan.shared)), "device")
    units = ("copy", "copies") if market.segments == 1 else ("segment", "segments")
    held = plural(round(copies.sum() * market.segments), *units)
    return f"{held} of {files} on {holders}; files with most copies: {top}"


def _offers(plan: Plan) -> str:
    def spread(amounts: Any) -> str:
        ends = dict.fromkeys([format_money(amounts.min()), format_money(amounts.max())])
        return " to ".join(ends)

    paid = (plan.shared > 0) & ~plan.market.devices.helper
    if not paid.any():
        return ""
    offers, payments = spread(plan.unit_payment[paid]), spread(plan.payment[paid])
    if plan.market.devices.tariff is not None:
        return f"a user gets {payments} a day"
    return f"{offers} per GB and day; a user gets {payments} a day"


def _fill(result: Result) -> str:
    if not result.pushed:
        return ""
    market, text = result.plan.market, f"{format_size(result.pushed)} to push"
    if not result.cost.fill:
        text += ", counted as free"
    if result.outlook is not None and result.outlook.break_even_fill_price is not None:
        price = format_money(result.outlook.break_even_fill_price)
        return f"{text}; it breaks even at a fill price of {price} per GB"
    saving = (1 - (result.forecast or result.cost).relative) * market.baseline
    if result.cost.fill or saving <= 0:
        return text
    days = result.pushed * market.baseline / market.volume / saving
    return f"{text}; over cellular that would cost {days:.1f} days of savings"


def _changes(changes: tuple[Change, ...] | None) -> list[tuple[str, str]]:
    if changes is None:
        return []
    if not changes:
        return [("Changes", "none: the previous plan stands")]
    heading = f"on {plural(len(changes), 'device')}"
    if len(changes) > _MOST_CHANGES:
        heading += " (all are in --json and --out)"
    return [("Changes", heading), *(("", _change(change)) for change in changes[:_MOST_CHANGES])]


def _change(change: Change) -> str:
    parts = []
    if change.push:
        parts.append(f"push {listing(change.push)}")
    if change.evict:
        parts.append(f"evict {listing(change.evict)}")
    if change.old_unit_payment != change.unit_payment:
        old, new = format_money(change.old_unit_payment), format_money(change.unit_payment)
        parts.append(f"offer {old} -> {new}")
    return f"{change.id}: {'; '.join(parts)}"
