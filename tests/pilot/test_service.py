"""The controller's rules, one sync at a time."""

import random
from dataclasses import replace

import pytest

import d2dcache as d
from d2dcache.pilot import operator, protocol
from d2dcache.pilot.agent.conversation import new_id
from d2dcache.pilot.service.service import Renumbered
from tests.pilot.support import DAY, HOUR, MIDNIGHT, SIZE, Bench, Device
from tests.support import MB

pytestmark = pytest.mark.filterwarnings("ignore::d2dcache.DataWarning")
UPLOAD = 0.001


@pytest.fixture
def bench(tmp_path):
    return Bench(tmp_path)


def test_a_repeated_sync_changes_nothing_and_nor_does_a_request_in_a_new_session(bench):
    ann = bench.device("ann")
    request = {"kind": "request", "id": new_id(), "file": "x", "patience": 9}
    sync = ann.sync(request)
    assert ann.send(sync) == ann.send(sync)
    assert not ann.send(ann.sync(request | {"id": new_id()}, first_report=4)).is_known
    ann.hello().say(**request)
    assert bench.service.dispatcher.controller.open_requests("ann") == 1
    assert bench.rows("SELECT count(*) FROM requests") == [(1,)]


def test_a_session_ends_if_an_order_expires_or_its_device_is_silent(bench):
    ann, bob, cat = bench.trio()
    bob.ask("x")
    bench.now += protocol.ORDER_LIFETIME + 1
    assert not ann.send(ann.sync()).is_known
    assert bench.service.contacts == 1
    cat.take()
    bench.now += protocol.SESSION_LIFETIME - 1
    bench.service.keep_house(bench.now)
    assert list(bench.service.sessions) == ["cat"]
    assert bench.service.contacts == 0


def test_a_contact_takes_both_devices_and_outlasts_a_change_of_beacon(bench):
    ann, bob = bench.device("ann"), bench.device("bob")
    ann.hear(bob), ann.hear(ann)
    assert bench.service.contacts == 0
    bob.hear(ann)
    old, bob.beacon = bob.beacon, new_id()
    bob.say(kind="beacon", beacon=bob.beacon)
    ann.hear(bob)
    ann.say(kind="neighbour", beacon=old, is_heard=False)
    bench.now += 50
    ann.say(kind="neighbour", beacon=bob.beacon, is_heard=False, age=20)
    assert bench.rows("SELECT end - start FROM contacts") == [(30,)]


def test_an_upload_is_paid_once_and_only_on_its_receivers_word(bench):
    ann, bob, cat = bench.trio()
    secret = bob.get_from_a_peer("x")
    assert [(order.action, order.secret) for order in ann.take()] == [("send", secret)]
    ann.confirm(secret), cat.confirm(secret), bob.confirm(new_id())
    assert bench.earned("uploads")["ann"] == 0
    bob.confirm(secret), bob.confirm(secret)
    assert bench.earned("uploads") == {"ann": UPLOAD, "bob": 0, "cat": 0}
    assert bob.actions() == ["keep"]


@pytest.mark.parametrize("outcome", ["failed", "unneeded"])
def test_no_other_outcome_is_paid_even_if_it_is_taken_back(bench, outcome):
    _, bob, _ = bench.trio()
    secret = bob.get_from_a_peer("x")
    bob.confirm(secret, outcome), bob.confirm(secret)
    assert bench.earned("uploads")["ann"] == 0


def test_a_contact_on_which_a_transfer_failed_is_tried_ever_more_seldom(bench):
    _, bob, _ = bench.trio()
    secret = bob.get_from_a_peer("x")
    for pause in (5, 10, 20):
        bob.confirm(secret, "failed")
        bench.wait(pause - 1)
        assert bob.take() == []
        bench.wait(1)
        (order,) = bob.take()
        secret = order.secret


