"""`make_env`: a scenario's training window, as an environment for learning agents."""

from importlib.util import find_spec
from typing import TYPE_CHECKING, Any, Unpack

from d2dcache.live.policies.agents.decisions import Stepping
from d2dcache.live.policies.keeping import LRU
from d2dcache.live.tuning.tuner import Tuner
from d2dcache.live.world.recording import Recording
from d2dcache.operation.operation import Operation
from d2dcache.runtime.progress import RunControl
from d2dcache.scenario.keywords import SettingKeywords
from d2dcache.scenario.loading import load
from d2dcache.support.errors import InputError
from d2dcache.support.units import parse_duration

if TYPE_CHECKING:
    from d2dcache.live.policies.agents.environment import CachingEnv


def make_env(
    source: Any = None, *, period: str | float | None = None, **settings: Unpack[SettingKeywords]
) -> "CachingEnv":
    """Return a Gymnasium environment in which an agent keeps, copies, drops and gives up.

    Its episodes are the periods that `roll` only learns from, and it holds nothing of those that
    `roll` judges. Storage is what `lru` would buy. `Agent` names the actions and the features.

    Args:
        source, period, settings: As for `roll`.

    Raises:
        InputError: The input cannot be used, or Gymnasium is not installed.
    """
    if find_spec("gymnasium") is None:
        raise InputError("make_env needs Gymnasium. Install it: pip install 'd2dcache[gym]'")
    from d2dcache.live.policies.agents.environment import CachingEnv

    length, control = None if period is None else parse_duration(period), RunControl()
    operation = Operation.of(load(source, **settings), length, control)
    past = operation.workload.before(operation.history[-1].window.end)
    recordings = [Recording(past, [each], keeps_pasts=True) for each in operation.history]
    episodes = [each for each in recordings if each.has_costs]
    if not episodes:
        raise InputError(
            "No device makes a request in the training window, or only on a free network, so there "
            "is nothing to learn from. Give another train window."
        )
    tuner = Tuner(past, operation.history, operation.periods[:1], control)
    return CachingEnv(Stepping(tuner.contexts[0], **tuner.tuned(LRU)[0].values), episodes)
