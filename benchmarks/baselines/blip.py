"""BLIP: a Bloom filter whose bits are flipped at random."""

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
class Blip:
    """An item's score is how many of its bits are set."""

    epsilon: float
    hashes: int

    def encode(self, items: Items, size: int, rng: np.random.Generator) -> Release:
        release = blank_release(size, rng)
        _insert(release.data, release.salt, items, self.hashes)
        flip_bits(release.data, 1 / (1 + math.exp(self.epsilon / self.hashes)), rng)
        return release

    def score(self, release: Release, items: Items) -> Scores:
        return _count_set_bits(release.data, release.salt, items, self.hashes)


def one_hash(epsilon: float) -> list[Blip]:
    return [Blip(epsilon, 1)]


def candidates(epsilon: float) -> list[Blip]:
    return [Blip(epsilon, hashes) for hashes in range(1, 7)]


@kernel
def _insert(data: Packed, salt: np.uint64, items: Items, hashes: int) -> None:
    for which in range(hashes):
        for i in range(len(items)):
            set_bit(data, hash_below(items, i, salt, which, 8 * len(data)))


@kernel
def _count_set_bits(data: Packed, salt: np.uint64, items: Items, hashes: int) -> Scores:
    scores = np.zeros(len(items))
    for which in range(hashes):
        for i in range(len(items)):
            scores[i] += bit_at(data, hash_below(items, i, salt, which, 8 * len(data)))
    return scores
