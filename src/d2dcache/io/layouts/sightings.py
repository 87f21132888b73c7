"""Rows that say who was seen in a scan."""

import numpy as np

from d2dcache.io.doubts import UnclearError, each
from d2dcache.io.table.typed import Table
from d2dcache.mobility.trace import sort_by_pair
from d2dcache.support.arrays import Bools, Floats, Ints

_SAMPLE = 2_000_000
_TICKS = 1000  # In a second.


def infer_scan(table: Table, pair: Ints, time: Floats) -> float:
    """Return the usual step between a pair's sightings, or else the grid that all times lie on."""
    pair, time = pair[table.kept][:_SAMPLE], time[table.kept][:_SAMPLE]
    if not len(time):
        return 0.0
    ticks = np.round(time * _TICKS).astype(np.int64)
    pair, order = sort_by_pair(pair, time)
    steps = np.diff(ticks[order])[pair[1:] == pair[:-1]]
    lengths, counts = np.unique(steps[steps > 0], return_counts=True)
    grid = int(np.gcd.reduce(ticks - ticks.min()))
    if len(lengths):
        usual = int(lengths[counts.argmax()])
        near = counts[np.abs(lengths - usual) <= usual / 10].sum()
        shorter = counts[lengths < 0.8 * usual].sum()
        is_regular = near >= max(3, 0.25 * counts.sum()) and shorter < 0.05 * near
        if usual == grid or is_regular:
            return usual / _TICKS
    if grid >= 5 * _TICKS and (grid in lengths or not (ticks % grid).any()):
        return grid / _TICKS
    raise UnclearError(
        f"{table.name} lists sightings, but their times show no regular scan period. "
        "A period of 0 makes contacts of no length.",
        each("scan", "20s", "0"),
    )


def placeholder_labels(ids: list[str], a: Ints, b: Ints, only: str | None) -> Bools:
    """Mark the labels such as −1 that stand for an empty scan or a stranger, and never scan."""
    asked_for = {item.strip() for item in (only or "").split(",")}
    negative = np.array([label[:1] == "-" and label[1:].isdigit() for label in ids])
    numbered = np.array([label.isdigit() for label in ids])
    on_both_sides = negative.any() and negative[a].any() and negative[b].any()
    if on_both_sides or not (negative | numbered).all() or negative.sum() > 3:
        return np.zeros(len(ids), dtype=np.bool_)
    return np.asarray(negative & [label not in asked_for for label in ids])