def test_a_receipt_is_paid_after_a_cancellation_and_after_a_restart(bench):
    ann, bob, cat = bench.trio()
    first = bob.get_from_a_peer("x")
    bob.hear(ann, is_heard=False)
    assert bob.actions() == ["cancel"]
    second = cat.get_from_a_peer("x")
    bob.confirm(first)
    bench.restart()
    assert not cat.send(cat.sync()).is_known
    cat.hello().confirm(second)
    assert bench.earned("uploads")["ann"] == 2 * UPLOAD


def test_the_pay_cap_bounds_what_a_device_causes_in_a_day_and_no_sender_works_unpaid(tmp_path):
    bench = Bench(tmp_path, changes={"pay_cap": 2.5 * UPLOAD, "policy": "lru"})
    ann, bob, cat = bench.trio()
    for _ in range(2):
        bob.confirm(bob.get_from_a_peer("x"))
        bob.say(kind="loss", file="x")
    ann.take(), bob.take()
    bob.ask("x")
    bench.wait(0)
    assert (bob.actions(), ann.actions()) == (["fetch", "keep"], [])
    assert bench.earned("uploads")["ann"] == 2 * UPLOAD
    assert cat.get_from_a_peer("x")
    bench.wait(DAY)
    assert bench.service.dispatcher._uploads.may_cause("bob", SIZE)


def test_an_upload_cap_holds_across_a_restart(tmp_path):
    bench = Bench(tmp_path, upload_cap=1.5 * SIZE)
    ann, bob, cat = bench.trio()
    bob.confirm(bob.get_from_a_peer("x"))
    bench.restart()
    ann.hello("x"), cat.hello()
    ann.hear(cat), cat.hear(ann), cat.ask("x")
    assert "receive" not in cat.actions()


def test_storage_is_paid_for_the_least_of_what_is_wanted_offered_and_enrolled(bench):
    price = bench.device("all").offer(10**12)
    bench.device("little").offer(100 * MB)
    bench.device("limited", storage=50 * MB).offer(10**12)
    bench.device("silent")
    assert d.Devices(1).best_response(price)[0] == pytest.approx(810 * MB)
    sizes = {"all": 0.81 * 0.81, "little": 0.1, "limited": 0.05, "silent": 0}
    expected = {name: size * price * 18 / 24 for name, size in sizes.items()}
    assert bench.earned("storage") == pytest.approx(expected, abs=1e-9)
    assert bench.service.dispatcher.controller.bought("little") == 100 * MB


def test_an_answer_is_paid_once_whatever_restarts_and_a_smaller_one_gives_the_rest_back(bench):
    ann = bench.device("ann")
    price = ann.offer(400 * MB)
    paid = bench.earned("storage")
    bench.wait(6 * HOUR)
    bench.restart()
    assert ann.hello().offer(400 * MB) == price
    ann.say(kind="offer", period=MIDNIGHT - DAY, size=0)
    assert bench.earned("storage") == paid
    ann.hello().offer(0)
    assert bench.earned("storage")["ann"] == pytest.approx(0.4 * price * 6 / 24, abs=2e-9)


@pytest.mark.parametrize("lengths", [(HOUR, None), (None, 2 * HOUR), (None, None)])
def test_no_time_is_paid_twice_if_the_period_changes_or_a_device_is_forgotten(tmp_path, lengths):
    bench = Bench(tmp_path, changes={"length": lengths[0]}, tariff=0.24)
    bench.device("ann").offer(100 * MB)
    if lengths[0] == lengths[1]:
        operator.revoke("ann", tmp_path, forget=True)
    bench.config = replace(bench.config, length=lengths[1])
    bench.now += HOUR / 2
    bench.restart()
    for _ in range(3):
        Device(bench, "ann").hello().offer(100 * MB)
    hours = 2 if lengths[1] else 18
    assert bench.earned("storage")["ann"] == pytest.approx(0.001 * hours, abs=2e-9)


def test_a_late_answer_is_paid_from_the_opening_only_if_the_device_went_on_sharing(tmp_path):
    bench = Bench(tmp_path, tariff=0.24)
    steady, away, new = map(bench.device, ("steady", "away", "new"))
    steady.offer(100 * MB), away.offer(100 * MB), new.offer(0)
    bench.wait(18 * HOUR + 36)
    for device in (steady, away.hello(), new):
        device.offer(100 * MB)
    hours = {"steady": 18 + 24, "away": 18 + 23.99, "new": 23.99}
    assert bench.earned("storage") == pytest.approx({it: 0.001 * hours[it] for it in hours})


