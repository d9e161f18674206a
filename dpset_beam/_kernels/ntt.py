"""Products of polynomials: schoolbook when one is short, else by number-theoretic transform.

The forward transform splits x^2h − w² into x^h − w and x^h + w until every factor is linear. A
block needs one root, and one table in bit-reversed order serves every size. The way back is the
transpose, with the same table: it returns the coefficients times the size, at negated indices.
"""

import numpy as np

from dpset_beam._kernels.field import Elements, shrink, times
from dpset_beam._kernels.jit import helper, kernel
from dpset_beam._limits import FIELD_PRIME

# The table of roots, and room for two transforms.
Workspace = tuple[Elements, Elements, Elements]

_NON_SQUARE = 3
# Entry i has order 2^(i + 2).
_ROOTS_OF_UNITY = np.array(
    [float(pow(_NON_SQUARE, FIELD_PRIME >> order, FIELD_PRIME)) for order in range(2, 29)]
)
_SCHOOLBOOK_LIMIT = 64


@helper
def power_of_two_from(least: int) -> int:
    size = 1
    while size < least:
        size *= 2
    return size


@kernel
def new_workspace(longest: int) -> Workspace:
    """What `add_product` needs for factors of up to `longest` coefficients."""
    size = power_of_two_from(longest)
    roots = np.empty(size)
    roots[0] = 1.0
    filled, order = 1, 0
    while filled < size:
        for i in range(filled):
            roots[filled + i] = shrink(times(roots[i], _ROOTS_OF_UNITY[order]))
        filled, order = 2 * filled, order + 1
    return roots, np.empty(2 * size), np.empty(2 * size)


@helper
def _split(low: float, high: float, root: float) -> tuple[float, float]:
    # Unreduced: after 28 rounds a value is still below 2^45, so any two may be multiplied.
    twisted = times(high, root)
    return low + twisted, low - twisted


@helper
def _join(low: float, high: float, root: float) -> tuple[float, float]:
    return shrink(low + high), times(low - high, root)


@helper
def _forward(polynomial: Elements, out: Elements, roots: Elements) -> None:
    for i in range(len(out)):
        out[i] = polynomial[i] if i < len(polynomial) else 0.0
    half, blocks = len(out) // 2, 1
    while half > 2:
        for block in range(blocks):
            low, high, root = out[2 * half * block :], out[2 * half * block + half :], roots[block]
            for i in range(half):
                low[i], high[i] = _split(low[i], high[i], root)
        half, blocks = half // 2, blocks * 2
    # The last two rounds have blocks too short for a vector, so they vectorise across blocks.
    for i in range(blocks):
        a, c = _split(out[4 * i], out[4 * i + 2], roots[i])
        b, d = _split(out[4 * i + 1], out[4 * i + 3], roots[i])
        out[4 * i], out[4 * i + 1] = _split(a, b, roots[2 * i])
        out[4 * i + 2], out[4 * i + 3] = _split(c, d, roots[2 * i + 1])


@helper
def _backward(values: Elements, roots: Elements) -> None:
    for i in range(len(values) // 4):
        a, b = _join(values[4 * i], values[4 * i + 1], roots[2 * i])
        c, d = _join(values[4 * i + 2], values[4 * i + 3], roots[2 * i + 1])
        values[4 * i], values[4 * i + 2] = _join(a, c, roots[i])
        values[4 * i + 1], values[4 * i + 3] = _join(b, d, roots[i])
    half, blocks = 4, len(values) // 8
    while blocks:
        for block in range(blocks):
            low, high = values[2 * half * block :], values[2 * half * block + half :]
            root = roots[block]
            for i in range(half):
                low[i], high[i] = _join(low[i], high[i], root)
        half, blocks = half * 2, blocks // 2


@helper
def _add_schoolbook(out: Elements, short: Elements, long: Elements, first: int) -> None:
    for degree in range(len(short)):
        factor = short[degree]
        target, source = out[max(degree - first, 0) :], long[max(first - degree, 0) :]
        for i in range(min(len(target), len(source))):
            target[i] += times(source[i], factor)
    for i in range(len(out)):
        out[i] = shrink(out[i])


@helper
def add_product(out: Elements, a: Elements, b: Elements, first: int, workspace: Workspace) -> None:
    """Adds to `out` the coefficients of a·b from degree `first` up. It may overlap neither."""
    short, long = (a, b) if len(a) < len(b) else (b, a)
    if len(short) <= _SCHOOLBOOK_LIMIT:
        _add_schoolbook(out, short, long, first)
        return
    # The product is cyclic: high degrees may wrap around, as long as they land below `first`.
    size = power_of_two_from(max(first + len(out), len(a) + len(b) - 1 - first, len(long)))
    roots, left, right = workspace[0], workspace[1][:size], workspace[2][:size]
    _forward(a, left, roots)
    _forward(b, right, roots)
    for i in range(size):
        left[i] = times(left[i], right[i])
    _backward(left, roots)
    reciprocal_of_size = -float(FIELD_PRIME // size)
    for i in range(len(out)):
        out[i] = shrink(out[i] + times(left[-(first + i) & (size - 1)], reciprocal_of_size))
