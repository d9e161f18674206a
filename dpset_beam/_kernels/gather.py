"""Joins scattered spans of bytes."""

import numpy as np

from dpset_beam._kernels.jit import inline_helper, lean_kernel
from dpset_beam._kernels.simd import load, load_half, prefetch, store

_LOOKAHEAD = 16


def gather(data: np.ndarray, starts: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """The bytes in which [bounds[i]:bounds[i + 1]] is a copy of the data from starts[i]."""
    joined = np.empty(bounds[-1] + 32, np.uint8)
    _gather(data, starts, bounds, joined=joined)
    joined[-32:] = 0
    return joined[:-32]


@lean_kernel
def _gather(data: np.ndarray, starts: np.ndarray, bounds: np.ndarray, joined: np.ndarray) -> None:
    for i in range(len(starts)):
        if i + _LOOKAHEAD < len(starts):
            prefetch(data, starts[i + _LOOKAHEAD])
        _copy(data, starts[i], bounds[i + 1] - bounds[i], joined, bounds[i])


def prefixed(
    digests: np.ndarray, data: np.ndarray, bounds: np.ndarray, copies: int
) -> tuple[np.ndarray, np.ndarray]:
    """Joins some copies of each span, each after the next of the digests, which may wrap around."""
    count = copies * (len(bounds) - 1)
    joined = np.empty(copies * (bounds[-1] - bounds[0]) + 16 * count + 32, np.uint8)
    joined_bounds = np.zeros(count + 1, np.int64)
    _prefix(digests, data, bounds, copies, joined=joined, ends=joined_bounds[1:])
    return joined, joined_bounds


@lean_kernel
def _prefix(
    digests: np.ndarray,
    data: np.ndarray,
    bounds: np.ndarray,
    copies: int,
    joined: np.ndarray,
    ends: np.ndarray,
) -> None:
    at = digest = 0
    for span in range(len(bounds) - 1):
        start, size = bounds[span], bounds[span + 1] - bounds[span]
        for i in range(copies * span, copies * (span + 1)):
            store(joined, at, load_half(digests, 2 * digest))
            _copy(data, start, size, joined, at + 16)
            ends[i] = at = at + 16 + size
            digest = digest + 1 if digest + 1 < len(digests) else 0


@inline_helper
def _copy(data: np.ndarray, start: int, size: int, joined: np.ndarray, at: int) -> None:
    if start + size + 32 <= len(data):
        # Whole vectors copy too much, which the next span overwrites. Most spans need just one.
        store(joined, at, load(data, start))
        for k in range(32, size, 32):
            store(joined, at + k, load(data, start + k))
    else:
        for k in range(size):
            joined[at + k] = data[start + k]
