"""BLAKE3's compression function on eight inputs at once, one in each vector lane.

It is written as LLVM IR because Numba would take many seconds to type its 900 operations. Being
inlined, it sheds the work for message words that are zero and output words that go unused.
"""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from dpset_beam._kernels.simd import constant, eight_vectors, opaque, vector

IV = (
    0x6A09E667, 0xBB67AE85, 0x3C6EF372, 0xA54FF53A, 0x510E527F, 0x9B05688C, 0x1F83D9AB, 0x5BE0CD19,
)  # fmt: skip
CHUNK_START, CHUNK_END, PARENT, ROOT, KEYED = 1, 2, 4, 8, 16

_ROUNDS = 7
_PERMUTATION = (2, 6, 3, 10, 7, 0, 4, 13, 1, 11, 12, 5, 9, 14, 15, 8)
_COLUMNS = ((0, 4, 8, 12), (1, 5, 9, 13), (2, 6, 10, 14), (3, 7, 11, 15))
_DIAGONALS = ((0, 5, 10, 15), (1, 6, 11, 12), (2, 7, 8, 13), (3, 4, 9, 14))


@intrinsic
def compress(_: Any, chain: Any, low: Any, high: Any, counter: Any, length: Any, flags: Any) -> Any:
    """Returns output words 0-7 and 8-15 for message words 0-7 (low) and 8-15 (high).

    Counters stay below 2^32, so their upper word is zero.
    """
    result = types.UniTuple(eight_vectors, 2)

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        chain, low, high = (cgutils.unpack_tuple(builder, words) for words in args[:3])
        state = [*chain, *map(constant, IV[:4]), args[3], constant(0), args[4], args[5]]
        message = low + high
        for _ in range(_ROUNDS):
            _mix(builder, state, _COLUMNS, message[:8])
            _mix(builder, state, _DIAGONALS, message[8:])
            message = [message[i] for i in _PERMUTATION]
        halves = [
            context.make_tuple(builder, eight_vectors, list(map(builder.xor, state[8:], other)))
            for other in (state[:8], chain)
        ]
        return context.make_tuple(builder, result, halves)

    return result(eight_vectors, eight_vectors, eight_vectors, vector, vector, vector), build


def _mix(builder: Any, state: list[Any], quads: Any, words: list[Any]) -> None:
    """Four G functions, interleaved so that the CPU always has independent work."""

    def rotate(value: Any, bits: int) -> Any:
        right, left = builder.lshr(value, constant(bits)), builder.shl(value, constant(32 - bits))
        return builder.or_(right, left)

    for half, (first_turn, second_turn) in enumerate(((16, 12), (8, 7))):
        for (a, b, _, d), word in zip(quads, words[half::2], strict=True):
            state[a] = builder.add(builder.add(state[a], word), state[b])
            state[d] = opaque(builder, rotate(builder.xor(state[d], state[a]), first_turn))
        for _, b, c, d in quads:
            state[c] = builder.add(state[c], state[d])
            state[b] = rotate(builder.xor(state[b], state[c]), second_turn)
