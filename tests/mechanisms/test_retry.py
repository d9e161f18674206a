"""Forces attempts to fail, and watches what is redrawn and what is published."""

import numpy as np
import pyarrow as pa
import pytest

from dpset_beam import Plan, SetEncoding, decode, encode
from dpset_beam._ids import hashing
from dpset_beam._kernels import solver
from dpset_beam._mechanisms.band import Band
from dpset_beam._mechanisms.noise import Noise, NoiseKey
from dpset_beam._mechanisms.sets import Sets
from dpset_beam._records.encoder import encode_sets
from tests.support import fits_rate

DRAWS = ("salts", "keep", "padding", "targets", "free_bytes")


def sets_of(users, size):
    names = pa.array(
        [f"{user:05}" for user in range(users) for _ in range(size)], pa.large_string()
    )
    digests = hashing.digests(pa.array([str(i) for i in range(size)] * users, pa.large_binary()))
    return Sets.group(names, None, digests)


def records(batches):
    return [
        SetEncoding.FromString(data) for batch in batches for data in batch["encoding"].to_pylist()
    ]


@pytest.fixture
def fail_first(monkeypatch):
    """Makes the first so many attempts fail, and returns the solutions of all attempts."""

    def install(failures):
        solve, seen = solver.solve, []

        def failing(*arguments):
            solutions, solved = solve(*arguments)
            seen.append(solutions.tobytes())
            return solutions, solved & (len(seen) > failures)

        monkeypatch.setattr(solver, "solve", failing)
        return seen

    return install


@pytest.fixture
def draws(monkeypatch):
    seen = {name: [] for name in DRAWS}

    def watch(name, draw):
        def watched(self, *arguments):
            result = draw(self, *arguments)
            seen[name].append((result[0] if name == "keep" else result).tobytes())
            return result

        return watched

    for name in DRAWS:
        monkeypatch.setattr(Noise, name, watch(name, getattr(Noise, name)))
    return seen


@pytest.mark.parametrize("noise_key", [None, NoiseKey(bytes(32), b"release", b"")])
def test_every_draw_is_redrawn(fail_first, draws, noise_key):
    fail_first(3)
    list(encode_sets(sets_of(30, 50), Plan(1), None, noise_key))
    for name, seen in draws.items():
        assert len(set(seen)) == len(seen) >= 4, name


def test_control_a_retry_that_reuses_its_noise_is_seen(fail_first, draws, monkeypatch):
    fail_first(3)
    monkeypatch.setattr(Noise, "for_attempt", lambda self, number: self)
    list(encode_sets(sets_of(30, 50), Plan(1), None))
    assert all(len(set(seen)) == 1 for seen in draws.values())


def test_only_the_last_attempt_is_published(fail_first, draws):
    plan = Plan(30, max_items=100)
    untroubled = encode(range(100), plan, user="u")
    solutions = fail_first(5)
    record = encode(range(100), plan, user="u")
    data = record.SerializeToString()

    assert (record.solution, record.salt.to_bytes(8, "little")) == (
        solutions[-1],
        draws["salts"][-1],
    )
    assert not any(salt in data for salt in draws["salts"][:-1])
    assert not any(solution[:16] in data for solution in solutions[:-1])
    assert decode(record, range(100)).all()
    for each in (record, untroubled):
        for field in ("salt", "solution", "checksum"):
            each.ClearField(field)
    assert record == untroubled


def test_64_failures_abort_with_no_record(fail_first):
    attempts = fail_first(64)
    with pytest.raises(RuntimeError, match="64 attempts failed"):
        encode([1], Plan(1))
    assert len(attempts) == 64


def test_real_failures_keep_each_user_in_place_and_accurate(monkeypatch):
    """With no spare columns, most attempts meet truly dependent rows."""
    plan, attempt, attempts = Plan(30, max_items=16), Band.attempt, []
    monkeypatch.setattr(Band, "widths", lambda self, padded: np.full_like(padded, 2))
    monkeypatch.setattr(
        Band, "attempt", lambda *args: attempts.append(len(args[1])) or attempt(*args)
    )
    sets = sets_of(200, 15)
    released = records(encode_sets(sets, plan, None))

    assert fits_rate(attempts[1], 200, 1 - np.prod(1 - 2.0 ** -np.arange(2, 17)))
    assert [record.user for record in released] == sets.users.to_pylist()
    assert sum(decode(record, range(15)).sum() for record in released) >= 200 * 15 - 1
