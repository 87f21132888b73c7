"""A roll, in words: what D2D adds, at what wait, and where each policy's money goes."""

from __future__ import annotations

from typing import TYPE_CHECKING

from d2dcache.report.summaries import evidence
from d2dcache.report.summaries.plans import saves, waiting
from d2dcache.support.money import format_amount, format_money
from d2dcache.support.notes import with_notes
from d2dcache.support.text import columns, plural, wrapped
from d2dcache.support.units import format_duration, format_size

if TYPE_CHECKING:
    from d2dcache.scenario.settings import Settings
    from d2dcache.studies.rolling import Rolling, Uploads

_SHOWN = 0.0005  # The least relative cost that shows in a percentage.


def summary(done: Rolling) -> str:
    """Return the whole summary."""
    money = f"{context(done)}\n{columns(table(done), left=2)}"
    heading = "Waits, bytes cached by source (initial copies included), and uploads per phone:"
    traffic = f"{heading}\n{columns(traffic_table(done))}"
    opening = map(wrapped, (answer(done), assumptions(done)))
    details = wrapped(evidence.bound(done)), evidence.differences(done), traffic
    return with_notes([*opening, money, *details], done.notes)


def answer(done: Rolling) -> str:
    """Return what D2D adds and the load on users, or else which policy pays."""
    gain = done.d2d_gain
    if gain is None or gain.rival_relative is None:
        return f"{_cheapest(done)} {_burden(done, done.cheapest)}"
    name, relative = gain.policy, done.totals[gain.policy]["relative"]
    with_d2d = f"With D2D (policy {name}), caching {saves(relative)}"
    without_d2d = f"Without D2D (policy {gain.rival}), it {saves(gain.rival_relative)}."
    if gain.rival_relative - relative - gain.relative >= _SHOWN:
        without_d2d += " D2D's credit is capped at the download cost of the bytes that it carried."
    if gain.saving <= 0:
        baseline = f"The cost without caching is {_per_period(done, done.baseline)}."
        return f"D2D adds nothing here. {baseline} {with_d2d}. {without_d2d}"
    return (
        f"D2D adds {_per_period(done, gain.saving)} in savings over all users. That is "
        f"{gain.relative:.1%} of the cost without caching. {with_d2d}{_span(done, name)}. "
        f"{without_d2d} {_burden(done, name)}"
    )


def _burden(done: Rolling, name: str) -> str:
    """Return the wait, and a phone's daily uploads, prefetches and pushes."""
    daily = {"uploads": done.uploads[name], "prefetches": done.prefetches[name]}
    if done.pushes[name].most:
        daily["receives pushes of"] = done.pushes[name]
    *first, last = (f"{verb} {_mean_and_most(each)}" for verb, each in daily.items())
    wait = waiting(done.totals[name]["mean_wait"], done.totals[name]["at_once"])
    return f"Users see {wait}. Each day, a phone {', '.join(first)} and {last}."


def _mean_and_most(daily: Uploads) -> str:
    if not daily.most:
        return "nothing"
    mean, most = (format_size(float(f"{size:.3g}")) for size in (daily.mean, daily.most))
    return f"{mean} (the busiest {most})"


def assumptions(done: Rolling) -> str:
    """Return who takes part, if not all do, and the prices that are at their defaults."""
    settings, sentences = done.scenario.settings, []
    if settings.adoption < 1:
        sentences.append(
            f"Only {settings.adoption:.0%} of users take part. They are drawn at random, so the "
            "figures vary with --seed."
        )
    defaults = _default_prices(settings)
    if defaults:
        sentences.append(f"Default prices in use: {', '.join(defaults)}.")
    return " ".join(sentences)


def _default_prices(settings: Settings) -> list[str]:
    cellular = format_money(settings.cellular_price)
    words = {
        "cellular_price": f"cellular costs {cellular} per GB (as in the paper)",
        "upload_price": "uploads are free",
        "fill_price": "pushes are free",
        "wait_price": "waiting is free",
    }
    if settings.service_cost is not None:
        del words["cellular_price"]
    return [text for name, text in words.items() if name not in settings.model_fields_set]


def _cheapest(done: Rolling) -> str:
    name, totals = done.cheapest, done.totals
    saving = 1 - totals[name]["relative"]
    if saving <= 0:
        return f"No policy pays at these prices. The cheapest, {name}, {saves(1 - saving)}."
    money = _per_period(done, saving * done.baseline)
    return (
        f"The cheapest policy is {name}. It saves {money}, or {saving:.1%} of the cost without "
        f"caching{_span(done, name)}."
    )


def _per_period(done: Rolling, total: float) -> str:
    return f"{format_money(total / done.extent.periods)} a {period_name(done)}"


def period_name(done: Rolling) -> str:
    """Return what to call one of the periods."""
    return "day" if done.period is None else "period"


def _span(done: Rolling, name: str) -> str:
    """Return the range of a policy's saving over the periods that have requests."""
    count = sum(period.baseline > 0 for period in done.periods)
    if count == 1:
        return ""
    lowest, highest = done.relative_range(name)
    which = "" if count == len(done.periods) else " with requests"
    return f" ({1 - highest:.1%} to {1 - lowest:.1%} over {count:,} {period_name(done)}s{which})"


def context(done: Rolling) -> str:
    """Return what the totals cover."""
    periods, baseline = plural(len(done.periods), period_name(done)), format_money(done.baseline)
    covered = round(done.extent.periods, 2)
    if covered < len(done.periods):
        periods += f", of which the data cover {covered:g}"
    return f"Cumulative cost over {periods}. Without caching: {baseline}."


def service_label(done: Rolling) -> str:
    """Return what to call the money for downloads, prefetches included."""
    settings = done.scenario.settings
    return "cellular" if settings.wifi is None and settings.wifi_hours is None else "downloads"


def cheapest_first(done: Rolling) -> list[str]:
    """Return the policies in order of cost."""
    totals = done.totals
    return sorted(totals, key=lambda name: totals[name]["total"])


def table(done: Rolling) -> list[list[str]]:
    """Return a header, and a row of money for each policy."""
    totals, parts = done.totals, ["service", "payments", "uploads", "fill", "total"]
    if done.scenario.settings.wait_price:
        parts.insert(-1, "waiting")
    rows = [["strategy", "", service_label(done), *parts[1:], "relative"]]
    for name in cheapest_first(done):
        amounts = [format_amount(totals[name][part]) for part in parts]
        rows.append([name, done.meanings[name], *amounts, f"{totals[name]['relative']:.3f}"])
    return rows


def traffic_table(done: Rolling) -> list[list[str]]:
    """Return a header, and a row of waiting and of bytes for each policy."""
    arrivals = done.arrivals(done.cheapest)
    uploads = ["mean daily upload", "highest", "busiest phone"]
    rows, totals = [["strategy", "mean wait", "at once", *arrivals, *uploads]], done.totals
    for name in cheapest_first(done):
        sent, figures = done.uploads[name], totals[name]
        wait = format_duration(figures["mean_wait"], digits=2), f"{figures['at_once']:.0%}"
        sizes = map(format_size, (*done.arrivals(name).values(), sent.mean, sent.most))
        rows.append([name, *wait, *sizes, sent.busiest if sent.most else "-"])
    return rows
