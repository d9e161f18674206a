import apache_beam as beam
import pyarrow as pa
import pytest
from apache_beam.testing.test_stream import TestStream as Stream
from apache_beam.transforms import trigger, window
from apache_beam.transforms.window import TimestampedValue
from apache_beam.utils.windowed_value import WindowedValue

from dpset_beam import DecodeQueries, DpsetError, EncodeSets, Plan, decode, encode
from dpset_beam._transforms.decode import answering, join_stream
from dpset_beam._transforms.encode import late_rows
from tests.support import SURE, pipeline, records_of, run, stream_pipeline, write_store

ITEMS = ["a", "b", "c", "late"]


def exact(items, user):
    """A record with no wrong answer about ITEMS."""
    while True:
        record = encode(items, SURE, user=user)
        if decode(record, ITEMS).tolist() == [item in items for item in ITEMS]:
            return record


def stream(*events):
    """A number moves the watermark; (time, element) arrives."""
    events_in_order = Stream()
    for event in events:
        if isinstance(event, tuple):
            events_in_order.add_elements([TimestampedValue(event[1], event[0])])
        else:
            events_in_order.advance_watermark_to(event)
    return events_in_order.advance_watermark_to_infinity()


def with_times(element, time=beam.DoFn.TimestampParam, window=beam.DoFn.WindowParam):
    return float(time), int(window.start) if hasattr(window, "_start_micros") else None, element


def results(build):
    found, counters = run(lambda p: build(p) | beam.Map(with_times), stream_pipeline)
    return sorted(found, key=lambda result: result[0]), counters


