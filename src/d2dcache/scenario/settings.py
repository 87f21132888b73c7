"""The settings of a study. Each is a key of the scenario file, a flag, and a keyword argument."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator

from d2dcache.io.options import Duration, Options, Rate, Size, option
from d2dcache.io.settings import Dialect, Reading, Text, TraceSettings, as_text
from d2dcache.mobility.estimators import ESTIMATORS
from d2dcache.mobility.kinds import MOBILITIES, Mobility
from d2dcache.model import defaults
from d2dcache.runtime.methods import BuiltIn, checked_name
from d2dcache.solvers.strategies import STRATEGIES
from d2dcache.support.limits import MAX_FILES, MAX_SEGMENTS


def _as_window(value: Any) -> Any:
    if isinstance(value, list | tuple) and len(value) == 2 and ".." not in str(value[0]):
        return f"{value[0]}..{value[1]}"
    return str(value) if hasattr(value, "spans") else as_text(value)


def _method(kind: str, built_in: Mapping[str, BuiltIn]) -> Any:
    """Declare a setting that names one of our methods, or a user's own."""
    return BeforeValidator(lambda given: checked_name(given, kind, built_in))


UTILITIES = {"log": BuiltIn("model.utility:LOGARITHM", "the paper's", from_paper=True)}
WindowText = Annotated[str, BeforeValidator(_as_window)]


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
    devices: Any = option(None, "FILE", "device, and any of its settings; cell; role.")
    catalog: Any = option(None, "FILE", "file, size and, optionally, deadline.")
    demand: Any = option(None, "FILE", "file, weight, and device for tastes.")
    requests: Any = option(None, "FILE", "A web server's logs, or a table of device, file, time.")
    offers: Any = option(None, "FILE", "device, unit_payment, shared, to learn users from.")


class Economics(Options):
    """The model. The defaults are the paper's."""

    heading = "Model"
    users: int | None = option(
        None,
        "N",
        "Draw the paper's Gamma rates for N users, in place of a trace. Or --mobility's.",
        ge=1,
        le=5000,
    )
    mobility: Mobility | None = option(
        None, "KIND", f"Make up contacts in place of a trace: {', '.join(MOBILITIES)}."
    )
    deadline: Duration = option("300s", "TIME", "How long a request waits for a holder.")
    files: int = option(defaults.FILES, "N", "Files in the catalog.", ge=1, le=MAX_FILES)
    zipf: float = option(defaults.ZIPF, "X", "Exponent of their popularity.", ge=0)
    file_size: Size = option("200MB", "SIZE", "Size of a file.", gt=0)
    storage: Size = option("1GB", "SIZE", "A device's free storage.")
    storage_value: float = option(
        defaults.STORAGE_VALUE, "X", "How much a user values it, per day.", gt=0
    )
    utility: Annotated[Any, _method("utility", UTILITIES)] = option(
        None,
        "CODE",
        "Your FILE.py:NAME, of the share of storage kept, in place of the paper's log.",
    )
    caching_cost: float = option(0.0, "X", "A user's cost of caching, per GB and day.", ge=0)
    requests_per_day: float = option(1.0, "X", "A user's requests.", gt=0)
    cellular_price: float = option(defaults.CELLULAR_PRICE, "X", "Cost of a cellular GB.", gt=0)
    currency: Text | None = option(
        None, "LABEL", "What to call money: EUR, or $.", pattern=r"^\S(.{0,10}\S)?$"
    )
    cost_exponent: float = option(1.0, "K", "Service costs the cellular share to the K.", ge=1)
    service_cost: Annotated[Any, _method("service cost", {})] = option(
        None, "CODE", "Your FILE.py:NAME, from the cellular share to money per day."
    )
    link_rate: Rate | None = option(None, "RATE", "Speed between devices: 2MB/s, 16Mbps.")
    link_setup: Duration = option("0s", "TIME", "Time lost at the start of each contact.")
    upload_price: float = option(0.0, "X", "What a user is paid for each GB sent.", ge=0)
    upload_cap: Size | None = option(None, "SIZE", "The most that a device sends a day, in roll.")
    segments: int = option(
        1, "K", "Code files so that any K segments rebuild one.", ge=1, le=MAX_SEGMENTS
    )
    helpers: Text | None = option(None, "IDS", "Devices that are fixed helpers: 1-20, or ap:*.")
    helper_storage: Size | None = option(None, "SIZE", "A helper's storage, if not a phone's.")


