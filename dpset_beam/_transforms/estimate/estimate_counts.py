"""EstimateCounts and EstimateJointCount: sums of debiased answers over each window's records."""

from typing import Any, NamedTuple

import apache_beam as beam
import pyarrow as pa

from dpset_beam._estimates.counts import Counts
from dpset_beam._estimates.joint_count import JointCount
from dpset_beam._ids.conversion import Ids
from dpset_beam._ids.secret_keys import KeyReference
from dpset_beam._transforms.batching.record_batches import BufferRecords
from dpset_beam._transforms.estimate.asking import AskEveryRecord
from dpset_beam._transforms.estimate.distinct_users import DistinctUsers
from dpset_beam._transforms.graph import windows


class ItemCount(NamedTuple):
    item: Any
    estimate: float
    low: float
    high: float


class Interval(NamedTuple):
    estimate: float
    low: float
    high: float


class _Sum(AskEveryRecord):
    _estimator: type[Counts | JointCount]
    _row_type: type

    def __init__(self, items: Ids, *, key: KeyReference = None, batched: bool = False) -> None:
        super().__init__(items, key, batched)
        self.with_output_types(pa.RecordBatch if batched else self._row_type)

    def expand(self, records: beam.PCollection) -> beam.PCollection:
        catalogue, worker_key = self._prepare(records)
        count = self._estimator(catalogue)
        tally = BufferRecords(lambda some: [count.tally(some, worker_key.key_for(some))])
        total = beam.CombineGlobally(lambda tallies: sum(tallies, count.empty_tally))
        batches = (
            records
            | DistinctUsers()
            | "Tally" >> beam.ParDo(tally).with_output_types(Any)
            | "Add" >> (total if windows.is_one_batch(records) else total.without_defaults())
            | "Estimate" >> beam.Map(count.result).with_output_types(pa.RecordBatch)
        )
        return self._as_asked(batches, self._row_type)


class EstimateCounts(_Sum):
    """Estimates how many users have each item, in each window. It spends no privacy.

    It emits a row of `item`, `estimate`, `low` and `high` for each item. The estimate is unbiased,
    so it can be negative, and low to high is a 95% interval. Truncated sets make it too low.

    Args:
        items: The catalogue, which must be public.
        key: A reference to the master key, as for `EncodeSets`.
        batched: Emits the rows as one Arrow batch instead.
    """

    _estimator, _row_type = Counts, ItemCount


class EstimateJointCount(_Sum):
    """Estimates how many users have all of the items, in each window. It spends no privacy.

    It takes the arguments of `EstimateCounts`, and emits one row of an unbiased `estimate` and a
    95% interval from `low` to `high`.
    """

    _estimator, _row_type = JointCount, Interval
