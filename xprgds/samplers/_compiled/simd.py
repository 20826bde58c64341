"""Vectors of 8 numbers, for compiled code.

These are portable LLVM vectors: 8 float32 fill one AVX2 register, or two of SSE or NEON. A vector
takes `+ - * / & | ^ << >>` with another of its type, or with a number. A *wide* vector has 16
lanes, and suits a long formula, whose constants it loads half as often.
"""

from __future__ import annotations

import operator
from typing import TYPE_CHECKING, Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from .jit import inline
from .pointers import Intrinsic, Pointer, emits, pointer

if TYPE_CHECKING:
    from collections.abc import Callable, Sequence

    from numba.core.base import BaseContext
    from numba.core.datamodel import DataModelManager
    from numba.core.typing import Context, Signature

LANES, WIDE = 8, 16

Vector = Any

_INT = ir.IntType(32)
_LONG = ir.IntType(64)

# For each byte, the positions of its set bits, followed by those of the others.
_SET_BITS = np.array([sorted(range(8), key=lambda i: ~byte >> i & 1) for byte in range(256)], "i4")


def padded(K: int) -> int:
    """K, rounded up to whole vectors."""
    return -(-K // LANES) * LANES


class _VectorType(types.Type):
    def __init__(self, element: types.Number, lanes: int = LANES) -> None:
        self.element, self.lanes = element, lanes
        super().__init__(name=f"{element}x{lanes}")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: DataModelManager, vector: _VectorType) -> None:
        element = manager.lookup(vector.element).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.lanes))


_FLOATS, _INTS = _VectorType(types.float32), _VectorType(types.int32)


def _vector_at(builder: ir.IRBuilder, address: ir.Value, offset: ir.Value, lanes: int) -> ir.Value:
    vector = ir.VectorType(address.type.pointee, lanes)
    return builder.bitcast(builder.gep(address, [offset]), vector.as_pointer())


def _shuffle(builder: ir.IRBuilder, vector: ir.Value, lanes: list[int]) -> ir.Value:
    """Pick lanes of a vector. Those beyond its last are zero."""
    picks = ir.VectorType(_INT, len(lanes))(lanes)
    return builder.shuffle_vector(vector, vector.type(None), picks)


def _splat(builder: ir.IRBuilder, value: ir.Value, lanes: int = LANES) -> ir.Value:
    first = builder.insert_element(ir.VectorType(value.type, LANES)(None), value, _INT(0))
    return _shuffle(builder, first, [0] * lanes)


def _vector_among(*given: types.Type) -> Any:
    return next((each for each in given if isinstance(each, _VectorType)), None)


def _as_vectors(
    context: BaseContext,
    builder: ir.IRBuilder,
    kinds: Sequence[types.Type],
    values: Sequence[ir.Value],
) -> list[ir.Value]:
    """The values, with numbers turned into vectors of the same type as the others."""
    vector = _vector_among(*kinds)
    return [
        value
        if kind == vector
        else _splat(builder, context.cast(builder, value, kind, vector.element), vector.lanes)
        for kind, value in zip(kinds, values, strict=True)
    ]


def _define_operator(symbol: Callable[..., object], on_floats: str, on_integers: str) -> None:
    type_callable(symbol)(lambda context: lambda a, b: _vector_among(a, b))

    @lower_builtin(symbol, _VectorType, types.Any)
    @lower_builtin(symbol, types.Number, _VectorType)
    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Sequence[ir.Value]
    ) -> ir.Value:
        a, b = _as_vectors(context, builder, signature.args, args)
        if isinstance(signature.return_type.element, types.Float):
            return getattr(builder, on_floats)(a, b, flags=["contract"])
        return getattr(builder, on_integers)(a, b)


_define_operator(operator.add, "fadd", "add")
_define_operator(operator.sub, "fsub", "sub")
_define_operator(operator.mul, "fmul", "mul")
_define_operator(operator.truediv, "fdiv", "")
_define_operator(operator.and_, "", "and_")
_define_operator(operator.or_, "", "or_")
_define_operator(operator.xor, "", "xor")
_define_operator(operator.lshift, "", "shl")
_define_operator(operator.rshift, "", "lshr")


