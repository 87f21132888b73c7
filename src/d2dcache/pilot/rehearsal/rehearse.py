"""`pilot rehearse`."""

import tempfile
import warnings
from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from d2dcache.io.source import FilePath
from d2dcache.live.core.accounts import totals_of
from d2dcache.live.world.recording import Recording
from d2dcache.live.world.simulator import Run, simulate
from d2dcache.operation.journals import write_journals
from d2dcache.operation.operation import Operation
from d2dcache.operation.running import check_requests
from d2dcache.pilot.protocol import MAX_NAME
from d2dcache.pilot.rehearsal.faults import BAD_DAY, Faults
from d2dcache.pilot.rehearsal.world import RehearsalWorld
from d2dcache.pilot.service.starting import configure
from d2dcache.pilot.state.database import connect
from d2dcache.runtime.progress import Progress, RunControl
from d2dcache.scenario.loading import load
from d2dcache.support.errors import InputError
from d2dcache.support.printing import Summarised


@dataclass(frozen=True)
class Rehearsal(Summarised):
    """What a policy costs through the pilot, and in `roll`.

    Attributes:
        pilot, simulated: Each has the costs of a row of `roll`, with its `baseline`.
        counts: Of syncs, of those that went wrong, and of restarts.
    """

    _summary = "pilots:of_rehearsal"

    policy: str
    pilot: dict[str, float]
    simulated: dict[str, float]
    counts: dict[str, int]
    has_faults: bool
    notes: tuple[str, ...]
    _currency: str | None = None
    _mobility: str | None = None

    def to_dict(self) -> dict[str, Any]:
        """Return the JSON document."""
        return {
            "policy": self.policy,
            "pilot": self.pilot,
            "simulated": self.simulated,
            "counts": self.counts,
            "notes": list(self.notes),
        }


def rehearse(
    source: Any,
    settings: Mapping[str, Any],
    *,
    policy: Any = "live",
    period: str | float | None = None,
    pay_cap: float | None = None,
    faults: bool = False,
    moves: FilePath | None = None,
    deliveries: FilePath | None = None,
    purchases: FilePath | None = None,
    progress: Progress | None = None,
) -> Rehearsal:
    """Run a scenario through the real service and a scratch state, and through `roll`.

    Raises:
        InputError: `roll` would, or a file's name is too long for the protocol.
    """
    scenario = load(source, **settings)
    config = configure(scenario, policy, period, pay_cap)
    operation = Operation.of(scenario, config.length, RunControl(None, progress))
    recording = operation.recording()
    check_requests(recording)
    if not all(0 < len(name) <= MAX_NAME for name in operation.workload.files):
        raise InputError(f"A pilot's files have names of 1 to {MAX_NAME} bytes. Shorten the log's.")
    simulated = simulate(recording, operation.drivers(config.policy))

    with (
        tempfile.TemporaryDirectory() as scratch,
        closing(connect(Path(scratch), may_create=True)) as database,
        warnings.catch_warnings(action="ignore"),  # Learning would repeat those of `roll`.
    ):
        database.execute("PRAGMA synchronous = OFF")  # No power fails in virtual time.
        world = RehearsalWorld(
            operation, config, BAD_DAY if faults else Faults(), database, Path(scratch)
        )
        piloted = world.run()
    write_journals(piloted, operation, False, moves, deliveries, purchases)
    name = config.policy if isinstance(config.policy, str) else config.policy.name
    notes = _notes(operation, recording, piloted)
    labels = scenario.settings.currency, scenario.settings.mobility
    return Rehearsal(
        name, _figures(piloted), _figures(simulated), world.counts, faults, notes, *labels
    )


def _figures(run: Run) -> dict[str, float]:
    baseline = float(sum(run.baselines))
    return totals_of(run.accounts, baseline) | {"baseline": baseline}


def _notes(operation: Operation, recording: Recording, piloted: Run) -> tuple[str, ...]:
    """Say where the pilot must differ from the simulation."""
    scenario, notes = operation.stage.scenario, []
    if not operation.stage.is_real:
        notes.append("Requests are drawn. The pilot learns their popularity, which roll is told.")
    if (piloted.requests["size"] != recording.requests()["size"]).any():
        notes.append("A published file never changes, so in the pilot each keeps one size.")
    if scenario.settings.link_rate is not None:
        notes.append("The pilot pays for whole files only, and resumes no transfer.")
    if scenario.chooses_tariff:
        notes.append("The pilot learns what users offer only after it has chosen what to buy.")
    return tuple(notes)
