import collections
import logging
import traceback
from typing import NamedTuple

import apache_beam as beam
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from apache_beam.transforms import window

from dpset_beam import (
    DpsetError,
    EncodeSets,
    InputError,
    KeyEnv,
    MasterKeyError,
    Plan,
    SetEncoding,
    SetTooLargeError,
    decode,
)
from dpset_beam._records import encoder
from dpset_beam._release.release import Release
from dpset_beam._transforms.batching.rows import Columns
from dpset_beam._transforms.encode import encode_groups, group_sets
from dpset_beam._transforms.encode.release_sets import ReleaseSets
from tests.support import KEY, SURE, fits_rate, pipeline, run

PAIRS = [("ada", "a"), ("bob", "a"), ("ada", "b"), ("ada", "a"), ("7", "c")]


class Visit(NamedTuple):
    page: str
    visitor: str


def encoded(rows, plan=SURE, **options):
    records, counters = run(lambda p: p | beam.Create(rows) | EncodeSets(plan, **options))
    by_user = {record.user: record for record in records}
    assert len(by_user) == len(records)
    return by_user, counters


def table(pairs):
    return pa.table({"user": [user for user, _ in pairs], "item": [item for _, item in pairs]})


@pytest.mark.parametrize(
    ("rows", "options"),
    [
        (PAIRS, {}),
        (
            [beam.Row(user=user, item=item, time=0) for user, item in PAIRS],
            {"expected_rows": 10**9},
        ),
        (
            [Visit(item, user) for user, item in PAIRS],
            {"user_column": "visitor", "item_column": "page"},
        ),
        (
            [
                table(PAIRS[:2]).to_batches()[0],
                {"user": b"ada", "item": b"b"},
                [7, "c"],
                table(PAIRS[3:4]),
            ],
            {},
        ),
    ],
    ids=["pairs", "rows", "named tuples", "a mixture"],
)
def test_one_record_a_user_from_any_shape(rows, options):
    records, counters = encoded(rows, Plan(30, max_items=2), **options)
    assert records.keys() == {"ada", "bob", "7"}
    assert all(decode(records[user], [item])[0] for user, item in PAIRS)
    assert (counters["rows_grouped"], counters["users_encoded"]) == (5, 3)


SETS = {"ada": ["a", "b", "a"], "bob": ["a"], "7": ["c", None], "eve": []}


@pytest.mark.parametrize(
    "rows",
    [
        list(SETS.items()),
        [{"user": user, "item": np.array(items, object)} for user, items in SETS.items()],
        [beam.Row(user=user, item=tuple(items)) for user, items in SETS.items()],
        [("ada", {"a", "b"}), ("ada", "a"), ("bob", pa.array("a")), (7, b"c"), *[("eve", ())] * 2],
        [pa.concat_tables(table([row]).cast(table(SETS.items()).schema) for row in SETS.items())],
    ],
    ids=["pairs", "dicts", "rows", "a mixture", "a table"],
)
def test_a_row_may_hold_a_list_of_items(rows):
    records, counters = encoded(rows, Plan(30, max_items=2))
    assert records.keys() == {"ada", "bob", "7"}
    assert all(decode(records[user], [item])[0] for user, item in PAIRS)
    assert (counters["rows_grouped"], counters["rows_skipped"]) == (5, 2)


def test_rows_may_come_from_a_group_by_key():
    records, _ = run(lambda p: p | beam.Create(PAIRS) | beam.GroupByKey() | EncodeSets(SURE))
    assert decode(next(record for record in records if record.user == "ada"), ["a", "b"]).all()


def test_many_rows_through_small_buffers_keep_the_plans_error_rates(monkeypatch):
    monkeypatch.setattr(group_sets, "_BUFFER_ROWS", 5000)
    monkeypatch.setattr(group_sets, "_MERGE_BYTES", 10_000)
    random, plan = np.random.default_rng(0), Plan(2)
    users, items = random.zipf(1.5, 60_000) % 500, random.integers(2000, size=60_000)
    records, _ = encoded([pa.table({"user": users, "item": items})], plan)
    sets = {user: np.unique(items[users == int(user)]) for user in records}
    total = sum(map(len, sets.values()))
    misses = sum(np.sum(~decode(records[user], own)) for user, own in sets.items())
    ghosts = sum(np.sum(decode(records[user], own + 2000)) for user, own in sets.items())
    assert len(records) == len(set(users))
    assert fits_rate(misses, total, plan.false_negative_rate)
    assert fits_rate(ghosts, total, plan.false_positive_rate)
    assert not fits_rate(misses, total, Plan(1.8).false_negative_rate)


