"""Interpolation and evaluation for the Vandermonde mechanism.

Lagrange's formula says that the polynomial through the pairs (x_i, y_i) is

    L = Σ y_i / Z'(x_i) · Z / (x − x_i),    where Z = Π (x − x_i).

Taken term by term that is quadratic. Three walks over a tree of products make it O(n log² n):

    level 2                   Z = A·B
    level 1          A                        B
    level 0    x − x_0   x − x_1      x − x_2   x − x_3

1. Up: multiply the children, to get every node and Z.
2. Down: evaluate Z' at all points. A node M holds the first deg M terms after the point of Z'/M,
   as a series in 1/x. Z'/A is B·Z'/(A·B), so a child's terms are a slice of one product, and only
   the root divides. A leaf's single term is Z'(x_i). This is Bernstein's scaled remainder tree.
3. Up: add the fractions y_i/Z'(x_i) / (x − x_i) in pairs. The numerator at the root is L.

Coefficients go lowest degree first. Nodes are monic and their leading 1 is not stored, so every
level is one row of the same width. Points at zero pad that width to a power of two; they shift Z
and L up by as many degrees, and nodes made only of them are skipped.
"""

import numpy as np
from numpy.typing import NDArray

from dpset_beam._kernels.field import Elements, divide_each, residue, shrink, times
from dpset_beam._kernels.jit import helper, kernel
from dpset_beam._kernels.ntt import Workspace, add_product, new_workspace, power_of_two_from
from dpset_beam._limits import COEFFICIENT_BYTES, FIELD_PRIME

Residues = NDArray[np.uint64]
Offsets = NDArray[np.int64]

_TWO_TO_THE_64 = float(2**64 % FIELD_PRIME)
# Horner's rule waits on each product, so this many run side by side.
_CHAINS = 64
# From these sizes on, a tree of the queries beats Horner's rule for each.
_TREE_COEFFICIENTS = 4096
_TREE_QUERIES = 256
# A literal 0 would have Numba compile `add_product` a second time.
_LOWEST = np.int64(0)


@kernel
def reduce(words: Residues) -> Residues:
    """Each row of two words, as a 128-bit little-endian number, modulo the prime."""
    prime = np.uint64(FIELD_PRIME)
    out = np.empty(len(words), np.uint64)
    for i in range(len(words)):
        low, high = float(words[i, 0] % prime), float(words[i, 1] % prime)
        out[i] = residue(low + times(high, _TWO_TO_THE_64))
    return out


@kernel
def interpolate(
    points: Residues, values: Residues, bounds: Offsets, coefficients: Residues
) -> None:
    """Overwrites each user's row of k uniform coefficients with those of L + Z·R.

    A user has the n ≤ k distinct points between two bounds. L takes the given values there, Z
    vanishes there, and R is the first k − n of the row. So the result is uniform among the
    polynomials of k coefficients that take those values.
    """
    users, k = coefficients.shape
    workspace = new_workspace(k)
    free, total = np.empty(k), np.empty(k)
    for user in range(users):
        start, stop, row = bounds[user], bounds[user + 1], coefficients[user]
        n = stop - start
        if n == 0:
            continue
        tree = _product_tree(points[start:stop], workspace)
        vanishing = tree[-1][-n:]
        lagrange = _lagrange(tree, values[start:stop], workspace)
        for i in range(n):
            total[i] = lagrange[i]
        for i in range(k - n):
            free[i] = total[n + i] = row[i]
        add_product(total, vanishing, free[: k - n], _LOWEST, workspace)
        for i in range(k):
            row[i] = residue(total[i])


@kernel
def evaluate(
    data: NDArray[np.uint8], starts: Offsets, sizes: Offsets, points: Residues
) -> Residues:
    """For each query, the value at its point of a polynomial stored in `data`.

    That has `sizes[i]` five-byte little-endian coefficients from byte `starts[i]` on. Queries of
    one polynomial are cheaper side by side.
    """
    out = np.empty(len(points), np.uint64)
    chains = np.empty(_CHAINS)
    first = 0
    while first < len(points):
        start, size, stop = starts[first], sizes[first], first + 1
        while stop < len(points) and starts[stop] == start and sizes[stop] == size:
            stop += 1
        polynomial = np.empty(size)
        _unpack(data[start:], polynomial)
        while size >= _TREE_COEFFICIENTS and stop - first >= _TREE_QUERIES:
            batch = points[first : min(stop, first + power_of_two_from(size))]
            workspace = new_workspace(size)
            found = _values_at_leaves(
                polynomial, _product_tree(batch, workspace), len(batch), workspace
            )
            for i in range(len(batch)):
                out[first + i] = residue(found[i])
            first += len(batch)
        for i in range(first, stop):
            out[i] = residue(_horner(polynomial, float(points[i]), chains))
        first = stop
    return out


@helper
def _unpack(data: NDArray[np.uint8], polynomial: Elements) -> None:
    for i in range(len(polynomial)):
        coefficient = np.int64(0)
        for byte in range(COEFFICIENT_BYTES):
            coefficient |= np.int64(data[np.uint64(COEFFICIENT_BYTES * i + byte)]) << 8 * byte
        polynomial[i] = coefficient


