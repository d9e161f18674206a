"""What `dpset collect` adds to the collector: opt-outs, periods, a rejects file and limits."""

import functools
import json
from collections.abc import Iterator
from datetime import date
from typing import Any

import apache_beam as beam
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dpset_beam._inputs import rejects as rejected
from dpset_beam._release.collecting import REASONS
from dpset_beam._release.due_periods import DuePeriods
from dpset_beam._release.exclusion import checked_opt_outs
from dpset_beam._release.release import Release
from dpset_beam._store.partition_counts import shuffle_buckets
from dpset_beam._transforms.counters import count
from dpset_beam._transforms.encode.collect_uploads import JudgeUploads, OnePerUser
from dpset_beam._transforms.encode.user_lists import Excluding, exclusion_inputs
from dpset_beam._transforms.graph import context
from dpset_beam._transforms.graph.gates import CheckTotals, after
from dpset_beam._transforms.io.write_table import WriteTo

# An upload takes as much room in the shuffle as so many rows do.
_ROWS_PER_UPLOAD = 4
_SHOWN_BYTES = 300


@beam.ptransform_fn
def CollectFiles(
    rows: beam.PCollection,
    release: Release,
    max_bytes: int,
    expected_rows: int | None,
    excluded: beam.PCollection | None,
    rejects_path: str | None,
) -> beam.PCollection:
    """Takes what our reader makes of files of uploads, whose items are records."""
    known = context.of(rows.pipeline)
    source = known.rows[rows]
    buckets = shuffle_buckets(_ROWS_PER_UPLOAD * (expected_rows or 2**25))
    excluded = excluded and excluded | "Check excluded" >> beam.Map(
        checked_opt_outs, release.strict
    )
    uploads = rows | "Select" >> beam.ParDo(_Select(release.due), **exclusion_inputs(excluded))
    keyed, refused = uploads | "Judge" >> JudgeUploads(release, max_bytes, buckets)
    parts = refused | beam.Map(_as_rejects), source.rejects | beam.Map(_with_own_reasons)
    rejects = parts | "Rejects" >> beam.Flatten()

    # A tally has the counts of accepted and rejected uploads, a reason, and a reader's warning.
    warned = beam.Map(lambda report: (0, 0, "", report["warning"][0].as_py()))
    tallies = (
        keyed | "Count accepted" >> beam.MapTuple(lambda _, block: (block[0], 0, "", "")),
        rejects | "Count rejects" >> beam.Map(lambda b: (0, len(b), b["reason"][0].as_py(), "")),
        source.reports | "Reports" >> beam.Flatten() | "Warnings" >> warned,
    ) | "Tallies" >> beam.Flatten()
    if rejects_path and not release.is_rehearsal:  # A job that is stopped still leaves the file.
        tallies = after(tallies, "Await", rejects | WriteTo(rejected.destination(rejects_path)))
    check = functools.partial(release.check_uploads, rejects_path is not None)
    gates = [tallies | CheckTotals(check, (0, 0, "", ""))]
    if release.due:
        days = keyed | "Days" >> beam.MapTuple(lambda key, _: key // buckets)
        warn = beam.Map(lambda days: release.check_periods(set(map(date.fromordinal, days))))
        gates.append(days | beam.combiners.ToSet() | "Check periods" >> warn)
    records = keyed | OnePerUser(buckets, *gates)
    known.records[records] = context.RecordSource((release.facts,), None, None, release, excluded)
    return records


class _Select(beam.DoFn):
    """Drops the uploads of excluded users, and those of periods that are not due."""

    def __init__(self, due: DuePeriods | None) -> None:
        self._due, self._excluding = due, Excluding()

    def process(self, read: pa.RecordBatch, **sides: Any) -> Iterator[pa.RecordBatch]:
        if sides:
            self._excluding.load(**sides)
        rows = self._excluding.drop(read)
        count("rows_excluded", len(read) - len(rows))
        periods = np.zeros(len(rows), np.int64)
        if self._due:
            # An upload that names no period passes for now, and is then rejected as misnamed.
            times = rows["time"].fill_null(self._due.first_instant)
            rows = rows.append_column("named", rows["time"]).drop_columns("time")
            rows = self._due.select(rows.append_column("time", times), count)
            periods = self._due.ordinals(rows["period"].to_numpy(), rows["named"])
        encodings = rows["item"].cast(pa.large_binary())
        yield pa.record_batch({"user": rows["user"], "encoding": encodings, "period": periods})


def _as_rejects(refused: pa.RecordBatch) -> pa.RecordBatch:
    """Gives rejected uploads the form of malformed rows. Their file and line are not known."""
    users, starts = refused["user"].to_pylist(), refused["encoding"].to_pylist()
    rows = [
        json.dumps({"user": user, "encoding": start and start[:_SHOWN_BYTES].decode("latin-1")})
        for user, start in zip(users, starts, strict=True)
    ]
    unknown = [None] * len(rows)
    return pa.record_batch([unknown, unknown, refused["reason"], rows], schema=rejected.SCHEMA)


def _with_own_reasons(malformed: pa.RecordBatch) -> pa.RecordBatch:
    """The reader refuses a very large record as an item that is too long."""
    is_large = pc.starts_with(malformed["reason"], "one item id has")
    count("uploads_too_large", is_large.true_count)
    count("rows_rejected", -is_large.true_count)
    reasons = pc.if_else(is_large, REASONS["uploads_too_large"], malformed["reason"])
    return malformed.set_column(2, "reason", reasons)
