"""Column generation over sets of holders, and the integer programme that closes its gap.

At given prices, a plan costs the Lagrangian bound plus, for each file, how far its holders' profit
falls short of the best. So a plan cheaper than the incumbent uses only sets within the gap of the
best, and an integer programme over those sets proves the optimum.
"""

from typing import NamedTuple

import numpy as np

from d2dcache.runtime.progress import RunControl
from d2dcache.runtime.threads import in_threads
from d2dcache.solvers.bounds.prices import Prices
from d2dcache.solvers.bounds.prover import Relaxation
from d2dcache.solvers.exact.holder_sets import Branch, HolderSets, PricingProblem, holder_sets
from d2dcache.solvers.exact.master import Columns, Master
from d2dcache.solvers.incumbent import OPTIMAL, Incumbent
from d2dcache.solvers.instance import dense
from d2dcache.support.arrays import Bools, Floats, Ints


class WorkLimits(NamedTuple):
    """Limits on work: to price one file, on all pricing and LPs, and on all integer programmes."""

    per_file: float
    total: float
    columns: int
    nodes: int | None


class ColumnGeneration:
    """Raises an incumbent's bound and, where the gap is small enough, closes it.

    A file with too many holders to price exactly takes the relaxation's linear function instead.
    """

    def __init__(
        self,
        incumbent: Incumbent,
        relaxation: Relaxation,
        limits: WorkLimits,
        control: RunControl,
    ) -> None:
        self._params = incumbent.instance.params.exact
        self._incumbent = incumbent
        self._limits = limits
        self._control = control
        self._instance = instance = incumbent.instance
        files = np.arange(instance.shape[1])
        self._chance = instance.served_by.toarray()
        self._demand = instance.demand(files).T.copy()
        self._own = instance.own_demand(files).T.copy()
        self._fill = instance.fill(files).T.copy()
        self._fill[instance.sizes[:, None] > instance.supply.room] = np.inf
        # Each file's linear function: the union bound, unless the relaxation has a better one.
        self._base, self._gain = np.zeros(len(files)), (instance.served_by @ self._demand.T).T
        self._base[relaxation.files] = relaxation.base
        self._gain[relaxation.files] = relaxation.gain.T
        self._hard = np.zeros(len(files), dtype=np.bool_)
        self._master = Master(instance)
        self._pool = self._plan_columns()
        self._spent = 0.0
        # The prices of the best bound so far, that bound, and each file's profit at those prices.
        self._prices, self._bound, self._profits = relaxation.prices, -np.inf, np.zeros(len(files))

    def _columns(self, files: Ints, members: Bools) -> Columns:
        missed = np.ones((len(files), self._chance.shape[1]))
        for j in range(members.shape[1]):
            missed[members[:, j]] *= 1 - self._chance[j]
        served = (self._demand[files] * (1 - missed)).sum(axis=1)
        sent = np.maximum(served - self._own[files].sum(axis=1, where=members), 0.0)
        fill = self._fill[files].sum(axis=1, where=members)
        return Columns(files, files, members, served, sent, fill)

    def _plan_columns(self) -> Columns:
        files = np.unique(self._incumbent.placement.indices).astype(np.int64)
        return self._columns(files, dense(self._incumbent.placement, files).T)

    def _linear_columns(self) -> Columns:
        """Return one column for each copy of a hard file. They do not exclude each other."""
        files, devices = np.nonzero(self._hard[:, None] & np.isfinite(self._fill))
        alone = np.eye(len(self._chance), dtype=np.bool_)[devices]
        groups = -1 - np.arange(len(files))
        served = self._gain[files, devices]
        sent = np.maximum(served - self._own[files, devices], 0.0)
        return Columns(files, groups, alone, served, sent, self._fill[files, devices])

    def _profit(self, columns: Columns, prices: Prices) -> Floats:
        storage = (columns.members @ prices.storage) * self._instance.sizes[columns.file]
        uploads = prices.upload_charge(self._instance) * columns.sent
        return np.asarray(prices.slope * columns.served - uploads - columns.fill - storage)

    def _worth_and_costs(self, prices: Prices) -> tuple[float, Floats]:
        """Return the worth of serving all bytes, and files × devices: each copy's net cost."""
        charge = prices.upload_charge(self._instance)
        storage = np.outer(self._instance.sizes, prices.storage)
        return float(prices.slope - charge), self._fill + storage - charge * self._own

    def _search(
        self, prices: Prices, known: Floats, slack: float, most: int
    ) -> dict[int, HolderSets]:
        """Return the sets within `slack` of the best, for each file that may have some."""
        params = self._params
        worth, costs = self._worth_and_costs(prices)
        spares_uploads = self._instance.upload_rate > 0

        def explore(f: int, branch: Branch) -> HolderSets:
            pricing = PricingProblem(self._chance, self._demand[f], worth, costs[f], spares_uploads)
            work = -1 if self._control.stopped() else self._limits.per_file
            return holder_sets(pricing, branch, known[f] - slack, slack, most, work)

        def explore_all(files: list[int]) -> dict[int, HolderSets]:
            branch = Branch.of(*self._chance.shape)
            return {f: explore(f, branch) for f in files}

        files = np.flatnonzero(~self._hard).tolist()
        shares = params.tasks if len(self._chance) > params.threaded_devices else 1
        parts = in_threads(explore_all, [files[part::shares] for part in range(shares)])
        found = dict(sorted(item for part in parts for item in part.items()))
        self._spent += sum(sets.work + params.pricing_work for sets in found.values())
        return found

    def _join(self, found: dict[int, HolderSets]) -> Columns:
        counts = [len(sets.profits) for sets in found.values()]
        files = np.repeat(np.array(list(found), dtype=np.int64), counts)
        none = np.zeros((0, len(self._chance)), dtype=np.bool_)
        return self._columns(files, np.vstack([none, *(sets.members for sets in found.values())]))

    def _price(self, prices: Prices) -> bool:
        """Prove the bound at these prices, and return whether that turned up new columns."""
        profits = np.zeros(len(self._hard))
        np.maximum.at(profits, self._pool.file, self._profit(self._pool, prices))
        profitable = max(int(np.count_nonzero(profits)), 1)
        slack = self._incumbent.gap / profitable / self._params.pricing_slack_divisor
        found = self._search(prices, profits, slack, self._params.sets_per_file)
        for f, sets in found.items():
            profits[f] = sets.profits.max(initial=profits[f])
            self._hard[f] = not sets.complete
        worth, costs = self._worth_and_costs(prices)
        linear = worth * self._base + (worth * self._gain - costs).clip(0).sum(axis=1)
        profits[self._hard] = linear[self._hard]
        bound = prices.bound(self._instance, profits.sum())
        if bound > self._bound:
            self._prices, self._bound, self._profits = prices, bound, profits
            self._incumbent.prove(bound)

        known = len(self._pool.file)
        pool = Columns.join([self._pool, self._join(found)])
        keys = np.column_stack([pool.file, np.packbits(pool.members, axis=1)])
        first = np.unique(keys, axis=0, return_index=True)[1]
        self._pool = pool.take(first[~self._hard[pool.file[first]]])
        return bool((first >= known).any())

    def raise_bound(self) -> None:
        """Price at the linear programme's duals, until its value and the bound agree."""
        params = self._params
        self._price(self._prices)
        for _ in self._control.steps("Pricing", params.pricing_rounds):
            if self._incumbent.optimal or self._spent > self._limits.total:
                return
            columns = Columns.join([self._pool, self._linear_columns()])
            self._spent += params.lp_work + params.lp_cell_work * columns.members.size
            relaxed = self._master.relax(columns, self._base[self._hard].sum(), self._control)
            if relaxed is None:
                return
            value, prices, new_lines = relaxed
            tolerance = max(params.pricing_tolerance * (self._incumbent.cost - value), OPTIMAL / 2)
            if not new_lines and value - self._bound <= tolerance:
                return
            has_new_columns = self._price(prices)
            if not (has_new_columns or new_lines):
                return

    def close_gap(self) -> None:
        """Solve integer programmes over ever more of the sets within the gap."""
        params = self._params
        incumbent, limits = self._incumbent, self._limits
        slack, left = (incumbent.cost - self._bound) / params.gap_divisor, limits.columns
        for _ in self._control.steps("Closing the gap", params.gap_rounds):
            if incumbent.optimal or self._hard.any():
                return
            slack = min(slack, incumbent.cost - self._bound)
            most = min(left, params.most_sets)
            found = self._search(self._prices, self._profits, slack + 1e-12, most)
            count = sum(len(sets.profits) for sets in found.values())
            if count >= most or not all(sets.complete for sets in found.values()):
                return
            columns = Columns.join([self._join(found), self._plan_columns()])
            left -= count
            solution = self._master.choose(columns, limits.nodes, self._control)
            if solution.placement is None:
                return
            incumbent.offer(solution.placement)
            incumbent.prove(min(solution.bound, self._bound + slack))
            covers_gap = slack >= incumbent.cost - self._bound
            if not solution.finished or (covers_gap and not solution.new_lines):
                return
            slack *= 1 if solution.new_lines else params.gap_growth
