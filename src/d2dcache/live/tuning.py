"""Choosing a policy's settings for each period, by simulating it on the periods before."""

import functools
from collections.abc import Callable, Sequence

import numpy as np

from d2dcache.learning.demand import learn_demand, present, tuning_period
from d2dcache.learning.habits import Habit
from d2dcache.learning.popularity import Trend, fit_trend
from d2dcache.live.engine.simulator import Driver, cost_of_storage, simulate
from d2dcache.live.engine.state import State
from d2dcache.live.engine.workload import Period, Workload
from d2dcache.live.policies.keeping import Keeping
from d2dcache.live.policies.valuing import PolicyParams, Valuing
from d2dcache.live.policies.worth import Audiences
from d2dcache.live.tuning_window import TuningWindow, tuning_windows
from d2dcache.runtime.progress import RunControl
from d2dcache.solvers.curves import Supply
from d2dcache.support.arrays import Floats
from d2dcache.support.units import DAY, GB

# Storage, as a share of the most that is ever tried: that which the budget allows, or _FULLEST.
_LEVELS = (0.0, 0.07, 0.13, 0.27, 0.43, 0.59, 0.75, 0.86, 0.94, 1.0)
_FULLEST = 0.94  # Of a user's storage. Its price rises without end toward the last byte.
_LOOKAHEADS = (1 / 12, 1 / 4, 1.0)  # In days.
_PAYBACKS = (0.0, 1 / 96, 1 / 24, 1 / 6, 1 / 2, 2.0, 8.0)  # In days.
_USUAL_LEVEL, _USUAL_LOOKAHEAD, _USUAL_PAYBACK = 7, 1, 3
_LUCK = 0.25  # Over n requests, two settings differ by chance in about so many times √n.
_LOOKS = 20_000  # For all devices together.

Choice = tuple[int, ...]  # A place on each axis of settings.


def tuned_keeping(
    workload: Workload,
    history: Sequence[Period],
    periods: Sequence[Period],
    by_frequency: bool,
    control: RunControl,
) -> Keeping:
    """Return LRU or LFU with the common storage that did best before each period."""
    level, storage = _USUAL_LEVEL, []
    for period, tuning_window in tuning_windows(
        workload, history, periods, control, "Tuning storage"
    ):
        if tuning_window is not None:
            level = _best_level(tuning_window, by_frequency)[0]
        storage.append(common_storage(period)[level])
    return Keeping(workload, storage, by_frequency)


def _best_level(tuning_window: TuningWindow, by_frequency: bool = False) -> tuple[int, float]:
    """Return which storage makes keeping downloads cheapest, and that cost."""
    options = common_storage(tuning_window.coming)
    distinct = {option.tobytes(): option for option in options}
    costs = {key: tuning_window.cost_of_keeping(it, by_frequency) for key, it in distinct.items()}
    by_level = [costs[option.tobytes()] for option in options]
    return int(np.argmin(by_level)), min(by_level)


