"""What the transforms that ask every record about some items have in common."""

import apache_beam as beam
import pyarrow as pa

from dpset_beam._estimates.catalogue import Catalogue, checked_items
from dpset_beam._estimates.truncation import TruncationWarning
from dpset_beam._ids import secret_keys
from dpset_beam._ids.conversion import Ids
from dpset_beam._ids.secret_keys import KeyReference
from dpset_beam._records.record_format import Records
from dpset_beam._transforms.counters import count
from dpset_beam._transforms.graph import guards
from dpset_beam._transforms.graph.provenance import ids_of, releases_of


class AskEveryRecord(beam.PTransform):
    """Checks its arguments at once, and cleans the items once it has seen the records' source."""

    def __init__(self, items: Ids, key: KeyReference, batched: bool) -> None:
        super().__init__()
        self._items, self._key = checked_items(items), secret_keys.checked_reference(key)
        self._batched = batched

    def _prepare(self, records: beam.PCollection) -> tuple[Catalogue, "WorkerKey"]:
        guards.guard(records.pipeline, keys=(self._key,))
        truncates = any(release.truncate for release in releases_of(records))
        worker_key = WorkerKey(self._key, TruncationWarning(truncates=truncates))
        return Catalogue(self._items, ids_of(records)), worker_key

    def _as_asked(self, batches: beam.PCollection, row_type: type) -> beam.PCollection:
        if self._batched:
            return batches
        return batches | "Rows" >> beam.FlatMap(_rows, row_type).with_output_types(row_type)


class WorkerKey:
    """What a worker needs to query records. It fetches the key when the first of them arrive."""

    def __init__(self, reference: KeyReference, warning: TruncationWarning) -> None:
        self._reference, self._warning = reference, warning
        self._key: bytes | None = None

    def key_for(self, records: Records) -> bytes | None:
        """Call it once for each batch, which it counts as queried."""
        self._warning.check(records)
        count("records_queried", len(records))
        self._key = self._key or secret_keys.fetch(self._reference)
        return self._key


def _rows(batch: pa.RecordBatch, row_type: type) -> list[object]:
    return [row_type(**row) for row in batch.to_pylist()]
