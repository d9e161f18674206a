"""ReadEncodings: records from a store or an export."""

from collections.abc import Iterator

import apache_beam as beam
import pyarrow as pa

from dpset_beam import _filesystem
from dpset_beam._release.roles import JobPath, Role
from dpset_beam._store import export, partition
from dpset_beam._store.directory import intact_manifest, open_manifest
from dpset_beam._store.partition import PartitionFile
from dpset_beam._transforms.batching.record_batches import as_messages
from dpset_beam._transforms.counters import count
from dpset_beam._transforms.graph import context, guards
from dpset_beam.set_encoding_pb2 import SetEncoding


class ReadEncodings(beam.PTransform):
    """Reads and checks every `SetEncoding` of a store, or of a file from `dpset export`.

    Args:
        path: A store's directory or an exported file, on a disk, S3 or GCS.
        batched: Emits Arrow batches with the columns `user` and `encoding` instead of messages.
    """

    def __init__(self, path: _filesystem.PathLike, *, batched: bool = False) -> None:
        super().__init__()
        self._use = JobPath("the store", Role.STORE, path)
        self._path, self._batched = self._use.path, batched
        self.with_output_types(pa.RecordBatch if batched else SetEncoding)

    def expand(self, begin: beam.pvalue.PBegin) -> beam.PCollection:
        guards.guard(begin.pipeline, self._use)
        batches = (
            begin
            | beam.Impulse()
            | "List" >> beam.FlatMap(_sources, self._path)
            | beam.Reshuffle()
            | "Read" >> beam.FlatMap(_read).with_output_types(pa.RecordBatch)
        )
        records = batches if self._batched else as_messages(batches)
        known = not guards.only_builds(begin.pipeline) and intact_manifest(self._path)
        source = context.RecordSource(known.releases) if known else context.RecordSource()
        context.of(begin.pipeline).records[records] = source
        return records

    def display_data(self) -> dict[str, str]:
        return {"path": self._path}


def _sources(_: bytes, path: str) -> list[PartitionFile | str]:
    return [path] if _filesystem.is_file(path) else [*partition.files_of(path, open_manifest(path))]


def _read(source: PartitionFile | str) -> Iterator[pa.RecordBatch]:
    for records in export.read(source) if isinstance(source, str) else [source.load()]:
        count("records_read", len(records))
        yield records.batch
