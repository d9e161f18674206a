"""What the real layered encoder does in each layer, beside what the proof assumes."""

import math

import numpy as np
import pyarrow as pa
import pytest

from dpset_beam import Plan, SetEncoding, decode, encode
from dpset_beam._calibration.layers import layers_of
from dpset_beam._calibration.widths import columns
from dpset_beam._ids import hashing
from dpset_beam._ids.conversion import item_ids
from dpset_beam._kernels import solver
from dpset_beam._mechanisms.layers import Layers
from dpset_beam._mechanisms.noise import Noise, NoiseKey
from dpset_beam._mechanisms.versions import mechanism_of
from dpset_beam._records.encoder import encode_sets
from dpset_beam._records.record_format import Records, serialized
from dpset_beam._records.solutions import SolutionTable
from tests import oracle
from tests.audit.cases import BUGS
from tests.mechanisms.test_retry import records, sets_of
from tests.support import fits_rate, is_uniform

PLAN = Plan(3, within=0.02)
LAYERS = layers_of(11, 99)


@pytest.fixture
def solves(monkeypatch):
    """The arguments of every call of the solver."""
    solve, seen = solver.solve, []
    monkeypatch.setattr(solver, "solve", lambda *args: seen.append(args) or solve(*args))
    return seen


def rows_match_their_shares(plan, solves, items=200_000):
    calibration = mechanism_of(plan).calibration
    layers = layers_of(calibration.bits, calibration.accept)
    encode(np.arange(items), plan)
    return all(
        fits_rate(len(rows), items, float(calibration.keep * layer.share))
        for layer, (rows, *_) in zip(layers, solves[-len(layers) :], strict=True)
    )


@pytest.mark.parametrize("epsilon", [0.5, 1, 3, 6.5])
def test_each_layer_gets_its_share_of_the_rows(solves, epsilon):
    assert rows_match_their_shares(Plan(epsilon, within=0.005), solves)


