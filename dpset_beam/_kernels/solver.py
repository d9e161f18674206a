"""Solves band systems over GF(2), for many users in one call. `band` describes rows and solutions.

Sorted by where they begin, the rows form a staircase, and Gaussian elimination never leaves the
band. Rows begin at whole bytes, so it takes a byte of columns at a time (drawn here with four):

    queue      1 0 1 1 | 0 1 1 0          pivots     1 0 0 1 | 0 1 0 0
               1 1 0 1 | 0 0 1 0    ->               . 1 0 0 | 0 1 1 0
               0 0 1 0 | 0 0 1 0                     . . 1 0 | 0 0 1 0
               0 1 1 0 | 1 1 0 1          queue      . . . . | 1 0 0 1

1. The rows that begin at this byte join a queue of those that are not yet pivots.
2. Rows leave the queue to become the byte's pivots, each of which is 0 in the others' columns.
3. The pivots clear the byte in the rest of the queue, whose rows then move on by one byte.

Step 2 looks at one byte of each row only. It notes each pivot's *recipe*: which of the rows that
left are xored to make it. Any recipe then takes two look-ups in tables of 16 sums, as in the method
of the Four Russians. A row that is still queued at the end depended on the others.

All planes share the elimination, each with its own bit of the right-hand side. A solution arrives
full of random bits and back substitution changes pivot columns only, so every free variable stays
uniform.
"""

import numpy as np
from numba import int64

from dpset_beam._kernels.band import BAND_BYTES, places_in, start_of, with_spare
from dpset_beam._kernels.groups import longest
from dpset_beam._kernels.jit import helper, lean_kernel
from dpset_beam._kernels.simd import (
    FIRST_BYTES,
    aligned_vectors,
    load,
    load_i32,
    load_i64,
    load_u32,
    parity,
    prefetch,
    scratch,
    store,
    store_i32,
    trailing_zeros,
    without_first_byte,
)

# Queued rows lie within the same 256 columns, so any more of them must be dependent.
_QUEUE = 256
# The two tables follow the queue, for the rows that left at columns 0-3 and at columns 4-7.
_LOW, _HIGH, _SLOTS = _QUEUE, _QUEUE + 16, _QUEUE + 32
_LOOKAHEAD = 32
# An 8 × 8 bit matrix is one word, a byte for each row. This picks the rows that a byte names.
_PICK = (255 * np.unpackbits(np.arange(256, dtype=np.uint8), bitorder="little")).view(np.int64)
_FIRST_COLUMN = 0x0101010101010101


def solve(
    rows: np.ndarray,
    targets: np.ndarray,
    bounds: np.ndarray,
    widths: np.ndarray,
    bits: int,
    noise: np.ndarray,
    lowest_bit: int = 0,
) -> tuple[np.ndarray, np.ndarray]:
    """Makes each of the rows[bounds[u]:bounds[u + 1]] read its target in user u's solution.

    `noise` is the users' solutions, joined and still random. Returns them solved, and for each
    user whether the rows were independent. Where they were not, the solution is meaningless.
    The planes stand for `bits` bits of the reading, from `lowest_bit` up.
    """
    most_rows = longest(bounds)
    widest = int(widths[0] if len(widths) == 1 else widths.max(initial=0))
    solutions, solved = with_spare(noise), np.empty(len(widths), bool)
    _solve(
        *(rows, targets, bounds, widths, bits, lowest_bit),
        solutions=solutions,
        solved=solved,
        order=np.empty(most_rows + _LOOKAHEAD, np.uint32),
        ends=np.empty(widest + 2, np.int32),
        pivots=aligned_vectors(8 * widest),
        sides=np.empty(max(8 * widest, most_rows), np.int32),
        has_pivots=np.empty(widest, bool),
    )
    return solutions[: len(noise)], solved


@lean_kernel
def _solve(
    rows: np.ndarray,
    targets: np.ndarray,
    bounds: np.ndarray,
    widths: np.ndarray,
    bits: int,
    lowest_bit: int,
    solutions: np.ndarray,
    solved: np.ndarray,
    order: np.ndarray,
    ends: np.ndarray,
    pivots: np.ndarray,
    sides: np.ndarray,
    has_pivots: np.ndarray,
) -> None:
    work = scratch(np.uint32, _SLOTS, 8), scratch(np.int32, _SLOTS)
    at = int64(0)
    for user in range(len(widths)):
        first, count, width = bounds[user], bounds[user + 1] - bounds[user], widths[user]
        _sort_by_start(rows, first, count, width, sides, ends, order)
        solved[user] = _eliminate(
            rows, targets, lowest_bit, order, ends, count, width, work, (pivots, sides), has_pivots
        )
        if solved[user]:
            _back_substitute(pivots, sides, has_pivots, width, bits, solutions, at)
        at += bits * width


@helper
def _sort_by_start(
    rows: np.ndarray,
    first: int,
    count: int,
    width: int,
    starts: np.ndarray,
    ends: np.ndarray,
    order: np.ndarray,
) -> None:
    """A counting sort. Afterwards, order[:ends[b]] are the rows that begin at byte b or before."""
    places, inverse = places_in(width)
    for byte in range(width + 2):
        ends[byte] = 0
    for i in range(count):
        starts[i] = start = start_of(rows[first + i, 4], places, inverse)
        store_i32(ends, start + 1, load_i32(ends, start + 1) + 1)
    for byte in range(width):
        ends[byte + 1] += ends[byte]
    for i in range(count):
        start = load_i32(starts, i)
        place = load_i32(ends, start)
        store_i32(order, place, first + i)
        store_i32(ends, start, place + 1)