def _loads(address: types.CPointer, lanes: int) -> Intrinsic:
    return emits(
        _VectorType(address.dtype, lanes)(address, types.intp),
        lambda builder, p, i: builder.load(_vector_at(builder, p, i, lanes), align=1),
    )


@intrinsic
def load(typing_context: Context, address: types.CPointer, offset: types.Integer) -> Intrinsic:
    return _loads(address, LANES)


@intrinsic
def load_wide(typing_context: Context, address: types.CPointer, offset: types.Integer) -> Intrinsic:
    return _loads(address, WIDE)


@intrinsic
def store(
    typing_context: Context, address: types.CPointer, offset: types.Integer, vector: _VectorType
) -> Intrinsic:
    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Sequence[ir.Value]
    ) -> ir.Value:
        builder.store(args[2], _vector_at(builder, args[0], args[1], vector.lanes), align=1)
        return context.get_dummy_value()

    return types.none(address, types.intp, _VectorType(address.dtype, vector.lanes)), generate


@intrinsic
def gather(
    typing_context: Context, address: types.CPointer, positions: types.CPointer
) -> Intrinsic:
    """The elements at 8 positions, which are themselves read from memory."""

    def emit(builder: ir.IRBuilder, p: ir.Value, at: ir.Value) -> ir.Value:
        vector = ir.VectorType(p.type.pointee, LANES)(None)
        for i in map(_INT, range(LANES)):
            element = builder.load(builder.gep(p, [builder.load(builder.gep(at, [i]))]))
            vector = builder.insert_element(vector, element, i)
        return vector

    return emits(_VectorType(address.dtype)(address, positions), emit)


@intrinsic
def splat(typing_context: Context, value: types.Number) -> Intrinsic:
    """A number in every lane."""
    return emits(_VectorType(value)(value), _splat)


@intrinsic
def lane_numbers(typing_context: Context, dtype: types.NumberClass) -> Intrinsic:
    """0 to 7."""
    result = _VectorType(dtype.instance_type)

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Sequence[ir.Value]
    ) -> ir.Value:
        return context.get_value_type(result)(list(range(LANES)))

    return result(dtype), generate


@intrinsic
def last_lane(typing_context: Context, vector: _VectorType) -> Intrinsic:
    return emits(
        vector.element(vector), lambda builder, v: builder.extract_element(v, _INT(LANES - 1))
    )


def _of_floats(name: str, *given: _VectorType) -> Intrinsic:
    """One of LLVM's functions of float32 vectors."""

    def emit(builder: ir.IRBuilder, *vectors: ir.Value) -> ir.Value:
        signature = ir.FunctionType(vectors[0].type, [each.type for each in vectors])
        full_name = f"llvm.{name}.v{given[0].lanes}f32"
        return builder.call(
            cgutils.get_or_insert_function(builder.module, signature, full_name), vectors
        )

    return emits(given[0](*given), emit)


@intrinsic
def multiply_add(
    typing_context: Context, a: _VectorType, b: _VectorType, c: _VectorType
) -> Intrinsic:
    """a · b + c for float32, rounded the same way wherever it stands, as the operators are not."""
    return _of_floats("fmuladd", a, b, c)


@intrinsic
def square_root(typing_context: Context, vector: _VectorType) -> Intrinsic:
    """Of float32."""
    return _of_floats("sqrt", vector)


@intrinsic
def convert(typing_context: Context, vector: _VectorType, dtype: types.NumberClass) -> Intrinsic:
    """The same values in another type. Integers count as signed."""
    source, result = vector.element, _VectorType(dtype.instance_type, vector.lanes)
    if source == result.element:
        name = "bitcast"
    elif isinstance(source, types.Integer) and isinstance(result.element, types.Integer):
        name = "sext" if source.bitwidth < result.element.bitwidth else "trunc"
    elif isinstance(source, types.Integer):
        name = "sitofp"
    elif isinstance(result.element, types.Integer):
        name = "fptosi"
    else:
        name = "fpext" if source == types.float32 else "fptrunc"

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Sequence[ir.Value]
    ) -> ir.Value:
        return getattr(builder, name)(args[0], context.get_value_type(result))

    return result(vector, dtype), generate


