"""A roll's bound and its paired differences, in words."""

from __future__ import annotations

from typing import TYPE_CHECKING

from d2dcache.support.text import columns, wrapped

if TYPE_CHECKING:
    from d2dcache.studies.rolling import Rolling


def bound(done: Rolling) -> str:
    """Return the upper limit on the saving, and how near `live`, or else the cheapest, comes."""
    if done.bound is None:
        return ""
    most = max(1 - done.bound.relative, 0.0)
    limit = (
        f"Upper limit without pushes or prefetches: a saving of {most:.1%}. It assumes hindsight, "
        "free storage and free waiting."
    )
    if done.scenario.settings.pricing == "tariff":
        limit += " It counts only the storage that users offered."
    if most == 0:
        return limit
    name = "live" if "live" in done.totals else done.cheapest
    if done.arrivals(name)["pushed"] or done.arrivals(name).get("prefetched"):
        return f"{limit} It does not apply to {name}, which pushes or prefetches."
    share = max(1 - done.totals[name]["relative"], 0.0) / most
    return f"{limit} The policy {name} reaches {share:.0%} of it."


def differences(done: Rolling) -> str:
    """Return the table of differences under its heading, or "" if there are none."""
    if not done.differences:
        return ""
    return f"{wrapped(pairing(done))}\n{columns(difference_table(done))}"


def pairing(done: Rolling) -> str:
    """Return what the differences are taken over. There must be some."""
    first = done.differences[0]
    blocks = "periods" if first.over == "periods" else "blocks of time"
    return f"Extra relative cost over {first.cheaper}, paired over {first.count:,} {blocks}:"


def difference_table(done: Rolling) -> list[list[str]]:
    """Return a header, and a row for each policy against the cheapest."""
    rows = [["strategy", "extra cost", "95% interval", "significant"]]
    for each in done.differences:
        if each.cheaper == done.differences[0].cheaper:
            interval = f"{each.low:z.3f} to {each.high:z.3f}"
            verdict = "yes" if each.beyond_chance else "no"
            rows.append([each.dearer, f"{each.relative:.3f}", interval, verdict])
    return rows
