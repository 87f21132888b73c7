import numpy as np
import pytest

import d2dcache as d
from tests.support import write

pytestmark = pytest.mark.filterwarnings("ignore::d2dcache.DataWarning")


def test_sizes_and_counts_follow_their_rows(tmp_path):
    text = "time,file,size (kB),count\n9,x,2,3\n1,y,,\n5,z,0,2\n7,w,1,0\n"
    log = d.read_requests(write(tmp_path / "log", text))
    assert [log.files[k] for k in log.file] == ["y", "z", "x"]
    np.testing.assert_array_equal(log.size, [np.nan, np.nan, 2000])
    assert log.count.tolist() == [1, 2, 3]


def test_a_log_without_sizes_or_counts_has_none():
    log = d.read_requests({"file": ["x"]})
    assert (log.size, log.count) == (None, None)
