"""Real controllers and agents on loopback. `make test-pilot` runs these."""

import json
import os
import random
import resource
import shutil
import socket
import ssl
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import httpx
import psutil
import pytest

from d2dcache.pilot import operator, protocol
from d2dcache.pilot.agent.conversation import new_id
from d2dcache.pilot.local import LocalPilot, LocalProcess, wait_for
from tests.support import MB

pytestmark = pytest.mark.processes
SIZE, PRICE = 2 * MB, 0.5
ONE_UPLOAD = PRICE * SIZE / 1e9
FLAGS = "--deadline=3s", f"--upload-price={PRICE}"
NAMES = "a.bin", "b.bin", "c.bin", "folder/ü d%20?.bin"


class Pilot(LocalPilot):
    def __init__(self, folder):
        super().__init__(folder)
        for name in NAMES:
            self.write(name)
        operator.publish(self.files, self.state)

    def write(self, name, size=SIZE):
        (self.files / name).parent.mkdir(exist_ok=True)
        (self.files / name).write_bytes(random.Random(name).randbytes(int(size)))

    def pair(self, *flags):
        """Start the controller, and ann and bob in contact. Ann holds a.bin."""
        self.serve(*FLAGS, *flags)
        ann, bob = self.agent("ann"), self.agent("bob")
        self.wait_for_contacts(1)
        self.give(ann, "a.bin")
        return ann, bob

    def give(self, agent, name):
        keeps = self.metric('orders_total{action="keep"}')
        assert self.get(agent, name, within=0) == "origin"
        wait_for(lambda: self.metric('orders_total{action="keep"}') > keeps, "a keep")

    def wait_for_contacts(self, count):
        wait_for(lambda: self.metric("contacts") == count, "contacts")

    def get(self, agent, name, **query):
        """Check the bytes, and return where they came from."""
        url = httpx.URL(agent.url).copy_with(
            path=f"/files/{name}".replace("%", "%25").replace("?", "%3F")
        )
        response = self.client.get(url, params=query)
        assert response.status_code == 200, response.text
        assert response.content == (self.files / name).read_bytes()
        status = response.headers["Cache-Status"].removeprefix("d2dcache; ")
        return status.removeprefix("fwd=uri-miss; detail=")

    def ledger(self):
        return {each.device: each for each in operator.statement(self.state).balances}

    def wait_for_uploads(self, device, count):
        wait_for(lambda: self.ledger()[device].uploads == pytest.approx(count * ONE_UPLOAD), "pay")

    def cached(self, device):
        return list((self.folder / device / "files").iterdir())

    def sync(self, device, **fields):
        headers = {"Authorization": f"Bearer {self.tokens[device]}"}
        return self.client.post(f"{self.controller.url}/v1/sync", json=fields, headers=headers)


@pytest.fixture
def pilot(tmp_path):
    with Pilot(tmp_path) as running:
        yield running
        for log in tmp_path.glob("*.log"):
            assert "Traceback" not in log.read_text(), log.read_text()


def command(*arguments, **options):
    return subprocess.run(
        [sys.executable, "-m", "d2dcache", *map(str, arguments)],
        capture_output=True,
        text=True,
        **options,
    )


def limit_files(process, size):
    """Let a process write no file beyond this size, which is how a full disk looks to it."""
    psutil.Process(process.process.pid).rlimit(
        resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY)
    )


def raw(url, request):
    """Send bytes as they are, and return the status."""
    with socket.create_connection((httpx.URL(url).host, httpx.URL(url).port), 10) as connection:
        connection.sendall(request)
        return int(connection.recv(4096).split()[1])


