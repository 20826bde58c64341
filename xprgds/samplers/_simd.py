"""Raw pointers, and 16-lane vectors of float32 or int32, for compiled code.

These are portable LLVM vectors: one AVX-512 register, two AVX2 registers, or four of SSE or NEON.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

LANES = 16

Pointer = Any
Vector = Any

_INT = ir.IntType(32)
_LONG = ir.IntType(64)


def padded(K: int) -> int:
    """K, rounded up to whole vectors."""
    return -(-K // LANES) * LANES


def aligned(rows: int, columns: int) -> np.ndarray:
    """An uninitialized float32 matrix that starts on a cache line."""
    spare = np.empty(rows * columns + LANES, np.float32)
    start = -spare.ctypes.data % 64 // 4
    return spare[start : start + rows * columns].reshape(rows, columns)


class _VectorType(types.Type):
    def __init__(self, element: Any) -> None:
        self.element = element
        super().__init__(name=f"{element}x{LANES}")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Any) -> None:
        element = manager.lookup(vector.element).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, LANES))


_FLOATS, _INTS = _VectorType(types.float32), _VectorType(types.int32)


def _emits(signature: Any, emit: Callable[..., Any]) -> Any:
    return signature, lambda context, builder, _, args: emit(builder, *args)


def _vector_at(builder: Any, address: Any, offset: Any) -> Any:
    vector = ir.VectorType(address.type.pointee, LANES)
    return builder.bitcast(builder.gep(address, [offset]), vector.as_pointer())


def _shuffle(builder: Any, vector: Any, lanes: list[int]) -> Any:
    """Pick lanes of a vector; lane 16 is zero."""
    return builder.shuffle_vector(vector, vector.type(None), ir.VectorType(_INT, LANES)(lanes))


@intrinsic
def pointer(typing_context: Any, array: Any) -> Any:
    """The data of a contiguous array. Indexing it skips numba's test for a negative index."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return cgutils.create_struct_proxy(array)(context, builder, value=args[0]).data

    return types.CPointer(array.dtype)(array), generate


@intrinsic
def recast(typing_context: Any, address: Any, dtype: Any) -> Any:
    """The same address, as a pointer to another type."""
    result = types.CPointer(dtype.instance_type)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], context.get_value_type(result))

    return result(address, dtype), generate


@intrinsic
def load(typing_context: Any, address: Any, offset: Any) -> Any:
    return _emits(
        _VectorType(address.dtype)(address, types.intp),
        lambda builder, p, i: builder.load(_vector_at(builder, p, i), align=4),
    )


@intrinsic
def store(typing_context: Any, address: Any, offset: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _vector_at(builder, args[0], args[1]), align=4)
        return context.get_dummy_value()

    return types.none(address, types.intp, _VectorType(address.dtype)), generate


@intrinsic
def splat(typing_context: Any, value: Any) -> Any:
    """A float32 or int32 in every lane."""

    def emit(builder: Any, x: Any) -> Any:
        first = builder.insert_element(ir.VectorType(x.type, LANES)(None), x, _INT(0))
        return _shuffle(builder, first, [0] * LANES)

    return _emits(_VectorType(value)(value), emit)


@intrinsic
def lane(typing_context: Any, vector: Any, position: Any) -> Any:
    return _emits(
        vector.element(vector, types.intp), lambda builder, v, i: builder.extract_element(v, i)
    )


@intrinsic
def _add(typing_context: Any, a: Any, b: Any) -> Any:
    return _emits(a(a, a), ir.IRBuilder.fadd if a == _FLOATS else ir.IRBuilder.add)


@intrinsic
def _multiply(typing_context: Any, a: Any, b: Any) -> Any:
    return _emits(_FLOATS(_FLOATS, _FLOATS), ir.IRBuilder.fmul)


@overload(operator.add, strict=False)
def _add_vectors(a: Any, b: Any) -> Any:
    return (lambda a, b: _add(a, b)) if isinstance(a, _VectorType) else None


@overload(operator.mul, strict=False)
def _multiply_vectors(a: Any, b: Any) -> Any:
    return (lambda a, b: _multiply(a, b)) if isinstance(a, _VectorType) else None


def _less(builder: Any, a: Any, b: Any) -> Any:
    compare = builder.icmp_signed if a.type.element == _INT else builder.fcmp_ordered
    return compare("<", a, b)


@intrinsic
def less(typing_context: Any, a: Any, b: Any) -> Any:
    """1 in the lanes where a < b, else 0."""
    return _emits(
        _INTS(a, a),
        lambda builder, x, y: builder.zext(_less(builder, x, y), ir.VectorType(_INT, LANES)),
    )


@intrinsic
def less_bits(typing_context: Any, a: Any, b: Any) -> Any:
    """An integer whose bit i is set where a < b in lane i."""

    def emit(builder: Any, x: Any, y: Any) -> Any:
        return builder.zext(builder.bitcast(_less(builder, x, y), ir.IntType(LANES)), _LONG)

    return _emits(types.int64(a, a), emit)


@intrinsic
def lowest_bit(typing_context: Any, flags: Any) -> Any:
    """The position of the lowest set bit of a non-zero integer."""
    return _emits(types.int64(types.int64), lambda builder, x: builder.cttz(x, ir.IntType(1)(1)))


@intrinsic
def prefix_sum(typing_context: Any, vector: Any) -> Any:
    """Lane i becomes the sum of lanes 0 to i."""

    def emit(builder: Any, v: Any) -> Any:
        for span in (1, 2, 4, 8):  # the upper half of each 2·span lanes adds the lower half's sum
            lanes = [i // span * span - 1 if i & span else LANES for i in range(LANES)]
            v = builder.fadd(v, _shuffle(builder, v, lanes))
        return v

    return _emits(_FLOATS(_FLOATS), emit)
