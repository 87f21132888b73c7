"""Many arrays that kernels pass to each other as one pointer.

Numba passes a named tuple as seven words for each of its arrays, at every call. Kernels that take
wide tuples therefore compile several times more slowly, and are slow to call from Python. A
`Struct` writes those words once, and a kernel loads only the fields that it names.
"""

import dataclasses
from collections.abc import Iterator
from functools import cache, cached_property
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import extending, types

from d2dcache.runtime.compilation import declare_fields
from d2dcache.runtime.fingerprints import fingerprint

_WORD = ir.IntType(64)
_TYPES: dict[object, "_StructType"] = {}  # Numba is slow to work out a type.


class Struct:
    """The base of a frozen dataclass that kernels can read.

    Its fields are arrays, numbers, other structs, or named tuples of those. A kernel may change the
    arrays' contents. It cannot make a struct, and must not return any of its arrays.
    """

    @cached_property
    def _words(self) -> Any:
        return np.array([word for field in _fields(self).values() for word in _words_of(field)])

    @cached_property
    def _address(self) -> int:
        return int(self._words.ctypes.data)

    @cached_property
    def _numba_type_(self) -> "_StructType":
        if self._signature not in _TYPES:
            fields = tuple((name, numba.typeof(value)) for name, value in _fields(self).items())
            _TYPES[self._signature] = _StructType(type(self).__name__, fields)
        return _TYPES[self._signature]

    @cached_property
    def _signature(self) -> object:
        return type(self), *map(_signature_of, _fields(self).values())

    def __getstate__(self) -> dict[str, Any]:
        """A copy has arrays of its own, at other addresses."""
        return _fields(self)


def _fields(struct: Any) -> dict[str, Any]:
    return {field.name: getattr(struct, field.name) for field in dataclasses.fields(struct)}


def _signature_of(value: Any) -> object:
    """Return all that Numba's type of a value depends on."""
    if isinstance(value, Struct):
        return value._signature
    if isinstance(value, tuple):
        return type(value), *map(_signature_of, value)
    if isinstance(value, np.ndarray):
        return value.dtype, value.ndim, value.flags.num
    return type(value)


def _words_of(value: Any) -> list[int]:
    if isinstance(value, Struct):
        return [value._address]
    if isinstance(value, tuple):
        return [word for part in value for word in _words_of(part)]
    if isinstance(value, np.ndarray):
        return [value.ctypes.data, value.size, *value.shape, *value.strides]
    if isinstance(value, float | np.floating):
        return [int(np.float64(value).view(np.int64))]
    return [int(value)]


def _width(kind: Any) -> int:
    """Return how many words `_words_of` makes of a value of this type."""
    if isinstance(kind, types.BaseTuple):
        return sum(map(_width, kind))
    return int(2 + 2 * kind.ndim) if isinstance(kind, types.Array) else 1


class _StructType(types.Type):  # type: ignore[misc]
    def __init__(self, name: str, fields: tuple[tuple[str, Any], ...]) -> None:
        self.fields = fields
        # The cache, and the symbols in machine code, tell types apart by their names alone.
        super().__init__(f"{name}_{fingerprint(fields)}")
        if not _ARE_FIELDS_DECLARED:
            for field, _ in fields:
                _declare_field(field)

    def __hash__(self) -> int:
        return hash(self.name)  # It is looked up at each call from Python.

    @property
    def key(self) -> Any:
        return self.name, self.fields

    def locate(self, name: str) -> tuple[Any, int]:
        """Return a field's type and its first word."""
        offset = 0
        for field, kind in self.fields:
            if field == name:
                return kind, offset
            offset += _width(kind)
        raise AttributeError(f"{self.name} has no field {name!r}")


@extending.register_model(_StructType)
class _StructModel(extending.models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _StructType) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())


@extending.unbox(_StructType)  # type: ignore[untyped-decorator]
def _unbox(_kind: _StructType, struct: Any, call: Any) -> Any:
    address = call.pyapi.object_getattr_string(struct, "_address")
    pointer = call.builder.bitcast(call.pyapi.long_as_voidptr(address), _WORD.as_pointer())
    call.pyapi.decref(address)
    return extending.NativeValue(pointer, is_error=call.pyapi.c_api_error())


_ARE_FIELDS_DECLARED = declare_fields(_StructType, lambda struct, name: struct.locate(name)[0])


@cache
def _declare_field(name: str) -> None:
    """Let kernels read any struct's field of this name. This way is public, but slow to compile."""

    @extending.intrinsic  # type: ignore[untyped-decorator]
    def load(_typing: Any, struct: _StructType) -> Any:
        def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
            return _load_field(context, builder, struct, values[0], name)

        kind, _ = struct.locate(name)
        return kind(struct), generate

    def getter(struct: _StructType) -> Any:
        return (lambda struct: load(struct)) if name in dict(struct.fields) else None

    options = {"strict": False, "jit_options": {"forceinline": True}}
    extending.overload_attribute(_StructType, name, **options)(getter)


@extending.lower_getattr_generic(_StructType)  # type: ignore[untyped-decorator]
def _load_field(context: Any, builder: Any, struct: _StructType, pointer: Any, name: str) -> Any:
    kind, offset = struct.locate(name)

    def words() -> Iterator[Any]:
        for place in range(offset, offset + _width(kind)):
            word = builder.load(builder.gep(pointer, [_WORD(place)], inbounds=True))
            # No store can change it, so the load may be moved out of any loop.
            word.set_metadata("invariant.load", builder.module.add_metadata([]))
            yield word

    return _value_from(words(), kind, context, builder)


def _value_from(words: Iterator[Any], kind: Any, context: Any, builder: Any) -> Any:
    """Undo `_words_of`, in compiled code."""
    if isinstance(kind, _StructType):
        return builder.inttoptr(next(words), _WORD.as_pointer())
    if isinstance(kind, types.BaseTuple):
        parts = [_value_from(words, part, context, builder) for part in kind]
        return context.make_tuple(builder, kind, parts)
    if isinstance(kind, types.Array):
        return _array_from(words, kind, context, builder)
    if isinstance(kind, types.Float):
        double = builder.bitcast(next(words), ir.DoubleType())
        return context.cast(builder, double, types.float64, kind)
    return context.cast(builder, next(words), types.int64, kind)


def _array_from(words: Iterator[Any], kind: Any, context: Any, builder: Any) -> Any:
    """The array has no owner, since the struct outlives the call."""
    model = context.data_model_manager[kind]
    axes = types.UniTuple(types.int64, kind.ndim)
    members = {
        "data": builder.inttoptr(next(words), context.get_value_type(model.get_type("data"))),
        "nitems": next(words),
        "shape": _value_from(words, axes, context, builder),
        "strides": _value_from(words, axes, context, builder),
        "itemsize": _WORD(context.get_abi_sizeof(context.get_data_type(kind.dtype))),
    }
    array = context.get_constant_null(kind)
    for name, value in members.items():
        array = model.set(builder, array, value, name)
    return array
