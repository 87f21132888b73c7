"""What happens to a network, whatever its policy: requests, contacts and connections."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from d2dcache.live.world.networks import LinkFailures, Networks
from d2dcache.mobility.trace import Trace, among_rows, before
from d2dcache.model.deadlines import deadlines_of
from d2dcache.model.demand import Catalog
from d2dcache.model.logs import Requests, rows_by_weight
from d2dcache.model.market import Market
from d2dcache.model.plan import Plan, carried_over
from d2dcache.support.arrays import Bools, Floats, Ints, positions, row_of
from d2dcache.support.limits import check_memory


class Copies(NamedTuple):
    """Which devices hold which files."""

    device: Ints
    file: Ints


class Newcomers(NamedTuple):
    """The last so many devices of a trace: when each joins, in order, and whether it takes part."""

    time: Floats = np.zeros(0)
    takes_part: Bools = np.zeros(0, np.bool_)


@dataclass(frozen=True, eq=False)
class Workload:
    """Devices and files are numbered as they appear, so that nothing later changes a number.

    Attributes:
        trace: The time in which links carry data.
        sizes: Of the first so many files, which are known from the start.
        time, device, file, size, deadline: Of every request, in order. The device is −1 outside the
            trace or before it joins. The size is the file's at that time, and the deadline is in
            seconds from the request.
        wait_price: Money per request and hour of waiting.
        upload_cap: The most bytes that a device sends in a day.
        midnights: The times at which a new day begins for the cap.
    """

    trace: Trace
    files: tuple[str, ...]
    sizes: Floats
    time: Floats
    device: Ints
    file: Ints
    size: Floats
    deadline: Floats
    newcomers: Newcomers = field(default_factory=Newcomers)
    wait_price: float = 0.0
    upload_cap: float = np.inf
    midnights: Floats = field(default_factory=lambda: np.zeros(0))
    networks: Networks = field(default_factory=Networks)
    link_failures: LinkFailures = field(default_factory=LinkFailures)

    @classmethod
    def of(
        cls,
        trace: Trace,
        log: Requests,
        market: Market,
        catalog: Catalog | None = None,
        sizes: Floats | None = None,
        newcomers: Newcomers | None = None,
    ) -> "Workload":
        """Return the workload of a timed log.

        Args:
            market: It has the trace's devices but for the `newcomers`.
            catalog: Files that are known from the start, if not the market's.
            sizes: Of each row's file at that time. By default, a file keeps the size that the
                catalog or else the whole log gives it.
        """
        assert log.time is not None
        catalog, newcomers = catalog or market.catalog, newcomers or Newcomers()
        check_memory(200 * log.weight.sum(), "Simulating these requests", "Use a shorter log.")
        rows = rows_by_weight(log)
        number, others = _numbered(log, catalog)
        if sizes is None:
            of_others = log.file_sizes(market.typical_size)[others]
            sizes = np.append(catalog.sizes, of_others)[number[log.file]]

        device = positions(log.devices or [""], trace.ids)[log.device[rows]]
        joins = np.append(np.full(len(market.devices), -np.inf), newcomers.time)
        device[log.time[rows] < joins[device]] = -1
        takes_part = np.append(market.devices.takes_part, newcomers.takes_part)
        stays_out = (device >= 0) & ~takes_part[device]
        return cls(
            trace=trace,
            files=(*catalog.names, *(log.files[file] for file in others.tolist())),
            sizes=catalog.sizes,
            time=log.time[rows],
            device=device,
            file=number[log.file[rows]],
            size=sizes[rows],
            deadline=np.where(stays_out, 0.0, deadlines_of(log, catalog, market.deadline)[rows]),
            newcomers=newcomers,
        )

    @classmethod
    def empty(cls) -> "Workload":
        """Return one with no device, file or event."""
        floats, ints = np.zeros(0), np.zeros(0, np.int64)
        nobody = Trace.from_contacts([], [], [], [])
        return cls(nobody, (), floats, floats, ints, ints, floats, floats)

    @property
    def first_newcomer(self) -> int:
        """How many devices are known from the start."""
        return len(self.trace.ids) - len(self.newcomers.time)

    def among(self, rows: Ints) -> "Workload":
        """Return the workload of these devices, in rising order. The others become outsiders."""
        place = np.full(len(self.trace.ids) + 1, -1)
        place[rows] = np.arange(len(rows))
        later = rows[rows >= self.first_newcomer] - self.first_newcomer
        trace = among_rows(self.trace, rows)
        return replace(
            self,
            trace=trace,
            networks=self.networks.among(trace.ids),
            device=place[self.device],
            newcomers=Newcomers(self.newcomers.time[later], self.newcomers.takes_part[later]),
        )

    def numbered_as(self, files: tuple[str, ...]) -> "Workload":
        """Return it with another numbering of its files, which may list more."""
        number = positions(self.files, files)
        from_the_start = number[: len(self.sizes)]
        sizes = np.zeros(from_the_start.max(initial=-1) + 1)
        sizes[from_the_start] = self.sizes
        return replace(self, files=files, sizes=sizes, file=number[self.file])

    def before(self, time: float) -> "Workload":
        """Return it without the events, devices and files that appear from a time on.

        Nobody knows which of the contacts that were never tried would have failed, so a run through
        the past draws others.
        """
        known = slice(self.count_before(time))
        files = max(len(self.sizes), self.file[known].max(initial=-1) + 1)
        joined = int(np.searchsorted(self.newcomers.time, time))
        ids = self.trace.ids[: self.first_newcomer + joined]
        return replace(
            self,
            trace=replace(before(self.trace, time), ids=ids),
            files=self.files[:files],
            time=self.time[known],
            device=self.device[known],
            file=self.file[known],
            size=self.size[known],
            deadline=self.deadline[known],
            newcomers=Newcomers(self.newcomers.time[:joined], self.newcomers.takes_part[:joined]),
            networks=self.networks.before(time).among(ids),
            link_failures=self.link_failures._replace(seed=self.link_failures.seed + 1),
        )

    def count_before(self, time: float) -> int:
        """Return how many requests come before a time."""
        return int(np.searchsorted(self.time, time))

    def ours_before(self, time: float) -> Ints:
        """Return which requests the trace's devices made before a time."""
        return np.flatnonzero(self.device[: self.count_before(time)] >= 0)

    def usual_deadline(self, time: float) -> float:
        """Return the median of our devices' deadlines above 0 before a time, or else 0."""
        deadlines = self.deadline[self.ours_before(time)]
        return float(np.median(deadlines[deadlines > 0])) if deadlines.any() else 0.0

    def numbers(self, files: Sequence[str]) -> Ints:
        """Return these files' numbers."""
        return positions(files, self.files)

    def copies_of(self, plan: Plan | None, market: Market) -> Copies:
        """Return those of a plan that carry over to a market. With no plan there are none."""
        if plan is None:
            return Copies(np.zeros(0, np.int64), np.zeros(0, np.int64))
        placement = carried_over(plan, market)
        return Copies(row_of(placement), self.numbers(market.catalog.names)[placement.indices])


def _numbered(log: Requests, catalog: Catalog) -> tuple[Ints, Ints]:
    """Return a number for each of a log's files, and those outside the catalog as they appear."""
    number = positions(log.files, catalog.names)
    appears = np.full(len(log.files), len(log))
    np.minimum.at(appears, log.file, np.arange(len(log)))
    others = np.flatnonzero((number < 0) & (appears < len(log)))
    others = others[np.argsort(appears[others])]
    number[others] = len(catalog) + np.arange(len(others))
    return number, others
