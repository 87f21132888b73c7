"""Writing logs: of requests, and of a live policy's moves and deliveries."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from d2dcache.io.source import FilePath
from d2dcache.io.writing import write_table
from d2dcache.live.core.state import ACTIONS, OUTCOMES
from d2dcache.live.world.workload import Workload
from d2dcache.model.logs import Requests
from d2dcache.support.arrays import Ints


def write_requests(log: Requests, path: FilePath) -> None:
    """Write a timed log as a table of device, file and time."""
    device, file = _labels(log.devices, log.device), _labels(log.files, log.file)
    write_table({"device": device, "file": file, "time": log.time}, path)


def write_moves(journal: Any, workload: Workload, path: FilePath) -> None:
    """Write the moves in a run's journal, whole or not at all. Only a copy has a source."""
    moves = journal[journal["action"] < len(ACTIONS)]
    columns = {
        "time": moves["time"].copy(),
        "device": _labels(workload.trace.ids, moves["device"]),
        "file": _labels(workload.files, moves["file"]),
        "action": _labels(ACTIONS, moves["action"]),
        "source": _labels(workload.trace.ids, moves["source"]),
    }
    write_table(columns, path)


def write_deliveries(requests: Any, workload: Workload, path: FilePath) -> None:
    """Write when and how each of a run's requests was served. Only D2D has a source."""
    columns = {
        "asked": requests["time"].copy(),
        "device": _labels(workload.trace.ids, requests["device"]),
        "file": _labels(workload.files, requests["file"]),
        "time": requests["done"].copy(),
        "by": _labels(OUTCOMES, requests["outcome"]),
        "source": _labels(workload.trace.ids, requests["sender"]),
    }
    write_table(columns, path)


def _labels(names: Sequence[str], places: Ints) -> pl.Series:
    """Return the names at these places, and nothing for −1."""
    return pl.Series([*names, None], dtype=pl.String).gather(places.astype(np.int64))
