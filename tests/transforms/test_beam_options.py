"""Beam's debugging options change no result, and a correct run logs nothing."""

import logging

import apache_beam as beam
import pytest

from dpset_beam import (
    DecodeQueries,
    EncodeSets,
    EstimateCounts,
    MembershipFeatures,
    Plan,
    ReadEncodings,
    ReadPairs,
    Store,
    WriteEncodings,
)
from dpset_beam._transforms.batching import in_process
from tests.support import pipeline, run, stream_pipeline

pytestmark = pytest.mark.slow

PAIRS = [("ada", "a"), ("bob", "a")]
PLAN = Plan(30)


def as_the_command_line():
    p = pipeline()
    in_process.enable(p.options)
    return p


@pytest.mark.parametrize(
    "flags",
    [
        "",
        "--runtime_type_check",
        "--performance_runtime_type_check",
        "--direct_runner_bundle_repeat=1",
    ],
)
def test_every_transform_gives_its_result_and_logs_nothing(flags, beam_flags, tmp_path, caplog):
    beam_flags[:] = flags.split()
    caplog.set_level(logging.WARNING)
    rows, store = tmp_path / "rows.csv", tmp_path / "store"
    rows.write_text("user,item\nada,a\nbob,a\n")
    encode = EncodeSets(PLAN, users=["ada", "bob"])
    run(lambda p: p | ReadPairs(rows) | encode | WriteEncodings(store), as_the_command_line)
    assert len(Store(store)) == 2

    def ask(p):
        records, queries = p | ReadEncodings(store), p | beam.Create(PAIRS)
        results = [
            queries | "store" >> DecodeQueries(store),
            queries | "routed" >> DecodeQueries(store, cache_bytes=0),
            queries | "batch" >> DecodeQueries(records),
            records | MembershipFeatures(["a"]) | beam.MapTuple(lambda u, v: (u, "a", bool(v[0]))),
            records | EstimateCounts(["a"]) | beam.Map(lambda row: ("count", round(row.estimate))),
        ]
        return [r | str(n) >> beam.Map(repr) for n, r in enumerate(results)] | beam.Flatten()

    def ask_a_stream(p):
        queries = p | beam.Create([*PAIRS, ("eve", "a")])
        queries.is_bounded = False
        return queries | DecodeQueries(p | "records" >> beam.Create(list(Store(store))))

    answers = [(*pair, True) for pair in PAIRS]
    expected = map(repr, [*answers * 4, ("count", 2)])
    assert sorted(run(ask, as_the_command_line)[0]) == sorted(expected)
    assert sorted(run(ask_a_stream, stream_pipeline)[0]) == [*answers, ("eve", "a", None)]
    assert caplog.messages == []
