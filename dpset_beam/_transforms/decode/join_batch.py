"""Joins bounded queries against a bounded PCollection of records."""

import dataclasses
import functools
import pickle
import tempfile
from collections.abc import Iterable, Iterator
from typing import IO, Any

import apache_beam as beam
import pyarrow as pa
from apache_beam.utils.windowed_value import WindowedValue

from dpset_beam._errors import DpsetError
from dpset_beam._ids import hashing
from dpset_beam._ids.routing import Routing, common_routing, routing_of
from dpset_beam._ids.secret_keys import KeyReference, resolved_key
from dpset_beam._records.compact import CompactPartition
from dpset_beam._records.joins import RoutedQueries, masked
from dpset_beam._records.solutions import check_key
from dpset_beam._transforms.batching import blocks
from dpset_beam._transforms.batching.record_batches import partition_records
from dpset_beam._transforms.batching.rows import Columns
from dpset_beam._transforms.decode.answering import BATCH_QUERIES, answer, size_of
from dpset_beam._transforms.decode.routing import Stamped, by_partition, stamp, unstamp
from dpset_beam._transforms.graph import windows

# A partition, and the encoded window when the records are windowed.
_Key = tuple[int, bytes]
_LEAST_PARTITIONS = 16
_SPOOL_BYTES = 2**26


def join_batch(
    queries: beam.PCollection, records: beam.PCollection, columns: Columns, key: KeyReference
) -> tuple[beam.PCollection, beam.DoFn]:
    """Groups of record blocks and stamped queries, and the step that answers them."""
    windowfn = records.windowing.windowfn
    if not windows.is_global(records) and (
        windowfn != queries.windowing.windowfn or windowfn.is_merging()
    ):
        raise DpsetError(
            "windowed records answer the queries of their own window, so give the queries the "
            "same fixed or sliding windows, or move the records into the global window"
        )
    coder = None if windows.is_global(records) else windowfn.get_window_coder()
    keyed, partitions = partition_records(records, at_least=_LEAST_PARTITIONS)
    routing = beam.pvalue.AsSingleton(
        keyed
        | "Count records" >> beam.MapTuple(lambda _, block: blocks.pools_and_records(block))
        | "Unwindow counts" >> beam.WindowInto(beam.window.GlobalWindows())
        | "Records by pools" >> beam.CombinePerKey(sum)
        | "All counts" >> beam.combiners.ToDict()
        | "Route by pool" >> beam.Map(_with_pools, columns)
    )
    sides = {
        "records": keyed
        | "Key records" >> beam.Map(_key_block, coder).with_output_types(tuple[_Key, Any]),
        "queries": queries
        | "Key queries"
        >> beam.FlatMap(_key_query, routing, coder, partitions).with_output_types(tuple[_Key, Any]),
    }
    return windows.merge_globally(sides) | beam.GroupByKey(), _AnswerGroup(columns, key)


def _with_pools(records_by_pools: dict[int, int], columns: Columns) -> Columns:
    """Sets where queries go, which only the records themselves can say."""
    routing = common_routing(map(routing_of, records_by_pools))
    routing.check_complete(sum(records_by_pools.values()))
    return dataclasses.replace(columns, pools=routing.pools)


def _key_block(keyed: tuple[int, bytes], coder: Any, window: Any = beam.DoFn.WindowParam) -> Any:
    return (keyed[0], coder.encode(window) if coder else b""), keyed[1]


def _key_query(
    element: Any,
    columns: Columns,
    coder: Any,
    partitions: int,
    timestamp: Any = beam.DoFn.TimestampParam,
    window: Any = beam.DoFn.WindowParam,
) -> Iterator[Any]:
    for partition, part in by_partition(element, columns, partitions):
        yield (partition, coder.encode(window) if coder else b""), stamp(part, timestamp, window)


class _AnswerGroup(beam.DoFn):
    def __init__(self, columns: Columns, key: KeyReference) -> None:
        self._columns, self._reference = columns, key

    def setup(self) -> None:
        self._key = resolved_key(self._reference)

    def process(self, group: tuple[_Key, Iterable[Any]]) -> Iterator[WindowedValue]:
        # A group can be read only once and may end with a record, so its queries wait on disk.
        with tempfile.SpooledTemporaryFile(_SPOOL_BYTES) as spool:
            record_blocks, batches = _set_queries_aside(group[1], spool)
            records = blocks.join_records(record_blocks)
            check_key((header.key_id for header in records.headers), self._key)
            ask = functools.partial(_members, CompactPartition(records, self._key), records.routing)
            spool.seek(0)
            for _ in range(batches):
                yield from answer(list(map(unstamp, pickle.load(spool))), self._columns, ask)


def _members(
    partition: CompactPartition, routing: Routing, users: pa.Array, items: pa.Array, _: object
) -> pa.BooleanArray:
    queries = RoutedQueries(routing, users, hashing.digests(items))
    return masked(*queries.join(lambda _: partition, 1), users, items)


def _set_queries_aside(values: Iterable[Any], spool: IO[bytes]) -> tuple[list[bytes], int]:
    """Returns the record blocks, and how many batches of queries the spool holds."""
    record_blocks: list[bytes] = []
    batch: list[Stamped] = []
    size = batches = 0
    for value in values:
        if isinstance(value, bytes):
            record_blocks.append(value)
            continue
        batch.append(value)
        size += size_of(value[0])
        if size >= BATCH_QUERIES:
            pickle.dump(batch, spool)
            batch, size, batches = [], 0, batches + 1
    pickle.dump(batch, spool)
    return record_blocks, batches + 1
