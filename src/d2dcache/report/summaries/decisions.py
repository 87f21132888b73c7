"""A decision, in words: the gain, the chance that it pays, and what that depends on."""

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
    drivers = columns(driver_table(done), left=2) if done.drivers else ""
    provenance = "\n".join(map(wrapped, inputs(done)))
    return with_notes([wrapped(answer(done)), drivers, provenance], done.notes)


def answer(done: Decision) -> str:
    """Return the gain, its spread, the chance that it pays, and the main driver."""
    gain = done.gain_per_user_year
    low, median, high = map(format_estimate, (gain.low, gain.median, gain.high))
    sentences = [f"D2D adds {median} per user and year in savings."]
    if low != high:
        draws = plural(len(done.draws), "draw")
        sentences.append(f"That is the median of {draws}, of which 80% lie from {low} to {high}.")
    goal = "is above 0"
    if done.yearly_cost:
        users = plural(done.population, "user")
        goal = f"from {users} covers a cost of {format_money(done.yearly_cost)} a year"
    sentences.append(f"The chance that the gain {goal} is {_percent(done.chance)}.")
    if done.drivers and done.drivers[0].beyond_chance:
        sentences.append(_main_driver(done.drivers[0], done.chance))
    return " ".join(sentences)


def _percent(chance: float) -> str:
    """Never round a chance to 0% or to 100%."""
    return f"{chance if chance in (0, 1) else min(max(chance, 0.01), 0.99):.0%}"


def _main_driver(driver: Influence, chance: float) -> str:
    depends = f"The gain depends most on {driver.setting}"
    if chance in (0, 1):
        return f"{depends}, but the verdict is the same in all draws."
    return f"{depends}." if driver.turns_at is None else f"{depends}: D2D pays {_where(driver)}."


def _where(driver: Influence) -> str:
    if not driver.beyond_chance:
        return "no significant effect"
    if driver.turns_at is None:
        return "no break-even found"
    side = "above" if driver.pays_above else "below"
    return f"{side} about {setting_in_words(driver.setting, float(f'{driver.turns_at:.2g}'))}"


def driver_table(done: Decision) -> list[list[str]]:
    """Return a header, and a row for each uncertain setting."""
    rows = [["uncertain", "range", "variance explained", "pays (others at mid-range)"]]
    for each in done.drivers:
        low, high = (setting_in_words(each.setting, end) for end in (each.low, each.high))
        rows.append([each.setting, f"{low} to {high}", f"{each.weight:.0%}", _where(each)])
    return rows


def inputs(done: Decision) -> list[str]:
    """Return a line for the user's inputs, for our defaults, and for what was made up."""
    defaults = [f"{name} {setting_in_words(name, it)}" for name, it in done.inputs.defaults.items()]
    groups = {"Given": done.inputs.given, "Defaults": defaults, "Made up": done.inputs.made_up}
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
