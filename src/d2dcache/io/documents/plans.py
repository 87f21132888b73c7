"""Plans as versioned JSON, and as CSV for a spreadsheet.

A plan file stands alone: it holds the market that the plan was made for. A column of equal
numbers is stored as one number, Zipf popularity as its exponent, and a user's function as samples.

A plan is written in the oldest format that holds it, so an older release opens every plan that it
can read correctly, and refuses the others.
"""

import json
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, fields, replace
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from d2dcache.io.decoding import normalise
from d2dcache.io.output import atomic
from d2dcache.io.source import MAX_UNPACKED, FilePath, name_of, read_content
from d2dcache.io.writing import write_table
from d2dcache.model.cost import Cost, Served
from d2dcache.model.demand import Catalog, Demand
from d2dcache.model.devices import Devices
from d2dcache.model.market import Market
from d2dcache.model.plan import Plan
from d2dcache.model.result import Bound, Change, Forecast, Helping, Outlook, Result
from d2dcache.model.service_cost import STORED, SampledCost
from d2dcache.model.utility import SAMPLES, Utility
from d2dcache.support.arrays import Floats, Sparse, from_entries, positions, row_of
from d2dcache.support.errors import InputError

# The format that brought each of the market's optional fields. One that is unused is left out.
_SINCE = {
    **dict.fromkeys(("sated", "link_setup", "upload_price", "segments", "helpers"), 2),
    **dict.fromkeys(("tariff", "staying_out", "file_deadlines", "usual_deadlines"), 3),
    "utility": 4,
}
FORMAT = max(_SINCE.values())
_PER_DEVICE = ("storage", "storage_value", "caching_cost", "requests_per_day")
_SCALARS = (
    "deadline",
    "cellular_price",
    "cost_exponent",
    "link_rate",
    "link_setup",
    "upload_price",
)
_Column = float | list[float]


class _Part(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)


class _Device(_Part):
    id: str
    files: list[str]
    segments: list[int] | None = None
    unit_payment: float = Field(ge=0)
    payment: float = Field(ge=0)


class _Cells(_Part):
    device: list[int]
    file: list[int]
    share: list[float]


class _Market(_Part):
    storage: _Column
    storage_value: _Column
    caching_cost: _Column
    requests_per_day: _Column
    files: int | list[str]
    file_size: _Column
    zipf: float | None
    popularity: list[float] | None
    tastes: _Cells | None
    unseen: float
    deadline: float
    cellular_price: float
    cost_exponent: float
    service_cost: list[float] | None = Field(min_length=2)
    link_rate: float | None
    sated: _Cells | None = None
    link_setup: float = 0.0
    upload_price: float = 0.0
    segments: int = 1
    helpers: list[str] = []
    tariff: float | None = None
    staying_out: list[str] = []
    file_deadlines: list[float | None] | None = None
    usual_deadlines: list[float] | None = None
    utility: list[float] | None = Field(None, min_length=SAMPLES, max_length=SAMPLES)


class _Limits(_Part):
    budget: float | None = None


class _Provenance(_Part):
    settings: _Limits = _Limits()


class _Document(_Part):
    strategy: str
    seed: int
    cost: Cost
    served: Served
    bound: Bound | None
    forecast: Forecast | None
    stopped: bool
    pushed_bytes: float
    notes: tuple[str, ...]
    devices: list[_Device]
    changes: tuple[Change, ...] | None
    market: _Market
    provenance: dict[str, Any]
    outlook: Outlook | None = None
    helpers: Helping | None = None
    every_tariff: bool = False


def plan_document(result: Result) -> dict[str, Any]:
    """Return the JSON document of a result, as `save_plan` writes it."""
    plan = result.plan
    market, cost = _market_document(plan.market), asdict(result.cost)
    if not plan.market.upload_price:
        del cost["uploads"]
    optional = {"outlook": result.outlook, "helpers": result.helpers}
    return {
        "format": max(_SINCE.get(name, 1) for name in market),
        "strategy": result.strategy,
        "seed": int(result.seed),
        "cost": cost,
        "served": asdict(result.served),
        "bound": result.bound and asdict(result.bound),
        "forecast": result.forecast and asdict(result.forecast),
        **{name: _stated(part) for name, part in optional.items() if part is not None},
        **({"every_tariff": result.every_tariff} if "tariff" in market else {}),
        "stopped": result.stopped,
        "pushed_bytes": result.pushed,
        "notes": list(result.notes),
        "devices": _device_documents(plan),
        "changes": None if result.changes is None else [vars(change) for change in result.changes],
        "market": market,
        "provenance": dict(result.provenance),
    }


