"""Counts a store's wrong answers against the raw rows. The counts are not private."""

from typing import Any

import apache_beam as beam
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dpset_beam import _spans
from dpset_beam._ids import hashing
from dpset_beam._mechanisms import entropy
from dpset_beam._periods.periods import Periods
from dpset_beam._transforms.batching.rows import Columns
from dpset_beam._transforms.counters import count
from dpset_beam._transforms.decode.worker_store import WorkerStore
from dpset_beam._transforms.encode.group_sets import GroupSets, whole_sets

_QUERIES_A_RUN = 2**20


@beam.ptransform_fn
def MeasureErrors(
    rows: beam.PCollection, store: WorkerStore, periods: Periods | None, expected_rows: int | None
) -> beam.PCollection:
    """Asks about each distinct pair, and about as many random items that no user has.

    With `periods`, only the rows whose times lie in them count.
    """
    if periods:
        rows |= beam.Map(_within, periods).with_output_types(pa.RecordBatch)
    return rows | GroupSets(Columns("user", "item"), expected_rows) | beam.ParDo(_Measure(store))


def _within(rows: pa.RecordBatch, periods: Periods) -> pa.RecordBatch:
    times, days = rows["time"], (periods.start, periods.end)
    start, end = (pa.scalar(periods.calendar.midnight(day), times.type) for day in days)
    return rows.filter(pc.and_(pc.greater_equal(times, start), pc.less(times, end)))


class _Measure(beam.DoFn):
    def __init__(self, store: WorkerStore) -> None:
        self._shared = store

    def setup(self) -> None:
        self._live = self._shared.open()

    def process(self, group: tuple[int, Any]) -> None:
        sets, _ = whole_sets(group[1])
        owners = _spans.owners_of(sets.sizes)
        for first in range(0, len(owners), _QUERIES_A_RUN):
            run = slice(first, first + _QUERIES_A_RUN)
            users, present = sets.users.take(owners[run]), sets.digests[run]
            absent = np.frombuffer(
                entropy.absent_digests(hashing.DIGEST_BYTES * len(users)), np.uint64
            )
            found, known = self._live.snapshot.answers(users, present)
            invented, _ = self._live.snapshot.answers(users, absent.reshape(-1, 2))
            count("pairs_measured", known.sum())
            count("pairs_without_record", len(known) - known.sum())
            count("false_negatives", known.sum() - found.sum())
            count("false_positives", invented.sum())
