"""How a reader says that it is unsure, and what the user could do about it."""

import re
import warnings
from collections.abc import Iterable, Mapping
from typing import TypeAlias

from d2dcache.support.errors import DataWarning, InputError

# Settings that might get a file read, such as {"time_unit": "ms"}.
Remedy: TypeAlias = Mapping[str, str | bool]


class DoubtWarning(DataWarning):
    """The file was read as its header or the user said, but the result defies common sense."""


class UnclearError(InputError):
    """A file cannot be read as it stands. Each remedy is tried before it is suggested.

    Attributes:
        cause: Whole sentences that say what is wrong.
        by_hand: What can be done without a flag, such as "Correct it".
    """

    def __init__(self, cause: str, remedies: Iterable[Remedy] = (), by_hand: str = "") -> None:
        self.cause = cause
        self.remedies = list(remedies)
        self.by_hand = by_hand
        super().__init__(self._message())

    def _message(self) -> str:
        flags = " or ".join(map(as_flags, self.remedies))
        if flags and self.by_hand:
            return f"{self.cause} {self.by_hand}, or give {flags}."
        if flags:
            return f"{self.cause} Give {flags}."
        return f"{self.cause} {self.by_hand}." if self.by_hand else self.cause


def each(setting: str, *values: str) -> list[Remedy]:
    """Return a remedy for each value of a setting."""
    return [{setting: value} for value in values]


def as_flags(remedy: Remedy) -> str:
    """Return settings as they are typed in a shell."""
    words = []
    for setting, value in remedy.items():
        words.append(flag_of(setting))
        if isinstance(value, str):
            words.append(value if re.fullmatch(r"\w[\w,=:]*", value) else f'"{value}"')
    return " ".join(words)


def flag_of(setting: str) -> str:
    """Return the flag of a setting."""
    return "--" + setting.replace("_", "-")


def warn(message: str, kind: type[DataWarning] = DataWarning) -> None:
    """Tell of something that was dropped or assumed."""
    warnings.warn(message, kind, stacklevel=3)


def warn_unused(setting: str, name: str, reason: str) -> None:
    """Tell that a setting does nothing for the file `name`."""
    warn(f"{flag_of(setting)} has no effect on {name}: {reason}.")
