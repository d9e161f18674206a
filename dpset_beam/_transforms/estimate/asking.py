"""What the transforms that ask every record about some items have in common."""

import apache_beam as beam

from dpset_beam._estimates.catalogue import Catalogue, checked_items
from dpset_beam._estimates.truncation import TruncationWarning
from dpset_beam._ids.conversion import Ids
from dpset_beam._ids.secret_keys import KeyReference, checked_reference, resolved_key
from dpset_beam._records.record_format import Records
from dpset_beam._transforms.counters import count
from dpset_beam._transforms.graph import guards
from dpset_beam._transforms.graph.context import facts_of, ids_of


class AskEveryRecord(beam.PTransform):
    """Checks its arguments at once, and cleans the items once it has seen the records' source."""

    def __init__(self, items: Ids, key: KeyReference, batched: bool) -> None:
        super().__init__()
        self._items, self._key = checked_items(items), checked_reference(key)
        self._batched = batched

    def _prepare(self, records: beam.PCollection) -> tuple[Catalogue, "WorkerKey"]:
        guards.guard(records.pipeline, keys=(self._key,))
        truncates = any(release.truncate for release in facts_of(records))
        worker_key = WorkerKey(self._key, TruncationWarning(truncates=truncates))
        return Catalogue(self._items, ids_of(records)), worker_key

    def _as_asked(self, batches: beam.PCollection, row_type: type) -> beam.PCollection:
        if self._batched:
            return batches
        rows = beam.FlatMap(lambda batch: [row_type(**row) for row in batch.to_pylist()])
        return batches | "Rows" >> rows.with_output_types(row_type)


class WorkerKey:
    """What a worker needs to query records. It fetches the key when the first of them arrive."""

    def __init__(self, reference: KeyReference, warning: TruncationWarning) -> None:
        self._reference, self._warning = reference, warning
        self._key: bytes | None = None

    def key_for(self, records: Records) -> bytes | None:
        """Call it once for each batch, which it counts as queried."""
        self._warning.check(records)
        count("records_queried", len(records))
        self._key = self._key or resolved_key(self._reference)
        return self._key
