"""What a sweep measures in each run: a plan, or some policies as `roll` runs them."""

import copy
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, ClassVar

from d2dcache.evaluation.evaluator import Evaluator
from d2dcache.live.core.accounts import totals_of
from d2dcache.live.policies import WITHOUT_D2D
from d2dcache.live.world.simulator import simulate
from d2dcache.model.plan import tariff_field
from d2dcache.operation.added_methods import Also, listed, rivals_in
from d2dcache.operation.gain import Extent, gain_of
from d2dcache.operation.operation import Operation
from d2dcache.operation.running import check_requests
from d2dcache.operation.stage import check_can_operate
from d2dcache.planning.planner import Machines
from d2dcache.runtime.methods import Method
from d2dcache.runtime.progress import RunControl
from d2dcache.runtime.user_code import UserCode, names_a_file
from d2dcache.scenario.scenario import Scenario
from d2dcache.scenario.schedule import schedule
from d2dcache.scenario.windows import held_out, training_window
from d2dcache.studies.plan import plan_scenario
from d2dcache.studies.roll import chosen_policies
from d2dcache.studies.rolling import MEANINGS
from d2dcache.support.errors import DataWarning

Figures = dict[str, Any]


@dataclass(frozen=True)
class Measurement:
    """A plan for each run. It is sent to the workers.

    Attributes:
        period: For policies: its seconds, or None for days.
    """

    period: float | None = None
    columns: ClassVar[tuple[str, ...]] = (
        *("relative", "service", "payments", "fill"),
        *("bound", "optimal", "forecast", "replayed"),
    )

    @property
    def rows(self) -> Mapping[str, Mapping[str, str]]:
        """Each row of a run, with what it adds to the run's key in the sweep's folder."""
        return {"": {}}

    @property
    def code(self) -> list[UserCode]:
        """The user's code that is measured, other than any that a setting names."""
        return []

    def check(self, scenario: Scenario) -> None:
        """Raise a scenario's errors and give its warnings here, since workers suppress warnings."""
        training_window(scenario)
        if scenario.settings.test is None or scenario.trace is None:
            return
        _, test, notes = held_out(scenario)
        if scenario.requests is not None and Evaluator.of(scenario, test).log is None:
            notes += (
                "The log has no timed request in the test window, so the demand is replayed.",
            )
        for note in notes:
            warnings.warn(note, DataWarning, stacklevel=4)

    def measure(self, scenario: Scenario, rows: Sequence[str]) -> dict[str, Figures]:
        """Return the figures of these rows."""
        control = RunControl(scenario.settings.time_limit)
        result = plan_scenario(scenario, control, Machines(jobs=1))
        if control.interrupted:
            raise KeyboardInterrupt  # A run that Ctrl-C cut short must not be kept as finished.
        test = held_out(scenario).test if scenario.settings.test is not None else None
        figures = {
            "strategy": result.strategy,
            "seed": result.seed,
            **asdict(result.cost),
            "bound": result.bound and result.bound.relative,
            "optimal": result.bound and result.bound.optimal,
            "forecast": result.forecast and result.forecast.relative,
            **tariff_field(result.plan, "posted_tariff"),
            "replayed": test and Evaluator.of(scenario, test)(result.plan).cost.relative,
        }
        return {"": figures}


@dataclass(frozen=True)
class PolicyMeasurement(Measurement):
    """Some rows of `roll` for each run. They share its learning and tuning."""

    policies: dict[str, str | Method] = field(default_factory=dict)
    columns = (
        *("relative", "service", "payments", "fill", "uploads", "waiting", "total", "baseline"),
        *("mean_wait", "at_once", "d2d_gain", "gain_per_user_year"),
    )

    @classmethod
    def of(cls, policies: Also, period: float | None) -> "PolicyMeasurement":
        """Return that of our policies by name, and of users' own. Raises InputError."""
        given = listed(policies)
        names = [each for each in given if isinstance(each, str) and not names_a_file(each)]
        own = rivals_in([each for each in given if each not in names], MEANINGS)
        ours = chosen_policies(names) if names or not own else []
        return cls(period, {**{name: name for name in ours}, **own})

    @property
    def rows(self) -> Mapping[str, Mapping[str, str]]:
        return {
            name: {"policy": " ".join([name, *(code.checksum for code in _code_of(row))])}
            for name, row in self.policies.items()
        }

    @property
    def code(self) -> list[UserCode]:
        return [code for row in self.policies.values() for code in _code_of(row)]

    def check(self, scenario: Scenario) -> None:
        check_can_operate(scenario)
        schedule(scenario, self.period)

    def measure(self, scenario: Scenario, rows: Sequence[str]) -> dict[str, Figures]:
        """The row of `live` has D2D's gain too."""
        operation = Operation.of(scenario, self.period, RunControl())
        recording = operation.recording()
        check_requests(recording)
        runs = {}
        for name in dict.fromkeys([*rows, *(WITHOUT_D2D if "live" in rows else ())]):
            # No run sees what another did to a user's policy.
            row = copy.deepcopy(self.policies.get(name, name))
            runs[name] = simulate(recording, operation.drivers(row))
        baseline = sum(runs[rows[0]].baselines)
        of_run = {"seed": scenario.settings.seed, "baseline": baseline}
        figures = {
            name: totals_of(runs[name].accounts, baseline) | of_run | {"strategy": name}
            for name in rows
        }
        if "live" in rows:
            accounts = {name: runs[name].accounts for name in ("live", *WITHOUT_D2D)}
            gain = gain_of(accounts, baseline, scenario.settings, Extent.of(operation.stage))
            assert gain is not None
            figures["live"] |= {"d2d_gain": gain.relative, "gain_per_user_year": gain.per_user_year}
        return figures


def _code_of(row: str | Method) -> list[UserCode]:
    return [row.source] if isinstance(row, Method) and isinstance(row.source, UserCode) else []
