"""What ties the exact audit to the shipped code: its plans, solver and draws are the model's."""

import collections
import dataclasses
import itertools
import math
from fractions import Fraction

import numpy as np
import pyarrow as pa
import pytest
from scipy.stats import binom

from dpset_beam import Plan
from dpset_beam._calibration.failure_bound import dependent
from dpset_beam._calibration.theorem import COIN
from dpset_beam._kernels import groups, solver
from dpset_beam._mechanisms import vandermonde
from dpset_beam._mechanisms.noise import Noise
from dpset_beam._mechanisms.sets import Sets
from dpset_beam._mechanisms.versions import mechanism_of
from tests.audit.exact import Theorem, rank
from tests.audit.exact_layers import layers_of

FAILURE = Fraction(1, 2**16)
EPSILONS = [1e-4, 1e-3, 0.01, *np.arange(0.1, 13, 0.3), *np.log([3, 7, 15, 255]), 20, 40, 100]


def exp_from_below(epsilon):
    """A partial sum of the series, whose terms are positive and are each rounded down."""
    x, scale = Fraction(epsilon), 10**60
    terms = itertools.accumulate(range(1, 400), lambda term, n: term * x // n, initial=scale)
    return Fraction(sum(terms), scale)


def is_private(calibration, epsilon):
    theorem = Theorem(
        Fraction(calibration.drop, COIN),
        Fraction(calibration.accept, calibration.readings),
        Fraction(calibration.grow, COIN),
    )
    systems = int(calibration.mechanism == "band")
    if calibration.mechanism == "layers":
        systems = len(layers_of(calibration.bits, calibration.accept))
    return theorem.release_ratio(systems * FAILURE) <= exp_from_below(epsilon)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"bits": 2},
        {"bits": 16},
        {"max_items": 100},
        {"max_items": 100, "bits": 4},
        {"max_items": 100, "mechanism": "vandermonde"},
        {"within": 0.02},
        {"within": 0.001},
        {"max_items": 100, "within": 0.005},
    ],
    ids=str,
)
def test_shipped_plans_satisfy_the_enumerated_bounds_with_no_unit_to_spare(settings):
    for epsilon in (e for e in EPSILONS if e < 13 or "within" not in settings):
        calibration = mechanism_of(Plan(epsilon, **settings)).calibration
        assert is_private(calibration, epsilon)
        if calibration.mechanism != "trivial" and calibration.drop > 1:
            weaker = dataclasses.replace(calibration, drop=calibration.drop - 1)
            # The padding's coin is rounded up too, which can leave the drop coin some room.
            weaker = dataclasses.replace(weaker, grow=max(0, calibration.grow - 1))
            assert not is_private(weaker, epsilon)


@pytest.mark.parametrize("max_items", [1, 240, 241, 1000, 5000, 2**16])
@pytest.mark.parametrize("epsilon", [0.5, 3, 6, 9])
def test_a_fixed_size_keeps_the_failure_bound(max_items, epsilon):
    plan = Plan(epsilon, max_items=max_items)
    columns, keep = (
        8 * plan.solution_bytes(0) // plan.bits,
        1 - mechanism_of(plan).calibration.drop / COIN,
    )
    cuts = {int(binom.isf(float(FAILURE) / share, max_items, keep)) for share in (4, 8, 16)}
    assert min(binom.sf(c, max_items, keep) + dependent(c, columns) for c in cuts) <= FAILURE


@pytest.mark.parametrize("count", [0, 1, 7, 40, 240, 241, 1000, 5000, 2**16])
@pytest.mark.parametrize("is_fixed", [False, True])
@pytest.mark.parametrize("epsilon", [0.5, 3])
def test_each_layer_keeps_the_failure_bound(count, is_fixed, epsilon):
    """θ is worked out anew here, from the chance of passing each earlier fork."""
    count = max(count, int(is_fixed))
    mechanism = mechanism_of(Plan(epsilon, within=0.005, max_items=count if is_fixed else None))
    calibration, widths = mechanism.calibration, mechanism.widths(np.array([count]))[:, 0]
    active = 1 - calibration.drop / COIN if is_fixed else 1
    layers = layers_of(calibration.bits, calibration.accept)
    for (_, kappa), width in zip(layers, widths.tolist(), strict=True):
        share = float(active * kappa)
        cut = int(binom.isf(float(FAILURE) / 8, count, share)) if count and share < 1 else count
        assert binom.sf(cut, count, share) + dependent(cut, 8 * width) <= FAILURE
        active *= (1 - kappa) / 2 if kappa < 1 else 1


def solve_each(rows, targets, width, bits, noises):
    """One system, solved by the compiled solver once for each row of `noises`."""
    users = len(noises)
    solutions, solved = solver.solve(
        np.tile(rows, (users, 1)),
        np.tile(targets, users),
        len(rows) * np.arange(users + 1),
        np.full(users, width),
        bits,
        noises.ravel(),
    )
    assert solved.all() or not solved.any()
    return solutions.reshape(noises.shape), solved[0]


