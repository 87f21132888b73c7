"""A roll's bound and its paired differences, in words."""

from __future__ import annotations

from typing import TYPE_CHECKING

from d2dcache.support.text import columns, wrapped

if TYPE_CHECKING:
    from d2dcache.studies.rolling import Rolling


def bound(done: Rolling) -> str:
    """Return what the bound covers, and the share of it that `live` gets, or else the cheapest."""
    if done.bound is None:
        return ""
    most = 1 - done.bound.relative
    has_tariff = done.scenario.settings.pricing == "tariff"
    terms = "With what users offered, and without" if has_tariff else "Without"
    if most <= 0:
        return f"{terms} pushes or prefetches, no policy could have saved anything."
    covers = (
        f"{terms} pushes or prefetches, no policy can save more than {most:.1%}, even with "
        "hindsight and with free storage and waiting."
    )
    name = "live" if "live" in done.totals else done.cheapest
    if done.arrivals(name)["pushed"] or done.arrivals(name).get("prefetched"):
        return f"{covers} That does not limit {name}, which uses them."
    share = max(1 - done.totals[name]["relative"], 0.0) / most
    return f"{covers} {name} gets {share:.0%} of that."


def differences(done: Rolling) -> str:
    """Return the table of differences under its heading, or "" if there are none."""
    if not done.differences:
        return ""
    return f"{wrapped(pairing(done))}\n{columns(difference_table(done))}"


def pairing(done: Rolling) -> str:
    """Return what the differences are taken over, or "" if there are none."""
    if not done.differences:
        return ""
    first = done.differences[0]
    blocks = "periods" if first.over == "periods" else "blocks of time"
    return f"Relative cost above that of {first.cheaper}, paired over {first.count:,} {blocks}:"


def difference_table(done: Rolling) -> list[list[str]]:
    """Return a header, and a row for each policy against the cheapest."""
    rows = [["strategy", "dearer by", "95% interval", "beyond chance"]]
    for each in done.differences:
        if each.cheaper == done.differences[0].cheaper:
            interval = f"{each.low:z.3f} to {each.high:z.3f}"
            verdict = "yes" if each.beyond_chance else "no"
            rows.append([each.dearer, f"{each.relative:.3f}", interval, verdict])
    return rows
