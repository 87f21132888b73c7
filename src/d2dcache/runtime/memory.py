"""Two operations on memory that Numba has no word for. They also run as plain Python."""

from typing import Any

from llvmlite import ir
from numba import extending, types

_BYTES, _WORD, _INT = ir.IntType(8).as_pointer(), ir.IntType(64), ir.IntType(32)
_FOR_READING, _KEEP_NEAR, _AS_DATA = _INT(0), _INT(3), _INT(1)


def move_rows(array: Any, source: int, target: int, count: int) -> None:
    """Copy so many rows within a contiguous array. The two ranges may overlap."""
    array[target : target + count] = array[source : source + count].copy()


def prefetch(array: Any, row: int) -> None:
    """Ask the processor to load the start of a row, which will soon be read. Any row is safe."""


def _address(context: Any, builder: Any, kind: Any, array: Any, row: Any) -> tuple[Any, Any]:
    """Return where a row begins, and the bytes of one."""
    fields = context.make_array(kind)(context, builder, array)
    stride = fields.itemsize
    for axis in range(1, kind.ndim):
        stride = builder.mul(stride, builder.extract_value(fields.shape, axis))
    return builder.gep(builder.bitcast(fields.data, _BYTES), [builder.mul(row, stride)]), stride


@extending.lower_builtin(move_rows, types.Array, types.int64, types.int64, types.int64)  # type: ignore[untyped-decorator]
def _move_rows(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array, source, target, count = arguments
    start, stride = _address(context, builder, signature.args[0], array, source)
    destination, _ = _address(context, builder, signature.args[0], array, target)
    memmove = builder.module.declare_intrinsic("llvm.memmove", [_BYTES, _BYTES, _WORD])
    builder.call(memmove, [destination, start, builder.mul(count, stride), ir.IntType(1)(0)])
    return context.get_dummy_value()


@extending.lower_builtin(prefetch, types.Array, types.int64)  # type: ignore[untyped-decorator]
def _prefetch(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    address, _ = _address(context, builder, signature.args[0], *arguments)
    kind = ir.FunctionType(ir.VoidType(), [_BYTES, _INT, _INT, _INT])
    function = builder.module.declare_intrinsic("llvm.prefetch", [_BYTES], kind)
    builder.call(function, [address, _FOR_READING, _KEEP_NEAR, _AS_DATA])
    return context.get_dummy_value()


@extending.type_callable(move_rows)  # type: ignore[untyped-decorator]
def _type_move_rows(_context: Any) -> Any:
    return lambda array, source, target, count: types.none(array, *[types.int64] * 3)


@extending.type_callable(prefetch)  # type: ignore[untyped-decorator]
def _type_prefetch(_context: Any) -> Any:
    return lambda array, row: types.none(array, types.int64)
