"""Money, in whole UNITS: what is bought and uploaded, and each device's balance."""

from sqlite3 import Connection
from typing import NamedTuple

from d2dcache.pilot.protocol import Balance
from d2dcache.pilot.state.database import value_of
from d2dcache.pilot.state.members import digest_of

UNITS = 10**9  # In one of the currency. A kilobyte at a cent per GB is still ten of them.
_BALANCES = "SELECT name, paid_for_storage, paid_for_uploads FROM devices"


class Purchase(NamedTuple):
    """A device's storage in one period, which opens at the time `period`.

    Attributes:
        price: Per GB and day. Like the bytes that are `wanted`, it is fixed for the period.
    """

    period: float
    price: float
    wanted: int
    offered: int = 0

    @property
    def bought(self) -> int:
        """The bytes that are paid for."""
        return min(self.wanted, self.offered)


class Prepayment(NamedTuple):
    """So many units for storage, from one time to another."""

    units: int
    start: float
    end: float

    def unused_at(self, time: float) -> int:
        """Return the units that are for the time from this on."""
        if time >= self.end:
            return 0
        return round(self.units * (self.end - max(time, self.start)) / (self.end - self.start))


class OrderedTransfer(NamedTuple):
    """A transfer, and the units that its sender gets if the receiver confirms it."""

    sender: str
    receiver: str
    requester: str
    size: int
    payment: int


def in_units(money: float) -> int:
    """Return an amount as the ledger holds it."""
    return round(money * UNITS)


def has_purchases(database: Connection) -> bool:
    """Return whether any device has answered a price."""
    return bool(value_of(database, "SELECT 1 FROM purchases"))


def last_purchase(database: Connection, device: str, period: float) -> Purchase | None:
    """Return a device's purchase in the period that opens at this time, or else its last before."""
    row = database.execute(
        "SELECT period, price, wanted, offered FROM purchases WHERE device = ? AND period <= ? "
        "ORDER BY period DESC LIMIT 1",
        (device, period),
    ).fetchone()
    return None if row is None else Purchase(*row)


def prepayment(database: Connection, device: str) -> Prepayment:
    """Return the last payment for a device's storage."""
    query = "SELECT prepaid, prepaid_from, prepaid_until FROM devices WHERE name = ?"
    return Prepayment(*database.execute(query, (device,)).fetchone())


def buy(database: Connection, device: str, purchase: Purchase, new: Prepayment, now: float) -> None:
    """Record a purchase. Its payment replaces what the last one had paid for the same time."""
    change = new.units - prepayment(database, device).unused_at(new.start)
    database.execute(
        "INSERT INTO purchases "
        "VALUES (:device, :period, :now, :price, :wanted, :offered, :change) "
        "ON CONFLICT DO UPDATE SET offered = :offered, paid = paid + :change",
        purchase._asdict() | {"device": device, "now": now, "change": change},
    )
    database.execute(
        "UPDATE devices SET paid_for_storage = paid_for_storage + ?, "
        "prepaid = ?, prepaid_from = ?, prepaid_until = ? WHERE name = ?",
        (change, *new, device),
    )


def post_tariff(database: Connection, period: float, price: float) -> None:
    """Record a period's tariff, unless it has one."""
    database.execute("INSERT OR IGNORE INTO tariffs VALUES (?, ?)", (period, price))


def tariffs(database: Connection) -> dict[float, float]:
    """Return each period's tariff, by the period's start and in order."""
    return dict(database.execute("SELECT period, price FROM tariffs ORDER BY period"))


def order_transfer(
    database: Connection, secret: str, transfer: OrderedTransfer, now: float
) -> None:
    """Record a transfer, so that it can be paid whatever restarts before its receipt comes."""
    row = digest_of(secret), now, *transfer
    database.execute("INSERT INTO transfers VALUES (?, ?, ?, ?, ?, ?, ?, NULL)", row)


def settle_transfer(database: Connection, secret: str, receiver: str, outcome: str) -> bool:
    """Take a receipt, and pay if it is "verified". Return False if the device owed none."""
    key = digest_of(secret)
    row = database.execute(
        "SELECT sender, payment FROM transfers "
        "WHERE secret_sha256 = ? AND receiver = ? AND outcome IS NULL",
        (key, receiver),
    ).fetchone()
    if row is None:
        return False
    database.execute("UPDATE transfers SET outcome = ? WHERE secret_sha256 = ?", (outcome, key))
    if outcome == "verified":
        sender, payment = row
        credit = "UPDATE devices SET paid_for_uploads = paid_for_uploads + ? WHERE name = ?"
        database.execute(credit, (payment, sender))
    return True


def caused_since(database: Connection, device: str, time: float) -> int:
    """Return the units that a device's requests and receipts have cost, or may yet cost."""
    query = (
        "SELECT total(payment) FROM transfers "
        "WHERE (receiver = ?1 AND time >= ?2 OR requester = ?1 AND time >= ?2) "
        "AND coalesce(outcome, 'verified') = 'verified'"
    )
    return int(value_of(database, query, device, time))


def uploads_since(database: Connection, time: float) -> dict[str, float]:
    """Return the bytes that each device has been paid for sending."""
    query = (
        "SELECT sender, total(size) FROM transfers WHERE time >= ? AND outcome = 'verified' "
        "GROUP BY sender"
    )
    return dict(database.execute(query, (time,)))


def paid_uploads(database: Connection) -> list[tuple[float, float]]:
    """Return the time and payment of each verified transfer."""
    rows = database.execute("SELECT time, payment FROM transfers WHERE outcome = 'verified'")
    return [(time, units / UNITS) for time, units in rows]


def paid_purchases(database: Connection) -> list[tuple[str, float, int, float]]:
    """Return the device, period, bytes and payment of each purchase."""
    rows = database.execute("SELECT device, period, min(wanted, offered), paid FROM purchases")
    return [(device, period, size, units / UNITS) for device, period, size, units in rows]


def balances(database: Connection) -> list[Balance]:
    """Return the balance of each device that was ever enrolled, in the order of their names."""
    rows = database.execute(f"{_BALANCES} WHERE enrolled IS NOT NULL ORDER BY name")
    return [_balance(*row) for row in rows]


def balance_of(database: Connection, device: str) -> Balance:
    """Return an enrolled device's balance."""
    return _balance(*database.execute(f"{_BALANCES} WHERE name = ?", (device,)).fetchone())


def total_paid(database: Connection) -> tuple[float, float]:
    """Return the money that all devices have earned for storage, and for uploads."""
    query = "SELECT total(paid_for_storage), total(paid_for_uploads) FROM devices"
    storage, uploads = database.execute(query).fetchone()
    return storage / UNITS, uploads / UNITS


def _balance(device: str, storage: int, uploads: int) -> Balance:
    return Balance(device=device, storage=storage / UNITS, uploads=uploads / UNITS)
