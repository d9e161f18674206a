"""A hash table of byte strings that is built once and searched many times.

Arrow's own `index_in` builds its table anew in each call, which a stream of small batches of
queries cannot afford.
"""

import numpy as np

from dpset_beam._kernels.jit import helper, lean_kernel, pure_kernel
from dpset_beam._kernels.simd import FIRST_BYTES, is_zero, load, prefetch

NOT_FOUND = -1
_LOOKAHEAD = 4


@helper
def _home(checksum: int, table: np.ndarray) -> int:
    # Users of one partition share the top bits of their checksum, so mix before using them.
    return ((checksum * 0x9E3779B1) & 0xFFFFFFFF) * len(table) >> 32


@helper
def _likely(table: np.ndarray, checksum: int) -> int:
    """The index of the string in a checksum's first slot, or 0 if that is empty."""
    return max(table[_home(checksum, table)], 0) & 0xFFFFFFFF


@helper
def equal(
    data: np.ndarray,
    bounds: np.ndarray,
    i: int,
    other: np.ndarray,
    other_bounds: np.ndarray,
    j: int,
) -> bool:
    """Whether string i of one array is string j of another."""
    at, other_at, length = bounds[i], other_bounds[j], bounds[i + 1] - bounds[i]
    if length != other_bounds[j + 1] - other_at:
        return False
    if length <= 32 and at + 32 <= len(data) and other_at + 32 <= len(other):
        return is_zero((load(data, at) ^ load(other, other_at)) & load(FIRST_BYTES, 64 - length))
    difference = 0
    for k in range(length):
        difference |= data[at + k] ^ other[other_at + k]
    return difference == 0


@helper
def _slot(
    table: np.ndarray,
    data: np.ndarray,
    bounds: np.ndarray,
    wanted: np.ndarray,
    wanted_bounds: np.ndarray,
    which: int,
    checksum: int,
) -> int:
    """The slot that holds a wanted string, or the empty slot where it belongs."""
    slot = _home(checksum, table)
    while table[slot] != NOT_FOUND:
        if table[slot] >> 32 == checksum >> 1 and equal(
            data, bounds, table[slot] & 0xFFFFFFFF, wanted, wanted_bounds, which
        ):
            break
        slot = slot + 1 if slot + 1 < len(table) else 0
    return slot


def build(data: np.ndarray, bounds: np.ndarray, checksums: np.ndarray) -> tuple[np.ndarray, int]:
    """The table of the strings, and the index of one that repeats, or NOT_FOUND."""
    table = np.full(2 * len(checksums) + 1, NOT_FOUND)
    return table, _build(data, bounds, checksums, table=table)


def doubled(table: np.ndarray) -> np.ndarray:
    """The table for the same strings, when each is followed by one that is not to be found."""
    return np.where(table == NOT_FOUND, table, table + (table & 0xFFFFFFFF))


@lean_kernel
def _build(data: np.ndarray, bounds: np.ndarray, checksums: np.ndarray, table: np.ndarray) -> int:
    for i in range(len(checksums)):
        slot = _slot(table, data, bounds, data, bounds, i, checksums[i])
        if table[slot] != NOT_FOUND:
            return i
        table[slot] = checksums[i] >> 1 << 32 | i
    return NOT_FOUND


@helper
def find_one(
    table: np.ndarray,
    data: np.ndarray,
    bounds: np.ndarray,
    wanted: np.ndarray,
    wanted_bounds: np.ndarray,
    which: int,
    checksum: int,
) -> int:
    """The index of a wanted string, or NOT_FOUND."""
    entry = table[_slot(table, data, bounds, wanted, wanted_bounds, which, checksum)]
    return NOT_FOUND if entry == NOT_FOUND else entry & 0xFFFFFFFF


@pure_kernel
def find(
    table: np.ndarray,
    data: np.ndarray,
    bounds: np.ndarray,
    wanted: np.ndarray,
    wanted_bounds: np.ndarray,
    checksums: np.ndarray,
    chosen: np.ndarray,
) -> np.ndarray:
    """`find_one` for each chosen one of the wanted strings."""
    found = np.empty(len(chosen), np.int64)
    for i, which in enumerate(chosen):
        # A slot leads to bounds and those to a string, so each is fetched a stage before the next.
        if i + 3 * _LOOKAHEAD < len(chosen):
            far, near = chosen[i + 3 * _LOOKAHEAD], chosen[i + _LOOKAHEAD]
            prefetch(table, _home(checksums[far], table))
            prefetch(wanted_bounds, far)
            prefetch(bounds, _likely(table, checksums[chosen[i + 2 * _LOOKAHEAD]]))
            prefetch(data, bounds[_likely(table, checksums[near])])
            prefetch(wanted, wanted_bounds[near])
        found[i] = find_one(table, data, bounds, wanted, wanted_bounds, which, checksums[which])
    return found
