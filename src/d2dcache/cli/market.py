"""learn, incentives, budget and roll."""

from contextlib import nullcontext
from typing import Annotated

import d2dcache
from d2dcache.cli.common import (
    Also,
    AsJson,
    ChartFormat,
    Charts,
    Given,
    Latex,
    PeriodLength,
    Report,
    Source,
    argument,
    flags,
    option,
    output_file,
    progress,
    show,
    write_outputs,
)
from d2dcache.cli.outputs import check_are_files
from d2dcache.io.output import together
from d2dcache.io.settings import Dialect
from d2dcache.scenario.settings import GROUPS


@flags(Dialect, first="out confidence")
def learn(
    given: Given,
    offers: Annotated[
        str, argument("OFFERS.csv", "device, unit_payment, shared and, optionally, time.")
    ],
    confidence: Annotated[
        float | None, option("P", "Give --out a safety margin: offers suffice with this chance.")
    ] = None,
    utility: Annotated[
        str | None, option("CODE", "Users' utility, as your FILE.py:NAME, if not the log.")
    ] = None,
    out: Annotated[str | None, output_file("Write a devices table for plan.")] = None,
    as_json: AsJson = False,
) -> None:
    """Fit each user's storage economics to what they shared at past offers.

    Example: d2dcache learn offers.csv --confidence 0.95 --out devices.csv
    """
    from d2dcache.io.writing import write_devices

    with progress():
        learnt = d2dcache.learn(offers, utility=utility, **given)
    devices = learnt.with_margin(confidence)
    if out is not None:
        write_devices(devices, out)
    show(learnt, as_json)


@flags(*GROUPS, first="devices requests deadline cellular_price report", without="first_tariff")
def incentives(
    given: Given,
    source: Source = None,
    draws: Annotated[int, option("N", "Sets of participants to draw at each adoption.")] = 5,
    as_json: AsJson = False,
    report: Report = None,
    charts: Charts = None,
    chart_format: ChartFormat = "png",
) -> None:
    """Compare the paper's offers, users who lie and one tariff, and see what adoption is needed.

    Example: d2dcache incentives trace.txt --devices devices.csv --report report.html
    """
    with progress() as bar:
        done = d2dcache.incentives(source, draws=draws, progress=bar, **given)
    write_outputs(done, charts, chart_format, report)
    show(done, as_json)


@flags(*GROUPS, first="points deadline cellular_price charts", without="test")
def budget(
    given: Given,
    source: Source = None,
    points: Annotated[int, option("N", "Budgets to try.")] = 8,
    as_json: AsJson = False,
    charts: Charts = None,
    chart_format: ChartFormat = "png",
) -> None:
    """Show cost against budget, from nothing to all that is worth paying.

    Example: d2dcache budget scenario.toml --charts charts
    """
    with progress() as bar:
        curve = d2dcache.budget_curve(source, points=points, progress=bar, **given)
    write_outputs(curve, charts, chart_format)
    show(curve, as_json)


@flags(
    *GROUPS,
    first="requests deadline cellular_price upload_price fill_price wait_price policies report",
)
def roll(
    given: Given,
    source: Source = None,
    period: PeriodLength = None,
    policies: Annotated[
        str | None,
        option(
            "A,B", "The rows to run, such as live,alone. Rivals: sieve, gdsf, qlru, votes, qcr."
        ),
    ] = None,
    also: Also = None,
    out: Annotated[str | None, output_file("Save the last pushed plan.")] = None,
    moves: Annotated[str | None, output_file("Write every move of one policy.")] = None,
    deliveries: Annotated[str | None, output_file("Write how it served each request.")] = None,
    purchases: Annotated[str | None, output_file("Write the storage that it bought.")] = None,
    follow: Annotated[
        str | None, option("ROW", "Whose moves, deliveries and purchases to write (live).")
    ] = None,
    as_json: AsJson = False,
    latex: Latex = None,
    report: Report = None,
    charts: Charts = None,
    chart_format: ChartFormat = "png",
) -> None:
    """Run live caching day after day, and see what D2D adds to an app without it.

    Example: d2dcache roll trace.txt --requests log.csv --deadline 1h --wait-price 0.02
    """
    from d2dcache.studies.precompiling import precompiling

    check_are_files(moves=moves, deliveries=deliveries, purchases=purchases)
    with together():
        with progress() as bar, precompiling() if policies is None else nullcontext():
            done = d2dcache.roll(
                source,
                period=period,
                policies=policies,
                also=also,
                moves=moves,
                deliveries=deliveries,
                purchases=purchases,
                follow=follow,
                progress=bar,
                **given,
            )
        write_outputs(done, charts, chart_format, report, latex)
        if out is not None:
            d2dcache.save_plan(done.result, out)
    show(done, as_json)
