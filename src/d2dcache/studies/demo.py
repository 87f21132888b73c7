"""The demonstration: one synthetic workplace, under the paper's assumptions and without them."""

from dataclasses import replace
from typing import Any

from d2dcache.learning.population import synthetic_devices
from d2dcache.learning.synthetic import synthetic_requests
from d2dcache.mobility.generators import synthetic_trace
from d2dcache.mobility.trace import Trace
from d2dcache.planning.planner import Planner
from d2dcache.runtime.progress import Progress
from d2dcache.scenario.history import History
from d2dcache.scenario.loading import load
from d2dcache.solvers.protocol import Work
from d2dcache.studies.compare import Comparison, compare
from d2dcache.studies.roll import roll
from d2dcache.studies.rolling import Rolling

_PEOPLE, _DAYS = 36, 3
_PRICING_EFFORT = 0.01


def demonstrate(seed: int, progress: Progress | None) -> tuple[Comparison, Rolling]:
    """Return a comparison in the paper's setting, and a roll on a log of files that age."""
    trace = synthetic_trace(_PEOPLE, _DAYS, seed)
    shared: Any = {"deadline": "1h", "effort": 0.2, "seed": seed, "progress": progress}
    paper = compare(trace, daily="09:00-18:00", **shared)
    live = roll(
        trace,
        requests=synthetic_requests(_PEOPLE, _DAYS, seed, half_life="6h", repeats=0.1),
        file_size="20MB",
        fill_price=1.0,
        upload_price=0.1,
        wait_price=0.02,
        **shared,
    )
    about_the_trace = (
        f"This trace is synthetic: {_PEOPLE} people at work for {_DAYS} days. "
        "A request can wait for an hour."
    )
    about_the_log = (
        "The request log is synthetic too: each person asks for ten files of 20 MB a day. Relative "
        "to a download, a push costs 10%, an upload 1%, and an hour's wait 10%."
    )
    paper = replace(paper, notes=(about_the_trace, _about_pricing(trace, seed), *paper.notes))
    return paper, replace(live, result=lambda: live.result, notes=(about_the_log,))


def _about_pricing(trace: Trace, seed: int) -> str:
    """Return what one public price costs, among users who differ."""
    users = synthetic_devices(_PEOPLE, seed)
    scenario = load(trace, devices=users, daily="09:00-18:00", deadline="1h", seed=seed)
    planner, work = Planner.of(scenario.settings), Work(_PRICING_EFFORT, quick=True)
    training = History.of(scenario).training
    personal = planner(training, work).cost.relative
    posted = planner(replace(training, chooses_tariff=True), work).cost.relative
    return (
        f"With unequal users, the paper's personal offers save {1 - personal:.1%} in the model, if "
        f"all report their values honestly. A public tariff needs no reports, and saves "
        f"{1 - posted:.1%}. "
        "The command d2dcache incentives compares them."
    )
