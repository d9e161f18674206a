"""Each transform gives what `Store` does, and counts each user once."""

import apache_beam as beam
import pyarrow as pa
import pytest
from apache_beam.testing.test_stream import TestStream as Stream
from apache_beam.transforms import trigger, window

from dpset_beam import (
    DpsetError,
    EncodeSets,
    EstimateAudience,
    EstimateCounts,
    EstimateJointCount,
    MembershipFeatures,
    Plan,
    ReadEncodings,
    ReadPairs,
    RecordError,
    Store,
)
from dpset_beam._outputs import ORDER_KEY
from dpset_beam._transforms.estimate import estimate_audience
from dpset_beam._transforms.estimate.distinct_users import DistinctUsers
from tests.support import KEY, pipeline, records_of, run, stream_pipeline, write_store

EXACT = Plan(30, max_items=2, mechanism="vandermonde")
COUNTING = {
    "counts": lambda: EstimateCounts(["a"]),
    "joint count": lambda: EstimateJointCount(["a"]),
    "audience": lambda: EstimateAudience("a"),
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    records = records_of({user: range(user % 40) for user in range(120)}, Plan(2), KEY)
    return write_store(tmp_path_factory.mktemp("estimates") / "store", records, 3)


def rows(table):
    return [tuple(row.values()) for row in table.to_pylist()]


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

    def build(p):
        records = p | ReadEncodings(folder, batched=not shuffled)
        if shuffled:
            records |= beam.Filter(lambda record: record.user)
        return [
            records | name >> ask | f"Tag {name}" >> beam.Map(lambda row, name=name: (name, *row))
            for name, ask in asks.items()
        ] | beam.Flatten()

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
