import itertools
from fractions import Fraction

import numpy as np
import pytest
from scipy import stats

from dpset_beam._calibration import widths
from dpset_beam._calibration.failure_bound import dependent, most_kept
from dpset_beam._calibration.widths import FAILURE, columns, fixed_columns, most_successes
from dpset_beam._kernels import solver
from tests.support import LUCK


def columns_for(rows):
    return int(columns(np.array([rows]))[0])


def plain_bound(rows, width):
    """The bound's formula, summed in full."""
    total, counts, span = 0.0, np.arange(rows + 1), width // 8
    for length in range(32, span + 1):
        mass = stats.binom.pmf(counts, rows, (length - 31) / (span - 31))
        total += (span - length + 1) * mass @ np.exp2(np.minimum(counts - 8 * length, 0))
    return total


@pytest.mark.parametrize(
    ("rows", "width"), [(10, 264), (246, 264), (300, 320), (1000, 1032), (4096, 4248)]
)
def test_the_fast_bound_is_just_above_the_formula(rows, width):
    plain = plain_bound(rows, width)
    assert plain <= dependent(rows, width) <= plain * 1.001 + 1e-12


def fullest_counts():
    """Each width's largest count up to 2,500 rows, then samples up to beyond the item limit.

    The bound grows with the rows, so the first part covers every count.
    """
    small = np.flatnonzero(np.diff(columns(np.arange(2500))))
    knots = [rows for rows, _ in widths._KNOTS if rows > 2000]
    thirds = [a + (b - a) * i // 3 for a, b in itertools.pairwise(knots) for i in range(3)]
    starts = np.array([*range(2500, 9000, 97), *thirds, knots[-1] - 8])
    ahead = starts[:, None] + np.arange(9)
    sizes = columns(ahead.ravel()).reshape(ahead.shape)
    return [*small.tolist(), *(starts + (sizes == sizes[:, :1]).sum(axis=1) - 1).tolist()]


@pytest.mark.slow
def test_columns_meet_the_failure_bound():
    for rows in fullest_counts():
        width = columns_for(rows)
        assert width % 8 == 0
        assert dependent(rows, width) <= FAILURE, rows
        if rows:
            assert dependent(rows - 1, width) <= FAILURE * 7 / 8, rows


@pytest.mark.parametrize("rows", [100, 300, 1000, 4096, 2**16, 2**20])
def test_columns_are_nearly_the_fewest(rows):
    assert dependent(rows, columns_for(rows) - 8 - rows // 8000 * 8) > FAILURE


def test_columns_never_shrink():
    assert np.all(np.diff(columns(np.arange(300_000))) >= 0)


@pytest.mark.slow
def test_beyond_the_table_the_bound_itself_decides():
    rows = 2**26
    assert dependent(rows, columns_for(rows)) <= FAILURE


@pytest.mark.parametrize("items", [1, 7, 100, 240, 400, 1000, 4096, 70_000])
@pytest.mark.parametrize("keep", [0.01, 0.5, 0.95, 1 - 2**-32])
def test_the_fixed_size_meets_the_failure_bound(items, keep):
    width, most = fixed_columns(items, keep), most_kept(items, keep, FAILURE / 8)
    assert stats.binom.sf(most, items, keep) + dependent(most, width) <= FAILURE
    assert stats.binom.sf(most - 1, items, keep) > FAILURE / 8.01


def test_a_binomial_count_rarely_passes_its_limit_which_is_near_the_least():
    trials = np.array([*range(2000), *(int(1.3**power) for power in range(29, 70))])
    chances = [Fraction(1, n) for n in (2, 3, 99, 24_869, 2**32 - 1)]
    chances += [1 - chance for chance in chances] + [Fraction(1)]
    limits, shares = most_successes(trials, chances), np.array(chances, float)[:, None]
    assert np.all(stats.binom.sf(limits, trials, shares) <= FAILURE / 8)
    assert np.any(stats.binom.sf(limits * 0.99, trials, shares) > FAILURE / 8)
    spread = np.sqrt(trials * shares * (1 - shares))
    assert np.all(limits <= trials * shares + 5.2 * spread + 25)


@pytest.mark.parametrize(("rows", "width"), [(60, 64), (314, 320)])
def test_the_solver_fails_no_more_often_than_the_bound(rows, width):
    def failures(starts_apart):
        random, trials = np.random.default_rng(5), 3000
        hashed = random.integers(2**64, size=(trials * rows, 6), dtype=np.uint64)
        if not starts_apart:
            hashed[:, 0] &= np.uint64(2**61 - 1)
            hashed[:, 4] = 0
        bounds, widths = rows * np.arange(trials + 1), np.full(trials, width // 8)
        zeros = np.zeros(len(hashed), np.uint32)
        _, solved = solver.solve(hashed, zeros, bounds, widths, 1, np.zeros(widths.sum(), np.uint8))
        return np.sum(~solved)

    most = stats.binom.isf(LUCK, 3000, dependent(rows, width))
    assert 0 < failures(starts_apart=True) <= most < failures(starts_apart=False)
