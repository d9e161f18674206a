"""The DP Count Sketch of Zhao and others (2022), with its counters rounded to fit the space."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from benchmarks.baselines.sketch import Items, Packed, Release, Scores, blank_release, hash_below
from dpset_beam._kernels.jit import kernel

# Gaussian noise cannot give δ = 0. This δ reproduces the paper's error for the sketch.
DELTA = 2.0**-40


@dataclass(frozen=True)
class CountSketch:
    """Rows of signed, noisy counters. An item's score is the median of its counters.

    A counter is published as one of 2^`counter_bits` levels, `step` apart and centred on zero.
    Rounding comes after the noise, so it costs no privacy, and it buys many more counters.
    """

    epsilon: float
    rows: int
    counter_bits: int
    step: float

    @property
    def noise_deviation(self) -> float:
        rho = (math.sqrt(self.epsilon - math.log(DELTA)) - math.sqrt(-math.log(DELTA))) ** 2
        return math.sqrt(self.rows / (2 * rho))

    def encode(self, items: Items, size: int, rng: np.random.Generator) -> Release:
        release = blank_release(size, rng)
        counters = rng.standard_normal(8 * size // self.counter_bits, np.float32)
        counters *= self.noise_deviation
        _count(counters, release.salt, items, self.rows)
        _round_and_pack(release.data, counters, self.counter_bits, self.step)
        return release

    def score(self, release: Release, items: Items) -> Scores:
        return _medians(release.data, release.salt, items, self.rows, self.counter_bits, self.step)


def candidates(epsilon: float) -> list[CountSketch]:
    roundings = [(1, 1.0), (2, 0.5), (2, 2.0), (4, 0.5), (4, 2.0), (8, 0.25)]
    return [CountSketch(epsilon, rows, *rounding) for rows in (1, 3) for rounding in roundings]


@kernel
def _count(counters: NDArray[np.float32], salt: np.uint64, items: Items, rows: int) -> None:
    width = len(counters) // rows
    for row in range(rows):
        for i in range(len(items)):
            place = np.int64(hash_below(items, i, salt, row, 2 * width))
            counters[row * width + (place >> 1)] += 1 - 2 * (place & 1)


@kernel
def _round_and_pack(data: Packed, counters: NDArray[np.float32], bits: int, step: float) -> None:
    levels, per_step = 1 << bits, 1 / step
    for i in range(len(counters)):
        level = min(max(int(counters[i] * per_step + levels / 2), 0), levels - 1)
        data[i * bits >> 3] |= level << (i * bits & 7)


@kernel
def _medians(
    data: Packed, salt: np.uint64, items: Items, rows: int, bits: int, step: float
) -> Scores:
    width, top = 8 * len(data) // bits // rows, (1 << bits) - 1
    scores, ordered = np.empty(len(items)), np.empty(rows)
    for i in range(len(items)):
        for row in range(rows):
            place = np.int64(hash_below(items, i, salt, row, 2 * width))
            first_bit = (row * width + (place >> 1)) * bits
            level = data[first_bit >> 3] >> (first_bit & 7) & top
            value = (1 - 2 * (place & 1)) * (level - top / 2) * step
            for j in range(row):
                ordered[j], value = min(ordered[j], value), max(ordered[j], value)
            ordered[row] = value
        scores[i] = ordered[rows // 2]
    return scores
