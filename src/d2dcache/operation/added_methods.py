"""The methods that `also` adds to a study, each under a name of its own."""

import itertools
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, TypeAlias

from d2dcache.live.policies.agents.agent import Agent
from d2dcache.live.policies.custom import is_policy
from d2dcache.runtime.methods import Method
from d2dcache.runtime.user_code import UserCode
from d2dcache.solvers.solve import strategy_named

Also: TypeAlias = Any  # A name, "FILE.py:NAME", a function or a policy; or a list of those.
_ESTIMATOR_ARGUMENTS = 3


def rivals_in(also: Also, taken: Iterable[str]) -> dict[str, Method]:
    """Return the methods by the names of their rows, none of which is `taken`.

    Which kind each is follows from its shape. One of ours whose row is there already is left out.
    """
    names, rivals = set(taken), {}
    for given in listed(also):
        method = _of_its_kind(strategy_named(given))
        if method.is_ours and method.name in names:
            continue
        numbered = (f"{method.name} ({k})" for k in itertools.count(2))
        name = next(name for name in itertools.chain([method.name], numbered) if name not in names)
        names.add(name)
        rivals[name] = replace(method, name=name)
    return rivals


def listed(also: Also) -> list[Any]:
    """Return the methods one by one. Text may list several, with commas."""
    if isinstance(also, list | tuple):
        return [given for part in also for given in listed(part)]
    if isinstance(also, str):
        return list(also.split(","))
    return [] if also is None else [also]


def _of_its_kind(method: Method) -> Method:
    if method.is_ours:
        return method
    if is_policy(method.function) or isinstance(method.function, Agent):
        return replace(method, kind="policy")
    required = [
        parameter
        for parameter in method.parameters.values()
        if parameter.default is parameter.empty and parameter.kind < parameter.VAR_POSITIONAL
    ]
    return replace(method, kind="estimator") if len(required) == _ESTIMATOR_ARGUMENTS else method


def origins_of(methods: Mapping[str, str | Method]) -> dict[str, str]:
    """Return where each added row's method came from, with the start of any checksum."""
    sources = {name: it.source for name, it in methods.items() if isinstance(it, Method)}
    return {
        name: f"{it.origin} {it.checksum[:12]}" if isinstance(it, UserCode) else "built in"
        for name, it in sources.items()
    }