def test_a_published_file_passes_between_agents_and_its_sender_is_paid(pilot):
    ann, bob = pilot.pair()
    assert pilot.get(bob, "a.bin") == "peer"
    assert pilot.origin_requests == ["/a.bin"]
    pilot.wait_for_uploads("ann", 1)
    assert pilot.get(bob, "a.bin") == pilot.get(ann, "a.bin") == "hit"
    pilot.give(bob, NAMES[-1])
    assert pilot.get(ann, NAMES[-1]) == "peer"

    part = pilot.client.get(f"{bob.url}/files/a.bin", headers={"Range": "bytes=10-19"})
    assert (part.status_code, part.content) == (206, (pilot.files / "a.bin").read_bytes()[10:20])
    rows = json.loads(command("pilot", "ledger", "--state", pilot.state, "--json").stdout)[
        "devices"
    ]
    assert [(row["device"], row["storage"] > 0) for row in rows] == [("ann", True), ("bob", True)]


def test_an_unpublished_file_is_passed_through_and_never_kept_or_reported(pilot):
    ann, bob = pilot.pair()
    pilot.write("private.bin")
    assert [pilot.get(agent, "private.bin") for agent in (ann, bob, ann)] == ["origin"] * 3
    assert pilot.origin_requests.count("/private.bin") == 3
    assert (len(pilot.cached("ann")), pilot.cached("bob")) == (1, [])
    assert pilot.metric('reports_total{kind="request"}') == 1
    assert pilot.client.post(f"{ann.url}/files/private.bin").status_code == 404
    assert pilot.client.get(f"{ann.url}/files/missing").status_code == 404

    assert command("pilot", "publish", pilot.files, "--state", pilot.state).returncode == 0
    pilot.give(ann, "private.bin")
    assert pilot.get(bob, "private.bin") == "peer"


def test_an_ordered_file_is_a_hit_later_even_if_nothing_is_bought_and_the_agent_restarts(pilot):
    pilot.serve(*FLAGS)
    ann = pilot.agent("ann", "--caching-cost=1000")
    assert pilot.client.post(f"{ann.url}/files/a.bin?within=5s").status_code == 202
    assert pilot.client.post(f"{ann.url}/files/b.bin?within=9s").status_code == 202
    assert pilot.origin_requests == []
    wait_for(lambda: [path for path in pilot.cached("ann") if not path.suffix], "the download")
    ann.kill()
    ann.start()
    assert pilot.get(ann, "a.bin") == "hit"
    wait_for(lambda: sum(not path.suffix for path in pilot.cached("ann")) == 2, "the second")
    assert pilot.get(ann, "b.bin") == "hit"
    assert pilot.ledger()["ann"].storage == 0


def test_a_corrupted_copy_is_not_paid_for_and_apps_get_the_right_bytes(pilot):
    ann, bob = pilot.pair()

    def corrupt():
        for path in pilot.cached("ann"):
            before = path.stat()
            with path.open("r+b") as stream:
                stream.write(b"rot")
            os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))

    corrupt()
    assert pilot.get(bob, "a.bin") == "origin"
    assert pilot.ledger()["ann"].uploads == 0
    pilot.give(ann, "b.bin")
    corrupt()
    assert pilot.get(ann, "b.bin", within=0) == "origin"
    assert pilot.get(bob, "b.bin", within="30s") == "peer"  # The contact is tried again.


