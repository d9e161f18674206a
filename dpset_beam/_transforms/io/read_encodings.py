"""ReadEncodings: records from a store or an export."""

import dataclasses
from collections.abc import Iterator
from datetime import date
from typing import NamedTuple

import apache_beam as beam
import pyarrow as pa

from dpset_beam import _filesystem
from dpset_beam._release.roles import JobPath, Role
from dpset_beam._store import export, partition
from dpset_beam._store.directory import intact_manifest, open_manifest
from dpset_beam._store.partition import PartitionFile
from dpset_beam._store.window import Window, WindowManifest, read_window
from dpset_beam._transforms.batching.record_batches import as_messages
from dpset_beam._transforms.counters import count
from dpset_beam._transforms.graph import context, guards
from dpset_beam.set_encoding_pb2 import SetEncoding


class TimelinePart(NamedTuple):
    """Stands for the records of some of a window's users, which an estimate reads for itself."""

    number: int


@dataclasses.dataclass(frozen=True, kw_only=True)
class WindowSource(context.RecordSource):
    """Of a collection of `TimelinePart`."""

    directory: str
    manifest: WindowManifest


class ReadEncodings(beam.PTransform):
    """Reads and checks every `SetEncoding` of a store, or of a file from `dpset export`.

    Given a window of a timeline, it emits no records. Apply an estimate or `MembershipFeatures`
    directly to its output, which stands for the window as it is when the job is built.

    Args:
        path: A store's directory or an exported file, on a disk, S3 or GCS.
        batched: Emits Arrow batches with the columns `user` and `encoding` instead of messages.
        last: With a timeline's path, takes its newest so many periods, as a `Timeline` does.
        start: Instead, takes its periods from this day until `end`.
    """

    def __init__(
        self,
        path: _filesystem.PathLike,
        *,
        batched: bool = False,
        last: int | None = None,
        start: date | str | None = None,
        end: date | str | None = None,
    ) -> None:
        super().__init__()
        self._use = JobPath("the store", Role.STORE, path)
        self._path, self._batched = self._use.path, batched
        self._window = Window(last, start, end)
        if not self._window:
            self.with_output_types(pa.RecordBatch if batched else SetEncoding)

    def expand(self, begin: beam.pvalue.PBegin) -> beam.PCollection:
        guards.guard(begin.pipeline, self._use)
        if self._window:
            manifest = read_window(self._path, self._window)
            parts = begin | beam.Create(map(TimelinePart, range(manifest.parts)))
            context.of(begin.pipeline).records[parts] = WindowSource(
                manifest.releases, directory=self._path, manifest=manifest
            )
            return parts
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
    if _filesystem.is_file(path):
        return [path]
    return [*partition.files_of(path, open_manifest(path))]


def _read(source: PartitionFile | str) -> Iterator[pa.RecordBatch]:
    for records in export.read(source) if isinstance(source, str) else [source.load()]:
        count("records_read", len(records))
        yield records.batch
