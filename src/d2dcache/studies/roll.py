"""`roll`: policies run through a trace, period by period, with every copy and wait paid for."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

import numpy as np

from d2dcache.io.output import check_writable
from d2dcache.io.source import FilePath
from d2dcache.live.world.simulator import Run
from d2dcache.model.result import Result
from d2dcache.operation.added_methods import Also, listed, origins_of, rivals_in
from d2dcache.operation.cautions import cautions_of, nobody_offers
from d2dcache.operation.differences import paired_differences
from d2dcache.operation.gain import Extent, rivals_needed
from d2dcache.operation.journals import write_journals
from d2dcache.operation.operation import Operation
from d2dcache.operation.replanning import PLANNED
from d2dcache.operation.running import run_rows
from d2dcache.operation.stage import Stage
from d2dcache.runtime.methods import Method
from d2dcache.runtime.progress import Progress, RunControl
from d2dcache.scenario.history import has_cells
from d2dcache.scenario.keywords import SettingKeywords
from d2dcache.scenario.loading import load
from d2dcache.scenario.scenario import Scenario
from d2dcache.studies.learnt_tariff import LearntTariff
from d2dcache.studies.rolling import MEANINGS, PeriodResult, Rolling, Uploads
from d2dcache.support.errors import InputError, nearest
from d2dcache.support.money import in_currency
from d2dcache.support.notes import Detail
from d2dcache.support.text import plural
from d2dcache.support.units import DAY, parse_duration

_USUAL_ROWS = (*PLANNED, "lru", "lfu", "live", "solo", "alone")


def roll(
    source: Any = None,
    *,
    period: str | float | None = None,
    policies: str | Sequence[str] | None = None,
    also: Also = None,
    moves: FilePath | None = None,
    deliveries: FilePath | None = None,
    purchases: FilePath | None = None,
    follow: str | None = None,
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
        moves, deliveries, purchases: Files in which to write those of one row.
        follow: That row, if not "live".
        source, progress, settings: As for `plan`.

    Raises:
        InputError: The input cannot be used, or a policy of your own fails or breaks a rule.
    """
    names, rivals = chosen_policies(policies), rivals_in(also, MEANINGS)
    rows: dict[str, str | Method] = {name: name for name in names}
    rows |= rivals
    files = {"moves": moves, "deliveries": deliveries, "purchases": purchases}
    followed = _followed(follow, list(rows), files)
    scenario, control = load(source, **settings), RunControl(None, progress)
    length = None if period is None else parse_duration(period)
    operation = Operation.of(scenario, length, control)

    for_the_gain: dict[str, str | Method] = {name: name for name in rivals_needed(list(rows))}
    runs, bound, failures = run_rows(operation, rows | for_the_gain, followed, for_the_gain)
    unlisted = {name: runs.pop(name).accounts for name in for_the_gain}
    if followed is not None:
        if followed not in runs:
            raise InputError(f"{followed} failed, so it cannot be followed. {' '.join(failures)}")
        write_journals(runs[followed], operation, follow is not None, **files)
    tariff = LearntTariff.of(operation, runs, rows)
    cautions = cautions_of(operation)
    with in_currency(scenario.settings.currency):
        on_the_tariff = [tariff.note] if tariff else []
        if tariff and tariff.remedy and nobody_offers(operation):
            cautions += (tariff.remedy,)
    judged = []
    for turn, baseline in enumerate(runs[names[0]].baselines):
        accounts = {name: run.accounts[turn] for name, run in runs.items()}
        judged.append(PeriodResult(operation.periods[turn].window, baseline, accounts))
    return Rolling(
        periods=tuple(judged),
        result=partial(_last_plan, operation, scenario, length),
        notes=(
            *failures,
            *map(Detail, cautions),
            *on_the_tariff,
            *operation.stage.schedule.notes,
            *_notes(scenario, operation, names),
        ),
        scenario=scenario,
        uploads=_per_day("sent", runs, operation.stage),
        prefetches=_per_day("prefetched", runs, operation.stage),
        pushes=_per_day("pushed", runs, operation.stage),
        meanings=_meanings(scenario, rivals),
        tariff=tariff,
        period=length,
        bound=bound,
        differences=paired_differences(runs, operation.workload.networks),
        unlisted=unlisted,
        cautions=cautions,
        _extent=Extent.of(operation.stage),
        _added=origins_of(rivals),
    )


