"""Which device held which address: a table, or the lease file of ISC's dhcpd, dnsmasq or Kea."""

import numpy as np
import polars as pl

from d2dcache.io.doubts import warn
from d2dcache.io.layouts.layout import Holds, Layout, Match, declared_if
from d2dcache.io.layouts.sessions import TIMING, read_visits
from d2dcache.io.opened import Opened
from d2dcache.io.table.dates import in_utc
from d2dcache.io.table.grid import grid_of
from d2dcache.io.table.roles import find_roles
from d2dcache.io.table.titles import USER, Vocabulary, spellings
from d2dcache.records.visits import Visits
from d2dcache.support.addresses import IP

VOCABULARY: Vocabulary = {
    "address": spellings(
        "address ip ipaddress ipaddr addr framedipaddress assignedaddr clientip ipv4 ipv4address"
    ),
    "device": spellings("hwaddr callingstationid", *USER, "hardwareaddress duid"),
    **TIMING,
    "end": spellings(*TIMING["end"], "expire expires expiry expiration leaseexpirytime"),
    "duration": spellings("validlifetime leasetime", *TIMING["duration"]),
    "event": spellings(*TIMING["event"], "description"),
}
_DHCPD = r"^\s*lease\s+([0-9.]+)\s*\{"
# A date is a weekday and then a time in UTC, or "epoch" and seconds. An end may be "never".
_STATEMENTS = {
    "device": r"\bhardware\s+\S+\s+([^\s;]+)",
    "start": r"\bstarts\s+(?:[0-6]\s|epoch\s)?([^;]+)",
    "end": r"\bends\s+(?:[0-6]\s|epoch\s)?([^;]+)",
}
# The expiry, the hardware address or for IPv6 a number, the address, a name and an identifier.
_DNSMASQ = rf"^(?<end>[0-9]+) (?<device>\S+) (?<address>{IP}) \S+ (?<id>\*|\S+:\S+)\s*$"
_LAST_EXPIRY = 4_000_000_000  # In 2096, and so still plainly Unix time.


def read(opened: Opened) -> Visits:
    """Return the leases in a table."""
    table = opened.table
    titled = table.match(VOCABULARY)
    required = ["address", "device", "end" if "end" in titled else "start"]
    if not table.has_names:
        required.append("end")
    roles = find_roles(table, VOCABULARY, required, ["address device start end"])
    if not roles.keys() & {"start", "duration"}:
        warn(
            f"{table.name} does not say when its leases began, so all earlier requests go to an "
            "address's last holder. If addresses change hands, give a table with their history."
        )
    elif "start" not in roles:  # Kea repeats a lease with no lifetime when it deletes it.
        table.kept &= (table.words(roles["duration"]) != "0").to_numpy()
    if "Description" in table.titles and table.settings.timezone is None:  # Windows' audit log.
        warn(f"{table.name}: its times are local ones, and are taken for UTC. Give its --timezone.")
    table.drop(np.flatnonzero(table.words(roles["address"]) == ""), "row with no address")
    if roles.keys() >= {"start", "end"}:  # An open session lasts past its latest report.
        roles.pop("duration", None)
    return read_visits(opened, roles, roles["address"], roles["device"], open_ended=True)


def _fit_dhcpd(opened: Opened) -> Match:
    return declared_if(opened.share_matching(_DHCPD))


def _read_dhcpd(opened: Opened) -> Visits:
    """Each block `lease ADDRESS { … }` is a row. Those with no device are of unused addresses."""
    lines = opened.lines().with_columns(address=pl.col("text").str.extract(_DHCPD))
    block = pl.col("address").is_not_null().cum_sum().alias("block")
    stated = {
        role: pl.col("text").str.extract(it).drop_nulls().first()
        for role, it in _STATEMENTS.items()
    }
    blocks = lines.group_by(block, maintain_order=True).agg(pl.first("line", "address"), **stated)
    blocks = blocks.drop_nulls(["address", "device"])
    cells = [blocks["address"], blocks["device"], _dates(blocks["start"]), _dates(blocks["end"])]
    grid = grid_of(cells, ["address", "device", "start", "end"], "blocks", blocks["line"])
    opened.table = opened.table_of(grid)
    return read(opened)


def _dates(cells: pl.Series) -> pl.Series:
    seconds = cells.cast(pl.Int64, strict=False).clip(0, _LAST_EXPIRY)
    return in_utc(pl.from_epoch(seconds).dt.to_string("%Y/%m/%d %T").fill_null(cells))


def _fit_dnsmasq(opened: Opened) -> Match:
    return declared_if(opened.share_matching(_DNSMASQ) >= 0.5)


def _read_dnsmasq(opened: Opened) -> Visits:
    """An expiry of 0 is none. An IPv6 lease names its device by the identifier alone."""
    lines = opened.lines().filter(~pl.col("text").str.starts_with("duid "))
    fields = lines["text"].str.extract_groups(_DNSMASQ).struct.unnest()
    device = pl.when(pl.col("address").str.contains(":")).then("id").otherwise("device")
    end = pl.col("end").replace("0", str(_LAST_EXPIRY))
    cells = fields.select("address", device=device, end=end)
    opened.table = opened.table_of_lines(cells, lines, "a lease")
    return read(opened)


def _fit_table(opened: Opened) -> Match:
    """A table is taken for leases only if it is given as such."""
    if opened.what != "leases":
        return Match.NONE
    return Match.TITLED if "address" in opened.table.match(VOCABULARY) else Match.POSSIBLE


DHCPD = Layout("dhcpd", "DHCP leases", Holds.LEASES, _fit_dhcpd, _read_dhcpd)
DNSMASQ = Layout("dnsmasq", "DHCP leases", Holds.LEASES, _fit_dnsmasq, _read_dnsmasq)
LAYOUT = Layout("leases", "leases", Holds.LEASES, _fit_table, read, VOCABULARY)
