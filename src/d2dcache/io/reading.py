"""Choosing the layout that fits an input best, and testing flags before an error suggests them."""

import logging
import shlex
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator
from itertools import islice
from typing import Any, NamedTuple

from d2dcache.io.doubts import DoubtWarning, Remedy, UnclearError, as_flags, each, warn, warn_unused
from d2dcache.io.layouts.known import LAYOUTS
from d2dcache.io.layouts.layout import Holds, Layout, Match
from d2dcache.io.layouts.tracks import checked
from d2dcache.io.opened import Opened
from d2dcache.records.plausibility import Doubt, doubts_of_requests, doubts_of_stays
from d2dcache.records.tracks import Tracks
from d2dcache.records.viewings import Responses
from d2dcache.records.visits import Visits
from d2dcache.support.errors import DataWarning, InputError, nearest

_MOST_TRIALS = 40
_MOST_ADVICE = 4
_MOST_FLAGS = 3
# A remedy of these settings alone is suggested even if the result raises a DoubtWarning.
_UNITS = {"time_unit", "date_order", "decimal", "coordinates"}
# These get a warning if they have no effect. The others, such as timezone, apply only if needed.
_MAY_BE_UNUSED = (
    "columns separator sheet where log_format drop_query leases time_unit scan range max_gap "
    "coordinates"
).split()
_FLAGS = {
    Holds.CONTACTS: "the trace",
    Holds.REQUESTS: "--requests",
    Holds.RATES: "--rates",
    Holds.LEASES: "--leases",
}
_FOR_CONTACTS: dict[Holds, Remedy] = {Holds.POSITIONS: {"range": "50"}, Holds.STAYS: {}}
_log = logging.getLogger(__name__)


class ReadResult(NamedTuple):
    """What an input holds, and the layout that it has."""

    value: Any
    layout: Layout
    opened: Opened


def read(opened: Opened, wanted: Collection[Holds]) -> ReadResult:
    """Read an input by the layout that fits it best.

    Raises:
        InputError: It holds something else, or cannot be read. Any flag named has been tried.
    """

    def attempt(source: Opened) -> ReadResult:
        layout = choose(source, wanted)
        value = layout.read(source)
        if isinstance(value, Tracks) and not source.in_folder:  # A folder is checked as a whole.
            value = checked(value, source.settings)
        if source.is_dry_run:
            warn_of_doubts(source.name, _doubts(value))
        return ReadResult(value, layout, source)

    try:
        return attempt(opened)
    except UnclearError as unclear:
        working = working_remedies(unclear, lambda remedy: attempt(opened.trying(remedy)))
        raise UnclearError(unclear.cause, working, unclear.by_hand) from None


def _doubts(value: object) -> Iterable[Doubt]:
    if isinstance(value, Responses):
        return doubts_of_requests(value.log)
    return doubts_of_stays(value) if isinstance(value, Visits) else ()


def warn_of_doubts(name: str, doubts: Iterable[Doubt]) -> None:
    """Tell what is implausible in an input that has been read."""
    for doubt in doubts:
        warn(f"{name}: {doubt.text}", DoubtWarning if doubt.is_of_columns else DataWarning)


def choose(opened: Opened, wanted: Collection[Holds]) -> Layout:
    """Return the layout with the strongest claim. On a tie, one that holds what is wanted wins."""
    opened.vocabulary = {
        f"{layout.name} {role}": spellings
        for layout in LAYOUTS
        if layout.holds in wanted
        for role, spellings in layout.vocabulary.items()
    }
    if opened.settings.layout is not None:
        return _named(opened.settings.layout, wanted)
    claims: dict[Match, list[Layout]] = {}
    for layout in _candidates(wanted):
        fit = layout.fit(opened)
        claims.setdefault(fit, []).append(layout)
        if fit is Match.DECLARED:
            break
    strongest = claims[max(claims)]
    fitting = [layout for layout in strongest if layout.holds in wanted]
    if not fitting:
        raise _misplaced(opened, strongest[0])
    if len(fitting) > 1:
        could_be = " or ".join(layout.what for layout in fitting)
        names = [layout.name for layout in fitting]
        raise UnclearError(f"{opened.name} could hold {could_be}.", each("layout", *names))
    return fitting[0]


