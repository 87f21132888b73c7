"""The Gymnasium environment. No other module imports Gymnasium."""

from collections.abc import Sequence
from typing import Any

import gymnasium
import numpy as np

from d2dcache.live.agents.agent import checked_action
from d2dcache.live.agents.decisions import ACTIONS, PASS, Stepping, advance
from d2dcache.live.agents.observation import FEATURES
from d2dcache.live.engine.simulator import Simulation
from d2dcache.live.engine.state import State
from d2dcache.live.engine.workload import Period
from d2dcache.runtime.compilation import loop
from d2dcache.support.arrays import Bools
from d2dcache.support.errors import InputError
from d2dcache.support.units import GB, HOUR


class CachingEnv(gymnasium.Env[Any, Any]):
    """An episode is one period. A reward is the money saved since the last step.

    Attributes:
        periods: How many there are to draw from.
    """

    def __init__(self, driver: Stepping, periods: Sequence[Period]) -> None:
        self.observation_space = gymnasium.spaces.Box(0.0, 1.0, (len(FEATURES),), np.float32)
        self.action_space = gymnasium.spaces.Discrete(len(ACTIONS))
        self.periods = len(periods)
        self._driver, self._periods, self._is_running = driver, periods, False
        market, workload = driver.context.problem.market, driver.context.workload
        prices = market.cellular_price / GB, market.upload_price / GB, workload.wait_price / HOUR
        self._prices = tuple(map(float, (*prices, market.cost_exponent)))

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Begin a period: the one that `options` has as "period", from 0, or else a random one."""
        super().reset(seed=seed)
        turn = (options or {}).get("period", self.np_random.integers(self.periods))
        if not isinstance(turn, int | np.integer) or not 0 <= turn < self.periods:
            raise InputError(f"There is no period {turn!r}. Give one from 0 to {self.periods - 1}.")
        self._simulation = Simulation(
            self._driver.context.workload, [self._periods[int(turn)]], False
        )
        self._stretches = self._simulation.stretches([self._driver])
        self._rewarded, self._is_running = 0.0, True
        next(self._stretches)
        self._has_decision = self._advance(PASS)
        return self._observation(), {"action_mask": self.action_masks()}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Act, and go on to the next decision. The last step's info has the "relative" cost."""
        if not self._is_running:
            raise gymnasium.error.ResetNeeded("No episode is under way. Call reset first.")
        number = checked_action(action)
        self._is_running = self._has_decision and self._advance(number)
        info: dict[str, Any] = {"action_mask": self.action_masks()}
        if self._is_running:
            saved = _saved_so_far(self._simulation.state, *self._prices)
        else:
            account, baseline = self._simulation.accounts()[0]
            saved, info["relative"] = baseline - account.total, account.total / baseline
        reward, self._rewarded = saved - self._rewarded, saved
        return self._observation(), reward, not self._is_running, False, info

    def action_masks(self) -> Bools:
        """Return which actions are allowed now."""
        return self._driver.decision.mask.copy()

    def _observation(self) -> Any:
        return self._driver.decision.observer.features.copy()

    def _advance(self, action: int) -> bool:
        """Act, and return whether another decision comes."""
        while not advance(self._simulation.state, self._driver.decision, action):
            if next(self._stretches, None) is None:
                return False
        return True


@loop
def _saved_so_far(
    state: State, cellular: float, upload: float, wait: float, exponent: float
) -> float:
    """Return what the accounts would say, many times sooner. Prices are per byte and second."""
    ledger = state.ledger[0]
    volume = ledger.own + ledger.d2d + ledger.cellular
    spared = volume * (1 - (ledger.cellular / volume) ** exponent) if volume else 0.0
    return float(cellular * spared - ledger.payments - upload * ledger.sent - wait * ledger.waited)
