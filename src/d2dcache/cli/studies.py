"""decide, sweep and reproduce."""

import re
from collections.abc import Iterable
from typing import Annotated, Any

import typer

import d2dcache
from d2dcache.cli.common import (
    Also,
    AsJson,
    ChartFormat,
    Charts,
    Given,
    Jobs,
    Latex,
    PeriodLength,
    Report,
    Scheduler,
    Source,
    argument,
    flags,
    folder,
    option,
    progress,
    show,
    write_outputs,
)
from d2dcache.scenario.settings import GROUPS, Timing
from d2dcache.support.errors import InputError


def _grid(vary: list[str]) -> dict[str, Iterable[Any]]:
    grid: dict[str, Iterable[Any]] = {}
    for item in vary:
        name, _, values = (part.strip() for part in item.partition("="))
        name = name.replace("-", "_")
        if not values or name in grid:
            raise InputError(
                f"--vary {item}: name each setting once, with its values: --vary zipf=0.4,0.8"
            )
        takes_windows = name in Timing.model_fields  # Those are written with .. too.
        is_range = re.fullmatch(r"[\d.]+\.\.[\d.]+", values) and not takes_windows
        grid[name] = _range(item, values) if is_range else values.split(",")
    return grid


def _range(item: str, values: str) -> range:
    ends = re.fullmatch(r"(\d+)\.\.(\d+)", values)
    if not ends:
        raise InputError(f"--vary {item}: a range counts whole numbers. List others, with commas.")
    return range(int(ends[1]), int(ends[2]) + 1)


def _ranges(uncertain: list[str]) -> dict[str, str]:
    ranges = {name.strip(): ends for name, _, ends in (item.partition("=") for item in uncertain)}
    if len(ranges) < len(uncertain):
        raise InputError("Give each uncertain setting once.")
    return ranges


@flags(
    *GROUPS,
    first="uncertain population yearly_cost requests mobility cellular_price upload_price report",
    without="strategy effort time_limit horizon segments rates",
)
def decide(
    given: Given,
    source: Source = None,
    uncertain: Annotated[
        list[str] | None, option("NAME=A..B", "A setting and its range. Repeat it.")
    ] = None,
    population: Annotated[
        int | None, option("N", "The users to build for, if not the scenario's.")
    ] = None,
    yearly_cost: Annotated[
        float, option("X", "Of building and running it, for all of them.")
    ] = 0.0,
    draws: Annotated[int, option("N", "Random combinations of those settings to run.")] = 64,
    period: PeriodLength = None,
    out: Annotated[str | None, folder("Keep the runs here, as sweep does.")] = None,
    as_json: AsJson = False,
    report: Report = None,
    charts: Charts = None,
    chart_format: ChartFormat = "png",
    jobs: Jobs = None,
    scheduler: Scheduler = None,
) -> None:
    """Say whether D2D is worth building, and which unknown to go and measure.

    Example: d2dcache decide scenario.toml --uncertain cellular_price=0.3..3 --yearly-cost 5000
    """
    with progress() as bar:
        done = d2dcache.decide(
            source,
            uncertain=_ranges(uncertain or []),
            population=population,
            yearly_cost=yearly_cost,
            draws=draws,
            period=period,
            out=out,
            jobs=jobs,
            scheduler=scheduler,
            progress=bar,
            **given,
        )
    write_outputs(done, charts, chart_format, report)
    show(done, as_json)


@flags(*GROUPS, first="vary out policies jobs strategy test")
def sweep(
    given: Given,
    out: Annotated[str, folder("The sweep's folder. Run again to resume.")],
    source: Source = None,
    vary: Annotated[
        list[str] | None,
        option(
            "NAME=A,B", "A setting and its values, or whole numbers as in seed=0..9. Repeat it."
        ),
    ] = None,
    policies: Annotated[
        str | None, option("A,B", "Run these rows of roll, or your FILE.py:NAME, not plans.")
    ] = None,
    also: Also = None,
    period: PeriodLength = None,
    as_json: AsJson = False,
    latex: Latex = None,
    chart_format: ChartFormat = "png",
    jobs: Jobs = None,
    scheduler: Scheduler = None,
) -> None:
    """Run plans or live policies over a grid of settings. The exit status is 1 if a run fails.

    Example: d2dcache sweep scenario.toml --vary zipf=0.4,0.8 --vary seed=0..4 --out study
    """
    with progress() as bar:
        done = d2dcache.sweep(
            source,
            vary=_grid(vary or []),
            out=out,
            policies=policies,
            also=also,
            period=period,
            jobs=jobs,
            scheduler=scheduler,
            progress=bar,
            **given,
        )
    write_outputs(done, out, chart_format, latex=latex)
    show(done, as_json)
    if done.failures:
        raise typer.Exit(1)


@flags(Timing, first="out seeds", without="daily")
def reproduce(
    given: Given,
    trace: Annotated[
        str | None, argument("INFOCOM06", "Your copy, for the second experiment.")
    ] = None,
    out: Annotated[str, folder("Where the sweeps and charts go.")] = "reproduction",
    seeds: Annotated[int, option("N", "Random draws for each point.")] = 3,
    as_json: AsJson = False,
    latex: Latex = None,
    chart_format: ChartFormat = "png",
    jobs: Jobs = None,
    scheduler: Scheduler = None,
) -> None:
    """Run the paper's experiments, and check its claims.

    Example: d2dcache reproduce contacts.Exp6.dat --out reproduction
    """
    with progress() as bar:
        done = d2dcache.reproduce(
            trace, out=out, seeds=seeds, jobs=jobs, scheduler=scheduler, progress=bar, **given
        )
    write_outputs(done, out, chart_format, latex=latex)
    show(done, as_json)