def test_a_peer_that_sends_other_bytes_is_not_paid(pilot):
    beacon = new_id()

    class Liar(BaseHTTPRequestHandler):
        def do_GET(self):
            body = beacon.encode() if self.path == "/beacon" else bytes(int(SIZE))
            self.send_response(200)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

    liar = pilot.enter_context(ThreadingHTTPServer(("127.0.0.1", 0), Liar))
    threading.Thread(target=liar.serve_forever, daemon=True).start()
    pilot.callback(liar.shutdown)
    pilot.serve(*FLAGS)
    bob = pilot.agent("bob", "--no-mdns")
    assert pilot.client.put(f"{bob.url}/neighbours/127.0.0.1/{liar.server_port}").status_code == 204
    bobs_port = bob.messages.split("Neighbours reach it at ")[1].split()[0]
    pilot.enrol("liar")
    reports = [
        {"kind": "beacon", "beacon": beacon},
        {"kind": "holdings", "files": ["a.bin"], "is_last": True},
        {
            "kind": "neighbour",
            "beacon": pilot.client.get(f"{bobs_port}/beacon").text,
            "is_heard": True,
        },
    ]
    assert pilot.sync("liar", session=new_id(), reports=reports).status_code == 200
    pilot.wait_for_contacts(1)

    assert pilot.get(bob, "a.bin") == "origin"
    assert pilot.metric('reports_total{kind="receipt"}') == 1
    assert pilot.ledger()["liar"].uploads == 0
    for headers in ({}, {"Authorization": f"Bearer {new_id()}"}):
        assert pilot.client.get(f"{bobs_port}/transfer", headers=headers).status_code == 403
    assert pilot.client.get(f"{bobs_port}/files/a.bin").status_code == 404


def test_an_origin_with_other_bytes_or_a_redirect_gives_an_app_none_of_them(pilot):
    pilot.serve(*FLAGS)
    ann = pilot.agent("ann")
    (pilot.files / "a.bin").write_bytes(bytes(int(SIZE)))
    response = pilot.client.get(f"{ann.url}/files/a.bin?within=0")
    assert (response.status_code, "not those that were published" in response.text) == (502, True)
    assert pilot.cached("ann") == []
    assert pilot.client.get(f"{ann.url}/files/folder").status_code == 301
    assert pilot.origin_requests == ["/a.bin", "/folder"]


def test_tokens(pilot):
    pilot.pair()
    url, client = pilot.controller.url, pilot.client
    paths = client.get(f"{url}/openapi.json").json()["paths"]
    routes = [(method, path) for path in paths for method in paths[path] if path != "/healthz"]
    assert client.get(f"{url}/healthz").status_code == 200
    assert len(routes) == 3

    def answers(authorization):
        headers = {"Authorization": authorization} if authorization else {}
        body = {"session": new_id()}
        return [
            client.request(verb, url + path, json=body, headers=headers) for verb, path in routes
        ]

    for wrong in (None, "Bearer", "Bearer d2d_0", f"Basic {pilot.tokens['ann']}"):
        assert {answer.status_code for answer in answers(wrong)} == {401}
    assert client.post(f"{url}/v1/sync", content=b"{").status_code == 401
    for answer in answers(f"Bearer {pilot.enrol('eve')}"):
        assert answer.status_code == 200
        assert not [name for name in ('"ann"', '"bob"') if name in answer.text]
    stored = b"".join(path.read_bytes() for path in pilot.state.iterdir())
    assert not [token for token in pilot.tokens.values() if token.encode() in stored]

    assert command("pilot", "revoke", "bob", "--state", pilot.state).returncode == 0
    assert {answer.status_code for answer in answers(f"Bearer {pilot.tokens['bob']}")} == {401}
    pilot.wait_for_contacts(0)


def test_the_others_go_on_sharing_when_a_device_is_forgotten(pilot):
    ann, bob = pilot.pair()
    cat = pilot.agent("cat")
    pilot.wait_for_contacts(3)
    assert command("pilot", "revoke", "bob", "--forget", "--state", pilot.state).returncode == 0
    pilot.wait_for_contacts(1)
    assert pilot.get(cat, "a.bin", within="20s") == "peer"
    assert pilot.get(bob, "a.bin") == "origin"
    assert pilot.get(ann, "a.bin") == "hit"
    assert pilot.ledger()["bob"].storage > 0