@helper
def _horner(polynomial: Elements, point: float, chains: Elements) -> float:
    """Chain j sums the terms of degree j modulo _CHAINS; then the chains are joined in pairs."""
    stride, degree = point, 1
    while degree < _CHAINS:
        stride, degree = times(stride, stride), 2 * degree
    top = len(polynomial) - len(polynomial) % _CHAINS
    for j in range(_CHAINS):
        chains[j] = polynomial[top + j] if top + j < len(polynomial) else 0.0
    for start in range(top - _CHAINS, -1, -_CHAINS):
        terms = polynomial[start:]
        for j in range(len(chains)):
            chains[j] = times(chains[j], stride) + terms[j]
    count = min(len(polynomial), _CHAINS)
    while count > 1:
        count = (count + 1) // 2
        for j in range(count):
            chains[j] = chains[2 * j] + times(chains[2 * j + 1], point)
        chains[count], point = 0.0, times(point, point)
    return chains[0]


@kernel
def _product_tree(points: Residues, workspace: Workspace) -> Elements:
    """Row l holds, side by side, the products of x − point over each 2^l points."""
    levels = 1
    while 1 << (levels - 1) < len(points):
        levels += 1
    tree = np.zeros((levels, 1 << (levels - 1)))
    for i in range(len(points)):
        tree[0, i] = -float(points[i])
    for level in range(levels - 1):
        half = 1 << level
        for start in range(0, len(points), 2 * half):
            middle, stop = start + half, start + 2 * half
            a, b = tree[level][start:middle], tree[level][middle:stop]
            parent = tree[level + 1][start:stop]
            for i in range(half):
                parent[half + i] = a[i] + b[i]
            add_product(parent, a, b, _LOWEST, workspace)
    return tree


@kernel
def _quotient(polynomial: Elements, monic: Elements, workspace: Workspace) -> Elements:
    """The whole part of polynomial · x^deg(monic) / monic."""
    size = len(polynomial)
    # Highest degree first, this is a division of power series, and the divisor starts with 1.
    divisor, reciprocal, excess = np.zeros(size), np.zeros(size), np.zeros(size)
    divisor[0] = reciprocal[0] = 1.0
    for i in range(1, min(size, len(monic) + 1)):
        divisor[i] = monic[len(monic) - i]
    known = 1
    while known < size:  # Newton's iteration doubles the terms known.
        wanted = min(2 * known, size)
        error = excess[known:wanted]
        add_product(error, divisor[:wanted], reciprocal[:known], known, workspace)
        for i in range(len(error)):
            error[i] = -error[i]
        add_product(reciprocal[known:wanted], error, reciprocal[:known], _LOWEST, workspace)
        known = wanted
    for i in range(size // 2):
        reciprocal[i], reciprocal[size - 1 - i] = reciprocal[size - 1 - i], reciprocal[i]
    quotient = np.zeros(size)
    add_product(quotient, polynomial, reciprocal, size - 1, workspace)
    return quotient


@kernel
def _values_at_leaves(
    polynomial: Elements, tree: Elements, count: int, workspace: Workspace
) -> Elements:
    """The polynomial's values at the tree's first `count` points."""
    levels, width = tree.shape
    quotient = _quotient(polynomial, tree[-1], workspace)
    terms, below = np.zeros(width), np.zeros(width)
    for i in range(min(width, len(quotient))):
        terms[i] = quotient[i]
    for level in range(levels - 2, -1, -1):
        half = 1 << level
        for start in range(0, count, 2 * half):
            middle, stop = start + half, start + 2 * half
            parent = terms[start:stop]
            a, b = tree[level][start:middle], tree[level][middle:stop]
            left, right = below[start:middle], below[middle:stop]
            for i in range(half):
                left[i] = right[i] = parent[i]
            add_product(left, parent, b, half, workspace)
            add_product(right, parent, a, half, workspace)
        terms, below = below, terms
    return terms[:count]


@kernel
def _lagrange(tree: Elements, values: Residues, workspace: Workspace) -> Elements:
    """The polynomial of least degree that takes these values at the tree's points."""
    levels, width = tree.shape
    n = len(values)
    derivative, sums, above = np.empty(n), np.zeros(width), np.zeros(width)
    for i in range(n):
        derivative[i] = times(tree[-1, width - n + i + 1] if i + 1 < n else 1.0, i + 1.0)
        sums[i] = values[i]
    divide_each(sums[:n], _values_at_leaves(derivative, tree, n, workspace))
    for level in range(levels - 1):
        half = 1 << level
        for start in range(0, n, 2 * half):
            middle, stop = start + half, start + 2 * half
            parent = above[start:stop]
            a, b = tree[level][start:middle], tree[level][middle:stop]
            left, right = sums[start:middle], sums[middle:stop]
            for i in range(half):
                parent[i], parent[half + i] = 0.0, shrink(left[i] + right[i])
            add_product(parent, left, b, _LOWEST, workspace)
            add_product(parent, right, a, _LOWEST, workspace)
        sums, above = above, sums
    return sums[width - n :]
