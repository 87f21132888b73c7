"""The Gymnasium environment. No other module imports Gymnasium."""

from collections.abc import Sequence
from typing import Any

import gymnasium
import numpy as np

from d2dcache.live.core.state import PEAK, Core
from d2dcache.live.policies.agents.agent import checked_action
from d2dcache.live.policies.agents.decisions import ACTIONS, PASS, Stepping, advance
from d2dcache.live.policies.agents.observation import FEATURES
from d2dcache.live.world.recording import Recording
from d2dcache.live.world.simulator import Keeps, Simulation
from d2dcache.runtime.compilation import loop
from d2dcache.support.arrays import Bools
from d2dcache.support.errors import InputError
from d2dcache.support.units import HOUR


class CachingEnv(gymnasium.Env[Any, Any]):
    """An episode is one period. A reward is the money saved since the last step.

    Attributes:
        periods: How many there are to draw from.
    """

    def __init__(self, driver: Stepping, episodes: Sequence[Recording]) -> None:
        self.observation_space = gymnasium.spaces.Box(0.0, 1.0, (len(FEATURES),), np.float32)
        self.action_space = gymnasium.spaces.Discrete(len(ACTIONS))
        self.periods = len(episodes)
        self._driver, self._episodes = driver, episodes
        self._simulation: Simulation | None = None  # It is None between episodes.
        context = driver.context
        self._terms = context.given_wait_price / HOUR, float(context.problem.market.cost_exponent)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Begin a period: the one that `options` has as "period", from 0, or else a random one."""
        super().reset(seed=seed)
        turn = (options or {}).get("period", self.np_random.integers(self.periods))
        if not isinstance(turn, int | np.integer) or not 0 <= turn < self.periods:
            raise InputError(f"There is no period {turn!r}. Give one from 0 to {self.periods - 1}.")
        self._simulation = Simulation(self._episodes[int(turn)], [self._driver], Keeps.NOTHING)
        self._rewarded = 0.0
        self._has_decision = self._next_decision(self._simulation)
        return self._observation(), self._info()

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Act, and go on to the next decision. The last step's info has the "relative" cost."""
        simulation = self._simulation
        if simulation is None:
            raise gymnasium.error.ResetNeeded("No episode is under way. Call reset first.")
        number = checked_action(action)
        goes_on = self._has_decision and self._act(simulation, number)
        info = self._info()
        if goes_on and self._driver.context.problem.market.service_cost is None:
            saved = _saved_so_far(simulation.engine.core, *self._terms)
        else:
            account, baseline = simulation.accounts()[0]
            saved = baseline - account.total
        if not goes_on:
            info["relative"], self._simulation = account.total / baseline, None
        reward, self._rewarded = saved - self._rewarded, saved
        return self._observation(), reward, not goes_on, False, info

    def action_masks(self) -> Bools:
        """Return which actions are allowed now. Between episodes, that is only to pass."""
        if self._simulation is None:
            return np.asarray(np.arange(len(ACTIONS)) == PASS)
        return self._driver.decision.mask.copy()

    def _info(self) -> dict[str, Any]:
        """Gymnasium's `Discrete.sample` takes a mask only as int8."""
        return {"action_mask": self.action_masks().view(np.int8)}

    def _observation(self) -> Any:
        return self._driver.decision.observer.features.copy()

    def _act(self, simulation: Simulation, action: int) -> bool:
        """Act, and return whether another decision comes."""
        engine = simulation.engine
        has_decision = advance(engine.core, engine.feed, self._driver.decision, action)
        return has_decision or self._next_decision(simulation)

    def _next_decision(self, simulation: Simulation) -> bool:
        engine = simulation.engine
        while simulation.must_run():
            if advance(engine.core, engine.feed, self._driver.decision, PASS):
                return True
        return False


@loop
def _saved_so_far(core: Core, wait_price: float, exponent: float) -> float:
    """Return what the accounts would say, many times sooner. Waiting is priced per second."""
    ledger, terms, spared = core.ledger[0], core.terms[0], 0.0
    for network in range(len(core.rules.prices)):
        asked, downloaded = ledger.asked[network], ledger.downloaded[network]
        if network == PEAK and exponent != 1 and asked:  # There is then no other network.
            downloaded = asked * (downloaded / asked) ** exponent
        spared += core.rules.prices[network] * (asked - downloaded)
    spent = ledger.payments + terms.upload_price * ledger.sent + wait_price * ledger.waited
    return float(terms.cellular_price * spared - spent)
