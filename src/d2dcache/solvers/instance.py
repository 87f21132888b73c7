"""A problem as solvers see it: arrays in units of Q(1), with only the files that could be held."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from d2dcache.model.problem import Problem
from d2dcache.model.reach import Reach, exposure_of
from d2dcache.solvers.curves import Service, Supply
from d2dcache.support.arrays import Bools, Floats, Ints, Sparse, from_entries, row_of, with_values
from d2dcache.support.limits import check_memory


class Rows(NamedTuple):
    """A sparse matrix for kernels: row r is column and value from first[r] to first[r + 1]."""

    first: Ints
    column: Ints
    value: Floats

    @classmethod
    def of(cls, matrix: Sparse) -> "Rows":
        """Return the matrix with fixed types, so that each kernel is compiled once."""
        column = matrix.indices.astype(np.int32, copy=False)
        return cls(matrix.indptr.astype(np.int64), column, matrix.data)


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
        reach: Requesters × holders. A requester is a device in one situation.
        owner: Each requester's device.
        crowd, popularity, tastes: Requester r asks for crowd[r] · popularity[f] + tastes[r, f] of
            all bytes through file f.
        fill_rate: The cost of each byte held that is not `in_place`.
        budget: The cap on payments, or inf.
    """

    problem: Problem
    files: Ints
    sizes: Floats
    reach: Sparse
    owner: Ints
    crowd: Floats
    popularity: Floats
    tastes: Sparse
    service: Service
    supply: Supply
    fill_rate: float
    in_place: Sparse
    budget: float

    @classmethod
    def of(cls, problem: Problem) -> "Instance":
        """Return the problem, less files that some optimal plan is sure to do without."""
        market = problem.market
        sizes, unit = market.catalog.sizes, market.baseline
        # The slack admits a budget copied from a plan's own payments, however they were summed.
        budget = np.inf if problem.budget is None else problem.budget / unit * (1 + 1e-12)
        # Payments above Q(1) would lose to the empty plan.
        supply = Supply.of(market, float(np.gcd.reduce(sizes.astype(np.int64))), min(budget, 1.0))
        files = _with_fillers(_candidates(problem, supply.room), sizes)
        reach, owner, asker = _requesters(problem.reach)
        tastes = with_values(asker, asker.data / market.volume) @ market.taste_bytes
        copies = np.minimum(supply.room // sizes.min(), len(files)).sum()
        served = min(copies * reach.nnz / len(supply.room), reach.shape[0] * len(files))
        check_memory(
            100.0 * reach.nnz + 40 * (copies + served) + 64 * min(64, len(files)) * reach.shape[0],
            f"Planning for {len(supply.room):,} devices with room for {copies:,.0f} copies",
            "Use less storage or fewer devices, or split them with a cell column.",
        )
        return cls(
            problem,
            files,
            sizes[files],
            reach,
            owner,
            asker @ market.crowd_requests,
            market.crowd_bytes[files] / market.volume,
            _columns(tastes, files),
            Service.of(market),
            supply,
            problem.fill_rate / unit,
            _columns(problem.in_place, files),
            budget,
        )

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of devices and files."""
        return self.reach.shape[1], len(self.files)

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
        """Per device: a file's only holder serves influence · popularity[f], tastes aside."""
        return np.asarray(self.served_by @ self.crowd)

    @cached_property
    def pruned(self) -> float:
        """The share of all bytes that is asked of files left out."""
        return float(1 - self.crowd.sum() * self.popularity.sum() - self.tastes.sum())

    def demand(self, files: Ints) -> Floats:
        """Return requesters × these files, dense: the share of all bytes asked for."""
        demand = np.outer(self.crowd, self.popularity[files])
        if self.tastes.nnz:
            tastes = _columns(self.tastes, files)
            demand[row_of(tastes), tastes.indices] += tastes.data
        return demand

    def fill(self, files: Ints) -> Floats:
        """Return devices × these files, dense: the cost of filling each copy."""
        return self.fill_rate * self.sizes[files] * ~dense(self.in_place, files)

    def exposure(self, placement: Sparse) -> Sparse:
        """Return requesters × files: the exposure to each file's holders."""
        return with_values(self.reach, self.sources.exposure) @ placement

    def cellular(self, placement: Sparse) -> float:
        """Return the cellular share P."""
        exposure = self.exposure(placement)
        served = with_values(exposure, -np.expm1(-exposure.data))
        tastes = self.tastes.multiply(served).sum() if self.tastes.nnz else 0.0
        return float(1 - (self.crowd * (served @ self.popularity)).sum() - tastes)

    def payments(self, placement: Sparse) -> float:
        """Return the sum of payments."""
        return float(self.supply.payment(placement @ self.sizes).sum())

    def cost(self, placement: Sparse, cellular: float | None = None) -> float:
        """Return the relative cost, or inf if the placement breaks a limit."""
        used = placement @ self.sizes
        if (used > self.supply.room).any() or (payments := self.payments(placement)) > self.budget:
            return np.inf
        fill = 0.0
        if self.fill_rate:
            fill = self.fill_rate * (used - self.in_place.multiply(placement) @ self.sizes).sum()
        market = self.problem.market
        share = self.cellular(placement) if cellular is None else cellular
        return float(market.service(share) / market.baseline + payments + fill)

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
        return from_entries(row_of(placement), columns, 1.0, self.problem.market.shape)


def dense(placement: Sparse, files: Ints) -> Bools:
    """Return devices × these files, dense: who holds what."""
    return np.asarray(_columns(placement, files).astype(np.bool_).toarray())


def _columns(matrix: Sparse, files: Ints) -> Sparse:
    chosen = matrix[:, files]
    chosen.sort_indices()
    return chosen


def _with_fillers(files: Ints, sizes: Floats) -> Ints:
    """Move the best files of each class of size forward, so that any head can fill small gaps."""
    kind = np.log2(sizes[files]).astype(np.int64)
    by_kind, rank = np.argsort(kind, kind="stable"), np.empty(len(files), dtype=np.int64)
    rank[by_kind] = np.arange(len(files)) - np.searchsorted(kind[by_kind], kind[by_kind])
    return files[np.argsort(np.minimum(np.arange(len(files)), 8 * rank + 8), kind="stable")]


def _requesters(reach: Reach) -> tuple[Sparse, Ints, Sparse]:
    """Merge each device's lonely situations. Return the reach, and rows' devices and weights."""
    rows, devices = reach.matrix.shape
    owner, weight = np.arange(rows) % devices, np.repeat(reach.weights, devices)
    lonely = (np.diff(reach.matrix.indptr) == 1) & (rows > devices)
    _, kept, row = np.unique(np.where(lonely, rows + owner, np.arange(rows)), True, True)
    matrix = reach.matrix if rows == devices else reach.matrix[kept]
    return matrix, owner[kept], from_entries(row, owner, weight, (len(kept), devices))


def _candidates(problem: Problem, room: Floats) -> Ints:
    """Return the files that could be held, most requested first.

    A file goes if it fits nowhere or nobody asks for it. It also goes if it is plain (no tastes,
    not in place) and there are more plain files of its size and at least its popularity than the
    devices have places: one of those is then unheld, and would serve its holders no worse. Twice
    as many are kept, for the paper's second pass.
    """
    market = problem.market
    sizes = market.catalog.sizes
    order = np.argsort(-market.file_bytes / sizes, kind="stable")
    order = order[(sizes[order] <= room.max()) & (market.file_bytes[order] > 0)]
    plain = np.ones(len(sizes), dtype=np.bool_)
    plain[market.taste_bytes.indices] = plain[problem.in_place.indices] = False
    alike = order[plain[order]]
    alike = alike[np.argsort(sizes[alike], kind="stable")]
    rank = np.arange(len(alike)) - np.searchsorted(sizes[alike], sizes[alike])
    places = (room // sizes.min()).sum()
    dominated = np.zeros(len(sizes), dtype=np.bool_)
    dominated[alike[rank > 2 * places]] = True
    return np.asarray(order[~dominated[order]])
