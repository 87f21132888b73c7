"""inspect, contacts and generate."""

import warnings
from typing import Annotated, Literal

import typer

import d2dcache
from d2dcache.cli.common import AsJson, Given, Source, argument, flags, option, output_file, show
from d2dcache.io.settings import Dialect, Evidence, Reading
from d2dcache.mobility.kinds import Mobility
from d2dcache.scenario.settings import Economics, Tables, Timing
from d2dcache.support.errors import InputError
from d2dcache.support.units import parse_duration

TableFile = Annotated[str, output_file("Where to write: text, .gz, .bz2, .xz or .parquet.")]
Layout = Annotated[
    Literal["intervals", "durations", "haggle", "sightings", "konect", "one"],
    option("LAYOUT", "intervals, durations, haggle, sightings, konect or one.", "Output"),
]
_FOR_INSPECT = {"deadline", "mobility", "users", "requests"}
_NOT_FOR_INSPECT = {"test", *Economics.model_fields, *Tables.model_fields} - _FOR_INSPECT


@flags(
    Timing,
    Economics,
    Tables,
    Reading,
    Dialect,
    first="requests daily timezone",
    without=" ".join(_NOT_FOR_INSPECT),
)
def inspect(given: Given, source: Source = None, as_json: AsJson = False) -> None:
    """Describe a trace and how well the paper's model fits it, or a log of --requests.

    Example: d2dcache inspect trace.txt --daily 09:00-18:00
    """
    show(d2dcache.inspect(source, **given), as_json)


@flags(
    Evidence, Reading, Dialect, first="out range timezone", without="log_format drop_query leases"
)
def contacts(
    given: Given,
    source: Annotated[
        list[str], argument("FILE|FOLDER", "Positions, an association log or a trace.")
    ],
    out: TableFile = "-",
    to: Layout = "intervals",
) -> None:
    """Make a trace from positions or an association log, or convert one.

    Example: d2dcache contacts fcd.xml --range 50 --out trace.csv
    """
    with warnings.catch_warnings():
        if to in ("sightings", "konect"):  # Writing these uses it, even if reading does not.
            warnings.filterwarnings("ignore", "--scan has no effect")
        trace = d2dcache.contacts_from(source, **given)
    d2dcache.write_trace(trace, out, to, parse_duration(given.get("scan", "20s")))


def generate(
    kind: Annotated[
        Literal["trace", "rates", "requests", "devices"],
        typer.Argument(
            help="Working days with groups and bursts, the paper's Gamma rates, a request log, "
            "or unequal users."
        ),
    ] = "trace",
    devices: Annotated[int, option("N", "How many.")] = 60,
    days: Annotated[int, option("N", "Of a trace or a log.")] = 4,
    seed: Annotated[int, option("N", "The same seed gives the same data.")] = 0,
    mobility: Annotated[
        Mobility | None, typer.Option(help="Of a trace: a kind of place, fitted to real ones.")
    ] = None,
    requests_per_day: Annotated[float | None, option("X", "Of a device, in a log (10).")] = None,
    half_life: Annotated[str | None, option("TIME", "Of a file's appeal, in a log (12h).")] = None,
    repeats: Annotated[
        float | None, option("P", "The share of requests that repeat one (0).")
    ] = None,
    out: TableFile = "-",
    to: Layout = "intervals",
) -> None:
    """Write a synthetic trace, a table of rates or of users, or a log of requests.

    Example: d2dcache generate trace --devices 100 --days 5 --out trace.csv
    """
    from d2dcache.io.documents.logs import write_requests
    from d2dcache.io.writing import write_devices, write_rates

    of_log: Given = {
        "requests_per_day": requests_per_day,
        "half_life": half_life,
        "repeats": repeats,
    }
    given = {name: value for name, value in of_log.items() if value is not None}
    if kind != "trace" and to != "intervals":
        raise InputError("--to is for `generate trace`.")
    if kind != "trace" and mobility is not None:
        raise InputError("--mobility is for `generate trace`.")
    if kind == "requests":
        write_requests(d2dcache.synthetic_requests(devices, days, seed, **given), out)
    elif given:
        raise InputError(f"--{next(iter(given)).replace('_', '-')} is for `generate requests`.")
    elif kind == "devices":
        write_devices(d2dcache.synthetic_devices(devices, seed), out)
    elif kind == "trace":
        trace = d2dcache.synthetic_trace(devices, days, seed, mobility=mobility)
        d2dcache.write_trace(trace, out, to)
    else:
        write_rates(d2dcache.Devices(devices).ids, d2dcache.gamma_rates(devices, seed), out)
