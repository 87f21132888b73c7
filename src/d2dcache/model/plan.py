"""Which files each device holds, and the offers that make users share the storage for them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from d2dcache.model.devices import Devices
from d2dcache.model.market import Market
from d2dcache.support.arrays import (
    Floats,
    Ints,
    Sparse,
    as_number,
    as_sparse,
    from_entries,
    positions,
    row_of,
    with_values,
)
from d2dcache.support.errors import InputError
from d2dcache.support.units import GB, format_size


@dataclass(frozen=True, eq=False)
class Plan:
    """An equilibrium: each user's best response to their offer is the storage that it uses.

    Attributes:
        market: The users, files and prices that it was made for.
        placement: Devices × files, dense or sparse, with a 1 for each copy.
        fill: The cost per day of pushing its new copies.

    Raises:
        InputError: The shape is wrong, or a device cannot hold its files.
    """

    market: Market
    placement: Sparse
    fill: float = 0.0

    def __post_init__(self) -> None:
        placement = as_sparse(self.placement, "placement")
        if placement.shape != self.market.shape:
            raise InputError(f"placement has the shape {placement.shape}, not {self.market.shape}.")
        if (placement.data != 1).any():
            raise InputError("placement must hold only 0 and 1: a file is cached whole, and once.")
        vars(self).update(placement=placement, fill=as_number(self.fill, "fill"))
        devices = self.market.devices
        for row in np.flatnonzero(self.shared > devices.room)[:1]:
            raise InputError(
                f"Device {devices.ids[row]!r} cannot share {format_size(self.shared[row])}: "
                f"a user always keeps part of their {format_size(devices.storage[row])}."
            )

    def __repr__(self) -> str:
        return f"<Plan: {self.placement.nnz:,} copies on {len(self.market.devices):,} devices>"

    @classmethod
    def from_files(
        cls, market: Market, files: Mapping[str, Iterable[str]], fill: float = 0.0
    ) -> "Plan":
        """Return the plan in which each named device holds the named files. Raises InputError."""
        copies = [(str(device), str(file)) for device, held in files.items() for file in held]
        rows = positions((device for device, _ in copies), market.devices.ids)
        columns = positions((file for _, file in copies), market.catalog.names)
        for copy in np.flatnonzero((rows < 0) | (columns < 0))[:1]:
            kind, side = ("device", 0) if rows[copy] < 0 else ("file", 1)
            raise InputError(f"There is no {kind} {copies[copy][side]!r}.")
        return cls(market, from_entries(rows, columns, 1.0, market.shape), fill)

    @cached_property
    def files(self) -> dict[str, list[str]]:
        """The names of the files that each device holds, for every device."""
        names = self.market.catalog.names
        held = [names[file] for file in self.placement.indices.tolist()]
        spans = pairwise(self.placement.indptr.tolist())
        return {i: held[lo:hi] for i, (lo, hi) in zip(self.market.devices.ids, spans, strict=True)}

    @cached_property
    def shared(self) -> Floats:
        """The bytes that each device shares."""
        return np.asarray(self.placement @ self.market.catalog.sizes)

    @cached_property
    def unit_payment(self) -> Floats:
        """Each user's offer per GB and day. It is 0 for those who hold nothing."""
        return self.market.devices.unit_payment(self.shared)

    @cached_property
    def payment(self) -> Floats:
        """What each user is paid per day."""
        return self.market.devices.payment(self.shared)

    @property
    def gain(self) -> Floats:
        """Each user's utility per day, over staying out. It is never negative."""
        return self.market.devices.utility(self.shared, self.unit_payment)

    @property
    def copies(self) -> Ints:
        """How many devices hold each file."""
        return np.bincount(self.placement.indices, minlength=len(self.market.catalog))


def carried_over(plan: Plan, market: Market) -> Sparse:
    """Return a plan's copies in another market, matched by label, whether or not they fit.

    Devices and files that have gone drop out, and so does a file whose size has changed.
    """
    old = plan.market
    if old.devices is market.devices and old.catalog is market.catalog:
        return plan.placement
    rows = positions(old.devices.ids, market.devices.ids)[row_of(plan.placement)]
    files = plan.placement.indices
    columns = positions(old.catalog.names, market.catalog.names)[files]
    kept = (
        (rows >= 0) & (columns >= 0) & (old.catalog.sizes[files] == market.catalog.sizes[columns])
    )
    return from_entries(rows[kept], columns[kept], 1.0, market.shape)


def trimmed(placement: Sparse, market: Market, room: Floats) -> Sparse:
    """Return the placement less the least requested files of devices that exceed their `room`."""
    sizes = market.catalog.sizes[placement.indices]
    rows = row_of(placement)
    order = np.lexsort((-market.file_bytes[placement.indices] / sizes, rows))
    total = np.cumsum(sizes[order].astype(np.int64))
    used = total - np.append(0, total)[placement.indptr[rows]]
    fits = np.empty(len(order))
    fits[order] = used <= room[rows]
    return as_sparse(with_values(placement, fits), "placement")


def fitted(plan: Plan, market: Market) -> Plan:
    """Return as much of a plan as carries over to another market and fits there."""
    return Plan(market, trimmed(carried_over(plan, market), market, market.devices.room))


def as_answered(plan: Plan, truth: Devices | None) -> tuple[Plan, float]:
    """Return what is held, and the payments, when users like `truth` answer the plan's offers.

    Users who are not in `truth` answer as planned.
    """
    if truth is None:
        return plan, float(plan.payment.sum())
    place = positions(truth.ids, plan.market.devices.ids)
    known = np.flatnonzero(place >= 0)
    if not len(known):
        raise InputError("None of the true devices is in the plan.")
    shared = plan.shared.copy()
    shared[place[known]] = truth.take(known).best_response(plan.unit_payment[place[known]])
    held = Plan(plan.market, trimmed(plan.placement, plan.market, shared), plan.fill)
    return held, float((plan.unit_payment * shared).sum() / GB)
