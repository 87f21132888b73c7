"""Networks of many cells: each is planned alone, as one macro cell of the paper, and merged."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from d2dcache.mobility.trace import Trace
from d2dcache.mobility.window import Window
from d2dcache.model.cost import Cost, Served
from d2dcache.model.plan import Plan, carried_over
from d2dcache.model.result import Bound, Forecast, Result, changes_between
from d2dcache.studies.knowledge import Knowledge
from d2dcache.studies.planning import finish, train
from d2dcache.studies.scenario import Scenario
from d2dcache.studies.workers import Failure, run_tasks
from d2dcache.support.arrays import Ints, Sparse, from_entries, positions, row_of
from d2dcache.support.errors import InputError
from d2dcache.support.progress import Watch
from d2dcache.support.text import listing, plural
from d2dcache.support.threads import cores


class _Cell(NamedTuple):
    """What comes back from a cell. Its figures are weighted by its `baseline` or `volume`."""

    placement: Sparse
    baseline: float
    volume: float
    cost: Cost
    served: Served
    pushed: float
    bound: Bound | None
    forecast: Forecast | None
    stopped: bool
    notes: tuple[str, ...]


def has_cells(scenario: Scenario) -> bool:
    """Return whether the devices table has a cell column."""
    return scenario.devices is not None and scenario.devices.cells is not None


def plan_cells(
    known: Knowledge, window: Window | None, watch: Watch, jobs: int | None, scheduler: str | None
) -> Result:
    """Return the merged plan. A budget is split among the cells in proportion to their demand."""
    scenario, market = known.scenario, known.market
    names, cell = _assignment(scenario)
    order = np.argsort(cell, kind="stable")
    members = np.split(order, np.cumsum(np.bincount(cell))[:-1])
    active = [k for k, rows in enumerate(members) if market.devices.requests_per_day[rows].any()]
    previous = carried_over(scenario.previous, market) if scenario.previous else None
    rates, lanes = known.given_rates() if window is None else None, jobs or cores()

    def task(turn: int) -> tuple[Knowledge, Window | None]:
        rows = members[active[turn]]
        part, settings = market.take(rows), scenario.settings
        limits = {
            "budget": settings.budget and settings.budget * part.volume / market.volume,
            "time_limit": settings.time_limit
            and watch.seconds_left * min(lanes / (len(active) - turn + lanes), 1),
        }
        return known.part(rows, part, rates, previous, limits), window

    cells: dict[int, _Cell] = {}
    for turn, answer in run_tasks(_plan_cell, map(task, range(len(active))), jobs, scheduler):
        if isinstance(answer, Failure):
            raise InputError(f"Cell {names[active[turn]]!r}: {answer.message}")
        cells[active[turn]] = answer
        watch.report("Planning cells", len(cells) / len(active))

    parts = [cells[k] for k in active]
    rows = np.concatenate([members[k][row_of(cells[k].placement)] for k in active])
    placement = from_entries(
        rows, np.concatenate([part.placement.indices for part in parts]), 1.0, market.shape
    )
    crossing = _crossing(known.trace, window, rates, cell)
    result = _merged(known, placement, parts)
    notes = [
        f"{plural(len(names), 'cell')} were planned apart, and {crossing:.1%} "
        "of contacts cross cells. "
        "The figures leave those contacts out, and the bound covers only plans that do too"
        + (" and that split the budget by demand." if scenario.settings.budget else "."),
        *(f"In cell {names[k]}: {note}" for k in active for note in cells[k].notes),
    ]
    provenance = scenario.provenance | {"cells": len(names), "crossing_share": crossing}
    provenance |= {} if window is None else {"train": str(window)}
    return replace(result, notes=(*notes[:4], *known.notes), provenance=provenance)


def _assignment(scenario: Scenario) -> tuple[list[str], Ints]:
    table = scenario.devices
    assert table is not None
    assert table.cells is not None
    rows = positions(scenario.ids, table.ids)
    if missing := [scenario.ids[k] for k in np.flatnonzero(rows < 0)]:
        raise InputError(
            f"The devices table has a cell column, but lacks {listing(missing)}. Give each a cell."
        )
    names = sorted(set(table.cells))
    return names, positions(table.cells, names)[rows]


def _plan_cell(task: tuple[Knowledge, Window | None]) -> _Cell:
    known, window = task
    watch = Watch(known.scenario.settings.time_limit)
    result = finish(train(known, window, watch), watch)
    figures = {name: getattr(result, name) for name in _Cell._fields[3:]}
    return _Cell(result.plan.placement, known.market.baseline, known.market.volume, **figures)


def _crossing(
    trace: Trace | None, window: Window | None, rates: Sparse | None, cell: Ints
) -> float:
    if trace is not None and window is not None:
        crosses = (cell[trace.a] != cell[trace.b])[window.overlaps(trace.start, trace.end)]
        return float(crosses.mean()) if len(crosses) else 0.0
    assert rates is not None
    cell = cell.astype(np.int32)
    return float(
        rates.data.sum(where=cell[row_of(rates)] != cell[rates.indices]) / (rates.data.sum() or 1)
    )


def _merged(known: Knowledge, placement: Sparse, cells: list[_Cell]) -> Result:
    baselines, volumes = [cell.baseline for cell in cells], [cell.volume for cell in cells]

    def mean(part: str, name: str, weights: list[float]) -> float:
        return float(
            np.average([getattr(getattr(cell, part), name) for cell in cells], weights=weights)
        )

    money = [
        sum(getattr(cell.cost, name) for cell in cells)
        for name in ("service", "payments", "fill", "total")
    ]
    cost = Cost(money[0], money[1], money[2], money[3], money[3] / sum(baselines))
    bound = forecast = None
    if cells[0].bound and cells[0].forecast:
        optimal = all(cell.bound and cell.bound.optimal for cell in cells)
        bound = Bound(min(mean("bound", "relative", baselines), cost.relative), optimal)
        relative, low, high = (
            mean("forecast", name, baselines) for name in ("relative", "low", "high")
        )
        forecast = Forecast(relative, low, high, cells[0].forecast.replays)
    plan, settings, previous = (
        Plan(known.market, placement, cost.fill),
        known.scenario.settings,
        known.scenario.previous,
    )
    return Result(
        plan,
        cost,
        Served(*(mean("served", name, volumes) for name in ("own", "d2d", "cellular"))),
        settings.strategy,
        settings.seed,
        sum(cell.pushed for cell in cells),
        bound,
        forecast,
        any(cell.stopped for cell in cells),
        changes_between(previous, plan) if previous else None,
    )
