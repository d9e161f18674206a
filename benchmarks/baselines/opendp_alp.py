"""OpenDP's ALP, as a check on ours."""

import math

import numpy as np
import opendp.prelude as dp

from benchmarks.baselines.sketch import Scores

_SIZE_FACTOR = 8


def size(epsilon: float, alpha: int, count: int) -> int:
    """The bytes that OpenDP's bits would fill. It rounds their number up to a power of two."""
    return 2 ** math.ceil(math.log2(int(_SIZE_FACTOR * count * epsilon / alpha))) // 8


def scores(epsilon: float, alpha: int, count: int) -> tuple[Scores, Scores]:
    """OpenDP's estimates for a set of `count` items, and for as many other items."""
    dp.enable_features("contrib")
    measurement = dp.m.make_alp_queryable(
        dp.map_domain(dp.atom_domain(T=str), dp.atom_domain(T=int)),
        dp.l01inf_distance(dp.absolute_distance(T=int)),
        scale=epsilon,
        total_limit=count,
        value_limit=1,
        size_factor=_SIZE_FACTOR,
        alpha=alpha,
    )
    estimate = measurement({str(item): 1 for item in range(count)})
    found = np.array([estimate(str(item)) for item in range(2 * count)])
    return found[:count], found[count:]
