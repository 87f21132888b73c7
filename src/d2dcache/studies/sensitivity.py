"""What a gain depends on, from draws in which all uncertain settings vary at once.

Each setting is measured by its quantile u in its range. Two polynomials in those are fitted:

- One is to the gain's rank, with a term in u and u² for each setting. A setting's weight is the
  share of the ranks' variance that its terms explain. What no setting explains is chance, or
  settings that matter only together.
- The other is to asinh((gain − needed) / s), with products of settings too. Its zero is the line
  between paying and not. The transform keeps large gains, far from that line, from bending it.
"""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from scipy import special

from d2dcache.support.arrays import Bools, Floats

_DRAWS_A_TERM = 4  # With fewer, a polynomial has only linear terms.
_STEPS = 200  # In which a range is searched for a turn.
_FALSE_DRIVERS = 0.05  # The chance that any setting seems to matter when none does.
_ROUNDING = 1e-12
MIDDLE = 0.5


def weights(quantiles: Floats, gains: Floats) -> Floats:
    """Return the share of the ranks' variance that each setting explains."""
    draws, settings = quantiles.shape
    ranks = _centred_ranks(gains)
    if not settings or not ranks.any():
        return np.zeros(settings)
    terms = _additive_terms(quantiles)
    fitted = np.linalg.lstsq(terms.reshape(draws, -1), ranks)[0]
    explained = (terms * fitted.reshape(settings, -1)).sum(axis=2).var(axis=0) / ranks.var()
    return np.asarray(explained / max(explained.sum(), 1.0))


def beyond_chance(quantiles: Floats, gains: Floats) -> Bools:
    """Return whether the fit is worse without each setting, by an F test with Bonferroni's rule."""
    ranks, terms = _centred_ranks(gains), _additive_terms(quantiles)
    draws, settings, degree = terms.shape
    freedom = draws - 1 - degree * settings
    if not settings or freedom < 1 or not ranks.any():
        return np.zeros(settings, bool)

    def squared_error(kept: Floats) -> float:
        columns = kept.reshape(draws, -1)
        return float(np.sum((ranks - columns @ np.linalg.lstsq(columns, ranks)[0]) ** 2))

    with_all = squared_error(terms)
    without = np.array([squared_error(np.delete(terms, k, axis=1)) for k in range(settings)])
    critical = special.fdtri(degree, freedom, 1 - _FALSE_DRIVERS / settings)
    least_error = max(with_all, _ROUNDING * draws * ranks.var())
    return np.asarray((without - with_all) / degree > critical * least_error / freedom)


def _centred_ranks(gains: Floats) -> Floats:
    ordered = np.sort(gains)
    ranks = np.searchsorted(ordered, gains) + np.searchsorted(ordered, gains, side="right")
    return np.asarray(ranks - ranks.mean())


def _additive_terms(quantiles: Floats) -> Floats:
    """Return draws × settings × powers, each with a mean of 0."""
    draws, settings = quantiles.shape
    powers = (1, 2) if draws >= _DRAWS_A_TERM * (1 + 2 * settings) else (1,)
    terms = (quantiles - MIDDLE)[:, :, None] ** np.array(powers)
    return np.asarray(terms - terms.mean(axis=0))


class Frontier:
    """Where the gain equals what is needed. The draws must lie on both sides of that."""

    def __init__(self, quantiles: Floats, gains: Floats, needed: float) -> None:
        draws, self._settings = quantiles.shape
        quadratic_terms = (self._settings + 1) * (self._settings + 2) // 2
        self._is_quadratic = draws >= _DRAWS_A_TERM * quadratic_terms
        scale = float(np.median(np.abs(gains - needed))) or float(np.ptp(gains))
        margins = np.arcsinh((gains - needed) / scale)
        self._fitted = np.linalg.lstsq(self._terms(quantiles), margins)[0]

    def margin(self, settings: Sequence[int], quantiles: Floats) -> Floats:
        """Return above 0 where it pays, for rows of some settings. The others are mid-range."""
        points = np.full((len(quantiles), self._settings), MIDDLE)
        points[:, settings] = quantiles
        return np.asarray(self._terms(points) @ self._fitted)

    def turn(self, setting: int) -> tuple[float, bool] | None:
        """Return the quantile at which the verdict turns, and whether it pays above that.

        There is none unless it turns once within the range.
        """
        steps = np.linspace(0, 1, _STEPS + 1)
        pays = self.margin([setting], steps[:, None]) > 0
        turns = np.flatnonzero(pays[1:] != pays[:-1])
        return (float(steps[turns[0]] + 0.5 / _STEPS), bool(pays[-1])) if len(turns) == 1 else None

    def _terms(self, quantiles: Floats) -> Floats:
        linear = list((quantiles - MIDDLE).T)
        quadratic = [u * u for u in linear] + [u * v for u, v in combinations(linear, 2)]
        terms = [np.ones(len(quantiles)), *linear, *(quadratic if self._is_quadratic else ())]
        return np.column_stack(terms)
