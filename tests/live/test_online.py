"""The core, fed one event at a time."""

import copy
from collections import Counter

import numpy as np
import pytest

import d2dcache as d
from d2dcache.live.core.caches import used_slots
from d2dcache.live.core.state import DELIVER, SEND, START, WAITING, Rules
from d2dcache.live.online.cold_start import cold_start
from d2dcache.live.online.controller import Controller
from d2dcache.live.online.messages import (
    Contact,
    Holdings,
    Joined,
    Listed,
    Lost,
    Received,
    Requested,
    Shares,
    Wifi,
)
from d2dcache.live.online.messages import Network as OnNetwork
from d2dcache.live.world.simulator import Keeps, rules_of, simulate
from d2dcache.operation.added_methods import rivals_in
from d2dcache.operation.operation import Operation
from d2dcache.runtime.progress import RunControl
from tests.live.plain_world import TRANSFER_END, PlainWorld
from tests.live.support import HOUR, NETWORKS, OWN_ROWS, ROWS, venue
from tests.support import MB

pytestmark = pytest.mark.filterwarnings("ignore::d2dcache.DataWarning")
SETTINGS = {"deadline": 900, "upload_price": 0.1, "wait_price": 0.02, "storage": 120 * MB}
CLOCK_LAG = 50  # The seconds by which the time that a controller is given may be behind.
PLANS = {"estimator": "poisson", "effort": 0.01}
LINKS = {"instant": {}, "slow": {"link_rate": 0.1 * MB, "upload_cap": 150 * MB}}
LINKS["networks"] = LINKS["slow"] | NETWORKS


@pytest.fixture(scope="module", params=LINKS)
def operation(request):
    trace, log = venue(0)
    scenario = d.load(trace, requests=log, **SETTINGS | PLANS | LINKS[request.param])
    return Operation.of(scenario, 12 * HOUR, RunControl())


def drivers_of(operation, row):
    if row in OWN_ROWS:
        (row,) = rivals_in(OWN_ROWS[row], ()).values()
    return operation.drivers(row)


@pytest.mark.parametrize("row", ROWS)
def test_honest_events_give_the_journal_of_the_compiled_loop(operation, row):
    recording = operation.recording()
    compiled = simulate(recording, drivers_of(operation, row), Keeps.JOURNAL)
    world = PlainWorld(recording, drivers_of(operation, row), rules_of(recording)).run()
    assert len(compiled.journal) > 300
    assert world.journal.tolist() == compiled.journal.tolist()
    paid = world.controller.engine.core.ledger["payments"][: len(recording.periods)]
    assert paid.tolist() == [account.payments for account in compiled.accounts]


class RepeatingWorld(PlainWorld):
    """After each report, it sends an earlier one again. The other side confirms each contact."""

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.sent, self.random = [], np.random.default_rng(0)

    def send(self, number, report):
        super().send(number, report)
        self.sent.append((number, report))
        super().send(*self.sent[self.random.integers(len(self.sent))])
        if isinstance(report, Contact):
            mirrored = Contact(report.peer, report.device, report.is_up)
            super().send(self.number_for(mirrored), mirrored)
        if isinstance(report, Received | Joined):
            super().send(self.number_for(report), report)


def test_a_repeated_report_changes_nothing(operation):
    recording = operation.recording()
    once, repeated = (
        kind(recording, operation.drivers("live"), rules_of(recording)).run()
        for kind in (PlainWorld, RepeatingWorld)
    )
    assert repeated.controller.repeated > 1000
    assert repeated.orders == once.orders


