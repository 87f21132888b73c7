"""Searches in many ranges [low, high) of an array at once."""

from collections.abc import Callable

import numpy as np

from d2dcache.support.arrays import Bools, Ints


def first_true(holds: Callable[[Ints], Bools], low: Ints, high: Ints) -> Ints:
    """Return the first place in each range where a condition holds, or else its `high`.

    Args:
        holds: Takes a place in each range. Once true, it must stay true to the range's end.
            No range may be empty.
    """
    last = high - 1
    while (is_open := low < high).any():
        middle = np.minimum((low + high) // 2, last)
        is_true = holds(middle)
        high = np.where(is_open & is_true, middle, high)
        low = np.where(is_open & ~is_true, middle + 1, low)
    return low


def range_minima(values: Ints, low: Ints, high: Ints) -> Ints:
    """Return the least value in each range. None may be empty.

    Two runs of the same length 2^k cover a range, one from each end, as in a sparse table.
    """
    minima, lengths = values[low], high - low
    run, least_in_run = 1, values
    while 2 * run <= lengths.max(initial=0):
        least_in_run = np.minimum(least_in_run[:-run], least_in_run[run:])
        run *= 2
        fits = lengths >= run
        minima[fits] = np.minimum(least_in_run[low[fits]], least_in_run[high[fits] - run])
    return minima
