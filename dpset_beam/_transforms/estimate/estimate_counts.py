"""EstimateCounts: how many users have each item."""

from typing import Any, NamedTuple

import apache_beam as beam
import pyarrow as pa

from dpset_beam._estimates.counts import Counts
from dpset_beam._ids.conversion import Ids
from dpset_beam._ids.secret_keys import KeyReference
from dpset_beam._transforms.estimate.asking import AskEveryRecord
from dpset_beam._transforms.estimate.summing import Sum


class ItemCount(NamedTuple):
    item: Any
    estimate: float
    low: float
    high: float


class EstimateCounts(AskEveryRecord):
    """Estimates how many users have each item, in each window. It spends no privacy.

    It emits a row of `item`, `estimate`, `low` and `high` for each item. The estimate is unbiased,
    so it can be negative, and low to high is a 95% interval. Truncated sets make it too low.

    Args:
        items: The catalogue, which must be public.
        key: A reference to the master key, as for `EncodeSets`.
        batched: Emits the rows as one Arrow batch instead.
    """

    def __init__(self, items: Ids, *, key: KeyReference = None, batched: bool = False) -> None:
        super().__init__(items, key, batched)
        self.with_output_types(pa.RecordBatch if batched else ItemCount)

    def expand(self, records: beam.PCollection) -> beam.PCollection:
        catalogue, worker_key = self._prepare(records)
        return self._as_asked(records | Sum(Counts(catalogue), worker_key), ItemCount)