@intrinsic
def count_halves_below(
    typing_context: Context, counts: _VectorType, a: _VectorType, b: _VectorType
) -> Intrinsic:
    """Taking each int32 as two int16, add 1 to the counts where a < b."""
    halves = ir.VectorType(ir.IntType(16), 2 * LANES)

    def emit(builder: ir.IRBuilder, *vectors: ir.Value) -> ir.Value:
        seen, x, y = (builder.bitcast(vector, halves) for vector in vectors)
        seen = builder.add(seen, builder.zext(builder.icmp_signed("<", x, y), halves))
        return builder.bitcast(seen, vectors[0].type)

    return emits(_INTS(_INTS, _INTS, _INTS), emit)


def _less(
    context: BaseContext,
    builder: ir.IRBuilder,
    kinds: Sequence[types.Type],
    values: Sequence[ir.Value],
) -> ir.Value:
    a, b = _as_vectors(context, builder, kinds, values)
    integers = isinstance(a.type.element, ir.IntType)
    return (builder.icmp_signed if integers else builder.fcmp_ordered)("<", a, b)


@intrinsic
def where_less(
    typing_context: Context, a: types.Type, b: types.Type, then: types.Type, otherwise: types.Type
) -> Intrinsic:
    """`then if a < b else otherwise`, in each lane. One of each pair may be a number."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Sequence[ir.Value]
    ) -> ir.Value:
        less = _less(context, builder, signature.args[:2], args[:2])
        return builder.select(less, *_as_vectors(context, builder, signature.args[2:], args[2:]))

    return _vector_among(then, otherwise)(a, b, then, otherwise), generate


@intrinsic
def less_bits(typing_context: Context, a: types.Type, b: types.Type) -> Intrinsic:
    """An integer whose bit i is set where a < b in lane i."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Sequence[ir.Value]
    ) -> ir.Value:
        less = _less(context, builder, signature.args, args)
        return builder.zext(builder.bitcast(less, ir.IntType(less.type.count)), _LONG)

    return types.int64(a, b), generate


@intrinsic
def reinterpret(typing_context: Context, value: _VectorType, dtype: types.NumberClass) -> Intrinsic:
    """The same bits as a vector of another type, with as many lanes as fit."""
    element = dtype.instance_type
    result = _VectorType(element, value.lanes * value.element.bitwidth // element.bitwidth)

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Sequence[ir.Value]
    ) -> ir.Value:
        return builder.bitcast(args[0], context.get_value_type(result))

    return result(value, dtype), generate


@intrinsic
def count_bits(typing_context: Context, flags: types.Integer) -> Intrinsic:
    return emits(types.int64(types.int64), ir.IRBuilder.ctpop)


@intrinsic
def prefix_sum(typing_context: Context, vector: _VectorType) -> Intrinsic:
    """Lane i becomes the sum of lanes 0 to i. A lane of 0 repeats the sum before it exactly."""

    def emit(builder: ir.IRBuilder, v: ir.Value) -> ir.Value:
        for span in (1, 2, 4):  # the upper half of each 2·span lanes adds the lower half's sum
            lanes = [i // span * span - 1 if i & span else LANES + i for i in range(LANES)]
            v = builder.fadd(v, _shuffle(builder, v, lanes))
        return v

    return emits(_FLOATS(_FLOATS), emit)


@inline
def append_lanes(positions: Pointer, n: int, flags: int, first: int) -> int:
    """Append `first + i` to a list of n int32, for each set bit i. Returns the new length.

    It takes no branch, and writes 8 entries however many it keeps.
    """
    store(positions, n, load(pointer(_SET_BITS), LANES * flags) + first)
    return n + count_bits(flags)
