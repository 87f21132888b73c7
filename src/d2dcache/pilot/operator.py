"""The operator's commands on a pilot's state. Each works while the service runs."""

import logging
import time
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from d2dcache.pilot.protocol import Balance, PublishedFile
from d2dcache.pilot.state import catalog, ledger, members
from d2dcache.pilot.state.database import FILE, empty_the_log, fact, snapshot, transaction
from d2dcache.support.errors import DataWarning
from d2dcache.support.printing import Summarised

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Statement(Summarised):
    """What each device has earned."""

    _summary = "pilots:of_statement"

    balances: list[Balance]
    _currency: str | None = None

    def to_dict(self) -> dict[str, Any]:
        """Return the JSON document."""
        return {
            "currency": self._currency,
            "devices": [each.model_dump() for each in self.balances],
        }


def publish(folder: Path, state: Path) -> tuple[list[PublishedFile], int]:
    """Add a folder's files to the catalog. Return the new ones, and how many were there already."""
    files = catalog.survey(folder, state)
    _tell_if_new(state)
    with transaction(state, may_create=True) as database:
        new = catalog.publish(database, files)
    return new, len(files) - len(new)


def enrol(name: str, state: Path, storage: float | None = None) -> str:
    """Return a new device's token."""
    members.check_enrolment(name, storage)
    _tell_if_new(state)
    with transaction(state, may_create=True) as database:
        return members.enrol(database, name, time.time(), storage)


def revoke(name: str, state: Path, forget: bool = False) -> None:
    """End a device's token and, if it is to be forgotten, delete its events."""
    with transaction(state) as database:
        members.revoke(database, name)
        if forget:
            members.forget(database, name)
    if forget and not empty_the_log(state):
        message = "Deleted events remain in SQLite's log while it is being read. Run this again."
        warnings.warn(message, DataWarning, stacklevel=2)


def statement(state: Path) -> Statement:
    """Return the ledger's balances."""
    with snapshot(state) as database:
        settings = fact(database, "settings") or {}
        return Statement(ledger.balances(database), settings.get("currency"))


def _tell_if_new(state: Path) -> None:
    """A mistyped folder would otherwise go unnoticed."""
    if not (state / FILE).exists():
        _log.info("Beginning a new pilot's state in %s.", state)