class FaultyWorld(PlainWorld):
    """Reports are repeated, delayed, lost and forged, and transfers fail."""

    def __init__(self, seed, *arguments):
        super().__init__(*arguments)
        self.random, self.confirmed = np.random.default_rng(seed), {}

    def happen(self, rank, event):
        if type(event) is tuple:  # It was delayed.
            self.deliver(*event)
        elif isinstance(event, Received):  # A cancelled transfer may be reported all the same.
            fails = self.random.random() < 0.2
            report = event._replace(size=event.size / 3, is_complete=False) if fails else event
            self.send(self.number_for(report), report)
        else:
            super().happen(rank, event)
        self.check()

    def send(self, number, report):
        for _ in range(self.random.choice([0, 1, 2, 3], p=[0.08, 0.7, 0.16, 0.06])):
            if self.random.random() < 0.25:
                self.schedule(
                    self.now + self.random.exponential(300), TRANSFER_END, (number, report)
                )
            else:
                self.deliver(number, report)
        if self.random.random() < 0.3:
            forged = self.forgery(report)
            has_sender = isinstance(getattr(forged, "device", None), str | None)
            self.deliver(self.number_for(forged) if has_sender else 0, forged)

    def deliver(self, number, report):
        if isinstance(report, Received) and isinstance(report.transfer, int):
            is_number = isinstance(report.size, int | float) and report.size >= 0
            most = self.confirmed.get(report.transfer, 0)
            self.confirmed[report.transfer] = max(most, report.size if is_number else 0)
        self.take(
            self.controller.report(self.now - self.random.choice([0, 0, CLOCK_LAG]), number, report)
        )

    def forgery(self, report):
        devices, files = self.controller.devices, self.controller.files
        device = devices[self.random.integers(len(devices))]
        if self.random.random() < 0.3:
            return Holdings(device, frozenset(map(str, self.random.choice(files, 4))))
        wrong = [device, "nobody", None, -1, 0, 2**70, 1e30, np.nan, self.now, True, 7 * MB, []]
        field = report._fields[self.random.integers(len(report))]
        forged = report._replace(**{field: wrong[self.random.integers(len(wrong))]})
        # These two would be believed, and then the end of the test would not be the end of all.
        is_far_off = field == "due" and forged.due in (2**70, 1e30, 7 * MB)
        is_new_label = field == "file" or (field == "device" and isinstance(forged, Joined))
        return report if is_far_off or is_new_label else forged

    def check(self):
        core = self.controller.engine.core
        devices, (owner, slots) = core.devices, used_slots(core)
        files, is_held = core.files[slots], core.files[slots] >= 0
        sizes = core.sizes[np.where(is_held, files, ~files)]
        assert np.bincount(owner, sizes, len(devices)).tolist() == devices["used"].tolist()
        assert (devices["used"] <= devices["bought"]).all()
        assert (np.bincount(owner[~is_held], minlength=len(devices)) == devices["incoming"]).all()
        assert (np.bincount(files[is_held], minlength=len(core.holders)) == core.holders).all()
        sending = np.flatnonzero(core.transfers["receiver"] >= 0)
        taking_part = np.append(sending, core.transfers["receiver"][sending])
        assert sorted(taking_part) == np.flatnonzero(devices["is_busy"]).tolist()
        assert (devices["sent_today"] >= -1e-6).all()
        assert (devices["sent_today"] <= self.rules.upload_cap).all()
        waiting = core.requests[core.waiting.keys[core.waiting.cells()[1]]]
        assert len(waiting) + core.status[0].free == len(core.requests)
        assert (waiting["outcome"] == WAITING).all()
        assert (waiting["lacking"] >= 0).all()
        assert (waiting["due"] >= self.controller.engine.now).all()


@pytest.fixture(scope="module")
def settled():
    """No device or file is new after the first opening, so no loss can change a number."""
    trace, log = venue(1, has_news=False)
    scenario = d.load(trace, requests=log, **SETTINGS | LINKS["networks"])
    return Operation.of(scenario, 12 * HOUR, RunControl())


@pytest.mark.parametrize(
    ("seed", "row"), list(enumerate(["live"] * 3 + ["lru", "lfu", "votes", "qcr", "gdsf"]))
)
def test_no_report_breaks_a_rule(settled, seed, row):
    recording = settled.recording()
    rules = rules_of(recording)._replace(timeout=30.0, trusts_rate=False)
    world = FaultyWorld(seed, recording, settled.drivers(row), rules).run()
    world.take(world.controller.advance(recording.end + 2 * HOUR))
    world.check()
    core, entries = world.controller.engine.core, np.concatenate(world.entries)
    assert world.controller.repeated > 50 < world.controller.refused.total()

    started, ended = (entries[entries["action"] == action] for action in (START, SEND))
    assert sorted(ended["transfer"]) == started["transfer"].tolist()
    assert len(set(ended["outcome"])) >= 3
    assert all(sent <= world.confirmed.get(id, 0) for id, sent in ended[["transfer", "amount"]])
    assert core.burdens["sent"].sum() == pytest.approx(ended["amount"].sum())
    assert core.ledger["sent"].sum() == pytest.approx(ended["amount"].sum())

    delivered = entries[entries["action"] == DELIVER]
    assert not core.waiting.spans["count"].any()
    assert len(set(delivered["request"])) == len(delivered) == core.ledger["requests"].sum()
    assert (delivered["time"] - delivered["since"] <= SETTINGS["deadline"] + CLOCK_LAG + 1e-6).all()


