"""EstimateJointCount: how many users have all of several items."""

from typing import NamedTuple

import apache_beam as beam
import pyarrow as pa

from dpset_beam._estimates.joint_count import JointCount
from dpset_beam._ids.conversion import Ids
from dpset_beam._ids.secret_keys import KeyReference
from dpset_beam._transforms.estimate.asking import AskEveryRecord
from dpset_beam._transforms.estimate.summing import Sum


class Interval(NamedTuple):
    estimate: float
    low: float
    high: float


class EstimateJointCount(AskEveryRecord):
    """Estimates how many users have all of the items, in each window. It spends no privacy.

    It emits one row of an unbiased `estimate`, and a 95% interval from `low` to `high`.

    Args:
        items: The items, which must be public.
        key: A reference to the master key, as for `EncodeSets`.
        batched: Emits the row as an Arrow batch instead.
    """

    def __init__(self, items: Ids, *, key: KeyReference = None, batched: bool = False) -> None:
        super().__init__(items, key, batched)
        self.with_output_types(pa.RecordBatch if batched else Interval)

    def expand(self, records: beam.PCollection) -> beam.PCollection:
        catalogue, worker_key = self._prepare(records)
        return self._as_asked(records | Sum(JointCount(catalogue), worker_key), Interval)
