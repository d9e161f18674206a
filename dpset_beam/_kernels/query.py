"""One query in one call, from ids as `bytes` to the answer.

These hold no logic of their own: they hand arrays of one entry to the kernels for bulk work.
"""

import numpy as np
from numba import int64

from dpset_beam._kernels import band, blake3, crc, lookup
from dpset_beam._kernels.jit import helper, lean_kernel
from dpset_beam._kernels.simd import scratch

NO, YES, NO_RECORD, ASK_IN_BULK = range(4)
_DIGEST_BYTES = 16
_ROWS_FOR_ONE_HASH = 1 + blake3.LANES  # Idle lanes write their rows too.

_find, _hash_one = lookup.find_one, blake3.hash_one.compiled
_hash_pairs, _read = blake3.fill_pairs.compiled, band.fill_readings.compiled


@lean_kernel
def position(index: np.ndarray, data: np.ndarray, bounds: np.ndarray, user: bytes) -> int:
    """Which span is the user, or lookup.NOT_FOUND."""
    return _position(index, data, bounds, user)


@lean_kernel
def member(row_key: np.ndarray, shape: np.ndarray, data: np.ndarray, item: bytes) -> int:
    """The answer of the first record."""
    return _member(row_key, int64(0), shape, data, item)


@lean_kernel
def contains(
    index: np.ndarray,
    data: np.ndarray,
    bounds: np.ndarray,
    row_keys: np.ndarray,
    labels: np.ndarray,
    shapes: np.ndarray,
    user: bytes,
    item: bytes,
) -> int:
    """The spans of the data are users and their solutions in turn. Each label has a shape."""
    span, shape = _position(index, data, bounds, user), scratch(np.int64, 1, 5)
    if span == lookup.NOT_FOUND:
        return NO_RECORD
    for column in range(5):
        shape[0, column] = shapes[labels[span >> 1], column]
    shape[0, band.START] = bounds[span + 1]
    shape[0, band.SIZE] = bounds[span + 2] - bounds[span + 1]
    return _member(row_keys, span >> 1, shape, data, item)


@helper
def _position(index: np.ndarray, users: np.ndarray, bounds: np.ndarray, user: bytes) -> int:
    span = scratch(np.int64, 2)
    span[1] = len(user)
    return _find(index, users, bounds, user, span, span[0], crc.checksum(user, span[0], span[1]))


@helper
def _member(
    row_keys: np.ndarray, owner: int, shape: np.ndarray, data: np.ndarray, item: bytes
) -> int:
    """A polynomial, or an item of several BLAKE3 chunks, is left to the bulk path."""
    digest, row = scratch(np.uint64, 1, 2), scratch(np.uint64, _ROWS_FOR_ONE_HASH, 6)
    owners, first, reading = scratch(np.int64, 1), scratch(np.int64, 1), scratch(np.int64, 1)
    if shape[0, band.CUTS] == 0 or not _hash_one(blake3.UNKEYED, int64(0), item, digest):
        return ASK_IN_BULK
    owners[0] = owner
    _hash_pairs(row_keys, owners, digest, first, int64(_DIGEST_BYTES), row)
    _read(row, first, shape, data, False, reading)
    return YES if reading[0] < shape[0, band.ACCEPT] else NO
