"""Band systems over GF(2): their layout, and how they are read. `solver` makes them.

A row is 256 random bits that begin at a random byte, with zeros elsewhere. It comes from six hashed
words: the band in words 0-3, the start from word 4, and the mask h from word 5.

A solution is `bits` planes of `width` bytes, one after another, the lowest bit's first. A row's
reading is its product with each plane, xored with h. A layered solution is several such systems,
each for some bits of the reading, the highest first.
"""

from typing import Any

import numpy as np
from numba import int64

from dpset_beam._kernels.jit import helper, lean_kernel, pure_kernel
from dpset_beam._kernels.simd import (
    FIRST_BYTES,
    high_product,
    highest_bit,
    load,
    load_i64,
    load_u64,
    parity,
    prefetch,
    scratch,
    store_i64,
)
from dpset_beam._kernels.wire import varint

# The columns of a shape.
START, SIZE, BITS, ACCEPT, CUTS = range(5)

BAND_BYTES = 32
# Reading takes whole vectors, which may reach this far past the last solution.
SPARE = bytes(BAND_BYTES)
_ALL_BITS = np.uint64(2**64 - 1)
# Rows are read this many at a time, so that their cache misses overlap.
_STAGE, _LOOKAHEAD = 256, 4
_STAGE_AND_LOOKAHEAD = _STAGE + _LOOKAHEAD
# So many planes decide the answer for seven absent items in eight.
_PLANES_A_PASS = 3
# Fewer rows than this gain less from another pass than it costs to begin one.
_FEW_ROWS = 8


@helper
def places_in(width: int) -> tuple[np.uint64, np.uint64]:
    """At how many bytes a row can start, and 2^64 over that, rounded down."""
    if width <= BAND_BYTES:
        return np.uint64(1), _ALL_BITS
    places = np.uint64(width - BAND_BYTES + 1)
    return places, _ALL_BITS // places


@helper
def start_of(hashed: np.uint64, places: np.uint64, inverse: np.uint64) -> int:
    """hashed mod places, without a division. The quotient is at most one too small."""
    rest = hashed - high_product(hashed, inverse) * places
    return int64(rest - places if rest >= places else rest)


def with_spare(data: np.ndarray) -> np.ndarray:
    return np.concatenate([data, np.frombuffer(SPARE, np.uint8)])


def shapes(starts: np.ndarray, sizes: np.ndarray, bits: Any, accept: Any, cuts: Any) -> np.ndarray:
    """What `read` needs to know of each solution. `cuts` marks the lowest bit of each layer."""
    shapes = np.empty((len(starts), CUTS + 1), np.int64)
    for column, values in enumerate((starts, sizes, bits, accept, cuts)):
        shapes[:, column] = values
    return shapes


def read(
    rows: np.ndarray, owners: np.ndarray, shapes: np.ndarray, data: np.ndarray, whole: bool
) -> np.ndarray:
    """The reading of each row in its owner's solution.

    Unless `whole`, it stops soon after the first bit that differs from that of accept − 1, and
    the lower bits stay 0.
    """
    readings = np.empty(len(rows), np.int64)
    fill_readings(rows, owners, shapes, data, whole, readings=readings)
    return readings


@lean_kernel
def fill_readings(
    rows: np.ndarray,
    owners: np.ndarray,
    shapes: np.ndarray,
    data: np.ndarray,
    whole: bool,
    readings: np.ndarray,
) -> None:
    """Rows of one owner advance together, a few planes at a time, with no branch on an answer."""
    going, starts = scratch(np.int64, _STAGE), scratch(np.int64, _STAGE_AND_LOOKAHEAD)
    first = 0
    while first < len(readings):
        owner, count = owners[first], 0
        while count < _STAGE and first < len(readings) and load_i64(owners, first) == owner:
            store_i64(going, count, first)
            store_i64(readings, first, 0)
            count, first = count + 1, first + 1
        if first + 8 < len(readings):
            prefetch(shapes, 5 * owners[first + 8])
            prefetch(data, shapes[owners[first + 4], START])

        at, left, cuts = shapes[owner, START], shapes[owner, BITS], shapes[owner, CUTS]
        end, highest = at + shapes[owner, SIZE], shapes[owner, ACCEPT] - 1
        while count and cuts & ((1 << left) - 1):
            planes, width, low = next_layer(data, at, end, left, cuts)
            at = planes + width * (left - low)
            within = load(FIRST_BYTES, 64 - min(width, BAND_BYTES))
            places, inverse = places_in(width)
            for j in range(count):
                hashed = load_u64(rows, 6 * load_i64(going, j) + 4)
                start = start_of(hashed, places, inverse) if places > 1 else 0
                store_i64(starts, j, planes + start)
            while count and left > low:
                stop = low if whole or count < _FEW_ROWS else max(low, left - _PLANES_A_PASS)
                own_bits, undecided = (1 << left) - (1 << stop), 0
                deciding_bits = 0 if whole else own_bits
                for j in range(count):
                    i, start = load_i64(going, j), load_i64(starts, j)
                    upcoming = load_i64(starts, j + _LOOKAHEAD)
                    band, product = load(rows, 6 * i) & within, 0
                    for plane in range(left - low - 1, stop - low - 1, -1):
                        prefetch(data, upcoming + plane * width + 16)
                        product = 2 * product + parity(band & load(data, start + plane * width))
                    value = (product << stop ^ load_i64(rows, 6 * i + 5)) & own_bits
                    store_i64(readings, i, load_i64(readings, i) | value)
                    store_i64(going, undecided, i)
                    store_i64(starts, undecided, start)
                    undecided += (value ^ highest) & deciding_bits == 0
                left, count = stop, undecided


@helper
def next_layer(data: np.ndarray, at: int, end: int, left: int, cuts: int) -> tuple[int, int, int]:
    """Where the next layer's planes start, their width, and the layer's lowest bit.

    `left` bits of the reading are still to come. The last layer takes the rest of the solution.
    """
    cuts &= (1 << left) - 1
    low = highest_bit(cuts)
    if cuts == 1 << low:
        return at, (end - at) // (left - low), low
    width, at = varint(data, at, end, int64(5))
    return at, width, low


@pure_kernel
def first_widths(
    data: np.ndarray, starts: np.ndarray, sizes: np.ndarray, bits: int, cuts: int
) -> np.ndarray:
    """The width of each solution's first layer, or 0 unless its layers fill it exactly."""
    widths = np.zeros(len(starts), np.int64)
    for i in range(len(starts)):
        at, end, left = starts[i], starts[i] + sizes[i], bits
        first = width = next_layer(data, at, end, left, cuts)[1]
        while left and width > 0 and at < end:
            at, width, low = next_layer(data, at, end, left, cuts)
            at, left = at + width * (left - low), low
        if left == 0 and width > 0 and at == end:
            widths[i] = first
    return widths
