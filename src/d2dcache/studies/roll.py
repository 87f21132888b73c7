"""`roll`: policies run through a trace, period by period, with every copy and wait paid for."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

import numpy as np

from d2dcache.io.documents.logs import write_deliveries, write_moves
from d2dcache.io.output import check_writable
from d2dcache.io.source import FilePath
from d2dcache.live.world.simulator import Run
from d2dcache.model.result import Result
from d2dcache.operation.added_methods import Also, listed, rivals_in
from d2dcache.operation.differences import paired_differences
from d2dcache.operation.operation import Operation
from d2dcache.operation.replanning import PLANNED
from d2dcache.operation.running import run_rows
from d2dcache.runtime.methods import Method
from d2dcache.runtime.progress import Progress, RunControl
from d2dcache.scenario.history import has_cells
from d2dcache.scenario.keywords import SettingKeywords
from d2dcache.scenario.loading import load
from d2dcache.scenario.scenario import Population, Scenario
from d2dcache.studies.learnt_tariff import LearntTariff
from d2dcache.studies.rolling import MEANINGS, PeriodResult, Rolling, Uploads
from d2dcache.support.errors import InputError, nearest
from d2dcache.support.money import in_currency
from d2dcache.support.text import plural
from d2dcache.support.units import parse_duration

_USUAL_ROWS = (*PLANNED, "lru", "lfu", "live", "alone")


def roll(
    source: Any = None,
    *,
    period: str | float | None = None,
    policies: str | Sequence[str] | None = None,
    also: Also = None,
    moves: FilePath | None = None,
    deliveries: FilePath | None = None,
    progress: Progress | None = None,
    **settings: Unpack[SettingKeywords],
) -> Rolling:
    """Walk through a trace with several policies, each of which decides from the past alone.

    The periods are the days of the `test` window, or else of all that follows `train` or the first
    day. Storage is bought, and files may be pushed, as each opens. It is paid for until the next
    one opens, also where a period has no contacts.

    Args:
        period: A length of time to use in place of days, such as "6h".
        policies: The rows to run, such as "live,alone". The work of the others is skipped.
        also: More rows: your policies or agents, or strategies and estimators to re-plan with. If a
            strategy or estimator fails, its row is left out with a warning.
        moves, deliveries: Files in which to write those of the policy "live".
        source, progress, settings: As for `plan`.

    Raises:
        InputError: The input cannot be used, or a policy of your own fails or breaks a rule.
    """
    names = _chosen(policies)
    for flag, path in (("moves", moves), ("deliveries", deliveries)):
        if path is not None:
            _check_output(flag, path, names)
    scenario, control = load(source, **settings), RunControl(None, progress)
    rivals = rivals_in(also, MEANINGS)
    length = None if period is None else parse_duration(period)
    operation = Operation.of(scenario, length, control)

    rows: dict[str, str | Method] = {name: name for name in names}
    runs, bound, failures = run_rows(operation, rows | rivals, None if moves is None else "live")
    if moves is not None:
        write_moves(runs["live"].journal, operation.workload, moves)
    if deliveries is not None:
        write_deliveries(runs["live"].requests, operation.workload, deliveries)
    tariff = LearntTariff.of(operation, runs, rows | rivals)
    with in_currency(scenario.settings.currency):
        on_the_tariff = [tariff.note] if tariff else []
    judged = []
    for turn, baseline in enumerate(runs[names[0]].baselines):
        accounts = {name: run.accounts[turn] for name, run in runs.items()}
        judged.append(PeriodResult(operation.periods[turn].window, baseline, accounts))
    return Rolling(
        periods=tuple(judged),
        result=partial(_last_plan, operation, scenario, length),
        notes=(
            *failures,
            *on_the_tariff,
            *operation.stage.schedule.notes,
            *_notes(scenario, operation, names),
        ),
        scenario=scenario,
        uploads={
            name: _uploads(run, operation.stage.joining.population) for name, run in runs.items()
        },
        meanings=_meanings(scenario, rivals),
        tariff=tariff,
        period=length,
        bound=bound,
        differences=paired_differences(runs),
    )


def _chosen(policies: str | Sequence[str] | None) -> list[str]:
    names = [str(name).strip().lower() for name in listed(policies)]
    for name in filter(None, names):
        if name not in MEANINGS:
            raise InputError(
                f"Unknown policy {name!r}.{nearest(name, MEANINGS)} "
                f"Give any of {', '.join(MEANINGS)}, and your own by --also."
            )
    return list(dict.fromkeys(filter(None, names))) or list(_USUAL_ROWS)


def _check_output(flag: str, path: FilePath, names: list[str]) -> None:
    if "live" not in names:
        raise InputError(f"--{flag} writes those of the policy live. Add it to --policies.")
    check_writable(path)


def _uploads(run: Run, population: Population) -> Uploads:
    ids, helper, takes_part = population
    daily, phones = run.sent_per_day, np.flatnonzero(~helper[: len(run.bought[-1])])
    if takes_part[phones].any():
        phones = phones[takes_part[phones]]
    busiest = phones[daily[phones].argmax()]
    return Uploads(float(daily[phones].mean()), float(daily[busiest]), ids[busiest])


def _last_plan(operation: Operation, scenario: Scenario, length: float | None) -> Result:
    """Return the last plan, with the settings that repeat the whole run."""
    result = operation.replanning.last_result()
    settings, notes = dict(result.provenance["settings"]), result.notes
    if "horizon" not in scenario.settings.model_fields_set:
        del settings["horizon"]
    if length is not None:
        settings["period"] = length
    if scenario.settings.fill_price and len(operation.periods) > 1:
        notes = ("The forecast is optimistic: it builds on plans that saw its data.", *notes)
    return replace(result, provenance={**result.provenance, "settings": settings}, notes=notes)


def _meanings(scenario: Scenario, rivals: dict[str, Method]) -> dict[str, str]:
    meanings = MEANINGS | {name: method.meaning for name, method in rivals.items()}
    if scenario.code:
        meanings["roll"] = f"re-plans by {' and '.join(c.name for c in scenario.code.values())}"
    return meanings


def _notes(scenario: Scenario, operation: Operation, names: list[str]) -> list[str]:
    notes = []
    if not operation.stage.is_real:
        notes.append(
            "With no timed log of these devices' requests, all policies serve requests drawn from "
            "the demand, so the figures vary with --seed."
        )
    if unknown := operation.stage.unknown_requests():
        notes.append(
            f"Not judged: {plural(unknown, 'request')} by devices that had had no contact yet. "
            "Devices that --devices lists are known from the start."
        )
    if scenario.previous is not None and set(names) - PLANNED.keys():
        notes.append(
            "Live policies start with the copies of the plan in force only as far as these fit the "
            "storage that would have paid on the past."
        )
    if has_cells(scenario) and PLANNED.keys() & names:
        notes.append("Plans are made cell by cell. The other policies run on the whole network.")
    return notes
