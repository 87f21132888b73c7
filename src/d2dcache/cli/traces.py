"""inspect and generate."""

from typing import Annotated, Literal

import typer

import d2dcache
from d2dcache.cli.common import AsJson, Given, Source, flags, show
from d2dcache.cli.contacts import Layout, TableFile
from d2dcache.io.settings import Dialect, Reading
from d2dcache.studies.settings import Economics, Timing


@flags(
    Timing,
    Economics,
    Reading,
    Dialect,
    without=" ".join({"test", *Economics.model_fields} - {"deadline"}),
)
def inspect(given: Given, source: Source = None, as_json: AsJson = False) -> None:
    """Describe a trace, and how well the paper's model fits it.

    Example: d2dcache inspect trace.txt --daily 09:00-18:00
    """
    show(d2dcache.inspect(source, **given), as_json)


def generate(
    kind: Annotated[
        Literal["trace", "rates"],
        typer.Argument(help="Working days with groups and bursts, or the paper's Gamma rates."),
    ] = "trace",
    devices: Annotated[int, typer.Option(metavar="N", help="How many.")] = 60,
    days: Annotated[int, typer.Option(metavar="N", help="Of a trace.")] = 4,
    seed: Annotated[int, typer.Option(metavar="N", help="The same seed gives the same data.")] = 0,
    out: TableFile = "-",
    to: Layout = "intervals",
) -> None:
    """Write a synthetic trace, or a table of rates.

    Example: d2dcache generate trace --devices 100 --days 5 --out trace.csv
    """
    from d2dcache.io.writing import write_rates

    if kind == "trace":
        d2dcache.write_trace(d2dcache.synthetic_trace(devices, days, seed), out, to)
    else:
        rates = d2dcache.gamma_rates(devices, seed)
        write_rates(d2dcache.Devices(devices).ids, rates, out)
