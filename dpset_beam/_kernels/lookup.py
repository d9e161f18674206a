"""A hash table of byte strings that is built once and searched many times.

Arrow's own `index_in` builds its table anew in each call, which a stream of small batches of
queries cannot afford.
"""

import numpy as np

from dpset_beam._kernels.jit import helper, pure_kernel
from dpset_beam._kernels.simd import prefetch

NOT_FOUND = -1
_LOOKAHEAD = 8


@helper
def _home(checksum: int, table: np.ndarray) -> int:
    # Users of one partition share the top bits of their checksum, so mix before using them.
    return ((checksum * 0x9E3779B1) & 0xFFFFFFFF) * len(table) >> 32


@helper
def _slot(
    table: np.ndarray,
    data: np.ndarray,
    bounds: np.ndarray,
    wanted: np.ndarray,
    start: int,
    end: int,
    checksum: int,
) -> int:
    """The slot that holds wanted[start:end], or the empty slot where it belongs."""
    slot = _home(checksum, table)
    while table[slot] != NOT_FOUND:
        entry = table[slot] & 0xFFFFFFFF
        if table[slot] >> 32 == checksum >> 1 and bounds[entry + 1] - bounds[entry] == end - start:
            difference = 0
            for i in range(end - start):
                difference |= data[bounds[entry] + i] ^ wanted[start + i]
            if difference == 0:
                break
        slot = slot + 1 if slot + 1 < len(table) else 0
    return slot


@pure_kernel
def build(data: np.ndarray, bounds: np.ndarray, checksums: np.ndarray) -> tuple[np.ndarray, int]:
    """The table of the strings, and the index of one that repeats, or NOT_FOUND."""
    table = np.empty(2 * len(checksums) + 1, np.int64)
    for slot in range(len(table)):
        table[slot] = NOT_FOUND
    for i in range(len(checksums)):
        slot = _slot(table, data, bounds, data, bounds[i], bounds[i + 1], checksums[i])
        if table[slot] != NOT_FOUND:
            return table, i
        table[slot] = checksums[i] >> 1 << 32 | i
    return table, NOT_FOUND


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
    """The index of each chosen one of the wanted strings, or NOT_FOUND."""
    found = np.empty(len(chosen), np.int64)
    for i, which in enumerate(chosen):
        if i + _LOOKAHEAD < len(chosen):
            prefetch(table, _home(checksums[chosen[i + _LOOKAHEAD]], table))
        start, end = wanted_bounds[which], wanted_bounds[which + 1]
        entry = table[_slot(table, data, bounds, wanted, start, end, checksums[which])]
        found[i] = NOT_FOUND if entry == NOT_FOUND else entry & 0xFFFFFFFF
    return found
