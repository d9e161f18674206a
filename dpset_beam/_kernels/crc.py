"""CRC-32 as in zlib, eight bytes a step. A state starts as all ones and is inverted at the end."""

import zlib

import numpy as np
from numba import int64

from dpset_beam._kernels.jit import inline_helper, lean_kernel
from dpset_beam._kernels.simd import load_u64

ALL_ONES = 0xFFFFFFFF
# Row n gives the effect of a byte that n more bytes follow.
_TABLES = np.array(
    [
        [zlib.crc32(bytes([byte]) + bytes(n), ALL_ONES) ^ ALL_ONES for byte in range(256)]
        for n in range(8)
    ],
    np.uint32,
)


@inline_helper
def add_word(state: int, word: int) -> int:
    """Takes in a 64-bit number as its eight bytes, lowest first."""
    word ^= state
    state = 0
    for i in range(8):
        state ^= _TABLES[7 - i, (word >> (8 * i)) & 0xFF]
    return state


@inline_helper
def add_bytes(state: int, data: np.ndarray, start: int, end: int) -> int:
    while start + 8 < end:
        state = add_word(state, int64(load_u64(data, start)))
        start += 8
    if start < end and start + 8 <= len(data):
        # Zeros in front change nothing, so the last one to eight bytes take one step too.
        bits, word = 8 * (end - start), int64(load_u64(data, start)) ^ state
        return add_word(int64(0), word << (64 - bits)) ^ (state >> min(bits, 32))
    for i in range(start, end):
        state = _TABLES[0, (state ^ data[i]) & 0xFF] ^ (state >> 8)
    return state


@inline_helper
def checksum(data: np.ndarray, start: int, end: int) -> int:
    return add_bytes(int64(ALL_ONES), data, start, end) ^ ALL_ONES


def checksums(data: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """The CRC-32 of each data[bounds[i]:bounds[i + 1]]."""
    result = np.empty(len(bounds) - 1, np.int64)
    _checksums(data, bounds, result=result)
    return result


@lean_kernel
def _checksums(data: np.ndarray, bounds: np.ndarray, result: np.ndarray) -> None:
    for i in range(len(result)):
        result[i] = checksum(data, bounds[i], bounds[i + 1])
