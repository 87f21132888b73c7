"""The settings for reading. Each is a key of the scenario file, a flag, and a keyword argument."""

import re
from collections.abc import Mapping, Sequence
from datetime import date
from typing import Annotated, Any, Literal, TypedDict

from pydantic import BeforeValidator

from d2dcache.io.options import Duration, Options, option
from d2dcache.support.units import parse_distance


def as_text(value: Any) -> Any:
    """Accept what TOML and Python naturally give for a setting that is typed as text."""
    if isinstance(value, list | tuple | set | range):
        return ",".join(map(str, value))
    return str(value) if isinstance(value, int | date) else value


def _as_columns(value: Any) -> Any:
    if isinstance(value, Mapping):
        return ",".join(f"{role}={title}" for role, title in value.items())
    return as_text(value)


def _lower(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def _as_time_units(value: Any) -> Any:
    """Accept a unit, or one for each table, as in "ms; wifi: s"."""
    units = _lower(value)
    if not re.fullmatch(r"(?:(?:\w+: *)?(?:[num]?s|min|h|d|excel)(?:; *|$))+", str(units)):
        raise ValueError(f"{value!r} is not one of ns, us, ms, s, min, h, d and excel.")
    return units


# Tables that may come in several files. Their flags can be repeated.
IN_PARTS = ("trace", "requests", "leases", "wifi")
Text = Annotated[str, BeforeValidator(as_text)]
AnyCase = BeforeValidator(_lower)


class Dialect(Options):
    """How any table is written, where its content leaves that open."""

    heading = "Reading any table"
    columns: Annotated[str, BeforeValidator(_as_columns)] | None = option(
        None, "NAMES", "What the columns are: a,b,_,time, or a=Sender,b=Receiver."
    )
    separator: str | None = option(
        None, "MARK", "What separates cells: any text, tab, space or none.", pattern=r'^[^"\n]+$'
    )
    encoding: str | None = option(None, "NAME", "Encoding of text that is not Unicode: cp1251.")
    decimal: Literal[".", ","] | None = option(None, ".|,", "The decimal mark, for 1,234.")
    date_order: Annotated[Literal["dmy", "mdy", "ymd"] | None, AnyCase] = option(
        None, "ORDER", "dmy, mdy or ymd, for 01/02/24."
    )
    sheet: str | None = option(None, "NAME", "The sheet of a workbook, or the file in a zip.")
    skip_bad_rows: bool = option(False, "", "Skip rows that cannot be parsed, and count them.")
    timezone: str | None = option(None, "ZONE", "Zone of dates and hours that state none (UTC).")
    origin: Text | None = option(None, "DATE", "The moment of time 0 (Unix time's).")


class Reading(Options):
    """How a trace or a log of requests is read."""

    heading = "Reading a trace or a log"
    only: Text | None = option(None, "IDS", "Keep the contacts among these devices: 21-98,120.")
    time_unit: Annotated[str, BeforeValidator(_as_time_units)] | None = option(
        None, "UNIT", "Unit of numeric times: ns, us, ms, s, min, h, d or excel."
    )
    scan: Duration | None = option(None, "TIME", "The scan period that ends at each sighting.")
    merge_gap: Duration = option("0s", "TIME", "Join a pair's contacts that are this close.")
    where: Text | None = option(None, "TEST", 'Keep the rows that pass: "rssi>=-80".')
    log_format: str | None = option(
        None, "FORMAT", "The nginx log_format or Apache LogFormat of --requests.", max_length=10_000
    )
    drop_query: Text | None = option(
        None, "NAME", "Leave this parameter, or all, out of files' URLs.", max_length=10_000
    )
    leases: Any = option(None, "FILE", "address, device, start, end, or a DHCP server's leases.")


class Evidence(Options):
    """How contacts are made from positions."""

    heading = "Positions"
    range: Annotated[float, BeforeValidator(parse_distance)] | None = option(
        None, "METRES", "Devices this close are in contact.", gt=0
    )
    max_gap: Duration | None = option(
        None, "TIME", "Bridge gaps between fixes up to this (10 usual steps, at most 1h)."
    )
    coordinates: Annotated[Literal["degrees", "metres", "meters"] | None, AnyCase] = option(
        None, "UNIT", "Whether x and y are degrees (of longitude and latitude) or metres."
    )
    layout: str | None = option(
        None, "NAME", "What the file is, such as contacts, positions or associations."
    )
    keep_access_points: bool = option(
        False, "", "Make an association log's access points devices too, named ap:NAME."
    )


class TraceSettings(Reading, Dialect):
    """All that reading a trace depends on."""


class EvidenceSettings(Evidence, TraceSettings):
    """All that making a trace from other evidence depends on."""


class DialectKeywords(TypedDict, total=False):
    """`Dialect` as keyword arguments, for editors and type checkers. A test keeps the two alike."""

    columns: str | Sequence[str] | Mapping[str, str | int] | None
    separator: str | None
    encoding: str | None
    decimal: str | None
    date_order: str | None
    sheet: str | None
    skip_bad_rows: bool
    timezone: str | None
    origin: str | date | None


class ReadingKeywords(DialectKeywords, total=False):
    """The settings for reading a trace or a table, as keyword arguments."""

    only: str | int | Sequence[str | int] | None
    time_unit: str | None
    scan: str | float | None
    merge_gap: str | float
    where: str | Sequence[str] | None
    log_format: str | None
    drop_query: str | Sequence[str] | None
    leases: Any


class EvidenceKeywords(ReadingKeywords, total=False):
    """The settings for making a trace from other evidence, as keyword arguments."""

    range: str | float | None
    max_gap: str | float | None
    coordinates: str | None
    layout: str | None
    keep_access_points: bool
