"""inspect and generate."""

from typing import Annotated, Literal

import typer

import d2dcache
from d2dcache.cli.common import AsJson, Given, Source, flags, show
from d2dcache.cli.contacts import Layout, TableFile
from d2dcache.io.settings import Dialect, Reading
from d2dcache.mobility.kinds import Mobility
from d2dcache.scenario.settings import Economics, Tables, Timing
from d2dcache.support.errors import InputError

_NOT_FOR_INSPECT = {"test", *Economics.model_fields, *Tables.model_fields} - {
    "deadline",
    "mobility",
    "users",
    "requests",
}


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


def generate(
    kind: Annotated[
        Literal["trace", "rates", "requests", "devices"],
        typer.Argument(
            help="Working days with groups and bursts, the paper's Gamma rates, a request log, "
            "or unequal users."
        ),
    ] = "trace",
    devices: Annotated[int, typer.Option(metavar="N", help="How many.")] = 60,
    days: Annotated[int, typer.Option(metavar="N", help="Of a trace or a log.")] = 4,
    seed: Annotated[int, typer.Option(metavar="N", help="The same seed gives the same data.")] = 0,
    mobility: Annotated[
        Mobility | None, typer.Option(help="Of a trace: a kind of place, fitted to real ones.")
    ] = None,
    requests_per_day: Annotated[
        float | None, typer.Option(metavar="X", help="Of a device, in a log (10).")
    ] = None,
    half_life: Annotated[
        str | None, typer.Option(metavar="TIME", help="Of a file's appeal, in a log (12h).")
    ] = None,
    repeats: Annotated[
        float | None, typer.Option(metavar="P", help="The share of requests that repeat one (0).")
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
        d2dcache.write_trace(
            d2dcache.synthetic_trace(devices, days, seed, mobility=mobility), out, to
        )
    else:
        write_rates(d2dcache.Devices(devices).ids, d2dcache.gamma_rates(devices, seed), out)
