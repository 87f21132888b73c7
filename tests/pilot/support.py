"""The service on a virtual clock, with devices whose every report a test writes."""

from contextlib import closing
from dataclasses import replace

from d2dcache.pilot import operator
from d2dcache.pilot.agent.conversation import new_id
from d2dcache.pilot.protocol import PublishedFile, Sync
from d2dcache.pilot.service.learning import learn
from d2dcache.pilot.service.service import PilotService
from d2dcache.pilot.service.starting import configure, load_for_service, prepare_state
from d2dcache.pilot.state import catalog
from d2dcache.pilot.state.database import connect, transaction
from tests.support import MB

HOUR, DAY = 3600, 86400
MIDNIGHT = 20_000.0 * DAY
SIZE = int(10 * MB)


class Bench:
    """Its files are x, y and z, and an upload of one earns 0.001."""

    def __init__(self, state, source=None, changes=None, **settings):
        self.state, self.now = state, MIDNIGHT + 6 * HOUR
        scenario = load_for_service(source, {"upload_price": 0.1} | settings)
        self.config = replace(configure(scenario), **changes or {})
        with transaction(state, may_create=True) as database:
            files = [PublishedFile(name=name, size=SIZE, sha256=64 * "0") for name in "xyz"]
            catalog.publish(database, files)
            prepare_state(database, scenario, self.now)
        self.database = connect(state)
        self.restart()

    def restart(self):
        self.database.rollback()
        self.service = PilotService(self.database, self.config, self.now)
        self.database.commit()

    def device(self, name, storage=None):
        operator.enrol(name, self.state, storage)
        return Device(self, name).hello()

    def trio(self):
        """All are in contact, and only ann holds x."""
        ann, bob, cat = map(self.device, ("ann", "bob", "cat"))
        for a, b in ((ann, bob), (ann, cat), (bob, cat)):
            a.hear(b), b.hear(a)
        ann.say(kind="holdings", files=["x"], is_last=True)
        for device in (ann, bob, cat):
            device.take()
        return ann, bob, cat

    def wait(self, seconds):
        end, service = self.now + seconds, self.service
        while (due := min(service.next_change, service.next_timer)) <= end:
            self.now = max(due, self.now)
            if due == service.next_change:
                service.follow_timetable(self.now)
            service.ring_timers(self.now)
            self.learn()
        self.now = end

    def learn(self):
        task, self.service.task = self.service.task, None
        self.database.commit()
        if task is not None:
            self.service.install(self.now, learn(task, self.state))
            self.database.commit()

    def earned(self, kind):
        balances = operator.statement(self.state).balances
        return {each.device: getattr(each, kind) for each in balances}

    def rows(self, query):
        with closing(connect(self.state)) as database:
            return database.execute(query).fetchall()


class Device:
    def __init__(self, bench, name):
        self.bench, self.name, self.beacon = bench, name, new_id()

    def hello(self, *holdings):
        self.session, self.said, self.seen = new_id(), 0, 0
        self.say(kind="beacon", beacon=self.beacon)
        self.say(kind="holdings", files=list(holdings), is_last=True)
        return self

    def send(self, sync):
        bench = self.bench
        bench.service.apply(bench.now, self.name, sync)
        bench.database.commit()
        return bench.service.reply(bench.now, self.name, sync)

    def sync(self, *reports, **fields):
        usual = {"first_report": self.said, "next_order": self.seen}
        return Sync(session=self.session, reports=reports, **usual | fields)

    def say(self, **report):
        reply = self.send(self.sync(report))
        self.said += 1
        return reply

    def take(self):
        orders = self.send(self.sync()).orders
        self.seen += len(orders)
        self.send(self.sync())
        return orders

    def actions(self):
        return [order.action for order in self.take()]

    def hear(self, peer, is_heard=True):
        self.say(kind="neighbour", beacon=peer.beacon, is_heard=is_heard)

    def ask(self, file, deadline=None):
        patience = 300 if deadline is None else deadline
        self.say(kind="request", id=new_id(), file=file, deadline=deadline, patience=patience)

    def get_from_a_peer(self, file):
        self.ask(file)
        (order,) = [order for order in self.take() if order.action == "receive"]
        return order.secret

    def confirm(self, secret, outcome="verified"):
        self.say(kind="receipt", secret=secret, outcome=outcome)

    def offer(self, size):
        *_, order = [order for order in self.take() if order.action == "price"]
        self.say(
            kind="offer",
            period=order.period,
            size=int(size(order.price) if callable(size) else size),
        )
        return order.price
