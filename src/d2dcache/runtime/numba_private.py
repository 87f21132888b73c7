"""All that we use of Numba's private parts. They only save time, and no result depends on them.

Left to itself, Numba optimises each function and makes machine code of it, and then does both again
within each of its callers. Here a kernel that another kernel calls is only translated, and the one
that Python calls is optimised once, with all of them inside it.

Importing this module raises if a part is missing. `compilation` then does without it, as it does
for any kernel that fails to compile with it.
"""

import functools
from collections.abc import Callable
from typing import Any

import numba
from numba.core import codegen, compiler
from numba.core.typing import templates

_OUTLINED = "outlined"


def entry_options(allocates: bool) -> dict[str, Any]:
    """Return more options of `njit`, for a function that Python calls."""
    return {"pipeline_class": _Linker, "no_cfunc_wrapper": True, "_nrt": allocates}


def callee(function: Callable[..., Any], allocates: bool, is_outlined: bool, **options: Any) -> Any:
    """Return a dispatcher for kernels alone. It takes any signed integer as a plain 64-bit one.

    Numba would compile it anew for each width of integer, and for each constant that it is given.
    """
    options |= entry_options(allocates)
    options |= {
        "pipeline_class": _Outliner if is_outlined else _Translator,
        "no_cpython_wrapper": True,
    }
    dispatcher = numba.njit(**options)(function)
    template = dispatcher.get_call_template
    dispatcher.get_call_template = lambda kinds, named: template(tuple(map(_widened, kinds)), named)
    return dispatcher


def _widened(kind: Any) -> Any:
    is_signed = isinstance(kind, numba.types.Integer) and kind.signed
    return numba.int64 if is_signed else numba.types.unliteral(kind)


def declare_fields(kind: type, type_of_field: Callable[[Any, str], Any]) -> None:
    """Tell Numba the type of any field of a class of types, given one of those and a name."""

    @numba.extending.infer_getattr
    class _Fields(templates.AttributeTemplate):  # type: ignore[misc]
        key = kind
        generic_resolve = staticmethod(type_of_field)


class _Flags(compiler.Flags):  # type: ignore[misc]
    """Numba's options, quick to compare. It looks them up for each expression that it types."""

    @functools.cached_property
    def _key(self) -> str:
        return repr(self.values())

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Flags) and self._key == other._key


class _Compiler(compiler.Compiler):  # type: ignore[misc]
    """Numba's compiler, with those options."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.state.flags = _Flags(self.state.flags)


class _Linker(_Compiler):
    """Numba's compiler, for a function that Python calls."""

    def __init__(self, typing: Any, target: Any, _library: Any, *rest: Any) -> None:
        super().__init__(typing, target, _Program(target.codegen(), "entry"), *rest)
        self.state.library.allocates = self.state.flags.nrt
        self.state.library.enable_object_caching()


class _Translator(_Compiler):
    """Numba's compiler, up to the point where it would optimise and make machine code."""

    kind = "callee"

    def __init__(self, typing: Any, target: Any, _library: Any, *rest: Any) -> None:
        super().__init__(typing, target, _Translation(target.codegen(), self.kind), *rest)


class _Outliner(_Translator):
    """The same, for a function that is to stay a call."""

    kind = _OUTLINED


class _Code(codegen.JITCodeLibrary):  # type: ignore[misc]
    """Code that only takes note of what it calls. Numba would copy all that into each caller."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.callees: list[Any] = []

    def add_linking_library(self, library: Any) -> None:
        self.callees.append(library)

    def _optimize_functions(self, module: Any) -> None:
        """Numba also sets up its passes for each function that is only declared."""
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            if not function.is_declaration:
                passes, builder = self._codegen._function_pass_manager()
                passes.run(function, builder)
                if self.name == _OUTLINED:
                    function.add_function_attribute("noinline")


class _Program(_Code):
    """The code of a function that Python calls, with one copy of each function that it needs."""

    allocates = True

    def finalize(self) -> None:
        """The linker leaves out what nothing has called so far, so callers must come first."""
        callees_first: dict[Any, None] = {}

        def visit(library: Any) -> None:
            if library not in callees_first:
                for callee in getattr(library, "callees", ()):
                    visit(callee)
                callees_first[library] = None

        for callee in self.callees:
            visit(callee)
        for library in reversed(callees_first):
            codegen.JITCodeLibrary.add_linking_library(self, library)
        super().finalize()

    def _optimize_final_module(self) -> None:
        """Numba optimises twice, but the first round is only for pruning reference counts."""
        if self.allocates:
            super()._optimize_final_module()
        else:
            passes, builder = self._codegen._module_pass_manager()
            passes.run(self._final_module, builder)


class _Translation(_Code):
    """Code that is only ever linked into its callers."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    @property
    def codegen(self) -> "_Translation":
        return self

    def set_env(self, *_: Any) -> None:
        """With no machine code, there is nothing to tell of its Python environment."""


def _check_parts() -> None:
    """Raise ImportError for the changes that would raise too late, or not at all."""
    needed = [
        (codegen.JITCodeLibrary, "add_linking_library"),
        (codegen.JITCodeLibrary, "_optimize_final_module"),
        (codegen.JITCodeLibrary, "_finalize_final_module"),
        (codegen.JITCodeLibrary, "get_pointer_to_function"),
        (templates.AttributeTemplate, "generic_resolve"),
        (numba.extending, "infer_getattr"),
    ]
    for base, name in needed:
        if not hasattr(base, name):
            raise ImportError(f"{base.__name__} has no {name}")
    strict, fast = compiler.Flags(), compiler.Flags()
    strict.fastmath, fast.fastmath = False, True
    if _Flags(strict) == _Flags(fast):  # A bound could come to rest on reordered sums.
        raise ImportError("its options cannot be told apart")


_check_parts()
