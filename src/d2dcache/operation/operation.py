"""A scenario in operation: its periods at their tariffs, and any policy's drivers."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

from d2dcache.live.core.periods import Period
from d2dcache.live.policies import POLICIES
from d2dcache.live.policies.agents.agent import Acting, Agent
from d2dcache.live.policies.context import Context, Tunable
from d2dcache.live.policies.custom import drivers_of
from d2dcache.live.policies.planned import Planned
from d2dcache.live.tuning.tuner import Tuner
from d2dcache.live.world.engine import Driver
from d2dcache.live.world.recording import Recording
from d2dcache.live.world.workload import Workload
from d2dcache.model.devices import as_seen, changed
from d2dcache.model.problem import with_devices
from d2dcache.operation.openings import KnownAtOpening
from d2dcache.operation.replanning import Replanning
from d2dcache.operation.stage import Stage
from d2dcache.operation.tariff_learning import Posting, posted_tariffs
from d2dcache.runtime.methods import Method
from d2dcache.runtime.progress import RunControl
from d2dcache.scenario.scenario import Scenario


class Operation:
    """Everything that policies share, each part made when it is first needed.

    Args:
        tariffs: The price that is posted in each period, or none for the scenario's own prices.
        tuned_as: An operation on the same stage. Rows then keep the settings that they have there,
            which is far quicker than tuning them again.

    Attributes:
        history, periods: Those that are only learnt from, and those that are judged.
    """

    def __init__(
        self, stage: Stage, tariffs: Sequence[float] = (), tuned_as: "Operation | None" = None
    ) -> None:
        self.stage, self.tariffs, self._tuned_as = stage, tariffs, tuned_as
        openings = _at_tariffs(stage.openings, tariffs) if tariffs else stage.openings
        self.periods = [
            period._replace(problem=opening.problem)
            for period, opening in zip(stage.periods, openings, strict=True)
        ]
        if tariffs:
            self.periods = list(map(_with_newcomers_at, self.periods, tariffs))
        self.history = [period._replace(problem=openings[0].problem) for period in stage.history]
        tuned_planner = None if tuned_as is None else tuned_as.replanning.tuned_planner
        self.replanning: Replanning = Replanning(
            stage.scenario, openings, stage.control, tuned_planner
        )

    @classmethod
    def of(cls, scenario: Scenario, length: float | None, control: RunControl) -> "Operation":
        """Return that of a scenario, which learns any tariff that is left open. See `Stage`."""
        stage = Stage.of(scenario, length, control)
        return cls(stage, posted_tariffs(stage, Posting()) if scenario.chooses_tariff else ())

    @property
    def workload(self) -> Workload:
        """The contacts and requests of all periods, and those before them."""
        return self.stage.workload

    def recording(self) -> Recording:
        """Return what happens in the judged periods, for any row to be run through."""
        return Recording(self.workload, self.periods, self.stage.scenario.previous)

    @cached_property
    def tuner(self) -> Tuner:
        """It chooses the settings of all built-in live policies."""
        if self._tuned_as is not None:
            return self._tuned_as.tuner
        return Tuner(self.workload, self.history, self.periods, self.stage.control)

    @cached_property
    def _contexts(self) -> list[Context]:
        """What was learnt for each period, at its prices here."""
        if self._tuned_as is None:
            return self.tuner.contexts
        each = zip(self.tuner.contexts, self.periods, strict=True)
        return [replace(context, problem=period.problem) for context, period in each]

    def drivers(self, row: str | Method) -> list[Driver]:
        """Return a driver for each period: of a built-in row, or of a user's own method."""
        if isinstance(row, str) and row in POLICIES:
            return self.tuner.drivers(*self._candidates(row), contexts=self._contexts)
        if isinstance(row, Method) and isinstance(row.function, Agent):
            each = zip(self._contexts, self.tuner.tuned(_tunable("lru")), strict=True)
            return [Acting(row, context, **tuned.values) for context, tuned in each]
        if isinstance(row, Method) and row.kind == "policy":
            storage = [driver.storage for driver in self.drivers("lru")]
            return drivers_of(row, storage)
        return list(map(Planned, self.replanning.plans(row)))

    def _candidates(self, row: str) -> tuple[Tunable, ...]:
        """Return those of which a row is, in each period, the one that did best on the past."""
        market = self.periods[0].problem.market
        dearest_download = market.cellular_price * max(self.workload.networks.prices)
        no_upload_pays = market.upload_price >= dearest_download
        policy = _tunable("solo" if row == "live" and no_upload_pays else row)
        return policy, *policy.fallbacks


def _at_tariffs(
    openings: Sequence[KnownAtOpening], prices: Sequence[float]
) -> list[KnownAtOpening]:
    """Fix each period's tariff. Policies see what users offer at it, and no private value."""
    priced = []
    for turn, (opening, price) in enumerate(zip(openings, prices, strict=True)):
        history = opening.history.at_tariff(price)
        problem = with_devices(opening.problem, as_seen(history.training.market.devices))
        has_news = opening.has_news or price != prices[turn - 1]
        priced.append(KnownAtOpening(history, problem, has_news))
    return priced


def _with_newcomers_at(period: Period, price: float) -> Period:
    assert period.newcomer is not None
    return period._replace(newcomer=as_seen(changed(period.newcomer, tariff=price)))


def _tunable(name: str) -> Tunable:
    policy = Method.of(name, "policy", POLICIES).function
    assert isinstance(policy, Tunable)
    return policy
