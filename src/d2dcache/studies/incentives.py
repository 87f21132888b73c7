"""`incentives`: the paper's offers to honest users and to liars, beside one public tariff."""

import warnings
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Unpack

import numpy as np

from d2dcache.evaluation.misreports import Liars, Lie, LyingParams
from d2dcache.model.devices import Devices
from d2dcache.model.plan import Plan
from d2dcache.model.result import Result
from d2dcache.planning.fit import fit
from d2dcache.planning.planner import Planner
from d2dcache.runtime.progress import Progress, RunControl
from d2dcache.scenario.history import History
from d2dcache.scenario.keywords import SettingKeywords
from d2dcache.scenario.loading import load, notes_on_currency, only_in_roll, unhonoured
from d2dcache.scenario.scenario import Scenario
from d2dcache.solvers.protocol import Work
from d2dcache.studies import adoption
from d2dcache.studies.adoption import AdoptionCurve
from d2dcache.support.arrays import Ints
from d2dcache.support.errors import DataWarning, InputError
from d2dcache.support.printing import Tabulated

# Shares of the effort: for each mechanism's plan, and for each of the hundreds of trial plans.
# More brings those nearer the optimum, and takes as much longer.
_EFFORT, _TRIAL_EFFORT = 0.1, 0.004
_CHARTED_TARIFFS = 2.0 ** np.arange(-3, 3.5, 0.5)  # As multiples of the one that is posted.


def _search_in_words(params: LyingParams) -> str:
    return (
        f"Each user's {len(params.lies) - 1} lies about storage, its value and caching cost were "
        f"screened with the other caches held fixed. For the {params.suspects} users who stood to "
        f"gain most, the best were planned for in full: chosen on {params.choosing_seeds} seeds, "
        f"and measured on {params.measuring_seeds} others. A better lie may exist."
    )


@dataclass(frozen=True)
class Mechanism:
    """One way of paying, under the contact model. Money is per day.

    Attributes:
        relative, payments: The operator's relative cost, and what it pays for storage.
        users_gain: The sum of users' true utilities, over staying out.
        best_lie: None if none was found to gain. Under "lying", it is one user's best deviation.
    """

    name: str
    relative: float
    payments: float
    users_gain: float
    best_lie: Lie | None


@dataclass(frozen=True, eq=False, repr=False)
class Incentives(Tabulated):
    """What `incentives` returns. Print it for a summary.

    Attributes:
        mechanisms: "known", "lying" and "tariff".
        tariff, tariff_curve: The price per GB and day, and the relative cost at others.
        settled, rounds, unrest: Whether the liars' best responses converged, the rounds played,
            and the share of their gain that further changes were then expected to add.
        search: How lies were searched, in words.
    """

    _summary = "mechanisms:summary"

    mechanisms: dict[str, Mechanism]
    baseline: float
    tariff: float
    tariff_curve: dict[float, float]
    settled: bool
    rounds: int
    unrest: float
    adoption: AdoptionCurve
    notes: tuple[str, ...]
    scenario: Scenario
    search: str = field(default=_search_in_words(LyingParams()))

    def __repr__(self) -> str:
        return f"<Incentives: {', '.join(self.mechanisms)}>"

    @property
    def _provenance(self) -> Mapping[str, Any]:
        return self.scenario.provenance

    def to_dict(self) -> dict[str, Any]:
        """Return the JSON document."""
        return {
            "baseline": self.baseline,
            "mechanisms": [asdict(each) for each in self.mechanisms.values()],
            "search": self.search,
            "liars": {"settled": self.settled, "rounds": self.rounds, "unrest": self.unrest},
            "tariff": self.tariff,
            "tariff_curve": [{"tariff": x, "relative": y} for x, y in self.tariff_curve.items()],
            "adoption": asdict(self.adoption),
            "notes": list(self.notes),
            "provenance": dict(self._provenance),
        }


def incentives(
    source: Any = None,
    *,
    draws: int = 5,
    progress: Progress | None = None,
    **settings: Unpack[SettingKeywords],
) -> Incentives:
    """Set the paper's offers, the same when users lie, and a tariff side by side.

    `tariff` fixes that price. `pricing` says under which pricing adoption is varied, and
    `adoption` at which share the mechanisms are compared. A `time_limit` holds for each plan.

    Args:
        draws: How many sets of participants are drawn at each adoption.
        source, progress, settings: As for `plan`.

    Raises:
        InputError: The input cannot be used.
    """
    if not 1 <= draws <= 1000:
        raise InputError(f"draws must be from 1 to 1,000, not {draws}.")
    scenario, control = load(source, **settings), RunControl(None, progress)
    done = compare_mechanisms(scenario, draws, control, LyingParams())
    for message in (*_unhonoured(done), *notes_on_currency(scenario.settings)):
        warnings.warn(message, DataWarning, stacklevel=2)
    return done


