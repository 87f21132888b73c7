"""Writing logs: of requests, and of a live policy's moves, deliveries and purchases."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from d2dcache.io.source import FilePath
from d2dcache.io.writing import labels_at, write_table
from d2dcache.live.core.periods import Period
from d2dcache.live.core.state import ACTIONS, CANCELLED, DELIVER, FINISHED, OUTCOMES, SEND
from d2dcache.live.world.simulator import Run
from d2dcache.live.world.workload import Workload
from d2dcache.model.logs import Requests
from d2dcache.support.arrays import Floats, Ints


def write_requests(log: Requests, path: FilePath) -> None:
    """Write a timed log as a table of device, file and time."""
    device, file = labels_at(log.devices, log.device), labels_at(log.files, log.file)
    write_table({"device": device, "file": file, "time": log.time}, path)


def write_moves(run: Run, workload: Workload, path: FilePath, with_bytes: bool) -> None:
    """Write the moves in a run's journal, and the transfers that did not finish.

    Args:
        with_bytes: Whether to add the columns size, began and sent.
    """
    journal = run.journal
    never_began = (journal["outcome"] == CANCELLED) & (journal["amount"] == 0)
    is_unfinished = (journal["action"] == SEND) & (journal["outcome"] != FINISHED) & ~never_began
    places = np.flatnonzero((journal["action"] < len(ACTIONS)) | is_unfinished)
    moves, is_unfinished = journal[places], is_unfinished[places]
    columns = {
        "time": moves["time"].copy(),
        "device": labels_at(workload.trace.ids, moves["device"]),
        "file": labels_at(workload.files, moves["file"]),
        "action": labels_at([*ACTIONS, "unfinished"], np.minimum(moves["action"], len(ACTIONS))),
        "source": labels_at(workload.trace.ids, moves["source"]),
    }
    sizes = np.where(is_unfinished, np.nan, moves["amount"])
    write_table(columns | (_bytes(journal, places, sizes) if with_bytes else {}), path)


def write_deliveries(run: Run, workload: Workload, path: FilePath, with_bytes: bool) -> None:
    """Write when and how each of a run's requests was served. Only D2D has a source."""
    requests, journal = run.requests, run.journal
    places = np.flatnonzero(journal["action"] == DELIVER)
    places = places[np.argsort(journal["request"][places])]
    columns = {
        "asked": requests["time"].copy(),
        "device": labels_at(workload.trace.ids, requests["device"]),
        "file": labels_at(workload.files, requests["file"]),
        "time": requests["done"].copy(),
        "by": labels_at(OUTCOMES, requests["outcome"]),
        "source": labels_at(workload.trace.ids, requests["sender"]),
    }
    write_table(columns | (_bytes(journal, places, requests["size"]) if with_bytes else {}), path)


def write_purchases(
    run: Run, workload: Workload, periods: Sequence[Period], path: FilePath
) -> None:
    """Write the storage that was bought from each device in each period, and the payment for it."""
    counts = [len(bought) for bought in run.bought]
    columns = {
        "time": np.repeat([period.window.start for period in periods], counts),
        "device": labels_at(workload.trace.ids, np.concatenate([np.arange(n) for n in counts])),
        "storage": np.concatenate(run.bought),
        "payment": np.concatenate(run.paid),
    }
    write_table(columns, path)


def _bytes(journal: Any, places: Ints, sizes: Floats) -> dict[str, pl.Series]:
    """Return these entries' sizes, when the transfer of each began, and the bytes that it sent.

    A transfer that finished is the entry just before that of its copy or delivery.
    """
    has_transfer = journal["source"][places] >= 0
    transfers = journal[np.where(journal["action"][places] == SEND, places, places - 1)]
    columns = {
        "size": sizes.copy(),
        "began": np.where(has_transfer, transfers["since"], np.nan),
        "sent": np.where(has_transfer, transfers["amount"], np.nan),
    }
    return {name: pl.Series(values, nan_to_null=True) for name, values in columns.items()}
