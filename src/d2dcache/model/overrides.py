"""The guard against a change of the model that only some of the code would see."""

from collections.abc import Iterable

from d2dcache.support.errors import InputError


def refuse_overrides(given: object, base: type, methods: Iterable[str], remedy: str) -> None:
    """Raise InputError if a subclass overrides any of these methods, which kernels never call."""
    kind = type(given)
    overridden = [name for name in methods if getattr(kind, name) is not getattr(base, name)]
    if overridden:
        raise InputError(
            f"{kind.__name__} overrides {', '.join(overridden)} of {base.__name__}, which the "
            f"solvers would ignore. {remedy}"
        )
