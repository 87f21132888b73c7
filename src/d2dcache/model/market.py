"""Everything about a network except who meets whom."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from d2dcache.model import defaults
from d2dcache.model.deadlines import in_classes
from d2dcache.model.demand import Catalog, Demand
from d2dcache.model.devices import Devices
from d2dcache.model.service_cost import FINE, SampledCost, checked_cost
from d2dcache.support.arrays import (
    Bools,
    Floats,
    Ints,
    Sparse,
    as_column,
    as_number,
    positions,
    row_of,
    stated_or,
    with_values,
)
from d2dcache.support.errors import InputError
from d2dcache.support.limits import MAX_SEGMENTS
from d2dcache.support.units import GB

_CHECKED_COSTS = 257  # A market is copied often, and checked each time.


@dataclass(frozen=True, eq=False)
class Market:
    """Users, files, demand and the cost of serving them. The defaults are the paper's.

    Attributes:
        devices: The population.
        catalog: The files.
        demand: Who asks for what, with a weight for each file of the catalog.
        deadline: Seconds that a request waits for a holder, unless it or its file has its own.
        cellular_price: Cost of a GB over the cellular network.
        cost_exponent: k in Q(P) = Q(1) · P^k, at least 1.
        service_cost: Any increasing convex Q, from the cellular share to money per day. It takes
            the place of the two settings above.
        link_rate: Bytes a second between devices. With None, any contact carries a whole file.
        link_setup: Seconds lost at the start of each contact.
        upload_price: What a user is paid for each GB that they send to another.
        segments: K: any K distinct coded segments rebuild a file. With 1, files are held whole.
        usual_deadlines: Per file, that of its usual request, if requests state their own.

    Raises:
        InputError: The parts do not fit each other, or a number is out of range.
    """

    devices: Devices
    catalog: Catalog = field(default_factory=Catalog)
    demand: Demand = field(default_factory=Demand.zipf)
    deadline: float = defaults.DEADLINE
    cellular_price: float = defaults.CELLULAR_PRICE
    cost_exponent: float = 1.0
    service_cost: Callable[[float], float] | None = None
    link_rate: float | None = None
    link_setup: float = 0.0
    upload_price: float = 0.0
    segments: int = 1
    usual_deadlines: Floats | None = None

    def __post_init__(self) -> None:
        self._check_shapes()
        self._check_numbers()

    def _check_shapes(self) -> None:
        if len(self.demand.popularity) != len(self.catalog):
            raise InputError(
                f"The demand covers {len(self.demand.popularity):,} files, "
                f"but the catalog has {len(self.catalog):,}."
            )
        for name, matrix in (("tastes", self.demand.tastes), ("sated", self.demand.sated)):
            if matrix is not None and matrix.shape[0] != len(self.devices):
                raise InputError(
                    f"{name} has {matrix.shape[0]:,} rows for {len(self.devices):,} devices."
                )

    def _check_numbers(self) -> None:
        for name in ("deadline", "link_setup", "upload_price"):
            as_number(getattr(self, name), name)
        as_number(self.cellular_price, "cellular_price", positive=True)
        if as_number(self.cost_exponent, "cost_exponent") < 1:
            raise InputError(f"cost_exponent must be at least 1, not {self.cost_exponent:g}.")
        if self.link_rate is not None:
            as_number(self.link_rate, "link_rate", positive=True)
        if self.usual_deadlines is not None:
            usual = as_column(self.usual_deadlines, "usual_deadlines", len(self.catalog))
            vars(self)["usual_deadlines"] = usual
        _check_segments(self.segments)
        if self.volume == 0:
            raise InputError("Nobody asks for anything: requests_per_day is 0 for every device.")
        if self.service_cost is not None:
            checked_cost(self.service_cost, "service_cost", _CHECKED_COSTS)
        if not 0 < self.baseline < np.inf:
            raise InputError(f"The cost without caching must be above 0, not {self.baseline:g}.")

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of devices and files."""
        return len(self.devices), len(self.catalog)

    @property
    def tastes(self) -> Sparse:
        """The demand's tastes, as an empty matrix if it has none."""
        return sparse.csr_array(self.shape) if self.demand.tastes is None else self.demand.tastes

    # Device i asks for crowd_requests[i] · crowd_bytes[f] + taste_bytes[i, f] bytes of f a day.

    @cached_property
    def crowd_requests(self) -> Floats:
        """Each device's requests a day that follow the common popularity, were it never sated."""
        left = 1 - self.tastes.sum(axis=1)
        requests = self.devices.requests_per_day * np.where(left > 1e-12, left, 0.0)
        if self.demand.sated is None:
            return requests
        appetite = 1 - (1 - self.demand.unseen) * (self.demand.sated @ self.demand.popularity)
        return np.where(appetite > 1e-9, requests / np.maximum(appetite, 1e-9), 0.0)

    @cached_property
    def crowd_bytes(self) -> Floats:
        """The bytes of each file in one request that follows the common popularity."""
        return (1 - self.demand.unseen) * self.demand.popularity * self.catalog.sizes

    @cached_property
    def typical_size(self) -> float:
        """The mean size of a requested file, and so of one that is not in the catalog."""
        return float((self.demand.popularity * self.catalog.sizes).sum())

    @cached_property
    def taste_bytes(self) -> Sparse:
        """The bytes a day that each device asks of a file beyond the crowd: negative if sated."""
        tastes = self.tastes
        requests = self.devices.requests_per_day[row_of(tastes)]
        liked = with_values(tastes, tastes.data * requests * self.catalog.sizes[tastes.indices])
        sated = self.demand.sated
        if sated is None:
            return liked
        usual = self.crowd_requests[row_of(sated)] * self.crowd_bytes[sated.indices]
        return liked - with_values(sated, sated.data * usual)

    @cached_property
    def file_bytes(self) -> Floats:
        """The bytes a day that all devices ask of each file."""
        crowd: Floats = self.crowd_requests.sum() * self.crowd_bytes
        return np.maximum(crowd + self.taste_bytes.sum(axis=0), 0.0)

    @cached_property
    def volume(self) -> float:
        """The bytes asked for in a day."""
        unseen = self.crowd_requests.sum() * self.demand.unseen * self.typical_size
        return float(self.file_bytes.sum() + unseen)

    def share_of(self, served: Sparse, first: int = 0) -> float:
        """Return the share of all bytes served, if i gets f with the chance served[i, f].

        Args:
            first: The device of the first row, if `served` is only a block of rows.
        """
        rows = slice(first, first + served.shape[0])
        total = (self.crowd_requests[rows] * (served @ self.crowd_bytes)).sum()
        if self.taste_bytes.nnz:
            total += self.taste_bytes[rows].multiply(served).sum()
        return float(total / self.volume)

    def bytes_of(self, placement: Sparse) -> Floats:
        """Return the bytes that each device holds."""
        return bytes_held(placement, self.catalog.sizes, self.segments)

    def sizes_of(self, files: Sequence[str]) -> Floats:
        """Return the sizes of these files. One that is not in the catalog has the typical size."""
        sizes = np.append(self.catalog.sizes, self.typical_size)
        return sizes[positions(files, self.catalog.names)]

    @cached_property
    def deadlines(self) -> Floats:
        """Each file's deadline as plans see it: rounded down to one of a few classes."""
        if self.usual_deadlines is not None:
            return in_classes(self.usual_deadlines)
        default = np.full(len(self.catalog), self.deadline)
        return in_classes(stated_or(self.catalog.deadlines, default))

    @property
    def rounds_deadlines(self) -> bool:
        """Whether plans see any file's deadline as shorter than it is."""
        stated = self.catalog.deadlines if self.usual_deadlines is None else self.usual_deadlines
        return stated is not None and bool((self.deadlines < stated).any())

    def transfer_time(self, size: ArrayLike) -> Floats:
        """Return the seconds with holders that files of these sizes need."""
        return np.asarray(size, dtype=np.float64) / (self.link_rate or np.inf)

    @property
    def linear(self) -> bool:
        """Whether every cellular byte costs the same."""
        if isinstance(self.service_cost, SampledCost):
            return self.service_cost.is_proportional
        return self.service_cost is None and self.cost_exponent == 1

    def service(self, cellular_share: float) -> float:
        """Return Q: the cost per day of serving this share of all bytes over cellular."""
        share = min(max(cellular_share, 0.0), 1.0)
        if self.service_cost is not None:
            return float(self.service_cost(share))
        return float(self.cellular_price * self.volume / GB * share**self.cost_exponent)

    def uploads(self, d2d_share: float) -> float:
        """Return what senders are paid per day if this share of all bytes goes by D2D."""
        return float(self.upload_price * self.volume / GB * d2d_share)

    @cached_property
    def baseline(self) -> float:
        """Q(1): the cost per day with no caching."""
        return self.service(1.0)

    def take(self, rows: Ints) -> "Market":
        """Return the market of the devices at these positions alone, with their share of Q."""
        return with_demand(self, devices=self.devices.take(rows), demand=self.demand.take(rows))


