"""Synthetic request logs. The same seed gives the same log."""

import numpy as np

from d2dcache.model.logs import Requests
from d2dcache.support.arrays import Bools, Floats, Ints, as_labels, as_number
from d2dcache.support.limits import MAX_DEVICES, check_count, check_memory
from d2dcache.support.units import DAY, HOUR, parse_duration

_LIVING_FILES = 150  # Born within one mean lifetime.
_REDRAWS = 12


def synthetic_requests(
    devices: int = 60,
    days: int = 4,
    seed: int = 0,
    *,
    requests_per_day: float = 10.0,
    half_life: str | float = "12h",
    repeats: float = 0.0,
) -> Requests:
    """Return a log for the devices of `synthetic_trace`, with requests from 08:00 to 19:00.

    Files are born at a steady rate, each with an appeal from a heavy-tailed law, which then fades.
    Some people ask more than others.

    Args:
        half_life: Of a file's appeal.
        repeats: The share of requests that are for something from the user's own history. With 0,
            nobody asks for a file twice.

    Raises:
        InputError: A number is out of range, or the log would not fit in memory.
    """
    ids = as_labels(devices, "devices", MAX_DEVICES)
    check_count(days, 3650, "days")
    rate = as_number(requests_per_day, "requests_per_day", positive=True)
    lifetime = as_number(parse_duration(half_life), "half_life", positive=True) / np.log(2)
    files = _LIVING_FILES * (5 + days * DAY / lifetime)
    check_memory(150 * (devices * days * rate + files), "This log", "Use fewer devices or days.")
    random = np.random.default_rng(int(as_number(seed, "seed")))

    activity = random.gamma(4, 1 / 4, devices)
    device = np.repeat(np.arange(devices), random.poisson(days * rate * activity))
    day = random.integers(0, days, len(device))
    time = DAY * day + random.uniform(8 * HOUR, 19 * HOUR, len(device))
    order = np.lexsort((time, device))
    device, time = device[order], np.floor(time[order])

    born = np.linspace(-5 * lifetime, days * DAY, int(files))
    appeal = 1 + random.pareto(1.25, len(born)).clip(max=300)
    # All appeals fade alike, so a file's weight against older ones is fixed at its birth.
    log_total = np.logaddexp.accumulate(np.log(appeal) + born / lifetime)

    def draw(times: Floats) -> Ints:
        total = log_total[np.searchsorted(born, times, side="right") - 1]
        return np.searchsorted(log_total, total - random.exponential(size=len(times)))

    file = draw(time)
    for _ in range(_REDRAWS):
        again = _is_repeat(device, file)
        file[again] = draw(time[again])
    kept = ~_is_repeat(device, file)
    device, time = device[kept], time[kept]
    file = file[kept][_originals(device, as_number(repeats, "repeats", most=1), random)]

    order = np.argsort(time, kind="stable")
    names = tuple(f"f{number}" for number in range(1, len(born) + 1))
    return Requests(ids, names, device[order], file[order], time[order]).compact()


def _is_repeat(device: Ints, file: Ints) -> Bools:
    pair = device * (file.max(initial=0) + 1) + file
    _, first_rows = np.unique(pair, return_index=True)
    is_repeat = np.ones(len(file), dtype=np.bool_)
    is_repeat[first_rows] = False
    return is_repeat


def _originals(device: Ints, repeats: float, random: np.random.Generator) -> Ints:
    """Return, for requests in order of device, the earlier one that each repeats, or itself."""
    row, first = np.arange(len(device)), np.searchsorted(device, device)
    earlier = first + (random.random(len(row)) * (row - first)).astype(np.int64)
    original = np.where(random.random(len(row)) < repeats, earlier, row)
    while (original[original] != original).any():
        original = original[original]
    return np.asarray(original)
