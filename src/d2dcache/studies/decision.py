"""What `decide` returns."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import polars as pl

from d2dcache.scenario.scenario import Scenario
from d2dcache.studies.sensitivity import Frontier
from d2dcache.studies.uncertain import UncertainSetting
from d2dcache.support.printing import Summarised


@dataclass(frozen=True)
class Percentiles:
    """The 10th, 50th and 90th."""

    low: float
    median: float
    high: float


@dataclass(frozen=True)
class Influence:
    """How an uncertain setting, from `low` to `high`, bears on the gain.

    Attributes:
        weight: The share of the gain's variation that it explains.
        beyond_chance: Whether the draws show that it matters.
        turns_at: Where the verdict turns, with the other settings mid-range. None if it does not,
            or the draws are too few to tell.
        pays_above: Whether D2D pays above that value, and not below it.
    """

    setting: str
    weight: float
    beyond_chance: bool
    turns_at: float | None
    pays_above: bool | None
    low: float
    high: float


@dataclass(frozen=True)
class Provenance:
    """Where a decision's inputs came from.

    Attributes:
        given: The settings and tables that the user gave.
        defaults: Those that bear on the gain and were not given, with their values.
        made_up: "contacts" and "requests", as far as they were.
    """

    given: tuple[str, ...]
    defaults: dict[str, Any]
    made_up: tuple[str, ...]


@dataclass(frozen=True, eq=False, repr=False)
class Decision(Summarised):
    """What `decide` returns. Print it for a summary.

    Attributes:
        gain_per_user_year: D2D's, in money, over all users, joined or not.
        chance: The share of draws in which that, times the population, exceeds the yearly cost.
        drivers: The uncertain settings, the weightiest first.
        draws: A row for each, with its settings, `seed` and `gain_per_user_year`.
        cautions: What a reader must know before the figures.
        resumed: How many runs were there already.
        period: Its seconds, or None for days.
    """

    _summary = "decisions:summary"

    gain_per_user_year: Percentiles
    chance: float
    drivers: tuple[Influence, ...]
    population: int
    yearly_cost: float
    draws: pl.DataFrame
    inputs: Provenance
    cautions: tuple[str, ...]
    notes: tuple[str, ...]
    resumed: int
    scenario: Scenario
    period: float | None
    _uncertain: tuple[UncertainSetting, ...] = ()
    _frontier: Frontier | None = None

    def __repr__(self) -> str:
        return f"<Decision: {len(self.draws):,} draws, a chance of {self.chance:.0%}>"

    @property
    def _provenance(self) -> Mapping[str, Any]:
        uncertain = {each.setting: [each.low, each.high] for each in self.drivers}
        of_study = {"uncertain": uncertain, "draws": len(self.draws), "period": self.period}
        return self.scenario.provenance | of_study

    @property
    def _caution(self) -> str:
        return " ".join(self.cautions)

    def to_dict(self) -> dict[str, Any]:
        """Return the JSON document."""
        return {
            "gain_per_user_year": asdict(self.gain_per_user_year),
            "chance": self.chance,
            "drivers": list(map(asdict, self.drivers)),
            "population": self.population,
            "yearly_cost": self.yearly_cost,
            "inputs": asdict(self.inputs),
            "draws": self.draws.to_dicts(),
            "resumed": self.resumed,
            "notes": [*self.cautions, *self.notes],
            "provenance": dict(self._provenance),
        }
