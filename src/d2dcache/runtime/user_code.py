"""A user's own function or class: loading it, telling when it has changed, and sending it."""

import functools
import hashlib
import importlib.util
import re
import sys
import traceback
import types
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from d2dcache.runtime.user_modules import Source, add_imported, is_users_file, provide
from d2dcache.support.errors import InputError, nearest

_FILE_AND_NAME = re.compile(r"\s*(.+\.py):(\w+)\s*", re.IGNORECASE)
_PLAIN = (bool, int, float, complex, str, bytes, range, type(None))


def names_a_file(given: object) -> bool:
    """Return whether a method is given as "FILE.py:NAME"."""
    return isinstance(given, str) and bool(_FILE_AND_NAME.fullmatch(given))


@dataclass(frozen=True, eq=False)
class UserCode:
    """A callable that is not ours.

    Attributes:
        origin: Where it came from, for the record of a run.
        checksum: Of its code, and of the user's other code and constants that it refers to.
        modules: The user's modules that it refers to. Another machine does not have them.
        sources: Of all the user's modules that it could import, even once it runs.
        packed: The function as it was sent to this machine, if it was. It is passed on like that.
    """

    function: Callable[..., Any]
    name: str
    origin: str
    checksum: str
    modules: tuple[types.ModuleType, ...] = ()
    sources: dict[str, Source] = field(default_factory=dict, repr=False)
    packed: bytes | None = field(default=None, repr=False)

    @classmethod
    def of(cls, function: Callable[..., Any]) -> "UserCode":
        """Return the code of a function, a class or any other callable."""
        named = function.func if isinstance(function, functools.partial) else function
        name = getattr(named, "__name__", type(named).__name__).strip("<>")
        survey = _Survey()
        survey.add(function)
        return cls(function, name, name, survey.checksum, tuple(survey.modules), survey.sources)

    @classmethod
    def from_file(cls, given: str) -> "UserCode":
        """Run FILE.py, and return its NAME. Raises InputError."""
        parts = _FILE_AND_NAME.fullmatch(given)
        assert parts is not None
        path, name = Path(parts[1]), parts[2]
        module = _run(path)
        function = getattr(module, name, None)
        if not callable(function):
            callables = [key for key, value in vars(module).items() if callable(value)]
            raise InputError(f"{path} has no function or class {name!r}.{nearest(name, callables)}")
        survey = _Survey()
        survey.add([module, function])
        origin = f"{path.name}:{name}"
        return cls(function, name, origin, survey.checksum, tuple(survey.modules), survey.sources)

    def __reduce__(self) -> tuple[Any, ...]:
        """Carry the code itself, and not the name of a module that only this machine has."""
        packed = self.packed or self._pack()
        return _unpack, (packed, self.name, self.origin, self.checksum, self.sources)

    def _pack(self) -> bytes:
        import cloudpickle

        with ExitStack() as stack:
            registered = cloudpickle.list_registry_pickle_by_value()
            for module in self.modules:
                if module.__name__ not in registered and sys.modules.get(module.__name__) is module:
                    cloudpickle.register_pickle_by_value(module)
                    stack.callback(cloudpickle.unregister_pickle_by_value, module)
            return bytes(cloudpickle.dumps(self.function))


def _unpack(
    packed: bytes, name: str, origin: str, checksum: str, sources: dict[str, Source]
) -> UserCode:
    import cloudpickle

    provide(sources)
    return UserCode(cloudpickle.loads(packed), name, origin, checksum, (), sources, packed)


def describe_failure(error: BaseException) -> str:
    """Return an exception in a line, with the last place in the user's own code that it passed."""
    frames = traceback.extract_tb(error.__traceback__)
    own = [frame for frame in frames if is_users_file(frame.filename)]
    cause = f"{type(error).__name__}: {error}".removesuffix(": ")
    if not own:
        return cause
    last = own[-1]
    has_file = not last.filename.startswith("<")  # Code that was typed in or sent here has none.
    where = Path(last.filename).name if has_file else f"in {last.name}"
    return f"{cause} ({where}, line {last.lineno})"


