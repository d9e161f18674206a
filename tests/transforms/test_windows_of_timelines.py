"""The decode and estimate transforms answer for a window as a `Timeline` does."""

import itertools

import apache_beam as beam
import pyarrow as pa
import pytest
from apache_beam.testing.test_stream import TestStream as Stream

from dpset_beam import (
    DecodeQueries,
    DpsetError,
    EstimateAnyCount,
    EstimateAudience,
    EstimateCounts,
    EstimateJointCount,
    MembershipFeatures,
    Plan,
    ReadEncodings,
    Timeline,
    WriteEncodings,
)
from tests.feeds import add_week, week
from tests.support import KEY, run, stream_pipeline

USERS, ITEMS = [f"u{number}" for number in range(60)], ["tea", "jam", "oil"]
QUERIES = list(itertools.product([*USERS, "stranger"], ITEMS))


@pytest.fixture(scope="module")
def key(tmp_path_factory):
    (path := tmp_path_factory.mktemp("key") / "master.key").write_text(KEY.hex())
    path.chmod(0o600)
    return str(path)


@pytest.fixture(scope="module", params=[None, 5], ids=["rosters", "pools"])
def feed(request, tmp_path_factory, key):
    path = str(tmp_path_factory.mktemp("feed"))
    for number in range(3):
        pairs = [(user, ITEMS[number % 2]) for user in USERS[number :: number + 1]]
        add_week(path, number, pairs, Plan(3 + number, pools=request.param), key=key)
    return path


def rows_of(batches, *order):
    table = pa.Table.from_batches(batches)
    return table.sort_by([(name, "ascending") for name in order]).to_pydict()


def test_queries(feed, key):
    def build(p):
        queries = p | beam.Create(QUERIES)
        shuffled = DecodeQueries(feed, key=key, start=week(1), end=week(3), cache_bytes=0)
        return (
            queries | DecodeQueries(feed, key=key, last=2),
            queries | "Large" >> shuffled,
        ) | beam.Flatten()

    timeline = Timeline(feed, last=2, key=key)
    expected = [(*query, timeline.contains(*query)) for query in QUERIES]
    assert sorted(run(build)[0], key=str) == sorted(2 * expected, key=str)


def test_estimates(feed, key):
    timeline, users = Timeline(feed, last=2, key=key), [*USERS, "stranger"]
    listed = {"users": users if timeline._snapshot.manifest.pools else None}
    grouped = {"users": users, "by": [len(user) for user in users]}
    cases = {
        "counts": (EstimateCounts, ITEMS, listed, ["item"]),
        "joint_count": (EstimateJointCount, ITEMS[:2], grouped, ["group"]),
        "any_count": (EstimateAnyCount, ITEMS, listed, ["estimate"]),
        "audience": (EstimateAudience, "tea", listed, ["user"]),
        "features": (MembershipFeatures, ITEMS, listed, ["user"]),
    }

    def build(p):
        window = p | ReadEncodings(feed, last=2)
        return [
            window
            | step(items, key=key, batched=True, **options)
            | name >> beam.Map(lambda batch, name=name: (name, batch))
            for name, (step, items, options, _) in cases.items()
        ] | beam.Flatten()

    results = run(build)[0]
    for name, (_, items, options, order) in cases.items():
        actual = rows_of([batch for kind, batch in results if kind == name], *order)
        expected = rows_of(getattr(timeline, name)(items, **options).to_batches(), *order)
        assert actual.keys() == expected.keys()
        for column, values in expected.items():
            assert actual[column] == (values if column == "features" else pytest.approx(values))


def test_a_stream_follows_the_newest_periods_and_a_batch_stays(tmp_path):
    add_week(tmp_path, 0, [("ada", "tea")])
    stream = Stream().add_elements([("ada", "tea")]).advance_watermark_to_infinity()

    def ask(queries, number):
        answers = queries | DecodeQueries(tmp_path, last=1)
        add_week(tmp_path, number, [("ada", "tea" if number == 2 else "jam")])
        return answers

    assert run(lambda p: ask(p | beam.Create([("ada", "tea")]), 1))[0] == [("ada", "tea", True)]
    assert run(lambda p: ask(p | stream, 2), stream_pipeline)[0] == [("ada", "tea", True)]


def test_a_window_is_not_taken_for_records(feed, tmp_path):
    mistakes = {
        "choose a window": lambda p: p | beam.Create(QUERIES) | DecodeQueries(feed),
        "is a timeline": lambda p: p | ReadEncodings(feed),
        "give its path": lambda p: DecodeQueries(p | beam.Create([]), last=1),
        "TimelinePart": lambda p: (
            p | ReadEncodings(feed, last=1) | WriteEncodings(tmp_path / "copy")
        ),
        "not TimelinePart": lambda p: (
            p
            | ReadEncodings(feed, last=1)
            | beam.Filter(lambda _: True)
            | EstimateCounts(ITEMS, users=USERS)
        ),
    }
    for fault, build in mistakes.items():
        with pytest.raises((DpsetError, RuntimeError), match=fault):
            run(build)
