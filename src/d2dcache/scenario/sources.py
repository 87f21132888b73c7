"""Reading the tables that a scenario names."""

import warnings
from typing import Any

from d2dcache.io.contents import DeviceTable
from d2dcache.io.documents.plans import read_plan
from d2dcache.io.inputs import read_input
from d2dcache.io.request_logs import load_requests
from d2dcache.io.settings import Dialect, Reading
from d2dcache.io.source import fingerprint
from d2dcache.io.traces import load_trace
from d2dcache.mobility.stays import Stays
from d2dcache.model.devices import Devices, check_is_plain
from d2dcache.model.logs import Requests
from d2dcache.model.plan import Plan
from d2dcache.model.result import Result
from d2dcache.scenario.settings import Settings
from d2dcache.support.errors import DataWarning, InputError

# A change to one of these settings means that the tables must be read again.
READING = {*Reading.model_fields, *Dialect.model_fields} - {"merge_gap"}
_PER_DEVICE = ("storage", "storage_value", "caching_cost", "requests_per_day")


def read_source(name: str, source: Any, settings: Settings) -> tuple[Any, dict[str, str]]:
    """Return the table or plan that the setting `name` gives, and its sources' checksums."""
    if name == "requests" and not isinstance(source, Requests):
        has_sizes = settings.catalog is not None or "file_size" in settings.model_fields_set
        return load_requests(source, settings, None if has_sizes else settings.file_size)
    table, checksum = _read(name, source, settings)
    return table, {name: checksum}


def _read(name: str, source: Any, settings: Settings) -> tuple[Any, str]:
    if name == "trace":
        return load_trace(source, settings)[:2]
    if name == "previous":
        if isinstance(source, Plan | Result):
            plan = source.plan if isinstance(source, Result) else source
            return source, fingerprint(
                plan.files, *([plan.segments] if plan.market.segments > 1 else [])
            )
        return read_plan(source)
    if isinstance(source, Requests):
        fields = dict(vars(source))
        for later in ("deadline", "_full_size"):  # Stored sweeps know a log without these.
            if fields.get(later) is None:
                fields.pop(later, None)
        return source, fingerprint(*fields.values())
    if isinstance(source, Stays):
        return source, fingerprint(*source)
    if isinstance(source, Devices):
        return _as_table(source, settings)
    table, checksum = read_input(name, source, settings)
    return table.only(settings.only) if name == "rates" else table, checksum


def _as_table(devices: Devices, settings: Settings) -> tuple[DeviceTable, str]:
    check_is_plain(devices)
    if len(devices.storage_utility.samples) and settings.utility is None:
        raise InputError("A study takes the devices' storage_utility as the setting utility.")
    if devices.tariff is not None or not devices.takes_part.all():
        message = "The devices' own tariff and takes_part are ignored. Give tariff or adoption."
        warnings.warn(message, DataWarning, stacklevel=5)
    columns, helper = {name: getattr(devices, name) for name in _PER_DEVICE}, devices.helper
    known = [devices.ids, *columns.values(), *([helper] if helper.any() else [])]
    return DeviceTable(devices.ids, columns, helper=helper), fingerprint(*known)
