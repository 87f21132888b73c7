"""What the library raises and warns of."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """The input cannot be used. The message names the cause and, where there is one, the remedy."""


class InternalError(RuntimeError):
    """d2dcache has contradicted itself, and gives no result rather than a wrong one."""


class DataWarning(UserWarning):
    """The input was used, but part of it was dropped or is too thin to trust."""


def nearest(word: str, choices: Iterable[str], likeness: float = 0.6) -> str:
    """Return " Did you mean 'x'?" for the choice most like `word`, or "" if none is close."""
    close = difflib.get_close_matches(word.lower(), list(choices), n=1, cutoff=likeness)
    return f" Did you mean {close[0]!r}?" if close else ""
