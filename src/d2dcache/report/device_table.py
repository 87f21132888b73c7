"""The data of the report's table of devices, kept within a size that browsers open at once.

Devices share few offers and few files, so each of those is listed once. A device's row is the
number of its terms, and then the numbers of its files.
"""

import json
import re
from typing import Any

import numpy as np

from d2dcache.model.market import counts_of
from d2dcache.model.plan import Plan
from d2dcache.support.arrays import Sparse
from d2dcache.support.text import printable

_MOST_BYTES = 4_000_000
_QUOTES, _COMMA = 2, 1  # The bytes around each text in a JSON list.
_PER_ESCAPE = 5  # The further bytes of a character of markup: < is written \u003c.


def device_table(plan: Plan) -> dict[str, Any]:
    """Return as many devices as fit the page: the best paid, if not all do."""
    ids = plan.market.devices.ids
    held = counts_of(plan.placement, plan.market.segments)
    figures = np.column_stack([plan.shared / 1e6, plan.unit_payment, plan.payment, plan.gain])
    files, terms = _Listed(), _Listed()
    rows, row_bytes = {}, 0
    for device in np.argsort(-plan.payment, kind="stable").tolist():
        own_terms = " ".join(f"{value:.4g}" for value in figures[device].tolist())
        own_files = _files_of(plan, held, device)
        numbers = [terms.number(own_terms), *map(files.number, own_files)]
        row = " ".join(map(str, numbers))
        row_bytes += _bytes_in_page(ids[device]) + len(row) + _QUOTES + _COMMA
        if row_bytes + files.bytes + terms.bytes > _MOST_BYTES:
            break
        rows[device] = row
    return {
        "ids": [printable(ids[device]) for device in sorted(rows)],
        "rows": [rows[device] for device in sorted(rows)],
        "files": [printable(file) for file in files.numbers],
        "terms": list(terms.numbers),
        "total": len(ids),
    }


class _Listed:
    """Distinct texts, numbered as they first come, and the bytes that they take in the page."""

    def __init__(self) -> None:
        self.numbers: dict[str, int] = {}
        self.bytes = 0

    def number(self, text: str) -> int:
        if text not in self.numbers:
            self.numbers[text] = len(self.numbers)
            self.bytes += _bytes_in_page(text)
        return self.numbers[text]


def _files_of(plan: Plan, held: Sparse, device: int) -> list[str]:
    """Return the names of a device's files, with the segments of those that it holds in part."""
    names, segments = plan.market.catalog.names, plan.market.segments
    copies = slice(held.indptr[device], held.indptr[device + 1])
    return [
        names[file] if count == segments else f"{names[file]} ({count:g}/{segments})"
        for file, count in zip(held.indices[copies], held.data[copies].tolist(), strict=True)
    ]


def _bytes_in_page(text: str) -> int:
    """Return the most bytes that a text takes in a list."""
    markup = re.findall("[<>&']", text)
    return len(json.dumps(printable(text))) + _COMMA + _PER_ESCAPE * len(markup)