@helper
def _eliminate(
    rows: np.ndarray,
    targets: np.ndarray,
    lowest_bit: int,
    order: np.ndarray,
    ends: np.ndarray,
    count: int,
    width: int,
    work: tuple,
    pivots: tuple,
    has_pivots: np.ndarray,
) -> bool:
    """Finds each column's pivot, or zeros if it is free. Returns whether the rows are independent.

    `work` and `pivots` each hold equations, as an array of bands and one of right-hand sides.
    """
    within = load(FIRST_BYTES, 64 - min(width, BAND_BYTES))
    head = tail = joined = int64(0)
    for byte in range(width):
        if tail - head + ends[byte] - joined > _QUEUE:
            return False
        while joined < ends[byte]:
            upcoming, i = load_u32(order, joined + _LOOKAHEAD), load_u32(order, joined)
            prefetch(rows, 6 * upcoming)
            prefetch(rows, 6 * upcoming + 5)
            prefetch(targets, upcoming)
            side = load_i64(rows, 6 * i + 5) >> lowest_bit ^ load_u32(targets, i)
            _put(work, tail % _QUEUE, load(rows, 6 * i) & within, side)
            tail, joined = tail + 1, joined + 1
        has_pivots[byte] = head < tail
        if head == tail:
            continue

        recipes, head, tail = _choose_pivots(work, head, tail)
        _fill_table(work, _LOW)
        _fill_table(work, _HIGH)
        for column in range(8):
            band, side = _made_by(work, recipes >> 8 * column)
            _put(pivots, 8 * byte + column, band, side)
        for place in range(head, tail):
            band, side = _get(work, place % _QUEUE)
            recipe = _product(_first_byte(work, place % _QUEUE), recipes)
            made, made_side = _made_by(work, recipe)
            _put(work, place % _QUEUE, without_first_byte(band ^ made), side ^ made_side)
    return head == tail and joined == count


@helper
def _choose_pivots(work: tuple, head: int, tail: int) -> tuple[int, int, int]:
    """Moves rows whose first bytes are independent into the tables, and others to the queue's end.

    Returns the recipe of each column's pivot, as a matrix, and the queue's new head and tail.
    """
    first_bytes = recipes = found = int64(0)
    end = tail
    while head < end and found < 8:
        byte = _first_byte(work, head % _QUEUE)
        band, side = _get(work, head % _QUEUE)
        rest = byte ^ _product(byte, first_bytes)
        is_new = rest != 0
        column = trailing_zeros(rest | 256) & 7
        # A new pivot takes its own row of the matrices, and clears its column in the others.
        changed = first_bytes >> column & _FIRST_COLUMN | 1 << 8 * column
        recipes ^= changed * (_product(byte, recipes) | 1 << column) * is_new
        first_bytes ^= changed * rest
        slot = _LOW + 16 * (column >> 2) + (1 << (column & 3))
        _put(work, slot * is_new + tail % _QUEUE * (not is_new), band, side)
        head, tail, found = head + 1, tail + (not is_new), found + is_new
    return recipes, head, tail


@helper
def _product(byte: int, matrix: int) -> int:
    """The xor of the matrix's rows that the byte names."""
    rows = matrix & load_i64(_PICK, byte)
    rows ^= rows >> 32
    rows ^= rows >> 16
    return (rows ^ rows >> 8) & 255


@helper
def _fill_table(work: tuple, table: int) -> None:
    """Completes a table from its entries 1, 2, 4 and 8. No recipe names a stale one."""
    for bit in range(1, 4):
        band, side = _get(work, table + (1 << bit))
        for lower in range(1, 1 << bit):
            other, other_side = _get(work, table + lower)
            _put(work, table + (1 << bit) + lower, band ^ other, side ^ other_side)


@helper
def _made_by(work: tuple, recipe: int) -> tuple:
    low, low_side = _get(work, _LOW + (recipe & 15))
    high, high_side = _get(work, _HIGH + (recipe >> 4 & 15))
    return low ^ high, low_side ^ high_side


@helper
def _first_byte(equations: tuple, slot: int) -> int:
    return load_i32(equations[0], 8 * slot) & 255


@helper
def _get(equations: tuple, slot: int) -> tuple:
    return load(equations[0], 8 * slot), load_i32(equations[1], slot)


@helper
def _put(equations: tuple, slot: int, band: object, side: int) -> None:
    store(equations[0], 8 * slot, band)
    store_i32(equations[1], slot, side)


@helper
def _back_substitute(
    pivots: np.ndarray,
    sides: np.ndarray,
    has_pivots: np.ndarray,
    width: int,
    bits: int,
    solutions: np.ndarray,
    at: int,
) -> None:
    """From the last byte to the first, flips the column of each pivot that reads wrong."""
    for byte in range(width - 1, -1, -1):
        for plane in range(bits * has_pivots[byte]):
            # Bytes beyond the plane meet only zero coefficients.
            place, flips = at + plane * width + byte, 0
            window = load(solutions, place)
            for bit in range(8):
                band, side = _get((pivots, sides), 8 * byte + bit)
                flips |= (parity(band & window) ^ side >> plane & 1) << bit
            solutions[place] ^= flips
