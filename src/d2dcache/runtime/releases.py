"""Telling whether another machine has the same d2dcache as this one."""

import functools
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import TypeAlias

from d2dcache._version import __version__

# The version, and the digest of the source. Either is None where it cannot be found.
Release: TypeAlias = tuple[str | None, str | None]


@functools.cache  # A worker goes on running the code that it has loaded, even after an upgrade.
def source_digest() -> str:
    """Return a digest of the package's source, which is the same on every system."""
    package = Path(__file__).parents[1]
    sources = {path.relative_to(package).as_posix(): path for path in package.rglob("[!.]*.py")}
    digest = hashlib.sha256()
    for name, path in sorted(sources.items()):
        text = path.read_bytes().replace(b"\r\n", b"\n")
        digest.update(name.encode() + b"\0" + text + b"\0")
    return digest.hexdigest()


def asker() -> Callable[[], Release]:
    """Return a function that is pickled whole, and so runs on a worker of any version or none."""

    def release() -> Release:
        try:
            from d2dcache import __version__ as version
        except ImportError:
            return None, None
        try:
            from d2dcache.runtime.releases import source_digest as digest
        except ImportError:
            return version, None
        return version, digest()

    return release


def difference(reply: Release | Exception) -> str | None:
    """Return how a machine differs from this one, given its reply to `asker`'s function."""
    if isinstance(reply, Exception):
        return f"cannot load d2dcache ({type(reply).__name__}: {reply})"
    version, digest = reply
    if version is None:
        return f"has no d2dcache, and this is {__version__}"
    if version != __version__:
        return f"has d2dcache {version}, and this is {__version__}"
    if digest != source_digest():
        return f"has other code than this machine, though both are d2dcache {version}"
    return None