def with_demand(market: Market, **changes: Any) -> Market:
    """Do as `replace`, for changes to the bytes that are asked for. Any Q is scaled with them."""
    changed = replace(market, **changes)
    if market.service_cost is None:
        return changed
    cost = SampledCost.of(market.service_cost, FINE)
    return with_service_cost(changed, cost, market.volume)


def with_service_cost(market: Market, cost: SampledCost, volume: float) -> Market:
    """Return the market with a Q that is stated for so many bytes a day.

    Live policies go by its mean price, which becomes the cellular price.
    """
    cost = SampledCost(cost.costs * (market.volume / volume))
    mean_price = (cost(1.0) - cost(0.0)) / market.volume * GB
    price = mean_price or market.cellular_price  # A constant Q has no mean price.
    return replace(market, service_cost=cost, cellular_price=price, cost_exponent=1.0)


def by_deadline(market: Market) -> Iterator[tuple[Market, Bools]]:
    """Yield each class of deadline: the market in which all files have it, and those that do."""
    if market.catalog.deadlines is None and market.usual_deadlines is None:
        yield market, np.ones(len(market.catalog), np.bool_)
        return
    for deadline in np.unique(market.deadlines).tolist():
        yield with_one_deadline(market, deadline), market.deadlines == deadline


def with_one_deadline(market: Market, deadline: float) -> Market:
    """Return the market in which every file has this deadline."""
    catalog = market.catalog
    if catalog.deadlines is not None:
        catalog = Catalog(catalog.names, catalog.sizes)
    return replace(market, catalog=catalog, deadline=deadline, usual_deadlines=None)


def counts_of(placement: Sparse, segments: int) -> Sparse:
    """Return a placement with numbers of segments in place of shares of a file."""
    if segments == 1:
        return placement
    return with_values(placement, np.rint(placement.data * segments))


def bytes_held(placement: Sparse, sizes: Floats, segments: int) -> Floats:
    """Return each device's bytes. Whole numbers are summed, so a full device is never overfull."""
    return np.asarray(counts_of(placement, segments) @ sizes / segments)


def _check_segments(segments: object) -> None:
    if not isinstance(segments, int | np.integer) or not 1 <= segments <= MAX_SEGMENTS:
        raise InputError(
            f"segments must be a whole number from 1 to {MAX_SEGMENTS}, not {segments!r}."
        )