def chosen_policies(policies: str | Sequence[str] | None) -> list[str]:
    """Return our rows by these names, or the usual ones for none. Raises InputError."""
    names = [str(name).strip().lower() for name in listed(policies)]
    for name in filter(None, names):
        if name not in MEANINGS:
            raise InputError(
                f"Unknown policy {name!r}.{nearest(name, MEANINGS)} "
                f"Give any of {', '.join(MEANINGS)}, and your own by --also."
            )
    return list(dict.fromkeys(filter(None, names))) or list(_USUAL_ROWS)


def _followed(follow: str | None, rows: list[str], files: dict[str, FilePath | None]) -> str | None:
    """Return the row to write these files of, or None if there are none."""
    given = {flag: path for flag, path in files.items() if path is not None}
    if not given:
        if follow is not None:
            raise InputError(
                "--follow chooses whose --moves, --deliveries or --purchases to write. Give one."
            )
        return None
    if follow is None and "live" not in rows:
        raise InputError(
            f"--{next(iter(given))} writes those of the policy live. Add it to --policies, or "
            "choose another row with --follow."
        )
    wanted = "live" if follow is None else str(follow).strip()
    in_any_case = [row for row in rows if row.lower() == wanted.lower()]
    matching = [wanted] if wanted in rows else in_any_case
    if not matching:
        raise InputError(
            f"--follow {wanted} names no row of this run.{nearest(wanted, rows)} Give one of "
            f"{', '.join(rows)}, or add it by --policies or --also."
        )
    for path in given.values():
        check_writable(path)
    return matching[0]


def _per_day(way: str, runs: dict[str, Run], stage: Stage) -> dict[str, Uploads]:
    """Return each row's daily bytes of one kind, over the phones that take part."""
    ids, helper, takes_part = stage.joining.population
    # A run counts calendar days, of which the last may be only a part.
    extent, judged = Extent.of(stage), len(stage.periods)
    to_whole_days = judged / extent.periods if stage.schedule.length == DAY else 1.0
    figures = {}
    for name, run in runs.items():
        daily = run.per_day[way] * to_whole_days
        phones = np.flatnonzero(~helper[: len(daily)])
        if takes_part[phones].any():
            phones = phones[takes_part[phones]]
        busiest = phones[daily[phones].argmax()]
        figures[name] = Uploads(float(daily[phones].mean()), float(daily[busiest]), ids[busiest])
    return figures


def _last_plan(operation: Operation, scenario: Scenario, length: float | None) -> Result:
    """Return the last plan, with the settings that repeat the whole run."""
    result = operation.replanning.last_result()
    settings, notes = dict(result.provenance["settings"]), result.notes
    if "horizon" not in scenario.settings.model_fields_set:
        del settings["horizon"]
    if length is not None:
        settings["period"] = length
    if scenario.settings.fill_price and len(operation.periods) > 1:
        notes = ("The forecast is optimistic: earlier plans saw its held-out data.", *notes)
    return replace(result, provenance={**result.provenance, "settings": settings}, notes=notes)


def _meanings(scenario: Scenario, rivals: dict[str, Method]) -> dict[str, str]:
    meanings = MEANINGS | {name: method.meaning for name, method in rivals.items()}
    own = [scenario.code[kind].name for kind in ("strategy", "estimator") if kind in scenario.code]
    if own:
        meanings["roll"] = f"re-plans by {' and '.join(own)}"
    return meanings


def _notes(scenario: Scenario, operation: Operation, names: list[str]) -> list[str]:
    notes = []
    if operation.stage.is_real and "requests_per_day" in scenario.settings.model_fields_set:
        notes.append(
            "requests_per_day does not change how much is asked: all policies serve the log's own "
            "requests."
        )
    if unknown := operation.stage.unknown_requests():
        notes.append(
            f"Not judged: {plural(unknown, 'request')} by devices that had had no contact yet. "
            "List devices in --devices to count them from the start."
        )
    if scenario.previous is not None and set(names) - PLANNED.keys():
        notes.append(
            "Live policies choose their storage from past data. They start with only those copies "
            "of the plan in force that fit it."
        )
    judged = operation.periods[0].window.start, operation.periods[-1].window.end
    judged_stays = operation.workload.networks.wifi.during(*judged)
    if scenario.wifi is not None and not len(judged_stays.device):
        notes.append(
            "The table of Wi-Fi has no stay in the judged periods. Each of its rows is one stay. "
            "For the same hours every day, give --wifi-hours."
        )
    if not operation.workload.networks.have_one_price:
        notes.append("There is no bound (upper limit), since networks differ in price.")
        if PLANNED.keys() & names:
            notes.append("Plans are made as if every download cost the cellular price.")
    if has_cells(scenario) and PLANNED.keys() & names:
        notes.append("Plans are made cell by cell. The other policies run on the whole network.")
    return notes
