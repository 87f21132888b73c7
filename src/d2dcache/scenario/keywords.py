"""The settings as keyword arguments, for editors and type checkers. A test keeps the two alike."""

from collections.abc import Callable, Sequence
from typing import Any, Literal, TypeAlias

from d2dcache.io.settings import ReadingKeywords
from d2dcache.io.source import FilePath
from d2dcache.mobility.estimators.protocol import Estimator
from d2dcache.mobility.kinds import Mobility
from d2dcache.mobility.window import Window
from d2dcache.model.plan import Plan
from d2dcache.model.result import Result
from d2dcache.solvers.protocol import Strategy

Quantity: TypeAlias = str | float  # With a unit, such as "5min" or "200MB", or in seconds or bytes.
Span: TypeAlias = str | Window | Sequence[str | float]
Table: TypeAlias = Any  # A file, a data frame of any library, or a mapping of columns.


class SettingKeywords(ReadingKeywords, total=False):
    """Every setting. `d2dcache plan --help` says what each means. None restores a default."""

    train: Span | None
    test: Span | None
    daily: str | None

    strategy: str | Strategy | None
    estimator: str | Estimator | None
    seed: int | None
    effort: float | None
    time_limit: Quantity | None

    users: int | None
    mobility: Mobility | None
    deadline: Quantity | None
    files: int | None
    zipf: float | None
    file_size: Quantity | None
    storage: Quantity | None
    storage_value: float | None
    utility: str | Callable[[Any], Any] | None
    caching_cost: float | None
    requests_per_day: float | None
    cellular_price: float | None
    currency: str | None
    cost_exponent: float | None
    service_cost: str | Callable[[float], float] | None
    link_rate: Quantity | None
    link_setup: Quantity | None
    upload_price: float | None
    upload_cap: Quantity | None
    segments: int | None
    helpers: str | int | Sequence[str | int] | None
    helper_storage: Quantity | None

    trace: Table
    rates: Table
    devices: Table
    catalog: Table
    demand: Table
    requests: Table
    offers: Table

    budget: float | None
    previous: FilePath | Plan | Result | None
    fill_price: float | None
    wait_price: float | None
    horizon: Quantity | None
    confidence: float | None

    wifi: Table
    wifi_hours: str | None
    wifi_price: float | None
    busy_hours: str | None
    off_peak_price: float | None
    link_failure: float | None

    pricing: Literal["personal", "tariff"] | None
    tariff: float | None
    first_tariff: float | None
    adoption: float | None
