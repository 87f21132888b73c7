"""The user's own modules that some code imports: finding them, and bringing them to a worker."""

import dis
import importlib.abc
import importlib.util
import sys
import sysconfig
import types
from collections.abc import Iterator
from contextlib import suppress
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from typing import NamedTuple


class Source(NamedTuple):
    """A module's text, and where it stood on the user's machine."""

    text: bytes
    filename: str
    is_package: bool


def is_users_file(filename: str) -> bool:
    """Return whether a file is neither Python's, nor ours, nor that of an installed package."""
    path = Path(filename)
    installed = {"site-packages", "dist-packages"} & set(path.parts)
    not_theirs = [Path(sysconfig.get_path("stdlib")), Path(__file__).parents[1]]
    return not installed and not any(map(path.is_relative_to, not_theirs))


def add_imported(code: types.CodeType, package: str | None, sources: dict[str, Source]) -> None:
    """Add to `sources` all of the user's modules that the code could import. None of them is run.

    Args:
        package: That of the code's own module, for relative imports.
    """
    for name in _imported_names(code, package):
        source = None if name in sources else _users_source(name)
        if source is not None:
            sources[name] = source
            with suppress(SyntaxError, ValueError):  # It will say so itself, if it is ever run.
                inner = compile(source.text, source.filename, "exec")
                add_imported(inner, name if source.is_package else _parent(name), sources)


def provide(sources: dict[str, Source]) -> None:
    """Let this process import these modules, if it has no files of their names."""
    if _PROVIDED not in sys.meta_path:
        sys.meta_path.append(_PROVIDED)
    if any(_PROVIDED.sources.get(name, source) != source for name, source in sources.items()):
        _PROVIDED.forget()
    _PROVIDED.sources |= sources


def _imported_names(code: types.CodeType, package: str | None) -> Iterator[str]:
    """Yield each name that an import statement could load, at any depth, parents first."""
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    for level, members, step in zip(steps, steps[1:], steps[2:], strict=False):
        if step.opname != "IMPORT_NAME":
            continue
        with suppress(ImportError):  # A relative import outside any package.
            name = importlib.util.resolve_name("." * level.argval + step.argval, package)
            parts = name.split(".")
            yield from (".".join(parts[: depth + 1]) for depth in range(len(parts)))
            yield from (f"{name}.{member}" for member in members.argval or ())
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _imported_names(constant, package)


def _users_source(name: str) -> Source | None:
    spec = _spec_of(name)
    if spec is None:
        return None
    folders = list(spec.submodule_search_locations or ())
    if spec.origin is None and folders and is_users_file(folders[0]):  # It has no __init__.py.
        return Source(b"", folders[0], True)
    if spec.origin and spec.origin.endswith(".py") and is_users_file(spec.origin):
        with suppress(OSError):
            return Source(Path(spec.origin).read_bytes(), spec.origin, bool(folders))
    return None


def _spec_of(name: str) -> ModuleSpec | None:
    """Unlike `importlib.util.find_spec`, this imports no parent."""
    if name in sys.modules:
        return getattr(sys.modules[name], "__spec__", None)
    if not _parent(name):
        return PathFinder.find_spec(name)
    parent = _spec_of(_parent(name))
    if parent is not None and parent.submodule_search_locations:
        with suppress(KeyError):  # A folder with no __init__.py needs its parent to be loaded.
            return PathFinder.find_spec(name, list(parent.submodule_search_locations))
    return None


def _parent(name: str) -> str:
    return name.rpartition(".")[0]


class _Provided(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """The last resort of `import`."""

    def __init__(self) -> None:
        self.sources: dict[str, Source] = {}

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        if name not in self.sources:
            return None
        return ModuleSpec(name, self, is_package=self.sources[name].is_package)

    def exec_module(self, module: types.ModuleType) -> None:
        source = self.sources[module.__name__]
        exec(compile(source.text, source.filename, "exec"), vars(module))

    def forget(self) -> None:
        """Drop the modules that were made from these sources, since one of those has changed."""
        for name in self.sources:
            if getattr(sys.modules.get(name), "__loader__", None) is self:
                del sys.modules[name]


_PROVIDED = _Provided()
