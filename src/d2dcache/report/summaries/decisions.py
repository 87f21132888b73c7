"""A decision, in words: the gain, the chance that it pays, and what that turns on."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from d2dcache.scenario.settings import Settings
from d2dcache.support.money import format_estimate, format_money
from d2dcache.support.notes import with_notes
from d2dcache.support.text import columns, plural, wrapped
from d2dcache.support.units import format_duration, format_size

if TYPE_CHECKING:
    from d2dcache.studies.decision import Decision, Influence


def summary(done: Decision) -> str:
    """Return the whole summary."""
    opening = map(wrapped, (" ".join(done.cautions), answer(done)))
    drivers = columns(driver_table(done), left=2) if done.drivers else ""
    return with_notes([*opening, drivers, "\n".join(map(wrapped, inputs(done)))], done.notes)


def answer(done: Decision) -> str:
    """Return the one sentence."""
    gain = done.gain_per_user_year
    low, median, high = map(format_estimate, (gain.low, gain.median, gain.high))
    draws = plural(len(done.draws), "draw")
    spread = "" if low == high else f" (the median of {draws}, with 80% from {low} to {high})"
    goal = "to be above 0"
    if done.yearly_cost:
        users = plural(done.population, "user")
        goal = f"to cover {format_money(done.yearly_cost)} a year with {users}"
    return (
        f"D2D adds {median} per user and year{spread}, which has a chance of "
        f"{_percent(done.chance)} {goal}{_turning(done)}."
    )


def _percent(chance: float) -> str:
    """Only a chance that is 0 or 1 is shown as that."""
    return f"{chance if chance in (0, 1) else min(max(chance, 0.01), 0.99):.0%}"


def _turning(done: Decision) -> str:
    if not done.drivers or not done.drivers[0].beyond_chance:
        return ""
    first = done.drivers[0]
    if done.chance in (0, 1):
        return f"; the gain turns most on {first.setting}, but the verdict is the same in all draws"
    verdict = "" if first.turns_at is None else f": it pays {_where(first)}"
    return f", and that turns most on {first.setting}{verdict}"


def _where(driver: Influence) -> str:
    if not driver.beyond_chance:
        return "too weak to tell"
    if driver.turns_at is None:
        return "-"
    side = "above" if driver.pays_above else "below"
    return f"{side} about {setting_in_words(driver.setting, float(f'{driver.turns_at:.2g}'))}"


def driver_table(done: Decision) -> list[list[str]]:
    """Return a header, and a row for each uncertain setting."""
    rows = [["uncertain", "range", "weight", "with the others mid-range, it pays"]]
    for each in done.drivers:
        low, high = (setting_in_words(each.setting, end) for end in (each.low, each.high))
        rows.append([each.setting, f"{low} to {high}", f"{each.weight:.0%}", _where(each)])
    return rows


def inputs(done: Decision) -> list[str]:
    """Return a line for the user's inputs, for our defaults, and for what was made up."""
    defaults = [f"{name} {setting_in_words(name, it)}" for name, it in done.inputs.defaults.items()]
    groups = {"Yours": done.inputs.given, "Our defaults": defaults, "Made up": done.inputs.made_up}
    return [f"{title}: {', '.join(names)}." for title, names in groups.items() if names]


def setting_in_words(name: str, value: Any) -> str:
    """Return a setting's value in its own unit."""
    unit = Settings.model_fields[name].title
    if value is None:
        return "unlimited" if unit == "RATE" else "none"
    if unit in ("SIZE", "RATE"):
        return format_size(value) + ("/s" if unit == "RATE" else "")
    if unit == "TIME":
        return format_duration(value)
    return f"{value:,.4g}" if value < 1e4 else f"{value:,.0f}"
