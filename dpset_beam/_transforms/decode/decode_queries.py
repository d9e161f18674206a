"""DecodeQueries: one answer for each query."""

import dataclasses
import os
from datetime import date

import apache_beam as beam
from apache_beam.options.pipeline_options import StandardOptions

from dpset_beam import _filesystem
from dpset_beam._errors import DpsetError
from dpset_beam._ids.queries import Cleaning, QueryIds
from dpset_beam._ids.secret_keys import KeyReference, checked_reference
from dpset_beam._release.roles import JobPath, Role
from dpset_beam._store.snapshot import DEFAULT_CACHE_BYTES, checked_cache_bytes
from dpset_beam._store.window import Window, open_window
from dpset_beam._transforms.batching.buffering import Buffered
from dpset_beam._transforms.batching.rows import Columns, type_with_member
from dpset_beam._transforms.decode.join_batch import join_batch
from dpset_beam._transforms.decode.join_store import join_store
from dpset_beam._transforms.decode.join_stream import join_stream
from dpset_beam._transforms.decode.worker_store import WorkerStore
from dpset_beam._transforms.graph import context, guards
from dpset_beam._transforms.graph.beam_internals import with_windowing
from dpset_beam._warnings import warn


class DecodeQueries(beam.PTransform):
    """Answers (user, item) queries, bounded or not. This spends no privacy.

    Each query comes out once, with its timestamp, its window and its other columns, and with
    `member` added: True, False, or None for an unknown user or a missing id. A tuple gains a last
    entry, a dict a key, a Beam row a field, and an Arrow batch a column. Ids are looked up
    trimmed if the records' own were, but come out as they went in.

    A stream follows a store's erasures, appends and overwrites within a second, and answers None
    to an id that a batch refuses. A batch stays on the store as it was when the job was built.

    Args:
        encodings: A store's path, or a PCollection of records. If the records or the queries are
            unbounded, a query gets its user's newest record so far; one that comes before any
            record waits until the watermark passes its timestamp. In a batch, two records for one
            user in one window are an error.
        key: A reference to the master key, as for `EncodeSets`.
        user_column: The name of the user id in rows, dicts and batches.
        item_column: The name of the item there.
        cache_bytes: The most memory that a worker process keeps for a store's partitions. If the
            store is larger, queries are first shuffled by partition.
        last: With a timeline's path, asks its newest so many periods, as a `Timeline` does.
        start: Instead, asks its periods from this day until `end`.
    """

    def __init__(
        self,
        encodings: _filesystem.PathLike | beam.PCollection,
        *,
        key: KeyReference = None,
        user_column: str = "user",
        item_column: str = "item",
        cache_bytes: int = DEFAULT_CACHE_BYTES,
        last: int | None = None,
        start: date | str | None = None,
        end: date | str | None = None,
    ) -> None:
        super().__init__()
        if not isinstance(encodings, str | os.PathLike | beam.PCollection):
            raise DpsetError(
                "encodings must be a store's path or a PCollection of records, "
                f"not {type(encodings).__name__}"
            )
        self._window = Window(last, start, end)
        if self._window and isinstance(encodings, beam.PCollection):
            raise DpsetError("`last=` and `start=` choose a timeline's periods, so give its path")
        self._encodings, self._key = encodings, checked_reference(key)
        self._columns = Columns(user_column, item_column)
        self._cache_bytes = checked_cache_bytes(cache_bytes)

    def expand(self, queries: beam.PCollection) -> beam.PCollection:
        source, key = self._encodings, self._key
        options = queries.pipeline.options.view_as(StandardOptions)
        is_stream = bool(options.streaming) or not queries.is_bounded
        if not isinstance(source, beam.PCollection):
            guards.guard(queries.pipeline, JobPath("the store", Role.STORE, source), keys=(key,))
            directory = _filesystem.absolute(source)
            manifest = open_window(directory, self._window)
            store = WorkerStore(directory, manifest, key, self._cache_bytes, follows=is_stream)
            columns = self._cleaned(queries, manifest.ids, is_stream)
            joined, answer = join_store(queries, store, columns)
        else:
            guards.guard(queries.pipeline, keys=(key,))
            join = join_batch if queries.is_bounded and source.is_bounded else join_stream
            is_stream |= not source.is_bounded
            columns = self._cleaned(queries, context.ids_of(source), is_stream)
            joined, answer = join(queries, source, columns, key)
        answers = joined | "Answer" >> Buffered(answer, type_with_member(queries.element_type))
        return with_windowing(answers, queries.windowing)

    def _cleaned(self, queries: beam.PCollection, as_records: Cleaning, is_stream: bool) -> Columns:
        if as_records == "exact" and context.cleaning_of(queries) == "trimmed":
            warn(
                "ReadPairs trims the queries' ids, but these records' own were taken exactly, so "
                "an id with spaces around it gets a wrong answer; pass trim=False to ReadPairs"
            )
        ids = QueryIds(as_records, from_files=context.cleaning_of(queries) == "trimmed")
        return dataclasses.replace(self._columns, ids=ids, keeps_rest=True, lenient=is_stream)