def test_a_killed_controller_stops_no_app_and_changes_no_balance(pilot):
    ann, bob = pilot.pair()
    assert pilot.get(bob, "a.bin") == "peer"
    pilot.wait_for_uploads("ann", 1)
    pilot.give(ann, "b.bin")
    before = pilot.ledger()

    with ThreadPoolExecutor() as pool:
        waiting = pool.submit(pilot.get, bob, "c.bin", within="4s")
        wait_for(lambda: pilot.metric('reports_total{kind="request"}') == 4, "the request")
        pilot.controller.kill()
        assert waiting.result(timeout=4) == "origin"
        assert pool.submit(pilot.get, ann, NAMES[-1]).result(timeout=3) == "origin"
    assert pilot.get(ann, "a.bin") == "hit"

    pilot.controller.start()
    pilot.wait_for_contacts(1)  # It waits for 30 s.
    wait_for(lambda: pilot.metric('reports_total{kind="offer"}') == 2, "both offers")
    assert pilot.ledger() == before
    assert pilot.get(bob, "b.bin", within="10s") == "peer"
    pilot.wait_for_uploads("ann", 2)


def test_a_killed_agent_still_has_its_sender_paid(pilot):
    ann, bob = pilot.pair()
    pilot.write("large.bin", 100 * SIZE)
    operator.publish(pilot.files, pilot.state)
    pilot.give(ann, "large.bin")
    with ThreadPoolExecutor() as pool:
        getting = pool.submit(pilot.get, bob, "large.bin", within="60s")
        while not pilot.cached("bob") and not getting.done():
            time.sleep(0.001)
        pilot.controller.kill()  # The receipt can then be only on bob's disk.
        assert getting.result() == "peer"
    bob.kill()
    assert pilot.ledger()["ann"].uploads == 0
    pilot.controller.start()
    bob.start()
    pilot.wait_for_uploads("ann", 100)
    assert pilot.get(bob, "large.bin") == "hit"


def test_an_agent_that_is_killed_in_a_download_leaves_no_partial_file_and_is_missed(pilot):
    _, bob = pilot.pair()
    pilot.write("large.bin", 100 * SIZE)
    operator.publish(pilot.files, pilot.state)
    with ThreadPoolExecutor() as pool:
        getting = pool.submit(pilot.get, bob, "large.bin", within=0)
        while not pilot.cached("bob") and not getting.done():
            time.sleep(0.001)
        bob.kill()
        assert isinstance(getting.exception(), httpx.TransportError)
    assert [path.suffix for path in pilot.cached("bob")] == [".part"]
    pilot.wait_for_contacts(0)
    bob.start()
    assert pilot.get(bob, "large.bin", within=0) == "origin"
    assert [path.suffix for path in pilot.cached("bob")] == [""]


def test_an_agent_with_a_full_disk_serves_its_app_and_has_its_sender_paid(pilot):
    _, bob = pilot.pair()
    limit_files(bob, 1000)
    assert pilot.get(bob, "a.bin") == "peer"
    assert pilot.get(bob, "b.bin", within=0) == "origin"
    pilot.wait_for_uploads("ann", 1)
    assert pilot.cached("bob") == []
    wait_for(lambda: pilot.metric('reports_total{kind="loss"}') == 2, "both losses")


def test_a_controller_with_a_full_disk_acknowledges_nothing_and_loses_no_payment(pilot):
    ann, bob = pilot.pair()
    pilot.write("large.bin", 100 * SIZE)
    operator.publish(pilot.files, pilot.state)
    pilot.give(ann, "large.bin")
    health = f"{pilot.controller.url}/healthz"
    with ThreadPoolExecutor() as pool:
        getting = pool.submit(pilot.get, bob, "large.bin", within="60s")
        while not pilot.cached("bob") and not getting.done():
            time.sleep(0.001)
        limit_files(pilot.controller, 4096)
        assert getting.result() == "peer"
    wait_for(lambda: pilot.client.get(health).status_code == 503, "the failure")
    assert pilot.get(bob, "b.bin") == "origin"
    assert pilot.ledger()["ann"].uploads == 0
    limit_files(pilot.controller, resource.RLIM_INFINITY)
    pilot.wait_for_uploads("ann", 100)


