"""A pilot's results in words: a rehearsal, the ledger and the demo."""

from __future__ import annotations

from typing import TYPE_CHECKING

from d2dcache.support.money import format_money
from d2dcache.support.notes import with_notes
from d2dcache.support.text import columns, plural, wrapped
from d2dcache.support.units import format_duration

if TYPE_CHECKING:
    from d2dcache.pilot.demo import PilotDemo
    from d2dcache.pilot.operator import Statement
    from d2dcache.pilot.rehearsal.rehearse import Rehearsal

_COSTS = "service", "payments", "fill", "uploads", "waiting", "total"
_SOURCES = {"hit": "its own cache", "peer": "a neighbour", "origin": "the origin"}


def of_rehearsal(rehearsal: Rehearsal) -> str:
    """Return the two relative costs, and then their parts."""
    pilot, simulated, counts = rehearsal.pilot, rehearsal.simulated, rehearsal.counts
    answer = (
        f"In the pilot, the policy {rehearsal.policy} costs {pilot['relative']:.4f} relative to no "
        f"caching. The simulator (roll) gives {simulated['relative']:.4f}."
    )
    rows = [["", *_COSTS, "mean wait"]]
    for name, figures in (("pilot", pilot), ("roll", simulated)):
        money = [format_money(figures[part]) for part in _COSTS]
        rows.append([name, *money, format_duration(figures["mean_wait"])])
    traffic = f"Agents sent {plural(counts['syncs'], 'sync')} to the controller."
    if rehearsal.has_faults:
        traffic += (
            f" Of those or their replies, {counts['lost']:,} were lost, {counts['late']:,} late "
            f"and {counts['repeated']:,} repeated. The controller was restarted "
            f"{plural(counts['controller_restarts'], 'time')}, and agents "
            f"{plural(counts['agent_restarts'], 'time')}."
        )
    return with_notes([wrapped(answer), columns(rows), wrapped(traffic)], rehearsal.notes)


def of_statement(statement: Statement) -> str:
    """Return a row for each device, and the sums."""
    if not statement.balances:
        return "No device is enrolled."
    earnings = [(each.device, each.storage, each.uploads) for each in statement.balances]
    sums = "all", sum(each[1] for each in earnings), sum(each[2] for each in earnings)
    rows = [["device", "storage", "uploads", "total"]]
    for device, storage, uploads in (*earnings, sums):
        rows.append([device, *map(format_money, (storage, uploads, storage + uploads))])
    return columns(rows)


def of_demo(demo: PilotDemo) -> str:
    """Return who got what from where, and who was paid."""
    rows = [["device", "asked for", "and got it from"]]
    rows += [[each.device, each.file, _SOURCES[each.source]] for each in demo.requests]
    answer = (
        f"Apps on {plural(len(demo.statement.balances), 'device')} asked for "
        f"{plural(len(demo.requests), 'file')}, and the origin sent {demo.origin_requests}."
    )
    paid = f"The operator pays for today's storage, and {demo.upload_price:g} per GB uploaded:"
    return "\n\n".join([answer, columns(rows, left=3), paid, of_statement(demo.statement)])