def common_storage(period: Period) -> list[Floats]:
    """Return, for each level, the same bytes from every user who has them.

    Helpers download nothing, so none of their storage is of use.
    """
    market = period.problem.market
    room, grain = market.devices.room * ~market.devices.helper, market.catalog.grain

    def storage(share: float) -> Floats:
        return np.asarray(np.minimum(share * room.max(), room) * _FULLEST // grain * grain)

    return _levels(period, storage)


def _storage_by_influence(period: Period, audiences: Audiences) -> list[Floats]:
    """Return, for each level, storage whose last byte costs in proportion to a user's reach."""
    market = period.problem.market
    supply = Supply.of(market, 1.0)
    influence, is_user = audiences.influence(audiences.rates), ~market.devices.helper

    def storage(share: float) -> Floats:
        kept = 1 - share * _FULLEST
        usual_price = np.median((supply.value / supply.storage / kept**2 + supply.cost)[is_user])
        bought = supply.worth_buying(usual_price * influence / influence[is_user].mean())
        return np.where(is_user, bought * (share > 0), _rented(period, influence, share))

    return _levels(period, storage)


def _rented(period: Period, influence: Floats, share: float) -> Floats:
    """Return what to rent of each helper: as far as its last file would earn the rent.

    Others may hold that file too, so only a `share` of what it could earn is counted on.
    """
    market = period.problem.market
    asked = market.file_bytes / market.catalog.sizes
    ranked = np.argsort(-asked, kind="stable")
    per_gb = market.baseline / market.volume * GB
    earns = per_gb * asked[ranked] / market.devices.requests_per_day.sum()
    rent = market.devices.caching_cost
    worth_renting = np.searchsorted(-earns, -rent / np.maximum(share * influence, 1e-30))
    needed = np.append(0.0, np.cumsum(market.catalog.sizes[ranked]))[worth_renting]
    return np.where(rent > 0, np.minimum(needed, market.devices.room), market.devices.room)


def _levels(period: Period, storage: Callable[[float], Floats]) -> list[Floats]:
    budget = period.problem.budget
    affordable, too_much = 1.0, 1.0
    if budget is not None and cost_of_storage(period, storage(1.0)) > budget * period.days:
        affordable = 0.0
        for _ in range(20):
            middle = (affordable + too_much) / 2
            if cost_of_storage(period, storage(middle)) > budget * period.days:
                too_much = middle
            else:
                affordable = middle
    return [storage(level * affordable) for level in _LEVELS]


class _Options:
    """The settings that `live` may choose among for one period, by what was known before it."""

    def __init__(self, workload: Workload, period: Period, learns_shares: bool) -> None:
        self._now, self._learns_shares = period.window.start, learns_shares
        self._log = workload.log_before(self._now).compact()
        self._habit = Habit()
        if len(self._log):
            self._habit = learn_demand(
                self._log, workload.trace.ids, self._log.files, self._now
            ).habit
        self._trends: dict[float, Trend] = {}
        self._looks = max(_LOOKS // len(workload.trace.ids), 4)

    def move_on(self, period: Period) -> None:
        """Take a period's users and reach, but learn nothing new of the demand."""
        self._audiences = Audiences.of(period.problem)
        self._storage = _storage_by_influence(period, self._audiences)

    def params(self, choice: Choice) -> PolicyParams:
        level, ahead, payback = choice
        lookahead = _LOOKAHEADS[ahead] * DAY
        return PolicyParams(
            storage=self._storage[level],
            lookahead=lookahead,
            payback=_PAYBACKS[payback] * DAY,
            trend=self._trend(lookahead) if self._learns_shares and len(self._log) else None,
            habit=self._habit,
            audiences=self._audiences,
            looks=self._looks,
        )

    def _trend(self, lookahead: float) -> Trend:
        if lookahead not in self._trends:
            now = present(self._log, self._now)
            period = tuning_period(self._log, now, lookahead)
            self._trends[lookahead] = fit_trend(self._log, now, period)._replace(samples=[])
        return self._trends[lookahead]


class Live:
    """The policy `live`. In a period before which plain LRU would have done better, it is that.

    Args:
        learns_shares: Whether popularity is to be learnt from the requests, or is the market's.
    """

    def __init__(
        self,
        workload: Workload,
        history: Sequence[Period],
        periods: Sequence[Period],
        learns_shares: bool,
        control: RunControl,
    ) -> None:
        choice: Choice = _USUAL_LEVEL, _USUAL_LOOKAHEAD, _USUAL_PAYBACK
        self.settings: list[PolicyParams] = []
        self.falls_back: list[bool] = []
        plain_storage = []
        for period, tuning_window in tuning_windows(
            workload, history, periods, control, "Tuning live"
        ):
            if tuning_window is not None:
                options = _Options(workload, period, learns_shares)
                options.move_on(tuning_window.coming)
                choice, cost = _climb(choice, functools.partial(_cost, tuning_window, options))
                level, plain_cost = _best_level(tuning_window)
            options.move_on(period)
            self.settings.append(options.params(choice))
            self.falls_back.append(plain_cost < cost)
            plain_storage.append(common_storage(period)[level])
        valuing, keeping = (
            Valuing(workload, periods, self.settings),
            Keeping(workload, plain_storage),
        )
        self._drivers: list[Driver] = [keeping if plain else valuing for plain in self.falls_back]

    def storage(self, turn: int) -> Floats:
        return self._drivers[turn].storage(turn)

    def open(self, state: State, turn: int) -> None:
        self._driver = self._drivers[turn]
        self._driver.open(state, turn)

    def run(self, state: State) -> None:
        self._driver.run(state)


def _cost(tuning_window: TuningWindow, options: _Options, choice: Choice) -> float:
    """Return a choice's cost in the rehearsal, with a handicap for copying more than usual.

    The reach was learnt from the very contacts that are rehearsed on, which flatters copying. So
    a bolder choice must win by more than luck, and only if several periods can show it.
    """
    _, _, payback = choice
    boldness = max(payback - _USUAL_PAYBACK, 0)
    if boldness and len(tuning_window.periods) == 1 and not tuning_window.is_long:
        return np.inf
    settings = [options.params(choice)] * len(tuning_window.periods)
    run = simulate(
        tuning_window.workload,
        tuning_window.periods,
        Valuing(tuning_window.workload, tuning_window.periods, settings),
    )
    market = tuning_window.periods[0].problem.market
    one_request = market.baseline / market.volume * market.typical_size
    luck = _LUCK * np.sqrt(sum(run.baselines) * one_request)
    return float(run.total + boldness * luck)


def _climb(start: Choice, cost: Callable[[Choice], float]) -> tuple[Choice, float]:
    """Step along each axis in turn for as long as the cost falls. Return the end, and its cost."""
    cost, best = functools.cache(cost), start
    for axis, length in reversed(list(enumerate(map(len, (_LEVELS, _LOOKAHEADS, _PAYBACKS))))):
        for step in (-1, 1):
            before = best
            while 0 <= best[axis] + step < length:
                neighbour = (*best[:axis], best[axis] + step, *best[axis + 1 :])
                if cost(neighbour) >= cost(best):
                    break
                best = neighbour
            if best != before:
                break
    return best, cost(best)