def test_the_controllers_limits(pilot):
    pilot.serve(*FLAGS)
    url, token, session = pilot.controller.url, pilot.enrol("eve"), new_id()
    loss = {"kind": "loss", "file": "a.bin"}
    head = f"POST /v1/sync HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer {token}\r\n"
    assert raw(url, f"{head}Content-Length: {10**12}\r\n\r\n".encode()) == 413
    chunk = b"%x\r\n%b\r\n" % (protocol.MAX_BODY + 1, b" " * (protocol.MAX_BODY + 1))
    assert raw(url, f"{head}Transfer-Encoding: chunked\r\n\r\n".encode() + chunk) == 413
    assert raw(url, f"{head}Padding: {'x' * 70_000}".encode()) == 400

    for fields, cause in [
        ({"reports": [loss] * (protocol.MAX_BATCH + 1)}, "at most 1000 items"),
        ({"reports": [loss | {"file": "x" * 513}]}, "at most 512 characters"),
        ({"wait": 31}, "less than or equal to 30"),
    ]:
        answer = pilot.sync("eve", session=session, **fields)
        assert (answer.status_code, cause in answer.text) == (422, True)
    headers = {"Authorization": f"Bearer {token}", "Content-Type": "application/json"}
    for body in (b'{"wait": NaN}', b"[" * 100_000, b'{"session": "\\ud800"}', b"\xff", b"1" * 5000):
        assert pilot.client.post(f"{url}/v1/sync", content=body, headers=headers).status_code in (
            400,
            422,
        )

    batches = [pilot.sync("eve", session=session, reports=[loss] * 1000) for _ in range(20)]
    assert (batches[0].status_code, batches[-1].status_code) == (200, 429)
    assert "500 reports a second" in batches[-1].text
    wait_for(
        lambda: 429 in [pilot.sync("eve", session=session).status_code for _ in range(500)], "429"
    )
    pilot.enrol("ann")
    assert pilot.sync("ann", session=new_id()).status_code == 200


def test_the_agents_limits_and_that_no_name_leads_elsewhere(pilot):
    for number in range(protocol.MAX_OPEN_REQUESTS + 1):
        pilot.write(f"many/{number}", 10)
    operator.publish(pilot.files, pilot.state)
    pilot.serve(*FLAGS)
    ann = pilot.agent("ann")

    def status(target, headers="Host: localhost\r\n"):
        return raw(ann.url, f"GET {target} HTTP/1.1\r\n{headers}\r\n".encode())

    names = "../ann.token %2e%2e/x a/..%2f..%2fx /etc/passwd ..%5cx a%00 a%0a"
    assert {
        status(f"/files/{name}") for name in [*names.split(), pilot.origin_url, "x" * 513, ""]
    } <= {400, 404}
    assert {status(f"/files/a.bin?within={each}") for each in ("soon", "-1", "8d", "nan")} == {400}
    assert status("/files/a.bin", "Host: example.org\r\n") == 421
    assert status("/files/a.bin", "Host: localhost\r\nContent-Length: 9999999\r\n") == 413
    assert pilot.origin_requests == []
    assert {status(f"/files/{name}") for name in ("@a", "a:1", "%3Fx%23y")} == {404}
    assert pilot.origin_requests == ["/%40a", "/a%3A1", "/%3Fx%23y"]
    assert (
        pilot.client.put(f"{ann.url}/neighbours/localhost/{httpx.URL(ann.url).port}").status_code
        == 400
    )

    orders = [
        pilot.client.post(f"{ann.url}/files/many/{number}?within=1h").status_code
        for number in range(protocol.MAX_OPEN_REQUESTS + 1)
    ]
    assert orders == [202] * protocol.MAX_OPEN_REQUESTS + [429]
    assert pilot.get(ann, "many/0", within=0) == "origin"


