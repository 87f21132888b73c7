"""The agent's parts, with no network."""

import asyncio
import hashlib
import ssl
import subprocess
import sys
from types import SimpleNamespace

import httpx
import pytest

import d2dcache as d
from d2dcache.pilot import protocol
from d2dcache.pilot.agent import cache, conversation, downloads
from d2dcache.pilot.agent.cache import FileCache
from d2dcache.pilot.agent.conversation import Conversation, DatedReport, holdings_reports, new_id
from d2dcache.pilot.agent.device import DeviceAgent, Remotes
from d2dcache.pilot.agent.fetching import Fetcher
from d2dcache.pilot.agent.notebook import Notebook
from d2dcache.pilot.agent.peers import Grants
from d2dcache.pilot.protocol import DeviceOrder, PublishedFile, SyncReply

BYTES = b"0123456789"
WIFI = protocol.WifiReport(kind="wifi", is_on=True)


def entry(name):
    return PublishedFile(name=name, size=len(BYTES), sha256=hashlib.sha256(BYTES).hexdigest())


def reply(next_report=0, first_order=0, orders="", is_known=True):
    return SyncReply(
        is_known=is_known,
        next_report=next_report,
        first_order=first_order,
        orders=[DeviceOrder(action="drop", file=file) for file in orders],
        catalog="",
        files=[],
        deadline=1,
        is_observing=False,
    )


def test_it_loads_no_compiler():
    code = "import sys, d2dcache.cli.app, d2dcache.pilot.agent.server; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"numba", "llvmlite", "polars", "d2dcache.live"} & set(loaded)


def test_each_order_is_taken_once_however_replies_overlap():
    talk = Conversation(list)
    sync = talk.sync(0, 0)
    replies = reply(orders="ab"), reply(orders="a"), reply(0, 1, "bcd"), reply(orders="abc")
    taken = [order.file for each in replies for order in talk.take(sync, each)[1]]
    assert (taken, talk.sync(0, 0).next_order) == (list("abcd"), 4)


def test_a_new_session_has_the_state_and_only_those_old_reports_that_are_not_in_it():
    waiting, served = (
        protocol.RequestReport(kind="request", id=new_id(), file=f, patience=9) for f in "xy"
    )
    receipt = protocol.ReceiptReport(kind="receipt", secret=new_id(), outcome="verified")
    state = []
    talk = Conversation(lambda: state)
    for report in (WIFI, waiting, served, receipt):
        talk.report(10, report)
    state.append(DatedReport(10, waiting))
    old = talk.sync(10, 0)
    talk.take(old, reply(is_known=False))
    new = talk.sync(14, 0)
    assert new.session != old.session
    assert new.reports == [
        each.model_copy(update={"age": 4}) for each in (waiting, served, receipt)
    ]
    assert talk.take(old, reply(3, 0, "a")) == ([], [])


def test_a_long_time_offline_takes_bounded_memory_and_ends_in_a_new_session(monkeypatch):
    monkeypatch.setattr(conversation, "_MOST_UNACKNOWLEDGED", 3)
    talk = Conversation(list)
    for _ in range(9):
        talk.report(0, WIFI)
    sync = talk.sync(0, 0)
    assert len(talk.take(sync, reply(len(sync.reports)))[0]) == 3
    talk.take(sync, reply(3))
    assert talk.sync(0, 0).session != sync.session


def test_many_holdings_with_the_worst_names_fit_the_limit_on_a_body():
    names = [f"{number:04}".ljust(protocol.MAX_NAME, '"') for number in range(2500)]
    talk, sent = (
        Conversation(lambda: [DatedReport(0, each) for each in holdings_reports(names)]),
        [],
    )
    while talk.has_reports:
        sync = talk.sync(0, 0)
        assert len(sync.model_dump_json()) < protocol.MAX_BODY
        sent += talk.take(sync, reply(sync.first_report + len(sync.reports)))[0]
    assert [name for report in sent for name in report.files] == names
    assert [report.is_last for report in sent] == [False] * 12 + [True]


@pytest.fixture
def disk(tmp_path, monkeypatch):
    """A cache with room for three files, and a clock that the test sets."""
    clock = SimpleNamespace(now=0.0)
    clock.time = clock.monotonic = lambda: clock.now
    monkeypatch.setattr(cache, "time", clock)
    notebook = Notebook(tmp_path / "agent.sqlite")
    notebook.add_files([entry(name) for name in "abcde"])
    files = FileCache(tmp_path, notebook, 30)

    def add(name):
        files.path_of(entry(name)).write_bytes(BYTES)
        files.add(entry(name))

    def held():
        return "".join(name for name in "abcde" if files.path_of(entry(name)).exists())

    return SimpleNamespace(clock=clock, notebook=notebook, files=files, add=add, held=held)