@pytest.mark.slow
def test_batches_show_neither_the_sizes_of_the_sets_nor_the_order_of_the_rows(monkeypatch):
    monkeypatch.setattr(encoder, "_RUN_BYTES", 50_000)
    monkeypatch.setattr(encode_groups, "_BATCH_BYTES", 3000)

    def batches(size):
        users = np.random.default_rng(size).permutation(np.repeat(np.arange(2000), size))
        rows = [pa.table({"user": users, "item": np.arange(len(users))})]
        transform = EncodeSets(Plan(1, max_items=9), batched=True)
        found, _ = run(lambda p: p | beam.Create(rows) | transform)
        return sorted(batch["user"].to_pylist() for batch in found)

    assert batches(1) == batches(9)
    monkeypatch.setattr(encode_groups, "_cut_by_length", lambda batches: batches)
    assert batches(1) != batches(9)


def test_missing_ids_are_skipped_and_counted():
    records, counters = encoded([("ada", "a"), (None, "a"), ("bob", None), table([(None, None)])])
    assert (list(records), counters["rows_skipped"]) == (["ada"], 3)


def test_no_rows_give_no_records():
    assert encoded([])[0] == {}


@pytest.mark.slow
def test_it_has_type_hints_and_can_be_applied_twice():
    def build(p):
        rows, transform = p | beam.Create(PAIRS), EncodeSets(SURE, users=["ada"])
        both = [rows | "first" >> transform, rows | "second" >> transform]
        assert both[0].element_type is SetEncoding
        assert (rows | EncodeSets(SURE, batched=True)).element_type is pa.RecordBatch
        return both | beam.Flatten()

    first, second = run(build)[0]
    assert first.user == second.user == "ada"
    assert first.salt != second.salt


def test_bounded_windows_each_get_a_record_stamped_with_their_end():
    def build(p):
        rows = p | beam.Create([(1, "a"), (2, "b"), (11, "c")])
        stamped = rows | beam.MapTuple(
            lambda time, item: window.TimestampedValue(("ada", item), time)
        )
        records = (
            stamped
            | beam.WindowInto(
                window.FixedWindows(10),
                timestamp_combiner=window.TimestampCombiner.OUTPUT_AT_EARLIEST,
            )
            | EncodeSets(SURE)
        )
        return records | beam.Map(lambda r, t=beam.DoFn.TimestampParam: (round(float(t)), r))

    records = dict(run(build)[0])
    assert records.keys() == {10, 20}
    assert decode(records[10], ["a", "b"]).all()
    assert decode(records[20], ["c"]).all()


@pytest.mark.parametrize(("as_pcollection", "within"), [(False, None), (True, 0.02)])
def test_a_roster_decides_who_gets_a_record(as_pcollection, within, monkeypatch):
    monkeypatch.setattr(group_sets, "_MERGE_BYTES", 10)
    listed = ["ada", "eve", "ada", 7]

    def build(p):
        users = p | "users" >> beam.Create(listed) if as_pcollection else listed
        rows = p | beam.Create([*PAIRS, *(("huge", str(item)) for item in range(9))])
        return rows | EncodeSets(Plan(20, max_items=2, within=within), users=users)

    records, counters = run(build)
    assert sorted(record.user for record in records) == ["7", "ada", "eve"]
    assert len({record.ByteSize() - len(record.user) for record in records}) == 1
    assert decode(next(r for r in records if r.user == "ada"), ["a", "b"]).all()
    assert counters["users_not_listed"] == 2


@pytest.mark.slow
def test_a_roster_holds_when_either_side_is_empty():
    assert list(encoded([], users=["ada"])[0]) == ["ada"]
    assert encoded(PAIRS, users=[])[0] == {}


@pytest.mark.parametrize("kind", [dict, pd.DataFrame])
def test_a_mapping_or_a_frame_is_no_roster(kind):
    roster = kind({"user": ["ada"]})
    with pytest.raises(InputError, match="pass one column"):
        EncodeSets(SURE, users=roster)

    def build(p):
        users = p | "users" >> beam.Create([roster])
        return p | beam.Create(PAIRS) | EncodeSets(SURE, users=users)

    with pytest.raises(InputError, match=f"not {kind.__name__}"):
        run(build)


