"""What made a result, as lines of text for the outputs that are not JSON."""

from collections.abc import Iterator, Mapping
from typing import Any

from d2dcache._version import __version__
from d2dcache.support.text import printable

_DIGITS_OF_CHECKSUM = 12


def provenance_lines(provenance: Mapping[str, Any]) -> list[str]:
    """Return the version, and then the settings, the inputs' checksums and the rest."""
    version = f"Made by d2dcache {provenance.get('version', __version__)}."
    return [printable(line) for line in (version, *_parts(provenance))]


def _parts(provenance: Mapping[str, Any]) -> Iterator[str]:
    for name, part in provenance.items():
        if name == "experiments":
            yield from (f"{key} {line}" for key, each in part.items() for line in _parts(each))
        elif name == "sha256" and part:
            short = {table: checksum[:_DIGITS_OF_CHECKSUM] for table, checksum in part.items()}
            yield f"{name}: {_in_words(short)}"
        elif name != "version" and part:
            yield f"{name}: {_in_words(part)}"


def _in_words(value: Any) -> str:
    if isinstance(value, Mapping):
        return " ".join(f"{name}={_in_words(each)}" for name, each in value.items())
    if isinstance(value, list | tuple):
        return ",".join(map(_in_words, value))
    return repr(value).removesuffix(".0") if isinstance(value, float) else str(value)
