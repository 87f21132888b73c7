"""A problem as solvers see it: arrays in units of Q(1), with only the files that could be held."""

from bisect import bisect_left
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from d2dcache.model.market import bytes_held
from d2dcache.model.offloading import Requesters, among, offloaded
from d2dcache.model.problem import Problem
from d2dcache.model.reach import exposure_of
from d2dcache.runtime.rows import Rows
from d2dcache.solvers.candidates import candidate_files
from d2dcache.solvers.curves import Service, Supply
from d2dcache.solvers.params import SolverParams
from d2dcache.support.arrays import Bools, Floats, Ints, Sparse, from_entries, row_of, with_values
from d2dcache.support.limits import check_memory


class Links(NamedTuple):
    """The reach matrix or its transpose for kernels, laid out like `Rows`."""

    first: Ints
    column: Ints
    chance: Floats
    exposure: Floats

    @classmethod
    def of(cls, matrix: Sparse) -> "Links":
        """Return the links of a matrix of chances."""
        return cls(*Rows.of(matrix), exposure_of(matrix.data))


@dataclass(frozen=True, eq=False)
class Instance:
    """Files are numbered roughly by requests, most first, and placements here use those numbers.

    Attributes:
        files: Each file's place in the catalog.
        sizes: Bytes.
        requesters: Who asks for what.
        reach, device_tastes: The requesters' own `reach` and `tastes`, as matrices.
        fill_rate: The cost of each byte held that is not `in_place`.
        upload_rate: The cost if all bytes went by D2D.
        budget: The cap on payments and uploads together, or inf.
        params: The tuned constants of the stages that work on it.
    """

    problem: Problem
    files: Ints
    sizes: Floats
    requesters: Requesters
    reach: Sparse
    device_tastes: Sparse
    service: Service
    supply: Supply
    fill_rate: float
    upload_rate: float
    in_place: Sparse
    budget: float
    params: SolverParams

    @classmethod
    def of(cls, problem: Problem, params: SolverParams) -> "Instance":
        """Return the problem, less files that some optimal plan is sure to do without."""
        market = problem.market
        sizes, unit = market.catalog.sizes, market.baseline
        # The slack admits a budget copied from a plan's own payments, however they were summed.
        budget = np.inf if problem.budget is None else problem.budget / unit * (1 + 1e-12)
        # Payments above Q(1) would lose to the empty plan.
        supply = Supply.of(market, min(budget, 1.0))
        files = candidate_files(problem, supply.room, params.search.filler_spacing)
        everyone, reach = _merge_isolated(
            Requesters.of(market, problem.reach), problem.reach.matrix
        )
        tastes = _columns(with_values(market.taste_bytes, everyone.tastes.value), files)
        requesters = everyone._replace(
            popularity=everyone.popularity[files],
            file_class=everyone.file_class[files],
            tastes=Rows.of(tastes),
        )
        copies = np.minimum(supply.room * market.segments // sizes.min(), len(files)).sum()
        check_memory(
            100.0 * reach.nnz + 60 * copies + 64 * min(64, len(files)) * reach.shape[0],
            f"Planning for {len(supply.room):,} devices with room for {copies:,.0f} copies",
            "Use less storage or fewer devices, or split them with a cell column.",
        )
        return cls(
            problem=problem,
            files=files,
            sizes=sizes[files],
            requesters=requesters,
            reach=reach,
            device_tastes=tastes,
            service=Service.of(market),
            supply=supply,
            fill_rate=problem.fill_rate / unit,
            upload_rate=market.uploads(1.0) / unit,
            in_place=_columns(problem.in_place, files),
            budget=budget,
            params=params,
        )

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of devices and files."""
        return self.reach.shape[1], len(self.files)

    @property
    def segments(self) -> int:
        """K."""
        return self.requesters.segments

    @property
    def largest_file(self) -> Floats:
        """Per device, the size of the largest file that it can hold any of."""
        return self.supply.room * self.segments * (1 + 1e-12)

    def used(self, placement: Sparse) -> Floats:
        """Return the bytes that each device holds."""
        return bytes_held(placement, self.sizes, self.segments)

    @cached_property
    def has_many_places(self) -> bool:
        """Whether a device typically has room for dozens of files, and there are that many."""
        places = np.median(self.supply.room) / np.median(self.sizes) if len(self.sizes) else 0
        return bool(min(places, len(self.sizes) / 2) >= self.params.search.many_places)

    @property
    def popularity(self) -> Floats:
        """Per file, the share of all bytes in one daily request that follows the crowd."""
        return self.requesters.popularity

    @property
    def file_class(self) -> Ints:
        """Per file, its class of size."""
        return self.requesters.file_class

    @cached_property
    def crowd(self) -> Floats:
        """Per requester: it asks for crowd · popularity[f] of a file of its class, tastes aside."""
        return self.requesters.weight * self.requesters.crowd[self.requesters.device]

    @cached_property
    def crowd_by_class(self) -> Floats:
        """Requesters × classes of size: `crowd` in a requester's own class, and 0 elsewhere."""
        size_class = self.requesters.size_class
        in_class = size_class[:, None] == np.arange(size_class.max() + 1)
        return np.asarray(self.crowd[:, None] * in_class)

    @cached_property
    def tastes(self) -> Sparse:
        """Requesters × files: the share of all bytes asked beyond the crowd's, or short of it."""
        requesters = self.requesters
        tastes = self.device_tastes[requesters.device]
        row = row_of(tastes)
        applies = requesters.size_class[row] == self.file_class[tastes.indices]
        tastes.data *= requesters.weight[row] * applies
        tastes.eliminate_zeros()
        return tastes

    @cached_property
    def likes(self) -> Sparse:
        """The tastes that add to demand. Leaving out the others can only overstate it."""
        likes = with_values(self.tastes, self.tastes.data.clip(0)).copy()
        likes.eliminate_zeros()
        return likes

    @cached_property
    def served_by(self) -> Sparse:
        """The reach, as holders × requesters."""
        return self.reach.T.tocsr()

    @cached_property
    def audiences(self) -> Links:
        """For each holder, the requesters that it reaches."""
        return Links.of(self.served_by)

    @cached_property
    def sources(self) -> Links:
        """For each requester, the holders that reach it."""
        return Links.of(self.reach)

    @cached_property
    def influence(self) -> Floats:
        """Devices × classes: a file's only holder serves influence · popularity, tastes aside."""
        return np.asarray(self.served_by @ self.crowd_by_class)

    def demand(self, files: Ints) -> Floats:
        """Return requesters × these files, dense: the share of all bytes asked for."""
        demand = self.crowd_by_class.take(self.file_class[files], axis=1)
        demand *= self.popularity[files]
        return _plus(demand, self.tastes, files)

    def own_demand(self, files: Ints) -> Floats:
        """Return devices × these files, dense: the share that a copy serves to its own holder."""
        demand = np.outer(self.requesters.crowd, self.popularity[files])
        return _plus(demand, self.device_tastes, files)

    def fill(self, files: Ints) -> Floats:
        """Return devices × these files, dense: the cost of filling each copy."""
        return self.fill_rate * self.sizes[files] * ~dense(self.in_place, files)

    def cellular(self, placement: Sparse) -> float:
        """Return the cellular share P."""
        return 1 - offloaded(self.requesters, placement)

    def own(self, placement: Sparse) -> float:
        """Return the share of all bytes that holders serve to themselves."""
        common = (self.requesters.crowd * (placement @ self.popularity)).sum()
        liked = self.device_tastes.multiply(placement).sum() if self.device_tastes.nnz else 0.0
        return float(common + liked)

    def payments(self, placement: Sparse) -> float:
        """Return the sum of payments for storage."""
        return float(self.supply.payment(self.used(placement)).sum())

    def uploads(self, placement: Sparse, cellular: float | None = None) -> float:
        """Return what senders are paid. Give the `cellular` share if it is known."""
        if not self.upload_rate:
            return 0.0
        share = self.cellular(placement) if cellular is None else cellular
        return self.upload_rate * max(1 - share - self.own(placement), 0.0)

    def affords(self, placement: Sparse, cellular: float | None = None) -> bool:
        """Return whether a placement fits the devices and the budget."""
        if (self.used(placement) > self.supply.room).any():
            return False
        if self.budget == np.inf:
            return True
        return self.payments(placement) + self.uploads(placement, cellular) <= self.budget

    def cost(self, placement: Sparse, cellular: float | None = None) -> float:
        """Return the relative cost, or inf if the placement breaks a limit."""
        share = self.cellular(placement) if cellular is None else cellular
        if not self.affords(placement, share):
            return np.inf
        market, fill = self.problem.market, 0.0
        if self.fill_rate:
            pushed = placement - self.in_place.minimum(placement)
            fill = self.fill_rate * (pushed @ self.sizes).sum()
        service = market.service(share) / market.baseline
        return float(service + self.payments(placement) + self.uploads(placement, share) + fill)

    def cut_to_budget(self, placement: Sparse) -> Sparse:
        """Return the placement less as many of its least requested copies as the budget needs."""
        if self.affords(placement):
            return placement
        order = np.argsort(placement.indices, kind="stable")
        devices, files = row_of(placement)[order], placement.indices[order]
        held = placement.data[order]

        def without_last(count: int) -> Sparse:
            kept = slice(len(order) - count)
            return from_entries(devices[kept], files[kept], held[kept], self.shape)

        def is_enough(count: int) -> bool:
            return self.affords(without_last(count))

        return without_last(bisect_left(range(len(order)), True, lo=1, key=is_enough))

    def empty(self) -> Sparse:
        """Return the placement that holds nothing."""
        return sparse.csr_array(self.shape)

    def from_dense(self, holds: Bools, files: Ints) -> Sparse:
        """Return the placement of a dense devices × `files` array."""
        devices, columns = np.nonzero(holds)
        return from_entries(devices, files[columns], 1.0, self.shape)

    def from_catalog(self, placement: Sparse) -> Sparse:
        """Renumber a placement over the whole catalog. Pruned files drop out."""
        return _columns(placement, self.files)

    def to_catalog(self, placement: Sparse) -> Sparse:
        """Renumber a placement for the whole catalog."""
        columns = self.files[placement.indices]
        return from_entries(row_of(placement), columns, placement.data, self.problem.market.shape)


def dense(placement: Sparse, files: Ints) -> Bools:
    """Return devices × these files, dense: who holds what."""
    return np.asarray(_columns(placement, files).astype(np.bool_).toarray())


def without_files(matrix: Sparse, files: Ints) -> Sparse:
    """Return a matrix with a column per file, less its entries for these files."""
    rest = with_values(matrix, np.where(np.isin(matrix.indices, files), 0.0, matrix.data)).copy()
    rest.eliminate_zeros()
    return rest


def _columns(matrix: Sparse, files: Ints) -> Sparse:
    chosen = matrix[:, files]
    chosen.sort_indices()
    return chosen


def _plus(demand: Floats, tastes: Sparse, files: Ints) -> Floats:
    """Add these files' tastes to their dense demand. Rounding must not take it below 0."""
    if tastes.nnz:
        chosen = _columns(tastes, files)
        cells = row_of(chosen), chosen.indices
        demand[cells] = np.maximum(demand[cells] + chosen.data, 0.0)
    return demand


def _merge_isolated(requesters: Requesters, reach: Sparse) -> tuple[Requesters, Sparse]:
    """Make one requester of all the situations in which a device meets nobody."""
    rows, devices = reach.shape
    if rows == devices:
        return requesters, reach
    isolated = np.diff(reach.indptr) == 1
    isolated_key = rows + requesters.size_class * np.int64(devices) + requesters.device
    key = np.where(isolated, isolated_key, np.arange(rows))
    _, kept, merged_into = np.unique(key, return_index=True, return_inverse=True)
    weight = np.bincount(merged_into, requesters.weight).astype(np.float64)
    return among(requesters, kept)._replace(weight=weight), reach[kept]
