"""Which files each device holds, and the offers that make users share the storage for them."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, pairwise
from typing import Any

import numpy as np

from d2dcache.model.devices import Devices
from d2dcache.model.market import Market, by_deadline, counts_of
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
        placement: Devices × files, dense or sparse, with a 1 for each copy. Where files have K
            segments, it is the share of the file that is held: a multiple of 1/K.
        fill: The cost per day of pushing its new copies.
        budget: The most that it was meant to pay users per day, if there was a limit.

    Raises:
        InputError: The shape is wrong, or a device cannot hold its files.
    """

    market: Market
    placement: Sparse
    fill: float = 0.0
    budget: float | None = None

    def __post_init__(self) -> None:
        placement = as_sparse(self.placement, "placement")
        if placement.shape != self.market.shape:
            raise InputError(f"placement has the shape {placement.shape}, not {self.market.shape}.")
        _make_exact(placement, self.market.segments)
        vars(self).update(placement=placement, fill=as_number(self.fill, "fill"))
        devices = self.market.devices
        for row in np.flatnonzero(self.shared > devices.room)[:1]:
            raise InputError(
                f"Device {devices.ids[row]!r} cannot share {format_size(self.shared[row])}: "
                f"{_limit(devices, row)}."
            )

    def __repr__(self) -> str:
        return f"<Plan: {self.placement.nnz:,} copies on {len(self.market.devices):,} devices>"

    @classmethod
    def from_files(
        cls,
        market: Market,
        files: Mapping[str, Iterable[str]],
        fill: float = 0.0,
        segments: Mapping[str, Iterable[int]] | None = None,
    ) -> "Plan":
        """Return the plan in which each named device holds the named files. Raises InputError.

        Args:
            segments: For each device, how many it holds of each of its files, if not all.
        """
        held = {str(device): list(map(str, names)) for device, names in files.items()}
        holders = [device for device, names in held.items() if names]
        rows = _places(holders, market.devices.ids, "device")
        columns = _places(list(chain.from_iterable(held.values())), market.catalog.names, "file")
        rows = np.repeat(rows, [len(held[device]) for device in holders])
        shares = 1.0 if segments is None else _counts(held, segments) / market.segments
        return cls(market, from_entries(rows, columns, shares, market.shape), fill)

    @cached_property
    def files(self) -> dict[str, list[str]]:
        """The names of the files that each device holds, in whole or in part, for every device."""
        names = np.array(self.market.catalog.names, dtype=object)
        return self._by_device(names[self.placement.indices])

    @cached_property
    def segments(self) -> dict[str, list[int]]:
        """How many segments each device holds of each of its `files`."""
        counts = counts_of(self.placement, self.market.segments)
        return self._by_device(counts.data.astype(np.int64))

    def _by_device(self, per_copy: Any) -> dict[str, list[Any]]:
        spans = pairwise(self.placement.indptr.tolist())
        lists = (per_copy[first:end].tolist() for first, end in spans)
        return dict(zip(self.market.devices.ids, lists, strict=True))

    @cached_property
    def shared(self) -> Floats:
        """The bytes that each device shares."""
        return self.market.bytes_of(self.placement)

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


def tariff_field(plan: Plan, name: str = "tariff") -> dict[str, float]:
    """Return a plan's tariff as a field of a document, or no field if it has none."""
    price = plan.market.devices.tariff
    return {} if price is None else {name: price}


def _limit(devices: Devices, row: int) -> str:
    """Return why a device can share no more."""
    if not devices.takes_part[row]:
        return "it does not take part"
    if devices.helper[row]:
        return f"it has only {format_size(devices.storage[row])}"
    if devices.tariff is not None:
        return f"at this tariff it offers {format_size(devices.room[row])}"
    return f"a user always keeps part of their {format_size(devices.storage[row])}"


def _make_exact(placement: Sparse, segments: int) -> None:
    """Take any rounding out of the shares. Raises InputError if they are not whole segments."""
    if segments == 1:
        if (placement.data != 1).any():
            raise InputError("placement must hold only 0 and 1: a file is cached whole, and once.")
        return
    counts = np.rint(placement.data * segments)
    if (np.abs(placement.data * segments - counts) > 1e-6).any() or (counts > segments).any():
        raise InputError(f"placement must hold only multiples of 1/{segments}, from 0 to 1.")
    placement.data[:] = counts / segments
    placement.eliminate_zeros()


def _places(labels: Collection[str], among: tuple[str, ...], kind: str) -> Ints:
    places = positions(labels, among)
    for missing in np.flatnonzero(places < 0)[:1]:
        raise InputError(f"There is no {kind} {list(labels)[missing]!r}.")
    return places


def _counts(files: dict[str, list[str]], segments: Mapping[str, Iterable[int]]) -> Floats:
    counts = {str(device): list(held) for device, held in segments.items()}
    for device, names in files.items():
        if len(counts.setdefault(device, [])) != len(names):
            raise InputError(f"Device {device!r} needs one count of segments for each file.")
    return np.fromiter(chain.from_iterable(counts[device] for device in files), np.float64)


def carried_over(plan: Plan, market: Market) -> Sparse:
    """Return a plan's copies in another market, matched by label, whether or not they fit.

    Devices and files that have gone drop out, and so does a file whose size has changed. Under
    another number of segments, only whole files are of use.
    """
    old = plan.market
    same_code = old.segments == market.segments
    if old.devices is market.devices and old.catalog is market.catalog and same_code:
        return plan.placement
    rows = positions(old.devices.ids, market.devices.ids)[row_of(plan.placement)]
    files = plan.placement.indices
    columns = positions(old.catalog.names, market.catalog.names)[files]
    kept = (
        (rows >= 0) & (columns >= 0) & (old.catalog.sizes[files] == market.catalog.sizes[columns])
    )
    held = plan.placement.data
    kept &= same_code | (held == 1)
    return from_entries(rows[kept], columns[kept], held[kept], market.shape)


def trimmed(placement: Sparse, market: Market, room: Floats) -> Sparse:
    """Return the placement less the least requested files of devices that exceed their `room`."""
    sizes = market.catalog.sizes[placement.indices]
    rows = row_of(placement)
    order = np.lexsort((-market.file_bytes[placement.indices] / sizes, rows))
    counts = counts_of(placement, market.segments).data
    total = np.cumsum((sizes * counts)[order].astype(np.int64))
    used = total - np.append(0, total)[placement.indptr[rows]]
    fits = np.empty(len(order))
    fits[order] = used / market.segments <= room[rows]
    return as_sparse(with_values(placement, placement.data * fits), "placement")


def fitted(plan: Plan, market: Market) -> Plan:
    """Return as much of a plan as carries over to another market and fits there."""
    return Plan(market, trimmed(carried_over(plan, market), market, market.devices.room))


def parts_by_deadline(plan: Plan) -> Iterator[Plan]:
    """Yield the plan's copies for each class of deadline, in a market that has only that one."""
    for market, files in by_deadline(plan.market):
        if market is plan.market:
            yield plan
        else:
            held = plan.placement.data * files[plan.placement.indices]
            yield Plan(market, with_values(plan.placement, held))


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
    # A helper is paid for what it holds, whatever more it has to let.
    shared = np.where(plan.market.devices.helper, np.minimum(shared, plan.shared), shared)
    held = Plan(plan.market, trimmed(plan.placement, plan.market, shared), plan.fill)
    if plan.market.devices.tariff is not None:  # It is paid only on what is used.
        return held, float(held.payment.sum())
    return held, float((plan.unit_payment * shared).sum() / GB)
