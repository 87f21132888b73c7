"""Giving each request to the device that held its address."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import d2dcache as d
from tests.io.logs import NINE, line, read_and_warnings
from tests.support import write

pytestmark = pytest.mark.filterwarnings("ignore::d2dcache.DataWarning")
U, V, IP = "0a:00:00:00:00:01", "0a:00:00:00:00:02", "10.0.0.5"
# The address is U's from 09:00 to 10:00, and V's from 10:00 to 11:00.
LEASES = {
    "a table": f"address,device,start,end\n{IP},{U},{NINE},{NINE + 3600}\n"
    f"{IP},{V},{NINE + 3600},{NINE + 7200}\n",
    "no header": f"{IP} {U} {NINE} {NINE + 3600}\n{IP} {V} {NINE + 3600} {NINE + 7200}\n",
    "a spreadsheet": "Leases of the hall\n\nEND;MAC Address;IP Address;Lease Start\n"
    f"04.03.2024 12:00;{V};{IP};04.03.2024 11:00\n;;;\n"
    f"04.03.2024 11:00;{U};{IP};04.03.2024 10:00\n",
    "a lease with no end": f"ip\tmac\tstart\tend\n{IP}\t{U}\t2024-03-04T09:00Z\t\n"
    f"::ffff:{IP}\t{V}\t2024-03-04T10:00Z\t2024-03-04T11:00Z\n",
    "RADIUS": "callingstationid,framedipaddress,acctstarttime,acctstoptime\n"
    f"{U},{IP},{NINE},{NINE + 3600}\n{U},,{NINE},{NINE + 9}\n"
    f"{V},{IP},{NINE + 3600},{NINE + 7200}\n",
    "an open session": "mac,framedipaddress,acctstarttime,acctstoptime,acctsessiontime\n"
    f"{U},{IP},{NINE},,60\n{V},{IP},{NINE + 3600},{NINE + 7200},3600\n",
    "Zeek": "#separator \\x09\n#fields\tts\tmac\tassigned_addr\tlease_time\tduration\n"
    "#types\ttime\tstring\taddr\tinterval\tinterval\n"
    f"{NINE}\t{U}\t{IP}\t3600\t0.01\n{NINE + 3600}\t{V}\t{IP}\t3600\t0.01\n",
    "dhcpd": f"""# The format of this file is documented in a manual page.
authoring-byte-order little-endian;

