"""Randomized response: one noisy bit for every possible item, so only for a small universe."""

import math

import numpy as np
from numpy.typing import NDArray

from benchmarks.baselines.sketch import Packed, flip_bits


def encode(
    items: NDArray[np.int64], universe: int, epsilon: float, rng: np.random.Generator
) -> Packed:
    """Items are the integers below `universe`."""
    present = np.zeros(universe, np.bool_)
    present[items] = True
    data = np.packbits(present, bitorder="little")
    flip_bits(data, 1 / (1 + math.exp(epsilon)), rng)
    return data


def decode(data: Packed, items: NDArray[np.int64]) -> NDArray[np.bool_]:
    return data[items >> 3] >> (items & 7) & 1 == 1
