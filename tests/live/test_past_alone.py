"""Nothing at or after a moment changes what happens before it."""

import warnings

import numpy as np
import polars as pl
import pytest

import d2dcache as d
from d2dcache import Move
from d2dcache.live.world.simulator import Keeps, simulate
from d2dcache.operation.added_methods import rivals_in
from d2dcache.operation.operation import Operation
from d2dcache.operation.replanning import PLANNED
from d2dcache.runtime.progress import RunControl
from tests.live.support import DAY, HOUR, NETWORKS, OWN_ROWS, ROWS, venue
from tests.support import MB

pytestmark = pytest.mark.filterwarnings("ignore::d2dcache.DataWarning")
SETTINGS = {"deadline": 900, "upload_price": 0.1, "wait_price": 0.02, "storage": 120 * MB}
WINDOWS = {"train": "0..1d", "test": "1d..3d", "estimator": "poisson", "effort": 0.01}
CASES = {
    "plain": {"fill_price": 1},
    "capped": {"link_rate": 0.1 * MB, "upload_cap": 150 * MB, "adoption": 0.8, "tariff": 0.2},
    "networks": NETWORKS | {"link_failure": 0.3},
}


def operation_on(cut, settings):
    """The tables are cut as files would be, so they do not even name what comes later."""
    trace, log = venue(2)
    ids, known = np.array(trace.ids), trace.start < cut
    ends = np.minimum(trace.end[known], cut)
    trace = d.Trace.from_contacts(
        ids[trace.a[known]], ids[trace.b[known]], trace.start[known], ends
    )
    log = {name: column[log["time"] < cut] for name, column in log.items()}
    if "wifi" in settings:
        stays = pl.DataFrame(settings["wifi"]).filter(pl.col("start") < cut)
        settings = settings | {"wifi": stays.with_columns(pl.col("end").clip(upper_bound=cut))}
    with warnings.catch_warnings(action="ignore"):
        scenario = d.load(trace, requests=log, **SETTINGS | WINDOWS | settings)
        return Operation.of(scenario, None, RunControl())


@pytest.fixture(scope="module", params=CASES)
def operations(request):
    cuts = np.inf, 1.45 * DAY, 2.01 * DAY, 2.6 * DAY
    return {cut: operation_on(cut, CASES[request.param]) for cut in cuts}


@pytest.mark.parametrize("row", sorted({*ROWS, *PLANNED}))
def test_cutting_the_data_at_any_moment_changes_no_earlier_move(operations, row):
    journals = {}
    for cut, operation in operations.items():
        method = rivals_in(OWN_ROWS[row], ())[row] if row in OWN_ROWS else row
        journals[cut] = simulate(operation.recording(), operation.drivers(method), Keeps.JOURNAL)
    whole = journals.pop(np.inf).journal
    for cut, run in journals.items():
        earlier = run.journal[run.journal["time"] < cut]
        assert len(earlier) > 40
        assert earlier.tolist() == whole[whole["time"] < cut].tolist()


def pair_by_day(*more, days=4):
    rows = [("a", "b", day * DAY, day * DAY + 10) for day in range(days)]
    rows += [("a", "b", days * DAY - 2, days * DAY - 1), *more]
    return d.Trace.from_contacts(*zip(*rows, strict=True))


def log_of(*rows):
    names = ["device", "file", "time", "size"][: len(rows[0])]
    return dict(zip(names, map(list, zip(*rows, strict=True)), strict=True))


DAILY = [("a", "x", day * DAY + 100) for day in range(4)]
REPEAT = "a", "x", 5000  # With this, storage has paid on the first day.


def test_a_policy_can_ask_nothing_of_what_has_not_appeared():
    seen = []

    class Nosy(d.Policy):
        def on_period(self, opening, caches):
            assert opening.problem.market.devices.ids == caches.devices
            seen.append([caches.devices])
            for question, label in ((caches.size, "later"), (caches.storage, "c")):
                try:
                    seen[-1].append(question(label) >= 0)
                except KeyError:
                    seen[-1].append(None)

    trace = pair_by_day(("b", "c", 2.5 * DAY, 2.6 * DAY))
    d.roll(trace, requests=log_of(*DAILY, ("b", "later", 1.5 * DAY)), policies="alone", also=Nosy)
    assert seen == [
        [("a", "b"), None, None],
        [("a", "b"), True, None],
        [("a", "b", "c"), True, True],
    ]


def test_a_newcomer_takes_part_at_once_and_is_paid_from_then_on():
    trace = pair_by_day(("a", "c", 1.75 * DAY, 1.8 * DAY))
    asks = [("c", "x", time * DAY) for time in (1.5, 1.76, 1.9)]
    done = d.roll(
        trace, requests=log_of(*DAILY, REPEAT, *asks), policies="lru", tariff=0.1, test="1d..2d"
    )
    without = d.roll(
        pair_by_day(), requests=log_of(*DAILY, REPEAT), policies="lru", tariff=0.1, test="1d..2d"
    )
    (account,), (of_two,) = (each.periods[0].accounts.values() for each in (done, without))
    assert account.payments == pytest.approx(of_two.payments * (2 + 0.25) / 2)
    assert (account.requests, account.served.d2d, account.served.own) == (3, 1 / 3, 2 / 3)
    assert any("1 request by devices that had had no contact yet" in note for note in done.notes)


