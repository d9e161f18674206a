"""Sums a count's tallies over all records of each window."""

from collections.abc import Iterable, Iterator
from typing import Any

import apache_beam as beam
import pyarrow as pa

from dpset_beam._estimates.counts import Counts
from dpset_beam._estimates.joint_count import JointCount
from dpset_beam._records.record_format import Records
from dpset_beam._transforms.batching.record_batches import BufferRecords
from dpset_beam._transforms.estimate.asking import WorkerKey
from dpset_beam._transforms.estimate.distinct_users import DistinctUsers
from dpset_beam._transforms.graph import windows


class Sum(beam.PTransform):
    """From records to the count's result, as one Arrow batch for each window."""

    def __init__(self, count: Counts | JointCount, worker_key: WorkerKey) -> None:
        super().__init__()
        self._count, self._worker_key = count, worker_key

    def expand(self, records: beam.PCollection) -> beam.PCollection:
        total = beam.CombineGlobally(_sum, self._count.empty_tally)
        return (
            records
            | DistinctUsers()
            | "Tally" >> beam.ParDo(_Tally(self._count, self._worker_key)).with_output_types(Any)
            | "Add" >> (total if windows.is_one_batch(records) else total.without_defaults())
            | "Estimate" >> beam.Map(self._count.result).with_output_types(pa.RecordBatch)
        )


class _Tally(BufferRecords):
    def __init__(self, count: Counts | JointCount, worker_key: WorkerKey) -> None:
        super().__init__()
        self._count, self._worker_key = count, worker_key

    def handle(self, records: Records) -> Iterator[Any]:
        yield self._count.tally(records, self._worker_key.key_for(records))


def _sum(tallies: Iterable[Any], empty_tally: Any) -> Any:
    return sum(tallies, empty_tally)
