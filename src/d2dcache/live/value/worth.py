"""What a copy is worth: the requests a day that it alone would serve.

For file f on device j, that is the planner's marginal value,

    share_f · Σ_i rate_i · q_ij · (a factor, if i has had f) · Π_{other holders k} (1 − q_ik),

plus what j's own taste for f adds. The planner's many situations are here reduced to two, in
company and alone, with the same mean and variance of company. All but the share and q_ij is kept in
a table, for as many of the most wanted files as fit. Any other counts as if nobody else held it.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from d2dcache.learning.habits import Habit
from d2dcache.live.engine.caches import slots_of
from d2dcache.live.engine.state import State
from d2dcache.live.engine.workload import Pairs, Workload
from d2dcache.live.params import LIVE
from d2dcache.model.problem import Problem
from d2dcache.model.reach import situation_weights
from d2dcache.runtime.compilation import fast_loop, inlined, loop
from d2dcache.runtime.rows import Rows, entry
from d2dcache.runtime.structs import Struct
from d2dcache.support.arrays import Floats, Ints, from_entries, row_of

_LEAST_MISS = 1e-3  # A holder is taken out of the table again by division.


class Audiences(NamedTuple):
    """Whom each holder reaches, laid out like `Rows`.

    Attributes:
        miss: 1 − q, for a requester who is in company.
        gain: q, less the share of a request's worth that its upload costs.
        rates: Each device's requests a day.
        alone: The share of them that is made with nobody in reach.
    """

    first: Ints
    device: Ints
    miss: NDArray[np.float32]
    gain: NDArray[np.float32]
    rates: Floats
    alone: Floats

    @classmethod
    def of(cls, problem: Problem, tries: float) -> "Audiences":
        """Return those of a problem, for a file of the typical size. `tries` is as in `params`."""
        market = problem.market
        links = problem.reach.mean(market.typical_size).T.tocsr()
        links.data = 1 - (1 - links.data.clip(max=1)) ** tries
        holder = row_of(links)
        strongest_first = np.lexsort((-links.data, holder))
        rank = np.arange(links.nnz) - links.indptr[holder]
        kept = strongest_first[rank < max(LIVE.links // links.shape[0], 24)]
        links = from_entries(holder[kept], links.indices[kept], links.data[kept], links.shape)
        in_company = _share_in_company(problem)
        company = in_company[links.indices]
        links.data = np.where(links.indices == row_of(links), 1.0, np.minimum(links.data, company))
        after_upload = max(1 - market.upload_price / market.cellular_price, 0.0)
        gain = np.where(links.indices == row_of(links), company, after_upload * links.data)
        return cls(
            first=links.indptr.astype(np.int64),
            device=links.indices.astype(np.int32),
            miss=np.maximum(1 - links.data / company, _LEAST_MISS).astype(np.float32),
            gain=gain.astype(np.float32),
            rates=np.array(market.devices.requests_per_day),
            alone=1 - in_company,
        )

    def influence(self, rates: Floats) -> Floats:
        """Return the requests a day, at these rates, that each holder can serve."""
        reached = np.add.reduceat(self.gain * rates[self.device], self.first[:-1])
        return np.asarray(reached + self.alone * rates)


def _share_in_company(problem: Problem) -> Floats:
    """Return, per device, E[n]² / E[n²] over situations, for the number n of others in reach."""
    reach = problem.reach
    others = reach.matrix.sum(axis=1).reshape(len(reach.weights), -1) - 1
    weights = situation_weights(reach, problem.market.typical_size)[:, None]
    mean, mean_square = (weights * others).sum(axis=0), (weights * others**2).sum(axis=0)
    return np.asarray((mean**2 + 1e-12) / (mean_square + 1e-12))


@dataclass(frozen=True, eq=False)
class Beliefs(Struct):
    """Who still wants what.

    Attributes:
        crowd_rates, influence: Per device: its requests a day that follow the crowd, and those of
            everyone that it can serve.
        history, history_total: The weight of each pair's requests, and of each device's. Weights
            grow with time, by 2 in each half-life since `epoch`, in place of fading.
        unserved: The table: a row per file that has one, and a column per device.
        row: Each file's row, or −1. Its last cell counts the rows in use.
    """

    audiences: Audiences
    pairs: Pairs
    habit: Habit
    epoch: float
    crowd_rates: Floats
    influence: Floats
    history: Floats
    history_total: Floats
    unserved: Any
    row: Ints

    @classmethod
    def at(cls, workload: Workload, now: float, audiences: Audiences, habit: Habit) -> "Beliefs":
        """Return what the requests before `now` say. The table is empty until `tabulate`."""
        pairs, earlier, devices = workload.pairs, workload.ours_before(now), len(audiences.rates)
        weight = np.exp2(np.maximum((workload.time[earlier] - now) / habit.half_life, -200))
        history = np.bincount(pairs.of_request[earlier], weight, len(pairs.file)).astype(np.float64)
        total = np.bincount(pairs.device, history, devices).astype(np.float64)
        followed = np.bincount(pairs.device, habit.followed(history), devices)
        crowd_rates = audiences.rates * (1 - followed / (total + habit.strength))
        rows = min(most_rows(devices), len(workload.files))
        return cls(
            audiences=audiences,
            pairs=pairs,
            habit=habit,
            epoch=now,
            crowd_rates=crowd_rates,
            influence=audiences.influence(crowd_rates),
            history=history,
            history_total=total,
            unserved=np.empty((rows, devices), np.float32),
            row=np.full(len(workload.files) + 1, -1),
        )


def most_rows(devices: int) -> int:
    """Return how many files the table may have."""
    return max(LIVE.table_cells // devices, 64)


@loop
def tabulate(state: State, beliefs: Beliefs, files: Ints) -> None:
    """Make the table anew, for these files."""
    for f in range(len(beliefs.row)):
        beliefs.row[f] = -1
    beliefs.row[-1] = 0
    for f in files:
        add_row(beliefs, f)
    pairs = beliefs.pairs
    for pair, f in enumerate(pairs.file):
        if beliefs.history[pair] and beliefs.row[f] >= 0:
            beliefs.unserved[beliefs.row[f], pairs.device[pair]] *= beliefs.habit.factor
    for j in range(len(state.devices)):
        for slot in slots_of(state, j):
            state.slots[slot].is_counted = state.files[slot] >= 0
            if state.slots[slot].is_counted:
                expose(beliefs, j, state.files[slot], True)


@inlined
def add_row(beliefs: Beliefs, f: int) -> None:
    """Give a row, if one is left, to a file that nobody holds or has had."""
    used = beliefs.row[-1]
    if used < len(beliefs.unserved):
        beliefs.row[f], beliefs.row[-1] = used, used + 1
        for i, rate in enumerate(beliefs.crowd_rates):
            beliefs.unserved[used, i] = rate


@inlined
def count_own_request(beliefs: Beliefs, pair: int, now: float) -> None:
    """Take note of a request by one of our devices."""
    i, row = beliefs.pairs.device[pair], beliefs.row[beliefs.pairs.file[pair]]
    if row >= 0 and not beliefs.history[pair]:
        beliefs.unserved[row, i] *= beliefs.habit.factor
    weight = _growth(beliefs, now)
    beliefs.history[pair] += weight
    beliefs.history_total[i] += weight


@fast_loop
def expose(beliefs: Beliefs, j: int, f: int, holds: bool) -> None:
    """Take note that device j now holds f, or no longer does."""
    if beliefs.row[f] >= 0:
        links, unserved = beliefs.audiences, beliefs.unserved[beliefs.row[f]]
        for link in range(links.first[j], links.first[j + 1]):
            miss = links.miss[link]
            unserved[links.device[link]] *= miss if holds else np.float32(1) / miss


@fast_loop
def appraise(beliefs: Beliefs, j: int, f: int, is_counted: bool, now: float) -> tuple[float, float]:
    """Return the two parts of a copy's worth: what the file's share multiplies, and the rest.

    Args:
        is_counted: Whether the table has j as a holder.
    """
    habit, row = beliefs.habit, beliefs.row[f]
    had = entry(Rows(beliefs.pairs.first, beliefs.pairs.file, beliefs.history), j, f)
    own = 0.0
    if had and habit.strength < np.inf:
        growth = _growth(beliefs, now)
        followed = max(had - habit.discount * growth, 0.0)
        total = beliefs.history_total[j] + habit.strength * growth
        own = beliefs.audiences.rates[j] * followed / total
    if row < 0:
        return beliefs.influence[j] + (had > 0) * (habit.factor - 1) * beliefs.crowd_rates[j], own
    links, unserved, audience = beliefs.audiences, beliefs.unserved[row], np.float32(0)
    for link in range(links.first[j], links.first[j + 1]):
        served = links.gain[link] * unserved[links.device[link]]
        audience += served / links.miss[link] if is_counted else served
    lonely = links.alone[j] * beliefs.crowd_rates[j] * (habit.factor if had else 1.0)
    return float(audience + lonely), own


@inlined
def _growth(beliefs: Beliefs, now: float) -> float:
    return float(np.exp2(min((now - beliefs.epoch) / beliefs.habit.half_life, 200)))