def test_a_listed_device_is_known_from_the_start():
    trace, log = pair_by_day(("a", "c", 3 * DAY, 3 * DAY)), log_of(*DAILY, ("c", "x", 1.5 * DAY))
    done = d.roll(trace, requests=log, devices={"device": ["c"]}, policies="alone")
    assert done.periods[0].accounts["alone"].requests == 2


def test_a_newcomer_gets_no_storage_that_the_budget_cannot_pay():
    trace = pair_by_day(*[("a", f"new{k}", DAY + HOUR, DAY + 2 * HOUR) for k in range(30)])
    done = d.roll(trace, requests=log_of(*DAILY, REPEAT), policies="lru", tariff=0.1, budget=0.2)
    assert 0.18 < done.periods[0].accounts["lru"].payments <= 0.2


def test_a_newcomer_has_drawn_requests_for_the_rest_of_its_period():
    trace = pair_by_day(("a", "c", 1.5 * DAY, 1.5 * DAY))
    done = d.roll(trace, requests_per_day=1000, policies="alone")
    requests = [period.accounts["alone"].requests for period in done.periods]
    assert requests == pytest.approx([2500, 3000, 3000], rel=0.06)


@pytest.mark.parametrize(
    ("sizes", "costs"),
    [
        ([10, 10, 10, 900], [10, 10, 900]),
        ([0.001, 100, 100, 100], [100, 100, 100]),
        ([100, 0.001, 100, 104], [100, 100, 100]),
        ([None, None, 30, None], [200, 30, 30]),
    ],
    ids=["a later row is larger", "a probe comes first", "a later probe", "stated only once"],
)
def test_a_request_has_the_size_that_the_rows_up_to_it_show(sizes, costs):
    log = log_of(*[(*row, size and size * MB) for row, size in zip(DAILY, sizes, strict=True)])
    done = d.roll(pair_by_day(), requests=log, policies="alone")
    assert [100 * period.baseline for period in done.periods] == pytest.approx(costs)


def test_copies_of_a_file_whose_size_changes_are_dropped_and_a_policy_may_drop_them_again():
    class Keeper(d.Policy):
        def on_period(self, opening, caches):
            yield Move.buy("a", 500 * MB)

        def on_delivery(self, event, caches):
            if event.time > 2 * DAY:
                assert not caches.files("a")
                yield Move.drop("a", "x")
            yield Move.keep("a", "x")

    log = log_of(*[(*row, size * MB) for row, size in zip(DAILY, [1, 1, 90, 90], strict=True)])
    done = d.roll(pair_by_day(), requests=log, policies="alone", also=Keeper)
    assert [period.accounts["Keeper"].served.own for period in done.periods] == [0, 0, 1]


class Pusher(d.Policy):
    def on_period(self, opening, caches):
        for device in "ab":
            yield Move.buy(device, 200 * MB)
            yield Move.push(device, "hit")


@pytest.mark.parametrize("row", ["live", "roll", "Pusher"])
def test_copies_in_force_need_no_push_in_a_row_that_pushes(row):
    market = d.Market(d.Devices("ab"), d.Catalog(["hit"]), d.Demand([1]))
    in_force = d.Plan.from_files(market, {"a": ["hit"], "b": ["hit"]})
    earlier = [(f"other{k}", "hit", 100.0 * k) for k in range(1, 30)]
    earlier += [(device, "own", 5000.0 + 900 * k) for k, device in enumerate("aaabbb")]
    log = log_of(*earlier, ("a", "hit", DAY + 500), ("b", "hit", DAY + 5000))
    rows = {"policies": "alone", "also": Pusher} if row == "Pusher" else {"policies": row}
    done = d.roll(
        pair_by_day(days=2), requests=log, previous=in_force, fill_price=20, effort=0.01, **rows
    )
    account = done.periods[0].accounts[row]
    assert (account.served.own, account.fill) == (1, 0)
    assert any("plan in force" in note for note in done.notes) == (row != "roll")


@pytest.mark.parametrize("buys_first", [True, False])
def test_the_order_of_a_policys_moves_does_not_get_it_past_the_budget(buys_first):
    class Spender(d.Policy):
        def on_period(self, opening, caches):
            buying = [Move.buy(device, 500 * MB) for device in "ab"]
            copying = [Move.push("a", "x"), Move.copy("b", "x", "a")]
            if opening.start == DAY:
                yield from (Move.buy(device, 0) for device in "ab")
            elif buys_first:
                yield from buying + copying
            else:
                yield from [Move.buy(device, 200 * MB) for device in "ab"] + copying + buying

    prices = {"tariff": 0.1, "upload_price": 0.2, "budget": 0.1, "policies": "alone"}
    with pytest.raises(d.InputError, match="budget"):
        d.roll(pair_by_day(("a", "b", 0, 4 * DAY)), requests=log_of(*DAILY), also=Spender, **prices)
