"""Seeded synthetic inputs, shared by the benchmarks and the tests."""

import re
from collections import deque
from dataclasses import replace

import numpy as np
import polars as pl
from scipy import sparse

import d2dcache as d
from d2dcache.learning.demand import learn_demand
from d2dcache.live.online.messages import Contact, Joined, Requested

_AGENT = "Mozilla/5.0 (X11; Linux x86_64) Gecko/20100101 Firefox/123.0"
_COMMON = '<client> - - [<local> +0000] "<method> <path> HTTP/1.1" <status> <size>'
_COMBINED = f'{_COMMON} "https://example.org/watch" "{_AGENT}"'
_BALANCED = (
    "<date>T<time>.120000Z front <client>:<port> 10.9.0.1:80 0.001 0.002 0.001 <status> <status> "
    f'0 <size> "<method> https://example.org:443<path> HTTP/1.1" "{_AGENT}" - TLSv1.2'
)
# The lines that open each server's log, and then the line of a request.
WEB_LOGS = {
    "Apache common": [_COMMON],
    "Apache and nginx combined": [_COMBINED],
    "Apache with virtual hosts": [f"example.org:443 {_COMBINED}"],
    "nginx behind a balancer": [_COMBINED.replace("<client>", "10.9.0.1") + ' "<client>"'],
    "Squid": [
        "<unix>.120     15 <client> TCP_MISS/<status> <size> <method> http://example.org<path> - "
        "HIER_DIRECT/10.9.0.1 video/mp4"
    ],
    "HAProxy": [
        "Mar  4 <time> edge haproxy[11]: <client>:<port> [<local>.120] front back/one 0/0/0/5/5 "
        '<status> <size> - - ---- 1/1/0/1/0 0/0 {example.org} "<method> <path> HTTP/1.1"'
    ],
    "S3": [
        f"{'0f' * 32} videos [<local> +0000] <client> - 0A1B2C3D4E5F6A7B REST.<method>.OBJECT "
        f'<path> "<method> <path> HTTP/1.1" <status> - <size> <size> 20 19 "-" "{_AGENT}" - '
        f"{'Zz' * 38} SigV4 - - videos.example.org TLSv1.2"
    ],
    "ELB": [_BALANCED],
    "ALB": [f'h2 {_BALANCED} - "Root=1-{"0f" * 16}" "example.org" "-" 0 <date>T<time>Z "forward"'],
    "IIS": [
        "#Version: 1.0",
        "#Fields: date time s-ip cs-method cs-uri-stem cs-uri-query s-port cs-username c-ip "
        "cs(User-Agent) cs(Referer) sc-status sc-substatus sc-win32-status sc-bytes time-taken",
        f"<date> <time> 10.9.0.1 <method> <path> - 443 - <client> {_AGENT.replace(' ', '+')} - "
        "<status> 0 0 <size> 15",
    ],
    "CloudFront": [
        "#Version: 1.0",
        "#Fields: date time x-edge-location sc-bytes c-ip cs-method cs(Host) cs-uri-stem sc-status "
        "cs(Referer) cs(User-Agent) cs-uri-query cs(Cookie) x-edge-result-type x-edge-request-id "
        "x-host-header cs-protocol cs-bytes time-taken x-forwarded-for ssl-protocol ssl-cipher "
        "x-edge-response-result-type cs-protocol-version fle-status fle-encrypted-fields c-port "
        "time-to-first-byte x-edge-detailed-result-type sc-content-type sc-content-len "
        "sc-range-start sc-range-end",
        "<date>\t<time>\tAAA1\t<size>\t<client>\t<method>\tcdn.example.org\t<path>\t<status>\t-\t"
        f"{_AGENT.replace(' ', '%20')}\t-\t-\tHit\t{'Zz' * 28}\texample.org\thttps\t200\t0.010\t-"
        "\tTLSv1.3\tTLS_AES_128_GCM_SHA256\tHit\tHTTP/2.0\t-\t-\t<port>\t0.002\tHit\tvideo/mp4"
        "\t<size>\t0\t<size>",
    ],
    "Caddy": [
        '{"level":"info","ts":<unix>.12,"logger":"http.log.access","msg":"handled request",'
        '"request":{"remote_ip":"<client>","remote_port":"<port>","client_ip":"<client>",'
        '"proto":"HTTP/2.0","method":"<method>","host":"example.org","uri":"<path>",'
        f'"headers":{{"User-Agent":["{_AGENT}"]}}}},"bytes_read":0,"user_id":"","duration":0.01,'
        '"size":<size>,"status":<status>,"resp_headers":{"Server":["Caddy"]}}'
    ],
    "Traefik": [
        '{"ClientAddr":"<client>:<port>","ClientHost":"<client>","ClientUsername":"-",'
        '"DownstreamContentSize":<size>,"DownstreamStatus":<status>,"Duration":10000000,'
        '"RequestContentSize":0,"RequestCount":<port>,"RequestHost":"example.org",'
        '"RequestMethod":"<method>","RequestPath":"<path>","RequestProtocol":"HTTP/2.0",'
        '"StartUTC":"<date>T<time>.120000000Z","level":"info","msg":"","time":"<date>T<time>Z"}'
    ],
    "nginx in JSON": [
        '{"time_iso8601":"<date>T<time>+00:00","remote_addr":"<client>","remote_user":"",'
        '"request":"<method> <path> HTTP/1.1","status":"<status>","body_bytes_sent":"<size>",'
        f'"request_time":"0.010","http_user_agent":"{_AGENT}"}}'
    ],
    "Cloudflare": [
        '{"ClientIP":"<client>","ClientRequestHost":"example.org","ClientRequestMethod":"<method>",'
        '"ClientRequestURI":"<path>","EdgeEndTimestamp":<unix>130000000,"EdgeResponseBytes":<size>,'
        '"EdgeResponseStatus":<status>,"EdgeStartTimestamp":<unix>120000000,"RayID":"0f0f0f0f"}'
    ],
}


