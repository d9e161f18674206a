import concurrent.futures
import csv
import decimal
import math
import subprocess
import sys

import numpy as np
import pyarrow as pa
import pytest

from dpset_beam import (
    DpsetError,
    InputError,
    KeyEnv,
    KeyFile,
    MasterKeyError,
    Plan,
    SetTooLargeError,
    decode,
    encode,
    error_lower_bound,
)
from dpset_beam._mechanisms import release
from tests import oracle
from tests.support import KEY, ROOT, SURE, fits_rate

PLANS = {
    "adaptive": Plan(3),
    "adaptive, small epsilon": Plan(0.3),
    "few bits": Plan(3, bits=3),
    "many bits": Plan(8),
    "fixed": Plan(1, max_items=6000),
    "vandermonde": Plan(1, max_items=6000, mechanism="vandermonde"),
    "trivial": Plan(0),
    "layers": Plan(3, within=0.02),
    "layers, fixed": Plan(1, within=0.005, max_items=6000),
}


def errors(record, size, probes):
    return np.sum(~decode(record, np.arange(size))), np.sum(decode(record, -1 - np.arange(probes)))


@pytest.mark.parametrize("plan", PLANS.values(), ids=PLANS)
def test_measured_errors_match_the_plan(plan):
    misses, ghosts = sum(np.array(errors(encode(range(6000), plan), 6000, 6000)) for _ in range(5))
    assert fits_rate(misses, 30_000, plan.false_negative_rate)
    assert fits_rate(ghosts, 30_000, plan.false_positive_rate)
    assert not fits_rate(misses, 30_000, plan.false_negative_rate + 0.05)


@pytest.mark.parametrize("key", [None, KEY])
@pytest.mark.parametrize("size", [0, 3, 400])
@pytest.mark.parametrize("plan", PLANS.values(), ids=PLANS)
def test_the_oracle_reads_the_same(plan, size, key):
    record = encode(range(size), plan, user="Zoë", key=key)
    asked = [*range(-5, 5), "", "é" * 700, b"\0\xff"]
    assert decode(record, asked, key=key).tolist() == oracle.decode(record, asked, key)
    assert (record.key_id, record.checksum) == (oracle.key_id(key), oracle.checksum(record))


