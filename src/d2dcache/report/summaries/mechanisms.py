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
    "known": "personal offers, honest users",
    "lying": "personal offers, all lie",
    "tariff": "one public price",
}
_RIVALS = {"popular": "popular caching", "solo": "the same app without D2D"}


def summary(done: Incentives) -> str:
    """Return the whole summary."""
    side_by_side = f"{context(done)}\n{columns(table(done), left=2)}"
    by_adoption = f"{wrapped(adoption(done))}\n{columns(adoption_table(done), left=0)}"
    details = map(wrapped, lies(done))
    return with_notes([wrapped(answer(done)), by_adoption, side_by_side, *details], done.notes)


def answer(done: Incentives) -> str:
    """Return what each mechanism saves."""
    known, lying, tariff = (1 - each.relative for each in done.mechanisms.values())
    for_plans = (
        f"A public tariff of {format_tariff(done.tariff)} per GB and day saves {tariff:.1%} of the "
        f"cost without caching. It needs no private values from users. The paper's personal offers "
        f"save {known:.1%} if all users report their values honestly, and {lying:.1%} if they lie."
    )
    if done.adoption.strategy != "live":
        return for_plans
    everyone = done.adoption.points[-1].savings[0]
    return (
        f"Live caching saves {everyone:.1%} if all users take part, net of the cost of waiting "
        f"(see the adoption table). The figures that follow are for static plans, in which caches "
        f"do not change during the day. {for_plans}"
    )


def context(done: Incentives) -> str:
    """Return what the table covers."""
    return f"Per day, under the contact model. Without caching: {format_money(done.baseline)}."


def table(done: Incentives) -> list[list[str]]:
    """Return a header, and a row for each mechanism."""
    rows = [["mechanism", "", "relative cost", "payments", "users' gain", "gain from best lie"]]
    for name, each in done.mechanisms.items():
        money, lie = map(format_amount, (each.payments, each.users_gain)), each.best_lie
        gain = format_amount(lie.gain) if lie else "none found"
        rows.append([name, _MEANINGS[name], f"{each.relative:.3f}", *money, gain])
    return rows


def lies(done: Incentives) -> list[str]:
    """Return paragraphs: the best lies, how they were searched, and whether they converged."""
    best = [_told(name, each.best_lie) for name, each in done.mechanisms.items() if each.best_lie]
    verdict = "converged" if done.settled else "had not converged"
    rounds = plural(done.rounds, "round")
    settling = (
        f"Where all users lie, their best responses {verdict} after {rounds}. "
        f"Screening estimates that further changes would add {done.unrest:.1%} to their gain."
    )
    left = done.mechanisms["lying"].best_lie
    if left is not None:
        settling += f" With full re-planning, one user could still add {format_money(left.gain)}."
    return [*best, done.search, settling]


def _told(mechanism: str, lie: Lie) -> str:
    return (
        f"Best lie under '{mechanism}': user {printable(lie.device)} raises their daily gain of "
        f"{format_money(lie.gain_without)} by {format_money(lie.gain)}. They report "
        f"{format_size(lie.storage)} of storage, a storage value of "
        f"{format_money(lie.storage_value)} and a caching cost of {format_money(lie.caching_cost)}."
    )


def adoption(done: Incentives) -> str:
    """Return the adoption that D2D needs."""
    curve, is_posted = done.adoption, done.scenario.settings.pricing == "tariff"
    pricing = "At the tariff" if is_posted else "With the paper's offers"
    little = f"it adds under 0.2 percentage points to the saving of {_RIVALS[curve.rival]}"
    if curve.threshold is None:
        return f"{pricing}, D2D adds nothing. Even if all users take part, {little}."
    threshold = (
        f"{pricing}, D2D needs an adoption of about {curve.threshold:.0%}. Below that, {little}."
    )
    if len(curve.points[0].savings) > 1:
        return threshold
    return (
        f"{threshold} This is from one random draw of participants. Give more --draws to check it."
    )


def adoption_table(done: Incentives) -> list[list[str]]:
    """Return a header, and a row of mean savings for each adoption."""
    curve = done.adoption
    rows = [["adoption", "draws", f"{curve.strategy} saves", f"{curve.rival} saves", "D2D adds"]]
    for point in curve.points:
        draws = len(point.savings)
        means = [sum(point.savings) / draws, sum(point.rival_savings) / draws, point.added]
        rows.append([f"{point.adoption:.0%}", str(draws), *(f"{mean:z.2%}" for mean in means)])
    return rows