def _candidates(wanted: Collection[Holds]) -> list[Layout]:
    """Return the layouts to try. Traces and logs are easily confused, so all of theirs count."""
    in_doubt = {Holds.CONTACTS, Holds.POSITIONS, Holds.REQUESTS} & set(wanted)
    rivals = {Holds.UNSUPPORTED, *([*_FLAGS, *_FOR_CONTACTS] if in_doubt else [])}
    return [layout for layout in LAYOUTS if layout.holds in {*wanted, *rivals}]


def _named(name: str, wanted: Collection[Holds]) -> Layout:
    layouts = {layout.name: layout for layout in LAYOUTS if layout.holds in wanted}
    if name not in layouts:
        hint = nearest(name, layouts)
        raise InputError(f"Unknown layout {name!r}.{hint} Choose from {', '.join(layouts)}.")
    return layouts[name]


def _misplaced(opened: Opened, layout: Layout) -> InputError:
    if layout.holds is Holds.UNSUPPORTED:
        return InputError(layout.read(opened))
    holds = f"{opened.name} holds {layout.what}."
    if layout.holds in _FLAGS:
        return InputError(f"{holds} Give it as {_FLAGS[layout.holds]}.")
    if opened.in_folder or opened.is_dry_run:
        return InputError(f"{holds} Read it on its own.")
    commands = " or ".join(f"`{command}`" for command in _contacts_commands(opened, layout.holds))
    return InputError(f"{holds} Make a trace of it with {commands}.")


def _contacts_commands(opened: Opened, holds: Holds) -> list[str]:
    """Return the commands that make a trace of positions or stays, with any flags needed."""
    usual = _FOR_CONTACTS[holds]
    further: list[Remedy] = []
    try:
        with warnings.catch_warnings(action="ignore"):
            read(opened.trying(usual), [holds])
    except InputError as error:
        further = error.remedies if isinstance(error, UnclearError) else []
    file = shlex.quote(str(opened.path or "FILE"))
    flags = [as_flags({**usual, **remedy}) for remedy in further or [{}]]
    return [f"d2dcache contacts {file} {typed}".strip() for typed in flags]


def working_remedies(unclear: UnclearError, attempt: Callable[[Remedy], object]) -> list[Remedy]:
    """Return the remedies under which `attempt` raises no doubt, with any others that they need."""
    trials = iter(range(_MOST_TRIALS))

    def following(remedies: list[Remedy], so_far: Remedy) -> Iterator[Remedy]:
        fresh = [remedy for remedy in remedies if not remedy.keys() & so_far.keys()]
        for remedy, _ in zip(fresh, trials, strict=False):
            flags = {**so_far, **remedy}
            warnings.simplefilter("ignore" if flags.keys() <= _UNITS else "error", DoubtWarning)
            try:
                attempt(flags)
            except UnclearError as further:
                if len(flags) < _MOST_FLAGS:  # Skipping rows must not rescue a wrong reading.
                    more = [it for it in further.remedies if "skip_bad_rows" not in it]
                    yield from following(more, flags)
            except (InputError, DoubtWarning):
                continue
            else:
                yield flags

    with warnings.catch_warnings(action="ignore"):
        return list(islice(following(unclear.remedies, {}), _MOST_ADVICE))


def log_layout(result: ReadResult, found: str = "") -> None:
    """Log how an input was read, and what was found in it."""
    _, layout, opened = result
    table = opened.last_table
    how = f" ({'; '.join(table.how)})" if table else ""
    _log.info("Read %s as %s%s%s.", opened.name, opened.read_as or layout.what, how, found)


def warn_of_unused_settings(result: ReadResult, exempt: Collection[str] = ()) -> None:
    """Warn of each setting that was given and has done nothing, other than those `exempt`."""
    _, layout, opened = result
    used = {*exempt, *opened.used_settings}
    if opened.last_table is not None:
        used |= opened.last_table.used_settings
    for setting in _MAY_BE_UNUSED:
        if getattr(opened.settings, setting) is not None and setting not in used:
            warn_unused(setting, opened.name, f"it is read as {opened.read_as or layout.what}")
