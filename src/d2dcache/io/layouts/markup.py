"""Reading XML, within limits. Entities are refused, never expanded."""

from collections.abc import Callable
from typing import NoReturn
from xml.parsers import expat

from d2dcache.io.layouts.tracks import number
from d2dcache.io.opened import Opened
from d2dcache.io.source import check_rows
from d2dcache.support.errors import InputError

MAX_DEPTH = 100


class XmlReader:
    """One pass over a document."""

    def __init__(self, opened: Opened) -> None:
        self._opened = opened
        self._parser = expat.ParserCreate("utf-8")
        self._pieces: list[str] = []
        self._depth = 0
        self._elements = 0

    @property
    def text(self) -> str:
        """The text since the last element opened."""
        return "".join(self._pieces).strip()

    @property
    def line(self) -> int:
        """The line that is being read."""
        return self._parser.CurrentLineNumber

    def fail(self, cause: str) -> NoReturn:
        """Raise InputError about the current line."""
        raise InputError(f"{self._opened.name}, line {self.line}: {cause}.")

    def number(self, text: str) -> float:
        """Return a number on the current line. Raises InputError."""
        return number(text, self._opened.name, self.line)

    def run(
        self,
        on_open: Callable[[str, dict[str, str]], None],
        on_close: Callable[[str], None] | None = None,
    ) -> None:
        """Tell of each element as it opens, with its attributes, and as it closes."""

        def opens(tag: str, attributes: dict[str, str]) -> None:
            self._depth += 1
            if self._depth > MAX_DEPTH:
                self.fail(f"it is nested past the limit of {MAX_DEPTH} levels")
            self._elements += 1
            check_rows(self._elements, self._opened.name)
            self._pieces.clear()
            on_open(tag, attributes)

        def closes(tag: str) -> None:
            self._depth -= 1
            if on_close is not None:
                on_close(tag)

        self._parser.StartElementHandler = opens
        self._parser.EndElementHandler = closes
        if on_close is not None:
            self._parser.CharacterDataHandler = self._pieces.append
        self._parser.EntityDeclHandler = self._refuse_entity
        try:
            self._parser.Parse(self._opened.data.lstrip(), True)
        except expat.ExpatError as error:
            raise InputError(f"{self._opened.name} is not well-formed XML: {error}.") from None

    def _refuse_entity(self, *_: object) -> NoReturn:
        self.fail("XML entities are not accepted. Remove them")
