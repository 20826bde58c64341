"""Raw pointers for compiled code. Nothing checks their bounds."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

if TYPE_CHECKING:
    from collections.abc import Sequence

    from numba.core.base import BaseContext
    from numba.core.typing import Context, Signature

Pointer = Any
Integer = int | np.int64
# What defines an intrinsic for some types of arguments: its signature, and what emits its code.
Intrinsic = tuple["Signature", Callable[..., ir.Value]]


def aligned(rows: int, columns: int) -> np.ndarray:
    """An uninitialized float32 matrix that starts on a cache line, unless it is small."""
    if rows * columns < 1024:  # finding its address would cost more than aligning it gains
        return np.empty((rows, columns), np.float32)
    spare = np.empty(rows * columns + 16, np.float32)
    start = -spare.ctypes.data % 64 // 4
    return spare[start : start + rows * columns].reshape(rows, columns)


def emits(signature: Signature, emit: Callable[..., ir.Value]) -> Intrinsic:
    """An intrinsic's typing and code, where the code needs only the builder and the values."""
    return signature, lambda context, builder, _, args: emit(builder, *args)


@intrinsic
def keep_rolled(typing_context: Context) -> Intrinsic:
    """Stop LLVM from unrolling or vectorizing the enclosing loop, where it is too short to gain."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Sequence[ir.Value]
    ) -> ir.Value:
        builder.asm(ir.FunctionType(ir.VoidType(), []), "", "", [], side_effect=True)
        return context.get_dummy_value()

    return types.none(), generate


@intrinsic
def pointer(typing_context: Context, array: types.Array) -> Intrinsic:
    """The data of a contiguous array. Indexing it skips numba's test for a negative index."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Sequence[ir.Value]
    ) -> ir.Value:
        return cgutils.create_struct_proxy(array)(context, builder, value=args[0]).data

    return types.CPointer(array.dtype)(array), generate


@intrinsic
def shifted(typing_context: Context, address: types.CPointer, offset: types.Integer) -> Intrinsic:
    """The pointer to element `offset`."""
    return emits(address(address, types.intp), lambda builder, p, i: builder.gep(p, [i]))


@intrinsic
def recast(typing_context: Context, address: types.CPointer, dtype: types.NumberClass) -> Intrinsic:
    """The same address, as a pointer to another type."""
    result = types.CPointer(dtype.instance_type)

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Sequence[ir.Value]
    ) -> ir.Value:
        return builder.bitcast(args[0], context.get_value_type(result))

    return result(address, dtype), generate


@intrinsic
def prefetch(typing_context: Context, address: types.CPointer) -> Intrinsic:
    """Start to bring an address into the cache. It need not be valid."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Sequence[ir.Value]
    ) -> ir.Value:
        given = [builder.bitcast(args[0], cgutils.voidptr_t), *map(ir.IntType(32), (0, 3, 1))]
        kind = ir.FunctionType(ir.VoidType(), [each.type for each in given])
        builder.call(
            cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0"), given
        )
        return context.get_dummy_value()

    return types.none(address), generate


@intrinsic
def take_ticket(typing_context: Context, counter: types.CPointer) -> Intrinsic:
    """Add 1 to an int64 that threads share, and return what it was."""
    return emits(
        types.int64(counter),
        lambda builder, p: builder.atomic_rmw("add", p, ir.IntType(64)(1), "monotonic"),
    )


def as_bytes(cells: np.ndarray) -> np.ndarray:
    """For a kernel that serves arrays of every type."""
    return cells.reshape(-1).view(np.uint8)
