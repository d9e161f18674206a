"""ALP, the approximate Laplace projection of Aumüller, Lebeda and Pagh, on values of 0 or 1."""

import math
from dataclasses import dataclass

import numpy as np

from benchmarks.baselines.sketch import (
    Items,
    Packed,
    Release,
    Scores,
    bit_at,
    blank_release,
    flip_bits,
    hash_below,
    set_bit,
)
from dpset_beam._kernels.jit import kernel


@dataclass(frozen=True)
class Alp:
    """A member is written as `length` hashed bits in unary; a score estimates its value of 1.

    The authors' parameter, OpenDP's `alpha`, is ε / `length`.
    """

    epsilon: float
    length: float

    def encode(self, items: Items, size: int, rng: np.random.Generator) -> Release:
        release = blank_release(size, rng)
        _write_unary(release.data, release.salt, items, self.length, rng)
        flip_bits(release.data, 1 / (self.epsilon / self.length + 2), rng)
        return release

    def score(self, release: Release, items: Items) -> Scores:
        return _read_unary(release.data, release.salt, items, self.length)


def candidates(epsilon: float) -> list[Alp]:
    return [Alp(epsilon, length) for length in (0.5, 0.75, 1.0, 1.5, 2.0, 3.0, 4.0)]


@kernel
def _write_unary(
    data: Packed, salt: np.uint64, items: Items, length: float, rng: np.random.Generator
) -> None:
    whole = int(length)
    for i in range(len(items)):
        rounded = whole + (length > whole and rng.random() < length - whole)
        for which in range(rounded):
            set_bit(data, hash_below(items, i, salt, which, 8 * len(data)))


@kernel
def _read_unary(data: Packed, salt: np.uint64, items: Items, length: float) -> Scores:
    """The mean of the positions where the walk of an item's bits, read as ±1, peaks."""
    scores = np.empty(len(items))
    for i in range(len(items)):
        height, peak, position_sum, peaks = 0, 0, 0, 1
        for which in range(math.ceil(length)):
            height += 2 * int(bit_at(data, hash_below(items, i, salt, which, 8 * len(data)))) - 1
            # The bits are random, so arithmetic is much faster than branches.
            position_sum = position_sum * (height <= peak) + (which + 1) * (height >= peak)
            peaks = peaks * (height <= peak) + (height >= peak)
            peak = max(peak, height)
        scores[i] = position_sum / (peaks * length)
    return scores