def test_the_limit_counts_the_users_who_have_rows():
    release = Release(plan=SURE, has_roster=True, max_unlisted=0.5)
    encode = ReleaseSets(release, Columns("user", "item"), pa.array(["ada", "eve", "zed"]), None)
    with pytest.raises(InputError, match="2 of 3 users are not on the roster"):
        run(lambda p: p | beam.Create(PAIRS) | encode)


class TodayAndTomorrow(window.FixedWindows):
    def assign(self, context):
        (today,) = super().assign(context)
        return [today, window.IntervalWindow(today.end, today.end + self.size)]

    def to_runner_api_parameter(self, context):
        return window.WindowFn.to_runner_api_parameter(self, context)


@pytest.mark.parametrize(
    "others", [window.SlidingWindows(30, 10), window.SlidingWindows(10, 5), TodayAndTomorrow(10)]
)
def test_windows_that_a_flatten_hides_are_refused_as_the_job_runs(others):
    def released(**options):
        def build(p):
            rows = p | beam.Create([25]) | beam.Map(lambda t: window.TimestampedValue(PAIRS[0], t))
            sides = [
                rows | "fixed" >> beam.WindowInto(window.FixedWindows(10)),
                rows | "others" >> beam.WindowInto(others),
            ]
            return sides | beam.Flatten() | EncodeSets(SURE, **options)

        return run(build)[0]

    with pytest.raises(DpsetError, match=r"Flatten of unlike windows.*allow_repeated_release"):
        released()
    assert len(released(allow_repeated_release=True)) > 1


def test_a_roster_is_refused_for_windows():
    rows = pipeline() | beam.Create(PAIRS) | beam.WindowInto(window.FixedWindows(10))
    with pytest.raises(DpsetError, match="roster needs bounded"):
        rows | EncodeSets(SURE, users=["ada"])


def test_truncated_sets_are_counted():
    records, counters = encoded(PAIRS, Plan(30, max_items=1, truncate=True))
    assert (len(records), counters["sets_truncated"]) == (3, 1)


def test_the_key_comes_by_reference(key_file, monkeypatch):
    monkeypatch.setenv("DPSET_TEST_KEY", KEY.hex())
    for reference in (key_file, KeyEnv("DPSET_TEST_KEY")):
        assert decode(encoded(PAIRS, key=reference)[0]["bob"], ["a"], key=KEY).all()
    with pytest.raises(MasterKeyError, match="job graph"):
        EncodeSets(SURE, key=KEY)
    with pytest.raises(MasterKeyError, match="cannot read"):
        encoded(PAIRS, key=key_file.with_name("absent"))


@pytest.mark.parametrize(
    ("rows", "error", "cause"),
    [
        ([("ada", f"secret{i}") for i in range(3)], SetTooLargeError, "'ada' has more than 2"),
        (["secret"], InputError, "is a str"),
        ([("secret",)], InputError, "is a tuple"),
        ([{"secret": 1}], InputError, "user_column="),
        ([Visit("secret", "ada")], InputError, "user_column="),
        ([("ada", [["secret"]])], InputError, "not list"),
        ([("ada", {"secret": 1})], InputError, "not dict"),
        ([("ada", Visit("secret", "ada"))], InputError, "not Visit"),
        ([("ada", "secret\ud800".encode(errors="surrogatepass") * 2**18)], InputError, "limit"),
        ([pa.table({"user": ["ada"], "item": [[["secret"]]]})], InputError, "not list"),
    ],
)
@pytest.mark.slow
def test_a_workers_errors_and_logs_hold_no_item_and_no_key(rows, error, cause, key_file, caplog):
    caplog.set_level(logging.DEBUG)
    with pytest.raises(error, match=cause) as caught:
        encoded(rows, Plan(1, max_items=2), key=key_file)
    chain = collections.deque([caught.value])
    while chain[-1].__cause__ or chain[-1].__context__:
        chain.append(chain[-1].__cause__ or chain[-1].__context__)
    said = caplog.text + "".join("".join(traceback.format_exception_only(link)) for link in chain)
    for private in ("secret", KEY.hex(), repr(KEY)[2:-1]):
        assert private not in said


def test_one_column_cannot_be_both_user_and_item():
    with pytest.raises(DpsetError, match="user ids are published"):
        EncodeSets(SURE, user_column="page", item_column="page")