def test_a_file_stays_while_it_is_shared_promised_or_in_use(disk):
    disk.files.share(entry("a")), disk.notebook.add_promise("b", 0)
    for name in "abc":
        disk.add(name)
    for disk.clock.now, held in ((59, "abc"), (61, "ab"), (10**6, "ab")):
        disk.files.sweep()
        assert disk.held() == held
    disk.add("d")
    disk.clock.now += 5
    disk.files.share(entry("c")), disk.add("c")
    assert disk.held() == "abc"
    disk.files.share(entry("e")), disk.add("e")
    assert (disk.held(), disk.notebook.promises) == ("ace", {})
    assert not disk.files.share(entry("d"))


def test_a_restart_keeps_whole_files_and_deletes_only_its_own_partial_ones(disk, tmp_path):
    disk.add("a"), disk.add("b")
    disk.files.path_of(entry("b")).write_bytes(BYTES[:5])
    partial = disk.files.path_of(entry("c")).with_suffix(".1234abcd.part")
    for path in (partial, tmp_path / "notes.txt"):
        path.write_bytes(BYTES)
    again = FileCache(tmp_path, disk.notebook, 30)
    assert (partial.exists(), (tmp_path / "notes.txt").exists()) == (False, True)
    assert [bool(asyncio.run(again.verified(name))) for name in "abc"] == [True, False, False]
    assert disk.held() == "a"


@pytest.mark.parametrize("body", [BYTES[:9], BYTES + b"!", BYTES[::-1]])
def test_a_download_of_other_bytes_leaves_nothing(tmp_path, body):
    client = httpx.AsyncClient(
        transport=httpx.MockTransport(lambda _: httpx.Response(200, content=body))
    )
    request = client.build_request("GET", "http://origin.test/a")
    with pytest.raises(downloads.DownloadError, match="not those that were published"):
        asyncio.run(downloads.download(client, request, entry("a"), tmp_path / "a"))
    assert list(tmp_path.iterdir()) == []


def test_all_who_want_a_file_share_one_download_which_is_tried_again_until_its_deadline(disk):
    statuses = [None, 503, 200, 404]

    def origin(request):
        if status := statuses.pop(0):
            return httpx.Response(status, content=BYTES)
        raise ssl.SSLError("bad record")

    async def run():
        client = httpx.AsyncClient(transport=httpx.MockTransport(origin))
        fetcher = Fetcher(client, "http://origin.test", disk.files, print, print)
        wants = fetcher.want(entry("a"), 3600, 3600), fetcher.want(entry("a"), 60)
        sources = [(await want.delivery()).source for want in wants]
        with pytest.raises(downloads.DownloadError, match="it answered 404"):
            await fetcher.want(entry("b"), 60).delivery()
        return sources

    assert (asyncio.run(run()), statuses, disk.held()) == (["origin"] * 2, [], "a")


def test_files_that_are_due_together_leave_time_for_each_other_but_wait_at_least_half(disk):
    async def patience(count):
        fetcher = Fetcher(None, "", disk.files, print, print)
        files = [PublishedFile(name=str(k), size=4_000_000, sha256="") for k in range(count)]
        return sorted(want.patience for want in [fetcher.want(each, 20, 20) for each in files])

    assert asyncio.run(patience(4)) == pytest.approx([10, 10.5, 13.5, 16.5], abs=0.4)


def test_a_promise_outlasts_a_shorter_request_that_fails_and_a_long_catalog_is_waited_for(tmp_path):
    catalog, statuses = [entry(str(k)) for k in range(2500)], [503, 200]

    async def answer(request):
        if request.url.path != "/v1/sync":
            return httpx.Response(statuses.pop(0), content=BYTES)
        sync = protocol.Sync.model_validate_json(request.content)
        await asyncio.sleep(sync.wait)
        files = catalog[sync.next_file :][: protocol.MAX_BATCH]
        answered = reply(sync.first_report + len(sync.reports)).model_copy(update={"files": files})
        return httpx.Response(200, content=answered.model_dump_json())

    async def run():
        client, notebook = (
            httpx.AsyncClient(transport=httpx.MockTransport(answer)),
            Notebook(":memory:"),
        )
        remotes = Remotes("http://controller.test", "", "http://origin.test", None)
        agent = DeviceAgent(client, remotes, d.Devices(1), notebook, tmp_path)
        running = asyncio.create_task(agent.run())
        file = await agent.published("2499")
        agent.promise(file, 3600)
        with pytest.raises(downloads.DownloadError, match="503"):
            await agent.get(file, 0, is_range=False)
        await agent.fetcher.wants[file.name].delivery()
        assert (await agent.get(file, 0, is_range=False)).source == "cache"
        running.cancel()

    asyncio.run(run())


def test_a_secret_serves_once_and_may_come_after_its_peer(monkeypatch):
    monkeypatch.setattr("d2dcache.pilot.agent.peers.ORDER_DELAY", 0.05)

    async def run():
        grants = Grants()
        early = asyncio.create_task(grants.redeem("first"))
        await asyncio.sleep(0)
        (
            grants.add("first", "a", 60),
            grants.add("expired", "b", -1),
            grants.add("cancelled", "c", 60),
        )
        grants.remove("cancelled")
        return [await early] + [
            await grants.redeem(each) for each in ("first", "expired", "cancelled")
        ]

    assert asyncio.run(run()) == ["a", None, None, None]
