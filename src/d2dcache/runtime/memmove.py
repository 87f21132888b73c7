"""Moving rows within an array. Numba's own slices would allocate, and a loop is far slower."""

from typing import Any

from llvmlite import ir
from numba import extending, types

_BYTES, _WORD = ir.IntType(8).as_pointer(), ir.IntType(64)
_NOT_VOLATILE = ir.IntType(1)(0)


def move_rows(array: Any, source: int, target: int, count: int) -> None:
    """Copy so many rows within a contiguous array. The two ranges may overlap."""
    array[target : target + count] = array[source : source + count].copy()


@extending.type_callable(move_rows)  # type: ignore[untyped-decorator]
def _type(_context: Any) -> Any:
    return lambda array, source, target, count: types.none(array, *[types.int64] * 3)


@extending.lower_builtin(move_rows, types.Array, *[types.int64] * 3)  # type: ignore[untyped-decorator]
def _lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kind, (array, source, target, count) = signature.args[0], arguments
    fields = context.make_array(kind)(context, builder, array)
    row_bytes = fields.itemsize
    for axis in range(1, kind.ndim):
        row_bytes = builder.mul(row_bytes, builder.extract_value(fields.shape, axis))

    def address(row: Any) -> Any:
        return builder.gep(builder.bitcast(fields.data, _BYTES), [builder.mul(row, row_bytes)])

    memmove = builder.module.declare_intrinsic("llvm.memmove", [_BYTES, _BYTES, _WORD])
    moved = builder.mul(count, row_bytes)
    builder.call(memmove, [address(target), address(source), moved, _NOT_VOLATILE])
    return context.get_dummy_value()
