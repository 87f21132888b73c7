"""What having asked for a file does to one's chance of asking for it again.

It acts in two ways. A file with the weight w in a history of the weight n is asked for again with
the chance (w − d) / (n + κ), as with favourite pages and songs. This is Pitman and Yor's rule, in
which the discount d tells a favourite from a file that was had once. All other requests follow the
crowd, whose appetite for a file is multiplied by a factor for those who have had it: near 0 for
news or video. The habit is the one under which held-out requests are likeliest.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from d2dcache.learning.popularity import Popularity
from d2dcache.model.logs import Requests
from d2dcache.support.arrays import Floats, Sparse, from_entries, row_of, with_values

_STRENGTHS = (np.inf, 3000.0, 1000.0, 300.0, 100.0, 30.0, 10.0, 3.0, 1.0, 0.3)
_FACTORS = (1.0, 0.5, 0.2, 0.05, 3.0, 10.0)
_DISCOUNTS = (0.0, 0.5, 0.9)
_MOST_USERS = 2000  # More would only slow the choice.
_NEGLIGIBLE = 1e-7
_PROOF = 3.0  # The gain in log-likelihood that each departure from the plain habit must bring.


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


class Split(NamedTuple):
    """Earlier requests, later ones, and the popularity that was expected of those."""

    earlier: Requests
    later: Requests
    popularity: Popularity
    now: float


def fit_habit(splits: Sequence[Split], half_lives: Sequence[float]) -> Habit:
    """Return the habit that best predicts the later requests of each split."""
    scores = {}
    for half_life, discount in itertools.product(half_lives, _DISCOUNTS):
        evidence = [_Evidence(split, Habit(half_life, discount=discount)) for split in splits]
        for strength, factor in itertools.product(_STRENGTHS, _FACTORS):
            habit = Habit(half_life, strength, factor, discount)
            scores[habit] = sum(part.log_likelihood(strength, factor) for part in evidence)
    return max(scores, key=lambda habit: scores[habit] - _PROOF * _claims(habit))


def _claims(habit: Habit) -> int:
    """Return in how many ways it differs from having no habit at all."""
    return sum(value != plain for value, plain in zip(habit, Habit(), strict=True))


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


class _Evidence:
    """What each later request of a split had to go by."""

    def __init__(self, split: Split, habit: Habit) -> None:
        stride = len(split.later.devices) // _MOST_USERS + 1
        earlier = split.earlier.select(split.earlier.device % stride == 0)
        later = split.later.select(split.later.device % stride == 0)
        shares, new = split.popularity
        history = _history(earlier, split.now, habit.half_life)
        followed = with_values(history, habit.followed(history.data))
        had = with_values(history, np.ones(history.nnz))
        self._weight = later.weight
        self._own = history[later.device, later.file] if len(later) else np.zeros(0)
        self._own_followed = habit.followed(self._own)
        self._all_followed = followed.sum(axis=1)[later.device]
        self._total = history.sum(axis=1)[later.device]
        self._crowd = np.where(shares > 0, (1 - new) * shares, new)[later.file]
        self._crowd_had: Floats = (1 - new) * (had @ shares)[later.device]

    def log_likelihood(self, strength: float, factor: float) -> float:
        appetite = self._crowd * np.where(self._own > 0, factor, 1.0)
        crowd = appetite / (1 + (factor - 1) * self._crowd_had)
        chance = crowd + (self._own_followed - self._all_followed * crowd) / (
            self._total + strength
        )
        return float((self._weight * np.log(chance + 1e-300)).sum())
