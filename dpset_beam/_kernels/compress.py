"""BLAKE3's compression function on eight or sixteen inputs at once, one in each vector lane.

It is written as LLVM IR because Numba would take many seconds to type its 900 operations. Being
inlined, it sheds the work for message words that are zero and output words that go unused.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from dpset_beam._kernels.numba_internals import CPU_FEATURES
from dpset_beam._kernels.simd import I32, eight_vectors

IV = (
    0x6A09E667, 0xBB67AE85, 0x3C6EF372, 0xA54FF53A, 0x510E527F, 0x9B05688C, 0x1F83D9AB, 0x5BE0CD19,
)  # fmt: skip
CHUNK_START, CHUNK_END, PARENT, ROOT, KEYED = 1, 2, 4, 8, 16

# With AVX-512, sixteen lanes take the time of eight. Without it, they spill out of the registers.
LANES = 16 if "+avx512f" in CPU_FEATURES else 8
LAST_EIGHT = LANES - 8

_ROUNDS = 7
_PERMUTATION = (2, 6, 3, 10, 7, 0, 4, 13, 1, 11, 12, 5, 9, 14, 15, 8)
_COLUMNS = ((0, 4, 8, 12), (1, 5, 9, 13), (2, 6, 10, 14), (3, 7, 11, 15))
_DIAGONALS = ((0, 5, 10, 15), (1, 6, 11, 12), (2, 7, 8, 13), (3, 4, 9, 14))
_OUTPUT = types.UniTuple(eight_vectors, 2)


@intrinsic
def compress(_: Any, inputs: Any) -> Any:
    """Takes (chain, message words 0-7, words 8-15, counter, length, flags), and returns output
    words 0-7 and 8-15.

    Counters stay below 2^32, so their upper word is zero.
    """

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _packed(builder, _compressed(builder, _unpacked(builder, args[0])))

    return _OUTPUT(inputs), build


@intrinsic
def compress_wide(_: Any, first: Any, last: Any) -> Any:
    """`compress` for the first and the last eight of LANES lanes, which may be the same eight."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def shuffled(a: Any, b: Any, lanes: range) -> Any:
            return builder.shuffle_vector(a, b, ir.VectorType(I32, len(lanes))(list(lanes)))

        pairs = zip(*(_unpacked(builder, inputs) for inputs in args), strict=True)
        words = _compressed(builder, [shuffled(a, b, range(LANES)) for a, b in pairs])
        halves = ([shuffled(w, w, range(at, at + 8)) for w in words] for at in (0, LAST_EIGHT))
        return cgutils.pack_array(builder, [_packed(builder, half) for half in halves])

    return types.UniTuple(_OUTPUT, 2)(first, last), build


def _unpacked(builder: Any, inputs: Any) -> list[Any]:
    parts = cgutils.unpack_tuple(builder, inputs, 6)
    return [word for eight in parts[:3] for word in cgutils.unpack_tuple(builder, eight)] + parts[
        3:
    ]


def _packed(builder: Any, words: list[Any]) -> Any:
    halves = [cgutils.pack_array(builder, half) for half in (words[:8], words[8:])]
    return cgutils.pack_array(builder, halves)


def _compressed(builder: Any, words: list[Any]) -> list[Any]:
    chain, message, (counter, length, flags) = words[:8], words[8:24], words[24:]
    state = [*chain, *map(flags.type, IV[:4]), counter, flags.type(0), length, flags]
    for _ in range(_ROUNDS):
        _mix(builder, state, _COLUMNS, message[:8])
        _mix(builder, state, _DIAGONALS, message[8:])
        message = [message[i] for i in _PERMUTATION]
    return list(map(builder.xor, state[8:] * 2, state[:8] + chain))


def _mix(builder: Any, state: list[Any], quads: Any, words: list[Any]) -> None:
    """Four G functions, interleaved so that the CPU always has independent work."""

    def rotate(value: Any, bits: int) -> Any:
        right = builder.lshr(value, value.type(bits))
        return builder.or_(right, builder.shl(value, value.type(32 - bits)))

    for half, (first_turn, second_turn) in enumerate(((16, 12), (8, 7))):
        for (a, b, _, d), word in zip(quads, words[half::2], strict=True):
            state[a] = builder.add(builder.add(state[a], word), state[b])
            state[d] = _opaque(builder, rotate(builder.xor(state[d], state[a]), first_turn))
        for _, b, c, d in quads:
            state[c] = builder.add(state[c], state[d])
            state[b] = rotate(builder.xor(state[b], state[c]), second_turn)


def _opaque(builder: Any, value: Any) -> Any:
    """The same vector, but LLVM cannot merge what made it into what uses it.

    Left alone, it moves byte shuffles across xors, and so doubles their number.
    """
    floats = ir.VectorType(ir.FloatType(), value.type.count)
    name, kind = f"llvm.arithmetic.fence.v{floats.count}f32", ir.FunctionType(floats, [floats])
    fence = cgutils.get_or_insert_function(builder.module, kind, name)
    return builder.bitcast(builder.call(fence, [builder.bitcast(value, floats)]), value.type)
