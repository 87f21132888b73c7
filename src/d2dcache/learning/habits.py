"""What having asked for a file does to one's chance of asking for it again.

It acts in two ways. A file with the weight w in a history of the weight n is asked for again with
the chance (w − d) / (n + κ), as with favourite pages and songs. This is Pitman and Yor's rule, in
which the discount d tells a favourite from a file that was had once. All other requests follow the
crowd, whose demand for a file is multiplied by a factor for those who have had it: near 0 for
news or video. The habit is the one under which held-out requests are likeliest.

A file's share of all requests already shows the factor's work. So its appeal to someone who has not
had it is that share over 1 + (factor − 1) · h, where h of all requests come from those who have.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from d2dcache.learning.popularity import Popularity, counted
from d2dcache.learning.recency import decayed
from d2dcache.model.logs import Requests, file_pairs
from d2dcache.support.arrays import Floats, Ints, Sparse, from_entries, row_of, sums, with_values

_STRENGTHS = (np.inf, 3000.0, 1000.0, 300.0, 100.0, 30.0, 10.0, 3.0, 1.0, 0.3)
_FACTORS = (1.0, 0.5, 0.2, 0.05, 3.0, 10.0)
_DISCOUNTS = (0.0, 0.5, 0.9)
_MOST_USERS = 2000  # More would only slow the choice.
_NEGLIGIBLE = 1e-7
_NO_PAIR = -1
_PENALTY = 3.0  # The gain in log-likelihood that each departure from the plain habit must bring.


class Habit(NamedTuple):
    """How users treat files that they have had.

    Attributes:
        half_life: Of a request's weight in its user's history, in seconds.
        strength: κ, or inf if nobody follows their history.
        factor: What having had a file multiplies the crowd's demand for it by.
        discount: d.
    """

    half_life: float = np.inf
    strength: float = np.inf
    factor: float = 1.0
    discount: float = 0.0

    def followed(self, weights: Floats) -> Floats:
        """Return what is left of weights in a history after the discount."""
        return np.maximum(weights - self.discount, 0.0)


class HabitSample(NamedTuple):
    """Earlier requests, later ones, and the popularity that was expected of those.

    Attributes:
        familiar: Each file's h.
    """

    earlier: Requests
    later: Requests
    popularity: Popularity
    familiar: Floats
    now: float


def fit_habit(splits: Sequence[HabitSample], half_lives: Sequence[float]) -> Habit:
    """Return the habit that best predicts the later requests of each split."""
    if not splits:
        return Habit()
    scores = sum(_Likelihood(split).logarithms(half_lives) for split in splits)
    half_life, discount, strength, factor = np.meshgrid(
        half_lives, _DISCOUNTS, _STRENGTHS, _FACTORS, indexing="ij"
    )
    habits = np.stack([half_life, strength, factor, discount], axis=-1).reshape(-1, len(Habit()))
    departures = np.count_nonzero(habits != np.array(Habit()), axis=1)
    best = np.argmax(np.ravel(scores) - _PENALTY * departures)
    return Habit(*habits[best].tolist())


def familiarity(ours: Requests, log: Requests, files_age: bool) -> Floats:
    """Return each file's h, from our own devices' part of a log.

    Others do not count as having had anything, since one label may stand for many of them. Unless
    files age, shares are those of the whole past, over which h was half as large on average.
    """
    if not ours.weight.any():
        return np.zeros(len(log.files))
    pairs = np.sort(file_pairs(ours, ours.device))
    user, file = np.divmod(pairs[np.diff(pairs, prepend=-1) != 0], len(log.files))
    activity = sums(ours.device, ours.weight) / log.weight.sum()
    by_now = sums(file, activity[user], len(log.files))
    return by_now if files_age else by_now / 2


def appeal(popularity: Popularity, familiar: Floats, factor: float) -> Popularity:
    """Return the shares among the requests of someone who has had nothing yet."""
    known = (1 - popularity.new) * popularity.shares / (1 + (factor - 1) * familiar)
    total = known.sum()
    return Popularity(known / total, float(popularity.new / (popularity.new + total)))


def crowd_weights(log: Requests, habit: Habit) -> Floats:
    """Return each row's chance to have followed the crowd, and not its user's history.

    It is κ·p / (κ·p + w − d), for a file with the share p that the user has asked for w times.
    """
    pair = file_pairs(log, log.device)
    order = np.argsort(pair, kind="stable")
    before_row = np.cumsum(log.weight[order]) - log.weight[order]
    opens_pair = np.diff(pair[order], prepend=-1) != 0
    before_pair = np.maximum.accumulate(np.where(opens_pair, before_row, 0.0))
    own = np.empty(len(log))
    own[order] = habit.followed(before_row - before_pair)
    crowd = habit.strength * counted(log).shares[log.file]
    return np.asarray(np.divide(crowd, crowd + own, out=np.ones(len(log)), where=own > 0))


def personal(
    log: Requests, now: float, habit: Habit, popularity: Popularity
) -> tuple[Sparse, Sparse]:
    """Return the log's devices × files: their tastes, and how far they are sated."""
    shape = max(len(log.devices), 1), len(log.files)
    history = from_entries(log.device, log.file, _remembered(log, now, habit.half_life), shape)
    user, total = row_of(history), history.sum(axis=1)
    tastes = habit.followed(history.data) / (total + habit.strength)[user]
    crowd = (1 - popularity.new) * popularity.shares[history.indices]
    if habit.factor > 1:
        extra = (habit.factor - 1) * crowd
        to_crowd = 1 - np.bincount(user, tastes, len(total))
        tastes += extra * (to_crowd / (1 + np.bincount(user, extra, len(total))))[user]
    sated = np.where(crowd > _NEGLIGIBLE, max(1 - habit.factor, 0.0), 0.0)
    return with_values(history, tastes * (tastes > _NEGLIGIBLE)), with_values(history, sated)


