"""Networks of many cells: each is planned alone, as one macro cell of the paper, and merged."""

from collections.abc import Iterator, Sequence
from dataclasses import astuple, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from d2dcache.model.cost import Cost, Outcome, Served
from d2dcache.model.devices import Devices, changed
from d2dcache.model.market import Market
from d2dcache.model.plan import Plan, carried_over
from d2dcache.model.reach import Reach, by_deadlines, by_size, carries_of, situation_weights
from d2dcache.model.result import Bound, Forecast, Helping, Result
from d2dcache.runtime.methods import Method
from d2dcache.scenario.training import TrainingData
from d2dcache.solvers.incumbent import checked_bound
from d2dcache.support.arrays import Ints, Sparse, from_entries, positions, row_of
from d2dcache.support.text import listing


class CellResult(NamedTuple):
    """What comes back from a cell. Unlike a `Result`, it does not carry the market."""

    placement: Sparse
    outcome: Outcome
    volume: float
    pushed: float = 0.0
    bound: Bound | None = None
    stopped: bool = False
    notes: tuple[str, ...] = ()
    helpers: Helping | None = None

    @classmethod
    def of(cls, result: Result) -> "CellResult":
        """Return a cell's result, to be sent back."""
        market = result.plan.market
        return cls(
            placement=result.plan.placement,
            outcome=Outcome(result.cost, result.served, market.baseline),
            volume=market.volume,
            pushed=result.pushed,
            bound=result.bound,
            stopped=result.stopped,
            notes=result.notes,
            helpers=result.helpers,
        )


class Cells:
    """Training data, cut into cells. Those in which nobody asks for anything are left out.

    Attributes:
        names, members: Each cell's name, and its devices' rows.
    """

    def __init__(self, training: TrainingData) -> None:
        assert training.cells is not None
        self._training = training
        names = sorted(set(training.cells))
        self.count = len(names)
        self._cell = positions(training.cells, names).astype(np.int32)
        order = np.argsort(self._cell, kind="stable")
        members = np.split(order, np.cumsum(np.bincount(self._cell))[:-1])
        asks = training.market.devices.requests_per_day > 0
        active = [k for k, rows in enumerate(members) if asks[rows].any()]
        self.names, self.members = [names[k] for k in active], [members[k] for k in active]

    def __iter__(self) -> Iterator[TrainingData]:
        """Yield each cell's own training data. It is small, since it may go to another machine."""
        training = self._training
        in_place = (
            None if training.previous is None else carried_over(training.previous, training.market)
        )
        for rows in self.members:
            cell = training.among(rows)
            market = cell.market
            yield replace(
                cell,
                previous=None if in_place is None else _holding(market, in_place[rows]),
                budget=training.budget and training.budget * market.volume / training.market.volume,
            )

    def merge(self, parts: Sequence[CellResult], strategy: str, seed: int) -> Result:
        """Return the result for the whole network."""
        market = self._training.market
        devices = [
            rows[row_of(part.placement)] for rows, part in zip(self.members, parts, strict=True)
        ]
        files = [part.placement.indices for part in parts]
        held = np.concatenate([part.placement.data for part in parts])
        placement = from_entries(np.concatenate(devices), np.concatenate(files), held, market.shape)
        outcome = total(parts)
        relative, bound = outcome.cost.relative, None
        bounds = [part.bound for part in parts if part.bound]
        if bounds:
            baselines = [part.outcome.baseline for part in parts]
            mean = float(np.average([each.relative for each in bounds], weights=baselines))
            bound = Bound(checked_bound(mean, relative), all(each.optimal for each in bounds))
        return Result(
            plan=Plan(market, placement, outcome.cost.fill, self._training.budget),
            cost=outcome.cost,
            served=outcome.served,
            strategy=strategy,
            seed=seed,
            pushed=sum(part.pushed for part in parts),
            bound=bound,
            forecast=Forecast(relative, relative, relative) if bound else None,
            stopped=any(part.stopped for part in parts),
            notes=self._notes(parts),
            provenance={"cells": self.count, "crossing_share": self.crossing},
            helpers=_all_helpers(parts, market.devices),
        )

    def reach(self, estimator: Method) -> Reach:
        """Return the cells' reaches as one, in which nobody meets anyone from another cell."""
        reaches = [cell.problem(estimator).reach for cell in self]
        deadlines = np.unique(reaches[0].deadlines).tolist()
        limits = np.unique(np.concatenate([reach.up_to for reach in reaches])).tolist()

        def within(deadline: float) -> Reach:
            return by_size({size: self._side_by_side(reaches, size, deadline) for size in limits})

        return by_deadlines({deadline: within(deadline) for deadline in deadlines})

    def _side_by_side(self, reaches: list[Reach], size: float, deadline: float) -> Reach:
        """Each cell's situations partition [0, 1] by weight. Use their common refinement."""
        own = [np.flatnonzero(situation_weights(reach, size, deadline)) for reach in reaches]
        ends = [
            np.cumsum(reach.weights[k]).round(12) for reach, k in zip(reaches, own, strict=True)
        ]
        cuts = np.unique(np.concatenate([[0.0], *ends]))
        middles = (cuts[:-1] + cuts[1:]) / 2
        chosen = [k[np.searchsorted(end[:-1], middles)] for k, end in zip(own, ends, strict=True)]
        matrix = self._joined([reach.matrix for reach in reaches], chosen)
        carries = self._joined([carries_of(reach) for reach in reaches], chosen)
        return Reach(matrix, np.diff(cuts), carries=carries)

    def _joined(self, matrices: list[Sparse], chosen: list[Ints]) -> Sparse:
        """Return one stack of situations, from the chosen ones of each cell's own stack."""
        devices, entries = len(self._cell), []
        for rows, matrix, situations in zip(self.members, matrices, chosen, strict=True):
            stack = matrix[(situations[:, None] * len(rows) + np.arange(len(rows))).ravel()]
            situation, device = np.divmod(row_of(stack), len(rows))
            entries.append((situation * devices + rows[device], rows[stack.indices], stack.data))
        requesters, holders, values = map(np.concatenate, zip(*entries, strict=True))
        return from_entries(requesters, holders, values, (len(chosen[0]) * devices, devices))

    @cached_property
    def crossing(self) -> float:
        """The share of contacts that cross cells."""
        trace, window, rates = self._training.trace, self._training.window, self._training.rates
        cell = self._cell
        if trace is not None and window is not None:
            crosses = (cell[trace.a] != cell[trace.b])[window.overlaps(trace.start, trace.end)]
            return float(crosses.mean()) if len(crosses) else 0.0
        assert rates is not None
        crosses = cell[row_of(rates)] != cell[rates.indices]
        return float(rates.data.sum(where=crosses) / (rates.data.sum() or 1))

    def _notes(self, parts: Sequence[CellResult]) -> tuple[str, ...]:
        cells_by_note: dict[str, list[str]] = {}
        for name, part in zip(self.names, parts, strict=True):
            for note in part.notes:
                cells_by_note.setdefault(note, []).append(name)
        if self.count == 1:
            return tuple(cells_by_note)
        budget = " and that split the budget by demand" if self._training.budget else ""
        apart = (
            f"{self.count:,} cells were planned apart, and {self.crossing:.1%} of contacts cross "
            "cells. The model's cost leaves those contacts out, and the bound covers only plans "
            f"that do too{budget}."
        )
        own = [
            f"In {'cell' if len(cells) == 1 else 'cells'} {listing(cells)}: {note}"
            for note, cells in cells_by_note.items()
        ]
        return (apart, *own)