lease {IP} {{
  starts 1 2024/03/04 09:00:00;
  ends never;
  binding state active;
  hardware ethernet {U};
  client-hostname "ends 1 x";
}}
lease 10.0.0.6 {{
  starts 1 2024/03/04 09:00:00;
  binding state backup;
}}
lease {IP} {{
  starts epoch {NINE + 3600}; # Mon Mar 04 10:00:00 2024
  ends 1 2024/03/04 23:00:00;
  hardware ethernet {V};
}}
lease {IP} {{
  starts 1 2024/03/04 10:00:00;
  ends 1 2024/03/04 11:00:00;
  binding state free;
  hardware ethernet {V};
}}
host fixed {{
  hardware ethernet {U};
}}
""",
    "Kea": "address,hwaddr,client_id,valid_lifetime,expire,subnet_id,hostname,state\n"
    f"{IP},{U},01:{U},3600,{NINE + 3600},1,,0\n{IP},{U},01:{U},0,{NINE},1,,0\n"
    f"{IP},{V},,3600,{NINE + 7200},1,,0\n",
    "Windows": "\t\tDHCP Service Activity Log\n\nEvent ID  Meaning\n"
    + "".join(f"{k:02}\tSomething happened, as in case {k}.\n" for k in range(31))
    + "\nID,Date,Time,Description,IP Address,Host Name,MAC Address,User Name\n"
    f"00,03/04/24,08:00:00,Started,,,,\n10,03/04/24,10:00:00,Assign,{IP},u,{U},\n"
    f"30,03/04/24,10:00:00,DNS Update Request,{IP},u,,\n10,03/04/24,11:00:00,Assign,{IP},v,{V},\n"
    f"12,03/04/24,12:00:00,Release,{IP},v,{V},\n24,03/14/24,12:00:00,Database Cleanup Begin,,,,\n",
}  # fmt: skip


@pytest.mark.parametrize("text", LEASES.values(), ids=LEASES)
def test_each_request_goes_to_the_holder_of_its_moment(tmp_path, text):
    minutes = [0, 59, 60, 119, 120]
    lines = [line(minute, IP, f"/{minute}") for minute in minutes] + [line(121, "10.0.0.6", "/a")]
    path, leases = write(tmp_path / "log", "".join(lines)), write(tmp_path / "leases", text)
    log, told = read_and_warnings(path, leases=leases, timezone="Europe/Paris")
    assert [log.devices[k] for k in log.device] == [U, U, V, V, IP, "10.0.0.6"]
    assert "2 requests of 6 found no holder" in told
    assert "no effect" not in told


def test_dnsmasq_knows_only_the_last_holder(tmp_path):
    text = (
        f"{NINE + 60} {U} {IP} u 01:{U}\n0 {V} 10.0.0.6 * *\nduid 00:01\n0 7 fd00::7 * 00:04:07\n"
    )
    lines = [
        line(0, IP, "/a"),
        line(1, IP, "/b"),
        line(2, "10.0.0.6", "/a"),
        line(3, "FD00::7", "/a"),
    ]
    path, leases = write(tmp_path / "log", "".join(lines)), write(tmp_path / "leases", text)
    log, told = read_and_warnings(path, leases=leases)
    assert [log.devices[k] for k in log.device] == [U, IP, V, "00:04:07"]
    assert "does not say when its leases began" in told


@given(seed=st.integers(0, 999))
def test_holders_are_those_that_a_plain_search_finds(seed):
    rng = np.random.default_rng(seed)
    starts = rng.permutation(100)[:12]
    leases = [
        (f"ip{rng.integers(3)}", f"u{rng.integers(5)}", start, start + rng.integers(1, 40))
        for start in starts
    ]
    asked = [(f"ip{rng.integers(4)}", time) for time in range(0, 140, 3)]
    expected = []
    for address, time in asked:
        begun = [lease for lease in leases if lease[0] == address and lease[2] <= time]
        last = max(begun, key=lambda lease: lease[2], default=None)
        expected.append(last[1] if last and time < last[3] else address)
    titles = ["address", "device", "start", "end"]
    table = dict(zip(titles, zip(*leases, strict=True), strict=True))
    addresses, times = zip(*asked, strict=True)
    log = d.read_requests(
        {"ip": addresses, "time": times, "file": ["f"] * len(times)}, leases=table
    )
    assert [log.devices[k] for k in log.device] == expected


@pytest.fixture
def signed_logs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, first in ("a.log", 58), ("b.log", 60):
        lines = [line(first + k, IP, f"/{k}.mp4?token={name}{k}", 206) for k in range(2)]
        write(tmp_path / name, "".join(lines))
    write(tmp_path / "leases.csv", LEASES["a table"])


@pytest.mark.usefixtures("signed_logs")
def test_two_signed_logs_in_which_an_address_changes_hands(cli):
    flags = "--requests a.log --requests b.log --leases leases.csv --drop-query token"
    ran = cli("inspect", *flags.split())
    assert "4 requests for 2 files by 2 devices" in ran.out
    assert "0 requests of 4 found no holder" in ran.err


@pytest.mark.usefixtures("signed_logs")
def test_a_scenario_joins_the_log_to_a_trace_that_spells_devices_otherwise(tmp_path):
    ids = ("0A-00-00-00-00-01", "0A-00-00-00-00-02")
    write(tmp_path / "trace.csv", f"a,b,start,end\n{ids[0]},{ids[1]},{NINE},{NINE + 7200}\n")
    text = (
        'trace = "trace.csv"\nrequests = ["a.log", ".\\b.log"]\nleases = "leases.csv"\n'
        'drop_query = ["token"]\n'
    )
    scenario = d.load(write(tmp_path / "site.toml", text))
    assert (scenario.requests.devices, len(scenario.requests.files)) == (ids, 2)
    provenance = d.load(scenario, seed=1).provenance
    assert provenance["settings"]["requests"] == ["a.log", "b.log"]
    assert provenance["sha256"].keys() == {"trace", "requests", "leases"}


def test_leases_need_addresses_and_times(tmp_path):
    leases = write(tmp_path / "leases", LEASES["a table"])
    with pytest.raises(d.InputError, match="needs each request's address and time"):
        d.read_requests({"ip": [IP], "file": ["f"]}, leases=leases)
    with pytest.warns(d.DataWarning, match="--leases has no effect"):
        d.load({"a": [1], "b": [2], "start": [0], "end": [5]}, leases=leases)