def _stated(part: Outlook | Helping) -> dict[str, Any]:
    """Return its fields, less optional ones that are not set, as earlier releases wrote it."""
    unset = {field.name for field in fields(part) if field.default is None}
    return {key: it for key, it in asdict(part).items() if it is not None or key not in unset}


def _device_documents(plan: Plan) -> list[dict[str, Any]]:
    columns: dict[str, Iterable[Any]] = {"id": plan.files, "files": plan.files.values()}
    if plan.market.segments > 1:
        columns["segments"] = plan.segments.values()
    columns |= {"unit_payment": plan.unit_payment.tolist(), "payment": plan.payment.tolist()}
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _device_table(plan: Plan) -> dict[str, Any]:
    """Return the columns of the spreadsheet."""
    table: dict[str, Any] = {"device": list(plan.files)}
    if plan.market.devices.helper.any():
        table["role"] = np.where(plan.market.devices.helper, "helper", "user").tolist()
    table |= {"unit_payment": plan.unit_payment, "payment": plan.payment, "shared": plan.shared}
    columns: dict[str, Iterable[Any]] = {"file": zip_longest(*plan.files.values(), fillvalue="")}
    if plan.market.segments > 1:
        columns["segments"] = map(list, zip_longest(*plan.segments.values()))
    for place, cells in enumerate(zip(*columns.values(), strict=True), start=1):
        table |= {f"{title}_{place}": each for title, each in zip(columns, cells, strict=True)}
    return table


def _column(values: Floats) -> _Column:
    return float(values[0]) if values.min() == values.max() else values.tolist()


def _with_nulls(values: Floats | None) -> list[float | None] | None:
    return None if values is None else [None if np.isnan(x) else x for x in values.tolist()]


def _with_nans(values: Sequence[float | None] | None) -> Floats | None:
    return None if values is None else np.array(values, dtype=np.float64)


def _cells(matrix: Sparse | None) -> dict[str, Any] | None:
    if matrix is None:
        return None
    return {
        "device": row_of(matrix).tolist(),
        "file": matrix.indices.tolist(),
        "share": matrix.data.tolist(),
    }


def _zipf_exponent(popularity: Floats) -> float | None:
    """Return the exponent that gives this popularity to the last bit, if there is one."""
    if len(popularity) < 2 or not popularity[0] >= popularity[1] > 0:
        return None
    exponent = round(float(np.log2(popularity[0] / popularity[1])), 9)
    exact = np.array_equal(Demand.zipf(len(popularity), exponent).popularity, popularity)
    return exponent if exact else None


def _market_document(market: Market) -> dict[str, Any]:
    names, demand, cost = market.catalog.names, market.demand, market.service_cost
    numbered = all(name == str(rank) for rank, name in enumerate(names, start=1))
    zipf = _zipf_exponent(demand.popularity)
    document = {
        **{name: _column(getattr(market.devices, name)) for name in _PER_DEVICE},
        "files": len(names) if numbered else list(names),
        "file_size": _column(market.catalog.sizes),
        "zipf": zipf,
        "popularity": demand.popularity.tolist() if zipf is None else None,
        "tastes": _cells(demand.tastes),
        "sated": _cells(demand.sated),
        "unseen": demand.unseen,
        **{name: getattr(market, name) and float(getattr(market, name)) for name in _SCALARS},
        "service_cost": None if cost is None else SampledCost.of(cost, STORED).costs.tolist(),
        "segments": int(market.segments) if market.segments > 1 else None,
        "helpers": [market.devices.ids[j] for j in np.flatnonzero(market.devices.helper)],
        "tariff": market.devices.tariff,
        "staying_out": [market.devices.ids[j] for j in np.flatnonzero(~market.devices.takes_part)],
        "file_deadlines": _with_nulls(market.catalog.deadlines),
        "usual_deadlines": _with_nulls(market.usual_deadlines),
        "utility": market.devices.storage_utility.samples.tolist(),
    }
    return {key: value for key, value in document.items() if value or key not in _SINCE}


