"""Queries are cleaned as the records' ids were, in every join."""

import apache_beam as beam
import pyarrow as pa
import pytest

from dpset_beam import DecodeQueries, EncodeSets, ReadPairs, WriteEncodings
from dpset_beam._store.manifest import ReleaseFacts
from dpset_beam._transforms.batching import record_batches
from dpset_beam._transforms.graph import context
from tests.support import SURE, pipeline, records_of, run, stream_pipeline

USERS = [f"user{n}" for n in range(12)]
RECORDS = records_of({"": ["a"], **{user: ["a"] for user in USERS}})
ASKED = [*((f" {user}\t", "a\xa0") for user in USERS), (" ", "a"), ("user0", " ")]


@pytest.fixture(params=["store", "at once", "routed", "batch", "stream"])
def answers(request, tmp_path, monkeypatch):
    """Asks rows and a table of the same rows, of records whose ids were cleaned in a given way."""
    monkeypatch.setattr(record_batches, "store_partitions", lambda size: 5)
    kind, store = request.param, tmp_path / "store"

    def ask(cleaning):
        def records(p):
            made = p | beam.Create(RECORDS)
            context.of(p).records[made] = context.RecordSource((ReleaseFacts(cleaning),))
            return made

        def build(p):
            table = pa.table(list(zip(*ASKED, strict=True)), ["user", "item"])
            asked = p | "queries" >> beam.Create([*ASKED, table])
            asked.is_bounded = kind not in ("at once", "stream")
            if kind in ("batch", "stream"):
                return asked | DecodeQueries(records(p))
            run(lambda p: records(p) | WriteEncodings(store))
            return asked | DecodeQueries(store, cache_bytes=0 if kind == "routed" else 2**30)

        found, _ = run(build, stream_pipeline if kind == "stream" else pipeline)
        rows = [row for row in found if isinstance(row, tuple)]
        table = pa.concat_tables(part for part in found if isinstance(part, pa.Table))
        assert sorted(rows) == sorted(tuple(row.values()) for row in table.to_pylist())
        return {(user, item): member for user, item, member in rows}

    return ask


def warnings(caplog):
    return [record.message for record in caplog.records if record.name.startswith("dpset")]


def test_queries_are_trimmed_for_trimmed_records_and_keep_their_own_ids(answers, caplog):
    assert answers("trimmed") == dict(zip(ASKED, [True] * 12 + [None] * 2, strict=True))
    assert not warnings(caplog)


@pytest.mark.parametrize("cleaning", ["exact", None])
@pytest.mark.slow
def test_other_queries_are_taken_exactly_with_a_warning_if_in_doubt(answers, cleaning, caplog):
    found = answers(cleaning)
    assert [found[query] is None for query in ASKED] == [True] * 13 + [False]
    assert any("does not say" in warning for warning in warnings(caplog)) == (cleaning is None)


def test_trimmed_queries_for_exact_records_get_a_warning(caplog):
    p = pipeline()
    queries = p | ReadPairs("queries.csv")
    _ = queries | "alike" >> DecodeQueries(queries | "trimmed" >> EncodeSets(SURE))
    assert not warnings(caplog)
    _ = queries | DecodeQueries(p | beam.Create([(" ada", "a")]) | EncodeSets(SURE))
    (warning,) = warnings(caplog)
    assert "trim=False" in warning
