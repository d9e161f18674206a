import numpy as np
import pytest

from dpset_beam._kernels import band, solver
from dpset_beam._spans import bounds_of, owners_of
from tests import oracle

# (rows, bytes of width): narrow, at the band's edge, wide, and so tight that some must fail.
SHAPES = [
    *[(0, 0), (0, 2), (1, 1), (3, 3), (40, 7), (60, 8), (65, 9), (200, 31), (240, 32), (241, 33)],
    *[(0, 90), (5, 90), (300, 40), (1000, 129), (3000, 390), (9, 1), (300, 36), (1000, 125)],
    *[(8, 1), (256, 32), (264, 33), (520, 65)] * 4,
]


def random_systems(seed, bits):
    random = np.random.default_rng(seed)
    counts, widths = random.permutation(SHAPES).T.copy()
    rows = np.frombuffer(random.bytes(48 * counts.sum()), np.uint64).reshape(-1, 6)
    targets = random.integers(2**bits, size=len(rows), dtype=np.uint32)
    noise = np.frombuffer(random.bytes(bits * widths.sum()), np.uint8)
    return rows, targets, counts, widths, noise


@pytest.mark.parametrize("bits", [1, 2, 7, 8, 9, 16, 32])
def test_solver_gives_the_oracles_solution_bit_for_bit(bits):
    rows, targets, counts, widths, noise = random_systems(bits, bits)
    bounds, ends = bounds_of(counts), bounds_of(bits * widths)
    solutions, solved = solver.solve(rows, targets, bounds, widths, bits, noise)
    assert 0 < solved.sum() < len(solved)
    for user, width in enumerate(widths.tolist()):
        own, span = slice(*bounds[user : user + 2]), slice(*ends[user : user + 2])
        hashes = [row.tobytes() for row in rows[own]]
        expected = oracle.solve(hashes, targets[own].tolist(), width, bits, noise[span].tobytes())
        assert (solutions[span].tobytes() if solved[user] else None) == expected


@pytest.mark.parametrize("bits", [1, 5, 16, 32])
def test_reader_agrees_with_the_oracle(bits):
    rows, _, counts, widths, data = random_systems(bits, bits)
    ends, owners = bounds_of(bits * widths), owners_of(counts)
    shapes = band.shapes(ends[:-1], bits * widths, bits, 1, 1)
    readings = band.read(rows, owners, shapes, np.append(data, np.full(32, 255, np.uint8)), True)
    assert readings.tolist() == [
        oracle.band_reading(row.tobytes(), data[ends[user] : ends[user + 1]].tobytes(), bits)
        for row, user in zip(rows, owners, strict=True)
    ]


@pytest.mark.parametrize("width", [4, 200])
def test_a_repeated_row_fails_even_when_its_target_agrees(width):
    row = np.frombuffer(np.random.default_rng(0).bytes(48), np.uint64)
    arguments = np.zeros(2, np.uint32), np.array([0, 2]), np.array([width]), 1
    _, solved = solver.solve(np.stack([row, row]), *arguments, np.zeros(width, np.uint8))
    assert not solved[0]


@pytest.mark.parametrize("count", [20, 200, 256, 257])
@pytest.mark.parametrize("mask", [0x00, 0x01, 0x90, 0xFF])
def test_rows_that_crowd_one_start_and_share_their_first_bytes(count, mask):
    """The solver's queue fills up, and holds rows that give a byte few pivots or none."""
    random = np.random.default_rng(count)
    outcomes = set()
    for _ in range(8):
        rows = random.integers(2**64, size=(count, 6), dtype=np.uint64)
        rows[:, 4] = 3
        rows.view(np.uint8)[:, :2] &= mask
        targets, noise = random.integers(8, size=count, dtype=np.uint32), random.bytes(3 * 40)
        sizes = np.array([0, count]), np.array([40])
        solution, (solved,) = solver.solve(rows, targets, *sizes, 3, np.frombuffer(noise, np.uint8))
        expected = oracle.solve([row.tobytes() for row in rows], targets.tolist(), 40, 3, noise)
        assert (solution.tobytes() if solved else None) == expected
        outcomes.add(solved)
    assert (True in outcomes) == (count <= 240 + 2 * mask.bit_count())


@pytest.mark.parametrize(("bits", "accept"), [(1, 1), (3, 1), (5, 9), (8, 13), (9, 25), (16, 4097)])
def test_stopping_early_changes_no_answer(bits, accept):
    rows, _, counts, widths, data = random_systems(bits, bits)
    shapes = band.shapes(bounds_of(bits * widths)[:-1], bits * widths, bits, accept, 1)
    queries = owners_of(counts), shapes, band.with_spare(data)
    # Each row's mask is changed so that it reads close to the threshold, or anything at all.
    near = np.clip(accept + np.arange(len(rows)) % 7 - 3, 0, 2**bits - 1)
    whole = band.read(rows, *queries, True)
    wanted = np.where(np.arange(len(rows)) % 2, near, whole)
    rows = rows.copy()
    rows[:, 5] ^= (whole ^ wanted).astype(np.uint64)
    assert np.array_equal(band.read(rows, *queries, False) < accept, wanted < accept)