class Operating(Options):
    """Running the market from day to day."""

    heading = "Budget and updates"
    budget: float | None = option(None, "X", "Cap on all payments to users per day.", ge=0)
    previous: Any = option(None, "FILE", "The plan in force, whose copies need no push.")
    fill_price: float = option(0.0, "X", "Cost of pushing a GB to a device.", ge=0)
    wait_price: float | None = option(
        None, "X", "Cost of a request's hour of waiting, in roll.", ge=0
    )
    horizon: Duration = option("1d", "TIME", "The time over which a push is paid off.", gt=0)
    confidence: float | None = option(
        None, "P", "Raise offers to learnt users until they suffice with this chance.", ge=0.5, lt=1
    )


class Connectivity(Options):
    """How devices reach the network and each other. Only `roll` can honour these."""

    heading = "Networks"
    wifi: Any = option(None, "FILE", "device, start, end, or an association log: who has Wi-Fi.")
    wifi_hours: str | None = option(None, "HOURS", "Every device has Wi-Fi then: 19:00-08:00.")
    wifi_price: float | None = option(None, "X", "Cost of a GB over Wi-Fi, if not 0.", ge=0)
    busy_hours: str | None = option(None, "HOURS", "When the cellular price holds: 17:00-23:00.")
    off_peak_price: float | None = option(None, "X", "Cost of a cellular GB outside them.", ge=0)
    link_failure: float | None = option(
        None, "P", "The share of contacts that never connect.", ge=0, le=1
    )


class Participation(Options):
    """How users are paid, and how many take part."""

    heading = "Pricing and adoption"
    pricing: Literal["personal", "tariff"] = option(
        "personal", "NAME", "personal: the paper's offer to each user; tariff: one price for all."
    )
    tariff: float | None = option(
        None, "X", "Fix that price, per GB and day. Else it is found, or learnt in roll.", gt=0
    )
    first_tariff: float | None = option(
        None, "X", "The price from which roll begins to learn.", gt=0
    )
    adoption: float = option(1.0, "P", "The share of users who take part.", ge=0, le=1)


class Solving(Options):
    """How a plan is found."""

    heading = "Search"
    strategy: Annotated[Any, _method("strategy", STRATEGIES)] = option(
        "best", "NAME", f"{', '.join(STRATEGIES)}, or your FILE.py:NAME."
    )
    estimator: Annotated[Any, _method("estimator", ESTIMATORS)] = option(
        "auto", "NAME", f"{', '.join(ESTIMATORS)}, or your FILE.py:NAME."
    )
    seed: int = option(0, "N", "The same seed gives the same plan.", ge=0)
    effort: float = option(1.0, "X", "Scales the work of the best strategy.", gt=0, le=1e4)
    time_limit: Duration | None = option(None, "TIME", "Stop with the best plan so far.")


GROUPS = (
    Timing,
    Solving,
    Economics,
    Tables,
    Operating,
    Connectivity,
    Participation,
    Reading,
    Dialect,
)
# The settings that may name a user's code, and their built-in values.
METHODS: dict[str, Mapping[str, BuiltIn]] = {
    "strategy": STRATEGIES,
    "estimator": ESTIMATORS,
    "utility": UTILITIES,
    "service_cost": {},
}
SOURCES = (*Tables.model_fields, "wifi", "leases", "previous")


class Settings(
    Timing, Solving, Economics, Tables, Operating, Connectivity, Participation, TraceSettings
):
    """All settings."""