def _unhonoured(done: Incentives) -> list[str]:
    """Return warnings of the settings that some or all of the figures ignore."""
    settings = done.scenario.settings
    if done.adoption.strategy != "live":
        return unhonoured(settings)
    given = ", ".join(only_in_roll(settings))
    if given:
        return [f"Only the figures of live caching honour {given}. Those of plans do not."]
    return []


def compare_mechanisms(
    scenario: Scenario, draws: int, control: RunControl, params: LyingParams
) -> Incentives:
    """Do as `incentives`, for a loaded scenario and this search for lies."""
    history = History.of(scenario)
    study = _Study(history, control)

    honest = study.plan(study.at_tariff(None), _EFFORT)
    users = study.liars(honest, params)
    answers = users.answers(scenario.settings.seed, control)
    deceived = study.plan(users.reported(answers.lies), _EFFORT)
    price = scenario.tariff or study.best_tariff()
    posted = study.plan(study.at_tariff(price), _EFFORT)
    offering = study.liars(posted, params)
    mechanisms = [
        study.mechanism("known", honest, users, users.truthful),
        study.mechanism("lying", deceived, users, answers.lies),
        study.mechanism("tariff", posted, offering, offering.truthful),
    ]
    curve, notes = study.adoption_curve(scenario, price, draws)
    return Incentives(
        mechanisms={each.name: each for each in mechanisms},
        baseline=history.training.market.baseline,
        tariff=price,
        tariff_curve=study.tariff_curve(price) | {price: posted.cost.relative},
        settled=_has_settled(answers.unrest, mechanisms[1], params),
        rounds=answers.rounds,
        unrest=answers.unrest,
        adoption=curve,
        notes=(*notes, *history.notes),
        scenario=scenario,
        search=_search_in_words(params),
    )


def _has_settled(unrest: float, lying: Mechanism, params: LyingParams) -> bool:
    """Return whether further lies gain little, both by screening and by full re-planning."""
    measured = lying.best_lie.gain if lying.best_lie else 0.0
    return unrest <= params.settled and measured <= params.settled * lying.users_gain


class _Study:
    """One tuned planner and one set of training data, for any users and prices."""

    def __init__(self, history: History, control: RunControl) -> None:
        self._training, self._settings = history.training.at_tariff(None), history.settings
        self._planner: Planner = fit(history.at_tariff(None), control).planner
        self._control = control

    def at_tariff(self, price: float | None) -> Devices:
        return self._training.at_tariff(price).market.devices

    def plan(
        self, devices: Devices, effort: float, seed: int = 0, start: Plan | None = None
    ) -> Result:
        planner = replace(self._planner, seed=self._planner.seed + seed)
        return planner(self._training.with_devices(devices), self._work(effort, start))

    def best_tariff(self) -> float:
        self._control.report("Trying tariffs", 0.0)
        return self._planner.tariff(
            replace(self._training, chooses_tariff=True), self._work(_EFFORT)
        )

    def tariff_curve(self, price: float) -> dict[float, float]:
        prices = (price * _CHARTED_TARIFFS).tolist()
        return {x: self.plan(self.at_tariff(x), _TRIAL_EFFORT).cost.relative for x in prices}

    def liars(self, honest: Result, params: LyingParams) -> Liars:
        def plan_for(devices: Devices, seed: int, start: Plan | None) -> Plan:
            return self.plan(devices, _TRIAL_EFFORT, seed, start).plan

        return Liars(self._planner.problem(self._training), honest.plan, plan_for, params)

    def mechanism(self, name: str, result: Result, users: Liars, lies: Ints) -> Mechanism:
        gain, best_lie = float(users.gains(result.plan).sum()), users.best_lie(lies, self._control)
        return Mechanism(name, result.cost.relative, result.cost.payments, gain, best_lie)

    def adoption_curve(
        self, scenario: Scenario, price: float, draws: int
    ) -> tuple[AdoptionCurve, list[str]]:
        """Return the curve, and notes on any input that it could not use."""
        if scenario.chooses_tariff:
            with warnings.catch_warnings(action="ignore"):
                scenario = load(scenario, tariff=price)
        notes = []
        if scenario.log_kind.is_timed:
            cause = "The log is not of these devices on a trace's clock."
            try:
                if scenario.log_kind.can_be_followed:
                    return adoption.of_policies(scenario, draws, self._control), []
            except InputError as error:
                cause = str(error)
            notes.append(f"The adoption table compares plans, not live caching. {cause}")
        if scenario.settings.test is not None:
            notes.append("Nothing is replayed on the test window: all figures are the model's.")
        planner = self._planner.using("best")
        curve = adoption.of_plans(
            scenario, planner, self._work(_TRIAL_EFFORT), draws, self._control
        )
        return curve, notes

    def _work(self, effort: float, start: Plan | None = None) -> Work:
        control = RunControl(self._settings.time_limit)
        return Work(effort * self._settings.effort, control, start, quick=True)
