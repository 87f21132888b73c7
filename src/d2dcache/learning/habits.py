"""What having asked for a file does to one's chance of asking for it again.

It acts in two ways. A file with the weight w in a history of the weight n is asked for again with
the chance (w − d) / (n + κ), as with favourite pages and songs. This is Pitman and Yor's rule, in
which the discount d tells a favourite from a file that was had once. All other requests follow the
crowd, whose demand for a file is multiplied by a factor for those who have had it: near 0 for
news or video. The habit is the one under which held-out requests are likeliest.

A file's share of all requests already shows the factor's work. So its appeal to someone who has not
had it is that share over 1 + (factor − 1) · h, where h of all requests come from those who have.
"""

import itertools
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from d2dcache.learning.popularity import Popularity, counted
from d2dcache.model.logs import Requests
from d2dcache.support.arrays import Floats, Sparse, from_entries, row_of, sums, with_values

_STRENGTHS = (np.inf, 3000.0, 1000.0, 300.0, 100.0, 30.0, 10.0, 3.0, 1.0, 0.3)
_FACTORS = (1.0, 0.5, 0.2, 0.05, 3.0, 10.0)
_DISCOUNTS = (0.0, 0.5, 0.9)
_MOST_USERS = 2000  # More would only slow the choice.
_NEGLIGIBLE = 1e-7
_PENALTY = 3.0  # The gain in log-likelihood that each departure from the plain habit must bring.


class Habit(NamedTuple):
    """How users treat files that they have had.

    Attributes:
        half_life: Of a request's weight in its user's history, in seconds.
        strength: κ, or inf if nobody follows their history.
        factor: On the crowd's appetite.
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
    scores: dict[Habit, float] = defaultdict(float)
    for split in splits:
        likelihood = _Likelihood(split)
        crowds = {factor: likelihood.crowd(factor) for factor in _FACTORS}
        for half_life, discount in itertools.product(half_lives, _DISCOUNTS):
            own = likelihood.own(Habit(half_life, discount=discount))
            for strength, factor in itertools.product(_STRENGTHS, _FACTORS):
                crowd = crowds[factor]
                chance = crowd + (own.of_file - own.of_all * crowd) / (own.total + strength)
                scores[Habit(half_life, strength, factor, discount)] += likelihood.score(chance)
    return max(
        scores,
        key=lambda habit: scores[habit] - _PENALTY * _free_parameters(habit),
        default=Habit(),
    )


def _free_parameters(habit: Habit) -> int:
    """Return in how many ways it differs from having no habit at all."""
    return sum(value != plain for value, plain in zip(habit, Habit(), strict=True))


def familiarity(ours: Requests, log: Requests, files_age: bool) -> Floats:
    """Return each file's h, from our own devices' part of a log.

    Others do not count as having had anything, since one label may stand for many of them. Unless
    files age, shares are those of the whole past, over which h was half as large on average.
    """
    if not ours.weight.any():
        return np.zeros(len(log.files))
    history = _history(ours, 0.0, np.inf)
    activity = history.sum(axis=1) / log.weight.sum()
    by_now = sums(history.indices, activity[row_of(history)], len(log.files))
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
    pair = log.device * np.int64(len(log.files)) + log.file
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
    history = _history(log, now, habit.half_life)
    user, total = row_of(history), history.sum(axis=1)
    tastes = habit.followed(history.data) / (total + habit.strength)[user]
    crowd = (1 - popularity.new) * popularity.shares[history.indices]
    if habit.factor > 1:
        extra = (habit.factor - 1) * crowd
        to_crowd = 1 - np.bincount(user, tastes, len(total))
        tastes += extra * (to_crowd / (1 + np.bincount(user, extra, len(total))))[user]
    sated = np.where(crowd > _NEGLIGIBLE, max(1 - habit.factor, 0.0), 0.0)
    return with_values(history, tastes * (tastes > _NEGLIGIBLE)), with_values(history, sated)


def _history(log: Requests, now: float, half_life: float) -> Sparse:
    """Return devices × files: the weight of each user's requests, which never falls to 0."""
    weight = log.weight
    if log.time is not None:
        weight = weight * 0.5 ** np.minimum((now - log.time) / half_life, 200)
    return from_entries(log.device, log.file, weight, (max(len(log.devices), 1), len(log.files)))


class _Own(NamedTuple):
    """For each later request, its user's history: w − d for its file, Σ (w − d), and n."""

    of_file: Floats
    of_all: Floats
    total: Floats


class _Likelihood:
    """The terms of the likelihood of a split's later requests."""

    def __init__(self, split: HabitSample) -> None:
        stride = len(split.later.devices) // _MOST_USERS + 1
        self._split = split
        self._earlier = split.earlier.select(split.earlier.device % stride == 0)
        self._later = split.later.select(split.later.device % stride == 0)
        history = _history(self._earlier, split.now, np.inf)
        self._had = with_values(history, np.ones(history.nnz))
        self._is_repeat = self._at_requests(self._had) > 0

    def crowd(self, factor: float) -> Floats:
        """Return the chance of each request, if it followed the crowd."""
        shares, new = appeal(self._split.popularity, self._split.familiar, factor)
        demand = np.where(shares > 0, (1 - new) * shares, new)[self._later.file]
        demand[self._is_repeat] *= factor
        had = (1 - new) * (self._had @ shares)[self._later.device]
        return np.asarray(demand / (1 + (factor - 1) * had))

    def own(self, habit: Habit) -> _Own:
        """Return the histories under a habit's half-life and discount."""
        history, user = (
            _history(self._earlier, self._split.now, habit.half_life),
            self._later.device,
        )
        followed = with_values(history, habit.followed(history.data))
        ones = np.ones(history.shape[1])
        of_all, total = followed @ ones, history @ ones
        return _Own(self._at_requests(followed), of_all[user], total[user])

    def score(self, chance: Floats) -> float:
        """Return the log-likelihood of the requests."""
        return float((self._later.weight * np.log(chance + 1e-300)).sum())

    def _at_requests(self, matrix: Sparse) -> Floats:
        later = self._later
        return np.asarray(matrix[later.device, later.file]) if len(later) else np.zeros(0)
