"""demo, plan, replay and compare."""

import json
import time
from dataclasses import replace
from functools import partial
from typing import Annotated

import d2dcache
from d2dcache.cli.common import (
    Also,
    AsJson,
    ChartFormat,
    Charts,
    Given,
    Jobs,
    Latex,
    Report,
    Scheduler,
    Source,
    argument,
    flags,
    option,
    output_file,
    progress,
    show,
    write_outputs,
)
from d2dcache.io.output import together
from d2dcache.io.settings import Dialect, Reading
from d2dcache.scenario.settings import GROUPS, Tables, Timing

_what_if = partial(option, heading="Other conditions")


@flags(first="report")
def demo(
    given: Given,
    report: Annotated[str, output_file("Where to write the HTML report.")] = "d2dcache-demo.html",
    seed: Annotated[int, option("N", "Of the trace and the search.")] = 0,
    as_json: AsJson = False,
) -> None:
    """Run the paper's setting, and live caching of files that age. It needs no files.

    Example: d2dcache demo
    """
    from d2dcache.report.page import write_page
    from d2dcache.studies.demo import demonstrate
    from d2dcache.studies.precompiling import precompiling

    with progress() as bar, precompiling():
        paper, live = demonstrate(seed, bar)
    write_page(paper, report, beside=live)
    if as_json:
        print(json.dumps(paper.to_dict() | {"live": live.to_dict()}, allow_nan=False))
        return
    print("Two studies of generated data, not of real people.\n")
    print(f"1. Files age within hours, and every copy and every wait is paid for.\n\n{live}\n")
    print(f"2. The paper's setting: files stay popular, and pushing them is free.\n\n{paper}\n")
    print(
        f"The report is in {report}. Now try a trace of your own, as 'a b start end' or 't i j':\n"
    )
    print("    d2dcache compare YOUR_TRACE --report report.html")


@flags(*GROUPS, first="train daily deadline requests cellular_price out report", without="test")
def plan(
    given: Given,
    source: Source = None,
    out: Annotated[
        str | None, output_file("Save the plan: as JSON, or as CSV if it ends in .csv.")
    ] = None,
    as_json: AsJson = False,
    report: Report = None,
    charts: Charts = None,
    chart_format: ChartFormat = "png",
    jobs: Jobs = None,
    scheduler: Scheduler = None,
) -> None:
    """Decide which files each device holds, and what each user is offered.

    Example: d2dcache plan trace.txt --train 9h..18h --out plan.json
    """
    began = time.monotonic()  # Loading the libraries counts toward a time limit too.
    from d2dcache.planning.planner import Machines
    from d2dcache.runtime.progress import RunControl
    from d2dcache.scenario.loading import load_static
    from d2dcache.studies.plan import plan_scenario

    with progress() as bar:
        scenario = load_static(source, given)
        control = RunControl(scenario.settings.time_limit, bar).since(began)
        result = plan_scenario(scenario, control, Machines(jobs, scheduler))
    with together():
        write_outputs(result, charts, chart_format, report, scenario=scenario)
        if out is not None:
            d2dcache.save_plan(result, out)
    print(json.dumps(d2dcache.plan_document(result), allow_nan=False) if as_json else result)


@flags(
    Timing,
    Tables,
    Reading,
    Dialect,
    first="test requests",
    without="train trace devices catalog demand offers",
)
def replay(
    given: Given,
    plan: Annotated[str, argument("PLAN.json", "A saved plan.")],
    source: Source = None,
    link_rate: Annotated[str | None, _what_if("RATE", "In place of the plan's link rate.")] = None,
    link_setup: Annotated[
        str | None, _what_if("TIME", "In place of the plan's set-up time.")
    ] = None,
    upload_price: Annotated[
        str | None, _what_if("X", "In place of the plan's upload price.")
    ] = None,
    deadline: Annotated[str | None, _what_if("TIME", "In place of the plan's deadline.")] = None,
    truth: Annotated[
        str | None, _what_if("FILE", "A devices table of users as they really are.")
    ] = None,
    currency: Annotated[str | None, _what_if("LABEL", "In place of the plan's currency.")] = None,
    as_json: AsJson = False,
) -> None:
    """Compute what a saved plan would have cost on a trace.

    Example: d2dcache replay plan.json trace.txt --test 33h..42h
    """
    from d2dcache.studies.replay import replay_saved, under_conditions

    saved = d2dcache.load_plan(plan)
    made = under_conditions(
        saved.plan,
        deadline=deadline,
        link_rate=link_rate,
        link_setup=link_setup,
        upload_price=upload_price,
    )
    if currency is not None:
        given["currency"] = currency
    scenario = d2dcache.load(source, **given)
    show(replay_saved(replace(saved, plan=made), scenario, truth), as_json)


@flags(*GROUPS, first="train test daily deadline requests also report")
def compare(
    given: Given,
    source: Source = None,
    also: Also = None,
    as_json: AsJson = False,
    latex: Latex = None,
    report: Report = None,
    charts: Charts = None,
    chart_format: ChartFormat = "png",
) -> None:
    """Plan with every strategy, and replay each on time that it has not seen.

    Example: d2dcache compare trace.txt --train 9h..18h --test 33h..42h --report report.html
    """
    with progress() as bar:
        done = d2dcache.compare(source, also=also, progress=bar, **given)
    write_outputs(done, charts, chart_format, report, latex)
    show(done, as_json)
