import numpy as np
from hypothesis import example, given
from hypothesis import strategies as st

from d2dcache.support.arrays import running_maximum


@given(st.lists(st.tuples(st.integers(0, 2), st.floats(allow_nan=False)), max_size=80))
@example([])
@example([(k % 2, float(k * 37 % 401 - 200 * (k % 2))) for k in range(700)])
@example([(0, 9.0)] + [(0, 1.0)] * 40 + [(1, 0.0)])
def test_the_running_maximum_is_the_largest_so_far_in_each_group(rows):
    rows = sorted(rows, key=lambda row: row[0])
    groups, values = np.array([g for g, _ in rows], np.int64), np.array([v for _, v in rows])
    plain = [max(v for g, v in rows[: k + 1] if g == group) for k, group in enumerate(groups)]
    assert running_maximum(values, groups).tolist() == plain
    assert values.tolist() == [v for _, v in rows]
