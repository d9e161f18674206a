"""Writes a PCollection of batches as one table."""

from collections.abc import Iterable, Iterator

import apache_beam as beam
import pyarrow as pa
from apache_beam.transforms.window import GlobalWindows

from dpset_beam import _files
from dpset_beam._outputs import Destination, Shard


@beam.typehints.with_input_types(pa.RecordBatch)
@beam.typehints.with_output_types(str)
class WriteTo(beam.PTransform):
    """Writes batches to a destination. The output is its path, once the table is in place."""

    def __init__(self, destination: Destination) -> None:
        super().__init__()
        self._destination = destination

    def expand(self, batches: beam.PCollection) -> beam.PCollection:
        destination = self._destination
        destination.check()
        shards = (
            batches
            | "WriteShards" >> beam.FlatMap(_write_shard, destination)
            | "OneWindow" >> beam.WindowInto(GlobalWindows())
        )
        return (
            batches.pipeline
            | "Once" >> beam.Create([destination.path])
            | "Publish" >> beam.Map(_publish, destination, beam.pvalue.AsIter(shards))
            # The shards must outlast any retry of the step that reads them.
            | "Published" >> beam.Reshuffle()
            | "Tidy" >> beam.Map(_tidy, destination)
        )


class WriteTable(WriteTo):
    """Writes a .csv, .jsonl or .parquet file under exactly that name, or a directory of shards.

    Workers write shards side by side. For a file, one worker then joins them in the order of their
    `ORDER_KEY`, so a very large result is better sent to a directory.
    """

    def __init__(self, path: _files.PathLike, schema: pa.Schema, *, raw: bool = False) -> None:
        super().__init__(Destination.at(path, schema, raw))


def _write_shard(batch: pa.RecordBatch, destination: Destination) -> Iterator[Shard]:
    if len(batch):
        yield destination.write_shard(batch)


def _publish(path: str, destination: Destination, shards: Iterable[Shard]) -> str:
    destination.publish(shards)
    return path


def _tidy(path: str, destination: Destination) -> str:
    destination.discard()
    return path
