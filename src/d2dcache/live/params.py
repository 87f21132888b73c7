"""The tuned constants of the live policies. None bears on the rules, only on how well they do."""

from dataclasses import dataclass
from typing import NamedTuple


@dataclass(frozen=True)
class Axis:
    """The values that the tuner may choose among for one setting, and the one that it starts at."""

    values: tuple[float, ...]
    usual: float

    def nearest(self, value: float) -> float:
        """Return the one of its values that is nearest to this, which may be inf."""
        return value if value in self.values else min(self.values, key=lambda own: abs(own - value))


@dataclass(frozen=True)
class TuningParams:
    """How settings are chosen on the past.

    Attributes:
        periods: The most that are simulated. More are steadier, but slower and less recent.
        events: The most contacts and requests in them, unless one period has more.
        devices: Where even one period has too many events, so many devices stand for all.
        storage: As a share of what users can spare, or of what the budget allows. Where files are
            small, there are lower levels too.
        least_wait_price: As a share of a download, for waiting a whole deadline. With no price on
            waiting, this stops waits that gain next to nothing.
    """

    periods: int = 5
    events: int = 100_000
    devices: int = 300
    storage: Axis = Axis((0.0, 0.06, 0.12, 0.25, 0.4, 0.55, 0.7, 0.81, 0.89, 0.94, 0.97, 1.0), 0.81)
    least_wait_price: float = 0.01


@dataclass(frozen=True)
class WaitingParams:
    """How the chance of meeting is learnt, and used.

    Attributes:
        horizon: As a share of the deadline. A longer one sees regular meetings, and a shorter one
            follows changes.
        interval: The share of the deadline between two reviews of a request. Less costs time.
        large_interval, growth: In a large network, where reviews take most of the time: the first
            interval, and the multiple of the wait so far that each later one is.
        sampled_pairs, samples_per_request: Limits on the work of learning.
        prior_meetings: The weight of the prior in each rate. Samples overlap, so it is large.
        impatience: A factor on the costs of waiting, which makes up for errors in the chance.
    """

    horizon: float = 0.5
    interval: float = 1 / 30
    large_interval: float = 1 / 10
    growth: float = 3.0
    sampled_pairs: int = 2_000_000
    samples_per_request: int = 8
    prior_meetings: float = 20.0
    impatience: Axis = Axis((0.125, 0.25, 0.5, 1.0, 2.0, 4.0, 8.0, 32.0, float("inf")), 0.5)


class KernelParams(NamedTuple):
    """The constants that the compiled loop of `live` and `solo` reads.

    Attributes:
        margin: What is sent must beat what it replaces by this factor, or files go to and fro.
        prefetch_margin: The same for a prefetch, which is cheap and seldom made.
        least_prefetch_price: In downloads. It stops prefetches that are free, but all but useless.
        relay_margin: A relay must gain this many times its uploads. Carriers tend to meet the
            requester together, so each gains less than it would alone.
        least_relay_gain: In downloads. It stops relays that are free, but all but useless.
        eviction: In days: for how long a file that makes room for a relay would have served.
        hops: The longest chain of contacts for a relay.
        updates_per_table: Between two choices of which files are in a full table.
    """

    margin: float = 2.0
    prefetch_margin: float = 1.2
    least_prefetch_price: float = 0.001
    relay_margin: float = 4.0
    least_relay_gain: float = 0.01
    eviction: float = 0.25
    hops: int = 6
    updates_per_table: int = 6


@dataclass(frozen=True)
class LiveParams:
    """The policies `live` and `solo`.

    Attributes:
        lookahead: In days: the time for which files' shares are predicted.
        payback: In days: the time in which a copy or push must earn its price. With 0, none is made
            but for relaying.
        prefetch_payback: The same for a prefetch.
        thrift: Under a cap, the downloads that an upload is taken to cost beside its price, where
            as much is left of the sender's allowance as of the day.
        tries: A copy is valued as if it had so many tries to reach a requester: several where
            relays carry it further than its holder goes. More favours many files over many copies.
        refill_lead, refill_interval: In seconds. Caches are refilled so long before the timetable's
            price rises, and so often on a device's own Wi-Fi.
        looks: How many files all devices together appraise at a choice. More take longer.
        least_looks: How many each does in any case.
        updates: Of all shares, within the lookahead.
        table_cells, links: Limits on the memory for who still wants what, and who reaches whom.
        searched: The most devices that are looked at for a relay.
        carriers: How many requests each device looks out for.
    """

    lookahead: Axis = Axis((1 / 12, 1 / 4, 1.0), 1 / 4)
    payback: Axis = Axis((0.0, 1 / 96, 1 / 32, 1 / 12, 1 / 4, 1.0, 4.0), 1 / 12)
    prefetch_payback: Axis = Axis((1 / 32, 1 / 8, 1 / 2, 2.0, 8.0), 1 / 2)
    thrift: Axis = Axis((0.0, 0.01, 0.03, 0.1, 0.3, 1.0), 0.1)
    tries: Axis = Axis((1.0, 4.0), 4.0)
    refill_lead: float = 300.0
    refill_interval: float = 1800.0
    looks: int = 20_000
    least_looks: int = 2
    updates: int = 6
    table_cells: int = 2**24
    links: int = 240_000
    searched: int = 64
    carriers: int = 8
    kernel: KernelParams = KernelParams()


@dataclass(frozen=True)
class PolicyParams:
    """All of them. A `Tuner` takes these, and passes them on in each `Context`."""

    tuning: TuningParams = TuningParams()
    waiting: WaitingParams = WaitingParams()
    live: LiveParams = LiveParams()
