"""What a copy is worth: the requests a day that it alone would serve.

For file f on device j, that is the planner's marginal value,

    share_f · Σ_i rate_i · q_ij · (a factor, if i has had f) · Π_{other holders k} (1 − q_ik),

plus what j's own taste for f adds. The planner's many situations are here reduced to two, in
company and alone, with the same mean and variance of company. All but the share and q_ij is kept in
a table, for as many of the most wanted files as fit. Any other counts as if nobody else held it.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from d2dcache.learning.habits import Habit
from d2dcache.live.core.caches import slots_of
from d2dcache.live.core.lists import Lists, cells_of
from d2dcache.live.core.state import Core
from d2dcache.live.policies.asked import add_weight, weight_of
from d2dcache.live.world.past import Past
from d2dcache.model.problem import Problem
from d2dcache.model.reach import situation_weights
from d2dcache.runtime.compilation import fast_loop, inlined, loop
from d2dcache.runtime.records import padded
from d2dcache.runtime.structs import Struct
from d2dcache.support.arrays import Floats, Ints, from_entries, row_of, sums

_LEAST_LINKS = 24  # Of each holder, however many devices there are.
_LEAST_ROWS = 64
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
    def of(cls, problem: Problem, tries: float, most_links: int) -> "Audiences":
        """Return those of a problem, for a file of the typical size. See `LiveParams`."""
        market = problem.market
        links = problem.reach.mean(market.typical_size).T.tocsr()
        links.data = 1 - (1 - links.data.clip(max=1)) ** tries
        holder = row_of(links)
        strongest_first = np.lexsort((-links.data, holder))
        rank = np.arange(links.nnz) - links.indptr[holder]
        kept = strongest_first[rank < max(most_links // links.shape[0], _LEAST_LINKS)]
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

    A device that joins during the period is taken to ask as often as the average one, and to have
    no audience but itself.

    Attributes:
        crowd_rates, influence: Per device: its requests a day that follow the crowd, and those of
            everyone that it can serve.
        history, history_total: The weight of each pair's requests, and of each device's. Weights
            grow with time, by 2 in each half-life since `epoch`, in place of fading.
        unserved: The table: a row per file that has one, and a column per device that was known.
        row: Each file's row, or −1.
        rows, most_rows: One number: how many are in use. And how many may be.
    """

    audiences: Audiences
    habit: Habit
    epoch: float
    crowd_rates: Floats
    influence: Floats
    history: Lists
    history_total: Floats
    unserved: Any
    row: Ints
    rows: Ints
    most_rows: int

    @classmethod
    def of(cls, past: Past, audiences: Audiences, habit: Habit, cells: int) -> "Beliefs":
        """Return what the requests so far say. The table is empty until `tabulate`.

        Args:
            cells: The most that the table may have.
        """
        pairs, history, devices = past.pairs, past.history(habit.half_life), len(audiences.rates)
        total = sums(pairs.device, history, devices)
        followed = sums(pairs.device, habit.followed(history), devices)
        crowd_rates = audiences.rates * (1 - followed / (total + habit.strength))
        return cls(
            audiences=audiences,
            habit=habit,
            epoch=past.now,
            crowd_rates=crowd_rates,
            influence=audiences.influence(crowd_rates),
            history=pairs.as_lists(history),
            history_total=total,
            unserved=np.zeros((0, devices), np.float32),
            row=np.zeros(0, np.int64),
            rows=np.zeros(1, np.int64),
            most_rows=max(cells // devices, _LEAST_ROWS),
        )

    def with_room(self, devices: int, files: int) -> "Beliefs":
        """Return them with room for so many devices and files, and for one more request."""
        known, audiences = self.unserved.shape[1], self.audiences
        usual_crowd_rate = self.crowd_rates[:known].mean()
        return replace(
            self,
            audiences=audiences._replace(
                first=padded(audiences.first, devices + 1, audiences.first[-1]),
                rates=padded(audiences.rates, devices, audiences.rates[:known].mean()),
                alone=padded(audiences.alone, devices, 1.0),
            ),
            crowd_rates=padded(self.crowd_rates, devices, usual_crowd_rate),
            influence=padded(self.influence, devices, usual_crowd_rate),
            history=self.history.with_room(devices),
            history_total=padded(self.history_total, devices),
            unserved=padded(self.unserved, min(self.most_rows, files)),
            row=padded(self.row, files, -1),
        )


@loop
def tabulate(core: Core, beliefs: Beliefs, copies: Any, files: Ints) -> None:
    """Make the table anew, for these files. `copies` are the policy's records by slot."""
    for f in range(len(beliefs.row)):
        beliefs.row[f] = -1
    beliefs.rows[0] = 0
    for f in files:
        add_row(beliefs, f)
    for j in range(len(core.devices)):
        for cell in cells_of(beliefs.history, j):
            _count_as_had(beliefs, j, beliefs.history.keys[cell])
    for j in range(len(core.devices)):
        for slot in slots_of(core, j):
            copies[slot].is_counted = core.files[slot] >= 0
            if copies[slot].is_counted:
                expose(beliefs, j, core.files[slot], True)


@inlined
def add_row(beliefs: Beliefs, f: int) -> None:
    """Give a row, if one is left, to a file that nobody holds or has had."""
    used = beliefs.rows[0]
    if used < len(beliefs.unserved):
        beliefs.row[f], beliefs.rows[0] = used, used + 1
        for i in range(beliefs.unserved.shape[1]):
            beliefs.unserved[used, i] = beliefs.crowd_rates[i]


@inlined
def count_own_request(core: Core, beliefs: Beliefs, i: int, f: int) -> None:
    """Take note of a request by one of our devices."""
    weight = _growth(beliefs, core.status[0].now)
    beliefs.history_total[i] += weight
    if add_weight(core, beliefs.history, i, f, weight):
        _count_as_had(beliefs, i, f)


@inlined
def _count_as_had(beliefs: Beliefs, i: int, f: int) -> None:
    if beliefs.row[f] >= 0 and i < beliefs.unserved.shape[1]:
        beliefs.unserved[beliefs.row[f], i] *= beliefs.habit.factor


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
    had = weight_of(beliefs.history, j, f)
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
