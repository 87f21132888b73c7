"""A trained agent as a policy."""

from collections.abc import Callable
from typing import Any

import numpy as np

from d2dcache.live.policies.agents.decisions import ACTIONS, Stepping
from d2dcache.live.policies.agents.observation import FEATURES
from d2dcache.live.policies.context import Context
from d2dcache.runtime.methods import Method
from d2dcache.support.errors import InputError


class Agent:
    """A function that acts in the environment of `make_env`, as a policy for `roll`'s `also`.

    Args:
        act: Takes an observation and the mask of allowed actions, and returns an action's number.
        name: Of its row, if not the function's.

    Attributes:
        ACTIONS, FEATURES: The names of the actions, and of an observation's parts, in their order.
    """

    ACTIONS = ACTIONS
    FEATURES = FEATURES

    def __init__(self, act: Callable[[Any, Any], Any], name: str | None = None) -> None:
        if not callable(act):
            raise InputError("An Agent needs a function of an observation and a mask of actions.")
        self._act = act
        self.__name__ = name or getattr(act, "__name__", "agent")

    def __call__(self, observation: Any, mask: Any) -> Any:
        return self._act(observation, mask)


class Acting(Stepping):
    """The driver of a user's agent, with the settings of `lru`."""

    def __init__(self, method: Method, context: Context, **settings: float) -> None:
        super().__init__(context, **settings)
        self._method = method

    def choose(self) -> int:
        observation, mask = self.decision.observer.features.copy(), self.decision.mask.copy()
        with self._method.blamed():
            return checked_action(self._method.function(observation, mask))


def checked_action(action: Any) -> int:
    """Return an action as a plain number. Raises InputError if it is none."""
    number = action[()] if isinstance(action, np.ndarray) else action
    if not isinstance(number, int | np.integer) or not 0 <= number < len(ACTIONS):
        raise InputError(
            f"{action!r} is no action. Give a whole number from 0 to {len(ACTIONS) - 1}."
        )
    return int(number)
