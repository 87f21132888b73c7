"""A roll, in words: what D2D adds, at what wait, and where each policy's money goes."""

from __future__ import annotations

from typing import TYPE_CHECKING

from d2dcache.report.summaries import evidence
from d2dcache.report.summaries.plans import waiting
from d2dcache.support.money import format_amount, format_money
from d2dcache.support.notes import with_notes
from d2dcache.support.text import columns, plural, wrapped
from d2dcache.support.units import format_duration, format_size

if TYPE_CHECKING:
    from d2dcache.operation.gain import D2DGain
    from d2dcache.scenario.settings import Settings
    from d2dcache.studies.rolling import Rolling, Uploads

_SHOWN = 0.0005  # The least relative cost that shows in a percentage.
_RIVALS = {
    "solo": "the same app with D2D off (solo)",
    "alone": "a phone that only keeps its own downloads (alone)",
}


def summary(done: Rolling) -> str:
    """Return the whole summary."""
    money = f"{context(done)}\n{columns(table(done), left=2)}"
    heading = "Waiting, how copies arrived (the first ones included), and phones' uploads:"
    traffic = f"{heading}\n{columns(traffic_table(done))}"
    opening = map(wrapped, (cautions(done), answer(done), assumptions(done), evidence.bound(done)))
    return with_notes([*opening, money, evidence.differences(done), traffic], done.notes)


def cautions(done: Rolling) -> str:
    """Return what must be read before the answer."""
    return " ".join(done.cautions)


def answer(done: Rolling) -> str:
    """Return what D2D adds and what users bear for it, or else which policy pays."""
    gain = done.d2d_gain
    if gain is None or gain.rival_relative is None:
        return f"{_cheapest(done)} {_burden(done, done.cheapest)}"
    name = gain.policy
    ours = f"{name} {_saves(done.totals[name]['relative'])}"
    theirs = f"{_RIVALS[gain.rival]} {_saves(gain.rival_relative)}"
    if gain.saving <= 0:
        without_caching = _per_period(done, done.baseline)
        savings = f"Of {without_caching} without caching, {ours}, and {theirs}."
        return f"D2D adds nothing here. {savings}{_capped(done, gain)}"
    return (
        f"D2D adds {_per_period(done, gain.saving)} for all users together, which is "
        f"{gain.relative:.1%} of the cost without caching: {ours}{_span(done, name)}, and "
        f"{theirs}.{_capped(done, gain)} {_burden(done, name)}"
    )


def _capped(done: Rolling, gain: D2DGain) -> str:
    """Explain a gain that is less than the difference between the two savings."""
    assert gain.rival_relative is not None
    if gain.rival_relative - done.totals[gain.policy]["relative"] - gain.relative < _SHOWN:
        return ""
    return " D2D is credited only with the price of downloading what it carried."


def _burden(done: Rolling, name: str) -> str:
    """Return the wait, and the bytes that a phone moves without its user's asking."""
    daily = {"uploads": done.uploads[name], "prefetches": done.prefetches[name]}
    if done.pushes[name].most:
        daily["is pushed"] = done.pushes[name]
    *first, last = (f"{verb} {_mean_and_most(each)}" for verb, each in daily.items())
    return (
        f"Users bear {_wait(done.totals[name])}. Each day, a phone {', '.join(first)} and {last}."
    )


def _mean_and_most(daily: Uploads) -> str:
    if not daily.most:
        return "nothing"
    mean, most = (format_size(float(f"{size:.3g}")) for size in (daily.mean, daily.most))
    return f"{mean} (the busiest {most})"


def assumptions(done: Rolling) -> str:
    """Return who takes part, if not all do, and the prices that nobody gave."""
    settings, sentences = done.scenario.settings, []
    if settings.adoption < 1:
        sentences.append(
            f"Only {settings.adoption:.0%} of users take part, in one draw of who: another --seed "
            "gives other figures."
        )
    defaults = default_prices(settings)
    if defaults:
        sentences.append(f"Prices that were not given: {', '.join(defaults)}.")
    return " ".join(sentences)


def default_prices(settings: Settings) -> list[str]:
    """Return those that stand at our defaults, in words."""
    cellular = format_money(settings.cellular_price)
    words = {
        "cellular_price": f"a cellular GB costs the paper's {cellular}",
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
        return f"No policy pays at these prices. The cheapest, {name}, costs {1 - saving:.3f}."
    money = _per_period(done, saving * done.baseline)
    return (
        f"{name} pays best: it saves {money}, {saving:.1%} of the cost without caching"
        f"{_span(done, name)}."
    )


def _per_period(done: Rolling, total: float) -> str:
    return f"{format_money(total / done.extent.periods)} a {_period(done)}"


def _period(done: Rolling) -> str:
    return "day" if done.period is None else "period"


def _saves(relative: float) -> str:
    return f"{'saves' if relative <= 1 else 'loses'} {abs(1 - relative):.1%}"


def _span(done: Rolling, name: str) -> str:
    """Return the range of a policy's saving. A period without requests has none to count."""
    count = sum(period.baseline > 0 for period in done.periods)
    if count == 1:
        return ""
    lowest, highest = done.relative_range(name)
    which = "" if count == len(done.periods) else " with requests"
    return f" ({1 - highest:.1%} to {1 - lowest:.1%} over {count:,} {_period(done)}s{which})"


def _wait(figures: dict[str, float]) -> str:
    return waiting(figures["mean_wait"], figures["at_once"])


def context(done: Rolling) -> str:
    """Return what the totals cover."""
    return (
        f"Cumulative cost over {plural(len(done.periods), _period(done))}, each planned from the "
        f"past alone. Without caching: {format_money(done.baseline)}."
    )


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
    arrivals, uploads = done.arrivals(done.cheapest), ["mean daily upload", "highest", "device"]
    rows, totals = [["strategy", "mean wait", "at once", *arrivals, *uploads]], done.totals
    for name in cheapest_first(done):
        sent, figures = done.uploads[name], totals[name]
        wait = format_duration(figures["mean_wait"], digits=2), f"{figures['at_once']:.0%}"
        sizes = map(format_size, (*done.arrivals(name).values(), sent.mean, sent.most))
        rows.append([name, *wait, *sizes, sent.busiest if sent.most else "-"])
    return rows
