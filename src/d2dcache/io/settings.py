"""Every setting. Each is a key of the scenario file, a flag, and a keyword argument."""

from datetime import date
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator

from d2dcache.io.options import Duration, Options, Rate, Size, option
from d2dcache.model import defaults
from d2dcache.model.limits import MAX_FILES
from d2dcache.model.units import parse_distance


def _as_text(value: Any) -> Any:
    """Accept what TOML and Python naturally give for a setting that is typed as text."""
    if isinstance(value, list | tuple | set | range):
        return ",".join(map(str, value))
    return str(value) if isinstance(value, int | date) else value


def _as_window(value: Any) -> Any:
    if isinstance(value, list | tuple) and len(value) == 2 and ".." not in str(value[0]):
        return f"{value[0]}..{value[1]}"
    return str(value) if hasattr(value, "spans") else _as_text(value)


def _lower(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


Text = Annotated[str, BeforeValidator(_as_text)]
WindowText = Annotated[str, BeforeValidator(_as_window)]
_Word = BeforeValidator(_lower)
Strategy = Literal["best", "local-search", "exact", "popular", "random"]
Estimator = Literal["auto", "measured", "poisson"]


class Dialect(Options):
    """How any table is written, where its content leaves that open."""

    heading = "Reading any table"
    encoding: str | None = option(None, "NAME", "Encoding of text that is not Unicode: cp1251.")
    decimal: Literal[".", ","] | None = option(None, ".|,", "The decimal mark, for 1,234.")
    date_order: Annotated[Literal["dmy", "mdy", "ymd"] | None, _Word] = option(
        None, "ORDER", "dmy, mdy or ymd, for 01/02/24."
    )
    sheet: str | None = option(None, "NAME", "The sheet of a workbook, or the file in a zip.")
    skip_bad_rows: bool = option(False, "", "Skip rows that cannot be parsed, and count them.")
    timezone: str | None = option(None, "ZONE", "Zone of dates and hours that state none (UTC).")
    origin: Text | None = option(None, "DATE", "The moment of time 0 (Unix time's).")


class Reading(Options):
    """How a trace is read."""

    heading = "Reading a trace"
    only: Text | None = option(None, "IDS", "Keep the contacts among these devices: 21-98,120.")
    columns: Text | None = option(None, "NAMES", "What the columns are: a,b,start,duration.")
    time_unit: Annotated[Literal["ns", "us", "ms", "s", "min", "h", "d", "excel"] | None, _Word] = (
        option(None, "UNIT", "Unit of numeric times: ns, us, ms, s, min, h, d or excel.")
    )
    scan: Duration | None = option(None, "TIME", "The scan period that ends at each sighting.")
    merge_gap: Duration = option("0s", "TIME", "Join a pair's contacts that are this close.")
    where: Text | None = option(None, "TEST", 'Keep the rows that pass: "rssi>=-80".')


class Timing(Options):
    """Which parts of a trace are used."""

    heading = "Windows"
    train: WindowText | None = option(None, "A..B", "The time to plan from: 9h..18h, or dates.")
    test: WindowText | None = option(None, "A..B", "The time to replay on.")
    daily: str | None = option(None, "HOURS", "Use only these hours of each day: 09:00-18:00.")


class Tables(Options):
    """Each is a file or, from Python, a data frame."""

    heading = "Tables"
    trace: Any = option(None, "FILE", "Contacts.")
    rates: Any = option(None, "FILE", "a, b, rate per second: in place of a trace.")
    devices: Any = option(None, "FILE", "device, and any of its settings; cell.")
    catalog: Any = option(None, "FILE", "file, size.")
    demand: Any = option(None, "FILE", "file, weight, and device for tastes.")
    requests: Any = option(None, "FILE", "A log of device, file, time, to learn demand from.")
    offers: Any = option(None, "FILE", "device, unit_payment, shared, to learn users from.")


class Economics(Options):
    """The model. The defaults are the paper's."""

    heading = "Model"
    users: int | None = option(
        None, "N", "Draw the paper's Gamma rates for N users, in place of a trace.", ge=1, le=5000
    )
    deadline: Duration = option("300s", "TIME", "How long a request waits for a holder.")
    files: int = option(defaults.FILES, "N", "Files in the catalog.", ge=1, le=MAX_FILES)
    zipf: float = option(defaults.ZIPF, "X", "Exponent of their popularity.", ge=0)
    file_size: Size = option("200MB", "SIZE", "Size of a file.", gt=0)
    storage: Size = option("1GB", "SIZE", "A device's free storage.")
    storage_value: float = option(
        defaults.STORAGE_VALUE, "X", "How much a user values it, per day.", gt=0
    )
    caching_cost: float = option(0.0, "X", "A user's cost of caching, per GB and day.", ge=0)
    requests_per_day: float = option(1.0, "X", "A user's requests.", gt=0)
    cellular_price: float = option(defaults.CELLULAR_PRICE, "X", "Cost of a cellular GB.", gt=0)
    cost_exponent: float = option(1.0, "K", "Service costs the cellular share to the K.", ge=1)
    link_rate: Rate | None = option(None, "RATE", "Speed between devices: 2MB/s, 16Mbps.")


class Operating(Options):
    """Running the market from day to day."""

    heading = "Budget and updates"
    budget: float | None = option(None, "X", "Cap on payments per day.", ge=0)
    previous: Any = option(None, "FILE", "The plan in force, whose copies need no push.")
    fill_price: float = option(0.0, "X", "Cost of pushing a GB to a device.", ge=0)
    horizon: Duration = option("1d", "TIME", "The time over which a push is paid off.", gt=0)
    confidence: float | None = option(
        None, "P", "Raise offers to learnt users until they suffice with this chance.", ge=0.5, lt=1
    )


class Solving(Options):
    """How a plan is found."""

    heading = "Search"
    strategy: Annotated[Strategy, _Word] = option(
        "best", "NAME", "best, exact, local-search (the paper's), popular or random."
    )
    estimator: Annotated[Estimator, _Word] = option(
        "auto", "NAME", "auto (validated), measured, or poisson (the paper's)."
    )
    seed: int = option(0, "N", "The same seed gives the same plan.", ge=0)
    effort: float = option(1.0, "X", "Scales the work of the best strategy.", gt=0, le=1e4)
    time_limit: Duration | None = option(None, "TIME", "Stop with the best plan so far.")


class Evidence(Options):
    """How contacts are made from positions."""

    heading = "Positions"
    range: Annotated[float, BeforeValidator(parse_distance)] | None = option(
        None, "METRES", "Devices this close are in contact.", gt=0
    )
    max_gap: Duration | None = option(
        None, "TIME", "Interpolate across gaps up to this (10 usual steps, at most 1h)."
    )
    layout: (
        Literal["contacts", "positions", "associations", "sumo", "bonnmotion", "one-movement"]
        | None
    ) = option(None, "NAME", "contacts, positions, associations, sumo, bonnmotion or one-movement.")


GROUPS = (Timing, Solving, Economics, Tables, Operating, Reading, Dialect)


class TraceSettings(Reading, Dialect):
    """All that reading a trace depends on."""


class EvidenceSettings(Evidence, TraceSettings):
    """All that making a trace from other evidence depends on."""


class Settings(Timing, Solving, Economics, Tables, Operating, TraceSettings):
    """All settings."""