def total(parts: Sequence[CellResult]) -> Outcome:
    """Return the outcome of all cells together."""
    outcomes, volumes = [part.outcome for part in parts], [part.volume for part in parts]
    baseline = sum(outcome.baseline for outcome in outcomes)
    money = {
        name: sum(getattr(outcome.cost, name) for outcome in outcomes)
        for name in ("service", "payments", "fill", "uploads", "total")
    }
    shares = np.average([astuple(outcome.served) for outcome in outcomes], axis=0, weights=volumes)
    return Outcome(
        Cost(**money, relative=money["total"] / baseline), Served(*shares.tolist()), baseline
    )


def _all_helpers(parts: Sequence[CellResult], devices: Devices) -> Helping | None:
    """Return what the helpers of all cells do. Where there are none, phones make all the saving."""
    if not any(part.helpers for part in parts):
        return None
    worth = {devices.ids[j]: 0.0 for j in np.flatnonzero(devices.helper)}
    served = phones_add = 0.0
    for part in parts:
        own = part.helpers or Helping(0.0, {}, part.outcome.baseline - part.outcome.cost.total)
        worth |= own.worth
        served += own.served * part.volume
        phones_add += own.phones_add
    return Helping(served / sum(part.volume for part in parts), worth, phones_add)


def _holding(market: Market, in_place: Sparse) -> Plan:
    """Return a plan with these copies. They need no push even if they no longer all fit."""
    devices = market.devices
    storage = np.maximum(devices.storage, market.bytes_of(in_place) + 1)
    roomy = changed(devices, storage=storage, takes_part=True, tariff=None)
    return Plan(replace(market, devices=roomy), in_place)
