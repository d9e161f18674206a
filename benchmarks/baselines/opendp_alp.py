"""OpenDP's ALP, as a check on ours."""

import math
import time
from typing import Any

import numpy as np
import opendp.prelude as dp

from benchmarks.baselines.sketch import Scores

_SIZE_FACTOR = 8
_DEFAULT_ALPHA = 4


def size(epsilon: float, alpha: int, count: int) -> int:
    """The bytes that OpenDP's bits would fill. It rounds their number up to a power of two."""
    return 2 ** math.ceil(math.log2(int(_SIZE_FACTOR * count * epsilon / alpha))) // 8


def scores(epsilon: float, alpha: int, count: int) -> tuple[Scores, Scores]:
    """OpenDP's estimates for a set of `count` items, and for as many other items."""
    estimate = _measurement(epsilon, alpha, count)(_counts(count))
    found = np.array([estimate(str(item)) for item in range(2 * count)])
    return found[:count], found[count:]


def build_seconds(epsilon: float, count: int) -> float:
    """The time to release a set, at OpenDP's default alpha and a size far below its default."""
    measurement, counts = _measurement(epsilon, _DEFAULT_ALPHA, count), _counts(count)
    start = time.perf_counter()
    measurement(counts)
    return time.perf_counter() - start


def _counts(count: int) -> dict[str, int]:
    return {str(item): 1 for item in range(count)}


def _measurement(epsilon: float, alpha: int, count: int) -> Any:
    dp.enable_features("contrib")
    return dp.m.make_alp_queryable(
        dp.map_domain(dp.atom_domain(T=str), dp.atom_domain(T=int)),
        dp.l01inf_distance(dp.absolute_distance(T=int)),
        scale=epsilon,
        total_limit=count,
        value_limit=1,
        size_factor=_SIZE_FACTOR,
        alpha=alpha,
    )
