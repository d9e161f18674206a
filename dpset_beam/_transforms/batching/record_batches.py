"""Takes records in any form: messages, their bytes, or rows or batches with those bytes."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import apache_beam as beam
import numpy as np
import pyarrow as pa
from apache_beam.transforms.window import TimestampedValue
from apache_beam.utils.timestamp import Timestamp

from dpset_beam import _spans
from dpset_beam._errors import RecordError
from dpset_beam._ids.conversion import buffers
from dpset_beam._records import record_format
from dpset_beam._records.record_format import Records
from dpset_beam._store.partition_counts import store_partitions
from dpset_beam._transforms.batching import blocks
from dpset_beam._transforms.batching.buffering import BufferByWindow
from dpset_beam._transforms.batching.in_process import block_type
from dpset_beam._transforms.batching.rows import TABLES
from dpset_beam._transforms.graph import context
from dpset_beam.set_encoding_pb2 import SetEncoding

_BUFFER_BYTES = 2**23


def encodings_of(element: Any) -> pa.LargeBinaryArray:
    if not isinstance(element, TABLES):
        return record_format.serialized([_record_in(element)])
    if "encoding" not in element.schema.names:
        raise RecordError("a batch of records needs a column named 'encoding'")
    column = element["encoding"].cast(pa.large_binary())
    return column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column


def _record_in(element: Any) -> Any:
    """The `encoding` of a dict or a row, or else the element itself."""
    if isinstance(element, Mapping) and "encoding" in element:
        return element["encoding"]
    return getattr(element, "encoding", element)


class BufferRecords(BufferByWindow):
    """Checks records a few megabytes at a time, and hands them to `handle`."""

    def __init__(self, handle: Callable[[Records], Iterable[Any]]) -> None:
        super().__init__(_BUFFER_BYTES)
        self._handle = handle

    def process(self, element: Any, window: Any = beam.DoFn.WindowParam) -> Iterable[Any]:
        return self.hold(*_weighed(element), window)

    def emit(self, entries: list[Any]) -> Iterable[Any]:
        arrays: list[pa.Array] = []
        for are_single, run in itertools.groupby(entries, lambda entry: isinstance(entry, bytes)):
            parts = list(run)
            arrays += [pa.array(parts, pa.large_binary())] if are_single else parts
        return self._handle(Records.parse(pa.concat_arrays(arrays)))


class MapRecords(BufferRecords):
    """For a `handle` that yields one row for each record, in order, singly or in Arrow batches.

    Each row keeps its record's timestamp, so a batch is cut where that changes.
    """

    def process(  # type: ignore[override]
        self,
        element: Any,
        timestamp: Any = beam.DoFn.TimestampParam,
        window: Any = beam.DoFn.WindowParam,
    ) -> Iterable[Any]:
        entry, weight = _weighed(element)
        return self.hold((entry, timestamp.micros), weight, window)

    def emit(self, entries: list[Any]) -> Iterator[TimestampedValue]:
        held, micros = zip(*entries, strict=True)
        times = np.repeat(micros, [1 if isinstance(entry, bytes) else len(entry) for entry in held])
        for output in super().emit(list(held)):
            if isinstance(output, TABLES):
                for time, run in _spans.equal_runs(times[: len(output)]):
                    # Copies, since a slice would carry its neighbours' bytes along.
                    is_whole = run.stop - run.start == len(output)
                    part = output if is_whole else output.take(np.arange(run.start, run.stop))
                    yield TimestampedValue(part, Timestamp(micros=time))
                times = times[len(output) :]
            else:
                yield TimestampedValue(output, Timestamp(micros=int(times[0])))
                times = times[1:]


def _weighed(element: Any) -> tuple[bytes | pa.Array, int]:
    if isinstance(element, TABLES):
        encodings = encodings_of(element)
        return encodings, encodings.nbytes
    data = record_format.to_bytes(_record_in(element))
    return data, len(data)


def as_messages(batches: beam.PCollection) -> beam.PCollection:
    return batches | "Unbatch" >> beam.FlatMap(_messages).with_output_types(SetEncoding)


def _messages(batch: pa.RecordBatch) -> Iterator[SetEncoding]:
    # A generator, here and in every step: Beam's runtime type check uses up any other iterator.
    yield from record_format.messages(batch["encoding"])


def partition_records(records: beam.PCollection, at_least: int = 1) -> tuple[beam.PCollection, Any]:
    """Bounded records as (partition, block), and the count of partitions as a side input."""
    keyed = beam.typehints.KV[int, block_type(records.pipeline)]
    is_ours = records in context.of(records.pipeline).records
    is_checked = is_ours and records.element_type is pa.RecordBatch
    check_and_pack = beam.ParDo(BufferRecords(lambda checked: pack(checked.batch)))
    step = beam.FlatMap(pack) if is_checked else check_and_pack
    packed = records | "Pack" >> step.with_output_types(keyed)
    total = (
        packed
        | "Sizes" >> beam.Keys()
        | "All windows" >> beam.WindowInto(beam.window.GlobalWindows())
        | "Total size" >> beam.CombineGlobally(sum)
    )
    count = total | "Count partitions" >> beam.Map(
        lambda size: max(at_least, store_partitions(size))
    )
    partitions = beam.pvalue.AsSingleton(count)
    split = beam.FlatMap(split_block, partitions).with_output_types(keyed)
    return packed | "Partition" >> split, partitions


def pack(batch: pa.RecordBatch) -> Iterator[tuple[int, bytes]]:
    if len(batch):
        # The records' own length: a block's depends on how the private rows were bundled.
        bounds = buffers(batch["encoding"])[1]
        yield int(bounds[-1] - bounds[0]), blocks.pack_batch(batch)


def split_block(packed: tuple[int, bytes], partitions: int) -> Iterator[tuple[int, bytes]]:
    yield from blocks.split_records(packed[1], partitions)