@pytest.mark.slow
def test_every_row_of_the_papers_figures():
    with (ROOT / "benchmarks/paper-figures.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 21
    for row in rows:
        k, epsilon = int(row["k"]), math.log(int(row["field_size"]) - 1)
        plan = Plan(epsilon, max_items=k)
        record = encode(np.arange(k), plan)
        misses, ghosts = errors(record, k, 2**16)
        assert plan.error == pytest.approx(error_lower_bound(epsilon), rel=0.01)
        assert fits_rate(misses, k, plan.false_negative_rate)
        assert fits_rate(ghosts, 2**16, plan.false_positive_rate)
        assert len(record.solution) <= int(row["encoding_bytes"]) * (1.01 if epsilon > 4.5 else 1)


@pytest.mark.parametrize(
    "items",
    [
        ["7", "-12"],
        (b"7", bytearray(b"-12")),
        {7, -12},
        iter([np.int8(7), "-12"]),
        [7.0, decimal.Decimal("-12.00")],
        np.array([7, -12], ">i2"),
        np.array([7, 0, -12])[::2],
        np.array([7.0, -12.0], np.float32),
        np.array(["7", "-12"]),
        np.array([b"7", b"-12"]),
        np.array([7, "-12"], object),
        pa.array(["x", "7", "-12"])[1:],
        pa.array(["7", "-12"], pa.string_view()),
        pa.array([7, -12]).dictionary_encode(),
        pa.array(["7", "-12"]).dictionary_encode(),
        pa.chunked_array([[7], [], [-12]]),
    ],
)
def test_an_id_is_the_same_in_every_form(items):
    assert decode(encode(items, SURE), ["7", "-12"]).all()


def test_ids_that_differ_stay_different():
    items = ["7", "07", " 7", "a", "A", b"a\0b", b"a\0c", 2**64 - 1, 2**200, "", "x" * 2**20]
    plan = Plan(30, max_items=len(items) - 1)
    with pytest.raises(SetTooLargeError):
        encode(items, plan)
    assert decode(encode(np.array([b"a\0b"]), SURE), [b"a\0b"]).all()
    assert decode(encode(np.array([2**64 - 1], np.uint64), SURE), [str(2**64 - 1)]).all()


def test_repeats_are_merged_before_anything_is_counted():
    record = encode([1, "1", b"1"] * 1000, Plan(30, max_items=1))
    assert decode(record, [1]).all()


@pytest.mark.parametrize(
    ("items", "cause"),
    [
        ("secret", "in a list"),
        (5, "in a list"),
        (["secret", None], "missing"),
        (pa.array([1.0, math.nan]), "missing"),
        (["secret", 1.5], "fraction"),
        (np.array([2.0**53]), "too large"),
        (np.array([2.0**24], np.float32), "too large"),
        ([math.inf], "too large"),
        ([True], "not bool"),
        (np.array([True]), "not bool"),
        (np.array(["2020-01-01"], "M8[ns]"), "datetime64"),
        ([["secret"]], "not list"),
        (np.zeros((2, 2), int), "flat"),
        (["secret\ud800"], "surrogate"),
        (["secret" * 200_000], "limit is 1,048,576"),
    ],
)
def test_bad_items_are_refused_without_being_quoted(items, cause):
    for call in (lambda: encode(items, SURE), lambda: decode(encode([], SURE), items)):
        with pytest.raises(InputError, match=cause) as caught:
            call()
        assert "secret" not in repr((caught.value, caught.value.__context__))


@pytest.mark.parametrize(
    ("user", "cause"), [(None, "missing"), (b"\xff", "UTF-8"), ("u" * 2**14, "limit")]
)
def test_bad_users_are_refused(user, cause):
    with pytest.raises(InputError, match=cause):
        encode([], SURE, user=user)


def test_epsilon_is_not_a_plan():
    with pytest.raises(DpsetError, match="Plan"):
        encode([], 3)


def test_no_queries_give_no_answers():
    answers = decode(encode([], SURE).SerializeToString(), [])
    assert (answers.dtype, answers.shape) == (bool, (0,))


def test_too_large_a_set_names_the_ways_out():
    with pytest.raises(SetTooLargeError, match=r"'ada' has more than 2 .*max_items.*truncate"):
        encode(["a", "b", "c"], Plan(1, max_items=2), user="ada")


def test_the_item_limit_holds_without_max_items(monkeypatch):
    monkeypatch.setattr(release, "MAX_ITEMS", 100)
    assert decode(encode(range(100), SURE), range(100)).all()
    with pytest.raises(SetTooLargeError, match="more than 100"):
        encode(range(101), SURE)


@pytest.mark.parametrize("options", [{}, {"mechanism": "vandermonde"}, {"within": 0.02}], ids=str)
def test_truncation_keeps_exactly_max_items(options):
    plan = Plan(20, max_items=50, truncate=True, **options)
    first, second = (decode(encode(range(100), plan), range(100)) for _ in range(2))
    assert 49 <= first.sum() <= 53
    assert (first != second).any()


@pytest.mark.parametrize("within", [None, 0.01])
def test_fixed_records_have_one_length(within):
    plan = Plan(2, max_items=300, within=within)
    lengths = {len(encode(range(size), plan).solution) for size in (0, 1, 299, 300)}
    assert lengths == {plan.solution_bytes(0)}


def test_a_wrong_missing_or_needless_key_is_an_error():
    keyed, unkeyed = encode([1], SURE, key=KEY), encode([1], SURE)
    for record, key, cause in (
        (keyed, None, "need the master key"),
        (keyed, bytes(32), "use that key"),
        (unkeyed, KEY, "without a master key"),
        (keyed, KEY.hex(), "not the key itself"),
        (keyed, b"", "32 bytes"),
    ):
        with pytest.raises(MasterKeyError, match=cause):
            decode(record, [1], key=key)


def test_a_key_may_be_given_by_reference(key_file, monkeypatch):
    monkeypatch.setenv("A_KEY", KEY.hex())
    for reference in (key_file, str(key_file), KeyFile(key_file), KeyEnv("A_KEY")):
        assert decode(encode([1], SURE, key=reference), [1], key=KEY).all()
        assert decode(encode([1], SURE, key=KEY), [1], key=reference).all()


def test_noise_is_fresh_whatever_the_key_or_numpys_seed():
    def release():
        np.random.seed(0)
        return encode([1], Plan(3, max_items=50), key=KEY)

    first, second = release(), release()
    assert first.salt != second.salt
    assert first.solution != second.solution


def test_many_threads_at_once():
    def round_trip(start):
        items = np.arange(start, start + 5000)
        return decode(encode(items, Plan(40)), items).sum()

    with concurrent.futures.ThreadPoolExecutor(8) as pool:
        assert sum(pool.map(round_trip, range(32))) >= 32 * 5000 - 1


@pytest.mark.parametrize(
    ("code", "absent"),
    [
        ("d.decode(d.encode([1], d.Plan(1)), [1]); d.Store", {"apache_beam"}),
        (
            "import dpset_beam._cli as c; c.main(['plan', '--epsilon=1', '--within=2%'])",
            {"apache_beam", "numba", "pyarrow"},
        ),
    ],
)
@pytest.mark.slow
def test_heavy_libraries_load_only_when_needed(code, absent):
    script = f"import sys, dpset_beam as d; {code}; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", script], check=True, capture_output=True, text=True
    )
    assert not absent & set(loaded.stdout.split())
