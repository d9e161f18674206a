"""A 256-bit vector type for Numba, and the few machine operations that the kernels need.

Vectors are plain LLVM `<8 x i32>` values, which LLVM lowers for any CPU, with or without AVX2.
Memory operations take a C-contiguous array and a flat index into it, need no alignment, and
check their bounds when NUMBA_BOUNDSCHECK is set.
"""

import math
import operator
import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

if sys.byteorder != "little":
    raise ImportError("the dpset-beam kernels need a little-endian machine")

I32, I64 = ir.IntType(32), ir.IntType(64)
VECTOR, _VECTOR_OF_WORDS = ir.VectorType(I32, 8), ir.VectorType(I64, 4)
# The vector at 64 − n is a mask for the first n bytes, for n from −32 to 64.
FIRST_BYTES = np.repeat(np.array([0xFF, 0], np.uint8), 64)
_FEW_VECTORS = 256


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="dpset.Vector")


vector = _VectorType()
eight_vectors = types.UniTuple(vector, 8)


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, VECTOR)


def _define_operator(function: Callable[..., Any], instruction: str) -> None:
    type_callable(function)(lambda _: lambda a, b: vector if a == b == vector else None)
    lower_builtin(function, vector, vector)(
        lambda context, builder, signature, args: getattr(builder, instruction)(*args)
    )


_define_operator(operator.and_, "and_")
_define_operator(operator.xor, "xor")
_define_operator(operator.ixor, "xor")
_define_operator(operator.lshift, "shl")


def aligned_vectors(count: int) -> np.ndarray:
    """Room for vectors, none of which straddles two cache lines if there are many."""
    if count < _FEW_VECTORS:
        return np.empty((count, 8), np.uint32)
    room = np.empty(8 * count + 8, np.uint32)
    skip = -room.ctypes.data % 32 // 4
    return room[skip : skip + 8 * count].reshape(count, 8)


@intrinsic(prefer_literal=True)
def scratch(_: Any, kind: Any, rows: Any, columns: Any = None) -> Any:
    """A small array of zeros on the stack, of a constant shape. It must not leave its function."""
    shape = [size.literal_value for size in (rows, columns) if isinstance(size, types.Integer)]
    result = types.Array(kind.instance_type, len(shape), "C")

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        element = context.get_data_type(result.dtype)
        step = context.get_abi_sizeof(element)
        data = cgutils.alloca_once(builder, element, math.prod(shape))
        data.align = 32
        cgutils.memset(builder, data, I64(step * math.prod(shape)), 0)
        strides = [I64(step * math.prod(shape[axis + 1 :])) for axis in range(len(shape))]
        array = context.make_array(result)(context, builder)
        layout = {"shape": list(map(I64, shape)), "strides": strides, "itemsize": I64(step)}
        context.populate_array(array, data=data, meminfo=None, **layout)
        return array._getvalue()

    return result(kind, rows, columns or types.none), build


