"""The pilot under load, beside a route that does nothing but commit, and a static file server."""

import asyncio
import itertools
import json
import random
import re
import statistics
import subprocess
import sys
import time
import urllib.request
from contextlib import closing, contextmanager
from functools import partial

import httpx
import psutil

from benchmarks.tools import markdown, row, timed, write_block
from d2dcache.pilot import operator
from d2dcache.pilot.agent.conversation import new_id
from d2dcache.pilot.local import LocalPilot, wait_for
from d2dcache.pilot.protocol import PublishedFile, Sync
from d2dcache.pilot.service.learning import learn
from d2dcache.pilot.service.service import PilotService
from d2dcache.pilot.service.starting import configure, load_for_service
from d2dcache.pilot.state import catalog, members
from d2dcache.pilot.state.database import connect, transaction

CONNECTIONS, SECONDS, FILES, GROUP = 32, 8.0, 1000, 10
INTERVAL = 10.0  # Between two syncs of a device, where they are paced.
OPENER, BUFFER = urllib.request.build_opener(urllib.request.ProxyHandler({})), bytearray(2**20)
POPULARITY = list(itertools.accumulate(rank**-0.8 for rank in range(1, FILES + 1)))


class Phone:
    """Each sync reports one contact's start or end, and the receipts and offers that are due.

    Every tenth has a request too.
    """

    def __init__(self, number, token, chance):
        self.number, self.token, self.chance = number, token, chance
        self.session, self.said, self.seen, self.heard = new_id(), 0, 0, set()
        self.due = [
            {"kind": "beacon", "beacon": f"{number:032x}"},
            {"kind": "holdings", "files": [], "is_last": True},
        ]

    def sync(self):
        peer = self.number // GROUP * GROUP + self.chance.randrange(GROUP)
        self.heard ^= {peer}
        reports, self.due = self.due, []
        reports.append(
            {"kind": "neighbour", "beacon": f"{peer:032x}", "is_heard": peer in self.heard}
        )
        if self.chance.random() < 0.1:
            (file,) = self.chance.choices(range(FILES), cum_weights=POPULARITY)
            reports.append({"kind": "request", "id": new_id(), "file": str(file), "patience": 2})
        numbers = {"first_report": self.said, "next_order": self.seen, "next_file": FILES}
        self.said += len(reports)
        return json.dumps({"session": self.session, "reports": reports} | numbers).encode()

    def take(self, body):
        reply = json.loads(body)
        assert reply.get("is_known", True)
        assert reply.get("next_report", self.said) == self.said
        for order in reply.get("orders", ()):
            self.seen += 1
            if order["action"] == "price":
                self.due.append({"kind": "offer", "period": order["period"], "size": 10**9})
            elif order["action"] == "receive":
                self.due.append(
                    {"kind": "receipt", "secret": order["secret"], "outcome": "verified"}
                )


class Connection:
    """HTTP with next to no work, since the load shares two cores with the server."""

    async def open(self, url):
        address = httpx.URL(url)
        self.reader, self.writer = await asyncio.open_connection(address.host, address.port)
        return self

    async def sync(self, phone):
        body = phone.sync()
        self.writer.write(
            f"POST /v1/sync HTTP/1.1\r\nHost: pilot\r\nAuthorization: Bearer {phone.token}\r\n"
            f"Content-Type: application/json\r\nContent-Length: {len(body)}\r\n\r\n".encode()
            + body
        )
        head = await self.reader.readuntil(b"\r\n\r\n")
        answer = await self.reader.readexactly(int(re.search(rb"length: (\d+)", head)[1]))
        assert head.startswith(b"HTTP/1.1 200"), answer
        phone.take(answer)


async def flat_out(url, phones, seconds):
    """Return each sync's seconds, where each connection sends its next once it is answered."""
    latencies, end = [], time.perf_counter() + seconds

    async def keep_busy(own):
        connection = await Connection().open(url)
        for phone in itertools.cycle(own) if seconds else own:
            began = time.perf_counter()
            await connection.sync(phone)
            latencies.append(time.perf_counter() - began)
            if seconds and began > end:
                break
        connection.writer.close()

    await asyncio.gather(*(keep_busy(phones[k::CONNECTIONS]) for k in range(CONNECTIONS)))
    return latencies


async def paced(url, phones, rounds):
    """Return each sync's seconds from when it was due. Each device has a connection of its own."""
    latencies, start = [], time.perf_counter() + INTERVAL

    async def keep_time(phone):
        offset = INTERVAL * phone.number / len(phones)
        await asyncio.sleep(offset)
        connection = await Connection().open(url)
        for turn in range(rounds):
            due = start + offset + turn * INTERVAL
            await asyncio.sleep(due - time.perf_counter())
            await connection.sync(phone)
            latencies.append(time.perf_counter() - due)
        return connection

    for connection in await asyncio.gather(*map(keep_time, phones)):
        connection.writer.close()
    return latencies


def p99(latencies):
    return f"{1000 * statistics.quantiles(latencies, n=100)[-1]:.0f} ms"


def megabytes(pid):
    return f"{psutil.Process(pid).memory_info().rss / 1e6:.0f} MB"


def phones_of(tokens):
    chance = random.Random(0)
    return [Phone(number, token, chance) for number, token in enumerate(tokens)]


