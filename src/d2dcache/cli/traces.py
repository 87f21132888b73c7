"""inspect, contacts and generate."""

from typing import Annotated, Literal

import typer

import d2dcache
from d2dcache.cli.common import AsJson, Given, Source, flags, output_file, show
from d2dcache.io.settings import Dialect, Economics, Evidence, Reading, Timing
from d2dcache.model.units import parse_duration

_Out = Annotated[str, output_file("Where to write: text, .gz, .bz2, .xz or .parquet.")]
_Layout = Annotated[
    Literal["intervals", "durations", "haggle", "sightings", "konect", "one"],
    typer.Option(
        metavar="LAYOUT",
        help="intervals, durations, haggle, sightings, konect or one.",
        rich_help_panel="Output",
    ),
]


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


@flags(Evidence, Reading, Dialect)
def contacts(
    given: Given,
    source: Annotated[
        str,
        typer.Argument(
            metavar="FILE|FOLDER",
            help="Positions, an association log or a trace.",
            show_default=False,
        ),
    ],
    out: _Out = "-",
    to: _Layout = "intervals",
) -> None:
    """Make a trace from positions or an association log, or convert one.

    Example: d2dcache contacts fcd.xml --range 50 --out trace.csv
    """
    trace = d2dcache.contacts_from(source, **given)
    d2dcache.write_trace(trace, out, to, parse_duration(given.get("scan", "20s")))


def generate(
    kind: Annotated[
        Literal["trace", "rates"],
        typer.Argument(help="Working days with groups and bursts, or the paper's Gamma rates."),
    ] = "trace",
    devices: Annotated[int, typer.Option(metavar="N", help="How many.")] = 60,
    days: Annotated[int, typer.Option(metavar="N", help="Of a trace.")] = 4,
    seed: Annotated[int, typer.Option(metavar="N", help="The same seed gives the same data.")] = 0,
    out: _Out = "-",
    to: _Layout = "intervals",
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