def constant(*lanes: int) -> ir.Constant:
    """An IR vector of eight values, or of one value eight times."""
    return ir.Constant(VECTOR, list(lanes) * (8 // len(lanes)))


def _pointer(context: Any, builder: Any, signature: Any, args: Any, pointee: ir.Type) -> Any:
    array = context.make_array(signature.args[0])(context, builder, args[0])
    if context.enable_boundscheck:
        spanned = context.get_abi_sizeof(pointee) * 8 // signature.args[0].dtype.bitwidth
        before = builder.icmp_signed("<", args[1], I64(0))
        beyond = builder.icmp_signed(">", args[1], builder.sub(array.nitems, I64(spanned)))
        with builder.if_then(builder.or_(before, beyond)):
            context.call_conv.return_user_exc(builder, IndexError, ("index is out of bounds",))
    return builder.bitcast(builder.gep(array.data, [args[1]]), pointee.as_pointer())


def _loader(result: Any) -> Any:
    @intrinsic
    def load(_: Any, array: Any, index: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            pointee = context.get_value_type(result)
            return builder.load(_pointer(context, builder, signature, args, pointee), align=1)

        return result(array, types.int64), build

    return load


def _storer(value_type: Any) -> Any:
    @intrinsic
    def store(_: Any, array: Any, index: Any, value: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
            builder.store(args[2], _pointer(context, builder, signature, args, args[2].type), 1)

        return types.void(array, types.int64, value_type), build

    return store


load, store = _loader(vector), _storer(vector)
load_u64, store_u64 = _loader(types.uint64), _storer(types.uint64)
# Unlike Numba's own indexing, these spend nothing on negative indices.
load_i64, store_i64 = _loader(types.int64), _storer(types.int64)
load_i32, store_i32 = _loader(types.int32), _storer(types.int32)
load_u32 = _loader(types.uint32)


@intrinsic
def load_half(_: Any, array: Any, index: Any) -> Any:
    """Sixteen bytes, then zeros."""
    half = ir.VectorType(I32, 4)

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        low = builder.load(_pointer(context, builder, signature, args, half), align=1)
        return builder.shuffle_vector(low, ir.Constant(half, None), constant(*range(8)))

    return vector(array, types.int64), build


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Asks for a cache line early. Any index is harmless."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        data = context.make_array(signature.args[0])(context, builder, args[0]).data
        address = builder.bitcast(builder.gep(data, [args[1]]), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, I32, I32, I32])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, I32(0), I32(3), I32(1)])

    return types.void(array, types.int64), build


@intrinsic
def splat(_: Any, value: Any) -> Any:
    """The low 32 bits of a value, in every lane."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first = builder.insert_element(constant(0), args[0], I32(0))
        return builder.shuffle_vector(first, first, constant(0))

    return vector(types.uint32), build


@intrinsic
def without_first_byte(_: Any, value: Any) -> Any:
    """Bytes 1 to 31, and then a zero."""
    kind = ir.VectorType(ir.IntType(8), 32)

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        later = ir.VectorType(I32, 32)(list(range(1, 33)))
        moved = builder.shuffle_vector(builder.bitcast(args[0], kind), kind(None), later)
        return builder.bitcast(moved, VECTOR)

    return vector(vector), build


@intrinsic
def is_zero(_: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        whole = ir.IntType(256)
        return builder.icmp_unsigned("==", builder.bitcast(args[0], whole), whole(0))

    return types.boolean(vector), build


@intrinsic
def parity(_: Any, value: Any) -> Any:
    """The xor of all 256 bits."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        words = builder.bitcast(args[0], _VECTOR_OF_WORDS)
        kind = ir.FunctionType(I64, [_VECTOR_OF_WORDS])
        fold = cgutils.get_or_insert_function(builder.module, kind, "llvm.vector.reduce.xor.v4i64")
        return builder.and_(builder.ctpop(builder.call(fold, [words])), I64(1))

    return types.int64(vector), build


@intrinsic
def lane_parities(_: Any, value: Any) -> Any:
    """In each lane, the xor of that lane's 32 bits."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        folded = args[0]
        for distance in (16, 8, 4, 2, 1):
            folded = builder.xor(folded, builder.lshr(folded, constant(distance)))
        return builder.and_(folded, constant(1))

    return vector(vector), build


@intrinsic
def trailing_zeros(_: Any, value: Any) -> Any:
    """The position of the lowest set bit of a word that is not zero."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.cttz(args[0], cgutils.true_bit)

    return types.int64(types.uint64), build


@intrinsic
def highest_bit(_: Any, value: Any) -> Any:
    """The position of the highest set bit of a word that is not zero."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.sub(I64(63), builder.ctlz(args[0], cgutils.true_bit))

    return types.int64(types.int64), build


@intrinsic
def high_product(_: Any, first: Any, second: Any) -> Any:
    """The upper word of the product of two words."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        wide = ir.IntType(128)
        product = builder.mul(*(builder.zext(word, wide) for word in args))
        return builder.trunc(builder.lshr(product, wide(64)), I64)

    return types.uint64(types.uint64, types.uint64), build


@intrinsic
def transpose(_: Any, rows: Any) -> Any:
    """Lane j of vector i becomes lane i of vector j."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vectors = cgutils.unpack_tuple(builder, args[0])
        # Each stage pairs vectors `gap` apart and is one machine shuffle a vector.
        for gap, low, high in (
            (1, (0, 8, 1, 9, 4, 12, 5, 13), (2, 10, 3, 11, 6, 14, 7, 15)),
            (2, (0, 1, 8, 9, 4, 5, 12, 13), (2, 3, 10, 11, 6, 7, 14, 15)),
            (4, (0, 1, 2, 3, 8, 9, 10, 11), (4, 5, 6, 7, 12, 13, 14, 15)),
        ):
            vectors = [
                builder.shuffle_vector(
                    vectors[i & ~gap], vectors[i | gap], constant(*(high if i & gap else low))
                )
                for i in range(8)
            ]
        ordered = [vectors[i] for i in (0, 2, 1, 3, 4, 6, 5, 7)]
        return context.make_tuple(builder, eight_vectors, ordered)

    return eight_vectors(eight_vectors), build


@intrinsic
def load_eight(_: Any, array: Any, index: Any, stride: Any) -> Any:
    """The vectors at index, index + stride, and so on."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointers = _eight_pointers(context, builder, signature, args)
        return context.make_tuple(
            builder, eight_vectors, [builder.load(p, align=1) for p in pointers]
        )

    return eight_vectors(array, types.int64, types.int64), build


@intrinsic
def store_eight(_: Any, array: Any, index: Any, stride: Any, values: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        pointers = _eight_pointers(context, builder, signature, args)
        for pointer, value in zip(pointers, cgutils.unpack_tuple(builder, args[3]), strict=True):
            builder.store(value, pointer, align=1)

    return types.void(array, types.int64, types.int64, eight_vectors), build


def _eight_pointers(context: Any, builder: Any, signature: Any, args: Any) -> list[Any]:
    array, first, stride = args[:3]
    indices = [builder.add(first, builder.mul(stride, I64(i))) for i in range(8)]
    return [_pointer(context, builder, signature, (array, index), VECTOR) for index in indices]