def enrolled(state, count):
    """Return the tokens of a new state."""
    with transaction(state, may_create=True) as database:
        files = [PublishedFile(name=str(k), size=20 * 10**6, sha256="") for k in range(FILES)]
        catalog.publish(database, files)
        return [members.enrol(database, str(number), 0.0) for number in range(count)]


def write_past(folder, count):
    """Return the arguments for a day of contacts and requests, from which `live` is tuned."""
    chance, contacts, requests = random.Random(1), ["a,b,start,end"], ["device,file,time"]
    for a in range(count):
        for _ in range(10):
            b = a // GROUP * GROUP + (a + chance.randrange(1, GROUP)) % GROUP
            start = chance.randrange(80_000)
            contacts.append(f"{a},{b},{start},{start + 3600}")
            (file,) = chance.choices(range(FILES), cum_weights=POPULARITY)
            requests.append(f"{a},{file},{chance.randrange(80_000)}")
    for name, rows in (("contacts.csv", contacts), ("requests.csv", requests)):
        (folder / name).write_text("\n".join(rows))
    return folder / "contacts.csv", "--requests", folder / "requests.csv"


@contextmanager
def other_server(*arguments):
    """Start Python with these arguments. It must print its port."""
    command = [sys.executable, "-u", *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        try:
            port = re.search(rb"port (\d+)", process.stdout.readline())[1].decode()
            yield f"http://127.0.0.1:{port}", process.pid
        finally:
            process.terminate()


def load(scratch, count):
    """Return a row of the table, and a check."""
    with other_server("-m", "benchmarks.empty_route", scratch) as (url, pid):
        empty = asyncio.run(flat_out(url, phones_of([""] * count), SECONDS))
        empty_memory = megabytes(pid)
    with LocalPilot(scratch) as pilot:
        tokens = enrolled(pilot.state, count)
        pilot.tokens["any"], phones = tokens[0], phones_of(tokens)
        controller = pilot.serve(*write_past(scratch, count), "--upload-price=0.1")
        url = controller.url
        assert "Learnt" in controller.messages, controller.messages
        for _ in range(2):  # Sessions begin, and prices are answered.
            asyncio.run(flat_out(url, phones, 0))
        steady = asyncio.run(paced(url, phones, 3))
        ours = asyncio.run(flat_out(url, phones, SECONDS))
        memory = megabytes(controller.process.pid)
        assert pilot.metric('orders_total{action="send"}') > 0 == pilot.metric("rebuilds_total")
    ratio = len(ours) / len(empty)
    cells = [
        f"{count:,}",
        f"{len(ours) / SECONDS:,.0f} ({len(empty) / SECONDS:,.0f})",
        f"{ratio:.2f}",
        f"{p99(ours)} ({p99(empty)})",
        p99(steady),
        f"{memory} ({empty_memory})",
    ]
    check = row(f"syncs of {count:,} devices", " | ".join(cells), None, "0.5×", ratio >= 0.5)
    return cells, check._replace(is_published=False)


def opening(scratch):
    """Syncs wait while a period is installed. This uses the state that `load` has left."""
    config, state = configure(load_for_service(None, {"upload_price": 0.1})), scratch / "state"
    with closing(connect(state)) as database:
        service = PilotService(database, config, time.time())
        for member in members.members(database):
            service.apply(time.time(), member.name, Sync(session=new_id()))
        database.commit()
        setup, seconds = timed(lambda: learn(service.task, state))
        yield row("learning from a day of 10,000 devices, beside the service", "", seconds)
        seconds = timed(lambda: service.install(time.time(), setup))[1]
        yield row("opening a period with that, while syncs wait", "", seconds)


def hits(scratch):
    with LocalPilot(scratch) as pilot:
        sizes = {"100 kB": 10**5, "20 MB": 2 * 10**7, "200 MB": 2 * 10**8}
        for size in sizes.values():
            (pilot.files / str(size)).write_bytes(random.Random(0).randbytes(size))
        operator.publish(pilot.files, pilot.state)
        assert pilot.serve("--deadline=0").url
        agent, seconds = timed(lambda: pilot.agent("a"))
        seconds += timed(lambda: agent.url)[1]
        yield row("an agent's start, until it listens", megabytes(agent.process.pid), seconds)
        wait_for(lambda: "offers" in agent.messages, "a price")

        static = "-m", "http.server", "-b", "127.0.0.1", "-p", "HTTP/1.1", "-d", pilot.files, 0
        with other_server(*static) as (url, _):
            for name, size in sizes.items():
                repeats = min(2 * 10**9 // size + 1, 301)
                theirs = timed(partial(fetch, f"{url}/{size}"), repeats)[1]
                ours = timed(partial(fetch, f"{agent.url}/files/{size}"), repeats)[1]
                ratio = theirs / ours
                result = f"{ratio:.2f}× as fast as `python -m http.server`"
                yield row(f"a cached file of {name}", result, ours, "0.5×", ratio >= 0.5)


def fetch(url):
    """Read a file on a new connection, as fast as Python can."""
    with OPENER.open(url) as response:
        while response.readinto(BUFFER):
            pass


def pilot(scratch):
    table = [["Devices", "Syncs a second", "Ratio", "p99", "p99, every 10 s", "Memory"]]
    for count in (100, 1000, 10_000):
        (scratch / str(count)).mkdir()
        cells, check = load(scratch / str(count), count)
        table.append(cells)
        yield check
    write_block("syncs", markdown(table))
    yield from opening(scratch / "10000")
    yield from hits(scratch)
