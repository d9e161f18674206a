"""Each transform gives what `Store` does, and counts each user once."""

import apache_beam as beam
import pyarrow as pa
import pytest
from apache_beam.testing.test_stream import TestStream as Stream
from apache_beam.transforms import trigger, window

from dpset_beam import (
    DpsetError,
    EncodeSets,
    EstimateAnyCount,
    EstimateAudience,
    EstimateCounts,
    EstimateJointCount,
    InputError,
    MembershipFeatures,
    Plan,
    ReadEncodings,
    ReadPairs,
    RecordError,
    Store,
    encode_table,
)
from dpset_beam._outputs import ORDER_KEY
from dpset_beam._transforms.estimate import estimate_audience
from dpset_beam._transforms.estimate.distinct_users import DistinctUsers
from tests.support import (
    KEY,
    pipeline,
    pooled_records,
    records_of,
    run,
    stream_pipeline,
    write_store,
)

EXACT = Plan(30, max_items=2, mechanism="vandermonde")
COUNTING = {
    "counts": lambda: EstimateCounts(["a"]),
    "joint count": lambda: EstimateJointCount(["a"]),
    "audience": lambda: EstimateAudience("a"),
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    records = records_of({user: range(user % 60) for user in range(120)}, Plan(3), KEY)
    return write_store(tmp_path_factory.mktemp("estimates") / "store", records, 3)


def rows(table):
    return [tuple(row.values()) for row in table.to_pylist()]


def asking_all(asks, folder, shuffled):
    def build(p):
        records = p | ReadEncodings(folder, batched=not shuffled)
        if shuffled:
            records |= beam.Filter(lambda record: record.user)
        return [
            records | name >> ask | f"Tag {name}" >> beam.Map(lambda row, name=name: (name, *row))
            for name, ask in asks.items()
        ] | beam.Flatten()

    return build


@pytest.mark.parametrize(
    "flags", [(), ("--runtime_type_check",), ("--direct_runner_bundle_repeat=1",)], ids=str
)
@pytest.mark.parametrize("shuffled", [False, True])
@pytest.mark.slow
def test_transforms_agree_with_the_store(folder, key_file, caplog, flags, shuffled):
    asks = {
        "counts": EstimateCounts(iter([30, 3]), key=key_file),
        "joint": EstimateJointCount([30, 3], key=key_file),
        "features": MembershipFeatures([30, 3], key=key_file),
        "all": EstimateAudience(30, key=key_file),
        "cut": EstimateAudience(30, key=key_file, top=9, min_probability=0.01),
    }

    build = asking_all(asks, folder, shuffled)
    found = {name: [] for name in asks}
    for name, *row in run(build, lambda: pipeline(*flags))[0]:
        found[name].append(tuple(row))
    store = Store(folder, key=KEY)
    assert found["counts"] == list(map(pytest.approx, rows(store.counts([30, 3]))))
    assert found["joint"] == list(map(pytest.approx, rows(store.joint_count([30, 3]))))
    vectors = {user: vector.tolist() for user, vector in found["features"]}
    assert vectors == dict(rows(store.features([30, 3])))
    assert found["all"] == rows(store.audience(30))
    assert found["cut"] == rows(store.audience(30, top=9, min_probability=0.01))
    assert not [record for record in caplog.records if record.name.startswith("dpset")]


LISTED = {
    "counts": (EstimateCounts, [30, 3], {"by": "ab" * 50 + "cc"}),
    "counts ": (EstimateCounts, range(55, 20, -1), {"top": 3}),
    "joint_count": (EstimateJointCount, [30, 3], {"by": "ab" * 50 + "cc"}),
    "any_count": (EstimateAnyCount, [30, 3], {}),
    "features": (MembershipFeatures, [30, 3], {"debias": True}),
    "audience": (EstimateAudience, 30, {}),
}
POOLS = Plan(3, pools=4)


@pytest.mark.parametrize("shuffled", [False, True])
@pytest.mark.parametrize("pooled", [False, True])
@pytest.mark.slow
def test_transforms_agree_with_the_store_on_a_list(folder, tmp_path, key_file, pooled, shuffled):
    if pooled:
        records = pooled_records({user: range(user % 60) for user in range(120)}, POOLS, KEY)
        folder = write_store(tmp_path / "store", records, 3)
    store, asks, expected = Store(folder, key=KEY), {}, {}
    for name, (transform, items, options) in LISTED.items():
        options = {k: list(v) if k == "by" else v for k, v in options.items()}
        options["users"] = [*range(100), 0, "stranger"]
        asks[name] = transform(items, key=key_file, **options)
        expected[name] = rows(getattr(store, name.strip())(items, **options))

    build = asking_all(asks, folder, shuffled)
    found, counters = run(build, lambda: pipeline("--runtime_type_check"))
    assert counters.get("users_without_record", 0) == (0 if pooled else len(asks))
    for name, wanted in expected.items():
        got = [tuple(row) for tag, *row in found if tag == name]
        if name == "features":
            assert {user: vector.tolist() for user, vector in got} == dict(wanted)
        else:
            assert wanted
            assert got == list(map(pytest.approx, wanted))


@pytest.mark.parametrize("make", [EstimateCounts, MembershipFeatures, EstimateAudience])
@pytest.mark.slow
def test_pools_need_a_list_and_must_be_whole(tmp_path, make):
    records = pooled_records({user: ["a"] for user in range(40)}, POOLS)
    items = "a" if make is EstimateAudience else ["a"]
    with pytest.raises((InputError, RuntimeError), match="list them with `users="):
        run(lambda p: p | beam.Create(records) | make(items))
    windowed = beam.Create(records) | beam.WindowInto(window.FixedWindows(1))
    with pytest.raises((DpsetError, RuntimeError), match="global window"):
        run(lambda p: p | windowed | make(items, users=range(40)))
    leak = beam.Map(lambda _: (tmp_path / "leaked").touch())
    with pytest.raises((RecordError, RuntimeError), match="lack a pool"):
        run(lambda p: p | beam.Create(records[1:]) | make(items, users=range(40)) | leak)
    assert not (tmp_path / "leaked").exists()


def test_no_pool_at_all_is_not_a_count_of_zero(tmp_path):
    store = encode_table(pa.table({"user": [1], "item": ["a"]}), POOLS, tmp_path / "store")
    assert store.pools
    none = ReadEncodings(tmp_path / "store") | beam.Filter(lambda _: False)
    with pytest.raises((RecordError, RuntimeError), match="lack a pool"):
        run(lambda p: p | none | EstimateCounts(["a"], users=[1]))


def test_a_stream_counts_groups_in_each_window():
    ada, bo = (r.SerializeToString() for r in records_of({"ada": ["a"], "bo": ["a"]}, EXACT))

    def build(p):
        stream = Stream().advance_watermark_to(0).add_elements([ada, bo]).advance_watermark_to(10)
        stream = stream.add_elements([bo]).advance_watermark_to_infinity()
        count = EstimateCounts(["a"], users=["ada", "bo"], by=["x", "y"], top=1)
        return p | stream | beam.WindowInto(window.FixedWindows(10)) | count

    found = sorted((row.group, round(row.estimate)) for row in run(build, stream_pipeline)[0])
    assert found == [("x", 1), ("y", 1), ("y", 1)]


def test_the_pages_of_a_long_audience_join_in_order(folder, key_file, monkeypatch):
    monkeypatch.setattr(estimate_audience, "_PAGE_USERS", 10)
    ask = EstimateAudience(30, key=key_file, batched=True)
    pages, counters = run(lambda p: p | ReadEncodings(folder, batched=True) | ask)
    pages.sort(key=lambda page: page.schema.metadata[ORDER_KEY])
    whole = Store(folder, key=KEY).audience(30)
    assert len(pages) >= 8
    assert pa.Table.from_batches(pages).equals(whole)
    assert counters["expected_thousandths"] == pytest.approx(
        1000 * sum(whole["probability"].to_pylist()), abs=len(pages)
    )


def test_each_window_has_its_own_audience_and_may_repeat_a_user():
    first, second = (
        records_of({"ada": ["a"], "bo": items}, EXACT) for items in (["b"], ["a", "b"])
    )

    def build(p):
        timed = [(record, 0) for record in first] + [(record, 10) for record in second]
        records = p | beam.Create(timed) | beam.MapTuple(window.TimestampedValue)
        listed = (
            records
            | beam.WindowInto(window.FixedWindows(10))
            | EstimateAudience("a", min_probability=0.5)
        )
        return listed | beam.Map(lambda row, w=beam.DoFn.WindowParam: (int(w.start), row.user))

    assert sorted(run(build)[0]) == [(0, "ada"), (10, "ada"), (10, "bo")]


def test_no_records():
    assert run(lambda p: p | beam.Create([]) | EstimateAudience("a"))[0] == []
    assert run(lambda p: p | beam.Create([]) | EstimateJointCount(["a"]))[0] == [(0, 0, 0)]


@pytest.mark.parametrize("make", COUNTING.values(), ids=COUNTING)
def test_a_user_in_two_stores_is_refused(tmp_path, make):
    def build(p):
        parts = [
            p | name >> ReadEncodings(write_store(tmp_path / name, records_of({name: [], 7: []})))
            for name in ("one", "two")
        ]
        return parts | beam.Flatten() | make()

    with pytest.raises((RecordError, RuntimeError), match="'7' has more than one record"):
        run(build)


def test_a_record_that_a_stream_delivers_twice_counts_once():
    ada, bo = (r.SerializeToString() for r in records_of({"ada": ["a"], "bo": ["a"]}, EXACT))

    def records(p):
        stream = Stream().advance_watermark_to(0).add_elements([ada, bo]).advance_watermark_to(1)
        stream = stream.add_elements([ada]).advance_watermark_to_infinity()
        return p | stream | beam.WindowInto(window.FixedWindows(10))

    (row,), _ = run(lambda p: records(p) | EstimateCounts(["a"]), stream_pipeline)
    assert row.estimate == pytest.approx(2)
    listed, _ = run(lambda p: records(p) | EstimateAudience("a"), stream_pipeline)
    assert sorted(row.user for row in listed) == ["ada", "bo"]


def test_records_straight_from_a_file_are_checked_there_and_not_shuffled(tmp_path):
    (record,) = records_of({"ada": ["a"]}, EXACT)
    (tmp_path / "twice").write_bytes(2 * (bytes([record.ByteSize()]) + record.SerializeToString()))
    records = pipeline() | ReadEncodings(tmp_path / "twice")
    assert (records | DistinctUsers()) is records
    with pytest.raises((RecordError, RuntimeError), match="more than one record"):
        run(lambda p: p | ReadEncodings(tmp_path / "twice") | EstimateCounts(["a"]))


def test_several_panes_warn_for_counts_and_are_refused_for_audiences(caplog):
    panes = beam.WindowInto(
        window.FixedWindows(10),
        trigger=trigger.Repeatedly(trigger.AfterCount(1)),
        accumulation_mode=trigger.AccumulationMode.DISCARDING,
    )
    records = pipeline() | beam.Create([]) | panes
    _ = records | EstimateCounts(["a"])
    assert "fire more than once" in caplog.text
    with pytest.raises(DpsetError, match="all of a window's records at once"):
        _ = records | EstimateAudience("a")


def test_items_are_cleaned_as_the_rows_were(tmp_path):
    (tmp_path / "rows.csv").write_text("user,item\nada, a \n")

    def estimates(rows):
        found = run(lambda p: p | rows | EncodeSets(EXACT) | EstimateCounts(["a", " a "]))[0]
        return [(row.item, round(row.estimate)) for row in found]

    assert estimates(ReadPairs(tmp_path / "rows.csv")) == [("a", 1), (" a ", 1)]
    assert estimates(beam.Create([("ada", " a ")])) == [("a", 0), (" a ", 1)]


@pytest.mark.parametrize("make", [*COUNTING.values(), lambda: MembershipFeatures(["a"])])
def test_a_truncating_release_warns(caplog, make):
    encode = EncodeSets(Plan(3, max_items=1, truncate=True))
    _ = pipeline() | beam.Create([("ada", "a")]) | encode | make()
    assert caplog.text.count("with truncation") == 1
    caplog.clear()
    saying_so = records_of({"ada": ["a"]}, Plan(3, max_items=1, truncate=True, within=0.02))
    run(lambda p: p | beam.Create(saying_so) | make())
    assert caplog.text.count("with truncation") == 1


@pytest.mark.parametrize("batched", [False, True])
def test_features_keep_their_records_timestamps(batched):
    def times(element, timestamp=beam.DoFn.TimestampParam):
        users = element["user"].to_pylist() if batched else [element[0]]
        return [(int(user), int(timestamp)) for user in users]

    def build(p):
        records = p | beam.Create(records_of({5: ["a"], 9: ["a"]}))
        timed = records | beam.Map(lambda record: window.TimestampedValue(record, int(record.user)))
        return timed | MembershipFeatures(["a"], batched=batched) | beam.FlatMap(times)

    assert sorted(run(build)[0]) == [(5, 5), (9, 9)]
