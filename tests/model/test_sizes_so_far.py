import numpy as np
import pytest

from d2dcache.model.logs import Requests, sizes_so_far

ROWS, FILES, DEFAULT = 120, ("a", "b", "c", "d"), 7.5
SIZES = {
    "one size": lambda random: np.full(ROWS, 1e6),
    "small edits": lambda random: random.uniform(1e6, 1.2e6, ROWS),
    "probes and outliers": lambda random: random.choice([1, 1e3, 1e6, 1e6, 1.1e6, 9e7], ROWS),
    "ties at the tolerance": lambda random: random.choice([64.0, 80, 100, 125, 300], ROWS),
    "any size": lambda random: random.lognormal(10, 1, ROWS),
    "growing": lambda random: 100 * 1.03 ** np.arange(ROWS),
    "shrinking": lambda random: 1e6 * 0.97 ** np.arange(ROWS),
    "none stated": lambda random: np.full(ROWS, np.nan),
}


def log_of(file, size):
    return Requests((), FILES, np.zeros_like(file), file, None, size)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("kind", SIZES)
def test_each_row_has_the_size_that_the_log_so_far_gives(kind, seed):
    random = np.random.default_rng(seed)
    size = SIZES[kind](random) * random.choice([1, np.nan, 0], ROWS, p=[0.8, 0.15, 0.05])
    log = log_of(random.integers(0, len(FILES), ROWS), size)
    by_prefix = [log.select(slice(k + 1)).file_sizes(DEFAULT)[log.file[k]] for k in range(ROWS)]
    assert sizes_so_far(log, DEFAULT).tolist() == by_prefix


@pytest.mark.parametrize(("rows", "size"), [(3, None), (0, None), (0, np.zeros(0))])
def test_a_log_without_sizes_gives_the_default(rows, size):
    assert sizes_so_far(log_of(np.zeros(rows, int), size), DEFAULT).tolist() == [8.0] * rows
