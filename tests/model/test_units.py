import pytest

from d2dcache import InputError
from d2dcache.support.text import natural_order
from d2dcache.support.units import parse_duration, parse_rate, parse_size


@pytest.mark.parametrize(
    ("parse", "text", "expected"),
    [
        (parse_size, "200MB", 200e6),
        (parse_size, " 1.5 gib ", 1.5 * 2**30),
        (parse_size, "1.1GB", 1_100_000_000),
        (parse_size, 12, 12),
        (parse_duration, "5min", 300),
        (parse_duration, "1.5 h", 5400),
        (parse_rate, "2MB/s", 2e6),
        (parse_rate, "16Mb/s", 2e6),
        (parse_rate, "16 Mbps", 2e6),
        (parse_rate, "2MBps", 2e6),
    ],
)
def test_quantities(parse, text, expected):
    assert parse(text) == expected


@pytest.mark.parametrize("text", ["", "MB", "nan", "1e999", "5 parsecs", True])
def test_what_is_not_a_size(text):
    with pytest.raises(InputError, match="is not a size"):
        parse_size(text)


def test_labels_sort_as_people_count():
    assert natural_order(["n10", "10", "n9", "007", "7", "9"]) == [
        "007",
        "7",
        "9",
        "10",
        "n9",
        "n10",
    ]
