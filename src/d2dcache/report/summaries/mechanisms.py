"""Ways of paying users, in words."""

from __future__ import annotations

from typing import TYPE_CHECKING

from d2dcache.support.money import format_amount, format_money, format_tariff
from d2dcache.support.notes import with_notes
from d2dcache.support.text import columns, plural, printable, wrapped
from d2dcache.support.units import format_size

if TYPE_CHECKING:
    from d2dcache.evaluation.misreports import Lie
    from d2dcache.studies.incentives import Incentives

_MEANINGS = {
    "known": "own offers, honest users",
    "lying": "own offers, all lie",
    "tariff": "one public price",
}
_RIVALS = {"popular": "popular caching", "solo": "an app without it"}


def summary(done: Incentives) -> str:
    """Return the whole summary."""
    side_by_side = f"{context(done)}\n{columns(table(done), left=2)}"
    paragraphs = [wrapped(answer(done)), side_by_side, *map(wrapped, lies(done))]
    by_adoption = f"{wrapped(adoption(done))}\n{columns(adoption_table(done), left=0)}"
    return with_notes([*paragraphs, by_adoption], done.notes)


def answer(done: Incentives) -> str:
    """Return what each mechanism saves."""
    known, lying, tariff = (1 - each.relative for each in done.mechanisms.values())
    for_plans = (
        f"A tariff of {format_tariff(done.tariff)} per GB and day saves {tariff:.1%} of the cost "
        f"without caching, and asks users for no private value. The paper's offers save "
        f"{known:.1%} if all users tell the truth, and {lying:.1%} if they lie."
    )
    if done.adoption.strategy != "live":
        return for_plans
    everyone = done.adoption.points[-1].savings[0]
    return (
        f"Live caching saves {everyone:.1%} if all users take part, with any wait price counted: "
        f"see the table of adoption. The rest is about plans that are pushed. {for_plans}"
    )


def context(done: Incentives) -> str:
    """Return what the table covers."""
    return f"Per day, under the contact model. Without caching: {format_money(done.baseline)}."


def table(done: Incentives) -> list[list[str]]:
    """Return a header, and a row for each mechanism."""
    rows = [["mechanism", "", "relative cost", "payments", "users' gain", "best lie gains"]]
    for name, each in done.mechanisms.items():
        money, lie = map(format_amount, (each.payments, each.users_gain)), each.best_lie
        gain = format_amount(lie.gain) if lie else "none found"
        rows.append([name, _MEANINGS[name], f"{each.relative:.3f}", *money, gain])
    return rows


def lies(done: Incentives) -> list[str]:
    """Return paragraphs: the best lies, how they were searched, and whether the liars settled."""
    best = [_told(name, each.best_lie) for name, each in done.mechanisms.items() if each.best_lie]
    verdict = "settled after" if done.settled else "had not settled after"
    settling = (
        f"The liars' answers to each other {verdict} {plural(done.rounds, 'round')}: by the "
        f"screening, all further changes would add {done.unrest:.1%} to their gain."
    )
    left = done.mechanisms["lying"].best_lie
    if left is not None:
        settling += f" In whole plans, one of them could still add {format_money(left.gain)}."
    return [" ".join([*best, done.search]), settling]


def _told(mechanism: str, lie: Lie) -> str:
    return (
        f"Under {mechanism}, user {printable(lie.device)} adds {format_money(lie.gain)} to a gain "
        f"of {format_money(lie.gain_without)} by reporting {format_size(lie.storage)}, a value of "
        f"{format_money(lie.storage_value)} and a caching cost of {format_money(lie.caching_cost)}."
    )


def adoption(done: Incentives) -> str:
    """Return the adoption that D2D needs."""
    curve, is_posted = done.adoption, done.scenario.settings.pricing == "tariff"
    pricing = "At that tariff" if is_posted else "With the paper's offers"
    nothing = f"D2D adds nothing to {_RIVALS[curve.rival]} (under 0.2% of the cost without caching)"
    if curve.threshold is None:
        return f"{pricing}, {nothing}, even if all users take part."
    threshold = f"{pricing}, {nothing} below an adoption of about {curve.threshold:.0%}."
    if len(curve.points[0].savings) > 1:
        return threshold
    return (
        f"{threshold} That rests on one draw of who joins: give more --draws before you rely on it."
    )


def adoption_table(done: Incentives) -> list[list[str]]:
    """Return a header, and a row of mean savings for each adoption."""
    curve = done.adoption
    rows = [["adoption", "draws", f"{curve.strategy} saves", f"{curve.rival} saves", "D2D adds"]]
    for point in curve.points:
        draws = len(point.savings)
        means = [sum(point.savings) / draws, sum(point.rival_savings) / draws, point.added]
        rows.append([f"{point.adoption:.0%}", str(draws), *(f"{mean:.2%}" for mean in means)])
    return rows