@pytest.mark.parametrize("bug", ["a fair coin in place of κ", "no read-back"])
def test_control_wrong_shares_are_seen(solves, bug, monkeypatch):
    monkeypatch.setattr(Layers, "widths", lambda _, padded: np.tile(columns(padded) // 8, (6, 1)))
    with BUGS[bug].planted():
        assert not rows_match_their_shares(PLAN, solves, 20_000)


def test_the_count_of_rows_varies_as_independent_coins_make_it(solves):
    """Constraining exactly κ·n items would give the right mean."""
    list(encode_sets(sets_of(2000, 30), Plan(20, within=0.02, max_items=30), None))
    share = float(layers_of(32, 9)[1].share)
    assert np.var(np.diff(solves[1][2])) == pytest.approx(30 * share * (1 - share), rel=0.25)


def test_members_read_uniformly_below_accept():
    parsed = Records.parse(serialized([encode(np.arange(100_000), PLAN)]))
    chosen, digests = np.arange(100_000), hashing.digests(item_ids(np.arange(100_000)))
    readings = SolutionTable.of(parsed, None).readings(np.zeros_like(chosen), digests, chosen)
    assert is_uniform(readings[readings < 99], 99)
    assert is_uniform(readings[readings >= 99] - 99, 2048 - 99)


def test_a_query_stops_no_later_than_the_layer_that_decides_it():
    decoder = SolutionTable.of(Records.parse(serialized([encode(range(500), PLAN)])), None)
    queries = (np.zeros(1000, np.int64), hashing.digests(item_ids(range(1000))), np.arange(1000))
    whole, partial = decoder.readings(*queries), decoder.readings(*queries, whole=False)
    for reading, stopped in zip(whole.tolist(), partial.tolist(), strict=True):
        lows = (layer.lowest_bit for layer in LAYERS)
        low = next((low for low in lows if reading >> low != 98 >> low), 0)
        assert stopped in [reading >> bit << bit for bit in range(low, 11)]
        assert (stopped < 99) == (reading < 99)


@pytest.mark.parametrize("max_items", [None, 40])
def test_widths_follow_one_public_count_and_empty_layers_are_noise(monkeypatch, max_items):
    keep, padding, counts = Noise.keep, Noise.padding, []
    monkeypatch.setattr(Noise, "keep", lambda *a: counts.append((r := keep(*a))[1]) or r)
    monkeypatch.setattr(Noise, "padding", lambda *a: counts.append(r := padding(*a)) or r)
    monkeypatch.setattr(Noise, "fresh", lambda n: Noise(np.arange(4 * n, dtype="u8").reshape(n, 4)))
    plan = Plan(3, within=0.02, max_items=max_items)
    for size in (1, 40):
        counts.clear()
        released = records(encode_sets(sets_of(200, size), plan, None))
        kept, padded = counts
        layers = [oracle.layers(record) for record in released]
        widths = [[len(data) // planes for _, planes, data in own] for own in layers]
        assert widths == mechanism_of(plan).widths(kept + padded).T.tolist()
        last = np.frombuffer(b"".join(own[-1][2] for own in layers), np.uint8)
        assert is_uniform(last >> 4, 16)


@pytest.mark.parametrize("noise_key", [None, NoiseKey(bytes(32), b"release", b"")])
@pytest.mark.parametrize("failing", range(len(LAYERS)))
def test_a_failure_in_any_layer_redraws_them_all(monkeypatch, failing, noise_key):
    solve, seen = solver.solve, []

    def fail_once(*arguments):
        solutions, solved = solve(*arguments)
        seen.append(arguments)
        return solutions, solved & (len(seen) != failing + 1)

    monkeypatch.setattr(solver, "solve", fail_once)
    (record,) = records(encode_sets(sets_of(1, 300), PLAN, None, noise_key))
    assert len(seen) >= 2 * len(LAYERS)
    assert len(
        {arguments[5][:4].tobytes() + bytes(arguments[5][-4:]) for arguments in seen}
    ) == len(seen)
    assert not np.isin(seen[0][0][:, 0], seen[len(LAYERS)][0][:, 0]).any()
    assert fits_rate(np.sum(~decode(record, range(300))), 300, PLAN.false_negative_rate)


def test_a_layer_that_overflows_fails_and_is_not_widened(monkeypatch, solves):
    plan, widths = Plan(20, within=0.02, max_items=20), np.array([[5], [2], [1]])
    monkeypatch.setattr(Layers, "widths", lambda _, padded: np.repeat(widths, len(padded), 1))
    released = records(encode_sets(sets_of(100, 20), plan, None))
    assert np.diff(solves[1][2]).max() > 16
    assert {len(record.solution) for record in released} == {1 + 28 * 5 + 1 + 2 + 3}
    assert sum(decode(record, range(20)).sum() for record in released) >= 100 * 20 - 1


def test_under_a_noise_key_a_repeat_gives_the_same_bytes_in_any_order_and_company():
    def released(sets):
        table = pa.Table.from_batches(encode_sets(sets, PLAN, None, NoiseKey(bytes(32), b"", b"")))
        return dict(zip(*table.to_pydict().values(), strict=True))

    alone = sets_of(1, 300)
    alone.digests[:] = alone.digests[::-1].copy()
    assert released(alone).items() <= released(sets_of(5, 300)).items()


def test_records_give_their_first_layers_columns_and_truncation_in_any_mixture():
    plans = [
        Plan(3, max_items=300, truncate=True, within=0.02),
        Plan(math.log(255), max_items=100, truncate=True),
        Plan(0),
        Plan(3, max_items=3, mechanism="vandermonde"),
        PLAN,
    ]
    released = [encode([1], plan) for plan in plans]
    parsed = Records.parse(serialized(released))
    first = [
        8 * len(data) // planes
        for _, planes, data in (oracle.layers(released[i])[0] for i in (0, 4))
    ]
    assert parsed.columns.tolist() == [first[0], len(released[1].solution), 0, 0, first[1]]
    headers = [parsed.headers[label] for label in parsed.labels]
    assert [each.truncates for each in headers] == [True, False, False, False, False]
    assert [each.false_positive_rate for each in headers] == [
        plan.false_positive_rate for plan in plans
    ]
    assert [header.mechanism.number for header in parsed.headers] == [
        SetEncoding.Mechanism.Value(header.mechanism.name.upper()) for header in parsed.headers
    ]