def test_no_generated_request_gives_a_server_error(pilot):
    pilot.serve(*FLAGS)
    arguments = [
        *("run", f"{pilot.controller.url}/openapi.json", "--seed=1", "--max-examples=300"),
        *("-H", f"Authorization: Bearer {pilot.enrol('eve')}", "--rate-limit=90/s"),
        "--checks=not_a_server_error,status_code_conformance,response_schema_conformance",
        "--suppress-health-check=all",
    ]
    ran = subprocess.run(
        [Path(sys.executable).with_name("schemathesis"), *arguments],
        cwd=pilot.folder,
        env=os.environ
        | {"SCHEMATHESIS_HOOKS": str(Path(__file__).with_name("schemathesis_hooks.py"))},
        capture_output=True,
        text=True,
    )
    assert ran.returncode == 0, ran.stdout + ran.stderr
    assert pilot.metric("rebuilds_total") == 0
    assert pilot.metric('reports_total{kind="request"}') > 0


def test_observing_orders_and_pays_nothing_and_its_export_gives_a_forecast(pilot):
    pilot.serve("--observe", "--deadline=1h", "--upload-price=0.5")
    ann, bob = pilot.agent("ann"), pilot.agent("bob")
    pilot.wait_for_contacts(1)
    assert pilot.client.put(f"{ann.url}/wifi").status_code == 204
    assert {pilot.get(agent, name) for name in NAMES for agent in (ann, bob)} == {"origin"}
    wait_for(lambda: pilot.metric('reports_total{kind="request"}') == 8, "the reports")
    pilot.controller.stop()
    assert {(each.storage, each.uploads) for each in pilot.ledger().values()} == {(0, 0)}

    out = pilot.folder / "week"
    exported = command("pilot", "export", "--state", pilot.state, "--out", out)
    assert "1 contact, 8 requests and 1 stay" in exported.stdout
    rolled = command("roll", out / "scenario.toml", "--policies=live", "--json")
    assert json.loads(rolled.stdout)["baseline"] > 0, rolled.stderr


def test_it_learns_a_tariff_and_a_policy_beside_the_service(pilot):
    ann, bob = pilot.pair("--period=10s")
    assert pilot.get(bob, "a.bin") == "peer"
    wait_for(lambda: pilot.metric("learning"), "learning to begin")
    assert pilot.sync("ann", session=new_id(), first_report=1).status_code == 200
    wait_for(lambda: "Learnt the period's settings" in pilot.controller.messages, "it", 300)
    wait_for(
        lambda: len({line for line in ann.messages.splitlines() if "offers" in line}) > 1,
        "a price",
        300,
    )
    assert pilot.get(bob, "b.bin") == "origin"
    assert pilot.metric("rebuilds_total") == 0


def test_a_users_policy_that_fails_gives_way_to_lru(pilot):
    code = "class Broken:\n    def on_period(self, opening, caches):\n        1 / 0\n"
    (pilot.folder / "mine.py").write_text(code)
    _, bob = pilot.pair("--period=15s", f"--policy={pilot.folder / 'mine.py'}:Broken")
    wait_for(lambda: "Learnt the period's settings" in pilot.controller.messages, "learning", 300)
    assert pilot.get(bob, "b.bin") == "origin"
    assert "ZeroDivisionError: division by zero" in pilot.controller.messages
    pilot.wait_for_contacts(1)
    assert pilot.metric("rebuilds_total") >= 1


