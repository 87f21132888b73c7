"""A table of past offers: who got each, at what payment, and how much they then shared."""

from d2dcache.io.layouts.layout import Holds, Layout, always_possible
from d2dcache.io.opened import Opened
from d2dcache.io.table.roles import find_roles
from d2dcache.io.table.rows import devices_of, in_use, time_order, times_of
from d2dcache.io.table.selection import keep_where
from d2dcache.io.table.titles import DEVICE, TIME, Vocabulary, spellings
from d2dcache.model.logs import Offers
from d2dcache.support.units import SIZE_UNITS

VOCABULARY: Vocabulary = {
    "device": DEVICE,
    "unit_payment": spellings("unitpayment price unitprice offer payment r"),
    "shared": spellings("shared sharedbytes sharedstorage share response storage v"),
    "time": TIME,
}
_REQUIRED = "device unit_payment shared"


def read(opened: Opened) -> Offers:
    """Return the offers, in order of time."""
    table = opened.table
    roles = find_roles(table, VOCABULARY, _REQUIRED.split(), [_REQUIRED, f"{_REQUIRED} time"])
    ids, device = devices_of(table, roles)
    payment = table.numbers(roles["unit_payment"])
    shared = table.numbers(roles["shared"], SIZE_UNITS)
    time = times_of(table, roles)
    keep_where(table)
    table.finish()
    order = time_order(table, time)
    devices, device = in_use(table, ids, device)
    kept = table.kept
    time = None if time is None else time[kept][order]
    return Offers(devices, device[order], payment[kept][order], shared[kept][order], time)


LAYOUT = Layout("offers", "offers", Holds.OFFERS, always_possible, read, VOCABULARY)
