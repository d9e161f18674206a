"""Asks short records about a whole catalogue, with one item in each vector lane.

In a plane of at most 32 bytes, every row starts at 0. So the hash's output meets the planes just as
it lies in the lanes, and no row is ever written out.
"""

import numpy as np

from dpset_beam._kernels.band import ACCEPT, BAND_BYTES, BITS, CUTS, SIZE, START, next_layer
from dpset_beam._kernels.blake3 import ONE_KEYED_BLOCK
from dpset_beam._kernels.compress import LANES, LAST_EIGHT, compress_wide
from dpset_beam._kernels.jit import helper, lean_kernel
from dpset_beam._kernels.simd import (
    FIRST_BYTES,
    lane_parities,
    load,
    load_eight,
    load_u32,
    scratch,
    splat,
    store,
    transpose,
)


def answer_short(
    owners: np.ndarray,
    digests: np.ndarray,
    row_keys: np.ndarray,
    shapes: np.ndarray,
    data: np.ndarray,
    answers: np.ndarray,
) -> np.ndarray:
    """Fills answers[i] for each owners[i] that is short. Returns the other rows."""
    if len(digests) < LANES // 2:  # Most lanes would be idle.
        return np.arange(len(owners))
    columns = np.zeros((4, len(digests) + LANES), np.uint32)
    columns[:, : len(digests)] = digests.view(np.uint32).T
    is_short, readings = np.empty(len(owners), bool), np.empty(columns.shape[1], np.uint32)
    outputs = {"answers": answers, "is_short": is_short, "readings": readings}
    _answer_short(row_keys, owners, shapes, data, columns, **outputs)
    return np.flatnonzero(~is_short)


@lean_kernel
def _answer_short(
    row_keys: np.ndarray,
    owners: np.ndarray,
    shapes: np.ndarray,
    data: np.ndarray,
    columns: np.ndarray,
    answers: np.ndarray,
    is_short: np.ndarray,
    readings: np.ndarray,
) -> None:
    planes, zero = scratch(np.uint32, 32, 8), splat(0)
    zeros, step = (zero, zero, zero, zero, zero, zero, zero, zero), columns.shape[1]

    def inputs(key: tuple, at: int) -> tuple:
        low = load(columns, at), load(columns, at + step)
        high = load(columns, at + 2 * step), load(columns, at + 3 * step)
        return key, low + high + zeros[:4], zeros, zero, splat(16), splat(ONE_KEYED_BLOCK)

    for i, owner in enumerate(owners):
        width = _copy_planes(shapes[owner], data, planes)
        is_short[i] = width <= BAND_BYTES
        if not is_short[i]:
            continue
        key, bits = transpose(load_eight(row_keys, 4 * owner, 0)), shapes[owner, BITS]
        for at in range(0, answers.shape[1], LANES):
            first, last = compress_wide(inputs(key, at), inputs(key, at + LAST_EIGHT))
            store(readings, at, _read(first, planes, bits, width))
            if LAST_EIGHT:
                store(readings, at + LAST_EIGHT, _read(last, planes, bits, width))
        accept = np.uint32(shapes[owner, ACCEPT])
        for item in range(answers.shape[1]):
            answers[i, item] = readings[item] < accept


@helper
def _copy_planes(shape: np.ndarray, data: np.ndarray, planes: np.ndarray) -> int:
    """Lays out the start of each plane by its bit, and returns the greatest width."""
    if shape[CUTS] == 0:  # A polynomial is never short.
        return BAND_BYTES + 1
    at, left, end = shape[START], shape[BITS], shape[START] + shape[SIZE]
    widest = 0
    while left:
        at, width, low = next_layer(data, at, end, left, shape[CUTS])
        within = load(FIRST_BYTES, 64 - min(width, BAND_BYTES))
        for bit in range(low, left):
            store(planes, 8 * bit, load(data, at) & within)
            at += width
        left, widest = low, max(widest, width)
    return widest


@helper
def _read(hashed: tuple, planes: np.ndarray, bits: int, width: int) -> object:
    """The readings of eight rows, from the hash's 32-bit words: the band in 0-7, and h in 10."""
    readings = hashed[1][2] & splat((1 << bits) - 1)
    for bit in range(bits):
        product = splat(0)
        for word in range(8):
            product ^= hashed[0][word] & splat(load_u32(planes, 8 * bit + word))
            if 4 * (word + 1) >= width:
                break
        readings ^= lane_parities(product) << splat(bit)
    return readings
