"""The polynomial kernels, held against plain Python integers."""

import numpy as np
import pytest

from dpset_beam._kernels.polynomial import evaluate, interpolate, reduce
from dpset_beam._limits import FIELD_PRIME as P


def value_at(coefficients, point):
    value = 0
    for coefficient in reversed(coefficients):
        value = (value * point + coefficient) % P
    return value


def divide_by_roots(coefficients, roots):
    """The quotient by Π (x − root); the remainder is dropped."""
    highest_first = coefficients[::-1]
    for root in roots:
        for i in range(1, len(highest_first)):
            highest_first[i] = (highest_first[i] + highest_first[i - 1] * root) % P
        highest_first.pop()
    return highest_first[::-1]


def uniform(rng, shape):
    return rng.integers(P, size=shape, dtype=np.uint64)


def extreme(rng, shape):
    """The values most likely to overflow a lazy reduction or to round the wrong way."""
    return rng.choice(np.array([0, 1, P // 2, P // 2 + 1, P - 1], np.uint64), shape)


def distinct_points(rng, n):
    edges = np.array([0, P - 1, 1], np.uint64)
    inner = (rng.choice(P - 3, n, replace=False) + 2).astype(np.uint64)
    return rng.permutation(np.concatenate([edges, inner])[:n])


def stored(polynomials):
    """The arguments `data` and `starts`, with the polynomials at odd offsets."""
    data, starts = b"", []
    for polynomial in polynomials:
        data += b"\xff"
        starts.append(len(data))
        data += b"".join(c.to_bytes(5, "little") for c in polynomial)
    return np.frombuffer(data + b"\xff" * 32, np.uint8), np.array(starts)


@pytest.mark.parametrize("draw", [uniform, extreme])
@pytest.mark.parametrize(
    ("k", "counts"),
    [
        (1, [0, 1, 1]),
        (2, [2, 0, 1]),
        (19, range(20)),
        (256, [63, 64, 65, 128, 129, 191, 192, 255, 256]),
        (700, [3, 257, 385, 513, 700]),
    ],
)
def test_interpolation_is_lagrange_plus_vanishing_times_free(k, counts, draw):
    rng = np.random.default_rng(k)
    bounds = np.cumsum([0, *counts])
    points = np.concatenate([distinct_points(rng, n) for n in counts])
    values, free = draw(rng, len(points)), draw(rng, (len(counts), k))
    coefficients = free.copy()

    interpolate(points, values, bounds, coefficients)

    assert coefficients.max() < P
    for user, n in enumerate(counts):
        own = slice(bounds[user], bounds[user + 1])
        polynomial, roots = coefficients[user].tolist(), points[own].tolist()
        assert [value_at(polynomial, root) for root in roots] == values[own].tolist()
        assert divide_by_roots(polynomial, roots) == free[user, : k - n].tolist()


@pytest.mark.parametrize("n", [40_000, 2**16])
def test_a_large_polynomial_takes_every_value(n):
    rng = np.random.default_rng(n)
    k = 2**16
    points, values, coefficients = distinct_points(rng, n), uniform(rng, n), uniform(rng, (1, k))

    interpolate(points, values, np.array([0, n]), coefficients)

    polynomial = coefficients[0].tolist()
    assert [value_at(polynomial, x) for x in points[-5:].tolist()] == values[-5:].tolist()
    data, starts = stored([polynomial])
    assert np.array_equal(evaluate(data, starts.repeat(n), np.full(n, k), points), values)


@pytest.mark.parametrize("draw", [uniform, extreme])
def test_evaluation_of_interleaved_polynomials(draw):
    rng = np.random.default_rng(0)
    sizes = np.array([0, 1, 2, 63, 64, 65, 127, 128, 129, 1000])
    polynomials = [draw(rng, size).tolist() for size in sizes]
    data, starts = stored(polynomials)
    asked, points = rng.integers(len(sizes), size=400), draw(rng, 400)

    found = evaluate(data, starts[asked], sizes[asked], points)

    pairs = zip(asked, points.tolist(), strict=True)
    assert found.tolist() == [value_at(polynomials[i], point) for i, point in pairs]


@pytest.mark.parametrize(("size", "queries"), [(4096, 512), (4096, 4100), (5000, 9000)])
def test_a_long_run_of_queries_with_repeats(size, queries):
    rng = np.random.default_rng(size)
    polynomial, pool = uniform(rng, size).tolist(), distinct_points(rng, 50)
    expected = np.array([value_at(polynomial, point) for point in pool.tolist()], np.uint64)
    asked = rng.integers(len(pool), size=queries)
    data, starts = stored([polynomial])

    found = evaluate(data, starts.repeat(queries), np.full(queries, size), pool[asked])

    assert np.array_equal(found, expected[asked])


def test_a_stored_coefficient_above_the_prime_is_reduced():
    polynomial = [2**40 - 1] * 200
    data, starts = stored([polynomial])
    found = evaluate(data, starts, np.array([200]), np.array([P - 2], np.uint64))
    assert found.tolist() == [value_at(polynomial, P - 2)]


def test_reduce():
    rng = np.random.default_rng(0)
    numbers = [0, P - 1, P, 2**64 - 1, 2**64, P << 64, P**3, P**3 - 1, 2**128 - 1]
    numbers += [int.from_bytes(rng.bytes(16)) for _ in range(1000)]
    words = np.array([[number % 2**64, number >> 64] for number in numbers], np.uint64)
    assert reduce(words).tolist() == [number % P for number in numbers]
