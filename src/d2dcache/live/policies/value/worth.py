"""What a copy is worth: the requests a day that it alone would serve.

For file f on device j, that is the planner's marginal value,

    share_f · Σ_i rate_i · q_ij · (a factor, if i has had f) · Π_{other holders k} (1 − q_ik),

plus what j's own taste for f adds. All but the share and q_ij is kept in a table, for as many of
the most wanted files as fit. Any other counts as if nobody else held it.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from d2dcache.learning.habits import Habit
from d2dcache.live.core.caches import slots_of
from d2dcache.live.core.lists import Lists, cells_of
from d2dcache.live.core.state import Core
from d2dcache.live.policies.asked import add_weight, weight_of
from d2dcache.live.policies.value.audiences import Audiences, weighted_sum
from d2dcache.live.world.past import Past
from d2dcache.runtime.compilation import fast_loop, inlined, loop
from d2dcache.runtime.records import padded
from d2dcache.runtime.structs import Struct
from d2dcache.support.arrays import Floats, Ints, sums

_LEAST_ROWS = 64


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
        version: For each file, a number that changes whenever its row does.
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
    version: Ints
    rows: Ints
    most_rows: int

    @classmethod
    def of(cls, past: Past, audiences: Audiences, habit: Habit, cells: int) -> "Beliefs":
        """Return what the requests so far say. The table is empty until `tabulate`.

        Args:
            cells: The most that the table may have. Without D2D, it needs none.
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
            version=np.zeros(0, np.int32),
            rows=np.zeros(1, np.int64),
            most_rows=max(cells // devices, _LEAST_ROWS) if cells else 0,
        )

    def with_room(self, devices: int, files: int) -> "Beliefs":
        """Return them with room for so many devices and files, and for one more request."""
        known, audiences = self.unserved.shape[1], self.audiences
        usual_crowd_rate = self.crowd_rates[:known].mean()
        return replace(
            self,
            audiences=audiences.with_newcomers(devices, audiences.rates[:known].mean()),
            crowd_rates=padded(self.crowd_rates, devices, usual_crowd_rate),
            influence=padded(self.influence, devices, usual_crowd_rate),
            history=self.history.with_room(devices),
            history_total=padded(self.history_total, devices),
            unserved=padded(self.unserved, min(self.most_rows, files)),
            row=padded(self.row, files, -1),
            version=padded(self.version, files),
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
            copies[slot].is_counted, copies[slot].version = core.files[slot] >= 0, -1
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
    if beliefs.habit.factor != 1 and beliefs.row[f] >= 0 and i < beliefs.unserved.shape[1]:
        beliefs.unserved[beliefs.row[f], i] *= beliefs.habit.factor
        beliefs.version[f] += 1


@fast_loop
def expose(beliefs: Beliefs, j: int, f: int, holds: bool) -> None:
    """Take note that device j now holds f, or no longer does."""
    if beliefs.row[f] >= 0:
        beliefs.version[f] += 1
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
    habit, links, row = beliefs.habit, beliefs.audiences, beliefs.row[f]
    had, own = weight_of(beliefs.history, j, f), 0.0
    if had and habit.strength < np.inf:
        growth = _growth(beliefs, now)
        followed = max(had - habit.discount * growth, 0.0)
        total = beliefs.history_total[j] + habit.strength * growth
        own = links.rates[j] * followed / total
    if row < 0:
        return beliefs.influence[j] + (had > 0) * (habit.factor - 1) * beliefs.crowd_rates[j], own
    gains = links.gain_over_miss if is_counted else links.gain
    in_company = weighted_sum(links, j, gains, beliefs.unserved[row])
    lonely = links.alone[j] * beliefs.crowd_rates[j] * (habit.factor if had else 1.0)
    return in_company + lonely, own


@inlined
def _growth(beliefs: Beliefs, now: float) -> float:
    return float(np.exp2(min((now - beliefs.epoch) / beliefs.habit.half_life, 200)))