def _remembered(log: Requests, now: float, half_life: float) -> Floats:
    """Return each row's weight in its user's history."""
    return log.weight if log.time is None else log.weight * decayed(now - log.time, half_life)


class _Likelihood:
    """The likelihood of a split's later requests.

    A history has an entry for each user and file that they have had.
    """

    def __init__(self, split: HabitSample) -> None:
        stride = len(split.later.devices) // _MOST_USERS + 1
        self._split = split
        self._earlier = earlier = split.earlier.select(split.earlier.device % stride == 0)
        self._later = later = split.later.select(split.later.device % stride == 0)
        had, self._entry = np.unique(file_pairs(earlier, earlier.device), return_inverse=True)
        self._user, self._file = np.divmod(had, len(earlier.files))
        asked = file_pairs(later, later.device)
        entry = np.searchsorted(had, asked)
        pair_at_entry = np.append(had, _NO_PAIR)[entry]  # An entry may lie past the last.
        self._is_repeat = pair_at_entry == asked
        self._repeated_entry = entry[self._is_repeat]

    def logarithms(self, half_lives: Sequence[float]) -> Floats:
        """Return the log-likelihoods: half-lives × discounts × strengths × factors.

        A request has the chance c · (1 − F / (n + κ)) + (w − d) / (n + κ), where c is its chance
        if it follows the crowd, and F sums w − d over its user's history. Unless it is a repeat,
        the last term is 0, so the logarithm splits into a part by factor and a part by user.
        """
        later, is_first = self._later, ~self._is_repeat
        crowd = np.array([self._crowd(factor) for factor in _FACTORS])
        by_factor = _weighted_logarithms(crowd[:, is_first], later.weight[is_first])
        first_requests = self._by_user(later.device[is_first], later.weight[is_first])

        # All repeats of an entry have the same chance, so each entry is scored once.
        entries, one_of, entry = np.unique(
            self._repeated_entry, return_index=True, return_inverse=True
        )
        repeats, repeater = sums(entry, later.weight[self._is_repeat]), self._user[entries]
        crowd_of_repeats = crowd[:, self._is_repeat][:, one_of]

        scores = []
        for half_life in half_lives:
            history = sums(self._entry, _remembered(self._earlier, self._split.now, half_life))
            followed = np.array([Habit(discount=d).followed(history) for d in _DISCOUNTS])
            followed_by_user = np.array([self._by_user(self._user, each) for each in followed])
            n_plus_strength = np.add.outer(_STRENGTHS, self._by_user(self._user, history))
            # These two are discounts × strengths × users, and × repeated entries.
            to_crowd = 1 - followed_by_user[:, None] / n_plus_strength
            own = followed[:, None, entries] / n_plus_strength[:, repeater]
            chances = to_crowd[:, :, None, repeater] * crowd_of_repeats + own[:, :, None]
            by_user = _weighted_logarithms(to_crowd, first_requests)
            scores.append(by_factor + by_user[:, :, None] + _weighted_logarithms(chances, repeats))
        return np.array(scores)

    def _crowd(self, factor: float) -> Floats:
        """Return the chance of each request, if it followed the crowd."""
        shares, new = appeal(self._split.popularity, self._split.familiar, factor)
        demand = np.where(shares > 0, (1 - new) * shares, new)[self._later.file]
        demand[self._is_repeat] *= factor
        had = (1 - new) * self._by_user(self._user, shares[self._file])[self._later.device]
        return np.asarray(demand / (1 + (factor - 1) * had))

    def _by_user(self, user: Ints, values: Floats) -> Floats:
        return sums(user, values, max(len(self._later.devices), 1))


def _weighted_logarithms(chances: Floats, weights: Floats) -> Floats:
    """Return Σ weight · ln(chance) along the last axis."""
    return np.asarray(np.einsum("...r,r->...", np.log(chances + 1e-300), weights))
