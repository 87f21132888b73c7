"""The operator's commands on a pilot's state. Each works while the service runs."""

import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from d2dcache.pilot.protocol import Balance, PublishedFile
from d2dcache.pilot.state import catalog, ledger, members
from d2dcache.pilot.state.database import empty_the_log, fact, snapshot, transaction
from d2dcache.support.printing import Summarised


@dataclass(frozen=True)
class Statement(Summarised):
    """What each device has earned."""

    _summary = "pilots:of_statement"

    balances: list[Balance]
    currency: str | None

    @property
    def _currency(self) -> str | None:
        return self.currency

    def to_dict(self) -> dict[str, Any]:
        """Return the JSON document."""
        return {"currency": self.currency, "devices": [each.model_dump() for each in self.balances]}


def publish(folder: Path, state: Path) -> tuple[list[PublishedFile], int]:
    """Add a folder's files to the catalog. Return the new ones, and how many were there already."""
    files = catalog.survey(folder, state)
    with transaction(state, may_create=True) as database:
        new = catalog.publish(database, files)
    return new, len(files) - len(new)


def enrol(name: str, state: Path, storage: float | None = None) -> str:
    """Return a new device's token."""
    members.check_enrolment(name, storage)
    with transaction(state, may_create=True) as database:
        return members.enrol(database, name, time.time(), storage)


def revoke(name: str, state: Path, forget: bool = False) -> None:
    """End a device's token and, if it is to be forgotten, delete its events."""
    with transaction(state) as database:
        members.revoke(database, name)
        if forget:
            members.forget(database, name)
    if forget:
        empty_the_log(state)


def statement(state: Path) -> Statement:
    """Return the ledger's balances."""
    with snapshot(state) as database:
        settings = fact(database, "settings") or {}
        return Statement(ledger.balances(database), settings.get("currency"))
