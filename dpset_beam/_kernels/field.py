"""Exact arithmetic modulo the 40-bit FIELD_PRIME, on whole numbers held in doubles.

Vector units have no 64-bit by 64-bit integer product, but a fused multiply-add gives the part of
a product that rounding drops. So the 80-bit product of two residues is the exact sum of two
doubles, and plain loops over these functions vectorise. Nothing here is approximate: a rounded
quotient only picks which multiple of the prime is taken off.

An element is any whole double congruent to it, of either sign. A double has 13 bits to spare, so
sums may go unreduced for a while. Never compile this with `fastmath`.
"""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from dpset_beam._kernels.jit import helper
from dpset_beam._limits import FIELD_PRIME

Elements = NDArray[np.float64]

_PRIME = float(FIELD_PRIME)
_RECIPROCAL = 1 / FIELD_PRIME


@intrinsic
def _fused(typing_context: Any, a: Any, b: Any, c: Any) -> Any:
    """a·b + c, rounded once. A processor without the instruction calls the C library's."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fma(*arguments)

    return types.float64(types.float64, types.float64, types.float64), generate


@helper
def shrink(a: float) -> float:
    """The same element within about half the prime of zero, for |a| ≤ 2^53."""
    return _fused(-np.rint(a * _RECIPROCAL), _PRIME, a)


@helper
def times(a: float, b: float) -> float:
    """The product, nearer to zero than the prime, for |a·b| ≤ 2^90."""
    rounded = a * b
    return shrink(rounded) + _fused(a, b, -rounded)


@helper
def inverse(a: float) -> float:
    """1/a, by Fermat's little theorem."""
    result, exponent = 1.0, FIELD_PRIME - 2
    while exponent:
        if exponent & 1:
            result = times(result, a)
        a = times(a, a)
        exponent >>= 1
    return result


@helper
def residue(a: float) -> np.uint64:
    """The element as an integer in [0, FIELD_PRIME)."""
    signed = np.int64(shrink(a))
    return np.uint64(signed + FIELD_PRIME if signed < 0 else signed)


@helper
def divide_each(numerators: Elements, denominators: Elements) -> None:
    """Divides in place by non-zero denominators, with one inversion for all of them."""
    product = 1.0
    for i in range(len(numerators)):
        numerators[i] = times(numerators[i], product)
        product = times(product, denominators[i])
    reciprocal = inverse(product)
    for i in range(len(numerators) - 1, -1, -1):
        numerators[i] = times(numerators[i], reciprocal)
        reciprocal = times(reciprocal, denominators[i])