def test_a_smaller_offer_evicts(bench):
    ann = bench.device("ann").hello("x", "y", "z")
    ann.offer(2.5 * SIZE)
    assert ann.actions() == ["drop"]


def test_a_table_of_devices_gives_personal_offers_from_the_first_period(tmp_path):
    table = {"device": ["ann", "bob"], "storage_value": [0.001, 0.002]}
    bench = Bench(tmp_path, devices=table)
    ann, bob = (bench.device(name).offer(0) for name in table["device"])
    assert (ann, bob) == pytest.approx((0.001 / 0.19, 0.002 / 0.19))


def run_a_day(bench, devices, best_response):
    """Two meet three times, and ask for the same files. Return the prices that they are sent."""
    ann, bob = (device.hello() for device in devices)
    prices = {device.offer(best_response) for device in devices}
    for file in "xyz":
        ann.hear(bob), bob.hear(ann), ann.ask(file, 0), bob.ask(file)
        bench.wait(30)
        ann.hear(bob, is_heard=False), ann.take(), bob.take()
    bench.wait(DAY - 90)
    return prices


def test_one_tariff_is_learnt_and_rises_while_nobody_offers_anything(tmp_path):
    bench = Bench(tmp_path, changes={"policy": "lru"}, first_tariff=0.001)
    devices, user = [bench.device("ann"), bench.device("bob")], d.Devices(1)
    prices = [
        run_a_day(bench, devices, lambda price: user.best_response(price)[0]) for _ in range(4)
    ]
    assert prices[:2] == [{0.001}, {0.003}]
    assert min(prices[2]) == pytest.approx(0.009)
    assert len(prices[3]) == 1
    assert min(prices[3]) != pytest.approx(0.027)
    assert bench.earned("storage")["ann"] > 0


def test_a_restart_in_a_learnt_period_shares_at_once_and_keeps_the_price(tmp_path):
    bench = Bench(tmp_path, changes={"policy": "lru"})
    ann, bob = devices = [bench.device("ann"), bench.device("bob")]
    run_a_day(bench, devices, 900 * MB)
    price = ann.hello().offer(900 * MB)
    bob.hello().offer(900 * MB)
    paid = bench.earned("storage")
    bench.restart()
    assert bench.service.task is not None
    assert ann.hello("x").offer(900 * MB) == price
    bob.hello().hear(ann), ann.hear(bob)
    assert bob.get_from_a_peer("x")
    bench.learn()
    assert ann.offer(900 * MB) == price
    assert bench.earned("storage") == paid


def test_a_device_is_told_to_download_as_the_hours_of_wifi_begin(tmp_path):
    bench = Bench(tmp_path, wifi_hours="06:01-07:00")
    ann = bench.device("ann")
    ann.take(), ann.ask("x")
    bench.wait(59)
    assert ann.take() == []
    bench.wait(1)
    assert ann.actions() == ["fetch", "keep"]


def test_observing_records_and_orders_nothing(tmp_path):
    bench = Bench(tmp_path, changes={"is_observing": True})
    ann, bob, _ = bench.trio()
    bob.ask("x"), bob.ask("unpublished")
    bob.say(kind="offer", period=MIDNIGHT, size=SIZE)
    bench.wait(DAY)
    assert ann.take() == bob.take() == []
    assert bench.rows("SELECT device, file FROM requests") == [("bob", "x")]
    assert bench.rows("SELECT count(*) FROM contacts") == [(3,)]
    assert not any(bench.earned("storage").values())


EVENTS = "contacts", "wifi", "requests", "purchases", "transfers"


def busy_bench(state, **changes):
    bench = Bench(state, changes=changes)
    ann, bob, _ = bench.trio()
    bob.confirm(bob.get_from_a_peer("x"))
    ann.say(kind="wifi", is_on=True), ann.ask("y")
    ann.hello().offer(SIZE), bob.hello().offer(SIZE)
    return bench


