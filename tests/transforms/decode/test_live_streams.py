"""A stream outlasts changes to its store, and queries that a batch refuses."""

import apache_beam as beam
import pyarrow as pa
import pytest
from apache_beam.testing.test_stream import TestStream as Stream

from dpset_beam import DecodeQueries, Plan, _progress, encode_table, remove_users
from dpset_beam._store.manifest import ReleaseFacts
from dpset_beam._transforms.decode import worker_store
from tests.support import SURE, records_of, run, stream_pipeline, write_store

SETS = {"ada": ["a"], "bob": ["a"], "7": ["a"]}
BAD = [(1.5, "a"), ("ada", True), ("x" * 20_000, "a"), ("ada", ["a"]), (b"\xff", 0.5)]


@pytest.fixture
def store(tmp_path):
    exact = [ReleaseFacts(ids="exact")]
    return write_store(tmp_path / "store", records_of(SETS), partitions=2, releases=exact)


def stream(elements):
    return Stream().add_elements(elements).advance_watermark_to_infinity()


@pytest.mark.parametrize("cache_bytes", [2**30, 0])
def test_a_running_stream_follows_each_kind_of_change(store, cache_bytes, monkeypatch):
    monkeypatch.setattr(worker_store, "REFRESH_SECONDS", 0)
    steps = []

    def build(p):
        transform = DecodeQueries(store, cache_bytes=cache_bytes)
        answers = p | stream([]) | transform
        while not hasattr(step := getattr(answers.producer.transform, "fn", None), "_shared"):
            answers = answers.producer.inputs[0]
        steps.append(step)

    build(stream_pipeline())
    (step,) = steps
    step.setup()

    def ask(*users):
        step.start_bundle()
        times = (0, beam.window.GlobalWindow(), None) if not cache_bytes else ()
        out = [each for user in users for each in step.process((user, "a"), *times)]
        return [getattr(each, "value", each)[2] for each in [*out, *step.finish_bundle()]]

    assert ask("ada", " bob", "eve") == [True, None, None]
    remove_users(store, ["ada"])
    assert ask("ada", "bob") == [None, True]
    rows = pa.table({"user": ["eve", "bob"], "item": ["a", "a"]})
    encode_table(rows, Plan(20, within=0.5, pools=2), store, overwrite=True)
    assert ask("ada", " bob", "eve") == [False, True, True]
    encode_table(rows[:1], SURE, store, overwrite=True)
    assert ask(" bob", " eve") == [None, True]


@pytest.mark.parametrize("cache_bytes", [2**30, 0])
def test_a_stream_starts_on_the_newest_store_and_a_batch_on_its_own(store, cache_bytes):
    def build(source, change):
        def built(p):
            answers = p | source([("ada", "a")]) | DecodeQueries(store, cache_bytes=cache_bytes)
            change()
            return answers

        return built

    new = pa.table({"user": ["cy"], "item": ["a"]})
    with pytest.raises(Exception, match="written over"):
        run(build(beam.Create, lambda: encode_table(new, SURE, store, overwrite=True)))
    more = pa.table({"user": ["ada"], "item": ["a"]})
    append = build(stream, lambda: encode_table(more, SURE, store, append=True))
    assert run(append, stream_pipeline)[0] == [("ada", "a", True)]


@pytest.mark.parametrize("join", ["store", "routed", "records"])
@pytest.mark.parametrize("shape", ["tuples", "dicts", "tables"])
@pytest.mark.slow
def test_a_bad_id_gets_a_null_and_a_count(store, join, shape):
    pairs, expected = [("ada", "a"), *BAD, (7.0, "a"), (None, "a")], len(BAD)
    if shape == "dicts":
        pairs = [*({"user": user, "item": item} for user, item in pairs), {"user": "ada"}]
        expected += 1
    if shape == "tables":
        pairs = [
            pa.record_batch({"user": [7, 1.5, None, 7, 2.5], "item": ["a"] * 5}),
            pa.table({"user": ["ada"] * 3, "item": [True, False, True]}),
        ]

    def build(p):
        source = p | beam.Create(records_of(SETS)) if join == "records" else store
        return p | stream(pairs) | DecodeQueries(source, cache_bytes=2**30 * (join == "store"))

    # This runner reports no counters for a join of two collections.
    before, (answers, _) = _progress.tallies(), run(build, stream_pipeline)
    counters = _progress.tallies() - before
    if shape == "tables":
        members = [member for table in answers for member in table["member"].to_pylist()]
    else:
        members = [answer[2 if shape == "tuples" else "member"] for answer in answers]
    assert (members.count(True), members.count(None), False in members) == (2, expected + 1, False)
    assert (counters["queries invalid"], counters["queries unanswered"]) == (expected, expected + 1)


def test_a_batch_still_refuses_a_bad_id(store):
    with pytest.raises(Exception, match="fraction"):
        run(lambda p: p | beam.Create(BAD[:1]) | DecodeQueries(store))