def random_system(random, count, width, bits):
    """Hashed rows and targets, and the same system as integers: rows and right-hand sides."""
    rows = random.integers(0, 2**64, (count, 6), np.uint64)
    targets = random.integers(0, 2**bits, count, np.uint32)
    span = min(width, 32)
    matrix = [as_integer(row.tobytes()[:span]) << 8 * (int(row[4]) % (width - span + 1))
              for row in rows]  # fmt: skip
    return rows, targets, matrix, ((rows[:, 5] ^ targets) % 2**bits).tolist()


def as_integer(data):
    return int.from_bytes(bytes(data), "little")


def products(matrix, solution, bits):
    planes = [as_integer(plane) for plane in solution.reshape(bits, -1)]
    return [sum((row & x).bit_count() % 2 << i for i, x in enumerate(planes)) for row in matrix]


@pytest.mark.parametrize(("width", "bits"), [(1, 1), (1, 2), (2, 1)])
def test_all_noise_strings_give_each_solution_equally_often(width, bits):
    random, size = np.random.default_rng(1), width * bits
    noises = np.array(list(itertools.product(range(256), repeat=size)), np.uint8)
    for count in range(2 if size == 2 else 0, 8 * width + 1, size**2):
        rows, targets, matrix, sides = random_system(random, count, width, bits)
        solutions, solved = solve_each(rows, targets, width, bits, noises)
        assert solved == (rank(matrix) == count)
        if solved:
            distinct, times = np.unique(solutions.view(f"u{size}"), return_counts=True)
            # Independent rows have 2^(bits·free columns) solutions, so these are all of them.
            assert len(distinct) == 2 ** (bits * (8 * width - count))
            assert set(times) == {2 ** (bits * count)}
            for solution in distinct.view(np.uint8).reshape(-1, size):
                assert products(matrix, solution, bits) == sides


@pytest.mark.parametrize(
    ("count", "width", "bits"),
    [(0, 33, 1), (3, 70, 2), (240, 32, 1), (241, 33, 2), (100, 16, 9), (600, 78, 1)],
)
def test_wide_systems_map_noise_affinely_onto_all_solutions(count, width, bits):
    """An affine map takes each value in its image equally often."""
    random, size = np.random.default_rng(2), width * bits
    rows, targets, matrix, sides = random_system(random, count, width, bits)
    units = np.packbits(np.eye(8 * size, dtype=np.uint8), axis=1, bitorder="little")
    samples = random.integers(0, 256, (20, size), np.uint8)
    noises = np.vstack([np.zeros(size, np.uint8), units, samples])
    solutions, solved = solve_each(rows, targets, width, bits, noises)
    origin, steps = solutions[0], solutions[1 : -len(samples)] ^ solutions[0]

    assert solved
    assert rank(map(as_integer, steps)) == bits * (8 * width - count)
    for sample, solution in zip(samples, solutions[-len(samples) :], strict=True):
        chosen = steps[np.unpackbits(sample, bitorder="little") == 1]
        assert np.array_equal(solution, origin ^ np.bitwise_xor.reduce(chosen))
        assert products(matrix, solution, bits) == sides


@pytest.mark.parametrize("width", [3, 31, 32, 33, 41, 64])
def test_the_solver_fails_exactly_when_rows_are_dependent(width):
    """Also when such rows happen to be consistent: that would depend on the targets."""
    random, outcomes = np.random.default_rng(3), set()
    for _ in range(24):
        rows, targets, matrix, _ = random_system(random, 8 * width - 1, width, 1)
        _, solved = solve_each(rows, targets, width, 1, np.zeros((1, width), np.uint8))
        assert solved == (rank(matrix) == len(matrix))
        outcomes.add(bool(solved))
    assert outcomes == {False, True}


def test_all_shuffle_steps_give_each_truncated_subset_equally_often():
    steps = np.array(list(itertools.product(range(6), range(5), range(4))))
    chosen = groups.sample(np.zeros(len(steps), np.int64), np.full(len(steps), 6), steps)
    times = collections.Counter(map(frozenset, chosen.tolist()))
    assert times == dict.fromkeys(map(frozenset, itertools.combinations(range(6), 3)), 6)


@pytest.mark.slow
def test_items_that_share_a_point_share_one_coin(monkeypatch):
    """With all items on one point, any set is encoded as a set of one item is."""
    monkeypatch.setattr(vandermonde, "_points", lambda rows: np.ones((len(rows), 2), np.uint64))
    plan, users = Plan(math.log(2), max_items=4, mechanism="vandermonde"), 64
    random = np.random.default_rng(4)
    noise, row_keys = Noise.fresh(users), random.integers(0, 2**64, (users, 4), np.uint64)

    def solutions(size):
        digests = random.integers(0, 2**64, (users * size, 2), np.uint64)
        sets = Sets(pa.array(map(str, range(users))), size * np.arange(users + 1), digests)
        return mechanism_of(plan).attempt(sets, row_keys, noise)[0]

    assert solutions(4) == solutions(1) != solutions(0)
