"""Joins scattered spans of bytes."""

import numpy as np

from dpset_beam._kernels.jit import helper, lean_kernel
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
    digests: np.ndarray, data: np.ndarray, bounds: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each data[bounds[i]:bounds[i + 1]] after the 16 bytes of digests[i], and their bounds."""
    joined_bounds = bounds - bounds[0] + 16 * np.arange(len(bounds))
    joined = np.empty(joined_bounds[-1] + 32, np.uint8)
    _prefix(digests, data, bounds, joined=joined)
    return joined, joined_bounds


@lean_kernel
def _prefix(digests: np.ndarray, data: np.ndarray, bounds: np.ndarray, joined: np.ndarray) -> None:
    at = 0
    for i in range(len(digests)):
        store(joined, at, load_half(digests, 2 * i))
        _copy(data, bounds[i], bounds[i + 1] - bounds[i], joined, at + 16)
        at += 16 + bounds[i + 1] - bounds[i]


@helper
def _copy(data: np.ndarray, start: int, size: int, joined: np.ndarray, at: int) -> None:
    if start + size + 32 <= len(data):
        # Whole vectors copy too much, which the next span overwrites.
        for k in range(0, size, 32):
            store(joined, at + k, load(data, start + k))
    else:
        for k in range(size):
            joined[at + k] = data[start + k]
