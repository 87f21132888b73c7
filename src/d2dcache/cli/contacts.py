"""contacts."""

import warnings
from typing import Annotated, Literal

import typer

import d2dcache
from d2dcache.cli.common import Given, flags, output_file
from d2dcache.io.settings import Dialect, Evidence, Reading
from d2dcache.support.units import parse_duration

TableFile = Annotated[str, output_file("Where to write: text, .gz, .bz2, .xz or .parquet.")]
Layout = Annotated[
    Literal["intervals", "durations", "haggle", "sightings", "konect", "one"],
    typer.Option(
        metavar="LAYOUT",
        help="intervals, durations, haggle, sightings, konect or one.",
        rich_help_panel="Output",
    ),
]


@flags(
    Evidence, Reading, Dialect, first="out range timezone", without="log_format drop_query leases"
)
def contacts(
    given: Given,
    source: Annotated[
        list[str],
        typer.Argument(
            metavar="FILE|FOLDER",
            help="Positions, an association log or a trace.",
            show_default=False,
        ),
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
