"""Loading the code that a setting names.

A utility or a service cost is checked and sampled here, and its samples stand in for it from then
on. So it fails before any work is done, and two functions with the same values are the same.
"""

from dataclasses import replace
from typing import Any

from d2dcache.io.source import fingerprint
from d2dcache.model.service_cost import FINE, SampledCost, checked_cost
from d2dcache.model.utility import LOGARITHM, Utility
from d2dcache.runtime.methods import Method
from d2dcache.runtime.user_code import UserCode
from d2dcache.scenario.settings import METHODS
from d2dcache.support.errors import InputError


def method_of(setting: str, given: Any) -> Method:
    """Return what one of `METHODS` names. Raises InputError if it cannot be used."""
    method = Method.of(given, setting, METHODS[setting])
    code = method.source
    if not isinstance(code, UserCode) or isinstance(code.function, Utility | SampledCost):
        return method
    sampled: Any
    if setting == "utility":
        sampled = Utility.of(code.function, f"The utility {method.name!r}")
        checksum = fingerprint(sampled.samples)
    elif setting == "service_cost":
        sampled = _service_cost(code, f"The service cost {method.name!r}")
        checksum = fingerprint(sampled.costs)
    else:
        return method
    return replace(method, source=UserCode(sampled, code.name, code.origin, checksum))


def _service_cost(code: UserCode, title: str) -> SampledCost:
    cost = checked_cost(code.function, title, FINE)
    if cost(1.0) <= cost(0.0):
        raise InputError(f"{title} is not increasing: it is {cost(0.0):g} at P = 0 and at P = 1.")
    return cost


def utility_of(given: Any) -> Utility:
    """Return the utility for a value of that setting. Raises InputError."""
    return (
        LOGARITHM if given is None else Utility.of(method_of("utility", given).function, "utility")
    )


def service_cost_of(given: Any) -> SampledCost | None:
    """Return the Q for a value of that setting. Raises InputError."""
    if given is None:
        return None
    return SampledCost.of(method_of("service_cost", given).function, FINE)