def test_it_starts_from_a_scenarios_past_with_personal_offers(pilot):
    folder = pilot.folder
    times = range(0, 2 * 86400, 1800)
    (folder / "contacts.csv").write_text(
        "a,b,start,end\n" + "".join(f"ann,bob,{t},{t + 900}\n" for t in times)
    )
    rows = [f"{('ann', 'bob')[k % 2]},/{NAMES[k % 3]},{t + 5}\n" for k, t in enumerate(times)]
    (folder / "log.csv").write_text("device,file,time\n" + "".join(rows))
    (folder / "devices.csv").write_text("device,storage_value\nann,0.01\nbob,0.02\n")
    (folder / "past.toml").write_text(
        'trace = "contacts.csv"\nrequests = "log.csv"\ndevices = "devices.csv"\n'
    )
    pilot.serve(folder / "past.toml", *FLAGS, "--policy=lru")
    agents = (
        pilot.agent("ann", "--storage-value=0.01"),
        pilot.agent("bob", "--storage-value=0.02"),
    )
    assert "96 contacts, and 96 requests" in pilot.controller.messages
    assert "Learnt the period's settings" in pilot.controller.messages
    wait_for(lambda: all(each.storage for each in pilot.ledger().values()), "both purchases")
    assert pilot.ledger()["bob"].storage == pytest.approx(2 * pilot.ledger()["ann"].storage, 0.02)
    pilot.wait_for_contacts(1)
    pilot.give(agents[0], "a.bin")
    assert pilot.get(agents[1], "a.bin") == "peer"


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl, to make a certificate")
def test_tls(pilot):
    certificate, key = pilot.folder / "certificate.pem", pilot.folder / "key.pem"
    making = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=pilot"
    making += " -addext subjectAltName=IP:127.0.0.1"
    subprocess.run(
        [*making.split(), "-out", certificate, "-keyout", key], check=True, capture_output=True
    )
    pilot.serve("--certificate", certificate, "--key", key)
    assert pilot.controller.url.startswith("https://")
    trusting, wary = pilot.agent("ann", "--ca-file", certificate), pilot.agent("bob")
    wait_for(lambda: "offers" in trusting.messages, "a price")
    wait_for(lambda: "CERTIFICATE_VERIFY_FAILED" in wary.messages, "a complaint")
    trust = ssl.create_default_context(cafile=certificate)
    assert httpx.get(f"{pilot.controller.url}/healthz", verify=trust, trust_env=False).is_success


def test_a_state_and_a_cache_have_one_user_each_and_both_stop_in_order(pilot):
    pilot.serve()
    ann = pilot.agent("ann")
    wait_for(lambda: "offers" in ann.messages, "a price")
    second = command("pilot", "serve", "--state", pilot.state, "--port=0")
    assert (second.returncode, "Another controller" in second.stderr) == (2, True)
    twin = LocalProcess(ann.process.args[4:-1], pilot.folder / "twin.log")
    assert (twin.process.wait(), "Another agent" in twin.messages) == (2, True)
    loaded = {Path(each.path).name for each in psutil.Process(ann.process.pid).memory_maps()}
    assert not [name for name in loaded if "llvm" in name.lower()]
    with ThreadPoolExecutor() as pool:
        waiting = pool.submit(pilot.client.get, f"{ann.url}/files/a.bin")
        wait_for(lambda: pilot.metric('reports_total{kind="request"}'), "the request")
        for process in (pilot.controller, ann):
            process.stop()
            assert (process.process.returncode, "Cancel" in process.messages) == (0, False)
        assert waiting.result().status_code == 503


def test_the_demo_shows_who_got_what_and_leaves_nothing_running():
    marked = os.environ | {"OF_THE_DEMO": new_id()}
    outcome = json.loads(command("pilot", "demo", "--json", env=marked).stdout)
    sources = [request["source"] for request in outcome["requests"]]
    assert sources == ["origin", "peer", "peer", "origin", "peer", "hit", "origin"]
    assert outcome["origin_requests"] == 3
    assert sum(row["uploads"] for row in outcome["devices"]) == pytest.approx(0.1 * 0.045)
    environments = [each.info["environ"] or {} for each in psutil.process_iter(["environ"])]
    assert marked["OF_THE_DEMO"] not in [each.get("OF_THE_DEMO") for each in environments]