def test_old_events_are_deleted_and_balances_stay(tmp_path):
    bench = busy_bench(tmp_path, retention=8 * DAY)
    earned = bench.earned("storage"), bench.earned("uploads")
    for age, has_rows in ((8 * DAY - 1, True), (8 * DAY + 1, False)):
        bench.service.keep_house(bench.now + age)
        bench.database.commit()
        assert {bool(bench.rows(f"SELECT * FROM {table}")) for table in EVENTS} == {has_rows}
    assert (bench.earned("storage"), bench.earned("uploads")) == earned


def test_a_forgotten_device_is_in_no_event_and_keeps_its_balance(tmp_path):
    bench = busy_bench(tmp_path)
    earned = bench.earned("storage"), bench.earned("uploads")
    operator.revoke("ann", tmp_path, forget=True)
    with pytest.raises(Renumbered):
        bench.service.keep_house(bench.now)
    bench.restart()
    assert "ann" not in str([bench.rows(f"SELECT * FROM {table}") for table in EVENTS])
    assert bench.rows("SELECT a, b FROM contacts") == [("cat", "bob")]
    assert bench.service.dispatcher.controller.devices == ["bob", "cat"]
    assert (bench.earned("storage"), bench.earned("uploads")) == earned


@pytest.mark.parametrize(("seed", "policy"), list(enumerate(["live", "live", "lru", "qcr"])))
def test_no_sequence_of_reports_breaks_the_service_or_pays_for_nothing(tmp_path, seed, policy):
    chance = random.Random(seed)
    bench = Bench(tmp_path, changes={"policy": policy, "pay_cap": 0.05}, storage=35 * MB)
    bench.database.execute("PRAGMA synchronous = OFF")
    devices = [bench.device(name) for name in "abcd"]
    run_a_day(bench, devices[:2], 30 * MB)
    bench.wait(1)
    for device in devices:
        device.hello().offer(30 * MB)
    secrets, verified = {new_id(): None}, set()
    for _ in range(3000):
        device, peer = chance.choice(devices), chance.choice(devices)
        file, secret = chance.choice("xyz?"), chance.choice(list(secrets)[-3:])
        report = chance.choice([
            {"kind": "neighbour", "beacon": peer.beacon, "is_heard": chance.random() < 0.8},
            {"kind": "beacon", "beacon": chance.choice([device.beacon] * 30 + [peer.beacon])},
            {"kind": "request", "id": new_id(), "file": file, "patience": chance.choice([0, 50])},
            {"kind": "receipt", "secret": secret, "outcome": chance.choice(["verified", "failed"])},
            {"kind": "holdings", "files": chance.sample("xyz?", 2), "is_last": file != "?"},
            {"kind": "offer", "period": bench.now // DAY * DAY, "size": chance.randrange(4 * SIZE)},
            {"kind": "wifi", "is_on": chance.random() < 0.1},
            {"kind": "loss", "file": file},
        ])  # fmt: skip
        reply = device.say(**report, age=chance.choice([0, 0, 30, 1e300]))
        if not reply.is_known or chance.random() < 0.01:
            device.hello(file)
        elif report["kind"] == "receipt" and secrets[secret] is device:
            secrets[secret] = None
            verified |= {secret} if report["outcome"] == "verified" else set()
        secrets |= {order.secret: device for order in device.take() if order.action == "receive"}
        bench.wait(chance.choice([0, 0, 1, 3]))
    assert len(verified) > 3
    assert sum(bench.earned("uploads").values()) == pytest.approx(len(verified) * UPLOAD)
    assert min(bench.earned("storage").values()) >= 0


def test_a_device_that_waits_for_too_many_files_is_told_to_download(bench):
    ann = Device(bench, "ann").hello()
    ann.take()
    for _ in range(protocol.MAX_OPEN_REQUESTS):
        ann.ask("x")
    ann.ask("y")
    bench.wait(0)
    assert [(order.action, order.file) for order in ann.take()] == [("fetch", "y"), ("keep", "y")]