class Network:
    """A controller with no past, three devices, and a copy of x on a and on b."""

    def __init__(self, **rules):
        self.controller, self.numbers = Controller(Rules(1 / MB, **rules), 0.0), Counter()
        self.prices = [self.tell(0, Joined(device, 1e9)) for device in "abc"]
        for device in "ab":
            self.tell(1, Requested(device, "x", 10 * MB, 1.0))
        self.controller.advance(1)

    def answer(self, time, report):
        sender = getattr(report, "device", None)
        self.numbers[str(sender)] += 1
        return self.controller.report(time, self.numbers[str(sender)], report)

    def tell(self, time, report):
        return self.answer(time, report).orders

    def asks_with_both_in_reach(self):
        self.tell(2, Contact("c", "b", True))
        self.tell(2, Contact("c", "a", True))
        (order,) = self.tell(3, Requested("c", "x", 10 * MB, 100.0))
        assert (order.action, order.device, order.peer, order.size) == ("send", "a", "c", 10 * MB)
        return order

    @property
    def paid_for(self):
        return self.controller.engine.core.burdens["sent"][:3].tolist()


def what(orders):
    return [(order.action, order.device, order.file) for order in orders]


def test_with_no_past_it_buys_the_usual_storage_and_runs_as_lru():
    network = Network()
    ((price,),) = network.prices[:1]
    assert (price.action, price.size) == ("price", 800 * MB)
    assert d.Devices(1).best_response(price.price)[0] == pytest.approx(price.size)
    orders = []
    for time, file in enumerate("pqprs", 10):
        orders += network.tell(time, Requested("c", file, 250 * MB, float(time)))
    orders += network.controller.advance(20).orders
    assert what(orders)[4:] == [
        ("serve", "c", "p"),
        *[("fetch", "c", "r"), ("keep", "c", "r")],
        *[("fetch", "c", "s"), ("drop", "c", "q"), ("keep", "c", "s")],
    ]


def test_a_newcomer_is_paid_from_when_it_joins():
    controller = Controller(Rules(1 / MB), 0.0)
    (price,) = controller.report(18 * HOUR, 0, Joined("late", 500 * MB)).orders
    assert price.size == 500 * MB
    assert controller.engine.core.ledger["payments"][0] == pytest.approx(price.price * 0.5 / 4)


def test_a_failed_transfer_goes_on_from_another_holder_and_each_is_paid_for_its_part():
    network = Network()
    first = network.asks_with_both_in_reach()
    _, second = network.tell(7, Received("c", "a", first.transfer, 4 * MB, False))
    assert (second.action, second.device, second.size) == ("send", "b", 6 * MB)
    done = network.tell(13, Received("c", "b", second.transfer, 6 * MB, True))
    assert what(done) == [("keep", "c", "x")]
    assert network.paid_for == [4 * MB, 6 * MB, 0]


def test_a_transfer_with_no_report_times_out_unpaid_and_the_deadline_holds():
    network = Network(timeout=5.0)
    first = network.asks_with_both_in_reach()
    timers, orders = [network.controller.advance(3).next_timer], []
    while timers[-1] < np.inf:
        answer = network.controller.advance(timers[-1])
        timers.append(answer.next_timer)
        orders += answer.orders
    assert timers == [18, 33, 100, np.inf]
    assert [order.action for order in orders] == ["cancel", "send", "cancel", "fetch", "keep"]
    assert network.tell(101, Received("c", "a", first.transfer, 10 * MB, True)) == []
    assert network.paid_for == [0, 0, 0]


