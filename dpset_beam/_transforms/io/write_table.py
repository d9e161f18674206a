"""Writes a PCollection of batches as one table."""

from collections.abc import Iterable, Iterator
from typing import Any

import apache_beam as beam
import pyarrow as pa
from apache_beam.transforms.window import GlobalWindows

from dpset_beam import _filesystem
from dpset_beam._inputs.batches import Batcher
from dpset_beam._outputs import ORDER_KEY, Destination, Run, Shard
from dpset_beam._transforms.graph import context, guards


@beam.typehints.with_input_types(pa.RecordBatch)
@beam.typehints.with_output_types(str)
class WriteTo(beam.PTransform):
    """Writes batches to a destination. The output is its path, once the table is in place."""

    def __init__(self, destination: Destination) -> None:
        super().__init__()
        self._destination = destination

    def expand(self, batches: beam.PCollection) -> beam.PCollection:
        destination = self._destination
        guards.guard(pipeline := batches.pipeline)
        destination.target.check()
        job = context.of(pipeline).new_job(destination.target)
        begin = beam.Map(lambda _: destination.target.start(job))
        run = beam.pvalue.AsSingleton(pipeline | "Start" >> beam.Impulse() | "Begin" >> begin)
        shards = (
            batches
            | "OneWindow" >> beam.WindowInto(GlobalWindows())
            | "WriteShards" >> beam.ParDo(_WriteShards(destination), run)
        )

        return (
            pipeline
            | "Once" >> beam.Impulse()
            | "Publish" >> beam.Map(_publish, destination, run, beam.pvalue.AsIter(shards))
            # The shards must outlast any retry of the step that reads them.
            | "Published" >> beam.Reshuffle()
            | "Tidy" >> beam.Map(lambda path, run: run.tidy() or path, run)
        )


class WriteTable(WriteTo):
    """Writes a .csv, .jsonl or .parquet file under exactly that name, or a directory of shards.

    Workers write shards side by side. For a file, one worker then joins them in the order of their
    `ORDER_KEY`, so a very large result is better sent to a directory.
    """

    def __init__(self, path: _filesystem.PathLike, schema: pa.Schema, *, raw: bool = False) -> None:
        super().__init__(Destination.at(path, schema, raw))


class _WriteShards(beam.DoFn):
    """A shard for each batch that has its place in an order. The others are gathered first."""

    def __init__(self, destination: Destination) -> None:
        self._destination = destination

    def start_bundle(self) -> None:
        self._batcher = Batcher()

    def process(self, batch: pa.RecordBatch, run: Run) -> Iterator[Shard]:
        self._run = run
        is_ordered = ORDER_KEY in (batch.schema.metadata or {})
        for ready in [batch] if is_ordered and len(batch) else self._batcher.add(batch):
            yield self._destination.stage(run, ready)

    def finish_bundle(self) -> Iterator[Any]:
        for ready in self._batcher.flush():
            yield GlobalWindows.windowed_value(self._destination.stage(self._run, ready))


def _publish(_: bytes, destination: Destination, run: Run, shards: Iterable[Shard]) -> str:
    destination.commit(run, shards)
    return destination.path
