"""A roll, in words: which policy pays, and where its money goes."""

from __future__ import annotations

from typing import TYPE_CHECKING

from d2dcache.support.text import columns, plural, with_notes, wrapped
from d2dcache.support.units import format_money, format_size

if TYPE_CHECKING:
    from d2dcache.studies.roll import Rolling


def summary(done: Rolling) -> str:
    """Return the whole summary."""
    money = f"{context(done)}\n{columns(table(done), left=2)}"
    copies = f"How copies arrived, and what a phone sends a day:\n{columns(traffic_table(done))}"
    return with_notes([wrapped(answer(done)), money, copies], done.notes)


def answer(done: Rolling) -> str:
    """Return which policy pays, and by how much."""
    name, totals = done.cheapest, done.totals
    saving, periods = 1 - totals[name]["relative"], len(done.periods)
    if saving <= 0:
        return f"No policy pays at these prices. The cheapest, {name}, costs {1 - saving:.4f}."
    lowest, highest = done.relative_range(name)
    text = (
        f"{name} pays best: it saves {format_money(saving * done.baseline / periods)} a period, "
        f"{saving:.1%} of the cost without caching"
    )
    if periods > 1:
        text += f" ({1 - highest:.1%} to {1 - lowest:.1%} over {periods:,} periods)"
    rivals = [
        f"{words} {'saves' if totals[other]['relative'] <= 1 else 'loses'} "
        f"{abs(1 - totals[other]['relative']):.1%}"
        for other, words in (("lru", "keeping downloads"), ("roll", "pushing a plan"))
        if other != name
    ]
    return f"{text}. {', and '.join(rivals).capitalize()}."


def context(done: Rolling) -> str:
    """Return what the totals cover."""
    return (
        f"Cumulative cost over {plural(len(done.periods), 'period')}, each planned from the past "
        f"alone. Without caching: {format_money(done.baseline)}."
    )


def cheapest_first(done: Rolling) -> list[str]:
    """Return the policies in order of cost."""
    totals = done.totals
    return sorted(totals, key=lambda name: totals[name]["total"])


def table(done: Rolling) -> list[list[str]]:
    """Return a header, and a row of money for each policy."""
    totals, parts = done.totals, ["service", "payments", "uploads", "fill", "total"]
    rows = [["strategy", "", "cellular", "payments", "uploads", "fill", "total", "relative"]]
    for name in cheapest_first(done):
        amounts = [format_money(totals[name][part]) for part in parts]
        rows.append([name, done.meanings[name], *amounts, f"{totals[name]['relative']:.4f}"])
    return rows


def traffic_table(done: Rolling) -> list[list[str]]:
    """Return a header, and a row of bytes for each policy."""
    rows = [["strategy", "kept", "copied", "pushed", "mean phone", "busiest", "which is"]]
    for name in cheapest_first(done):
        sent = done.uploads[name]
        sizes = [
            format_size(size) for size in (*done.arrivals(name).values(), sent.mean, sent.most)
        ]
        rows.append([name, *sizes, sent.busiest if sent.most else "-"])
    return rows