def test_a_waiting_request_is_fetched_as_its_device_joins_a_cheap_network():
    network = Network(prices=(1.0, 0.5, 0.0))
    network.tell(2, Requested("c", "x", 10 * MB, 100.0))
    network.tell(3, OnNetwork("off_peak"))
    assert network.controller.advance(3).orders == []
    assert network.answer(4, Wifi("c", True)).next_timer == 4
    assert what(network.controller.advance(4).orders) == [("fetch", "c", "x"), ("keep", "c", "x")]


def test_a_late_report_applies_now():
    network = Network()
    network.controller.advance(500)
    answer = network.answer(20, Requested("c", "x", 10 * MB, 80.0))
    assert answer.next_timer == 500
    assert [order.time for order in network.controller.advance(500).orders] == [500, 500]


def test_holdings_correct_what_the_core_believes():
    network = Network()
    network.tell(2, Listed("y", 10 * MB))
    network.tell(2, Listed("huge", 5000 * MB))
    orders = network.tell(3, Holdings("a", frozenset({"y", "huge"})))
    assert what(orders) == [("drop", "a", "x"), ("keep", "a", "y"), ("drop", "a", "huge")]
    network.tell(4, Contact("a", "c", True))
    assert network.tell(5, Requested("c", "x", 10 * MB, 100.0)) == []
    assert what(network.tell(5, Requested("c", "y", 10 * MB, 100.0))) == [("send", "a", "y")]


def test_a_device_that_shares_less_drops_what_it_used_least_and_may_share_more_again():
    network = Network()
    network.tell(2, Requested("a", "y", 20 * MB, 2.0))
    network.controller.advance(2)
    assert what(network.tell(3, Shares("a", 25 * MB))) == [("drop", "a", "x")]
    assert what(network.tell(3, Lost("a", "y"))) == [("drop", "a", "y")]
    assert network.tell(3, Lost("a", "y")) == []
    network.tell(4, Shares("a", 2000 * MB))
    network.tell(5, Requested("a", "z", 1500 * MB, 5.0))
    assert what(network.controller.advance(5).orders) == [("fetch", "a", "z"), ("keep", "a", "z")]


@pytest.mark.parametrize(
    ("report", "reason"),
    [
        (Contact("c", "nobody", True), "an unknown device"),
        (Contact("c", "c", True), "a contact with itself"),
        (Requested("nobody", "x", 10 * MB, 50.0), "an unknown device"),
        (Requested("c", "x", 1.0, 50.0), "a size that is not the file's"),
        (Requested("c", "new", -5.0, 50.0), "an impossible size"),
        (Requested("c", "new", 10 * MB, np.nan), "no deadline"),
        (Requested("c", 7, 10 * MB, 50.0), "a label that is no text"),
        (Joined("d", np.inf), "an impossible size"),
        (Received("c", "a", 1, 10 * MB, True), "a transfer that was never ordered"),
        (Received("b", "a", 0, 10 * MB, True), "another device's transfer"),
        (Received("c", "a", 0, 11 * MB, True), "more bytes than were ordered"),
        (Received("c", "a", 0, 9 * MB, True), "complete with bytes missing"),
        (Holdings("c", frozenset({"unheard of"})), "an unknown file"),
        (Lost("c", "unheard of"), "an unknown file"),
        (Shares("c", -1.0), "an impossible size"),
        (Wifi("nobody", True), "an unknown device"),
        (OnNetwork("satellite"), "an unknown network"),
        ("hello", "no report"),
    ],
)
def test_an_impossible_report_is_refused_and_counted(report, reason):
    network = Network()
    network.asks_with_both_in_reach()
    before = copy.deepcopy(network.controller)
    assert network.answer(3, report) == ([], 100, reason)
    assert network.controller.refused == {reason: 1}
    assert (network.controller.devices, network.controller.files) == (before.devices, before.files)
    for name, array in vars(before.engine.core).items():
        if isinstance(array, np.ndarray):
            assert np.array_equal(getattr(network.controller.engine.core, name), array), name


def test_a_period_that_numbers_devices_in_another_way_is_refused(settled):
    network, recording = Network(), settled.recording()
    setup = cold_start(10.0)._replace(past=recording.past(0))
    with pytest.raises(d.InputError, match="own numbering"):
        network.controller.open(10.0, setup)