def _run(path: Path) -> types.ModuleType:
    """Run a file as a module. Like a script, it can import its neighbours."""
    try:
        source = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    where = path.resolve()
    module = types.ModuleType(f"_users_{hashlib.sha256(bytes(where)).hexdigest()[:12]}")
    module.__file__ = str(where)
    sys.modules[module.__name__] = module
    if str(where.parent) not in sys.path:
        sys.path.append(str(where.parent))
    importlib.invalidate_caches()
    try:
        exec(compile(source, where, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        raise InputError(f"{path} failed to run: {describe_failure(error)}") from error
    return module


class _Survey:
    """Follows all that a callable refers to, as far as that is the user's own."""

    def __init__(self) -> None:
        self._digest = hashlib.sha256()
        self.sources: dict[str, Source] = {}
        self.modules: list[types.ModuleType] = []
        self._seen: dict[int, object] = {}  # Holding each one keeps its id from being used again.

    @property
    def checksum(self) -> str:
        digest = self._digest.copy()
        for name, source in sorted(self.sources.items()):
            digest.update(repr((name, source.text)).encode())
        return digest.hexdigest()

    def add(self, thing: Any) -> None:
        if isinstance(thing, _PLAIN):
            self._digest.update(repr(thing).encode(errors="replace"))
        elif id(thing) not in self._seen:
            self._seen[id(thing)] = thing
            for part in self._parts(thing):
                self.add(part)

    def _parts(self, thing: Any) -> Iterable[Any]:
        if isinstance(thing, types.ModuleType):
            return self._module(thing) if self._is_users(thing) else []
        if isinstance(thing, types.FunctionType | type):
            return self._definition(thing)
        if isinstance(thing, types.CodeType):
            return [thing.co_code, thing.co_names, thing.co_consts]
        if isinstance(thing, functools.partial):
            return [thing.func, thing.args, thing.keywords]
        if isinstance(thing, types.MethodType):
            return [thing.__func__, thing.__self__]
        if hasattr(thing, "__wrapped__"):  # A decorator's product, such as a compiled function.
            return [thing.__wrapped__]
        return self._contents(thing)

    def _module(self, module: types.ModuleType) -> Iterable[Any]:
        path = Path(str(module.__file__))
        text = path.read_bytes()
        if path.suffix == ".py":
            add_imported(compile(text, path, "exec"), module.__package__, self.sources)
        return [text]

    def _contents(self, thing: Any) -> Iterable[Any]:
        if isinstance(thing, dict):
            return thing.items()
        if isinstance(thing, list | tuple):
            return thing
        if isinstance(thing, set | frozenset):
            return sorted(thing, key=repr)
        if hasattr(thing, "tobytes"):
            return [thing.tobytes()]
        is_users = self._is_users(sys.modules.get(type(thing).__module__))
        return [type(thing), getattr(thing, "__dict__", None) if is_users else None]

    def _definition(self, thing: types.FunctionType | type) -> Iterable[Any]:
        home = sys.modules.get(thing.__module__)
        if home is not None and not self._is_users(home):
            return [thing.__module__, thing.__qualname__]
        if isinstance(thing, type):
            members = vars(thing).items()
            return [thing.__bases__, [m for m in members if callable(m[1]) or m[0][:2] != "__"]]
        add_imported(thing.__code__, thing.__globals__.get("__package__"), self.sources)
        names = _names_in(thing.__code__)
        used = [value for name, value in sorted(thing.__globals__.items()) if name in names]
        enclosed = [cell.cell_contents for cell in thing.__closure__ or ()]
        return [thing.__code__, thing.__defaults__, thing.__kwdefaults__, enclosed, used]

    def _is_users(self, module: types.ModuleType | None) -> bool:
        """Return whether a module is the user's own, and take note of it if it can be imported."""
        if module is None or module.__name__ == "__main__":
            return module is not None
        if not is_users_file(getattr(module, "__file__", None) or __file__):
            return False
        if module not in self.modules:
            self.modules.append(module)
        return True


def _names_in(code: types.CodeType) -> set[str]:
    inner = [_names_in(part) for part in code.co_consts if isinstance(part, types.CodeType)]
    return set(code.co_names).union(*inner)
