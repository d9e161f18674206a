"""What the baselines share: their interface, their hash, and flipping bits."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from dpset_beam._kernels.jit import helper, kernel

# An item is a row of two words.
Items = NDArray[np.uint64]
Packed = NDArray[np.uint8]
Scores = NDArray[np.float64]


@dataclass(frozen=True)
class Release:
    salt: np.uint64
    data: Packed


class Sketch(Protocol):
    """Encodes a set in `size` bytes, and scores queries: members tend to score higher."""

    def encode(self, items: Items, size: int, rng: np.random.Generator) -> Release: ...

    def score(self, release: Release, items: Items) -> Scores: ...


def random_items(count: int, rng: np.random.Generator) -> Items:
    return rng.integers(2**64, size=(count, 2), dtype=np.uint64)


def blank_release(size: int, rng: np.random.Generator) -> Release:
    return Release(rng.integers(2**64, dtype=np.uint64), np.zeros(size, np.uint8))


@helper
def _mix(word: np.uint64) -> np.uint64:
    """The finaliser of SplitMix64."""
    word = (word ^ word >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ word >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return word ^ word >> np.uint64(31)


@helper
def hash_below(items: Items, i: int, salt: np.uint64, which: int, limit: int) -> np.uint64:
    """Hash function number `which` of item i, uniform below a limit of at most 2^32."""
    word = _mix(_mix(items[i, 0] ^ salt) + items[i, 1] + np.uint64(which))
    return (word >> np.uint64(32)) * np.uint64(limit) >> np.uint64(32)


@helper
def bit_at(data: Packed, position: np.uint64) -> np.int64:
    return np.int64(data[position >> np.uint64(3)] >> (position & np.uint64(7))) & 1


@helper
def set_bit(data: Packed, position: np.uint64) -> None:
    data[position >> np.uint64(3)] |= np.uint64(1) << (position & np.uint64(7))


@kernel
def flip_bits(data: Packed, probability: float, rng: np.random.Generator) -> None:
    """Jumps from one flipped bit to the next, so rare flips cost little."""
    mean_gap = -1 / math.log1p(-probability)
    position = int(rng.standard_exponential() * mean_gap)
    while position < 8 * len(data):
        data[position >> 3] ^= 1 << (position & 7)
        position += 1 + int(rng.standard_exponential() * mean_gap)