@pytest.mark.parametrize("cache_bytes", [2**30, 0])
@pytest.mark.parametrize("windowed", [False, True])
def test_a_store_answers_out_of_order_and_late_queries(tmp_path, cache_bytes, windowed):
    store = write_store(
        tmp_path / "store", [exact(["a"], "ada"), exact(["b"], "bob")], partitions=4
    )
    events = stream(
        (15, ("ada", "a")), (3, ("ada", "b")), 100, (4, ("bob", "b")), (101, ("eve", "a"))
    )

    def build(p):
        asked = p | events
        asked = asked | beam.WindowInto(window.FixedWindows(10)) if windowed else asked
        return asked | DecodeQueries(store, cache_bytes=cache_bytes)

    expected = [
        (3, ("ada", "b", False)),
        (4, ("bob", "b", True)),
        (15, ("ada", "a", True)),
        (101, ("eve", "a", None)),
    ]
    assert results(build)[0] == [(t, t // 10 * 10 if windowed else None, a) for t, a in expected]


@pytest.mark.parametrize("is_bounded", [False, True])
def test_a_lone_query_is_answered_while_its_source_still_waits(tmp_path, is_bounded):
    store, answered = write_store(tmp_path / "store", [exact(["a"], "ada")]), tmp_path / "answered"

    def source(_):
        yield "ada", "a"
        assert answered.read_text() == "True"

    with pipeline(*["--streaming"] * is_bounded) as p:
        asked = p | beam.Impulse() | beam.FlatMap(source)
        asked.is_bounded = is_bounded
        _ = asked | DecodeQueries(store) | beam.Map(lambda row: answered.write_text(str(row[2])))
    assert answered.exists()


def test_a_long_bundle_holds_queries_neither_too_long_nor_too_many(monkeypatch):
    class Unchanged(answering.AnswerInBatches):
        def answers(self, queries):
            return queries

    now = [0.0]
    monkeypatch.setattr(answering.time, "monotonic", lambda: now[0])
    answerer, query = Unchanged(), WindowedValue(("ada", "a"), 0, ())
    answerer.start_bundle()
    assert not list(answerer.hold(query))
    now[0] += answering.MAX_DELAY_SECONDS
    assert len(list(answerer.hold(query))) == 2
    sizes = [len(list(answerer.hold(query))) for _ in range(2 * answering.BATCH_QUERIES)]
    assert [size for size in sizes if size] == [answering.BATCH_QUERIES] * 2


def joined(*events, windows=None):
    def build(p):
        both = p | stream(*events)
        records = both | "records" >> beam.Filter(lambda e: not isinstance(e, tuple | pa.Table))
        asked = both | "queries" >> beam.Filter(lambda e: isinstance(e, tuple | pa.Table))
        asked = asked | beam.WindowInto(windows) if windows else asked
        return asked | DecodeQueries(records)

    return results(build)[0]


def test_each_query_gets_its_users_newest_record():
    answers = joined(
        *((10, exact(["a"], "ada")), 11, (12, ("ada", "a")), 13),
        *((20, exact(["b"], "ada").SerializeToString()), 21, (22, ("ada", "a")), 23),
        *((15, exact(["c"], "ada")), 24, (25, ("ada", "b")), (5, ("ada", "c"))),
    )
    assert [(time, member) for time, _, (_, _, member) in answers] == [
        (5, False), (12, True), (22, False), (25, True),
    ]  # fmt: skip


def test_a_query_waits_for_its_record_until_the_watermark_passes_it():
    answers = joined(
        *((12, ("ada", "a")), (30, ("bob", "a")), (13, ("bob", "a")), (14, ("eve", "a")), 5),
        *((11, exact(["a"], "ada")), 20, 21, (2, ("eve", "b")), 22, (25, exact(["a"], "bob"))),
        windows=window.FixedWindows(10),
    )
    assert answers == [
        (2, 0, ("eve", "b", None)),
        (12, 10, ("ada", "a", True)),
        (13, 10, ("bob", "a", None)),
        (14, 10, ("eve", "a", None)),
        (30, 30, ("bob", "a", True)),
    ]


def test_a_crowd_of_waiting_queries_is_answered_once_each(monkeypatch):
    monkeypatch.setattr(join_stream, "_MOST_STILL_WAITING", 3)
    answers = joined(
        *((time, ("eve", time)) for time in range(10, 20)), 11, 12, (13, exact([], "eve"))
    )
    assert [answer for _, _, answer in answers] == [("eve", time, None) for time in range(10, 20)]


def test_a_table_of_queries_joins_a_stream():
    table = pa.table(
        {"user": ["ada", "eve", None, "ada"], "item": ["a", "a", "a", "b"], "n": range(4)}
    )
    answers = joined((1, exact(["a"], "ada")), (2, exact(["a"], "")), 3, (4, table))
    whole = pa.concat_tables(part for _, _, part in answers).sort_by("n")
    assert whole["member"].to_pylist() == [True, None, None, False]


def test_a_stream_of_queries_joins_bounded_records():
    def build(p):
        records = p | beam.Create(records_of({"ada": ["a"]}))
        return p | stream((1, ("ada", "a")), (2, ("eve", "a")), 10) | DecodeQueries(records)

    assert [answer for _, _, answer in results(build)[0]] == [
        ("ada", "a", True),
        ("eve", "a", None),
    ]


def test_an_update_replaces_a_record_from_a_batch():
    def build(p):
        events = p | stream(1, (5, exact(["b"], "ada")), 6, (7, ("ada", "a")), (7, ("bob", "a")))
        rows = p | beam.Create([("ada", "a"), ("bob", "a")])
        batch = rows | EncodeSets(Plan(30, bits=16), expected_rows=2)
        updates = events | "updates" >> beam.Filter(lambda e: not isinstance(e, tuple))
        asked = events | "queries" >> beam.Filter(lambda e: isinstance(e, tuple))
        return asked | DecodeQueries([batch, updates] | beam.Flatten())

    answers = sorted(answer for _, _, answer in results(build)[0])
    assert answers == [("ada", "a", False), ("bob", "a", True)]


@pytest.mark.parametrize("with_updates", [False, True])
def test_no_query_gives_up_before_bounded_records_whose_watermark_runs_ahead(with_updates):
    record = TimestampedValue(exact(["a"], "ada"), window.GlobalWindow().max_timestamp())
    events = Stream().add_elements([TimestampedValue(("ada", "a"), 5)], tag="queries")
    for time in (10, 20):
        for tag in ("queries", "updates", "records"):
            events.advance_watermark_to(time, tag)
    events.add_elements([record], tag="records")
    for tag in ("records", "updates", "queries"):
        events.advance_watermark_to_infinity(tag)

    def build(p):
        sides = p | events
        records = sides["records"] | beam.Map(lambda record: record)
        records.is_bounded = True
        records = [records, sides["updates"]] | beam.Flatten() if with_updates else records
        return sides["queries"] | DecodeQueries(records)

    assert results(build)[0] == [(5, None, ("ada", "a", True))]


@pytest.mark.parametrize("plan", [SURE, Plan(20, within=0.02)])
def test_one_record_a_user_a_window_and_late_rows_are_counted(monkeypatch, plan):
    events = stream(
        *((1, ("ada", "a")), (12, ("ada", "c")), (2, ("ada", "b")), (3, ("bob", "a")), 10, 11),
        *((4, ("ada", "late")), (4, ("ada", "late")), (5, ("eve", "late")), (13, ("ada", "a"))),
    )
    # This runner loses every counter but those of a step's first bundle, so listen in.
    late = []
    monkeypatch.setattr(late_rows, "count", lambda name, rows: late.append((name, rows)))
    records, _ = results(
        lambda p: p | events | beam.WindowInto(window.FixedWindows(10)) | EncodeSets(plan)
    )
    by_window = {(start, record.user): record for _, start, record in records}
    assert len(records) == 3
    assert by_window.keys() == {(0, "ada"), (0, "bob"), (10, "ada")}
    assert decode(by_window[0, "ada"], ["a", "b"]).all()
    assert decode(by_window[10, "ada"], ["a", "c"]).all()
    assert {name for name, _ in late} == {"late_rows"}
    assert sum(rows for _, rows in late) == 3


def windowed(windows, **options):
    return stream_pipeline() | Stream() | beam.WindowInto(windows, **options)


DISCARDING = {"accumulation_mode": trigger.AccumulationMode.DISCARDING}


@pytest.mark.parametrize(
    ("windows", "options", "cost"),
    [
        (window.SlidingWindows(10, 4), {}, "up to 3 times, at 3ε"),
        (window.FixedWindows(10), {"allowed_lateness": 5}, "n panes cost up to 2nε"),
        (
            window.FixedWindows(10),
            {"trigger": trigger.AfterWatermark(early=trigger.AfterCount(1)), **DISCARDING},
            "n panes",
        ),
        (
            window.GlobalWindows(),
            {"trigger": trigger.Repeatedly(trigger.AfterCount(5)), **DISCARDING},
            "n panes",
        ),
    ],
)
def test_repeated_releases_are_refused_with_their_cost_unless_allowed(windows, options, cost):
    with pytest.raises(DpsetError, match=f"{cost}.*allow_repeated_release"):
        windowed(windows, **options) | EncodeSets(SURE)
    assert windowed(windows, **options) | EncodeSets(SURE, allow_repeated_release=True)


@pytest.mark.parametrize(
    ("windows", "cause"), [(window.Sessions(5), "session"), (window.GlobalWindows(), "never ends")]
)
def test_windows_that_cannot_work_are_always_refused(windows, cause):
    with pytest.raises(DpsetError, match=cause):
        windowed(windows) | EncodeSets(SURE, allow_repeated_release=True)


def test_allowed_overlap_releases_each_window():
    records, _ = results(
        lambda p: (
            p
            | stream((7, ("ada", "a")))
            | beam.WindowInto(window.SlidingWindows(10, 5))
            | EncodeSets(SURE, allow_repeated_release=True)
        )
    )
    assert [(start, decode(record, ["a"])[0]) for _, start, record in records] == [
        (0, True),
        (5, True),
    ]


def test_an_allowed_late_pane_releases_only_its_own_user_again():
    users = [f"user{n}" for n in range(200)]
    events = stream(
        (1, pa.table({"user": users, "item": ["a"] * 200})), 10, 11, (2, ("user0", "late")), 12
    )
    windows = beam.WindowInto(
        window.FixedWindows(10),
        allowed_lateness=50,
        accumulation_mode=trigger.AccumulationMode.ACCUMULATING,
    )
    records, _ = results(
        lambda p: p | events | windows | EncodeSets(SURE, allow_repeated_release=True)
    )
    assert sorted(record.user for _, _, record in records) == sorted([*users, "user0"])
    assert any(
        decode(record, ["a", "late"]).all() for _, _, record in records if record.user == "user0"
    )
