"""Sees to it that no user is counted twice in a window."""

from collections.abc import Iterable, Iterator

import apache_beam as beam
import numpy as np
import pyarrow as pa

from dpset_beam._records.record_format import Records, user_index
from dpset_beam._transforms.batching import blocks
from dpset_beam._transforms.batching.record_batches import BufferRecords
from dpset_beam._transforms.counters import count
from dpset_beam._transforms.graph import context, windows
from dpset_beam._warnings import warn

_BUCKETS = 256


class DistinctUsers(beam.PTransform):
    """Passes records on. A user's second one stops a batch job, and is left out of a stream."""

    def expand(self, records: beam.PCollection) -> beam.PCollection:
        if records in context.of(records.pipeline).records and windows.is_one_batch(records):
            return records  # Our own transforms give one record a user.
        if windows.has_several_panes(records):
            warn(
                "these windows fire more than once, and a user is counted for each record that a "
                "pane holds; use the default trigger to count each user once"
            )
            return records
        gather = beam.FlatMap(_one_each, refuse=records.is_bounded)
        return (
            records
            | "Split" >> beam.ParDo(BufferRecords(_split)).with_output_types(tuple[int, bytes])
            | beam.GroupByKey()
            | "Check" >> gather.with_output_types(pa.RecordBatch)
        )


def _split(records: Records) -> Iterator[tuple[int, bytes]]:
    return blocks.split_records(blocks.pack_batch(records.batch), _BUCKETS)


def _one_each(bucket: tuple[int, Iterable[bytes]], refuse: bool) -> list[pa.RecordBatch]:
    records = blocks.join_records(bucket[1])
    if refuse:
        user_index(records.users)
        return [records.batch]
    # A stream would retry a failure for ever, and its sources may deliver a record twice.
    _, firsts = np.unique(records.users.dictionary_encode().indices, return_index=True)
    count("records_repeated", len(records) - len(firsts))
    return [records.batch.take(firsts)]
