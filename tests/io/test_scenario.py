import pytest

import d2dcache as d
from tests.support import MB, write

RATES = {"a": ["1"], "b": ["2"], "rate": [0.001]}


def test_a_scenario_saved_on_windows(tmp_path):
    (tmp_path / "new").mkdir()
    write(tmp_path / "new" / "rates.csv", "Rate (1/h);B;A\r\n3,6;007;7\r\n", "utf-16")
    path = write(
        tmp_path / "s.toml",
        'rates = "new\\rates.csv"\r\ndeadline = "5 min"\r\nfiles = 7\r\n',
        "utf-8-sig",
    )
    problem = d.make_problem(path, files=9)
    assert problem.market.devices.ids == ("007", "7")
    assert problem.market.shape == (2, 9)
    assert problem.reach.matrix[0, 1] == pytest.approx(0.2591817793)


def test_tables_combine():
    market = d.make_problem(
        rates=RATES,
        devices={"Device ID": ["3", "1"], "Storage (MB)": ["500", None], "caching cost": [0.5, 0]},
        catalog={"file": ["x", "y", "z"], "size": ["1 MB", "2MiB", "3"]},
        demand={"user": ["1", "1", "3"], "file": ["y", "x", "y"], "weight": [3, 1, 7]},
        storage="2GB",
    ).market
    assert market.devices.storage.tolist() == [2e9, 2e9, 500 * MB]
    assert market.catalog.sizes.tolist() == [1e6, 2**21, 3]
    assert market.tastes.toarray().tolist() == [[0.25, 0.75, 0], [0, 0, 0], [0, 1, 0]]
    assert market.demand.popularity.tolist() == [0.125, 0.875, 0]


def test_nobody_ever_meets(tmp_path):
    rates = write(tmp_path / "r.csv", "a,b,rate\n")
    result = d.plan(rates=rates, devices={"device": ["only"]})
    assert result.plan.files == {"only": ["1", "2", "3", "4"]}


def test_a_misspelt_column_is_not_passed_over_in_silence():
    with pytest.warns(d.DataWarning, match="'storge' is ignored. Did you mean 'storage'"):
        d.load(devices={"device": ["u"], "storge": ["1GB"]})


@pytest.mark.parametrize(
    ("table", "text", "message"),
    [
        ("rates", "a,b,rate\n1,2,-0.1\n", r"line 2: '-0.1' in column 'rate' is negative"),
        ("rates", "a,b,rate\n1,2,NaN\n", r"line 2: 'NaN' .* not a number"),
        ("rates", "a,b,rate\n1,2,0,5\n", r"line 2: '5' in column 4 is past the 3 columns"),
        ("rates", "a,b,rate\n1,2,1\n2,1,2\n", r"line 3: .* listed twice with different values"),
        ("rates", "a,b,speed\n1,2,1\n", "no column 'rate'"),
        ("rates", "\n \n", "is empty"),
        ("devices", "device,storage\n1,1GB\n1,2GB\n", r"line 3: '1' .* listed twice"),
        ("devices", "device,storage\n1,lots\n", r"line 2: 'lots' .* not a size"),
        ("devices", "device,storage_value\n1,0\n", "must be above 0"),
        ("demand", "file,weight\nx,1\nghost,1\n", "catalog lacks: ghost"),
        ("requests", "file\nx\nghost\n", "catalog lacks: ghost"),
    ],
)
def test_bad_tables_name_the_cause(tmp_path, table, text, message):
    settings = {"rates": RATES, "catalog": {"file": ["x"], "size": ["9MB"]}}
    with pytest.raises(d.InputError, match=message):
        d.plan(**settings | {table: write(tmp_path / "bad.csv", text)})


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("dedline = 3", "Unknown setting 'dedline'. Did you mean 'deadline'"),
        ("files = 1000000000000", "files is 1000000000000, but"),
        ("zipf = nan", "finite"),
        ("deadline = 300s", "line 1"),
        ('strategy = "fast"', "'best', 'local-search'"),
        ('storage = "-1GB"', "greater than or equal to 0"),
    ],
)
def test_bad_settings_name_the_cause(tmp_path, line, message):
    with pytest.raises(d.InputError, match=rf"s\.toml: .*{message}"):
        d.load(write(tmp_path / "s.toml", line))


@pytest.mark.parametrize(
    "title", ["rate (contacts/hour)", "rate/h", "rate_per_hour", "Rate [h^-1]"]
)
def test_a_rates_unit_is_converted(title):
    assert d.load(rates={"a": [1], "b": [2], title: [3.6]}).rates.matrix[0, 1] == pytest.approx(
        0.001
    )


@pytest.mark.parametrize(
    "text",
    ["file size\nintro 200 MB\n", "file,sizeMB\nintro,200\n", "file,size (MBytes)\nintro,200\n"],
)
def test_a_sizes_unit_is_converted(tmp_path, text):
    assert d.load(users=1, catalog=write(tmp_path / "c", text)).catalog.sizes.tolist() == [200 * MB]


def test_units_that_are_unknown_or_missing_are_not_passed_over():
    with pytest.raises(d.InputError, match="the unit of column 'size \\(Mbit\\)'"):
        d.load(users=1, catalog={"file": ["x"], "size (Mbit)": [8]})
    with pytest.warns(d.DataWarning, match="sizes with no unit are bytes"):
        d.load(devices={"device": ["u"], "storage": [2]})


def test_a_row_that_is_too_long_is_found_far_down(tmp_path):
    rows = "".join(f"{k},{k + 1},0.5\n" for k in range(5000))
    with pytest.raises(d.InputError, match="line 5002: '5' in column 4"):
        d.load(rates=write(tmp_path / "r", f"a,b,rate\n{rows}1,9,0,5\n"))
