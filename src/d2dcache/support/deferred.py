"""A field of a dataclass whose value is computed when it is first read."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

_Value = TypeVar("_Value")


class Deferred(Generic[_Value]):
    """The field takes a value, or a function of no arguments that returns it."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __set__(self, instance: Any, value: _Value | Callable[[], _Value]) -> None:
        vars(instance)[self._name] = value

    def __get__(self, instance: Any, owner: type | None = None) -> _Value:
        if instance is None:
            raise AttributeError(self._name)  # This tells the dataclass that it has no default.
        held = vars(instance)
        if callable(held[self._name]):
            held[self._name] = held[self._name]()
        value: _Value = held[self._name]
        return value