def city_rates(devices, seed=0, cell=None):
    """Groups of 100, with about 50 partners each, four fifths of them within the group.

    With `cell`, the other fifth stays within cells of that many devices 95% of the time.
    """
    rng = np.random.default_rng(seed)
    a = np.repeat(np.arange(devices), 31)  # Repeats within a group take this down to 25 pairs.
    far = rng.integers(0, devices, len(a))
    if cell:
        far = np.where(rng.random(len(a)) < 0.95, a // cell * cell + far % cell, far)
    b = np.where(rng.random(len(a)) < 0.84, a // 100 * 100 + rng.integers(0, 100, len(a)), far)
    a, b = np.divmod(np.unique((np.minimum(a, b) * devices + np.maximum(a, b))[a != b]), devices)
    return {"a": a + 1, "b": b + 1, "rate": rng.gamma(0.5, 1 / 400, len(a))}


def city(devices, seed=0, *, varied=False):
    """The city's problem with 100,000 files. `varied` adds unequal sizes and 20 tastes a user."""
    rng, files, pairs = np.random.default_rng(seed), 100_000, city_rates(devices, seed)
    rates = sparse.coo_array((pairs["rate"], (pairs["a"] - 1, pairs["b"] - 1)), (devices, devices))
    catalog, demand = d.Catalog(files), d.Demand.zipf(files, 0.8)
    if varied:
        catalog = d.Catalog(files, np.round(rng.lognormal(np.log(170), 0.6, files)) * 1e6)
        liked = (
            np.repeat(np.arange(devices), 20),
            rng.choice(files, 20 * devices, p=demand.popularity),
        )
        shares = 0.3 * rng.dirichlet(np.ones(20), devices).ravel()
        demand = d.Demand(demand.popularity, sparse.coo_array((shares, liked), (devices, files)))
    market = d.Market(d.Devices(devices), catalog, demand)
    return d.Problem(market, d.Reach.from_rates(rates + rates.T, 300))


def city_trace(devices, days, contacts, seed=0):
    """Contacts of the city's pairs, in proportion to their rates, from 08:00 to 19:00."""
    rng, pairs = np.random.default_rng(seed), city_rates(devices, seed)
    pair = rng.choice(len(pairs["rate"]), contacts, p=pairs["rate"] / pairs["rate"].sum())
    start = 86400 * rng.integers(0, days, contacts) + rng.integers(8 * 3600, 19 * 3600, contacts)
    end = start + rng.exponential(120, contacts).round()
    return d.Trace.from_contacts(pairs["a"][pair], pairs["b"][pair], start, end)


def random_users(count, seed):
    rng = np.random.default_rng(seed)
    cost = rng.uniform(0, 1, count) * (rng.random(count) < 0.8)
    return d.Devices(count, rng.uniform(0.5e9, 8e9, count), rng.lognormal(-3, 1, count), cost)


def offers_to(users, seed, noise=0.02, count=16):
    """Offers spread over ρ + (0.5 to 8) · a / c, answered with noise of this share of storage."""
    rng = np.random.default_rng(seed)
    steps = (np.arange(count)[:, None] + rng.random((count, len(users)))) / count
    price = users.caching_cost + (0.5 + 7.5 * steps) * users.storage_value / users.storage * 1e9
    shared = users.best_response(price) + noise * users.storage * rng.normal(size=price.shape)
    return {
        "device": list(users.ids) * count,
        "unit_payment": price.ravel().tolist(),
        "shared": shared.clip(0).ravel().tolist(),
    }


def request_log(ids, days, per_day, seed=0, repeats=0.0):
    """Requests from 09:00 to 18:00 for 500 Zipf files. Each day a new file enters the top 20.

    `repeats` is the chance that a request is for one of the user's three favourites.
    """
    rng, popularity = np.random.default_rng(seed), d.Demand.zipf().popularity
    ranking, favourites = list(range(500)), rng.integers(0, 500, (len(ids), 3))
    log = {"device": [], "file": [], "time": []}
    for day in days:
        ranking.insert(rng.integers(20), 500 + day)
        user = np.repeat(np.arange(len(ids)), rng.poisson(per_day, len(ids)))
        file = np.array(ranking)[rng.choice(500, len(user), p=popularity)]
        again = favourites[user, rng.integers(0, 3, len(user))]
        log["device"] += [ids[k] for k in user]
        log["file"] += np.where(rng.random(len(user)) < repeats, again, file).tolist()
        log["time"] += (86400 * day + rng.integers(9 * 3600, 18 * 3600, len(user))).tolist()
    return log


def held_out_likelihoods(log):
    """Mean log-likelihood of each user's last fifth: under learnt demand, and plain popularity."""
    held_out = log.latest(0.2)
    past, later = log.select(~held_out), log.select(held_out)
    untimed = replace(past, time=None)
    learnt = learn_demand(untimed, log.devices, log.files).demand
    nameless = replace(untimed, devices=(), device=0 * past.device)
    plain = learn_demand(nameless, log.devices, log.files).demand

    def score(demand):
        market = d.Market(d.Devices(log.devices), d.Catalog(log.files, 1), demand)
        chance = market.crowd_requests[later.device] * market.crowd_bytes[later.file]
        return float(np.log(chance + market.taste_bytes[later.device, later.file]).mean())

    return score(learnt), score(plain)


def web_requests(count, seed=0):
    """A week of 20,000 clients and 100,000 Zipf files, with some ranges and some failures."""
    rng = np.random.default_rng(seed)
    client = pl.Series(rng.integers(0, 20_000, count))
    file = pl.Series(rng.choice(100_000, count, p=d.Demand.zipf(100_000).popularity))
    return pl.select(
        client=pl.format("10.0.{}.{}", client // 250, client % 250),
        port=pl.Series(rng.integers(1024, 65536, count)),
        unix=pl.Series(1_709_510_400 + np.sort(rng.integers(0, 7 * 86400, count))),
        method=pl.lit("GET"),
        path=pl.format("/videos/{}/clip.mp4", file),
        status=pl.Series(rng.choice([200, 206, 304, 404], count, p=[0.7, 0.2, 0.07, 0.03])),
        size=10_000 + 37 * file,
    )


def write_web_log(path, server, requests):
    """Write rows like those of `web_requests` as one of `WEB_LOGS` would."""
    *header, line = WEB_LOGS[server]
    moment = pl.from_epoch("unix").dt
    fields = requests.with_columns(
        local=moment.to_string("%d/%b/%Y:%H:%M:%S"),
        date=moment.to_string("%Y-%m-%d"),
        time=moment.to_string("%H:%M:%S"),
    )
    pieces = re.split(r"<(\w+)>", line)
    parts = [pl.col(piece) if place % 2 else pl.lit(piece) for place, piece in enumerate(pieces)]
    with path.open("wb") as file:
        file.write("".join(f"{text}\n" for text in header).encode())
        lines = fields.select(pl.concat_str(parts))
        lines.write_csv(file, include_header=False, quote_style="never")


def crowd(devices, days=2):
    """Everyone is in contact with everyone from about 09:30 to 16:30, and asks ten times a day."""
    rng, (a, b), contacts = np.random.default_rng(0), np.triu_indices(devices, 1), []
    for midnight in 86400 * np.arange(days):
        come = midnight + 9 * 3600 + rng.integers(0, 3600, devices)
        go = midnight + 16 * 3600 + rng.integers(0, 3600, devices)
        contacts.append([a + 1, b + 1, np.maximum(come[a], come[b]), np.minimum(go[a], go[b])])
    trace = d.Trace.from_contacts(*np.concatenate(contacts, axis=1))
    return trace, _office_hours_log(rng, devices, days, 10)


def small_office(days, devices=10):
    """Each device begins 15 contacts a day, and asks five times."""
    rng, count = np.random.default_rng(0), 15 * devices * days
    a = rng.integers(0, devices, count)
    b = (a + rng.integers(1, devices, count)) % devices
    start = 86400 * rng.integers(0, days, count) + rng.integers(9 * 3600, 17 * 3600, count)
    trace = d.Trace.from_contacts(a + 1, b + 1, start, start + rng.integers(20, 600, count))
    return trace, _office_hours_log(rng, devices, days, 5)


def _office_hours_log(rng, devices, days, per_day):
    count, popularity = per_day * devices * days, d.Demand.zipf(1000, 0.8).popularity
    device, file = rng.integers(1, devices + 1, count), rng.choice(1000, count, p=popularity)
    time = 86400 * rng.integers(0, days, count) + rng.integers(9 * 3600, 16 * 3600, count)
    return d.read_requests({"device": device, "file": file, "time": time})


def steady_reports(devices, count, files=100):
    """Yield the time, number and report of so many for a controller, at a steady load."""
    rng, labels, contacts = np.random.default_rng(0), list(map(str, range(devices))), deque()
    for number in range(count):
        device, peer = (labels[j] for j in rng.choice(devices, 2, replace=False))
        if number < devices:
            report = Joined(labels[number], 1e9)
        elif number % 3 == 0:
            report = Requested(device, str(rng.integers(files)), 20e6, number + 60.0)
        elif len(contacts) < devices:
            contacts.append(report := Contact(device, peer, True))
        else:
            report = contacts.popleft()._replace(is_up=False)
        yield float(number), number, report
