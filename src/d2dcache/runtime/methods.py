"""Strategies, estimators and policies by name: ours from a list, and users' own from their code."""

import inspect
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from importlib import import_module
from typing import Any, NamedTuple

from d2dcache.runtime.user_code import UserCode, describe_failure, names_a_file
from d2dcache.support.errors import InputError, InternalError, nearest


class BuiltIn(NamedTuple):
    """An entry in a list of our own methods.

    Attributes:
        home: "module:name", within this package.
        meaning: A few words for a table.
        from_paper: Whether it stands as the paper has it, with no bound and no forecast.
        whole_only: Whether it is a strategy that cannot take coded segments.
    """

    home: str
    meaning: str
    from_paper: bool = False
    whole_only: bool = False


@dataclass(frozen=True)
class Method:
    """A method, ready to call. It can be sent to another process or machine.

    Attributes:
        kind: "policy", or the setting that names it, such as "strategy".
    """

    kind: str
    name: str
    source: BuiltIn | UserCode

    @classmethod
    def of(cls, given: Any, kind: str, built_in: Mapping[str, BuiltIn]) -> "Method":
        """Return the method for a built-in name, "FILE.py:NAME" or a callable.

        Raises:
            InputError: There is no such method, or its file fails to run.
        """
        given = checked_name(given, kind, built_in)
        if isinstance(given, Method):
            return cls(kind, given.name, given.source)
        if isinstance(given, str) and given in built_in:
            return cls(kind, given, built_in[given])
        code = UserCode.from_file(given) if isinstance(given, str) else UserCode.of(given)
        return cls(kind, code.name, code)

    @property
    def is_ours(self) -> bool:
        """Whether it is built in."""
        return isinstance(self.source, BuiltIn)

    @property
    def from_paper(self) -> bool:
        """Whether it is one of the paper's."""
        return isinstance(self.source, BuiltIn) and self.source.from_paper

    @property
    def meaning(self) -> str:
        """A few words for a table."""
        return self.source.meaning if isinstance(self.source, BuiltIn) else f"your {self.kind}"

    @property
    def function(self) -> Callable[..., Any]:
        """The function or class itself."""
        if isinstance(self.source, UserCode):
            return self.source.function
        module, _, name = self.source.home.partition(":")
        found: Callable[..., Any] = getattr(import_module(f"d2dcache.{module}"), name)
        return found

    @property
    def parameters(self) -> Mapping[str, inspect.Parameter]:
        """The function's parameters, as far as they can be told."""
        try:
            return inspect.signature(self.function).parameters
        except (TypeError, ValueError):
            return {}

    def refusal(self, cause: str) -> "MethodError":
        """Return the error that names this method, and then the cause."""
        return MethodError(f"The {self.kind} {self.name!r} {cause}")

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Turn whatever a user's code raises in the block into an error that names the method."""
        try:
            yield
        except (MethodError, InternalError):
            raise
        except (Exception, SystemExit) as error:
            if self.is_ours:
                raise
            raise self.refusal(f"failed: {describe_failure(error)}") from error


class MethodError(InputError):
    """A method failed, or gave an answer that cannot be used."""


def checked_name(given: Any, kind: str, built_in: Mapping[str, BuiltIn]) -> Any:
    """Return a method as given, with a built-in name in lower case. No code is loaded.

    Raises:
        InputError: It is text, but no built-in name and no "FILE.py:NAME".
    """
    if not isinstance(given, str | int | float | list | dict) or names_a_file(given):
        return given
    name = str(given).strip().lower()
    if name not in built_in:
        ours = f"one of {', '.join(map(repr, built_in))}, or " if built_in else ""
        raise InputError(
            f"Unknown {kind} {given!r}.{nearest(name, built_in)} "
            f"Give {ours}your own as FILE.py:NAME."
        )
    return name