def save_plan(result: Result, path: FilePath) -> None:
    """Write a plan as JSON or, if the name ends in .csv, as a row per device. It is all or nothing.

    Raises:
        InputError: The file cannot be written.
    """
    if Path(path).suffix.lower() == ".csv":
        write_table(_device_table(result.plan), path)
        return

    with atomic(path) as stream:
        stream.writelines(piece.encode() for piece in _pieces(plan_document(result)))


def _pieces(document: dict[str, Any]) -> Iterator[str]:
    """Yield the JSON bit by bit, with a line for each field and for each item of a list."""
    for place, (key, value) in enumerate(document.items()):
        yield f'{"," if place else "{"}\n "{key}": '
        if isinstance(value, list) and value:
            for row, item in enumerate(value):
                yield f"{',' if row else '['}\n  {json.dumps(item)}"
            yield "\n ]"
        else:
            yield json.dumps(value, allow_nan=False)
    yield "\n}\n"


def load_plan(path: FilePath) -> Result:
    """Return the result that `save_plan` wrote as JSON.

    Raises:
        InputError: The file is missing, damaged, or from a newer release.
    """
    return read_plan(path)[0]


def read_plan(path: FilePath) -> tuple[Result, str]:
    """Return a stored result and the SHA-256 of its file."""
    name, content = name_of(path), read_content(path, max_line=MAX_UNPACKED)
    try:
        raw = json.loads(normalise(content.data, name))
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(
            f"{name} is damaged, or not a plan saved as JSON (--out plan.json): {error}."
        ) from None
    version = raw.get("format") if isinstance(raw, dict) else None
    if version is None:
        raise InputError(f"{name} is not a d2dcache plan: it has no 'format'.")
    if version not in range(1, FORMAT + 1):
        raise InputError(
            f"{name} is in format {version!r}, and this release reads up to {FORMAT}. "
            "If a newer release wrote it, upgrade d2dcache."
        )
    try:
        return _result(_Document.model_validate(raw)), content.checksum
    except ValidationError as failure:
        first = failure.errors()[0]
        raise InputError(
            f"{name} is damaged at {'.'.join(map(str, first['loc']))}: {first['msg']}."
        ) from None
    except (ValueError, OverflowError) as error:
        raise InputError(f"{name} is damaged: {error}") from None


def _result(document: _Document) -> Result:
    stored, rows = document.market, document.devices
    ids = [row.id for row in rows]
    devices = Devices(
        ids,
        **{name: getattr(stored, name) for name in _PER_DEVICE},
        helper=positions(ids, stored.helpers) >= 0,
        takes_part=positions(ids, stored.staying_out) < 0,
        tariff=stored.tariff,
        storage_utility=Utility.from_samples(stored.utility) if stored.utility else None,
    )
    catalog = Catalog(stored.files, stored.file_size, _with_nans(stored.file_deadlines))
    popularity = stored.popularity or Demand.zipf(len(catalog), stored.zipf or 0.0).popularity
    shape = len(devices), len(catalog)
    tastes, sated = _matrix(stored.tastes, shape), _matrix(stored.sated, shape)
    market = Market(
        devices,
        catalog,
        Demand(popularity, tastes, stored.unseen, sated),
        service_cost=SampledCost(np.array(stored.service_cost)) if stored.service_cost else None,
        **{name: getattr(stored, name) for name in _SCALARS},
        segments=stored.segments,
        usual_deadlines=_with_nans(stored.usual_deadlines),
    )
    files = {row.id: row.files for row in rows}
    counts = {row.id: row.segments or [] for row in rows} if stored.segments > 1 else None
    plan = Plan.from_files(market, files, document.cost.fill, counts)
    return Result(
        replace(plan, budget=_Provenance.model_validate(document.provenance).settings.budget),
        document.cost,
        document.served,
        document.strategy,
        document.seed,
        document.pushed_bytes,
        document.bound,
        document.forecast,
        document.stopped,
        document.changes,
        document.notes,
        document.provenance,
        document.outlook,
        document.helpers,
        document.every_tariff,
    )


def _matrix(cells: _Cells | None, shape: tuple[int, int]) -> Sparse | None:
    return None if cells is None else from_entries(cells.device, cells.file, cells.share, shape)
